"""An order on the exchange model, and the fields that Binance puts in its ExecutionReports."""

from decimal import Decimal

from attrs import define, frozen

from fixlimit.protocol import groups, tags
from fixlimit.protocol.tags import Exec
from fixlimit.protocol.text import Fields

Body = list[tuple[str, object]]
"""Tags and values in order. A field whose value is None is left out."""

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
    EXHAUSTED = "9"


@define(eq=False)
class Order:
    terms: Fields
    order_id: int
    created: str
    quantity: Decimal
    filled: Decimal = Decimal(0)
    list_id: int | None = None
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
        (tags.LIST_ID, order.list_id),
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


def encode(body: Body) -> str:
    return "".join([f"{tag}={value}\x01" for tag, value in body if value is not None])
