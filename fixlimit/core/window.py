"""One clock-aligned window, and an upper bound on what the exchange has counted in it."""

from bisect import bisect_left, bisect_right, insort

from attrs import define, field

from fixlimit.core.events import Answered


@define
class Window:
    """The tally is `base` plus one entry of `landed` for each order, less the credits so far.

    Times are kept because of the floor at zero: a credit cancels only an order that had landed
    when its fill happened. Orders in flight are the ledger's business and are not here.
    """

    seconds: int
    limit: int | None = None
    """The exchange's limit. None in a window that only a cap asks for."""
    start: float = 0.0
    base: int = 0
    """Orders whose times are not kept. All had landed by `credits_from`."""
    landed: list[float] = field(factory=list)
    orders_from: float = 0.0
    """An order that landed earlier is in `base` already, or in an earlier window."""
    credits_from: float = 0.0
    """The same for a fill."""
    ceiling: int | None = None
    """A second bound, from an answer that is lower now but would forfeit credits if adopted."""
    gap: int = 0

    @property
    def end(self) -> float:
        return self.start + self.seconds

    def bound(self, change: int = 0) -> int:
        """The lower of the two bounds, with the tally moved by `change`."""
        tally = self.base + len(self.landed) + change
        return tally if self.ceiling is None or tally < self.ceiling else self.ceiling

    def holds(self, answer: Answered) -> bool:
        """False if the answer straddles a reset, so that its count may be another window's."""
        return self.start <= answer.asked_at and answer.at < self.end

    def roll(self, now: float) -> None:
        """Open the window that holds `now`. Unix time has no leap seconds, so a day is UTC's."""
        self.start = now // self.seconds * self.seconds
        self.orders_from = self.start
        self.ceiling = None
        del self.landed[: bisect_left(self.landed, self.start)]
        if self.credits_from < self.start:  # or else `base` may have been read after the edge
            self.base, self.credits_from = 0, self.start

    def land(self, at: float) -> None:
        if at >= self.orders_from:
            insort(self.landed, at)
            if self.ceiling is not None:
                self.ceiling += 1

    def credit(self, filled_at: float) -> None:
        """Take one slot off, if the fill had one to take. The latest leaves most for others."""
        if filled_at >= self.credits_from:
            index = bisect_right(self.landed, filled_at)
            if index:
                del self.landed[index - 1]
            elif self.base:
                self.base -= 1

    def worth(self, fills: list[float]) -> list[float]:
        """Those of the sorted credits that will each take a slot off."""
        if fills and fills[0] >= self.credits_from and self.base >= len(fills):
            return fills
        useful: list[float] = []
        for at in fills:
            if at >= self.credits_from and self.base + bisect_right(self.landed, at) > len(useful):
                useful.append(at)
        return useful

    def forget(self, before: float) -> None:
        """Fold old times into `base`, so that a day's window stays small."""
        index = bisect_left(self.landed, before)
        if index:
            del self.landed[:index]
            self.base += index
            self.credits_from = max(self.credits_from, before)

    def adopt(self, other: "Window") -> None:
        """Take over another tally of the same window."""
        self.base, self.landed, self.ceiling = other.base, other.landed, None
        self.orders_from, self.credits_from = other.orders_from, other.credits_from
