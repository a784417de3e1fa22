"""One clock-aligned window, and an upper bound on what the exchange has counted in it."""

from bisect import bisect_left, bisect_right

from attrs import define, evolve, field

from fixlimit.core.events import LimitResponse


@define
class Window:
    """The orders that the exchange has counted in one window. Orders in flight are not included."""

    seconds: int
    limit: int | None = None
    """The exchange's limit. None if the exchange does not report this window, as for a cap's."""
    start: float = 0.0
    bound: int = 0
    """The exchange's count is no higher than this, even if no pending credit is ever applied."""
    pending_credits: list[float] = field(factory=list)
    """For each slot of `bound` that the exchange should give back, the time of the fill. Sorted."""
    orders_from: float = 0.0
    """Ignore orders counted before this: they are in `bound` already, or in an earlier window."""
    credits_from: float = 0.0
    """Ignore the credits of fills before this: the last LimitResponse may already include them."""
    gap: int = 0
    """The bound plus the slots in flight, less the count in the last LimitResponse. For `status`.
    """
    used: dict[str, int] = field(factory=dict)
    """By process: the slots that it has used in this window. Only for processes with a share."""

    def copy(self) -> "Window":
        return evolve(self, pending_credits=self.pending_credits[:], used={**self.used})

    @property
    def end(self) -> float:
        return self.start + self.seconds

    @property
    def expected(self) -> int:
        """The count once every pending credit has been applied."""
        return self.bound - len(self.pending_credits)

    def holds(self, response: LimitResponse) -> bool:
        """Whether both the query and its response fall in this window.

        If not, the count may be that of another window.
        """
        return self.start <= response.queried_at and response.at < self.end

    def roll(self, now: float, counted_times: list[float]) -> None:
        """Reset to the window that contains `now`. A day in Unix time is a UTC day."""
        self.start = self.orders_from = now // self.seconds * self.seconds
        self.pending_credits, self.used = [], {}
        # Keep the bound if it came from a response stamped in the new window: it may be its count.
        if self.credits_from < self.start:
            self.bound, self.credits_from = since(counted_times, self.start), self.start

    def count_order(self, at: float) -> None:
        """Add one slot that the exchange counted at `at`, unless the bound includes it already."""
        if at >= self.orders_from:
            self.bound += 1
        elif at >= self.start:
            # The last response included this order, so it also included one more credit than
            # we concluded at the time.
            del self.pending_credits[:1]

    def expect_credit(self, filled_at: float, slots: int, later: int) -> None:
        """Add the pending credits of a fill. `later` is the number of slots counted since the fill.

        The exchange's count stops at zero, so the credit may have had no effect on those later
        orders.
        """
        slots = min(slots, self.bound - len(self.pending_credits) - later)
        if slots > 0 and filled_at >= self.credits_from:
            index = bisect_right(self.pending_credits, filled_at)
            self.pending_credits[index:index] = [filled_at] * slots

    def assume(self, filled_by: float) -> None:
        """Lower the bound by the credits of fills up to that time, as if they had been applied."""
        self.bound -= self.write_off(filled_by)

    def write_off(self, filled_by: float) -> int:
        """Drop the pending credits of fills up to that time, and return how many there were."""
        slots = bisect_right(self.pending_credits, filled_by)
        del self.pending_credits[:slots]
        return slots

    def adopt(self, bound: int, response: LimitResponse, *, single_group: bool) -> None:
        """Set the bound from a response. A fall is put down to pending credits, oldest first.

        With one connection group, the response includes every order counted before its query, so
        late reports of those orders are ignored. If a response to an older query arrives
        afterwards, it is from another group, and that cut-off moves back.
        """
        del self.pending_credits[: max(0, self.bound - bound)]
        self.bound = bound
        self.credits_from = max(response.at, self.credits_from, self.start)
        if single_group or response.queried_at < self.orders_from:
            self.orders_from = max(response.queried_at, self.start)


def since(times: list[float], start: float) -> int:
    """How many of the sorted times are at or after `start`."""
    return len(times) - bisect_left(times, start)
