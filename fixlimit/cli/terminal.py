"""What the commands share: tables, safe text, redrawing, argument types and Ctrl-C."""

import argparse
import os
import shutil
import signal
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from fixlimit.locking import Wakeup

T = TypeVar("T")


def printable(text: str) -> str:
    """Text from outside, with whatever could steer or trip a terminal written as an escape."""
    safe = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    encoding = sys.stdout.encoding or "ascii"
    return safe.encode(encoding, "backslashreplace").decode(encoding)


def table(titles: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """Aligned columns: the first `left` of them to the left, the rest to the right."""
    cells = [
        [f"{cell:,}" if isinstance(cell, int) else printable(str(cell)) for cell in row]
        for row in (titles, *rows)
    ]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            (cell.ljust if column < left else cell.rjust)(width - _width(cell) + len(cell))
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def _width(text: str) -> int:
    """The columns that text takes on a terminal. A Chinese character in a symbol takes two."""
    return len(text) + sum(unicodedata.east_asian_width(each) in "WF" for each in text)


def columns() -> int:
    """The width to wrap text to: the terminal's, or 80 in a pipe."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else 80


def can_redraw() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


def redraw(text: str) -> None:
    """Write over the screen, line by line so that it does not flicker.

    The text is cut to fit, because a screen that scrolls would lose its first lines.
    """
    width, height = shutil.get_terminal_size()
    lines, room = text.splitlines(), max(2, height - 1)
    if len(lines) > room:
        lines[room - 1 :] = [f"({len(lines) - room + 1} more lines need a taller terminal)"]
    body = "".join(f"\x1b[K{line[:width]}\n" for line in lines)
    print(f"\x1b[H{body}\x1b[J", end="", flush=True)


def argument(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse type that shows the parser's own words."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r}: {error}") from None

    return convert


class Stop:
    """Like a `threading.Event`, whose `set` would deadlock in a handler that interrupts `wait`."""

    def __init__(self) -> None:
        self._is_set, self._wakeup = False, Wakeup()

    def set(self) -> None:
        self._is_set = True
        self._wakeup.set()

    def is_set(self) -> bool:
        return self._is_set

    def wait(self, seconds: float) -> bool:
        return self._is_set or self._wakeup.wait(seconds)


@contextmanager
def interruptible() -> Iterator[Stop]:
    """An event that Ctrl-C or SIGTERM sets.

    Importing quickfix makes Ctrl-C kill the process with no Logout, and KeyboardInterrupt would
    do the same if it fell inside a callback.
    """
    stop = Stop()
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler or signal.SIG_DFL)
