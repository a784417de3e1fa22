"""Encodes and decodes a journal's lines: a header, a snapshot, and then batches of events.

This is format 2. Each line of a file, or item of a Redis list, is ASCII JSON:

1. `{"format":2,"epoch":"...","generation":0}`. See `Header`.
2. The CRC-32 of the JSON in 8 hex digits, a space, and a snapshot of the ledger, with the keys in
   `schema.py`. It holds the counts and the last minute's orders.
3. Each further line has the same checksum, and a list of `[kind, time, fields]` for the schema's
   events. The first event is `alive`, which gives the writing process, the line's serial number,
   and that process's caps and rules.

Times are Unix seconds on Binance's clock. A reserve or pace by window is not stored. A process that
has one adds a digest of it to its name, so that the others can tell whether theirs differs.

A line with a wrong checksum, a missing or unknown key or a value of the wrong type is damage. So an
exception from the replay of a line that has passed those checks is a bug, and the journal is kept.
The process goes back to its earlier count, stops spending its lease, and writes nothing.

The account's name is percent-encoded in the name of the file or list. `file.py` describes what a
file adds, and tests/stores/data has whole journals, with the outcome that every reader must reach.
"""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from attrs import frozen

from fixlimit.core.events import Event, ProcessAlive
from fixlimit.core.ledger import Ledger
from fixlimit.stores.journal import Damaged, Refused
from fixlimit.stores.schema import EVENTS, FORMAT, LEDGER
from fixlimit.stores.shapes import INTEGER, NUMBER, TEXT, Record, WrongShape

Timed = tuple[Event, float]
"""An event, and the exchange's time (a lower bound) at which its process recorded it."""

_NAMES = {record.kind: name for name, record in EVENTS.items()}
_dump = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


@frozen
class Header:
    epoch: str
    """A random id, chosen when a journal is created. A new one shows that the old journal is lost.
    """
    generation: int
    """Rises by one with each compaction."""
    format: int = FORMAT


_HEADER = Record(Header, format=INTEGER, epoch=TEXT, generation=INTEGER)


def write_header(header: Header) -> bytes:
    return _dump(_HEADER.write(header)).encode()


def read_header(line: bytes) -> Header:
    with reading("its first line"):
        record = _parse(line)
        if type(record) is dict and NUMBER.read(record.get("format")) > FORMAT:
            raise Refused(
                f"it is in format {record['format']}, and this fixlimit reads format {FORMAT}. "
                "It has been left as it is. Upgrade fixlimit."
            )
        header: Header = _HEADER.read(record)
        if header.format < 1:
            raise WrongShape("there is no such format")
        return header


def write_snapshot(ledger: Ledger) -> bytes:
    return _dump_with_checksum(LEDGER.write(ledger))


def read_snapshot(line: bytes) -> Ledger:
    with reading("its snapshot"):
        ledger: Ledger = LEDGER.read(parse_checked(line))
        return ledger


def write_batch(batch: Iterable[Timed]) -> bytes:
    names = ((_NAMES[type(event)], event, now) for event, now in batch)
    return _dump_with_checksum(
        [[name, now, EVENTS[name].write(event)] for name, event, now in names]
    )


def read_batch(line: bytes) -> list[Timed]:
    with reading("an event"):
        stored = parse_checked(line)
        if type(stored) is not list:
            raise WrongShape("expected a list of events")
        batch = [read_event(each, EVENTS) for each in stored]
        if not batch or type(batch[0][0]) is not ProcessAlive:
            raise WrongShape("a line does not start with its writer")
        return batch


def read_event(stored: Any, kinds: Mapping[str, Record]) -> Timed:
    if type(stored) is not list or len(stored) != 3:
        raise WrongShape("expected a kind, a time and fields")
    name, now, record = stored
    if type(name) is not str or name not in kinds:
        raise WrongShape("its kind is unknown")
    return kinds[name].read(record), now if type(now) is float else float(NUMBER.read(now))


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn a failed schema check into Damaged. Any other exception is a bug, and propagates."""
    try:
        yield
    except WrongShape as error:
        raise Damaged(f"{what} is unreadable ({error})") from None


def parse_checked(line: bytes) -> Any:
    """Verify a line's checksum, and parse its JSON."""
    if line[:9] != b"%08x " % zlib.crc32(line[9:]):
        raise Damaged("a line fails its checksum")
    return _parse(line[9:])


def _constant(name: str) -> float:
    if name == "NaN":
        raise WrongShape("a number is NaN")
    return float(name)


_load = json.JSONDecoder(parse_constant=_constant).decode


def _parse(text: bytes) -> Any:
    try:
        return _load(text.decode())
    except (ValueError, RecursionError):
        raise WrongShape("it is not JSON") from None


def _dump_with_checksum(record: object) -> bytes:
    text = _dump(record).encode()
    return b"%08x %s" % (zlib.crc32(text), text)
