"""What is fixed before an account trades: the venue's rules and the user's choices."""

import math
import zlib
from collections.abc import Mapping

from attrs import field, frozen

from fixlimit.durations import window_name


@frozen(kw_only=True)
class Rules:
    """Facts about the venue that LimitResponse does not give."""

    cost: Mapping[str, int]
    """Slots that each order of a request takes, by MsgType."""
    taker_credit: int
    maker_credit: int
    credit_delay: float
    """Seconds after which a credit has usually been applied.

    It frees a slot only if Binance stops answering LimitQuery.
    """
    request_timeout: float
    """Seconds after reading a request by which the exchange has counted it, or never will."""


@frozen
class Amount:
    """A number of slots, or a part of a window's limit."""

    slots: int = 0
    part: float = 0.0

    def of(self, limit: int) -> int:
        return self.slots + math.ceil(limit * self.part - 1e-9)

    def __str__(self) -> str:
        return f"{self.part * 100:g}%" if self.part else str(self.slots)


EVERY_WINDOW = 0
"""A key of `Policy.reserves`."""


@frozen(kw_only=True)
class Policy:
    """How one account is counted."""

    rules: Rules
    caps: Mapping[int, int] = field(factory=dict)
    """The user's own limits, by window length in seconds."""
    reserve: int = 0
    """The slots of every window that only priority orders may use."""
    sync_interval: float = 5.0
    fail_open: bool = False
    pace: float | None = None
    """The part of the longest window's limit that may be used at the window's start."""
    share: float = 0.0
    """The part of every window that other processes leave for this one."""

    # These are not stored, so the ledger must never read them. `budget.py` applies them.
    reserves: Mapping[int, Amount] = field(factory=dict)
    """Takes the place of `reserve`, by window length."""
    paces: Mapping[int, float] = field(factory=dict)
    """Takes the place of `pace`, by window length."""
    lead: float = field(default=0.0, eq=False)
    """How far past the ledger's time Binance's clock can be when it counts an order sent now.

    This one is measured, and is not a setting.
    """

    @property
    def is_stricter_than_ledger(self) -> bool:
        """Whether `budget.py` can hold back more slots than the ledger itself does."""
        return bool(self.reserves or self.paces) or self.pace is not None

    @property
    def digest(self) -> str:
        """Ends a process's name, so that others can compare the settings that are not stored."""
        settings = f"{self.reserve_text} {self.pace_text}".encode()
        return f"-{zlib.crc32(settings) & 0xFFFF:04x}" if self.reserves or self.paces else ""

    def reserve_in(self, seconds: int, limit: int) -> int:
        """The slots that are reserved in a window of that length and limit."""
        amount = self.reserves.get(seconds) or self.reserves.get(EVERY_WINDOW)
        return amount.of(limit) if amount else self.reserve

    # The settings as a cfg file would give them

    @property
    def caps_text(self) -> str:
        return _by_window(self.caps) or "none"

    @property
    def reserve_text(self) -> str:
        return _by_window(self.reserves) or str(self.reserve)

    @property
    def pace_text(self) -> str:
        paces = self.paces if self.pace is None else {EVERY_WINDOW: self.pace}
        return _by_window({seconds: f"{n * 100:g}%" for seconds, n in paces.items()}) or "off"


def digest_of(process: str) -> str:
    """The `Policy.digest` at the end of a process's name."""
    return "".join(process.partition("-")[1:])


def _by_window(values: Mapping[int, object]) -> str:
    return ",".join(
        f"{values[seconds]}/{window_name(seconds)}" if seconds else str(values[seconds])
        for seconds in sorted(values)
    )
