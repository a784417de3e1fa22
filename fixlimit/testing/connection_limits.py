"""Binance's limits on an account's connections to one endpoint: order entry, or drop copy."""

from collections import deque

from fixlimit.testing.reports import Refusal

MAX_CONNECTIONS = 10
MAX_ATTEMPTS = 15
ATTEMPTS_SECONDS = 30


class ConnectionLimits:
    def __init__(self) -> None:
        self._attempts: deque[float] = deque(maxlen=MAX_ATTEMPTS)

    def attempt(self, now: float, connected: int) -> Refusal | None:
        """An attempt past the limit is not counted, or a client that retries would never get in."""
        if len(self._attempts) == MAX_ATTEMPTS and now - self._attempts[0] < ATTEMPTS_SECONDS:
            return "-1034", f"Over {MAX_ATTEMPTS} connection attempts in {ATTEMPTS_SECONDS} s."
        self._attempts.append(now)
        if connected >= MAX_CONNECTIONS:
            return "-1034", f"Over {MAX_CONNECTIONS} connections at once."
        return None
