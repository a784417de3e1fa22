"""A backtest's time, as the user, the exchange model and the account each read it.

The user's time is whole microseconds, so that a timeout or a reset falls exactly where it should.
The other clocks are half a microsecond later, so that no rounding leaves them short of it.
"""

import math
from collections.abc import Iterable

from attrs import evolve

from fixlimit.core.clock import RATE
from fixlimit.core.decision import Status
from fixlimit.protocol.text import format_time

SECOND = 1_000_000
EARLIEST, LATEST = 2**30, 2**31
"""The exchange's time stays between these, whatever the user's. The ledger takes 0 for "no time
yet", and here a float is exact to a quarter of a microsecond."""
LATEST_START = 2**32
"""A later time is probably in milliseconds."""


class SimulatedClock:
    def __init__(self, start: float, windows: Iterable[int]) -> None:
        """It begins at a whole second before `start`, which leaves time to log on."""
        self.end = LATEST_START * SECOND
        period, second = math.lcm(86400, *windows), self.read("start", start) // SECOND - 1
        self._shift = -((second - EARLIEST) // period) * period
        """The exchange's time less the user's. It is whole windows, so that no reset moves."""
        if second + self._shift >= (EARLIEST + LATEST) / 2:
            raise ValueError("these windows reset together too seldom. Use lengths like 1m or 1d")
        self.end = (LATEST - self._shift) * SECOND
        self.micros = self._origin = second * SECOND
        """The user's time."""
        self._stamp = -math.inf, ""

    def read(self, name: str, unix_seconds: float) -> int:
        """Check a time that the user gave, and return it in microseconds."""
        if not hasattr(unix_seconds, "__float__"):
            raise TypeError(f"{name} is a {type(unix_seconds).__name__}, and must be Unix seconds")
        if not 0 <= (micros := float(unix_seconds) * SECOND) < self.end:
            latest = self.end // SECOND
            raise ValueError(f"{name} must be Unix seconds from 0 to {latest}, not {unix_seconds}")
        return round(micros)

    def exchange(self) -> float:
        return (self.micros + self._shift * SECOND + 0.5) / SECOND

    def stamp(self) -> str:
        """The exchange's time as a UTCTimestamp."""
        if self._stamp[0] != self.micros:
            whole = (self.micros + self._shift * SECOND) / SECOND
            self._stamp = self.micros, f"{format_time(whole)}5"
        return self._stamp[1]

    def monotonic(self) -> float:
        """The account allows for a host whose clock runs fast. This one does, so it never lags."""
        return (self.micros - self._origin + 0.5) / (SECOND * RATE)

    def timeout(self, seconds: float) -> float:
        """A timeout on the monotonic clock, a little short so that no rounding makes it late."""
        return max(seconds - 0.5 / SECOND, seconds / 2) / RATE

    def reaches(self, monotonic: float) -> float:
        """The first microsecond at which the monotonic clock reads that much."""
        micros = monotonic * RATE * SECOND - 0.5
        return micros if math.isinf(micros) else self._origin + math.ceil(micros)

    def as_users(self, status: Status) -> Status:
        """The same status with the user's times."""
        windows = tuple(
            evolve(
                each,
                resets_at=each.resets_at - self._shift,
                runs_out_at=each.runs_out_at
                and round(each.runs_out_at - self._shift - 0.5 / SECOND, 6),
            )
            for each in status.windows
        )
        age = status.sync_age and round(status.sync_age, 6)
        return evolve(status, windows=windows, exchange_time=self.micros / SECOND, sync_age=age)
