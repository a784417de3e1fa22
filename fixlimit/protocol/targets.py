"""Which orders a cancel is aimed at."""

from attrs import frozen

from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field

CANCELS = (Msg.CANCEL, Msg.CANCEL_REPLACE, Msg.MASS_CANCEL)
CHANGES = frozenset({*CANCELS, Msg.AMEND})
"""The requests that act on orders which may be live."""


@frozen
class Names:
    """What an order or a list is known by."""

    cl_ord_ids: tuple[str, ...]
    list_id: str = ""
    symbol: str = ""
    """Empty for a claim, whose symbol we are not told."""
    order_id: str = ""
    """Known only for a live order, and only if a request has named it that way."""

    @classmethod
    def of(cls, text: str, cl_ord_ids: tuple[str, ...]) -> "Names":
        return cls(cl_ord_ids, field(text, tags.CL_LIST_ID), field(text, tags.SYMBOL))


@frozen
class Target:
    """What a cancel, a cancel-replace or a mass cancel names."""

    symbol: str
    cl_ord_id: str
    order_id: str
    list_id: str
    everything: bool
    is_plain_cancel: bool

    @classmethod
    def of(cls, text: str) -> "Target":
        kind = field(text, tags.MSG_TYPE)
        return cls(
            symbol=field(text, tags.SYMBOL),
            cl_ord_id=field(text, tags.ORIG_CL_ORD_ID),
            order_id=field(text, tags.ORDER_ID),
            list_id=field(text, tags.ORIG_CL_LIST_ID),
            everything=kind == Msg.MASS_CANCEL,
            is_plain_cancel=kind == Msg.CANCEL,
        )

    @property
    def names(self) -> Names:
        """The names that it gives for its order."""
        return Names((self.cl_ord_id,), symbol=self.symbol, order_id=self.order_id)

    def covers(self, names: Names) -> bool:
        """Whether it cancels that order or list. Cancelling one leg cancels the whole list."""
        if self.everything:
            return bool(self.symbol) and names.symbol == self.symbol
        if self.symbol and names.symbol and names.symbol != self.symbol:
            return False
        return bool(
            (self.cl_ord_id and self.cl_ord_id in names.cl_ord_ids)
            or (self.order_id and self.order_id == names.order_id)
            or (self.list_id and self.list_id == names.list_id)
        )
