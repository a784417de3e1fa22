"""How far the ledger's count can be trusted."""

from enum import Enum

from attrs import define


class TrustLevel(Enum):
    UNKNOWN = "blind"
    """Orders of our own may be missing from the count. None leaves, unless it may fail open."""
    SUSPECT = "suspect"
    """Others' orders may be missing. Ours leave, unless -1015 has halted them."""
    CONFIRMED = "sure"


@define
class Trust:
    """Any event can lower it. Only the answer to a query that left after that restores it."""

    level: TrustLevel = TrustLevel.UNKNOWN
    since: float = 0.0
    halted_until: float = 0.0

    def stops(self, now: float, fail_open: bool) -> bool:
        return now < self.halted_until or (self.level is TrustLevel.UNKNOWN and not fail_open)

    def awaits(self, queried_at: float) -> bool:
        """Whether the answer to a query of that time would restore it."""
        return self.level is not TrustLevel.CONFIRMED and queried_at >= self.since

    def lower(self, level: TrustLevel, at: float) -> None:
        self.since = max(self.since, at)
        if self.level is not TrustLevel.UNKNOWN:
            self.level = level

    def restore(self) -> None:
        self.level, self.since, self.halted_until = TrustLevel.CONFIRMED, 0.0, 0.0
