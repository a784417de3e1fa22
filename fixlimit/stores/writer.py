"""A shared store's I/O, in turns: write one line, and replay all that comes back.

One thread takes the turns. It holds the store's lock only while it works in memory.
"""

import logging

from attrs import evolve, frozen

from fixlimit.core.events import (
    Event,
    Filled,
    LeaseRequested,
    LeasesRecalled,
    Placed,
    ProcessAlive,
    ReportsMissed,
    Sent,
    Unsent,
)
from fixlimit.core.flights import Flight
from fixlimit.core.ledger import Ledger
from fixlimit.core.processes import HEARTBEAT_SECONDS, LEASE_SECONDS, MAX_LEASE, process_of
from fixlimit.errors import ConfigError
from fixlimit.notices import Notices
from fixlimit.stores import codec
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS, PendingRequest
from fixlimit.stores.codec import Timed
from fixlimit.stores.journal import Damaged, Journal, Refused, ReplayBug, StoreError, Unread
from fixlimit.stores.replica import News, Replica, replay
from fixlimit.stores.shared import SharedStore

RETRY_SECONDS = 0.2
BUG_RETRY_SECONDS = 1.0
"""Each try replays the whole journal, and is likely to fail again."""
QUARANTINE_SECONDS = LEASE_SECONDS + 1
"""After a loss, the time for leases to run out and for the orders on them to land."""
_STARTING_TURNS = 5


@frozen
class Line:
    """It is sent again, unchanged, until it is seen in the journal. Its serial makes that safe."""

    text: bytes
    batch: list[Timed]
    serial: int
    taken: int
    """How much of the outbox it stands for."""
    requests: list[PendingRequest]
    kept: int
    """What was left of the lease."""
    written_at: float


