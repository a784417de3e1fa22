"""A ledger that several processes keep together, as the engine's threads see it. It does no I/O.

Every process appends to one journal, without first reading what the others have written. Each then
replays the whole journal by the same rule, so all agree on which orders fitted. No process retries,
and none holds a lock on the journal.

    a report -------------------> outbox --+
    an order on a lease --------> outbox --+--> one line --> journal --> replay --> `agreed`
    any other order --> a pending request -+                               |
                                  ^-------------------- its result --------+

Only the replay changes `agreed`, or the processes' copies would differ. `ledger` is a copy of it
with the outbox applied, which is made when it is needed. `writer.py` does the I/O.
"""

import secrets
import time
from collections.abc import Callable
from functools import partial

from attrs import evolve

from fixlimit.core.events import Event, Filled, OrderReported, Placed, QuerySent, Sent, Unsent
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.core.processes import LEASE_SECONDS
from fixlimit.locking import AccountLock, Wakeup, monotonic
from fixlimit.stores.base import LastLine, PendingRequest, Writing
from fixlimit.stores.codec import Timed
from fixlimit.stores.lease import count_as_free

MAX_OUTBOX = 20_000
BATCH_EVENTS = 500
"""With this many events in the outbox, the writer does not wait for its next turn."""
_KEEP_THE_ROOM = frozenset({Placed, Filled, OrderReported, Unsent})


boot_clock: Callable[[], float] = monotonic
"""Unlike Linux's monotonic clock, this runs on while the host is suspended, as a lease must."""
if hasattr(time, "CLOCK_BOOTTIME"):
    boot_clock = partial(time.clock_gettime, time.CLOCK_BOOTTIME)


