"""The order path: whether an outbound request may be sent, and counting it if so.

    outbound --> a permit is free -------------------------------> send it
        |
        +------> _decide, under the lock --> it fits ------------> send it
                    ^          |         --> it does not --------> a Decision
                    |          v
                  finish <-- an Order: a shared store is deciding

`_decide` makes every decision about the count. A permit is a yes that it would have given, worked
out in advance when the lock was last released: see `locking.py`.
"""

import time
from itertools import islice
from threading import get_ident

from attrs import define, evolve

from fixlimit.account.block_log import BlockLog
from fixlimit.account.claims import Claims
from fixlimit.account.connection import Connection, OpenQuery
from fixlimit.account.state import AccountState
from fixlimit.account.wait_queue import Waiter, WaitQueue
from fixlimit.core import budget
from fixlimit.core.clock import DRIFT, RATE
from fixlimit.core.decision import Decision, Reason
from fixlimit.core.events import Sent
from fixlimit.core.messages import ORDER_FRACTION
from fixlimit.core.trust import TrustLevel
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CANCELS, CHANGES, Target
from fixlimit.protocol.text import field
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS, PendingRequest

_LIMIT_QUERY = Msg.LIMIT_QUERY
_MARKET = f"{tags.SOH}{tags.ORD_TYPE}=1{tags.SOH}"
_SENT_REGARDLESS = (
    "A request was sent with no room for it, as a cancel-replace with 25038=2 is, or any order "
    "with OrderLimit=observe."
)
_FAILED_OPEN = (
    "A priority order was sent without a slot that was certain, because "
    "OrderLimitPriorityFailOpen=Y. Its credit may have been late."
)


@define(eq=False)
class Order:
    """A request that places one or more orders, on its way through `Gate._decide`."""

    connection: Connection
    text: str
    """The FIX message. It is empty for a claim."""
    request: decode.Request
    cost: int
    """The slots that each of its orders takes."""
    priority: bool
    waiter: Waiter | None
    ahead: int
    """The slots that waiters in front of it need."""
    may_wait: bool
    claimed: tuple[str, ...] = ()
    """Those of its ClOrdIDs that already hold a slot, by a claim."""
    pending: PendingRequest | None = None
    """The shared store's decision about it, while that is awaited."""

    @property
    def unclaimed(self) -> tuple[str, ...]:
        """The ClOrdID of each of its orders that needs a slot."""
        _, _, cl_ord_ids, _, _ = self.request
        left = [*cl_ord_ids]
        for cl_ord_id in self.claimed:
            left.remove(cl_ord_id)
        return tuple(left)

    @property
    def slots(self) -> int:
        """The free slots that it needs."""
        return self.cost * len(self.unclaimed)


NEEDS_STORE = Decision(Reason.STORE_UNAVAILABLE)
"""Compare with `is`. The caller should try again from a thread that may wait."""

Result = Decision | Order | None
"""None to send the request, a Decision that refuses it, or an Order to pass to `finish`."""


