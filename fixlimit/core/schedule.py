"""What the ledger knows of its queries: when they left, and whether another would tell more."""

from attrs import define


@define
class Schedule:
    queried_at: float = 0.0
    waiting_since: float | None = None
    """When the first query left since any was answered."""
    read_at: float = 0.0
    """When the last answered query left."""
    exact_at: float = 0.0
    """The same for the last whose answer no order blurred."""
    reason_at: float = 0.0
    """The last time that something may have put the exchange's count below the bound."""

    def note_query(self, now: float) -> None:
        self.queried_at = now
        if self.waiting_since is None:
            self.waiting_since = now

    def note_reason(self, at: float) -> None:
        if at > self.reason_at:
            self.reason_at = at
