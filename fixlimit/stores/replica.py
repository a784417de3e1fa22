"""One process's position in a journal. It also creates, migrates and compacts the journal."""

import secrets

from attrs import evolve, frozen

from fixlimit.core.events import Event
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.stores import codec, format1
from fixlimit.stores.codec import Header, Timed
from fixlimit.stores.journal import Journal, Unread

COMPACT_BYTES = 128 * 1024
"""The lines are compacted once they exceed this, or twice the snapshot if that is more."""


@frozen
class Update:
    """What one read of the journal found."""

    lines: list[bytes]
    """The lines of events that have yet to be replayed."""
    snapshot: Ledger | None = None
    """The ledger to replay them on, if the journal was read from its start. Otherwise None."""
    follows_on: bool = True
    """False if something that was read before is no longer in the journal, so writes were lost."""


class Replica:
    def __init__(self, journal: Journal, policy: Policy) -> None:
        self._journal, self._policy = journal, policy
        self._header: Header | None = None
        self._count, self._last = 0, b""
        """How many lines of this journal have been read, and the last of them."""
        self._lines: list[bytes] = []
        """The snapshot and the batches that have been read since."""
        self._spare_bytes = 0
        """How much more the journal may grow before it is compacted."""

    def read(self, unread: Unread, ours: Ledger) -> Update | None:
        """Interpret what the journal returned. Raises Damaged, or Refused for a newer format.

        An empty journal is started from the ledger `ours`, and one of format 1 is migrated. In both
        cases the result is None, and the caller should read again.
        """
        lines = unread.lines
        if not unread.whole:
            self._note_read(lines)
            return Update(lines)
        if not lines:
            self.restart_from(ours)
            return None
        header = codec.read_header(lines[0])
        if header.format == 1:
            ledger = format1.read(lines[1:], self._policy)
            self._journal.migrate(_first_lines(Header(header.epoch, header.generation + 1), ledger))
            return None
        snapshot = b"".join(lines[1:2])
        update = Update(lines[2:], codec.read_snapshot(snapshot), self._follows_on(header, lines))
        self._header, self._count, self._last = header, 2, snapshot
        self._lines = [snapshot]
        self._spare_bytes = max(COMPACT_BYTES, 2 * len(snapshot))
        self._note_read(update.lines)
        return update

    def restart_from(self, ours: Ledger) -> None:
        """Replace the lines read so far with a new journal. The caller should then read again."""
        self._journal.compact(_first_lines(Header(secrets.token_hex(8), 0), ours))

    def ledger_before(self, update: Update) -> Ledger:
        """Rebuild the ledger as it was before the latest read, whose replay has failed.

        This costs a second replay after a failure, and saves a copy before every replay.
        """
        snapshot, *lines = self._lines[: len(self._lines) - len(update.lines)]
        try:
            ledger = codec.read_snapshot(snapshot)
            for line in lines:
                replay(ledger, codec.read_batch(line))
        except Exception:
            # The caller reports the first exception. An empty ledger has no count to rely on.
            return Ledger(self._policy).track_caps()
        return ledger

    def compact_if_long(self, agreed: Ledger) -> None:
        """Replace the lines read so far with a snapshot of `agreed`, if they are too long."""
        if self._spare_bytes < 0 and self._header:
            # If this compaction has no effect, the next turn should not try again.
            self._spare_bytes = COMPACT_BYTES
            header = evolve(self._header, generation=self._header.generation + 1)
            self._journal.compact(_first_lines(header, agreed))

    def _note_read(self, lines: list[bytes]) -> None:
        if lines:
            self._count, self._last = self._count + len(lines), lines[-1]
            self._lines += lines
            self._spare_bytes -= sum(map(len, lines))

    def _follows_on(self, header: Header, lines: list[bytes]) -> bool:
        """Whether a journal that was read from its start continues the one that we read before.

        It does if it has our last line in the same position, or is a later compaction of it.
        """
        last = self._header
        if last is None or header == last:
            return last is None or lines[self._count - 1 : self._count] == [self._last]
        return header.epoch == last.epoch and header.generation > last.generation


def replay(ledger: Ledger, batch: list[Timed]) -> list[Event] | None:
    """Apply one line, and return the events that were accepted. None if the line is a duplicate."""
    alive, *rest = batch
    if not ledger.step(*alive):
        return None
    return [event for event, at in rest if ledger.step(event, at)]


def _first_lines(header: Header, ledger: Ledger) -> list[bytes]:
    return [codec.write_header(header), codec.write_snapshot(ledger)]
