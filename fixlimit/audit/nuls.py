"""Reading past runs of NULs, in flat memory.

logrotate's `copytruncate` leaves a run at the start of a log, as long as the log was. A crash can
leave one anywhere, in place of the text that had not reached the disk.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

SAMPLE_BYTES = 512
"""How much of a file shows its encoding."""
_RUN = bytes(4)
"""No character has so many zero bytes, in any encoding that is read."""
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
# A single NUL before a tag is that log's field separator, and is kept.
_BREAK = re.compile(r"\0(?:\0+|(?=8=FIX|[0-9]{0,20}[^0-9=]))")


class _Prefixed(io.RawIOBase):
    """A stream with some bytes that were read from it put back."""

    def __init__(self, prefix: bytes, stream: Any) -> None:
        self._prefix, self._stream = prefix, stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._prefix[: len(buffer)] or self._stream.read1(len(buffer))
        self._prefix = self._prefix[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


def skip_leading(stream: Any) -> tuple[Any, bytes]:
    """The stream without a run at its start, and a sample of it to find the encoding in."""
    if stream.peek(len(_RUN)).startswith(_RUN):
        zeros, rest = 0, b""
        while not rest and (block := stream.read1(1 << 16)):
            rest = block.lstrip(b"\0")
            zeros += len(block) - len(rest)
        with suppress(EOFError):  # a compressed file that is cut short raises it again later
            while len(rest) < SAMPLE_BYTES and (block := stream.read1(SAMPLE_BYTES)):
                rest += block
        # Two or three zeros stay: in UTF-16 the last may be half of the first character.
        kept = b"" if rest.startswith(_MARKS) else bytes(2 + zeros % 2)
        stream = io.BufferedReader(_Prefixed(kept + rest, stream))
    return stream, stream.peek(SAMPLE_BYTES)[:SAMPLE_BYTES].replace(_RUN, b"")


def split_line(start: str, readline: Callable[[int], str], longest: int) -> Iterator[str]:
    """The pieces between the runs in the line that begins with `start`.

    A run ends a piece, since the text on its two sides may be of different messages. Reading stops
    at a piece that is over `longest`, which is the last one given.
    """
    piece = start
    while True:
        *whole, piece = _BREAK.split(piece)
        yield from filter(None, whole)
        if piece.endswith("\n") or not (more := readline(longest + 1 - len(piece))):
            break
        piece += more
    if piece.strip("\0"):
        yield piece