class Writer:
    def __init__(self, store: SharedStore, journal: Journal) -> None:
        self.wake, self.journal, self._store = store.wake, journal, store
        self._replica = Replica(journal, store.policy)
        self._notices = Notices(f"store {journal.name}")
        self._connected = self._joined = self._was_away = False
        self._loss = ""
        """Why the journal may lack something, until that is mended."""
        self._recovered_from = ""
        self._line: Line | None = None
        self._serial = 0
        self._retry_at = self._heartbeat_at = 0.0
        store.writer = self
        self._start()

    def turn(self, now: float, trading: bool) -> None:
        try:
            if self.connect():
                self.apply(self.journal.exchange(self.compose(now, trading)), now)
        except StoreError as error:
            self.fail(error)

    def close(self, now: float) -> None:
        """Write what is left, and give the lease and the share back."""
        self._store.policy, self._heartbeat_at = evolve(self._store.policy, share=0.0), 0.0
        for _ in range(2):
            if self._joined:
                self.turn(now, trading=False)
        self._store.available, self._store.lease = False, 0
        self.journal.close()
        self._notices.summarise(self._store.clock(), final=True)

    def _start(self) -> None:
        try:
            self.connect()
            for _ in range(_STARTING_TURNS):
                if not self._joined:
                    self._loss = ""  # it has nothing to put back, and the others will notice
                    self.apply(self.journal.exchange(None), 0.0)
            self._store.available = self._joined
        except Refused as error:
            self.journal.close()
            raise ConfigError(f"OrderLimitStore {self.journal.name}: {error}") from None
        except StoreError as error:
            self._loss = "it was away when this process started"
            self.fail(error)

    # The steps of a turn

    def connect(self) -> bool:
        self._notices.summarise(self._store.clock())
        if not self._connected and self._store.clock() >= self._retry_at:
            if not self.journal.connect():
                self._loss = "another server has taken over, or it has restarted"
            self._connected = True
        return self._connected

    def compose(self, now: float, trading: bool) -> bytes | None:
        if not self._joined:
            return None
        self._line = self._line or self._next_line(now, trading)
        return self._line.text if self._line else None

    def apply(self, unread: Unread, now: float) -> None:
        """Replay what has been read. After a StoreError, the caller must call `fail`."""
        store, line = self._store, self._line
        try:
            news = self._replica.read(unread, store.agreed)
            batches = [
                line.batch if line and text == line.text else codec.read_batch(text)
                for text in (news.lines if news else ())
            ]
            if news and (batches or news.snapshot):
                with store.lock:
                    self._replay(news, batches, now)
            if bug := store.bug:
                store.bug = None
                raise bug
        except Damaged as error:
            detail = f"{error}. It is now {self.journal.set_aside()}; the exchange will be asked."
            self._say("damaged", detail, logging.ERROR)
            news = None
        except StoreError:
            raise
        except Exception as error:
            raise ReplayBug(f"a bug in fixlimit raised {type(error).__name__}") from error
        self._joined = news is not None
        if not news or self._line:
            self.wake.set()
        if news and line and not self._line:  # a store that can only be read is not available
            self._recovered()
            self._replica.compact_if_long(store.agreed)

    def fail(self, error: StoreError) -> None:
        store, is_bug = self._store, isinstance(error, ReplayBug)
        with store.lock:
            store.available = self._connected = self._joined = False
            if is_bug:
                store.lease = 0
            for request in store.requests:
                request.done.set()
        pause = BUG_RETRY_SECONDS if is_bug else RETRY_SECONDS
        self._retry_at, self._was_away = store.clock() + pause, True
        self._heartbeat_at = 0.0
        effect = "orders go by the local count" if store.policy.fail_open else "orders wait"
        # The cause is part of the topic, so that a second one is not lost among the repeats.
        topic, detail = f"unavailable: {error}", f"{effect}, and cancels pass"
        if is_bug:
            detail += ". The journal is left as it is. Please report this traceback."
        self._notices.say(topic, detail, store.clock(), logging.ERROR, with_traceback=is_bug)

    # Writing

    def _next_line(self, now: float, trading: bool) -> Line | None:
        store, agreed, written_at = self._store, self._store.agreed, self._store.clock()
        with store.lock:
            wanted = agreed.leasable(store.process) if trading else 0
            kept = min(store.lease, wanted) if written_at < store.lease_until else 0
            store.lease = kept = max(kept, store.lock.outstanding)
            outbox, requests = store.outbox[:], store.requests[:]
            held = agreed.processes.lease_of(store.process)
        if not (outbox or requests or written_at >= self._heartbeat_at) and kept == wanted == held:
            return None
        self._serial, self._heartbeat_at = self._serial + 1, written_at + HEARTBEAT_SECONDS
        last: list[Event] = [LeaseRequested(kept), *(request.event for request in requests)]
        if any(request.recalling for request in requests):
            last.append(LeasesRecalled())
        elif trading:
            last.append(LeaseRequested(MAX_LEASE))
        batch = [
            (ProcessAlive(store.process, self._serial, store.policy), now),
            *(timed for timed in outbox if not _is_known(agreed, timed[0])),
            *((event, now) for event in last),
        ]
        text = codec.write_batch(batch)
        return Line(text, batch, self._serial, len(outbox), requests, kept, written_at)

    # Reading

    def _replay(self, news: News, batches: list[list[Timed]], now: float) -> None:
        store, line = self._store, self._line
        if not news.follows_on:
            self._loss = self._loss or "it has been emptied or replaced, or has lost writes"
        if store.overflowed:
            self._loss = self._loss or "it was away for longer than its writes could be kept"
        ours = store.ledger if self._loss else None
        agreed = news.snapshot or store.agreed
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
                store.agreed = self._replica.ledger_before(news)
            raise
        store.agreed = agreed
        store.changed()
        entry = agreed.processes.by_name.get(store.process)
        if line and entry and entry.serial >= line.serial:
            self._line_written(line, granted, now)
        if ours:
            self._recover(ours, now)
        # No other copy is affected, since every line begins by setting both.
        agreed.policy, agreed.processes.writer = store.policy, store.process
        if store.lease and store.lease > agreed.leasable(store.process):
            self.wake.set()

    def _line_written(self, line: Line, granted: list[Event] | None, now: float) -> None:
        """`granted` is None if the line was folded into a snapshot before we could read it."""
        store, self._line = self._store, None
        del store.outbox[: line.taken]
        store.changed()
        lease = store.agreed.processes.lease_of(store.process)
        store.lease, store.refill_at = max(0, store.lease + lease - line.kept), lease // 2
        store.lease_until = line.written_at + LEASE_SECONDS
        if any(type(event) not in (Sent, Placed, Filled) for event, _ in store.outbox):
            store.check_lease()
        for request in line.requests:
            if request not in store.requests:
                continue
            event = request.event
            result = any(each is event for each in granted or ())
            if type(event) is Sent and granted is None:
                store.record(Unsent(event), now)
            elif type(event) is Sent and not result and store.ledger.accepts(event, now):
                if not request.recalling:
                    self.wake.set()
                request.recalling = True
            else:
                store.requests.remove(request)
                request.result = result
                request.done.set()

    def _recover(self, ours: Ledger, now: float) -> None:
        """Put back our orders in flight, and stop everyone until the exchange has been asked."""
        store = self._store
        outbox = [timed for timed in store.outbox if type(timed[0]) is not Sent]
        outbox += [(Unsent(each.event), now) for each in store.requests if type(each.event) is Sent]
        known = {*map(_identity, store.agreed.flights.all())}
        outbox += [
            (evolve(flight.sent, cl_ord_ids=(flight.cl_ord_id,), needs=0, paced=0), now)
            for flight in ours.flights.all()
            if process_of(flight.sent.connection_id) == store.process
            and _identity(flight) not in known
        ]
        outbox.append(
            (ReportsMissed(max(now, store.agreed.now) + QUARANTINE_SECONDS, hold=True), now)
        )
        store.outbox, store.overflowed, store.lease, self._line = outbox, False, 0, None
        store.changed()
        self._recovered_from, self._loss = self._loss, ""
        self.wake.set()

    # Telling. Log handlers are the user's code, so they never run under the lock.

    def _recovered(self) -> None:
        store = self._store
        if self._recovered_from:
            detail = (
                f"{self._recovered_from}. Orders wait {QUARANTINE_SECONDS:g} s for a fresh count."
            )
            self._say("writes may have been lost", detail, logging.WARNING)
        elif self._was_away:
            self._say("available again", "nothing was lost", logging.WARNING)
        elif not store.available:
            self._say(
                "slow", f"an order had no verdict in {STORE_TIMEOUT_SECONDS} s", logging.WARNING
            )
        self._recovered_from, self._was_away, store.available = "", False, True

    def _say(self, topic: str, detail: str, level: int) -> None:
        self._notices.say(topic, detail, self._store.clock(), level)


def _is_known(agreed: Ledger, event: Event) -> bool:
    """Every process hears every report, and it need be written only once."""
    if type(event) is Placed:
        return agreed.seen.has(event.order, event.at)
    return type(event) is Filled and agreed.seen.has("+" + event.order, event.at)


def _identity(flight: Flight) -> tuple[str, str, str]:
    return flight.cl_ord_id, flight.sent.connection_id, flight.sent.seq