class Gate:
    def __init__(self, state: AccountState, queue: WaitQueue, log: BlockLog) -> None:
        self._state, self._queue, self._log = state, queue, log
        self.claims = Claims(state)
        self._cost = dict(state.policy.rules.cost)

    # The ways in

    def outbound(
        self,
        connection: Connection,
        text: str,
        request: decode.Request,
        priority: bool = False,
        waiter: Waiter | None = None,
        may_wait: bool = True,
    ) -> Result:
        """Decide whether an application message may be sent, and count it if so.

        `request` is `decode.request(text)`. `waiter` is given when this is an attempt to send an
        order that is in the queue. Without `may_wait`, the result is NEEDS_STORE in place of an
        Order, and nothing has been counted.
        """
        state, queue = self._state, self._queue
        kind, seq, cl_ord_ids, alias, _ = request
        if kind in CHANGES and seq:
            if queue.waiters and kind in CANCELS and not waiter:
                for pause in queue.withdraw(Target.of(text)):
                    time.sleep(pause)
            if not connection.can_send:
                return Decision(Reason.LOGGED_OUT)  # it would be lost, and QuickFIX reports success
        if not (cl_ord_ids and (cost := self._cost.get(kind))):
            self._pass_free_message(connection, text, kind, seq)
            return None
        if (rule := connection.options.priority) and not priority:
            priority = rule.matches(text, cl_ord_ids)
        if waiter and not _take_up(waiter):
            return waiter.refusal
        ahead = queue.ahead(priority, waiter) if queue.line else 0

        # The usual case: a single order, nothing in its way, and a permit for it.
        clock, messages, now = state.clock, connection.message_budget, state.monotonic()
        if (
            cost == 1 == len(cl_ord_ids)
            and connection.can_send
            and state.has_count
            and clock.trusted
            and not (ahead or state.closed or connection.reader_dead)
            and cl_ord_ids[0] not in self.claims.expiry
            and len(messages.sent) < messages.stop
        ):
            sent = Sent(now * RATE + clock.offset, connection.id, seq, cl_ord_ids, alias, 1, 0)
            if state.store.spend(sent, priority):
                connection.order_sent(kind, text, 1, priority, now)
                return None
        order = Order(connection, text, request, cost, priority, waiter, ahead, may_wait)
        return state.lock.run(self._decide, order)

    def claim(
        self,
        connection: Connection,
        cl_ord_ids: tuple[str, ...],
        priority: bool = False,
        waiter: Waiter | None = None,
    ) -> Result:
        """Like `outbound`, for orders that will be sent by REST or WebSocket."""
        if not (cost := self.claim_cost(cl_ord_ids)):
            return None
        if waiter and not _take_up(waiter):
            return waiter.refusal
        priority = priority or connection.options.gives_priority("", cl_ord_ids)
        request, ahead = ("", "", cl_ord_ids, "", True), self._queue.ahead(priority, waiter)
        order = Order(connection, "", request, cost, priority, waiter, ahead, may_wait=True)
        return self._state.lock.run(self._decide, order)

    def finish(self, order: Order, *, wait: bool) -> Decision | None:
        """Complete a decision that a shared store had to make.

        With `wait`, first wait for the store, for STORE_TIMEOUT_SECONDS at most. If the store has
        not decided by the end of this call, it counts as unavailable.
        """
        assert order.pending
        try:
            if wait:
                order.pending.done.wait(STORE_TIMEOUT_SECONDS)
        finally:
            result = self._state.lock.run(self._decide, order)
        assert not isinstance(result, Order)
        return result

    # Deciding

    def _decide(self, order: Order) -> Result:
        """Decide about an order, and record it in the ledger if it is to be sent."""
        state, connection = self._state, order.connection
        kind, _, cl_ord_ids, _, _ = order.request
        can_block = _can_block(connection, order.request)
        if self.claims.expiry and order.text and not order.pending:
            order.claimed = self.claims.find(cl_ord_ids)

        # 1. Is there a reason to refuse it that has nothing to do with the count?
        refusal = self._refusal_before_the_count(order) if can_block and not order.pending else None

        # 2. Does it fit? A shared store may need a round trip to say, and then we come here twice.
        fits = False
        if can_block and refusal is None:
            if self._cannot_wait_for_store(order) and connection.options.enforcing:
                return NEEDS_STORE
            if isinstance(result := self._ask_store(order), PendingRequest):
                order.pending = result
                return order
            if not (fits := result):
                refusal = self.refusal_by_the_count(order.slots, order.priority, order.ahead)

        # 3. If not, it is blocked, unless it is to be sent all the same.
        risk = _SENT_REGARDLESS
        if refusal is not None:
            if self._fails_open(order):
                risk = _FAILED_OPEN
            elif connection.options.enforcing:
                if order.waiter:
                    order.waiter.refusal = refusal
                return refusal
            else:
                self._log.order_blocked(connection, refusal, order.text, cl_ord_ids, order.priority)
        if not can_block and kind == Msg.CANCEL_REPLACE and not order.priority:
            self._log.replace_sent_regardless(order.slots)
        if not fits:
            self._record_regardless(order, risk)

        if order.text:
            orders = len(cl_ord_ids) if connection.online else 0
            connection.order_sent(kind, order.text, orders, order.priority, state.monotonic())
        else:
            self.claims.add(cl_ord_ids)
        if order.claimed and connection.online:
            self.claims.use(evolve(self._sent(order, needs=0), cl_ord_ids=order.claimed))
        return None

    def _cannot_wait_for_store(self, order: Order) -> bool:
        """Whether a shared store would have to be asked, and the caller may not wait for it."""
        return not order.may_wait and order.slots > 0 and self._state.store.writer is not None

    def _ask_store(self, order: Order) -> bool | PendingRequest:
        """Whether the order fits. If it does, the store has recorded it."""
        state, store, fail_open = self._state, self._state.store, self._state.policy.fail_open
        if order.pending:
            return store.conclude(order.pending, state.now())
        if not (state.has_count or fail_open):
            return False
        ledger = state.ledger()
        if not order.slots:  # all its ids were claimed, so the store has already said yes
            return not ledger.trust.stops(ledger.now, fail_open) and (store.available or fail_open)
        sent = self._sent(order, *budget.needs(ledger, order.slots + order.ahead, order.priority))
        if not self._cannot_wait_for_store(order):
            return store.decide(sent, state.now())
        # This is `observe`, where it is sent either way. So our own view of the ledger will do.
        if fits := ledger.accepts(sent, state.now()) and (store.available or fail_open):
            state.record(self._sent(order, needs=0))
        return fits

    def _refusal_before_the_count(self, order: Order) -> Decision | None:
        """The reasons to refuse an order that have nothing to do with the order count."""
        state, connection = self._state, order.connection
        if state.closed or (connection.online and connection.reader_dead):
            return Decision(Reason.NOT_READY)
        if not connection.can_send:
            return Decision(Reason.LOGGED_OUT)
        if order.text and (wait := connection.message_budget.wait(state.monotonic())):
            return Decision(Reason.MESSAGE_LIMIT, wait)
        return None

    def refusal_by_the_count(self, slots: int, priority: bool, ahead: int) -> Decision:
        """Explain why the store did not admit an order, and estimate when it will."""
        state, ledger = self._state, self._state.ledger()
        if not state.policy.fail_open:
            if not state.store.available:
                return Decision(Reason.STORE_UNAVAILABLE)
            if not state.has_count or ledger.trust.level is TrustLevel.UNKNOWN:
                return Decision(Reason.NOT_READY)
        state.refused_at = state.monotonic()
        refusal = budget.explain(ledger, slots, priority, ahead)
        if not (wait := refusal.retry_after):
            return refusal
        # Our bound on the exchange's time runs a little slow, until the next message corrects it.
        return Decision(refusal.reason, wait + min(wait, 60) * 2 * DRIFT, refusal.window)

    def _fails_open(self, order: Order) -> bool:
        """Whether to send a refused priority order because Binance might accept it.

        This goes by Binance's own limits. It takes every pending credit as applied, and so too the
        credit of each market order in flight, since such an order fills as it arrives.
        """
        state, connection = self._state, order.connection
        if not (order.priority and connection.options.priority_fail_open):
            return False
        if (order.waiter and not order.waiter.last_try) or state.closed or not connection.can_send:
            return False
        if order.text and connection.message_budget.wait(state.monotonic(), fail_open=True):
            return False
        ledger = state.ledger()
        slots = order.slots - self._market_orders_in_flight() * state.policy.rules.taker_credit
        might_fit = not ledger.trust.halted_until and all(
            window.limit is None or ledger.count(window) + slots <= window.limit
            for window in ledger.windows
        )
        if not might_fit:  # it lacks room, even if the refusal names the store
            state.refused_at = state.monotonic()
        return might_fit

    def _market_orders_in_flight(self) -> int:
        flights = self._state.store.ledger.flights
        return sum(
            field(text, tags.CL_ORD_ID) in flights.by_id
            for connection in self._state.connections
            for text in islice(reversed(connection.last_orders.copy()), flights.slots)
            if _MARKET in text
        )

    def _sent(self, order: Order, needs: int, paced: int = 0) -> Sent:
        _, seq, _, alias, _ = order.request
        at = self._state.monotonic() * RATE + self._state.clock.offset
        return Sent(at, order.connection.id, seq, order.unclaimed, alias, order.cost, needs, paced)

    def _record_regardless(self, order: Order, risk: str) -> None:
        """Count an order that is sent whether or not it fits. `risk` would explain a -1015."""
        state = self._state
        if order.connection.online and order.slots:
            if risk is _FAILED_OPEN or state.store.ledger.room() < order.slots:
                state.risk = state.monotonic(), risk
            state.record(self._sent(order, needs=0))

    # Messages that place no order

    def _pass_free_message(self, connection: Connection, text: str, kind: str, seq: str) -> None:
        state, now = self._state, self._state.monotonic()
        if kind == _LIMIT_QUERY:
            ledger_time = state.store.agreed.now
            connection.query_sent(OpenQuery(field(text, tags.REQ_ID), seq, now, ledger_time))
        elif connection.message_budget.wait(now):
            state.warn(
                f"{connection.name} is near its message limit",
                f"{ORDER_FRACTION:.0%} of it is used. Cancels are never held back, and a breach is "
                "a logout. Send fewer, or use a mass cancel.",
            )
        if kind == Msg.CANCEL or kind == Msg.CANCEL_REPLACE:
            connection.memory.cancelling(kind, text)
        connection.message_budget.sent.append(now)

    # Questions that change no count

    def slots_to_wait_for(self, connection: Connection, request: decode.Request) -> int:
        """The free slots that a message needs. 0 if it is never blocked."""
        kind, _, cl_ord_ids, _, _ = request
        blockable = _can_block(connection, request) and connection.options.enforcing
        return self._cost.get(kind, 0) * len(cl_ord_ids) if blockable else 0

    def is_refused_offline(self, connection: Connection, request: decode.Request) -> bool:
        """Whether `outbound` refuses this kind of message while its session is logged out."""
        return request[0] in CHANGES or self.slots_to_wait_for(connection, request) > 0

    def claim_cost(self, cl_ord_ids: tuple[str, ...]) -> int:
        """The slots that each order of a claim takes."""
        return self._cost.get(Msg.NEW_ORDER if len(cl_ord_ids) == 1 else Msg.NEW_LIST, 0)


def _can_block(connection: Connection, request: decode.Request) -> bool:
    """A cancel-replace with 25038=2 must cancel. It can be blocked only if we send its cancel."""
    kind, _, _, _, can_block = request
    return can_block or (kind == Msg.CANCEL_REPLACE and connection.options.cancel_blocked_replace)


def _take_up(waiter: Waiter) -> bool:
    """Begin an attempt to send a waiter. False if it has been withdrawn.

    We set `sending_on` and then read `withdrawn`, and a cancel does the reverse. So either the
    order is not sent, or the cancel waits until it has been.
    """
    waiter.sending_on = get_ident()
    if reason := waiter.withdrawn:
        waiter.refusal = Decision(reason)
    return not reason
