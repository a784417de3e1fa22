"""Reading a journal: where this process has got to, and making a journal that can be read."""

import secrets

from attrs import evolve, frozen

from fixlimit.core.events import Event
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.stores import codec, format1
from fixlimit.stores.codec import Header, Timed
from fixlimit.stores.journal import Journal, Unread

COMPACT_BYTES = 128 * 1024


@frozen
class News:
    lines: list[bytes]
    snapshot: Ledger | None = None
    """The ledger to which they apply, if it is not the one in hand."""
    follows_on: bool = True
    """False if something that was read before is no longer in the journal."""


class Replica:
    def __init__(self, journal: Journal, policy: Policy) -> None:
        self._journal, self._policy = journal, policy
        self._header: Header | None = None
        self._count, self._last = 0, b""
        self._lines: list[bytes] = []
        """The snapshot and the batches that have been read since."""
        self._spare_bytes = 0
        """How much more the journal may grow before it is folded."""

    def read(self, unread: Unread, ours: Ledger) -> News | None:
        """None if the journal had to be started or migrated, and should be read again."""
        lines = unread.lines
        if not unread.whole:
            self._pass(lines)
            return News(lines)
        if not lines:
            self._journal.compact(_beginning(Header(secrets.token_hex(8), 0), ours))
            return None
        header = codec.read_header(lines[0])
        if header.format == 1:
            ledger = format1.read(lines[1:], self._policy)
            self._journal.migrate(_beginning(Header(header.epoch, header.generation + 1), ledger))
            return None
        snapshot = b"".join(lines[1:2])
        news = News(lines[2:], codec.read_snapshot(snapshot), self._follows_on(header, lines))
        self._header, self._count, self._last = header, 2, snapshot
        self._lines = [snapshot]
        self._spare_bytes = max(COMPACT_BYTES, 2 * len(snapshot))
        self._pass(news.lines)
        return news

    def ledger_before(self, news: News) -> Ledger:
        """Rebuild the ledger as it was before the latest read, whose replay has failed.

        This costs a second replay after a failure, and saves a copy before every replay.
        """
        snapshot, *lines = self._lines[: len(self._lines) - len(news.lines)]
        try:
            ledger = codec.read_snapshot(snapshot)
            for line in lines:
                replay(ledger, codec.read_batch(line))
        except Exception:
            # The caller reports the first exception. An empty ledger has no count to rely on.
            return Ledger(self._policy).track_caps()
        return ledger

    def compact_if_long(self, agreed: Ledger) -> None:
        if self._spare_bytes < 0 and self._header:
            self._spare_bytes = COMPACT_BYTES  # should it come to nothing, do not try at every turn
            header = evolve(self._header, generation=self._header.generation + 1)
            self._journal.compact(_beginning(header, agreed))

    def _pass(self, lines: list[bytes]) -> None:
        if lines:
            self._count, self._last = self._count + len(lines), lines[-1]
            self._lines += lines
            self._spare_bytes -= sum(map(len, lines))

    def _follows_on(self, header: Header, lines: list[bytes]) -> bool:
        last = self._header
        if last is None or header == last:
            return last is None or lines[self._count - 1 : self._count] == [self._last]
        return header.epoch == last.epoch and header.generation > last.generation


def replay(ledger: Ledger, batch: list[Timed]) -> list[Event] | None:
    """Apply one line, and return the events that were accepted. None if the line is a repeat."""
    alive, *rest = batch
    if not ledger.step(*alive):
        return None
    return [event for event, at in rest if ledger.step(event, at)]


def _beginning(header: Header, ledger: Ledger) -> list[bytes]:
    return [codec.write_header(header), codec.write_snapshot(ledger)]
