"""The fake clock."""

import heapq
import itertools
from collections.abc import Callable


class Timeline:
    """The exchange's time, and the actions that are scheduled on it."""

    def __init__(self, now: float) -> None:
        self.now = now
        self._queue: list[tuple[float, int, Callable[[], object]]] = []
        self._serial = itertools.count()

    def later(self, delay: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._queue, (self.now + delay, next(self._serial), action))

    def at(self, time: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._queue, (time, next(self._serial), action))

    def leap(self, seconds: float) -> None:
        self.now += seconds
        self._queue = sorted((at + seconds, serial, action) for at, serial, action in self._queue)

    def step(self) -> None:
        self.now, _, action = heapq.heappop(self._queue)
        action()
