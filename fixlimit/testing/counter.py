"""The exchange's own count: Binance's rule taken literally, with nothing from `fixlimit.core`."""

import heapq
from collections.abc import Mapping


class OrderCounter:
    def __init__(self) -> None:
        self._counts: dict[int, tuple[int, int]] = {}  # by length: which interval, and its count
        self._credits: list[tuple[float, int]] = []

    def counts(self, limits: Mapping[int, int], now: float) -> dict[int, int]:
        while self._credits and self._credits[0][0] <= now:
            applies_at, amount = heapq.heappop(self._credits)
            self._change(limits, applies_at, -amount)
        return {length: self._count(length, now) for length in limits}

    def exceeded(self, limits: Mapping[int, int], now: float, orders: int) -> int | None:
        """The length of an interval whose limit so many more orders would exceed."""
        for length, count in self.counts(limits, now).items():
            if count + orders > limits[length]:
                return length
        return None

    def add(self, limits: Mapping[int, int], now: float, orders: int) -> None:
        self.counts(limits, now)
        self._change(limits, now, orders)

    def credit(self, applies_at: float, amount: int) -> None:
        heapq.heappush(self._credits, (applies_at, amount))

    def _count(self, length: int, now: float) -> int:
        interval, count = self._counts.get(length, (0, 0))
        return count if interval == now // length else 0

    def _change(self, limits: Mapping[int, int], now: float, change: int) -> None:
        for length in limits:
            self._counts[length] = (int(now // length), max(0, self._count(length, now) + change))
