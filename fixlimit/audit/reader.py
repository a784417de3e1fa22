"""The messages in a log file, however it was saved."""

import io
import os
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import repeat
from typing import IO

from attrs import define, field

from fixlimit.audit import nuls, unpack
from fixlimit.audit.lines import BEGIN, separator_of, split, usual
from fixlimit.errors import ConfigError
from fixlimit.protocol.tags import SOH

MAX_LINE = 64 * 1024
MAX_SAMPLE = 16 * 1024


@define
class Tally:
    """What one reading of a file met."""

    messages: int = 0
    skipped: int = 0
    cut_short: bool = False
    stream_cut_short: bool = False
    newest_first: bool = False
    nuls: bool = False
    altered: int = 0
    first_altered: str = ""
    foreign: Counter[str] = field(factory=Counter)
    """Messages by BeginString, other than Binance's."""
    sample: str = ""
    """The first skipped lines, to find a cause in. They may hold a key, and are never shown."""

    def note_altered(self, sign: str, where: str, number: int) -> None:
        self.altered += 1
        self.first_altered = self.first_altered or f"{sign} at {where} {number}"


class LogFile:
    """A file that can be read more than once. `-` is standard input."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self.size = os.path.getsize(path) if path != "-" and os.path.isfile(path) else 0
        self.tally = Tally()
        self._path = path
        self._file: IO[bytes] | None = None

    def bytes_read(self) -> int:
        return self._file.tell() if self._file and self.size else 0

    def open(self, stack: ExitStack) -> None:
        source = sys.stdin.fileno() if self._path == "-" else self._path
        with self._explained():
            self._file = stack.enter_context(open(source, "rb", closefd=self._path != "-"))  # noqa: SIM115
            if not self.size:
                kept = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._file = io.BufferedReader(unpack.Pipe(self._file, kept))

    def parts(self, stack: ExitStack) -> list[Iterator[str]]:
        """From the start, the messages of each log in it: a zip can hold several."""
        assert self._file
        self.tally = Tally()
        with self._explained():
            self._file.seek(0)
            return [self._read(*member, stack) for member in unpack.members(self._file, stack)]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (unpack.Unreadable, ImportError, NotImplementedError) as error:
            raise ConfigError(f"cannot read {self.name}: {error}") from None
        except (zipfile.BadZipFile, UnicodeError):
            raise ConfigError(f"cannot read {self.name}: it is damaged or cut short") from None
        except (OSError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or unpack.DAMAGED
            raise ConfigError(f"cannot read {self.name}: {cause}") from None

    def _read(self, member: str, stream: IO[bytes], stack: ExitStack) -> Iterator[str]:
        tally, where = self.tally, f"{member[:80]}, line" if member else "line"
        separator = SOH
        with self._explained():
            try:
                for number, line in self._lines(unpack.text(stream, stack)):
                    if len(line) > MAX_LINE:
                        raise ConfigError(
                            f"{self.name}, {where} {number}: it is over the limit of "
                            f"{MAX_LINE // 1024} KiB. A FIX log has one message a line."
                        )
                    if found := usual(line, separator):
                        tally.messages += 1
                        tally.cut_short = False
                        if found[1]:
                            tally.note_altered(found[1], where, number)
                        yield found[0]
                    else:
                        separator = separator_of(line) or separator
                        yield from self._unusual(line, where, number)
            except EOFError:  # a compressed file that is still being written
                tally.skipped, tally.stream_cut_short = tally.skipped + 1, True

    def _lines(self, text: io.TextIOWrapper) -> Iterator[tuple[int, str]]:
        """Each line with its number. One that is over MAX_LINE is not read to its end."""
        read = text.readline
        for number, line in enumerate(iter(partial(read, MAX_LINE + 1), ""), 1):
            if "\0" in line:
                self.tally.nuls = True
                yield from zip(repeat(number), nuls.split_line(line, read, MAX_LINE))
            else:
                yield number, line

    def _unusual(self, line: str, where: str, number: int) -> Iterator[str]:
        tally = self.tally
        if line.isspace():
            return
        found, tally.cut_short = split(line)
        if tally.cut_short or not found:
            tally.skipped += 1
            if len(tally.sample) < MAX_SAMPLE:
                tally.sample += line
        for text, sign in found:
            if not text.startswith(BEGIN):
                tally.foreign[text[2 : text.index(SOH)]] += 1
                continue
            tally.messages += 1
            if sign:
                tally.note_altered(sign, where, number)
            yield text
