"""How the exchange model answers each request."""

import itertools
from collections.abc import Callable
from decimal import Decimal, InvalidOperation

from fixlimit.durations import window_name
from fixlimit.protocol import groups, tags
from fixlimit.protocol.tags import Exec, Msg
from fixlimit.protocol.text import Fields, entries, pairs
from fixlimit.testing.book import Book, Peer
from fixlimit.testing.reports import TERMS, Body, Expiry, Order, encode

_MARKET, _ONE_TRIGGERS_OTHER = "1", "2"
_OTHER = "99"
_IMMEDIATE = {"3": Expiry.UNFILLED_IOC, "4": Expiry.UNFILLED_FOK}
"""The values of TimeInForce that do not rest, and why such an order expires."""
_UNKNOWN_ORDER = ("-2011", "No such open order.")
_NOTHING_TO_AMEND = ("-2038", "No such open order.")
_NOT_LOWER = ("-2038", "An amend must lower the quantity, and leave it above zero.")

Refusal = tuple[str, str]
"""An error code and its text."""


class Venue(Book):
    def handle(self, peer: Peer, text: str) -> None:
        """Answer one application message."""
        fields = dict(pairs(text))
        kind = fields.get(tags.MSG_TYPE, "")
        handlers: dict[str, Callable[[Peer, Fields], object]] = {
            Msg.NEW_ORDER: self._new_order,
            Msg.CANCEL: self._cancel,
            Msg.MASS_CANCEL: self._mass_cancel,
            Msg.AMEND: self._amend,
            Msg.CANCEL_REPLACE: self._cancel_replace,
        }
        try:
            if kind == Msg.LIMIT_QUERY:
                self._limit_query(peer, fields)
            elif peer.drop_copy:
                self.reject(peer, fields, ("-1183", "A drop copy session takes no orders."))
            elif kind == Msg.NEW_LIST:
                self._new_list(peer, fields, text)
            elif kind in handlers:
                handlers[kind](peer, fields)
            else:
                self.reject(peer, fields, ("-1020", "That MsgType is not supported."))
        except KeyError as missing:
            self.reject(peer, fields, ("-1102", f"Tag {missing.args[0]} is required."))
        except InvalidOperation:
            self.reject(peer, fields, ("-1100", "OrderQty or Price is not a valid number."))

    def reject(self, peer: Peer, request: Fields, refusal: Refusal) -> None:
        body: Body = [
            (tags.REF_SEQ_NUM, request.get(tags.MSG_SEQ_NUM)),
            (tags.REF_MSG_TYPE, request.get(tags.MSG_TYPE)),
        ]
        peer.send(Msg.REJECT, encode(body + _cause(refusal)))

    # Requests

    def _limit_query(self, peer: Peer, fields: Fields) -> None:
        self.stats.queries += 1
        req_id, behaviour = fields[tags.REQ_ID], self.behaviour
        [(length, limit)] = self.message_limit(peer).items()
        rows = [(2, peer.messages, limit, length)]
        rows += [(1, count, behaviour.limits[span], span) for span, count in self.counts().items()]
        body: Body = [(tags.REQ_ID, req_id), (tags.NO_LIMIT_INDICATORS, len(rows))]
        for kind, count, limit, length in rows:
            name = window_name(length)
            body += [(tags.LIMIT_TYPE, kind), (tags.LIMIT_COUNT, count), (tags.LIMIT_MAX, limit)]
            body += [(tags.LIMIT_RESET_INTERVAL, name[:-1]), (tags.LIMIT_RESET_UNIT, name[-1])]
        if behaviour.answer_queries:
            peer.send(Msg.LIMIT_RESPONSE, encode(body))

    def message_limit(self, peer: Peer) -> dict[int, int]:
        return {60: 60} if peer.drop_copy else dict(self.behaviour.message_limit)

    def _new_order(self, peer: Peer, fields: Fields) -> None:
        terms = _terms(fields)
        refusal = self._charge(1) or self._bad_luck(1)
        if refusal and self.behaviour.session_rejects:
            self.reject(peer, fields, refusal)
        elif refusal:
            self._refuse(peer, terms, refusal)
        else:
            self._place(peer, terms)

    def _new_list(self, peer: Peer, fields: Fields, text: str) -> None:
        legs = [_terms(leg) for leg in entries(text, tags.NO_ORDERS, TERMS)]
        if fields[tags.NO_ORDERS] != str(len(legs)):
            self.reject(peer, fields, ("-1188", "NoOrders is not the number of orders."))
            return
        if len(legs) not in (2, 3):
            self.reject(peer, fields, ("-1102", "A list has 2 or 3 orders."))
            return
        body: Body = [
            (tags.CL_LIST_ID, fields[tags.CL_LIST_ID]),
            (tags.CONTINGENCY_TYPE, fields.get(tags.CONTINGENCY_TYPE)),
            (tags.TRANSACT_TIME, self._stamp()),
        ]
        refusal = self._charge(len(legs)) or self._bad_luck(len(legs))
        orders = [] if refusal else [self._create(leg) for leg in legs]
        list_id = None if refusal else next(self._serial)
        body += [(tags.LIST_ID, list_id)]
        body += [(tags.LIST_STATUS_TYPE, 2 if refusal else 4)]
        body += [(tags.LIST_REJECT_REASON, _OTHER if refusal else None)]
        body += [(tags.LIST_ORDER_STATUS, 7 if refusal else 3), (tags.NO_ORDERS, len(legs))]
        for leg, order, triggers in itertools.zip_longest(legs, orders, groups.triggers(text)):
            body += _echo(leg, tags.CL_ORD_ID, tags.SYMBOL)
            body += [(tags.ORDER_ID, order and order.order_id)]
            body += [(tags.NO_LIST_TRIGGERS, len(triggers) or None)]
            body += [pair for each in triggers for pair in _echo(each, *groups.TRIGGER)]
            body += [(tags.ORD_REJ_REASON, _OTHER), *_cause(refusal)] if refusal else []
        if refusal:
            peer.send(Msg.LIST_STATUS, encode(body))
            return
        self._broadcast(Msg.LIST_STATUS, encode(body), peer)
        working = orders[0]
        if fields.get(tags.CONTINGENCY_TYPE) == _ONE_TRIGGERS_OTHER:
            working.pending = tuple(orders[1:])
        for order in orders:
            order.list_id = list_id
            self._acknowledge(order, peer, pending=order in working.pending)
        self._match(working)

    def _cancel(self, peer: Peer, fields: Fields, name_tag: str = tags.CL_ORD_ID) -> bool:
        name, order = fields.get(name_tag) or f"auto_{next(self._serial)}", self._target(fields)
        if order:
            self.cancel(order, peer, name)
        else:
            self._refuse_cancel(peer, fields, name, _UNKNOWN_ORDER)
        return order is not None

    def _mass_cancel(self, peer: Peer, fields: Fields) -> None:
        body = _echo(fields, tags.SYMBOL, tags.CL_ORD_ID, tags.MASS_CANCEL_REQUEST_TYPE)
        orders = [order for key, order in self.open.items() if key[0] == fields[tags.SYMBOL]]
        for order in orders:
            self.cancel(order, peer)
        body += [(tags.MASS_CANCEL_RESPONSE, 1), (tags.TOTAL_AFFECTED_ORDERS, len(orders))]
        peer.send(Msg.MASS_CANCEL_REPORT, encode(body))

    def _amend(self, peer: Peer, fields: Fields) -> None:
        order, quantity = self._target(fields), Decimal(fields[tags.ORDER_QTY])
        refusal = self._over_limit(1) if self.behaviour.amends_need_room else None
        if not refusal and order and 0 < quantity < order.quantity:
            name, order.quantity = fields[tags.CL_ORD_ID], quantity
            if quantity <= order.filled:
                self.expire(order, Expiry.EXHAUSTED, peer, name)
            else:
                status, former = "1" if order.filled else "0", self._rename(order, name)
                self._report(order, Exec.REPLACED, peer, status=status, former=former)
            return
        refusal = refusal or (_NOT_LOWER if order else _NOTHING_TO_AMEND)
        wanted = (tags.CL_ORD_ID, tags.ORIG_CL_ORD_ID, tags.ORDER_ID, tags.SYMBOL, tags.ORDER_QTY)
        peer.send(Msg.AMEND_REJECT, encode(_echo(fields, *wanted) + _cause(refusal)))

    def _cancel_replace(self, peer: Peer, fields: Fields) -> None:
        terms, refusal = _terms(fields), self._charge(1)
        if refusal and fields.get(tags.LIMIT_EXCEEDED_MODE) != "2":
            name = fields.get(tags.CANCEL_CL_ORD_ID) or f"auto_{next(self._serial)}"
            self._refuse_cancel(peer, fields, name, refusal)
            self._refuse(peer, terms, refusal)
            return
        cancelled = self._cancel(peer, fields, tags.CANCEL_CL_ORD_ID)
        if refusal:
            self._refuse(peer, terms, refusal)
        elif cancelled or fields.get(tags.CANCEL_REPLACE_MODE) == "2":
            self._place(peer, terms)

    # Steps

    def _charge(self, orders: int) -> Refusal | None:
        refusal = self._over_limit(orders)
        if not refusal:
            self._counter.add(self.behaviour.limits, self._now(), orders)
        return refusal

    def _over_limit(self, orders: int) -> Refusal | None:
        limits = self.behaviour.limits
        length = self._counter.exceeded(limits, self._now(), orders)
        if length is None:
            return None
        self.stats.limit_rejects += 1
        return tags.TOO_MANY_ORDERS, f"Over the limit of {limits[length]}/{window_name(length)}."

    def _bad_luck(self, orders: int) -> Refusal | None:
        if not self._turn_of("rejections"):
            return None
        self.stats.other_rejects += 1
        if not self.behaviour.rejections_count:
            self._counter.add(self.behaviour.limits, self._now(), -orders)
        return "-2010", "The balance is too low."

    def _place(self, peer: Peer, terms: Fields) -> None:
        order = self._create(terms)
        self._acknowledge(order, peer)
        self._match(order)

    def _match(self, order: Order) -> None:
        if order.terms.get(tags.ORD_TYPE) == _MARKET or self._turn_of("taker_fills"):
            self.fill(order, None, maker=False, at=order.created)
        elif reason := _IMMEDIATE.get(order.terms.get(tags.TIME_IN_FORCE, "")):
            self.expire(order, reason)
        elif self._turn_of("maker_fills"):
            delay = self._rng.uniform(*self.behaviour.maker_fill_delay)
            self._later(delay, lambda: self.fill(order, None, maker=True))

    def _target(self, fields: Fields) -> Order | None:
        if tags.ORDER_ID in fields:
            return self.open.get((fields[tags.SYMBOL], fields[tags.ORDER_ID]))
        return self.find(fields[tags.ORIG_CL_ORD_ID])

    def _refuse(self, peer: Peer, terms: Fields, refusal: Refusal) -> None:
        body: Body = [*terms.items(), (tags.EXEC_TYPE, Exec.REJECTED), (tags.ORD_STATUS, "8")]
        body += [(tags.CUM_QTY, 0), (tags.LAST_QTY, 0), (tags.ORD_REJ_REASON, _OTHER)]
        peer.send(Msg.EXECUTION_REPORT, encode(body + _cause(refusal)))

    def _refuse_cancel(self, peer: Peer, fields: Fields, name: str, refusal: Refusal) -> None:
        body = _echo(fields, tags.ORIG_CL_ORD_ID, tags.ORDER_ID, tags.SYMBOL)
        body += [(tags.CL_ORD_ID, name), (tags.CXL_REJ_RESPONSE_TO, 1)]
        peer.send(Msg.CANCEL_REJECT, encode(body + _cause(refusal)))


def _terms(fields: Fields) -> Fields:
    """An order's own fields. Raises if one is missing or a number is not valid."""
    if not 0 < Decimal(fields.get(tags.ORDER_QTY, 1)) < 10**18:
        raise InvalidOperation
    if not 0 <= Decimal(fields.get(tags.PRICE, 1)) < 10**18:
        raise InvalidOperation
    required = {tag: fields[tag] for tag in (tags.CL_ORD_ID, tags.SYMBOL)}
    return {**required, **{tag: fields[tag] for tag in TERMS if tag in fields}}


def _echo(fields: Fields, *wanted: str) -> Body:
    return [(tag, fields.get(tag)) for tag in wanted]


def _cause(refusal: Refusal) -> Body:
    return [(tags.ERROR_CODE, refusal[0]), (tags.TEXT, refusal[1])]
