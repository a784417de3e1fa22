"""Which orders a request names, and the requests that fixlimit derives from a cancel-replace."""

import re
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from fixlimit.protocol import tags
from fixlimit.protocol.decode import CLAIM
from fixlimit.protocol.tags import SOH, Msg
from fixlimit.protocol.text import field, pairs

CHANGES = frozenset({Msg.CANCEL, Msg.CANCEL_REPLACE, Msg.MASS_CANCEL, Msg.AMEND})
"""The requests that act on orders which may be live."""
PLACING = frozenset({Msg.NEW_ORDER, Msg.NEW_LIST, Msg.CANCEL_REPLACE, Msg.AMEND, CLAIM})
"""The requests whose ClOrdID becomes the name of an order."""

Name = tuple[str, str, str]
"""What an order or a list goes by: its Symbol, the tag by which a cancel gives it, and the value.

A claim's Symbol is empty, because we are not told it.
"""
Edits = Mapping[str, str | None]
"""New values by tag. None removes the field."""

_OLD = (tags.ORIG_CL_ORD_ID, tags.ORDER_ID, tags.ORIG_CL_LIST_ID)
_IN_A_CANCEL = (tags.RECV_WINDOW, *_OLD, tags.SYMBOL, tags.CANCEL_RESTRICTIONS)
_ONLY_IN_A_REPLACE = (
    *_OLD,
    tags.CANCEL_RESTRICTIONS,
    tags.CANCEL_REPLACE_MODE,
    tags.CANCEL_CL_ORD_ID,
    tags.LIMIT_EXCEEDED_MODE,
)
_STOP_TYPES = ("3", "4")
_is_immediate = re.compile(f"{SOH}(?:{tags.ORD_TYPE}=1|{tags.TIME_IN_FORCE}=[34]){SOH}").search


class Names(NamedTuple):
    new: tuple[Name, ...]
    """The orders that a request places. An amend gives its order a new name."""
    old: tuple[Name, ...]
    """The order that it cancels, replaces or amends."""


def names(kind: str, text: str, cl_ord_ids: tuple[str, ...]) -> Names:
    symbol = field(text, tags.SYMBOL)
    new = [(tags.ORIG_CL_ORD_ID, each) for each in dict.fromkeys(cl_ord_ids) if kind in PLACING]
    if kind == Msg.NEW_LIST:
        new.append((tags.ORIG_CL_LIST_ID, field(text, tags.CL_LIST_ID)))
    old = [(tag, field(text, tag)) for tag in _OLD] if kind in CHANGES else []
    return Names(
        tuple([(symbol, tag, value) for tag, value in new if value]),
        tuple([(symbol, tag, value) for tag, value in old if value]),
    )


def can_rest(kind: str, text: str) -> bool:
    """False for a market, IOC or FOK order, which is never in the book for a cancel to find."""
    is_stop = field(text, tags.ORD_TYPE) in _STOP_TYPES
    return kind == Msg.NEW_LIST or is_stop or not _is_immediate(text)


def renaming(kind: str, old: tuple[Name, ...]) -> Edits:
    """The edits that aim a request at the order `old`. With none, a replace becomes a new order."""
    if old:
        return {**dict.fromkeys(_OLD), **{tag: value for _, tag, value in old}}
    if kind == Msg.CANCEL_REPLACE:
        return {tags.MSG_TYPE: Msg.NEW_ORDER, **dict.fromkeys(_ONLY_IN_A_REPLACE)}
    return {}


def edited(text: str, edits: Edits) -> str:
    """The text of a request that has no repeating group, with the edits made."""
    fields = {**dict(pairs(text)), **edits}
    return _join({tag: value for tag, value in fields.items() if value is not None})


def cancel_of(replace: str, serial: int) -> str:
    """The OrderCancelRequest that does what the first half of a cancel-replace would have done."""
    fields = dict(pairs(replace))
    own_id = f"cancel-{zlib.crc32(replace.encode(errors='replace')):08x}-{serial}"
    terms = {tag: fields[tag] for tag in _IN_A_CANCEL if tag in fields}
    cl_ord_id = fields.get(tags.CANCEL_CL_ORD_ID, own_id)
    return _join({tags.MSG_TYPE: Msg.CANCEL, **terms, tags.CL_ORD_ID: cl_ord_id})


def _join(fields: Mapping[str, str]) -> str:
    return SOH + "".join([f"{tag}={value}{SOH}" for tag, value in fields.items()])
