"""A connection's message limit. A breach is a logout, so new orders stop well short of it."""

from collections import deque
from contextlib import suppress

from attrs import define, field

ORDER_FRACTION = 0.8
"""The part of the limit at which orders stop. The rest is for cancels, queries and heartbeats."""
FAIL_OPEN_FRACTION = 0.95
"""The same for a priority order with `OrderLimitPriorityFailOpen=Y`."""
BUNCHING_SECONDS = 0.5
"""Messages can arrive this much closer together than they were sent."""
MAX_TRACKED = 100_000


@define
class MessageBudget:
    """A sliding window, which keeps within the exchange's limit wherever its windows start."""

    sent: deque[float] = field(factory=lambda: deque(maxlen=MAX_TRACKED))
    """The monotonic time of each recent message, of any kind."""
    stop: int = MAX_TRACKED + 1
    """Orders stop when this many messages have been sent within `span` seconds."""
    span: float = 0.0
    per_second: float | None = None

    def learn(self, limit: int, seconds: int) -> None:
        """Take the limit from a LimitResponse."""
        self.per_second = limit / seconds
        # A limit that is too large to track is held to the same rate over a shorter span.
        tracked = min(limit, MAX_TRACKED)
        self.span = (seconds + BUNCHING_SECONDS) * tracked / limit
        self.stop = max(1, int(tracked * ORDER_FRACTION))

    def restart(self) -> None:
        """A new connection has a new count."""
        self.sent.clear()

    def forget_old(self, monotonic: float) -> None:
        """Drop what is older than the span, so that `len(sent) < stop` is the usual test."""
        sent, oldest = self.sent, monotonic - self.span
        with suppress(IndexError):  # it is empty
            while self.span and sent[0] <= oldest:
                sent.popleft()

    def wait(self, monotonic: float, *, fail_open: bool = False) -> float:
        """The seconds until a new order may use a message."""
        stop = int(self.stop * FAIL_OPEN_FRACTION / ORDER_FRACTION) if fail_open else self.stop
        try:
            return max(0.0, self.sent[-stop] + self.span - monotonic)
        except IndexError:
            return 0.0
