"""Questions answered from the call stack, so that the order path need keep no record."""

import sys
from collections.abc import Iterator
from types import FrameType

from fixlimit.fix import refusal

CALLBACKS = ("onCreate", "onLogon", "onLogout", "toAdmin", "toApp", "fromAdmin", "fromApp")


def in_callback() -> bool:
    return any(
        frame.f_code.co_name in CALLBACKS or frame.f_code.co_filename == refusal.__file__
        for frame in _stack(sys._getframe())
    )


def current_send() -> FrameType | None:
    """This thread's outermost call of `sendToTarget` or of our `send`."""
    sends = [
        frame
        for frame in _stack(sys._getframe())
        if frame.f_code.co_name in ("send", "sendToTarget")
        and str(frame.f_globals.get("__name__")).startswith(("quickfix", "fixlimit."))
    ]
    return sends[-1] if sends else None


def has_returned(call: FrameType | None, thread: int) -> bool:
    return call is None or call not in _stack(sys._current_frames().get(thread))


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back
