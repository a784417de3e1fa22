"""The I/O of a shared store: append this process's events to the journal, and replay the journal.

One thread does this in turns. A turn is `connect`, `compose`, the journal's `exchange` and then
`apply`, or `fail` if any of them raises StoreError. The steps are public so that the simulation can
put delays between them. The account's lock is held only for work in memory, never during I/O.

The writer has two states, which change independently. `JournalAccess` says what it may do next:

    DISCONNECTED -- connect --> JOINING -- the journal has been read --> JOINED
         ^                       |   ^                                    |  |
         |                       |   +-- it is empty, damaged or format 1 +  |
         +-------- fail ---------+-------------------------------------------+

`Recovery` says what remains to be done about a fault:

    NOT_NEEDED -- fail --> INTERRUPTED -- one of our lines is written --> NOT_NEEDED

    any state -- the journal may lack events --> WRITES_LOST
    WRITES_LOST -- the next replay --> RESTORING -- one of our lines is written --> NOT_NEEDED
"""

import logging
from collections.abc import Callable
from enum import Enum, auto

from attrs import evolve, frozen

from fixlimit.core.events import (
    Event,
    Filled,
    LeasesRecalled,
    Placed,
    ProcessAlive,
    ReportsMissed,
    Sent,
    Unsent,
)
from fixlimit.core.ledger import Ledger
from fixlimit.core.processes import HEARTBEAT_SECONDS, LEASE_SECONDS
from fixlimit.errors import ConfigError
from fixlimit.locking import do_nothing
from fixlimit.notices import Notices
from fixlimit.stores import codec
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS, LastLine, PendingRequest
from fixlimit.stores.codec import Timed
from fixlimit.stores.journal import Damaged, Journal, Refused, ReplayBug, StoreError, Unread
from fixlimit.stores.lease import LeaseSize, extension, is_trading
from fixlimit.stores.recovery import RedoLog
from fixlimit.stores.replica import Replica, Update, replay
from fixlimit.stores.shared import SharedStore

RETRY_SECONDS = 0.2
"""The pause between a failure and the next attempt to connect."""
BUG_RETRY_SECONDS = 1.0
"""The pause after a ReplayBug. Each attempt replays the whole journal, and will likely fail."""
QUARANTINE_SECONDS = LEASE_SECONDS + 1
"""After lost writes, only a LimitQuery sent at least this much later restores the count.

By then every lease from before the loss has expired, and the orders sent on it have had a second to
reach the exchange.
"""
_STARTING_TURNS = 5
_BLOCKED = "new orders are blocked (or only reported as such, with OrderLimit=observe)"


class JournalAccess(Enum):
    DISCONNECTED = auto()
    """There is no usable connection. `connect` tries again once the retry pause is over."""
    JOINING = auto()
    """Connected, but the journal has yet to be read, so nothing may be written."""
    JOINED = auto()
    """The journal has been read, and lines may be appended to it."""


class Recovery(Enum):
    NOT_NEEDED = auto()
    INTERRUPTED = auto()
    """An operation failed, but there is no sign that the journal lost anything."""
    WRITES_LOST = auto()
    """The journal may lack events, so the next replay must queue ours again: see `recovery.py`."""
    RESTORING = auto()
    """Those events have been queued, and the loss has yet to be logged."""


@frozen
class Line:
    """A journal line that this process has composed, and has not yet read back.

    It is sent again, unchanged, until it appears in the journal. That is safe because a replay
    skips a line whose serial number it has already passed.
    """

    text: bytes
    batch: list[Timed]
    serial: int
    taken: int
    """How many entries at the front of the outbox this line covers."""
    requests: list[PendingRequest]
    """The orders and queries that the replay of this line will accept or refuse."""
    kept: int
    """The unspent slots of the lease that this process kept when it composed the line."""
    written_at: float
    """When it was composed, on the store's clock. The lease is valid for LEASE_SECONDS from then.
    """


