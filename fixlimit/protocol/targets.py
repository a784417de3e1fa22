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
    """What an order or a list is known by, before it has an OrderID."""

    cl_ord_ids: tuple[str, ...]
    list_id: str = ""
    symbol: str = ""
    """Empty for a claim, whose symbol we are not told."""

    @classmethod
    def of(cls, text: str, cl_ord_ids: tuple[str, ...]) -> "Names":
        return cls(cl_ord_ids, field(text, tags.CL_LIST_ID), field(text, tags.SYMBOL))


@frozen
class Target:
    """What a cancel, a cancel-replace or a mass cancel names."""

    symbol: str
    cl_ord_id: str
    list_id: str
    everything: bool
    is_plain_cancel: bool

    @classmethod
    def of(cls, text: str) -> "Target":
        named = (tags.SYMBOL, tags.ORIG_CL_ORD_ID, tags.ORIG_CL_LIST_ID, tags.MSG_TYPE)
        symbol, cl_ord_id, list_id, kind = (field(text, tag) for tag in named)
        return cls(symbol, cl_ord_id, list_id, kind == Msg.MASS_CANCEL, kind == Msg.CANCEL)

    def covers(self, names: Names) -> bool:
        """Whether it cancels that order or list. Cancelling one leg cancels the whole list."""
        if self.everything:
            return bool(self.symbol) and names.symbol == self.symbol
        if self.symbol and names.symbol and names.symbol != self.symbol:
            return False
        by_order = bool(self.cl_ord_id) and self.cl_ord_id in names.cl_ord_ids
        return by_order or (bool(self.list_id) and self.list_id == names.list_id)
