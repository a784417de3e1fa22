"""A lower bound on the exchange's time, carried forward on the monotonic clock."""

from attrs import define

DRIFT = 500e-6
"""How much faster our clock may run than the exchange's. It is the fastest that NTP corrects."""
RATE = 1 - DRIFT
AGREEMENT_SECONDS = 1.0
AHEAD_SECONDS = 2.0
"""How far the bound can be behind the exchange. A timestamp further ahead than this is doubted."""


@define
class ExchangeClock:
    """The exchange's clock reads at least `monotonic * RATE + offset`.

    A message is stamped before it arrives, so each SendingTime gives a lower bound. The clock moves
    forward only as far as two messages in a row both show, so one wrong timestamp cannot move it.
    """

    offset: float = 0.0
    trusted: bool = False
    """False until two timestamps in a row have agreed to within AGREEMENT_SECONDS."""
    _previous: float | None = None

    def observe(self, sending_time: float, monotonic: float) -> float:
        """Note a SendingTime, and return by how many seconds it moved a trusted clock forward."""
        offset = sending_time - monotonic * RATE
        previous, self._previous = self._previous, offset
        if self.trusted and previous is not None:
            if offset > self.offset and previous > self.offset:
                before, self.offset = self.offset, min(offset, previous)
                return self.offset - before
        elif previous is not None and abs(offset - previous) <= AGREEMENT_SECONDS:
            self.offset, self.trusted = min(offset, previous), True
        else:
            self.offset = offset
        return 0.0

    def follow(self, bound: float, monotonic: float) -> None:
        """Go by another process's lower bound, in place of messages of our own."""
        self.offset, self.trusted, self._previous = bound - monotonic * RATE, True, None

    def now(self, monotonic: float) -> float:
        """The bound, or 0 while there is none that can be trusted."""
        return monotonic * RATE + self.offset if self.trusted else 0.0
