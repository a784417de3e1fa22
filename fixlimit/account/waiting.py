"""Waiting for room: which orders can wait, when each should try again, and who is woken.

Nothing here changes the count. An attempt to send a waiter goes through the gate like any order.
"""

import math
from collections.abc import Generator
from operator import length_hint

from fixlimit.account.block_log import BlockLog
from fixlimit.account.connection import Connection
from fixlimit.account.gate import Gate
from fixlimit.account.state import AccountState
from fixlimit.account.wait_queue import Waiter, WaitQueue
from fixlimit.core import budget
from fixlimit.core.decision import Decision
from fixlimit.protocol import decode
from fixlimit.protocol.targets import CANCELS, Names, Target

RETRY_SECONDS = 0.02
"""The pause after an attempt that lost its slot to another process."""
STUCK_SECONDS = 0.3
"""A waiter that leaves its room untaken for this long cannot run, and stops holding others back."""


class Waiting:
    def __init__(self, state: AccountState, queue: WaitQueue, gate: Gate, log: BlockLog) -> None:
        self._state, self._queue, self._gate, self._log = state, queue, gate, log

    # Making a waiter

    def waiter_for(self, connection: Connection, text: str, priority: bool) -> Waiter | None:
        """A waiter for a message, or None if the message needs no free slot."""
        kind, _, cl_ord_ids, _, _ = request = decode.request(text)
        slots = self._gate.slots_to_wait_for(connection, request)
        if any(each in self._gate.claims.expiry for each in cl_ord_ids):
            claimed = self._state.lock.run(self._gate.claims.find, cl_ord_ids)
            slots -= slots // len(cl_ord_ids) * len(claimed)
        if slots <= 0:
            return None
        return Waiter(
            connection=connection,
            slots=slots,
            priority=priority or connection.options.gives_priority(text, cl_ord_ids),
            names=Names.of(text, cl_ord_ids),
            replaces=Target.of(text) if kind in CANCELS else None,
        )

    def waiter_for_claim(
        self, connection: Connection, cl_ord_ids: tuple[str, ...], priority: bool
    ) -> Waiter | None:
        """Like `waiter_for`, for orders that will be sent by REST or WebSocket."""
        if not (connection.options.enforcing and (cost := self._gate.claim_cost(cl_ord_ids))):
            return None
        return Waiter(
            connection=connection,
            slots=cost * len(cl_ord_ids),
            priority=priority or connection.options.gives_priority("", cl_ord_ids),
            names=Names(cl_ord_ids),
            uses_message=False,
        )

    # Waiting

    def wait(self, waiter: Waiter, place: int = 0) -> Generator[float, None, None]:
        """Take a waiter through the queue. A thread, a task and the simulation all follow this.

        A yield of 0 asks the caller to try to send the order now, and to pass the waiter to the
        gate when it does. Any other yield is the seconds to sleep, unless `waiter.wake` is called.
        At the end, `waiter.refusal` is set if fixlimit blocked the order. Closing the generator
        takes the waiter out of the queue. `place` is the rank of a waiter that this one supersedes.
        """
        try:
            self._queue.join(waiter, place)
            if waiter.replaces and not waiter.withdrawn:
                yield from self._queue.withdraw(waiter.replaces, waiter)
            while not waiter.withdrawn:
                seconds = self._seconds_to_sleep(waiter)
                if not seconds:
                    waiter.last_try, waiter.refusal = seconds is None, None
                    yield 0.0
                    if waiter.last_try or waiter.refusal is None:
                        return
                    waiter.sending_on, seconds = 0, RETRY_SECONDS
                if not waiter.withdrawn:
                    if waiter.priority and self._queue.first() is waiter:
                        self._state.lock.interrupt()  # a query may be due at once
                    yield seconds
            waiter.refusal = Decision(waiter.withdrawn)
        finally:
            waiter.sending_on = 0
            self._queue.unpark(waiter.runner)
            self._queue.leave(waiter)

    def _seconds_to_sleep(self, waiter: Waiter) -> float | None:
        """Returns 0 to try now, and None to try for the last time."""
        state, queue, connection = self._state, self._queue, waiter.connection
        waiter.room_since = None
        queue.unpark(waiter.runner)
        left = waiter.deadline - state.monotonic()
        if left <= 0 or state.closed or not connection.can_send:
            return None
        limited = not self._unpark_if_under_message_limit(connection) and waiter.uses_message
        first = queue.first() is waiter
        if first and limited:  # the other sessions' waiters may go ahead meanwhile
            queue.park(connection)
            queue.wake_first()
            first = False
        if first and self._has_permits_for(waiter):
            return 0.0
        if not first and waiter.slots == 1:
            return left
        # A list asks even when it is not first, to find out whether any window could hold it.
        seconds = state.lock.run(self._seconds_until_room, waiter)
        return None if seconds is None else min(seconds if first else math.inf, left)

    def _unpark_if_under_message_limit(self, connection: Connection) -> bool:
        under = not connection.message_budget.wait(self._state.monotonic())
        if under:
            self._queue.unpark(connection)
        return under

    # Waking. The caller holds the lock.

    def tick(self) -> None:
        for connection in self._state.connections:
            self._unpark_if_under_message_limit(connection)
        self.wake_first_if_room()

    def wake_first_if_room(self) -> None:
        """Room can come from a LimitResponse or from another process, which no waiter foresees."""
        queue, now = self._queue, self._state.monotonic()
        while first := queue.first():
            if now > first.deadline:
                queue.expire(first)
            elif first.connection.reader_dead or self._seconds_until_room(first):
                first.room_since = None
                return
            elif first.room_since is None or now < first.room_since + STUCK_SECONDS:
                first.room_since = now if first.room_since is None else first.room_since
                queue.wake_first()
                return
            else:
                queue.park(first.runner)

    # Whether there is room

    def _has_permits_for(self, waiter: Waiter) -> bool:
        """A quick look, without the lock, at whether there is room for a waiter."""
        lock = self._state.lock
        permits = length_hint(lock.permits) + waiter.priority * length_hint(lock.priority_permits)
        return permits >= waiter.slots and self._state.ready

    def needs_store(self, waiter: Waiter) -> bool:
        """Whether an attempt for a waiter would probably have to wait for a shared store."""
        state = self._state
        can_send = waiter.connection.can_send and not state.closed
        on_lease = waiter.slots == 1 and self._has_permits_for(waiter)
        return state.store.writer is not None and can_send and not on_lease

    def waits_only_for_store(self, target: Target, priority: bool = False) -> bool:
        """Whether a request names a waiter that has room, and is about to be sent ahead of it.

        `priority` is the request's own. With it, the request would overtake an ordinary waiter.
        """
        state, queue = self._state, self._queue
        if not (state.store.writer and state.ready and (named := queue.named_by(target))):
            return False
        if all(each.priority for each in named):
            return state.lock.run(lambda: state.ledger().room() >= queue.ahead(priority=True))
        return not priority and state.lock.run(
            lambda: budget.ordinary_room(state.ledger()) >= len(queue.line)
        )

    def _seconds_until_room(self, waiter: Waiter) -> float | None:
        """When an attempt is worth making: 0 for now, infinity if unknown, and None for never.

        The caller holds the lock.
        """
        state, ledger = self._state, self._state.ledger()
        known = (state.has_count and state.store.available) or state.policy.fail_open
        room = ledger.room() if waiter.priority else budget.ordinary_room(ledger)
        if known and waiter.slots <= room:
            return 0.0
        if waiter.slots > budget.most_ever(ledger, waiter.priority):
            return None
        refusal = self._gate.refusal_by_the_count(waiter.slots, waiter.priority, 0)
        self._log.order_waits(waiter, refusal)
        return refusal.retry_after or math.inf
