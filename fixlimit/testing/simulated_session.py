"""An account and the exchange model, joined by a FIX session with no latency, thread or socket.

A live account ticks every 20 ms. This one ticks only when its queue or its next LimitQuery is due.
No other client trades on it, so once a LimitResponse has shown the last order and the last credit,
no later one could change the count. The queries then stop, which is why idle time costs nothing.
"""

import math
import random
from collections import deque
from collections.abc import Callable, Hashable
from typing import Any

from attrs import define

from fixlimit.account.account import PRIORITY_TICK_SECONDS, Account
from fixlimit.account.actions import Action, Attempt
from fixlimit.config.sessions import SessionConfig
from fixlimit.core.decision import Decision
from fixlimit.core.queries import SHORT
from fixlimit.core.responses import WRITE_OFF_SECONDS
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import SOH, Exec, Msg
from fixlimit.protocol.text import format_time
from fixlimit.testing.behaviour import Behaviour
from fixlimit.testing.book import Peer
from fixlimit.testing.reports import Order, encode
from fixlimit.testing.simulated_clock import SECOND, SimulatedClock
from fixlimit.testing.venue import Venue

_QUERY_GAP = round(PRIORITY_TICK_SECONDS * SECOND)
_RETRY_GAP = SECOND // 10
_SYMBOL = "BACKTEST"
_REPORT = encode([(e, "%s") for e in (tags.CL_ORD_ID, tags.ORDER_ID, tags.SYMBOL, tags.EXEC_TYPE)])
_TRADE = encode(
    [(e, "%s") for e in (tags.CUM_QTY, tags.LAST_QTY, tags.AGGRESSOR_INDICATOR, tags.TRANSACT_TIME)]
)


@define
class Claim:
    """The account's `Caller` for one claim."""

    ids: tuple[str, ...]
    actions: deque[Action]
    end: Callable[[Decision], None]

    def post(self, action: Action) -> None:
        self.actions.append(action)


class TerseVenue(Venue):
    """The stub's count and book. For speed, its reports have only what the account reads."""

    def __init__(self, behaviour: Behaviour, clock: SimulatedClock) -> None:
        super().__init__(behaviour, random.Random(0), clock.exchange, _no_timer)
        self._clock = clock

    def place(self, peer: Peer, cl_ord_id: str) -> None:
        terms = {tags.CL_ORD_ID: cl_ord_id, tags.SYMBOL: _SYMBOL}
        if refusal := self._admit(1):
            self._refuse(peer, terms, refusal)
        else:
            self._report(self._create(terms), Exec.NEW, peer)

    def _stamp(self) -> str:
        return self._clock.stamp()

    def _report(self, order: Order, exec_type: str, requester: Peer | None, **details: Any) -> None:
        body = _REPORT % (order.terms[tags.CL_ORD_ID], order.order_id, _SYMBOL, exec_type)
        if trade := details.get("trade"):
            at = format_time(self._now() + 2 / SECOND)  # after an order of this same moment
            body += _TRADE % (order.filled, trade.quantity, "N" if trade.maker else "Y", at)
        self._broadcast(Msg.EXECUTION_REPORT, body, requester)


