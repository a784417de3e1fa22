"""One account on the exchange model: its orders, its count, and the reports sent to sessions."""

import itertools
import random
from collections import Counter, OrderedDict, deque
from collections.abc import Callable
from decimal import Decimal

from attrs import define

from fixlimit.protocol import tags
from fixlimit.protocol.tags import Exec, Msg
from fixlimit.protocol.text import Fields, format_time
from fixlimit.testing.behaviour import NEVER, Behaviour
from fixlimit.testing.counter import OrderCounter
from fixlimit.testing.reports import Body, Order, Trade, encode, execution_fields

MAX_OPEN_ORDERS = 20_000
"""Past this the oldest are forgotten, so that the model stays small."""
FIRST_ID = 2**32
_STOP_TYPES = ("3", "4")
_PENDING_NEW = "A"


@define(eq=False)
class Peer:
    """A logged-on session. `send` takes a MsgType and an encoded body."""

    name: str
    send: Callable[[str, str], None]
    drop_copy: bool = False
    acks_only: bool = False
    messages: int = 0
    """In the current interval of the message limit."""


@define
class Stats:
    accepted: int = 0
    """Orders, each leg of a list among them."""
    limit_rejects: int = 0
    """Requests that drew -1015."""
    other_rejects: int = 0
    taker_fills: int = 0
    """First fills."""
    maker_fills: int = 0
    cancels: int = 0
    queries: int = 0
    messages: int = 0
    logons: int = 0
    message_limit_breaches: int = 0


