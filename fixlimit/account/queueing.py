"""Runs the queue: gives it each event under the account's lock, and answers it from the gate.

A message that fits, and that no entry concerns, is sent without the queue and without the lock.
Until it reaches the gate it is listed in `_unqueued`. Whoever removes it from there owns it: its
own thread at the gate, or another message's event, which puts it into the queue as being sent.
"""

import math
import time
from collections.abc import Callable
from operator import length_hint
from threading import get_ident

from attrs import evolve

from fixlimit.account.actions import SEND, Action, Attempt, Caller, Outcome, Verdict
from fixlimit.account.block_log import BlockLog
from fixlimit.account.claims import Claims
from fixlimit.account.connection import Connection
from fixlimit.account.entry import Ask, Ended, Entry, Release, Send, State
from fixlimit.account.gate import Gate, Order
from fixlimit.account.queue import Queue
from fixlimit.account.state import AccountState
from fixlimit.core import budget
from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import tags
from fixlimit.protocol.decode import Request
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CHANGES
from fixlimit.protocol.text import field
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS

CANCEL_WAIT_SECONDS = 0.5
"""The longest that a cancel waits for an order which another session is writing."""
_POLL_SECONDS = 0.0001


class Queueing:
    def __init__(self, state: AccountState, log: BlockLog) -> None:
        self.claims = Claims(state)
        self.queue = Queue(state.connections, lambda entry: self.gate.free_slots_for(entry))
        self.gate: Gate = Gate(state, self.queue, log, self.claims)
        self.senders: dict[Connection, Caller] = {}
        """What sends the owed cancels of each connection."""
        self.asking: dict[Order, float] = {}
        """What a shared store is deciding for the queue, each with the time to give up."""
        self.wakes_at = math.inf
        """When the driver will next tick, unless it is interrupted."""
        self._state, self._log = state, log
        self._unqueued: dict[Entry, bool] = {}

    @property
    def due_at(self) -> float:
        return min(self.queue.due_at, min(self.asking.copy().values(), default=math.inf))

    # The life of one message. These take the lock if they need it.

    def submit(self, entry: Entry) -> list[Action]:
        entry.by_caller = True
        if self._can_go_at_once(entry):
            entry.last_try, self._unqueued[entry] = not entry.timeout, True
            return [self._attempt(entry)]
        return self._state.lock.run(self._submit, entry)

    def outbound(
        self, connection: Connection, text: str, request: Request, entry: Entry, may_wait: bool
    ) -> Verdict:
        """The gate, for a message that was submitted."""
        if not entry.is_late(self._state.monotonic()) and self._unqueued.pop(entry, False):
            entry.passed_gate = True
            return self.gate.outbound(connection, text, request, entry, may_wait)
        entry.thread = get_ident()
        verdict = self._state.lock.run(
            self._at_gate,
            entry,
            lambda: self.gate.outbound(connection, text, request, entry, may_wait),
        )
        self._follow_committed(entry)
        return verdict

    def after_gate(self, entry: Entry, verdict: Verdict) -> Verdict:
        """For a message that was not submitted, once the gate has sent or refused it."""
        queue, decision = self.queue, verdict.decision
        entry.passed_gate, entry.last_try = bool(decision), True
        if entry.kind in CHANGES and (
            self._unqueued or self._concerns_queue(entry) or (entry.owes_cancel and not decision)
        ):
            actions = self._state.lock.run(self._attempted, entry, decision)
            self._follow_committed(entry)
            if not decision:
                return Verdict(decision, actions=actions)
            _post(actions)
            return verdict
        if not decision:
            return Verdict(decision, actions=[self._outcome(Ended(entry, decision))])
        if not queue.memory.is_empty and queue.concerns(entry):  # its ClOrdID is live again
            self._state.lock.defer(queue.memory.sent, entry)
        return verdict

    def finish(self, order: Order) -> Verdict:
        """End the wait of an order in `toApp` for a shared store."""
        lock, entry = self._state.lock, order.entry
        if not (entry and entry.serial):
            return lock.run(self.gate.decide, order)
        return lock.run(self._at_gate, entry, lambda: self.gate.decide(order), order)

    def attempted(self, entry: Entry, decision: Decision | None) -> list[Action]:
        is_ours = entry.passed_gate or self._unqueued.pop(entry, False)
        if is_ours and decision is not None and (decision or self._can_be_forgotten(entry)):
            entry.state = State.ENDED
            return [self._outcome(Ended(entry, decision))]
        entry.passed_gate = False
        return self._state.lock.run(self._attempted, entry, decision)

    def withdraw(self, entry: Entry) -> bool:
        if entry.state is State.ENDED or self._unqueued.pop(entry, False):
            return False
        return self._state.lock.run(self._withdraw, entry)

    def _can_go_at_once(self, entry: Entry) -> bool:
        state, queue, lock = self._state, self.queue, self._state.lock
        if state.closed_because:
            return True
        if self._concerns_queue(entry) or (self._unqueued and (entry.key or entry.kind in CHANGES)):
            return False
        if not entry.timeout or not (slots := self.gate.slots(entry.connection, entry.request)):
            return True
        if queue.priority_size if entry.priority else queue.size:
            return False
        permits = length_hint(lock.permits) or (
            entry.priority and length_hint(lock.priority_permits)
        )
        return slots == 1 and bool(permits and entry.text) and state.ready

    def _concerns_queue(self, entry: Entry) -> bool:
        queue = self.queue
        return (queue.size > 0 or not queue.memory.is_empty) and queue.concerns(entry)

    def _can_be_forgotten(self, entry: Entry) -> bool:
        """Whether a refused message is nothing to the queue."""
        return not (entry.timeout or entry.key or entry.owes_cancel)

    def _follow_committed(self, entry: Entry) -> None:
        """The session's mutex orders one session's messages. This orders those of two sessions."""
        if entry.kind not in CHANGES:
            return
        deadline, symbol = (
            self._state.monotonic() + CANCEL_WAIT_SECONDS,
            field(entry.text, tags.SYMBOL),
        )
        for other in self.queue.committed.copy():
            named = any(name in other.new for name in entry.old) or (
                entry.kind == Msg.MASS_CANCEL and field(other.text, tags.SYMBOL) == symbol
            )
            is_elsewhere = other.connection is not entry.connection and other.thread != get_ident()
            if named and is_elsewhere and not other.is_cancel:
                while other.state is State.COMMITTED and self._state.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS)

    # Events. The caller holds the lock.

    def _submit(self, entry: Entry) -> list[Action]:
        state, slots = self._state, self.gate.free_slots_for(entry)
        can_fit = slots < 2 or slots <= budget.most_ever(state.ledger(), entry.priority)
        self._adopt_unqueued()
        self.queue.submitted(entry, state.monotonic(), can_fit=can_fit)
        actions = self.run(entry)
        entry.by_caller = entry.state is State.SENDING
        if entry.priority and entry.state is State.WAITING:
            state.lock.interrupt()  # a query may be due at once
        return actions

    def _at_gate(
        self, entry: Entry, decide: Callable[[], Verdict], pending: Order | None = None
    ) -> Verdict:
        self._adopt_unqueued()
        if not (decision := self.queue.at_gate(entry, self._state.monotonic())):
            if pending:
                self.gate.abandon(pending)
            _post(self.run())
            return Verdict(decision)
        if (verdict := decide()) is SEND:
            self.queue.commit(entry)
        return verdict

    def _attempted(self, entry: Entry, decision: Decision | None) -> list[Action]:
        self._adopt_unqueued()
        if entry.state is State.NEW:
            self.queue.adopted(entry, self._state.monotonic())
        self.queue.attempted(entry, decision, self._state.monotonic())
        return self.run(entry)

    def _withdraw(self, entry: Entry) -> bool:
        withdrawn = entry.state is not State.NEW and self.queue.withdrawn(
            entry, self._state.monotonic()
        )
        _post(self.run())
        return withdrawn

    def _adopt_unqueued(self) -> None:
        for entry in self._unqueued.copy():
            if self._unqueued.pop(entry, False):
                self.queue.adopted(entry, self._state.monotonic())

    def time_passed(self) -> None:
        if self.queue.size or self.asking:
            self.queue.time_passed(self._state.monotonic())
            _post(self.run())

    def run(self, own: Entry | None = None, *, take_cancels: bool = False) -> list[Action]:
        """Carry out the queue's steps. Returns the caller's actions, and posts the others.

        The caller's are those of its `own` entry and of what that supersedes. With `take_cancels`
        they include every owed cancel. Once the account is closed, they are all the caller's.
        """
        state, queue, now, actions = self._state, self.queue, self._state.monotonic(), []
        for order, until in [*self.asking.items()]:
            if (order.pending and order.pending.done.is_set) or now >= until:
                del self.asking[order]
                self._answer(order.entry, self.gate.decide(order), now)
        while steps := queue.steps(now):
            for step in steps:
                entry = step.entry
                is_own = own is not None and entry.serial == own.serial
                action: Action | None = None
                if isinstance(step, Ask):
                    asked = sum([order.slots for order in self.asking])
                    self._answer(entry, self.gate.ask(entry, step.ahead, asked), now)
                elif isinstance(step, Release):
                    self.claims.release(entry)
                elif isinstance(step, Send):
                    action = self._attempt(entry)
                    on_own_session = (
                        own is not None and is_own and entry.connection is own.connection
                    )
                    is_own = (
                        (take_cancels or on_own_session)
                        if entry.is_owed
                        else is_own and entry.by_caller
                    )
                else:
                    action = self._outcome(step)
                    was_submitted = own is not None and own.caller is not None
                    is_own = is_own or (was_submitted and step.decision.reason is Reason.SUPERSEDED)
                if action and (is_own or state.closed):
                    actions.append(action)
                elif action and action.caller:
                    action.caller.post(action)
        if queue.size and self.due_at < self.wakes_at:
            self.wakes_at = -math.inf
            state.lock.interrupt()
        return sorted(actions, key=lambda action: isinstance(action, Outcome))

    def _answer(self, entry: Entry | None, verdict: Verdict, now: float) -> None:
        assert entry
        if verdict.pending:
            self.asking[verdict.pending] = now + STORE_TIMEOUT_SECONDS
            return
        if not (verdict.decision or entry.last_try):
            self._log.order_waits(entry, verdict.decision)
        self.queue.answered(entry, verdict.decision, now)

    def _attempt(self, entry: Entry) -> Attempt:
        caller, waited = entry.caller or self.senders[entry.connection], not entry.by_caller
        return Attempt(
            caller,
            entry,
            entry.connection,
            entry.text,
            entry.edits,
            entry.priority,
            waited and not entry.is_owed,
        )

    def _outcome(self, ended: Ended) -> Outcome:
        entry, decision = ended.entry, ended.decision
        if entry.kind in CHANGES:
            old = field(entry.text, tags.ORIG_CL_ORD_ID) or None
            decision = evolve(decision, old_order=old, old_order_cancelled=ended.cancel_owed)
        if decision:
            return Outcome(entry.caller, decision, entry.edits)
        is_order = self.gate.slots(entry.connection, entry.request) > 0
        is_block = self._log.not_sent(ended, is_order=is_order)
        is_refusal = decision.reason not in (Reason.SUPERSEDED, Reason.VETOED)
        return Outcome(
            entry.caller,
            decision,
            entry.edits,
            is_block,
            is_rejected=is_refusal and (is_order or entry.kind in CHANGES) and not entry.is_owed,
            cancel_answered=ended.cancel_owed or ended.old_order_named,
        )


def _post(actions: list[Action]) -> None:
    """For an event whose caller takes no actions. Once the account is closed, `run` posts none."""
    for action in actions:
        if action.caller:
            action.caller.post(action)
