"""How far the ledger's count can be trusted."""

from enum import Enum

from attrs import define


class TrustLevel(Enum):
    UNKNOWN = "blind"
    """There is no count yet, or our own orders may be missing. No room, unless failing open."""
    SUSPECT = "suspect"
    """Other clients' orders may be missing. Ours are still accepted, except after -1015."""
    CONFIRMED = "sure"
    """A LimitResponse has confirmed the count, and nothing has put it in doubt since."""


@define
class Trust:
    """Several events lower it. Only the response to a query sent after them restores it."""

    level: TrustLevel = TrustLevel.UNKNOWN
    since: float = 0.0
    """The time of the latest doubt. A query sent before this cannot restore trust."""
    halted_until: float = 0.0
    """After -1015, there is no room until this time or until trust is restored."""

    def stops(self, now: float, fail_open: bool) -> bool:
        """Whether new orders must be refused whatever the count."""
        return now < self.halted_until or (self.level is TrustLevel.UNKNOWN and not fail_open)

    def awaits(self, queried_at: float) -> bool:
        """Whether the response to a query sent at that time would restore trust."""
        return self.level is not TrustLevel.CONFIRMED and queried_at >= self.since

    def lower(self, level: TrustLevel, at: float) -> None:
        """Record a doubt that arose at `at`. UNKNOWN is never raised to SUSPECT."""
        self.since = max(self.since, at)
        if self.level is not TrustLevel.UNKNOWN:
            self.level = level

    def restore(self) -> None:
        self.level, self.since, self.halted_until = TrustLevel.CONFIRMED, 0.0, 0.0