class Book:
    """Its host gives it a clock and a timer. A strict one checks requests against its orders."""

    def __init__(
        self,
        behaviour: Behaviour,
        rng: random.Random,
        now: Callable[[], float],
        later: Callable[[float, Callable[[], object]], object],
        *,
        strict: bool = False,
        kept_fills: int = 0,
    ) -> None:
        self.behaviour = behaviour
        self.strict = strict
        self.fill_reports: deque[str] = deque(maxlen=kept_fills)
        self.peers: list[Peer] = []
        self.stats = Stats()
        self.open: OrderedDict[tuple[str, str], Order] = OrderedDict()
        self._by_name: dict[str, Order] = {}
        self._rng, self._now, self._later = rng, now, later
        self._counter = OrderCounter()
        self._last_ids: Counter[str] = Counter()  # OrderIDs are unique only within a symbol
        self._trades: Counter[str] = Counter()  # and so are TradeIDs
        self._serial = itertools.count(FIRST_ID)
        self._remainders: dict[str, float] = {}

    def counts(self) -> dict[int, int]:
        return self._counter.counts(self.behaviour.limits, self._now())

    def find(self, cl_ord_id: str) -> Order | None:
        return self._by_name.get(cl_ord_id)

    def place_outside(self, symbol: str = "BTCUSDT", cl_ord_id: str | None = None) -> str | None:
        """Place an order as REST or the website would. None if it is refused."""
        if cl_ord_id and self._taken(cl_ord_id):
            return None
        if self._counter.exceeded(self.behaviour.limits, self._now(), 1):
            return None
        self._counter.add(self.behaviour.limits, self._now(), 1)
        terms = {tags.SYMBOL: symbol, tags.SIDE: "1", tags.ORD_TYPE: "2", tags.PRICE: "1"}
        order = self._create({tags.CL_ORD_ID: cl_ord_id or f"web_{next(self._serial)}", **terms})
        self._acknowledge(order, None)
        return order.terms[tags.CL_ORD_ID]

    def fill(self, order: Order, quantity: Decimal | None, *, maker: bool, at: str = "") -> None:
        if order.key not in self.open:
            return
        leaves_qty = order.quantity - order.filled
        quantity = leaves_qty if quantity is None else min(quantity, leaves_qty)
        if not order.filled:
            if self.behaviour.credit_delay != NEVER:
                applies_at = self._now() + self._rng.uniform(*self.behaviour.credit_delay)
                self._counter.credit(applies_at, self.behaviour.maker_credit if maker else 1)
            self.stats.maker_fills += maker
            self.stats.taker_fills += not maker
        order.filled += quantity
        if quantity == leaves_qty:
            self._forget(order)
        status = "2" if quantity == leaves_qty else "1"
        symbol, at = order.terms[tags.SYMBOL], at or self._stamp()
        self._trades[symbol] += 1
        order.working_since = order.working_since or at
        trade = Trade(FIRST_ID + self._trades[symbol], quantity, maker)
        self._report(order, Exec.TRADE, None, status=status, trade=trade, at=at)
        if quantity == leaves_qty:
            for leg in order.pending:
                if leg.key in self.open and not leg.filled:
                    self._acknowledge(leg, None, at=at)

    def cancel(self, order: Order, peer: Peer | None = None, name: str = "") -> None:
        """`name` is the ClOrdID of the request, if there was one."""
        self._forget(order)
        self.stats.cancels += 1
        self._report(order, Exec.CANCELED, peer, former=self._rename(order, name))

    def expire(self, order: Order, reason: str, peer: Peer | None = None, name: str = "") -> None:
        self._forget(order)
        order.expiry_reason = reason
        self._report(order, Exec.EXPIRED, peer, former=self._rename(order, name))

    def _taken(self, *cl_ord_ids: str) -> bool:
        """Whether a strict stub refuses these as the ClOrdIDs of new orders."""
        repeated = len(set(cl_ord_ids)) < len(cl_ord_ids)
        return self.strict and (repeated or any(map(self.find, cl_ord_ids)))

    def _turn_of(self, share: str) -> bool:
        """True for that share of the calls, spread evenly."""
        remainder = self._remainders.get(share, 0.0) + getattr(self.behaviour, share)
        due: bool = remainder >= 1 - 1e-9
        self._remainders[share] = remainder - due
        return due

    def _create(self, terms: Fields) -> Order:
        self._last_ids[terms[tags.SYMBOL]] += 1
        order_id = FIRST_ID + self._last_ids[terms[tags.SYMBOL]]
        order = Order(terms, order_id, self._stamp(), Decimal(terms.get(tags.ORDER_QTY, 1)))
        self.open[order.key] = self._by_name[terms[tags.CL_ORD_ID]] = order
        self.stats.accepted += 1
        if len(self.open) > MAX_OPEN_ORDERS:
            self._forget(next(iter(self.open.values())))
        return order

    def _forget(self, order: Order) -> None:
        self.open.pop(order.key, None)
        if self._by_name.get(order.terms[tags.CL_ORD_ID]) is order:
            del self._by_name[order.terms[tags.CL_ORD_ID]]

    def _rename(self, order: Order, name: str) -> str | None:
        former = order.terms[tags.CL_ORD_ID]
        if not name:
            return None
        order.terms[tags.CL_ORD_ID] = name
        if self._by_name.get(former) is order:
            self._by_name[name] = self._by_name.pop(former)
        return former

    # Reports

    def _stamp(self) -> str:
        return format_time(self._now())[:-3] + "000"

    def _acknowledge(
        self, order: Order, requester: Peer | None, *, pending: bool = False, at: str = ""
    ) -> None:
        """Report a new order, or a pending leg that has been released `at` that time."""
        at = at or order.created
        if not pending and order.terms.get(tags.ORD_TYPE) not in _STOP_TYPES:
            order.working_since = at
        self._report(order, Exec.NEW, requester, status=_PENDING_NEW if pending else "", at=at)

    def _report(
        self,
        order: Order,
        exec_type: str,
        requester: Peer | None,
        *,
        status: str = "",
        trade: Trade | None = None,
        at: str = "",
        former: str | None = None,
    ) -> None:
        body: Body = [
            (tags.EXEC_ID, next(self._serial)),
            (tags.ORIG_CL_ORD_ID, former),
            (tags.TRANSACT_TIME, at or self._stamp()),
            (tags.ORDER_CREATION_TIME, order.created if self.behaviour.creation_times else None),
            *execution_fields(order, exec_type, status or exec_type, trade),
        ]
        text = encode(body)
        if trade:
            self.fill_reports.append(text)
        self._broadcast(Msg.EXECUTION_REPORT, text, requester)

    def _broadcast(self, kind: str, body: str, requester: Peer | None) -> None:
        def copy(peer: Peer) -> None:
            self._later(1.0, lambda: peer.send(kind, body))

        for peer in self.peers:
            if peer.drop_copy:
                copy(peer)
            elif peer is requester or not peer.acks_only:
                peer.send(kind, body)
