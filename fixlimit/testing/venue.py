"""How the exchange model answers each request."""

from collections.abc import Callable
from decimal import Decimal, InvalidOperation

from fixlimit.durations import window_name
from fixlimit.protocol import groups, tags
from fixlimit.protocol.tags import Exec, Msg
from fixlimit.protocol.text import Fields, entries, pairs
from fixlimit.testing.book import Book, Peer
from fixlimit.testing.reports import (
    OTHER,
    TERMS,
    Body,
    Expiry,
    ListState,
    Order,
    OrderList,
    Refusal,
    cause,
    echo,
    encode,
    list_status,
)

_MARKET, _ONE_TRIGGERS_OTHER = "1", "2"
_FILL_OR_KILL, _ALLOW_FAILURE, _CANCEL_ONLY = "4", "2", "2"
_ONLY_NEW, _ONLY_PARTIALLY_FILLED = "1", "2"
_IMMEDIATE = {"3": Expiry.UNFILLED_IOC, _FILL_OR_KILL: Expiry.UNFILLED_FOK}
"""The values of TimeInForce that do not rest, and why such an order expires."""
_UNKNOWN_ORDER = ("-2011", "No such open order.")
_NOTHING_TO_AMEND = ("-2038", "No such open order.")
_NOT_LOWER = ("-2038", "An amend must lower the quantity, and leave it above zero.")
_NAME_TAKEN = ("-2038", "Another open order has that ClOrdID.")
_RESTRICTED = ("-2011", "CancelRestrictions does not allow the cancel of this order.")
_FILTER_FAILURE = ("-1013", "The order fails a filter of the symbol.")
_NO_BALANCE = ("-2010", "The balance is too low.")
_DUPLICATE = ("-2010", "An open order or list already has that id.")
_NOT_TRIED = ("-2010", "The cancel failed, so the new order was not tried.")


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
        peer.send(Msg.REJECT, encode(body + cause(refusal)))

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
        refusal = self._admit(1) or self._engine_refusal([terms])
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
        name, contingency = fields[tags.CL_LIST_ID], fields.get(tags.CONTINGENCY_TYPE)
        refusal = self._admit(len(legs)) or self._engine_refusal(legs, name)
        orders = [] if refusal else [self._create(leg) for leg in legs]
        list_id = None if refusal else next(self._serial)
        order_list = OrderList(name, contingency, legs, groups.triggers(text), orders, list_id)
        state = ListState.REJECTED if refusal else ListState.STARTED
        status = encode(list_status(order_list, state, self._stamp(), refusal))
        if refusal:
            peer.send(Msg.LIST_STATUS, status)
            for leg in legs if self.behaviour.testnet_replies else ():
                self._refuse(peer, leg, refusal)
            return
        self._broadcast(Msg.LIST_STATUS, status, peer)
        working = orders[0]
        if contingency == _ONE_TRIGGERS_OTHER:
            working.pending = tuple(orders[1:])
        for order in orders:
            order.order_list = order_list
            self._acknowledge(order, peer, pending=order in working.pending)
        self._match(working)

    def _cancel(self, peer: Peer, fields: Fields) -> None:
        name = self._cancel_name(fields, tags.CL_ORD_ID)
        if refusal := self._try_cancel(peer, fields, name):
            self._refuse_cancel(peer, fields, name, refusal)

    def _mass_cancel(self, peer: Peer, fields: Fields) -> None:
        body = echo(fields, tags.SYMBOL, tags.CL_ORD_ID, tags.MASS_CANCEL_REQUEST_TYPE)
        orders = [order for key, order in self.open.items() if key[0] == fields[tags.SYMBOL]]
        name = fields.get(tags.CL_ORD_ID, "") if self.behaviour.testnet_replies else ""
        for order in orders:
            self.cancel(order, peer, name)
        body += [(tags.MASS_CANCEL_RESPONSE, 1), (tags.TOTAL_AFFECTED_ORDERS, len(orders))]
        peer.send(Msg.MASS_CANCEL_REPORT, encode(body))

    def _amend(self, peer: Peer, fields: Fields) -> None:
        order, quantity = self._target(fields), Decimal(fields[tags.ORDER_QTY])
        refusal = self._over_limit(1) if self.behaviour.amends_need_room else None
        name = fields.get(tags.CL_ORD_ID, "")
        if order and self._taken(name) and self.find(name) is not order:
            refusal = refusal or _NAME_TAKEN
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
        peer.send(Msg.AMEND_REJECT, encode(echo(fields, *wanted) + cause(refusal)))

    def _cancel_replace(self, peer: Peer, fields: Fields) -> None:
        terms, name = _terms(fields), self._cancel_name(fields, tags.CANCEL_CL_ORD_ID)
        refusal = self._admit(1)  # Binance checks the count and the filters before it cancels
        cancel_only = fields.get(tags.LIMIT_EXCEEDED_MODE) == _CANCEL_ONLY
        if refusal and not (cancel_only and refusal[0] == tags.TOO_MANY_ORDERS):
            self._refuse_cancel(peer, fields, name, refusal)
            self._refuse(peer, terms, refusal)
            return
        failure = self._try_cancel(peer, fields, name)
        allowed = fields.get(tags.CANCEL_REPLACE_MODE) == _ALLOW_FAILURE
        testnet = self.behaviour.testnet_replies
        late = failure and allowed and testnet and self._turn_of("late_cancel_rejects")
        if failure and not late:
            self._refuse_cancel(peer, fields, name, failure)
        if failure and not (allowed or refusal):
            if testnet:
                self._refuse(peer, terms, _NOT_TRIED)
        elif refusal := refusal or (self._engine_refusal([terms]) if testnet else None):
            self._refuse(peer, terms, refusal)
        else:
            self._place(peer, terms)
        if failure and late:
            self._refuse_cancel(peer, fields, name, failure)

    # Steps

    def _admit(self, orders: int) -> Refusal | None:
        """Count a request, and make the checks that come before the matching engine's."""
        if refusal := self._over_limit(orders):
            return refusal
        self._counter.add(self.behaviour.limits, self._now(), orders)
        return self._rejected(orders, _FILTER_FAILURE) if self._turn_of("filter_failures") else None

    def _over_limit(self, orders: int) -> Refusal | None:
        limits = self.behaviour.limits
        length = self._counter.exceeded(limits, self._now(), orders)
        if length is None:
            return None
        self.stats.limit_rejects += 1
        return tags.TOO_MANY_ORDERS, f"Over the limit of {limits[length]}/{window_name(length)}."

    def _engine_refusal(self, orders: list[Fields], list_name: str = "") -> Refusal | None:
        """Why the matching engine refuses these new orders, if it does."""
        open_list = self.strict and list_name and self._open_leg(lambda of: of.name == list_name)
        if open_list or self._taken(*[terms[tags.CL_ORD_ID] for terms in orders]):
            return self._rejected(len(orders), _DUPLICATE)
        return self._rejected(len(orders), _NO_BALANCE) if self._turn_of("rejections") else None

    def _rejected(self, orders: int, refusal: Refusal) -> Refusal:
        self.stats.other_rejects += 1
        if not self.behaviour.rejections_count:
            self._counter.add(self.behaviour.limits, self._now(), -orders)
        return refusal

    def _place(self, peer: Peer, terms: Fields) -> None:
        order = self._create(terms)
        self._acknowledge(order, peer)
        self._match(order)

    def _match(self, order: Order) -> None:
        market = order.terms.get(tags.ORD_TYPE) == _MARKET
        time_in_force = order.terms.get(tags.TIME_IN_FORCE, "")
        if market or self._turn_of("taker_fills"):
            quantity = min(order.quantity, Decimal(str(self.behaviour.liquidity)))
            if quantity == order.quantity or (quantity and time_in_force != _FILL_OR_KILL):
                self.fill(order, quantity, maker=False, at=order.created)
        if order.key not in self.open:
            return
        if reason := Expiry.INSUFFICIENT_LIQUIDITY if market else _IMMEDIATE.get(time_in_force):
            self.expire(order, reason)
        elif self._turn_of("maker_fills"):
            delay = self._rng.uniform(*self.behaviour.maker_fill_delay)
            self._later(delay, lambda: self.fill(order, None, maker=True))

    def _cancel_name(self, fields: Fields, tag: str) -> str:
        return fields.get(tag) or f"auto_{next(self._serial)}"

    def _try_cancel(self, peer: Peer, fields: Fields, name: str) -> Refusal | None:
        """Cancel what the request names. Naming one leg of a list cancels the whole list."""
        names_order = tags.ORDER_ID in fields or tags.ORIG_CL_ORD_ID in fields
        by_list = not names_order and (tags.LIST_ID in fields or tags.ORIG_CL_LIST_ID in fields)
        order = self._list_target(fields) if by_list else self._target(fields)
        if not order:
            return _UNKNOWN_ORDER
        forbids = _ONLY_NEW if order.filled else _ONLY_PARTIALLY_FILLED
        if self.strict and fields.get(tags.CANCEL_RESTRICTIONS) == forbids:
            return _RESTRICTED
        orders = [order]
        if order.order_list and (by_list or self.behaviour.testnet_replies):
            status = list_status(order.order_list, ListState.DONE, self._stamp(), name=name)
            self._broadcast(Msg.LIST_STATUS, encode(status), peer)
            orders = [leg for leg in order.order_list.orders if leg.key in self.open]
        for each in orders:
            self.cancel(each, peer, name)
        return None

    def _target(self, fields: Fields) -> Order | None:
        if tags.ORDER_ID in fields:
            order = self.open.get((fields[tags.SYMBOL], fields[tags.ORDER_ID]))
            return self._if_agrees(order, fields)
        return self._if_agrees(self.find(fields[tags.ORIG_CL_ORD_ID]), fields)

    def _list_target(self, fields: Fields) -> Order | None:
        def named(of: OrderList) -> bool:
            return _agrees(fields, {tags.LIST_ID: str(of.list_id), tags.ORIG_CL_LIST_ID: of.name})

        return self._if_agrees(self._open_leg(named), fields)

    def _open_leg(self, wanted: Callable[[OrderList], bool]) -> Order | None:
        legs = (each for each in self.open.values() if each.order_list and wanted(each.order_list))
        return next(legs, None)

    def _if_agrees(self, order: Order | None, fields: Fields) -> Order | None:
        """A strict stub does not find an order unless the request's Symbol and 41 are its own."""
        if not (order and self.strict):
            return order
        own = {tags.SYMBOL: order.key[0], tags.ORIG_CL_ORD_ID: order.terms[tags.CL_ORD_ID]}
        return order if _agrees(fields, own) else None

    # Refusals

    def _refuse(self, peer: Peer, terms: Fields, refusal: Refusal) -> None:
        body: Body = [*terms.items(), (tags.EXEC_TYPE, Exec.REJECTED), (tags.ORD_STATUS, "8")]
        body += [(tags.CUM_QTY, 0), (tags.LAST_QTY, 0), (tags.ORD_REJ_REASON, OTHER)]
        peer.send(Msg.EXECUTION_REPORT, encode(body + cause(refusal)))

    def _refuse_cancel(self, peer: Peer, fields: Fields, name: str, refusal: Refusal) -> None:
        body = echo(fields, tags.ORIG_CL_ORD_ID, tags.ORDER_ID, tags.SYMBOL)
        body += echo(fields, tags.ORIG_CL_LIST_ID, tags.LIST_ID, tags.CANCEL_RESTRICTIONS)
        body += [(tags.CL_ORD_ID, name), (tags.CXL_REJ_RESPONSE_TO, 1)]
        peer.send(Msg.CANCEL_REJECT, encode(body + cause(refusal)))


def _agrees(request: Fields, own: Fields) -> bool:
    return all(request.get(tag, value) == value for tag, value in own.items())


def _terms(fields: Fields) -> Fields:
    """An order's own fields. Raises if one is missing or a number is not valid."""
    if not 0 < Decimal(fields.get(tags.ORDER_QTY, 1)) < 10**18:
        raise InvalidOperation
    if not 0 <= Decimal(fields.get(tags.PRICE, 1)) < 10**18:
        raise InvalidOperation
    required = {tag: fields[tag] for tag in (tags.CL_ORD_ID, tags.SYMBOL)}
    return {**required, **{tag: fields[tag] for tag in TERMS if tag in fields}}
