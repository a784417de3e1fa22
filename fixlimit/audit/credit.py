"""What a log implies about the unpublished maker credit.

Between two LimitResponses for one window, the count moves by the orders and fills in the log. For
each possible credit, that gives a range for the count in the second response, allowing for late
credits and the floor at zero. A credit whose range misses the real count is ruled out.
"""

from bisect import bisect_left
from collections import Counter
from operator import itemgetter

from attrs import frozen

from fixlimit.core.policy import Rules

MOST_CREDIT = 100
MAX_EVENTS = 20_000
ORDER, REJECTION, TAKER, MAKER = range(4)


@frozen
class Estimate:
    credit: int | None
    """None if the log does not settle it."""
    at_least: int
    at_most: int | None
    consistent: bool


@frozen
class _Response:
    queried_at: float
    at: float
    count: int
    interval: float


class CreditEvidence:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._events: list[tuple[float, int]] = []
        self._anchor: _Response | None = None
        self._latest: _Response | None = None
        self._weighed = 0
        self._least, self._most = 0, MOST_CREDIT
        self._exact: Counter[int] = Counter()

    def add(self, at: float, kind: int) -> None:
        # A report may follow the response that counts it, so wait before weighing a response.
        if self._latest and at > self._latest.at + self._rules.credit_delay:
            self._consider()
        self._events.append((at, kind))
        if len(self._events) > 2 * MAX_EVENTS:
            self._weigh()
            self._anchor = None
            del self._events[:-MAX_EVENTS]

    def add_response(self, queried_at: float, at: float, count: int, interval: float) -> None:
        """A LimitResponse's count for the longest window, and the start of that interval."""
        response = _Response(queried_at, at, count, interval)
        if self._latest and at > self._latest.at + self._rules.credit_delay:
            self._consider()
        if self._anchor and self._anchor.interval == interval:
            self._latest = response
        else:
            self._weigh()
            self._start(response)
        if len(self._events) > MAX_EVENTS and self._latest:
            self._consider()

    def estimate(self) -> Estimate:
        self._weigh()
        least, most = self._least, self._most
        if least > most:  # as a bonus for large fills would make it
            usual = self._exact.most_common(1)
            return Estimate(usual[0][0] if usual else None, 0, None, consistent=False)
        bounded = most < MOST_CREDIT
        return Estimate(
            least if least == most and bounded else None, least, most if bounded else None, True
        )

    def _consider(self) -> None:
        """Weigh the latest response if no fill is near it, or much has happened since the last."""
        latest, delay = self._latest, self._rules.credit_delay
        assert latest
        quiet = not any(
            kind >= TAKER and latest.queried_at - delay <= at <= latest.at
            for at, kind in self._events[-500:]
        )
        long = len(self._events) > MAX_EVENTS
        if quiet or long or len(self._events) > 1.5 * self._weighed:
            self._weigh()
            if quiet or long:
                self._start(latest)
        self._latest = None

    def _start(self, anchor: _Response) -> None:
        since = anchor.queried_at - self._rules.credit_delay
        self._events = [event for event in self._events if event[0] >= since]
        self._anchor, self._latest, self._weighed = anchor, None, 0

    def _weigh(self) -> None:
        first, last, self._latest = self._anchor, self._latest, None
        if not first or not last:
            return
        self._weighed = len(self._events)
        if MAKER not in map(itemgetter(1), self._events):
            return
        delay, taker = self._rules.credit_delay, self._rules.taker_credit
        # The least count takes the orders that surely came between and every credit that may have.
        orders, takers, makers = 0, 0, 0
        highest: list[int] = []  # and the most takes the reverse
        for at, kind in sorted(self._events):
            if kind < TAKER:
                orders += kind == ORDER and first.at + 0.001 < at < last.queried_at
                if first.queried_at <= at <= last.at + 0.001:
                    highest.append(kind)
            elif first.queried_at - delay <= at <= last.at + 0.001:
                takers, makers = takers + (kind == TAKER), makers + (kind == MAKER)
                if first.at + 0.001 < at < last.queried_at - delay:
                    highest.append(kind)
        if not makers:
            return

        def too_large(credit: int) -> bool:
            count, change = first.count, (1, 1, -taker, -credit)
            for kind in highest:
                count = max(0, count + change[kind])
            return count < last.count

        fall = first.count + orders - taker * takers - last.count
        least = max(0, -(-fall // makers))
        most = bisect_left(range(MOST_CREDIT + 1), True, key=too_large) - 1
        if least <= most:  # or else the log lacks some orders or fills, and shows nothing
            self._least, self._most = max(self._least, least), min(self._most, most)
            if least == most < MOST_CREDIT:
                self._exact[least] += 1
