"""The order path: whether an outbound request may be sent, and counting it if so.

    outbound --> a permit is free ------------------------------> SEND
        |
        +------> decide, under the lock --> it fits ------------> SEND
                    ^          |        --> it does not --------> a Verdict with the reason
                    |          v
                    +-- a Verdict with `pending`: a shared store is deciding

`decide` makes every decision about the count. A permit is a yes that it would have given, worked
out in advance when the lock was last released: see `locking.py`.
"""

import math
from itertools import islice

from attrs import define, evolve

from fixlimit.account.actions import NEEDS_STORE, SEND, Verdict
from fixlimit.account.block_log import BlockLog
from fixlimit.account.claims import Claims
from fixlimit.account.connection import Connection, OpenQuery
from fixlimit.account.entry import Entry
from fixlimit.account.queue import WAITS_FOR, Queue
from fixlimit.account.state import AccountState
from fixlimit.core import budget
from fixlimit.core.clock import DRIFT, RATE
from fixlimit.core.decision import Decision, Reason
from fixlimit.core.events import Sent, Unsent
from fixlimit.core.messages import ORDER_FRACTION
from fixlimit.core.trust import TrustLevel
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CHANGES
from fixlimit.protocol.text import field
from fixlimit.stores.base import PendingRequest

_LIMIT_QUERY = Msg.LIMIT_QUERY
_CLOCK_STEP_SECONDS = 0.02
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
    """A request that places one or more orders, on its way through `Gate.decide`."""

    connection: Connection
    text: str
    """The FIX message. It is empty for a claim."""
    request: decode.Request
    cost: int
    """The slots that each of its orders takes."""
    priority: bool
    ahead: int
    """The slots that the waiting orders in front of it need."""
    may_wait: bool
    entry: Entry | None = None
    asked: int | None = None
    """Set if the queue is taking the slots in advance: those that the store is deciding on."""
    sent: Sent | None = None
    """How the ledger has recorded it."""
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
    def takes_risk(self) -> bool:
        """Whether it may fail open. With a timeout, it does so only once its time is up."""
        is_due = not self.entry or self.entry.last_try
        return self.priority and self.connection.options.priority_fail_open and is_due

    @property
    def slots(self) -> int:
        """The free slots that it needs."""
        return self.cost * len(self.unclaimed)