class SimulatedSession:
    def __init__(self, config: SessionConfig, behaviour: Behaviour, clock: SimulatedClock) -> None:
        """Log on, and read the limits."""
        self.account = Account(config.account, config.policy, monotonic=clock.monotonic)
        self.venue = TerseVenue(behaviour, clock)
        self._clock, self._peer = clock, Peer(config.name, self._receive)
        self._connection = self.account.add_connection(config.name, config.options)
        self._actions: deque[Action] = deque()
        self._seq = self._waiting = 0
        self._ticked_at = self._asked_at = clock.micros
        self._changes_until: float | None = None
        """When the exchange's count last changes, or None if a LimitResponse has shown that."""
        self._due: float | None = None
        self._query_at, self._orders_to_plan = math.inf, 0
        """When the next query is due, and after how many more orders to work that out again."""
        smallest = min([*behaviour.limits.values(), *config.policy.caps.values()])
        self._orders_per_plan = int(smallest * SHORT / 2)
        """Orders bring a query forward only by making room short, which this many do not hide."""
        self.venue.peers.append(self._peer)
        self.account.admin_sent(self._connection, self._text(Msg.LOGON, ""))
        self._receive(Msg.LOGON, "")
        self._receive(Msg.HEARTBEAT, "")  # the account trusts a time that two messages agree on
        self.account.logged_on(self._connection)
        self.tick()

    def submit(
        self,
        ids: tuple[str, ...],
        end: Callable[[Decision], None],
        timeout: float,
        priority: bool,
        key: Hashable = None,
        urgency: float = math.inf,
    ) -> object:
        """Claim, and place the orders once that is granted. Returns a ticket for `withdraw`."""
        claim, timeout = Claim(ids, self._actions, end), self._clock.timeout(timeout)
        ticket = self.account.ticket(claim, self._connection, ids, timeout, priority, key, urgency)
        self._waiting, self._asked_at = self._waiting + 1, self._clock.micros
        self._actions += self.account.submit(ticket)
        self._perform()
        return ticket

    def claim_at_once(self, ids: tuple[str, ...]) -> Decision | None:
        """A claim with no timeout or priority needs no ticket. None if others are waiting."""
        if self._waiting:
            return None
        if decision := self.account.outbound(self._connection, "", decode.claim(ids)).decision:
            self._place(ids)
        else:
            self._due, self._orders_to_plan = None, 0
        return decision

    def withdraw(self, ticket: object) -> bool:
        withdrawn = self.account.withdraw(ticket)
        self._waiting -= withdrawn
        self._perform()
        return withdrawn

    def fill(self, order: Order, maker: bool) -> None:
        self.venue.fill(order, None, maker=maker)
        delay = self.venue.behaviour.credit_delay[1]
        self._orders_to_plan = 0
        self._count_changes(WRITE_OFF_SECONDS if delay == math.inf else delay)

    @property
    def due(self) -> float:
        """When to `tick`, in microseconds. It is the same however the clock gets there."""
        if self._due is None:
            self._due = max(self._clock.micros, min(self._queue_due(), self._query_due()))
        return self._due

    def tick(self) -> None:
        account, connection = self.account, self._connection
        self._ticked_at = self._clock.micros
        if account.tick():
            if self._changes_until is not None and self._changes_until < self._ticked_at:
                self._changes_until = self._ticked_at if account.status().in_flight else None
            text = self._text(Msg.LIMIT_QUERY, f"{tags.REQ_ID}={self._seq}{SOH}")
            account.outbound(connection, text, decode.request(text))
            self.venue.handle(self._peer, text)
        self._perform()

    def _queue_due(self) -> float:
        if not self._waiting:
            return math.inf
        # A refusal's retry_after can round to 0. The queue then counts on its driver's next tick.
        last = max(self._ticked_at, self._asked_at)
        retry = last + max(_RETRY_GAP, last - self._asked_at)
        due = max(self._ticked_at + 1, min(retry, self._clock.reaches(self.account.due_at)))
        # The queue waits a little past a reset, in case of drift. Every reset is on a whole second.
        second = due // SECOND * SECOND
        return second if second > self._clock.micros else due

    def _query_due(self) -> float:
        if self._changes_until is None:
            return math.inf
        if self._orders_to_plan <= 0:
            self._query_at = self._clock.reaches(self.account.query_due_at) + 1
            self._orders_to_plan = self._orders_per_plan
        return max(self._ticked_at + _QUERY_GAP, self._query_at)

    def _count_changes(self, seconds: float) -> None:
        at = self._clock.micros + seconds * SECOND
        self._changes_until, self._due = max(at, self._changes_until or at), None

    def _perform(self) -> None:
        account, self._due, self._orders_to_plan = self.account, None, 0
        while self._actions:
            action = self._actions.popleft()
            claim = action.caller
            assert isinstance(claim, Claim)
            if not isinstance(action, Attempt):
                self._waiting -= 1
                claim.end(action.decision)
                continue
            if (decision := account.refusal(action)) is None:
                decision = account.claim(action)
            if decision:
                self._place(claim.ids)
            self._actions += account.attempted(action.ticket, decision)

    def _place(self, ids: tuple[str, ...]) -> None:
        for each in ids:
            self.venue.place(self._peer, each)
        self._asked_at = self._clock.micros
        self._orders_to_plan -= len(ids)
        self._count_changes(0.0)

    def _text(self, kind: str, body: str) -> str:
        self._seq += 1
        return f"{SOH}{tags.MSG_TYPE}={kind}{SOH}{tags.MSG_SEQ_NUM}={self._seq}{SOH}{body}"

    def _receive(self, kind: str, body: str) -> None:
        now = self._clock.stamp()
        text = f"{SOH}{tags.MSG_TYPE}={kind}{SOH}{tags.SENDING_TIME}={now}{SOH}{body}"
        self.account.on_message(self._connection, text)


def _no_timer(delay: float, action: Callable[[], object]) -> None:
    raise AssertionError("only drop copies and fills that nobody asked for need a timer")
