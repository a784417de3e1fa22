"""The queue of one account: a state machine with no lock, thread, clock or I/O.

Each event is a method that takes the time. After one, call `steps` and carry out what it returns,
until it returns nothing. `due_at` says when `time_passed` should be called. `entry.py` has the
states, and docs/queue.md the contract that this file keeps.

The queue knows nothing of the count. It asks for the slots of the best waiting entry, and goes on
asking until one is refused. So a shared store decides about all that fit in one round trip.
"""

import itertools
import math
from bisect import bisect_left, insort
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Sequence
from operator import attrgetter
from typing import Any

from fixlimit.account.connection import Connection
from fixlimit.account.entry import (
    LATE_SECONDS,
    TRANSITIONS,
    Ask,
    Ended,
    Entry,
    Group,
    Release,
    Send,
    State,
    Step,
)
from fixlimit.account.lanes import Lanes
from fixlimit.account.memory import Memory
from fixlimit.account.relations import Relations
from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import decode, tags, targets
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field

MAX_WAITING = 10_000
"""With this many messages in the queue, another ends as `queue_full`."""
MAX_WAITING_WITH_PRIORITY = 11_000
MAX_WITH_OWED_CANCELS = 22_000
MAX_HOLDING = 64
"""The most entries that hold slots, or are asking for them, before they are sent."""
BATCH = 32
"""The most entries that one event ends of a group, or for their timeouts."""
STUCK_SECONDS = 0.3
"""An attempt that takes this long gives up its slots, and stops holding others back."""
WAITS_FOR = frozenset(
    {
        Reason.ORDER_LIMIT,
        Reason.PACED,
        Reason.MESSAGE_LIMIT,
        Reason.NOT_READY,
        Reason.STORE_UNAVAILABLE,
    }
)
"""The refusals that would meet the next order too. Any other ends the order that it refuses."""

NEW, FOLLOWING, WAITING, ASKING, READY, SENDING, COMMITTED, ENDED = State
_rank, _timer = attrgetter("rank"), attrgetter("timer", "serial")


