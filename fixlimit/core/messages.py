"""A connection's message limit. A breach is a logout, so new orders stop well short of it."""

from collections import deque

from attrs import define, field

ORDER_SHARE = 0.8
"""The rest is left for cancels, queries and heartbeats."""
BUNCHING_SECONDS = 0.5
"""Messages can arrive closer together than they left."""
MAX_TRACKED = 100_000


@define
class MessageBudget:
    """A sliding window, which holds however the exchange aligns its own."""

    sent: deque[float] = field(factory=lambda: deque(maxlen=MAX_TRACKED))
    """Monotonic times of the latest messages of every kind."""
    stop: int = MAX_TRACKED + 1
    span: float = 0.0
    per_second: float | None = None

    def learn(self, limit: int, seconds: int) -> None:
        self.per_second = limit / seconds
        stop = max(1, int(limit * ORDER_SHARE))
        # A limit too large to track is held to the same rate over a shorter span.
        self.span = (seconds + BUNCHING_SECONDS) * min(1, MAX_TRACKED / stop)
        stop = min(stop, MAX_TRACKED)
        if stop != self.stop:
            self.sent, self.stop = deque(self.sent, maxlen=stop), stop

    def restart(self) -> None:
        """A new connection has a new count."""
        self.sent = deque(maxlen=self.sent.maxlen)

    def wait(self, monotonic: float) -> float:
        """Seconds until a new order may use a message."""
        sent = self.sent
        return max(0.0, sent[0] + self.span - monotonic) if len(sent) >= self.stop else 0.0
