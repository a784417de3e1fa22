"""The exchange model, with a record of its fills and of what it is handling."""

import math
import random
from decimal import Decimal
from typing import NamedTuple

from fixlimit.simulation.plan import Plan
from fixlimit.simulation.records import Query, Request
from fixlimit.simulation.timeline import Timeline
from fixlimit.testing.counter import OrderCounter
from fixlimit.testing.reports import Order
from fixlimit.testing.venue import Venue


class Fill(NamedTuple):
    """An order's first fill."""

    at: float
    maker: bool
    credited_at: float
    """When the exchange lowers its count for it. Infinite if it never does."""


class _RecordingCounter(OrderCounter):
    credited_at = math.inf

    def credit(self, applies_at: float, amount: int) -> None:
        self.credited_at = applies_at
        super().credit(applies_at, amount)


class RecordingVenue(Venue):
    def __init__(self, plan: Plan, rng: random.Random, timeline: Timeline) -> None:
        super().__init__(plan.behaviour, rng, lambda: timeline.now, timeline.later)
        self.strict = plan.strict
        self._own_windows, self._own_counter = plan.own_windows, OrderCounter()
        self._maker_credit, self._fills_credited = plan.configured_maker_credit, 0
        self._counter = self._recorder = _RecordingCounter()
        self.fills: list[Fill] = []
        self.handling: Request | Query | None = None
        """Set by the network while the exchange handles it."""

    def fill(self, order: Order, quantity: Decimal | None, *, maker: bool, at: str = "") -> None:
        first = order.key in self.open and not order.filled
        self._recorder.credited_at = math.inf
        super().fill(order, quantity, maker=maker, at=at)
        if first:
            self.fills.append(Fill(self._now(), maker, self._recorder.credited_at))

    def all_counts(self) -> dict[int, int]:
        """With the windows that only a cap adds. There a credit counts at once."""
        if not self._own_windows:
            return self.counts()
        for fill in self.fills[self._fills_credited :]:
            self._own_counter.credit(fill.at, self._maker_credit if fill.maker else 1)
        self._fills_credited = len(self.fills)
        return self.counts() | self._own_counter.counts(self._own_windows, self._now())

    def count_in_own_windows(self, slots: int) -> None:
        self._own_counter.add(self._own_windows, self._now(), slots)
