"""How late credits arrived, as far as the LimitResponses show it.

Starting from one LimitResponse, the log gives the least and the most that the count would be if
every credit had arrived. A later response at the least shows that all have. One above the most
shows that some have not. But an order that is missing from the log looks the same, so that is
believed only if the count in the next response has come down.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from attrs import define, frozen

from fixlimit.audit.credit import MAKER, MAX_EVENTS, ORDER, TAKER, Estimate
from fixlimit.audit.spool import Spool
from fixlimit.core.clock import AHEAD_SECONDS
from fixlimit.core.policy import Rules
from fixlimit.core.responses import WRITE_OFF_SECONDS

RESPONSE = -1
STAMP_SECONDS = 0.001
"""The matching engine cuts its stamps to this."""

Event = tuple[float, ...]


@define
class Delay:
    seen: int = 0
    """First fills whose credits were seen to have arrived."""
    at_least: float | None = None
    """Some credit took this long."""
    at_most: float | None = None
    """None of those seen took longer."""


@frozen
class _Response:
    at: float
    queried_at: float
    count: float
    interval: float


class Lateness:
    """It is weighed at the end, when the log has shown what a maker's credit is."""

    def __init__(self) -> None:
        self._events: Spool[Event] = Spool()
        self.add = self._events.append
        """Takes a time and a kind, as in `credit`."""

    def add_response(self, queried_at: float, at: float, count: int, interval: float) -> None:
        self.add((at, RESPONSE, queried_at, count, interval))

    def delay(self, rules: Rules, maker: Estimate) -> Delay:
        watch = _Watch(rules.taker_credit, maker)
        for response, events in _spans(self._events.read()):
            watch.weigh(response, events)
        return watch.delay


def _spans(events: Iterable[Event]) -> Iterator[tuple[_Response | None, list[Event]]]:
    """Each response with the events since the last, or None where there were too many to hold."""
    responses: deque[_Response] = deque()
    held: list[Event] = []

    def span() -> tuple[_Response, list[Event]]:
        response = responses.popleft()
        held.sort()
        taken = [event for event in held if event[0] <= response.at + STAMP_SECONDS]
        del held[: len(taken)]
        return response, taken

    for event in events:
        # A report may follow the response that counts it.
        while responses and (
            event[0] > responses[0].at + AHEAD_SECONDS or len(responses) > MAX_EVENTS
        ):
            yield span()
        if event[1] == RESPONSE:
            responses.append(_Response(event[0], *event[2:]))
        else:
            held.append(event)
            if len(held) > MAX_EVENTS:
                responses.clear()
                yield None, held
                held = []
    while responses:
        yield span()


class _Watch:
    def __init__(self, taker: int, maker: Estimate) -> None:
        self.delay = Delay()
        self._taker, self._exact = taker, bool(maker.credit) and maker.consistent
        self._maker = max(1, maker.at_least)
        self._last: _Response | None = None
        self._least = self._most = 0.0
        self._waiting: list[Event] = []
        """Fills whose credits may not have arrived."""
        self._missing: tuple[float, list[float]] = 0, []
        """How far the last response was above the most, and the ages of the fills before it."""
        self._strays_until = -math.inf
        """Until then, a fall may be the credit of a fill that we have lost track of."""

    def weigh(self, response: _Response | None, events: list[Event]) -> None:
        queried_at = response.queried_at if response else math.inf
        doubtful = 0
        for event in events:
            at, kind = event
            if kind < TAKER:
                sure = at < queried_at
                doubtful += not sure
                self._least, self._most = self._least + (sure and kind == ORDER), self._most + 1
            elif credit := self._credit(event):
                self._waiting.append(event)
                self._least -= credit
                if at < queried_at:  # a credit stops at zero
                    self._most = self._most - credit if self._most > credit else 0
        last, self._last = self._last, response
        if response and last and last.interval == response.interval:
            self._note_missing(response)
            if not self._waiting or self._all_arrived(response):
                self._waiting = []
            elif (
                response.at < self._waiting[0][0] + WRITE_OFF_SECONDS
                and len(self._waiting) < MAX_EVENTS
            ):
                return
        if self._waiting:
            self._strays_until = self._waiting[-1][0] + WRITE_OFF_SECONDS
        self._waiting, self._missing = [], (0, [])
        if response:
            self._least, self._most = response.count, response.count + doubtful

    def _credit(self, fill: Event) -> int:
        return self._maker if fill[1] == MAKER else self._taker

    def _note_missing(self, response: _Response) -> None:
        (before, ages), now = self._missing, response.count - self._most
        if (arrived := before - max(0, now)) > 0 and ages:
            # Even if they were the youngest slots, one of them was this old.
            age = math.floor(ages[min(int(arrived), len(ages)) - 1] * 1000) / 1000
            self.delay.at_least = max(age, self.delay.at_least or 0)
        fills = [fill for fill in reversed(self._waiting) if fill[0] < response.queried_at]
        ages = []
        for fill in fills:
            if len(ages) >= now:
                break
            ages += [response.queried_at - fill[0] - STAMP_SECONDS] * self._credit(fill)
        self._missing = now, [max(0, age) for age in ages]

    def _all_arrived(self, response: _Response) -> bool:
        waiting = self._waiting
        if response.count >= self._least + min(map(self._credit, waiting)):
            return False
        known = self._exact or all(fill[1] == TAKER for fill in waiting)
        if waiting[0][0] < self._strays_until:
            return False
        # A maker's bonus can pass for the credits of other fills.
        if response.count < self._least if known else len(waiting) > 1:
            return False
        age = math.ceil(round((response.at - waiting[0][0]) * 1000, 2)) / 1000
        self.delay.seen += len(waiting)
        self.delay.at_most = max(age, self.delay.at_most or 0)
        return True