class Writer:
    """Keeps one SharedStore in step with its journal. Every `now` is on the exchange's clock."""

    def __init__(self, store: SharedStore, journal: Journal) -> None:
        self.wake, self.journal, self._store = store.wake, journal, store
        self._replica = Replica(journal, store.policy)
        self._redo, self._lease_size = RedoLog(store.process), LeaseSize(store.process)
        self._notices = Notices(f"store {journal.name}")
        self._access = JournalAccess.DISCONNECTED
        self._recovery = Recovery.NOT_NEEDED
        self._loss_cause = ""
        """The text for the log, in the states WRITES_LOST and RESTORING."""
        self._line: Line | None = None
        self._serial = 0
        self._retry_at = self._heartbeat_at = 0.0
        self._turn_began = self._unread_since = 0.0
        """On the store's clock. Each line that was written before the second has been read."""
        store.writer, store.name = self, journal.name
        self._start()

    def turn(self, now: float, trading: bool, pause: Callable[[], object] = do_nothing) -> None:
        """Write at most one line, and replay the new ones. It requests a lease if `trading`.

        `pause` is called before each step that holds the GIL for long.
        """
        try:
            if self.connect():
                pause()
                unread = self.journal.exchange(self.compose(now, trading))
                pause()
                self.apply(unread, now)
        except StoreError as error:
            self.fail(error)

    def close(self, now: float) -> None:
        """Write the remaining events, release the lease and the share, and close the journal."""
        self._store.policy, self._heartbeat_at = evolve(self._store.policy, share=0.0), 0.0
        for _ in range(2):
            if self._access is JournalAccess.JOINED:
                self.turn(now, trading=False)
        self._store.available, self._store.lease = False, 0
        self.journal.close()
        self._notices.summarise(self._store.clock(), final=True)

    def _start(self) -> None:
        """Read the journal for the first time. Raises ConfigError if retrying cannot help."""
        try:
            self.connect()
            for _ in range(_STARTING_TURNS):
                if self._access is not JournalAccess.JOINED:
                    # A new process has no orders to restore, and the others detect a loss too.
                    self._recovery = Recovery.NOT_NEEDED
                    self.apply(self.journal.exchange(None), 0.0)
            self._store.available = self._access is JournalAccess.JOINED
        except Refused as error:
            self.journal.close()
            raise ConfigError(f"OrderLimitStore {self.journal.name}: {error}") from None
        except StoreError as error:
            self._note_loss("it was unavailable when this process started")
            self.fail(error)

    # The steps of a turn

    def connect(self) -> bool:
        """Connect if that is needed and the retry pause is over. Return whether it is connected."""
        self._turn_began = self._store.clock()
        self._notices.summarise(self._turn_began)
        if self._access is JournalAccess.DISCONNECTED and self._store.clock() >= self._retry_at:
            if not self.journal.connect():
                self._note_loss("another server has taken over, or it has restarted")
            self._access = JournalAccess.JOINING
        return self._access is not JournalAccess.DISCONNECTED

    def compose(self, now: float, trading: bool) -> bytes | None:
        """Return the line to append in this turn, or None if the turn should only read."""
        if self._access is not JournalAccess.JOINED:
            return None
        self._line = self._line or self._next_line(now, trading)
        return self._line.text if self._line else None

    def apply(self, unread: Unread, now: float) -> None:
        """Replay what has been read. After a StoreError, the caller must call `fail`."""
        store, line = self._store, self._line
        try:
            update = self._replica.read(unread, store.agreed)
            batches = [
                line.batch if line and text == line.text else codec.read_batch(text)
                for text in (update.lines if update else ())
            ]
            if update and (batches or update.snapshot):
                with store.lock:
                    is_usable = self._replay(update, batches, now)
                if not is_usable:
                    self._replica.restart_from(store.agreed)
                    update = None
            if bug := store.bug:
                store.bug = None
                raise bug
        except Damaged as error:
            moved_to = self.journal.set_aside()
            detail = f"{error}. It is now {moved_to}. A LimitQuery will restore the count."
            self._log("damaged", detail, logging.ERROR)
            update = None
        except StoreError:
            raise
        except Exception as error:
            raise ReplayBug(f"a bug in fixlimit raised {type(error).__name__}") from error
        self._unread_since = self._turn_began
        self._access = JournalAccess.JOINED if update else JournalAccess.JOINING
        if not update or self._line:
            self.wake.set()
        if update and line and not self._line:  # a store that can only be read is not available
            self._recovered()
            self._replica.compact_if_long(store.agreed)

    def fail(self, error: StoreError) -> None:
        """Mark the store unavailable, wake the threads that wait for it, and schedule a retry."""
        store, is_bug = self._store, isinstance(error, ReplayBug)
        with store.lock:
            store.available, self._access = False, JournalAccess.DISCONNECTED
            if is_bug:
                store.lease = 0
            for request in store.requests:
                request.done.set()
        pause = BUG_RETRY_SECONDS if is_bug else RETRY_SECONDS
        self._retry_at, self._heartbeat_at = store.clock() + pause, 0.0
        if self._recovery is Recovery.NOT_NEEDED:
            self._recovery = Recovery.INTERRUPTED
        if store.policy.fail_open:
            effect = "new orders are checked against this process's own count"
        else:
            effect = f"{_BLOCKED} unless they have a leased slot"
        # The cause is part of the topic, so that a new cause is not counted as a repeat.
        topic, detail = f"unavailable: {error}", f"{effect}. Cancels are still sent"
        if is_bug:
            detail += ". The journal is left as it is. Please report this traceback."
        self._notices.say(topic, detail, store.clock(), logging.ERROR, with_traceback=is_bug)

    # Writing

    def _next_line(self, now: float, trading: bool) -> Line | None:
        """Build a line from the outbox and the pending requests. None if there is nothing to write.

        The order of its events matters. The lease is first cut to its unspent part, so that the
        pending requests can use the slots that this frees, and it is topped up only after them.
        """
        store, agreed, written_at = self._store, self._store.agreed, self._store.clock()
        size = self._lease_size
        with store.lock:
            if reports := self._redo.due_reports(agreed, written_at):
                store.outbox[:0] = [(event, now) for event in reports]
                store.changed()
            outbox, requests = store.outbox[:], store.requests[:]
            asked = sum(type(each.event) is Sent for each in requests)
            size.note_use(agreed, store.spent + asked, written_at, ran_out=asked > 0)
            wanted, store.spent = size.wanted(agreed, written_at) if trading else 0, 0
            kept = min(store.lease, wanted) if written_at < store.lease_until else 0
            store.lease = kept = max(kept, store.lock.outstanding)
            is_due = outbox or requests or written_at >= self._heartbeat_at
            if not is_due and kept == wanted and size.is_settled(agreed, kept, written_at):
                return None
            last = [*size.keeping(agreed, kept), *(request.event for request in requests)]
            if any(request.recalling for request in requests):
                last.append(LeasesRecalled())
            elif trading:
                last += size.asking(agreed, kept, wanted)
        self._serial, self._heartbeat_at = self._serial + 1, written_at + HEARTBEAT_SECONDS
        batch = [
            (ProcessAlive(store.process, self._serial, store.policy), now),
            *(timed for timed in outbox if not _is_known(agreed, timed[0])),
            *((event, now) for event in last),
        ]
        text = codec.write_batch(batch)
        return Line(text, batch, self._serial, len(outbox), requests, kept, written_at)

    # Reading

    def _replay(self, update: Update, batches: list[list[Timed]], now: float) -> bool:
        """Apply new lines to the ledger that all processes agree on. The caller holds the lock.

        Returns False, and changes nothing, if the journal has lost so much that ours should replace
        it.
        """
        store, line = self._store, self._line
        if self._recovery is not Recovery.WRITES_LOST:
            if not update.follows_on:
                self._note_loss("it has been emptied or replaced, or has lost writes")
            elif store.overflowed:
                self._note_loss("it was unavailable for longer than its writes could be kept")
        ours = store.ledger if self._recovery is Recovery.WRITES_LOST else None
        agreed = update.snapshot or store.agreed
        granted: list[Event] | None = None
        try:
            for batch in batches:
                accepted = replay(agreed, batch)
                if accepted is not None and line and batch is line.batch:
                    granted = accepted
        except Exception:
            # A half-applied ledger must be gone before the lock is released.
            store.available, store.lease = False, 0
            if agreed is store.agreed:
                store.agreed = self._replica.ledger_before(update)
            raise
        if ours and update.snapshot and self._redo.should_replace(agreed, ours):
            return False
        store.agreed = agreed
        self._note_others(batches, are_new=not update.snapshot)
        store.changed()
        entry = agreed.processes.by_name.get(store.process)
        if line and entry and entry.serial >= line.serial:
            self._line_written(line, granted, now)
        if ours:
            self._recover(ours, now)
        # Safe to overwrite: each line's ProcessAlive sets the policy and the writer again.
        agreed.policy, agreed.processes.writer = store.policy, store.process
        if store.lease and store.lease > self._lease_size.wanted(agreed, store.clock()):
            self.wake.set()
        return True

    def _note_others(self, batches: list[list[Timed]], *, are_new: bool) -> None:
        """The lines of a journal that is read from its start can be of any age.

        So can those that were written while this process was paused.
        """
        store = self._store
        are_new &= store.clock() < self._unread_since + 2 * HEARTBEAT_SECONDS
        for batch in batches:
            first, at = batch[0]
            if type(first) is ProcessAlive and first.process != store.process:
                store.other_policies[first.process] = first.policy
                if at and are_new:
                    store.last_lines[first.process] = LastLine(at, store.clock(), is_trading(batch))
        for name in store.other_policies.keys() - store.agreed.processes.by_name.keys():
            del store.other_policies[name]
            store.last_lines.pop(name, None)

    def _line_written(self, line: Line, granted: list[Event] | None, now: float) -> None:
        """Our line is in the journal: trim the outbox, renew the lease and complete the requests.

        `granted` holds the events of the line that the replay accepted. It is None if the line was
        compacted into a snapshot before we read it. The results are then unknown, so each order is
        withdrawn and requested again.
        """
        store, self._line = self._store, None
        accepted = [e.event for e in line.requests if any(e.event is g for g in granted or ())]
        written = [event for event, _ in store.outbox[: line.taken]]
        self._redo.written(line.serial, line.written_at, written + accepted)
        del store.outbox[: line.taken]
        store.changed()
        lease = self._lease_size.held(store.agreed)
        store.lease = max(0, store.lease + lease - line.kept)
        store.refill_at = 0 if extension(store.agreed, store.process) else lease // 2
        store.lease_until = line.written_at + LEASE_SECONDS
        if any(type(event) not in (Sent, Unsent, Placed, Filled) for event, _ in store.outbox):
            store.check_lease()
        for request in line.requests:
            if request not in store.requests:
                continue
            event = request.event
            result = any(each is event for each in accepted)
            if type(event) is Sent and granted is None:
                store.record(Unsent(event), now)
            elif type(event) is Sent and not result and store.ledger.accepts(event, now):
                # It would fit if the leases were released, so the next line recalls them.
                if not request.recalling:
                    self.wake.set()
                request.recalling = True
            else:
                self._complete(request, result)
        # Those that came while the line was in transit need no line of their own, if they fit.
        for request in store.requests[:]:
            if type(request.event) is Sent:
                if request in line.requests or not store.send_on_lease(request.event, now):
                    break
                self._complete(request, True)

    def _complete(self, request: PendingRequest, result: bool) -> None:
        self._store.requests.remove(request)
        request.result = result
        request.done.set()

    # Recovering

    def _note_loss(self, cause: str) -> None:
        self._recovery, self._loss_cause = Recovery.WRITES_LOST, cause

    def _recover(self, ours: Ledger, now: float) -> None:
        """After lost writes, queue the lost events again, and mark the count as unknown.

        `ours` is this process's ledger from before the loss. Once the queued events are written, no
        process has room until it has a LimitResponse from after the quarantine.
        """
        store = self._store
        unwritten = [event for event, _ in store.outbox]
        events = [
            *(Unsent(each.event) for each in store.requests if type(each.event) is Sent),
            *self._redo.restore(
                store.agreed, ours, unwritten, store.clock(), overflowed=store.overflowed
            ),
            ReportsMissed(max(now, store.agreed.now) + QUARANTINE_SECONDS, hold=True),
        ]
        outbox = [(event, now) for event in events]
        store.outbox, store.overflowed, store.lease, self._line = outbox, False, 0, None
        store.changed()
        self._recovery = Recovery.RESTORING
        self.wake.set()

    def _recovered(self) -> None:
        """Mark the store available, since a line has been written, and log the end of any fault."""
        store = self._store
        if self._recovery is Recovery.RESTORING:
            detail = (
                f"{self._loss_cause}. The count is unknown until a LimitQuery that is sent "
                f"{QUARANTINE_SECONDS:g} s from now has its response."
            )
            self._log("writes may have been lost", detail, logging.WARNING)
        elif self._recovery is Recovery.INTERRUPTED:
            self._log("available again", "nothing was lost", logging.WARNING)
        elif not store.available:
            detail = f"it took over {STORE_TIMEOUT_SECONDS} s to accept or refuse an order"
            self._log("slow", detail, logging.WARNING)
        self._recovery, store.available = Recovery.NOT_NEEDED, True

    def _log(self, topic: str, detail: str, level: int) -> None:
        self._notices.say(topic, detail, self._store.clock(), level)


def _is_known(agreed: Ledger, event: Event) -> bool:
    """Whether this report is in the journal already. Every process receives every report."""
    if type(event) is Placed:
        return agreed.seen.has(event.order, event.at)
    return type(event) is Filled and agreed.seen.has("+" + event.order, event.at)
