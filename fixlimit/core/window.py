"""One clock-aligned window, and an upper bound on what the exchange has counted in it."""

from bisect import bisect_left, bisect_right

from attrs import define, evolve, field

from fixlimit.core.events import LimitResponse


@define
class Window:
    """Orders in flight are the ledger's business, and are not here."""

    seconds: int
    limit: int | None = None
    """The exchange's limit. None in a window that only a cap asks for."""
    start: float = 0.0
    bound: int = 0
    """The exchange's count is no higher, whether or not any credit lands."""
    pending_credits: list[float] = field(factory=list)
    """The time of the fill behind each slot of `bound` that the exchange should give back."""
    orders_from: float = 0.0
    """An order that landed earlier is in `bound` already, or in an earlier window."""
    credits_from: float = 0.0
    """The same for the credit of an earlier fill, perhaps."""
    gap: int = 0
    used: dict[str, int] = field(factory=dict)
    """The slots that each process with a share has taken."""

    def copy(self) -> "Window":
        return evolve(self, pending_credits=self.pending_credits[:], used={**self.used})

    @property
    def end(self) -> float:
        return self.start + self.seconds

    @property
    def expected(self) -> int:
        """The count once every credit has landed."""
        return self.bound - len(self.pending_credits)

    def holds(self, answer: LimitResponse) -> bool:
        """False if the answer straddles a reset, so that its count may be another window's."""
        return self.start <= answer.queried_at and answer.at < self.end

    def roll(self, now: float, counted_times: list[float]) -> None:
        """Open the window that holds `now`. Unix time has no leap seconds, so a day is UTC's."""
        self.start = self.orders_from = now // self.seconds * self.seconds
        self.pending_credits, self.used = [], {}
        if self.credits_from < self.start:  # or else `bound` may have been read after the edge
            self.bound, self.credits_from = since(counted_times, self.start), self.start

    def count_order(self, at: float) -> None:
        if at >= self.orders_from:
            self.bound += 1
        elif at >= self.start:  # the answer held this order, and so one credit more than it seemed
            del self.pending_credits[:1]

    def expect_credit(self, filled_at: float, slots: int, later: int) -> None:
        """Expect a credit. It stops at zero, so it cannot cancel the `later` orders."""
        slots = min(slots, self.bound - len(self.pending_credits) - later)
        if slots > 0 and filled_at >= self.credits_from:
            index = bisect_right(self.pending_credits, filled_at)
            self.pending_credits[index:index] = [filled_at] * slots

    def assume(self, filled_by: float) -> None:
        """Take the credits of fills up to that time as landed."""
        self.bound -= self.write_off(filled_by)

    def write_off(self, filled_by: float) -> int:
        """Stop expecting the credits of fills up to that time, and say how many there were."""
        slots = bisect_right(self.pending_credits, filled_by)
        del self.pending_credits[:slots]
        return slots

    def adopt(self, bound: int, answer: LimitResponse, *, whole: bool) -> None:
        """Take a new bound. What it takes off is credits, and the oldest land first.

        The answer is `whole` if it speaks for every order, and so holds all that landed before it.
        One that is older than such an answer shows that it was not whole after all.
        """
        del self.pending_credits[: max(0, self.bound - bound)]
        self.bound = bound
        self.credits_from = max(answer.at, self.credits_from, self.start)
        if whole or answer.queried_at < self.orders_from:
            self.orders_from = max(answer.queried_at, self.start)


def since(times: list[float], start: float) -> int:
    """How many of the sorted times are at or after `start`."""
    return len(times) - bisect_left(times, start)
