"""Detects duplicate reports in bounded memory. Every session receives every report."""

from attrs import define, field

GENERATION_SIZE = 25_000


@define
class Seen:
    """The keys of the reports that have been applied, each with its time, in two generations.

    The older generation is dropped at intervals, and a report that is no later than a dropped one
    is treated as a duplicate. That is safe even if it is not one: our own order stays in flight,
    and a credit or another client's order shows in the next LimitResponse.
    """

    young: dict[str, float] = field(factory=dict)
    old: dict[str, float] = field(factory=dict)
    horizon: float = 0.0
    """The time of the latest report that has been dropped."""
    ages_at: float = 0.0
    """When the ledger should next call `age`."""

    def has(self, key: str, at: float) -> bool:
        return key in self.young or key in self.old or at <= self.horizon

    def add(self, key: str, at: float) -> None:
        self.young[key] = at
        if len(self.young) >= GENERATION_SIZE:
            self.age(self.ages_at)

    def age(self, next_at: float) -> None:
        """Drop the old generation, and start a new one."""
        self.ages_at = next_at
        self.horizon = max(self.horizon, max(self.old.values(), default=0.0))
        self.old, self.young = self.young, {}