class Queue:
    def __init__(self, connections: Sequence[Connection], slots_of: Callable[[Entry], int]) -> None:
        """`slots_of` gives the free slots that an entry needs, or 0 if it is never blocked."""
        self.closed = False
        self.size = self.priority_size = 0
        """The entries that have not ended, and those of them that have priority."""
        self.ahead = 0, 0
        """The slots that a new order must leave for the waiting ones, by its priority."""
        self.committed: set[Entry] = set()
        self.memory = Memory()
        self._connections, self._slots_of = connections, slots_of
        self._serials = itertools.count(1)
        self._steps: list[Step] = []
        # Where an entry is kept, by its state.
        self._lanes = Lanes()
        self._owed: OrderedDict[Entry, None] = OrderedDict()
        self._holding: list[Entry] = []
        self._sending: set[Entry] = set()
        """Those that took their turn. The connection's next order waits for them."""
        # Indexes
        self._relations = Relations()
        self._timers: list[Entry] = []
        self._groups: dict[Hashable, Group] = {}
        # Work to do
        self._ending: deque[Group] = deque()
        self._freed: deque[Entry] = deque()
        self._expired: deque[Entry] = deque()
        self._refused: Entry | None = None
        """It is not asked about again until time has passed or slots are released."""
        self._refusal, self._retry_at = Decision(Reason.ORDER_LIMIT), math.inf

    # Questions. They change nothing, so they may be asked without the lock.

    @property
    def due_at(self) -> float:
        if not self.size:
            return math.inf
        timer = min([each.timer for each in self._timers[:1]], default=math.inf)
        return -math.inf if self._ending else min(timer, self._retry_at)

    def concerns(self, entry: Entry) -> bool:
        """Whether a new message must be ordered against the entries, or corrected."""
        if entry.kind == Msg.MASS_CANCEL and self.size:
            return True
        entry.read_names()
        return self._relations.concern(entry) or self.memory.knows(entry.names)

    # Events

    def submitted(self, entry: Entry, now: float, *, can_fit: bool = True) -> None:
        """A message is to be sent. Without `can_fit`, no window could ever hold it."""
        self._admit(entry, now)
        if not can_fit:
            entry.deadline = now
        bound = MAX_WAITING_WITH_PRIORITY if entry.priority else MAX_WAITING
        if entry.is_cancel:
            self._send(entry, now)
        elif not entry.connection.can_send:
            self._end(entry, Decision(Reason.LOGGED_OUT), now)
        elif self.size > bound and (entry.slots or self._relations.leaders(entry)):
            self._end(entry, Decision(Reason.QUEUE_FULL), now)
        else:
            self._freed.append(entry)
            self._free(now)
            if entry.deadline <= now and entry.state is not ENDED:
                self._on_timer(entry, now)

    def adopted(self, entry: Entry, now: float) -> None:
        """A message that went straight to its driver is being sent, or has met the gate."""
        self._admit(entry, now)
        self._move(entry, SENDING)

    def answered(self, entry: Entry, decision: Decision, now: float) -> None:
        """The result of an `Ask`."""
        if entry.state is not ASKING:
            self._release(entry)
        elif decision:
            self._move(entry, READY)
        else:
            self._on_refusal(entry, decision, now)

    def at_gate(self, entry: Entry, now: float) -> Decision:
        """Whether an attempt may go on. If the gate then passes it, call `commit`."""
        if entry.state is SENDING and (fate := self._fate(entry, now)) is not None:
            self._end(entry, fate, now)
        if entry.state is not SENDING:
            return Decision(Reason.WITHDRAWN)
        if entry.is_owed and (wait := entry.connection.message_budget.wait(now, fail_open=True)):
            return Decision(Reason.MESSAGE_LIMIT, wait)
        return Decision()

    def commit(self, entry: Entry) -> None:
        self._move(entry, COMMITTED)

    def attempted(self, entry: Entry, decision: Decision | None, now: float) -> None:
        """The result of a `Send`. None means that its thread could not wait for the store."""
        if entry.state is ENDED:
            return
        if decision is None:
            self._follow(entry)
        elif entry.is_owed and decision.reason in (Reason.LOGGED_OUT, Reason.MESSAGE_LIMIT):
            self._postpone(entry, now)
        elif decision or entry.state is COMMITTED:
            self._end(entry, decision, now)
        else:
            self._on_refusal(entry, decision, now)

    def withdrawn(self, entry: Entry, now: float) -> bool:
        """The user cancels a future or a task. False if it is too late. No `Ended` follows."""
        if entry.state in (COMMITTED, ENDED) or entry.is_cancel:
            return False
        self._move(entry, ENDED)
        self._remember(entry, Reason.WITHDRAWN, now)
        return True

    def connection_began(self, now: float) -> None:
        for entry in [*self._owed]:
            self._send_owed(entry, now)

    def connection_ended(
        self, connection: Connection, now: float, *, at_once: bool = False
    ) -> None:
        """Its entries end a batch at a time, unless they must end `at_once`."""
        self.memory.cancelled.clear()  # those cancels may have been lost with it
        self._end_group(connection, Reason.LOGGED_OUT)
        self._sweep(now)
        while at_once and self._ending:
            self._sweep(now)

    def close(self, now: float) -> None:
        self.closed = True
        for connection in [name for name in self._groups if isinstance(name, Connection)]:
            self._end_group(connection, Reason.NOT_READY)
        while self._ending:
            self._sweep(now)
        self._free(now)
        self.connection_began(now)

    def time_passed(self, now: float) -> None:
        """Also call this when there may be room, as after a LimitResponse."""
        self._refused, self._retry_at = None, math.inf
        self._sweep(now)
        for _ in range(BATCH):
            if self._timers and self._timers[0].timer <= now:
                self._on_timer(self._timers[0], now)
        for entry in [*itertools.islice(self._owed, BATCH)]:
            self._send_owed(entry, now)

    def steps(self, now: float) -> list[Step]:
        """What to do next. It has one `Ask` at most, and that is last."""
        while True:
            self._free(now)
            if self._ask_next(now):
                break
            self._send_next(now)
            if not self._freed:
                self.ahead = self._lanes.slots(now)
                break
        steps, self._steps = self._steps, []
        return steps

    # Arriving: the order of related messages, and what a later one does to an earlier one

    def _admit(self, entry: Entry, now: float) -> None:
        entry.serial = entry.turn = next(self._serials)
        self._move(entry, FOLLOWING)
        if entry.key:
            entry.link = self.memory.link(entry)
            self._correct(entry)
        entry.slots = self._slots_of(entry)
        self._displace(entry, now)
        if entry.kind == Msg.MASS_CANCEL and (symbol := field(entry.text, tags.SYMBOL)):
            self._end_group(symbol, Reason.WITHDRAWN, cancels=entry.connection.can_send)
            if entry.connection.can_send:
                self._end_group((symbol,), Reason.WITHDRAWN)
            self._sweep(now)

    def _displace(self, later: Entry, now: float) -> None:
        while found := self._relations.displaced_by(later):
            earlier, reason = found
            fate = self._fate(earlier, now)
            named = fate is None and not later.is_owed
            self._end(earlier, Decision(reason) if fate is None else fate, now, named=named)

    def _correct(self, entry: Entry) -> None:
        """If it names an order of its key that was never sent, name the order before that one."""
        assert entry.link
        old = entry.link.skip_unsent()
        if old != entry.old and (edits := targets.renaming(entry.kind, old)):
            self._freed += [entry, *self._relations.remove(entry)]
            entry.text, entry.edits = targets.edited(entry.text, edits), {**entry.edits, **edits}
            entry.request, entry.old = decode.request(entry.text), old
            self._relations.add(entry)

    def _free(self, now: float) -> None:
        """Move on the entries that have nothing left to follow."""
        while self._freed:
            entry = self._freed.popleft()
            if entry.state is FOLLOWING and entry.is_owed:
                self._displace(entry, now)
            if entry.state is not FOLLOWING or self._relations.leaders(entry):
                continue
            if entry.is_owed and self._is_cancelled(entry, now):
                self._end(entry, Decision(), now)
                continue
            if entry.is_owed:
                self._send_owed(entry, now)
                continue
            entry.slots = self._slots_of(entry)
            if not entry.slots:
                self._send(entry, now)
            elif self.closed:
                self._end(entry, Decision(Reason.NOT_READY), now)
            else:
                entry.turn = self.memory.take_turn(entry, now)
                self._move(entry, WAITING)

    def _follow(self, entry: Entry) -> None:
        self._move(entry, FOLLOWING)
        self._freed.append(entry)

    # Getting room, and being sent

    def _ask_next(self, now: float) -> bool:
        entry = None
        while self._expired and not entry:
            if (expired := self._expired.popleft()).state is WAITING:
                entry = expired
        if not entry and not (entry := self._best_waiting(now)):
            return False
        entry.last_try = entry.expired
        self._steps.append(Ask(entry, self._lanes.ahead(entry, now)))
        self._move(entry, ASKING)
        return True

    def _best_waiting(self, now: float) -> Entry | None:
        heads = self._lanes.heads(now)
        for _ in range(BATCH):  # a hedge would have to leave them their slots
            if heads and heads[0].priority and (fate := self._fate(heads[0], now)) is not None:
                self._end(heads[0], fate, now)
                heads = self._lanes.heads(now)
            else:
                break
        if heads and self._fate(heads[0], now) is not None:  # only hedges pass what is being ended
            heads = [each for each in heads if each.priority and self._fate(each, now) is None]
        if not heads:
            return None
        best = heads[0]
        if best is self._refused:  # it may fit if those behind it give up their slots
            for entry in self._holding[bisect_left(self._holding, best.rank, key=_rank) :]:
                if entry.state is READY and not entry.last_try:
                    self._move(entry, WAITING)
        is_full = len(self._holding) >= MAX_HOLDING and best.rank > self._holding[-1].rank
        return None if best is self._refused or is_full else best

    def _send_next(self, now: float) -> None:
        """Send the best entry of each connection. A priority order waits only for another."""
        busy = {each.connection for each in self._sending}
        busy_with_priority = {each.connection for each in self._sending if each.priority}
        for entry in self._holding[:]:
            connection = entry.connection
            if connection in (busy_with_priority if entry.priority else busy):
                continue
            if (fate := self._fate(entry, now)) is not None:
                self._end(entry, fate, now)
            elif entry.state is READY and not entry.last_try and self._lanes.is_held_up(entry, now):
                self._move(entry, WAITING)
            else:
                busy.add(connection)
                busy_with_priority.add(connection)
                if entry.state is READY:
                    self._send(entry, now)
                    self._sending.add(entry)

    def _send(self, entry: Entry, now: float) -> None:
        entry.stuck_at = now + STUCK_SECONDS
        self._move(entry, SENDING)
        self._steps.append(Send(entry))

    def _on_refusal(self, entry: Entry, refusal: Decision, now: float) -> None:
        never = refusal.reason is Reason.ORDER_LIMIT and refusal.retry_after is None
        final = never or entry.last_try or self.closed or refusal.reason not in WAITS_FOR
        if final or not self._slots_of(entry):
            self._end(entry, refusal, now)
            return
        self._follow(entry)
        self._free(now)
        self._refused, self._refusal = entry, refusal
        self._retry_at = now + (refusal.retry_after or math.inf)
        if entry.state is WAITING and (reason := self._relations.displacing(entry)):
            self._end(entry, Decision(reason), now, named=True)

    def _release(self, entry: Entry) -> None:
        self._steps.append(Release(entry))
        self._refused = None

    # Time

    def _set_timer(self, entry: Entry) -> None:
        timer = math.inf
        if entry.state not in (COMMITTED, ENDED):
            if not (entry.expired and entry.state is SENDING and not entry.is_late(math.inf)):
                timer = entry.deadline + LATE_SECONDS * entry.expired
            timer = min(timer, entry.stuck_at)
        if timer != entry.timer:
            if entry.timer < math.inf:
                _remove(self._timers, entry, _timer)
            entry.timer = timer
            if timer < math.inf:
                insort(self._timers, entry, key=_timer)

    def _on_timer(self, entry: Entry, now: float) -> None:
        if (fate := self._fate(entry, now)) is not None:
            self._end(entry, fate, now)
            return
        if now >= entry.stuck_at:
            entry.stuck_at = math.inf
            self._announce_replace(entry)
            if entry in self._sending:
                self._sending.remove(entry)
                self._release(entry)
                if entry.runner is not None and not entry.by_caller:
                    self._lanes.stuck[entry] = entry.runner
        if now >= entry.deadline and not entry.expired:
            entry.expired = True
            if entry.state is WAITING:
                self._expired.append(entry)
            elif entry.state is FOLLOWING and any(
                each.state is WAITING for each in self._relations.leaders(entry)
            ):
                self._end(entry, self._refusal, now)
        self._set_timer(entry)

    def _fate(self, entry: Entry, now: float) -> Decision | None:
        """Why an entry must end although it has not been ended yet, or None if it may go on."""
        for group in entry.groups:
            if group.ended:
                return Decision(group.ended)
        if not entry.is_late(now):
            return None
        return Decision(Reason.STORE_UNAVAILABLE if entry.state is ASKING else self._refusal.reason)

    # Ending

    def _end_group(self, name: Hashable, reason: Reason, *, cancels: bool = False) -> None:
        if group := self._groups.pop(name, None):
            group.ended, group.cancels_old_orders = reason, cancels
            self._ending.append(group)

    def _sweep(self, now: float) -> None:
        for _ in range(BATCH):
            if self._ending and (group := self._ending[0]).entries:
                entry, _ = group.entries.popitem(last=False)
                if entry.state is not COMMITTED:
                    self._end(entry, Decision(group.ended), now)
            while self._ending and not self._ending[0].entries:
                self._ending.popleft()

    def _end(self, entry: Entry, decision: Decision, now: float, *, named: bool = False) -> None:
        self._move(entry, ENDED)
        ended = Ended(entry, decision, named)
        if entry.is_owed:
            if decision:
                self.memory.cancel_sent(entry.old)
            elif entry.replace:
                entry.replace.cancel_owed = False
            self._announce_replace(entry)
        elif decision.reason is None:
            self.memory.sent(entry)
        else:
            self._remember(entry, decision.reason, now)
            # Its caller is told only after the cancel, or could reuse the ClOrdID ahead of it.
            if entry.old and (owed := self._owe_cancel(ended, now)) and entry.caller:
                owed.replace = ended
                return
        self._steps.append(ended)

    def _remember(self, entry: Entry, reason: Reason, now: float) -> None:
        """Keep the turn and the names of a keyed message that was not sent."""
        if not entry.link:
            return
        if reason in WAITS_FOR or reason is Reason.SUPERSEDED:
            self.memory.keep_turn(entry, now)
        entry.link.unsent = True
        for later in self._relations.naming(entry):
            if later.state is FOLLOWING:
                self._correct(later)

    # The owed cancel

    def _owe_cancel(self, ended: Ended, now: float) -> Entry | None:
        """Queue a cancel for the old order of a message that was not sent, if it needs one."""
        entry, reason = ended.entry, ended.decision.reason
        heir = next(self._relations.heirs(entry), None)
        ended.old_order_named = any(group.cancels_old_orders for group in entry.groups) or bool(
            heir and heir.is_cancel and not heir.is_owed
        )
        # A cancel named the id that this amend would have given, so it cannot find the order.
        misses = entry.kind == Msg.AMEND and reason is Reason.WITHDRAWN
        if not (entry.owes_cancel or misses) or reason is Reason.VETOED or ended.old_order_named:
            return None
        if heir:
            if heir.key and heir.key == entry.key and heir.kind == entry.kind:
                heir.since = min(heir.since, entry.since)  # a new price must not put off the cancel
                heir.deadline = min(heir.deadline, max(now, heir.since + heir.timeout))
                self._set_timer(heir)
            ended.cancel_owed = heir.is_owed
            return None
        if self._is_cancelled(entry, now) and not self._relations.places(entry.old):
            ended.cancel_owed = True
            return None
        if self.size >= MAX_WITH_OWED_CANCELS or (self.closed and not self._route(entry, now)):
            return None
        ended.cancel_owed, text = True, targets.cancel_of(entry.text, entry.serial)
        owed = Entry(None, entry.connection, text, decode.request(text), key=entry.key)
        owed.is_owed, owed.serial, owed.stuck_at = True, entry.serial, now + STUCK_SECONDS
        self._follow(owed)
        return owed

    def _is_cancelled(self, entry: Entry, now: float) -> bool:
        """An engine that keeps retrying a blocked replace must not spend the message limit."""
        may_skip = entry.key or entry.connection.message_budget.wait(now)
        return bool(may_skip) and any(name in self.memory.cancelled for name in entry.old)

    def _route(self, entry: Entry, now: float) -> Connection | None:
        """A connection that can send an owed cancel: the entry's own, or else any other."""
        for connection in (entry.connection, *self._connections):
            usable = connection.can_send and connection.takes_orders
            if usable and not connection.message_budget.wait(now, fail_open=True):
                return connection
        return None

    def _send_owed(self, owed: Entry, now: float) -> None:
        if (fate := self._fate(owed, now)) is not None:
            self._end(owed, fate, now)
        elif connection := self._route(owed, now):
            owed.connection = connection
            self._send(owed, now)
        else:
            self._postpone(owed, now)

    def _postpone(self, owed: Entry, now: float) -> None:
        if self.closed:
            self._end(owed, Decision(Reason.NOT_READY), now)
        elif owed.state is not WAITING:
            self._move(owed, WAITING)
            self._announce_replace(owed)

    def _announce_replace(self, owed: Entry) -> None:
        if owed.replace:
            self._steps.append(owed.replace)
            owed.replace = None

    # Transitions

    def _move(self, entry: Entry, state: State) -> None:
        """The only place where a state changes. It keeps the entry where that state belongs."""
        before = entry.state
        assert state in TRANSITIONS[before], f"{before} to {state}"
        if before is NEW:
            self._join(entry)
        elif before is WAITING and entry.is_owed:
            del self._owed[entry]
        elif before is WAITING:
            self._lanes.remove(entry)
        elif before in (ASKING, READY) and state is not READY:
            _remove(self._holding, entry, _rank)
        elif before is SENDING:
            self._sending.discard(entry)
            self._lanes.stuck.pop(entry, None)
            entry.by_caller, entry.stuck_at = False, math.inf
        elif before is COMMITTED:
            self.committed.remove(entry)
        if before in (READY, SENDING) and state not in (SENDING, COMMITTED) and entry.slots:
            self._release(entry)
        entry.state = state
        if state is WAITING and entry.is_owed:
            self._owed[entry] = None
        elif state is WAITING:
            self._lanes.add(entry)
            self._expired += [entry] * entry.expired
        elif state is ASKING:
            insort(self._holding, entry, key=_rank)
        elif state is COMMITTED:
            self.committed.add(entry)
        elif state is ENDED:
            self._leave(entry)
        self._set_timer(entry)

    def _join(self, entry: Entry) -> None:
        entry.read_names()
        symbol = field(entry.text, tags.SYMBOL)
        groups: list[Hashable] = [(symbol,)] * entry.is_owed
        if not entry.is_cancel:
            is_hedge = entry.priority and not targets.can_rest(entry.kind, entry.text)
            groups = [
                entry.connection,
                *[symbol] * (entry.kind in targets.PLACING and not is_hedge),
            ]
        for name in groups:
            group = self._groups.get(name) or self._groups.setdefault(name, Group(name))
            group.entries[entry] = None
            entry.groups += (group,)
        self.size, self.priority_size = self.size + 1, self.priority_size + entry.priority
        self._relations.add(entry)

    def _leave(self, entry: Entry) -> None:
        for group in entry.groups:
            group.entries.pop(entry, None)
            if not (group.entries or group.ended):
                del self._groups[group.name]
        self.size, self.priority_size = self.size - 1, self.priority_size - entry.priority
        self._freed += self._relations.remove(entry)
        if self._refused is entry:
            self._refused = None


def _remove(entries: list[Entry], entry: Entry, key: Callable[[Entry], Any]) -> None:
    del entries[bisect_left(entries, key(entry), key=key)]
