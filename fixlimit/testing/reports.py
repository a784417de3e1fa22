"""Orders and lists on the exchange model, and the fields that Binance puts in their reports."""

from decimal import Decimal
from itertools import zip_longest

from attrs import define, frozen

from fixlimit.protocol import groups, tags
from fixlimit.protocol.tags import Exec
from fixlimit.protocol.text import Fields

Body = list[tuple[str, object]]
"""Tags and values in order. A field whose value is None is left out."""
Refusal = tuple[str, str]
"""An error code and its text."""

OTHER = "99"
"""Binance's only OrdRejReason and ListRejectReason."""

_WORKING_INDICATOR, _WORKING_TIME, _TRADE_ID = "636", "25023", "1003"
_SELF_TRADE_PREVENTION, _NO_PREVENTION = "25001", "1"
_SOR, _EXPIRY_REASON, _QUOTE_NOTIONAL_LIMIT = "25032", "25056", "25057"

TERMS = tuple(dict.fromkeys((*groups.ORDER, _QUOTE_NOTIONAL_LIMIT, _SOR)))
"""The fields of a request that its reports repeat."""


class Expiry:
    """Values of ExpiryReason."""

    EXCHANGE_CANCELED = "2"
    UNFILLED_IOC = "5"
    UNFILLED_FOK = "6"
    INSUFFICIENT_LIQUIDITY = "7"
    EXHAUSTED = "9"


class ListState:
    """Pairs of ListStatusType and ListOrderStatus."""

    STARTED = ("4", "3")
    DONE = ("5", "6")
    REJECTED = ("5", "7")


@define(eq=False)
class Order:
    terms: Fields
    order_id: int
    created: str
    quantity: Decimal
    filled: Decimal = Decimal(0)
    order_list: "OrderList | None" = None
    working_since: str | None = None
    """When it entered the order book. None for a pending leg, or a stop that has not triggered."""
    expiry_reason: str | None = None
    pending: tuple["Order", ...] = ()
    """The legs of its list that wait for it to fill completely."""

    @property
    def key(self) -> tuple[str, str]:
        return self.terms[tags.SYMBOL], str(self.order_id)

    @property
    def price(self) -> str:
        """The price of its fills. The model has no market, so a market order trades at 1."""
        return self.terms.get(tags.PRICE, "1")


@frozen(eq=False)
class OrderList:
    name: str
    contingency: str | None
    legs: list[Fields]
    triggers: list[list[Fields]]
    """Of each leg."""
    orders: list[Order]
    """Empty if the list was refused."""
    list_id: int | None


@frozen
class Trade:
    trade_id: int
    quantity: Decimal
    maker: bool


def execution_fields(order: Order, exec_type: str, status: str, trade: Trade | None) -> Body:
    """The fields that follow from the order's state. The caller adds ExecID and the event times."""
    acknowledged = exec_type == Exec.NEW
    # Binance documents AggressorIndicator for trades, and its sample acknowledgement has it too.
    aggressor = "N" if trade and trade.maker else "Y" if trade or acknowledged else None
    return [
        *[item for item in order.terms.items() if item[0] != tags.ORDER_QTY],
        (_SELF_TRADE_PREVENTION, None if _SELF_TRADE_PREVENTION in order.terms else _NO_PREVENTION),
        (tags.ORDER_ID, order.order_id),
        (tags.ORDER_QTY, f"{order.quantity:.8f}"),
        (tags.LIST_ID, order.order_list and order.order_list.list_id),
        (tags.EXEC_TYPE, exec_type),
        (tags.CUM_QTY, f"{order.filled:.8f}"),
        (tags.LEAVES_QTY, f"{max(0, order.quantity - order.filled):.8f}"),
        (tags.CUM_QUOTE_QTY, f"{order.filled and order.filled * Decimal(order.price):.8f}"),
        (tags.AGGRESSOR_INDICATOR, aggressor),
        (_TRADE_ID, trade and trade.trade_id),
        (tags.LAST_PX, trade and order.price),
        (tags.LAST_QTY, f"{trade.quantity if trade else 0:.8f}"),
        (tags.ORD_STATUS, status),
        (_WORKING_INDICATOR, "Y" if acknowledged and order.working_since else None),
        (_WORKING_TIME, order.working_since),
        (_EXPIRY_REASON, order.expiry_reason),
    ]


def list_status(
    of: OrderList, state: tuple[str, str], at: str, refusal: Refusal | None = None, name: str = ""
) -> Body:
    """A ListStatus. `name` is the ClOrdID of the cancel that ends the list, if one does."""
    body: Body = [
        (tags.CL_LIST_ID, name or of.name),
        (tags.ORIG_CL_LIST_ID, of.name if name else None),
        (tags.CONTINGENCY_TYPE, of.contingency),
        (tags.TRANSACT_TIME, at),
        (tags.LIST_ID, of.list_id),
        (tags.LIST_STATUS_TYPE, state[0]),
        (tags.LIST_REJECT_REASON, OTHER if refusal else None),
        (tags.LIST_ORDER_STATUS, state[1]),
        (tags.NO_ORDERS, len(of.legs)),
    ]
    for leg, order, triggers in zip_longest(of.legs, of.orders, of.triggers):
        body += echo(leg, tags.CL_ORD_ID, tags.SYMBOL)
        body += [(tags.ORDER_ID, order and order.order_id)]
        body += [(tags.NO_LIST_TRIGGERS, len(triggers) or None)]
        body += [pair for each in triggers for pair in echo(each, *groups.TRIGGER)]
        body += [(tags.ORD_REJ_REASON, OTHER), *cause(refusal)] if refusal else []
    return body


def echo(fields: Fields, *wanted: str) -> Body:
    return [(tag, fields.get(tag)) for tag in wanted]


def cause(refusal: Refusal) -> Body:
    return [(tags.ERROR_CODE, refusal[0]), (tags.TEXT, refusal[1])]


def encode(body: Body) -> str:
    return "".join([f"{tag}={value}\x01" for tag, value in body if value is not None])
