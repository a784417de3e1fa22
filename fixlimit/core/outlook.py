"""Predicts when a window will be full, from how fast its count has recently risen."""

from collections import deque

from attrs import define, field

from fixlimit.core.window import Window

RECENT_SECONDS = 300.0
SAMPLES = 30
SHORTEST_SECONDS = 1.0
"""No rate is computed from less history than this."""


@define
class Outlook:
    start: float = -1.0
    """The start of the window to which the samples belong."""
    samples: deque[tuple[float, int]] = field(factory=deque)
    """Times and counts in that window, oldest first. The last is always the latest count."""

    def note(self, window: Window, count: int, now: float) -> None:
        """Add a sample. About SAMPLES are kept, spread over the last RECENT_SECONDS at most."""
        samples, recent = self.samples, min(RECENT_SECONDS, window.seconds)
        if self.start != window.start:
            self.start, self.samples = window.start, deque([(window.start, 0)] * bool(samples))
            samples = self.samples
        if len(samples) > 1 and now - samples[-2][0] < recent / SAMPLES:
            samples.pop()
        samples.append((now, count))
        while len(samples) > 1 and samples[1][0] <= now - recent:
            samples.popleft()

    def recent(self, window: Window, count: int, now: float) -> tuple[float, int] | None:
        """The seconds that the samples cover, and the count's rise in them. None if too few."""
        if self.start != window.start or now - self.samples[0][0] < SHORTEST_SECONDS:
            return None
        return now - self.samples[0][0], count - self.samples[0][1]

    def runs_out_at(self, window: Window, count: int, limit: int, now: float) -> float | None:
        """When the count will reach the limit, or None if the window resets first.

        With no samples, as in `fixlimit status`, it uses the average rate since the window began.
        """
        if count >= limit:
            return now
        whole = max(SHORTEST_SECONDS, now - window.start), count
        seconds, rise = self.recent(window, count, now) or whole
        at = now + (limit - count) * seconds / rise if rise > 0 else window.end
        return at if at < window.end else None