class SharedStore:
    def __init__(self, policy: Policy, clock: Callable[[], float] = boot_clock) -> None:
        self.policy, self.clock = policy, clock
        self.process = secrets.token_hex(6) + policy.digest
        self.name = ""
        self.other_policies: dict[str, Policy] = {}
        self.last_lines: dict[str, LastLine] = {}
        self.lock, self.wake = AccountLock(lambda: (self._spare(), 0), self._enter), Wakeup()
        self.writer: Writing | None = None
        self.available = False
        self.agreed = Ledger(policy).track_caps()
        self.outbox: list[Timed] = []
        """Our events that are not in `agreed` yet, oldest first."""
        self.overflowed = False
        """Whether `ledger` holds events for which the outbox had no room."""
        self.requests: list[PendingRequest] = []
        """One for each session, one query, and those of the queue's waiting orders."""
        self.lease = 0
        """The slots that this process may still spend without asking, until `lease_until`."""
        self.spent = 0
        """The orders that it has sent without asking, since the writer last looked."""
        self.refill_at = 0
        """When this many permits are left, the writer is woken to renew the lease."""
        self.lease_until = 0.0
        self.bug: Exception | None = None
        """What the ledger raised on an event of the outbox, until the writer has reported it."""
        self._skipped: dict[int, Timed] = {}
        """The entries of the outbox on which it raised, by their `id`."""
        self._view: Ledger | None = None
        self._applied = self._held_by_others = 0

    @property
    def ledger(self) -> Ledger:
        """The leases of live processes count as free here, because an order can recall them."""
        while True:
            if self._view is None:
                self._view, self._applied = self._own_copy(), 0
            view, skipped = self._view, self._skipped
            try:
                for timed in self.outbox[self._applied :]:
                    if not skipped or id(timed) not in skipped:
                        view.step(*timed)
            except Exception as error:
                # The event may be half applied, so start again without it. The exception must not
                # reach the caller, which needs a ledger in order to refuse an order.
                skipped[id(timed)], self._view = timed, None
                self.bug, self.available, self.lease = error, False, 0
            else:
                self._applied = len(self.outbox)
                return view

    def peek(self) -> Ledger:
        view = self._view
        if view is None or self._applied < len(self.outbox):
            view, applied = (self._own_copy(), 0) if view is None else (view.copy(), self._applied)
            for event, now in self.outbox[applied:]:
                view.step(event, now)
        return view

    def _own_copy(self) -> Ledger:
        view = self.agreed.copy()
        view.policy, view.processes.writer = self.policy, self.process
        view.track_caps()
        count_as_free(view, [self.process])
        self._held_by_others = count_as_free(view, view.processes.live(view.now))
        return view

    def changed(self) -> None:
        """Call this when `agreed` has changed or events have been removed from the outbox."""
        self._view = None
        if not self.outbox:
            self._skipped.clear()

    def record(self, event: Event, now: float) -> None:
        waiting, kind = len(self.outbox), type(event)
        if waiting < MAX_OUTBOX:
            self.outbox.append((event, now))
        else:
            self.overflowed = True
            self.ledger.step(event, now)
        if kind in _KEEP_THE_ROOM or (type(event) is Sent and not event.cost):
            if waiting == BATCH_EVENTS:
                self.wake.set()
        else:  # it may reduce the room, so the other processes should know at once
            self.check_lease()
            self.wake.set()

    def set_lead(self, seconds: float) -> None:
        self.policy = self.agreed.policy = evolve(self.policy, lead=seconds)
        self.changed()

    def check_lease(self) -> None:
        """Stop spending the lease if our own events show that its slots may not be free."""
        if self.lease and self.lease > self.ledger.room():
            self.lease = 0

    def spend(self, sent: Sent, priority: bool = False) -> bool:
        """The reserve is never leased, so priority makes no difference here."""
        lock = self.lock
        if self.clock() >= self.lease_until or not (permit := next(lock.permits, 0)):
            return False
        lock.spent.append((sent, sent.at))
        if permit == self.refill_at + 1:
            self.wake.set()
        return True

    def _spare(self) -> int:
        return self.lease if len(self.outbox) < MAX_OUTBOX else 0

    def _enter(self, sent: Sent, now: float) -> None:
        self.outbox.append((sent, now))
        self.spent += 1
        self.lease = max(0, self.lease - sent.cost * len(sent.cl_ord_ids))

    def send_on_lease(self, sent: Sent, now: float) -> bool:
        """Record an order if the lease covers it. It is changed so that no replay refuses it."""
        slots = sent.cost * len(sent.cl_ord_ids)
        # A lease is outside the reserve, but it does not cover the slots kept for waiters.
        fits = sent.needs - self.policy.reserve <= slots <= self._spare() - self.lock.outstanding
        if not fits or self.clock() >= self.lease_until:
            return False
        self._send_unasked(sent, now)
        return True

    def _send_unasked(self, sent: Sent, now: float) -> None:
        sent.needs = sent.paced = 0
        self._enter(sent, now)
        if self.lease <= self.refill_at:
            self.wake.set()

    def decide(self, event: Sent | QuerySent, now: float) -> bool | PendingRequest:
        if type(event) is Sent and self.send_on_lease(event, now):
            return True
        if not self.available:
            return self._decide_in_outage(event, now)
        if not self.ledger.accepts(event, now):
            return False
        if type(event) is Sent:
            self.lease = 0  # the same line returns the rest of the lease, which this order may need
        self.requests.append(request := PendingRequest(event, self.clock()))
        self.wake.set()
        return request

    def decide_alone(self, sent: Sent, now: float) -> bool:
        ledger = self.ledger
        ledger.advance(now)
        taken = self._held_by_others + self.lock.outstanding
        if not self.available or sent.needs + taken > ledger.room():
            return False
        self._send_unasked(sent, now)
        return True

    def conclude(self, request: PendingRequest, now: float) -> bool:
        event, result = request.event, request.result
        if result is False or (
            result and (type(event) is QuerySent or self._is_still_valid(request))
        ):
            return result
        if result is None:
            self.requests.remove(request)
        if type(event) is Sent:  # it may be in the journal, or on its way
            self.record(Unsent(event), now)
        if result or request.recalling:
            return False
        self.available = False  # so that no other order waits, until the journal has answered
        return self._decide_in_outage(event, now)

    def _is_still_valid(self, granted: PendingRequest) -> bool:
        """False if a -1015 has come since, or if we were paused and may have been presumed dead."""
        stopped = self.ledger.trust.stops(self.ledger.now, self.policy.fail_open)
        return not stopped and self.clock() < granted.made_at + LEASE_SECONDS

    def _decide_in_outage(self, event: Sent | QuerySent, now: float) -> bool:
        """While the store is down, decide from our own copy. Orders need `fail_open` for that."""
        if type(event) is Sent and not self.policy.fail_open:
            return False
        if not self.ledger.accepts(event, now):
            return False
        self.record(evolve(event, needs=0, paced=0) if type(event) is Sent else event, now)
        return True