class Gate:
    def __init__(self, state: AccountState, queue: Queue, log: BlockLog, claims: Claims) -> None:
        self._state, self._queue, self._log, self._claims = state, queue, log, claims
        self._cost = dict(state.policy.rules.cost)
        self._last_at = -math.inf

    # The ways in

    def outbound(
        self,
        connection: Connection,
        text: str,
        request: decode.Request,
        entry: Entry | None = None,
        may_wait: bool = True,
    ) -> Verdict:
        """Decide whether a message may be sent, or a claim granted, and count it if so.

        `request` is `decode.request(text)`. If `entry` is in the queue, the caller holds the lock.
        """
        state = self._state
        kind, seq, cl_ord_ids, alias, _ = request
        if state.closed_because:
            return Verdict(Decision(Reason.NOT_READY))
        if kind in CHANGES and seq and not connection.can_send:
            return Verdict(Decision(Reason.LOGGED_OUT))  # QuickFIX would lose it, and return True
        if not (cl_ord_ids and (cost := self._cost.get(kind) or self._claim_cost(request))):
            if text:
                self._pass_free_message(connection, text, kind, seq)
            return SEND
        priority = entry is not None and entry.priority
        if (rule := connection.options.priority) and not priority:
            priority = rule.matches(text, cl_ord_ids)
        if entry and entry.serial:  # it has had its turn, so only priority orders can be ahead
            ahead = 0 if priority else self._queue.ahead[True]
            return self.decide(
                Order(connection, text, request, cost, priority, ahead, may_wait, entry)
            )

        # The usual case: a single order, nothing in its way, and a permit for it.
        clock, now, ahead = state.clock, state.monotonic(), self._queue.ahead[priority]
        if (
            cost == 1 == len(cl_ord_ids)
            and text
            and state.has_count
            and clock.trusted
            and not ahead
            and cl_ord_ids[0] not in self._claims.expiry
            and self._refusal_before_the_count(connection, text, now) is None
        ):
            sent = Sent(now * RATE + clock.offset, connection.id, seq, cl_ord_ids, alias, 1, 0)
            if state.store.spend(sent, priority):
                connection.order_sent(kind, text, 1, priority, now)
                return SEND
        order = Order(connection, text, request, cost, priority, ahead, may_wait, entry)
        return state.lock.run(self.decide, order)

    def ask(self, entry: Entry, ahead: int, asked: int) -> Verdict:
        """Take an entry's slots before it is sent. The caller holds the lock."""
        kind, _, cl_ord_ids, alias, can_block = entry.request
        request = kind, "", cl_ord_ids, alias, can_block
        cost = self._cost.get(kind) or self._claim_cost(request)
        connection, text, priority = entry.connection, entry.text, entry.priority
        return self.decide(
            Order(connection, text, request, cost, priority, ahead, True, entry, asked)
        )

    def decide(self, order: Order) -> Verdict:
        """Decide about an order, and record it if it is to be sent. The caller holds the lock.

        The second call for a pending order ends the wait. If the store has not decided by then, it
        counts as unavailable.
        """
        state, connection, claims = self._state, order.connection, self._claims
        kind, _, cl_ord_ids, _, _ = order.request
        can_block = _can_block(connection, order.request)
        if not order.pending:
            order.claimed = claims.held(order.entry, cl_ord_ids)
            if claims.expiry and order.text:
                order.claimed += claims.find(order.unclaimed)

        # 1. Is there a reason to refuse it that has nothing to do with the count?
        refusal = None
        if can_block and not order.pending:
            refusal = self._refusal_before_the_count(connection, order.text, state.monotonic())

        # 2. Does it fit? A shared store may need a round trip to say, and then we come here twice.
        fits = False
        if can_block and refusal is None:
            if self._cannot_wait_for_store(order) and connection.options.enforcing:
                return NEEDS_STORE
            if isinstance(result := self._ask_store(order), PendingRequest):
                order.pending = result
                return Verdict(NEEDS_STORE.decision, order)
            if not (fits := result):
                refusal = self._refusal_by_the_count(order)

        # 3. If not, it is blocked, unless it is to be sent all the same.
        risk = _SENT_REGARDLESS
        if refusal is not None:
            if refusal.reason in WAITS_FOR and self._fails_open(order):
                risk = _FAILED_OPEN
            elif connection.options.enforcing:
                return Verdict(refusal)
            else:
                self._log.order_blocked(connection, refusal, order.text, cl_ord_ids, order.priority)
        if not can_block and kind == Msg.CANCEL_REPLACE and not order.priority:
            self._log.replace_sent_regardless(order.slots)
        if not fits:
            self._record_regardless(order, risk)

        self._note_sent(order)
        return SEND

    def abandon(self, order: Order) -> None:
        """End the wait of a pending order that will not be sent. The caller holds the lock."""
        assert order.pending and order.sent
        if self._state.store.conclude(order.pending, self._state.now()):
            self._claims.hold(order, order.sent)
            self._claims.release(order)

    def _note_sent(self, order: Order) -> None:
        connection, claims = order.connection, self._claims
        kind, seq, cl_ord_ids, _, _ = order.request
        if order.asked is not None:
            if order.sent:
                claims.hold(order.entry, order.sent)
            return
        claims.spend(order.entry)
        if not order.text:
            claims.add(cl_ord_ids)
            return
        orders = len(cl_ord_ids) if connection.online else 0
        connection.order_sent(kind, order.text, orders, order.priority, self._state.monotonic())
        if order.claimed and connection.online:
            claims.use(evolve(self._sent(order, needs=0), cl_ord_ids=order.claimed))
            connection.memory.sent_on_claim(seq, order.claimed)

    def _cannot_wait_for_store(self, order: Order) -> bool:
        """Whether a shared store would have to be asked, and the caller may not wait for it."""
        return not order.may_wait and order.slots > 0 and self._state.store.writer is not None

    def _ask_store(self, order: Order) -> bool | PendingRequest:
        """Whether the order fits. If it does, the store has recorded it."""
        state, store, fail_open = self._state, self._state.store, self._state.policy.fail_open
        if order.pending:
            return store.conclude(order.pending, state.now()) and self._kept_pace(order)
        if not (state.has_count or fail_open):
            return False
        ledger = state.ledger()
        if not order.slots:  # all its ids were claimed, so the store has already said yes
            return not ledger.trust.stops(ledger.now, fail_open) and (store.available or fail_open)
        wanted = order.slots + order.ahead
        if order.asked:  # our view of the ledger lacks those, and the replay will not
            behind = self._sent(order, *budget.needs(ledger, wanted + order.asked, order.priority))
            if not ledger.accepts(behind, state.now()):
                return False
        sent = self._sent(order, *budget.needs(ledger, wanted, order.priority))
        if order.takes_risk and not order.asked and store.decide_alone(sent, state.now()):
            return True
        if not self._cannot_wait_for_store(order):
            return store.decide(sent, state.now())
        # This is `observe`, where it is sent either way. So our own view of the ledger will do.
        if fits := ledger.accepts(sent, state.now()) and (store.available or fail_open):
            state.record(self._sent(order, needs=0))
        return fits

    def _kept_pace(self, order: Order) -> bool:
        """Withdraw an order that the replay let past a pace which is not stored: see `budget`."""
        state, ledger = self._state, self._state.ledger()
        if order.priority or not state.policy.paces:
            return True
        if all(budget.pace_left(ledger, *each) >= 0 for each in ledger.limits()):
            return True
        assert order.sent
        state.record(Unsent(order.sent))
        return False

    def _refusal_before_the_count(
        self, connection: Connection, text: str, now: float
    ) -> Decision | None:
        """The reasons to refuse an order that have nothing to do with the order count.

        Every order comes here, with or without the lock, and may come more than once.
        """
        if self._state.closed or (connection.reader_dead and connection.online):
            return Decision(Reason.NOT_READY)
        if not connection.can_send:
            return Decision(Reason.LOGGED_OUT)
        messages = connection.message_budget
        if len(messages.sent) >= messages.stop and text and (wait := messages.wait(now)):
            return Decision(Reason.MESSAGE_LIMIT, wait)
        return None

    def _refusal_by_the_count(self, order: Order) -> Decision:
        """Explain why the store did not admit an order, and estimate when it will."""
        state, ledger = self._state, self._state.ledger()
        if not state.policy.fail_open:
            if not state.store.available:
                return Decision(Reason.STORE_UNAVAILABLE)
            if not state.has_count or ledger.trust.level is TrustLevel.UNKNOWN:
                return Decision(Reason.NOT_READY)
        state.refused_at = state.monotonic()
        refusal = budget.explain(
            ledger, order.slots, order.priority, order.ahead + (order.asked or 0)
        )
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
        if not order.takes_risk or state.closed or not connection.can_send:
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
        if 0 <= self._last_at - at < _CLOCK_STEP_SECONDS:  # only its time tells a claim from others
            at = math.nextafter(self._last_at, math.inf)
        self._last_at = at
        ids, connection_id = order.unclaimed, order.connection.id
        order.sent = Sent(at, connection_id, seq, ids, alias, order.cost, needs, paced)
        return order.sent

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

    def slots(self, connection: Connection, request: decode.Request) -> int:
        """The slots that a message takes. 0 if it is never blocked."""
        blockable = _can_block(connection, request) and connection.options.enforcing
        cost = self._cost.get(request[0]) or self._claim_cost(request)
        return cost * len(request[2]) if blockable else 0

    def free_slots_for(self, entry: Entry) -> int:
        """Like `slots`, less those that the user has claimed. The caller holds the lock."""
        slots, cl_ord_ids = self.slots(entry.connection, entry.request), entry.request[2]
        if slots and entry.text and self._claims.expiry:
            slots -= slots // len(cl_ord_ids) * len(self._claims.find(cl_ord_ids))
        return slots

    def _claim_cost(self, request: decode.Request) -> int:
        """The slots that each order of a claim takes. 0 if the request is not a claim."""
        if request[0] != decode.CLAIM:
            return 0
        return self._cost.get(Msg.NEW_ORDER if len(request[2]) == 1 else Msg.NEW_LIST, 0)


def _can_block(connection: Connection, request: decode.Request) -> bool:
    """A cancel-replace with 25038=2 must cancel. It can be blocked only if we send its cancel."""
    kind, _, _, _, can_block = request
    return can_block or (kind == Msg.CANCEL_REPLACE and connection.options.cancel_blocked_replace)
