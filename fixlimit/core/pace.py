"""OrderLimitPace: an allowance that rises evenly from a part of the limit to all of it."""

import math

from fixlimit.core.window import Window


def allowance(window: Window, limit: int, pace: float, now: float) -> int:
    """The highest count that the pace allows now. `pace` is the part allowed at the start."""
    elapsed = min(1.0, max(0.0, now - window.start) / window.seconds)
    return math.floor(limit * (pace + (1 - pace) * elapsed) + 1e-9)


def allowed_at(window: Window, limit: int, pace: float, count: int) -> float:
    """When the allowance reaches a count, or else the window ends."""
    if count >= limit or pace >= 1:
        return window.end
    return window.start + window.seconds * (count / limit - pace) / (1 - pace)
