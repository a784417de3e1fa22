"""Making sure that the order which an unsent cancel-replace was aimed at is still cancelled."""

import secrets

import quickfix as fix

from fixlimit.fix.build import build, readable_fields
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg

_TARGET = (tags.ORIG_CL_ORD_ID, tags.ORDER_ID)
_CANCEL = (*_TARGET, tags.SYMBOL, tags.CANCEL_RESTRICTIONS, tags.RECV_WINDOW)
_ONLY_IN_A_REPLACE = (
    *_TARGET,
    tags.CANCEL_RESTRICTIONS,
    tags.CANCEL_REPLACE_MODE,
    tags.CANCEL_CL_ORD_ID,
    tags.LIMIT_EXCEEDED_MODE,
)


def cancel_of(replace: str) -> fix.Message:
    """The OrderCancelRequest that does what the first half of a cancel-replace would have done."""
    fields = readable_fields(replace)
    cl_ord_id = fields.get(tags.CANCEL_CL_ORD_ID) or f"cancel-{secrets.token_hex(8)}"
    terms = {tag: fields[tag] for tag in _CANCEL if tag in fields}
    return build(Msg.CANCEL, {tags.CL_ORD_ID: cl_ord_id, **terms})


def take_over_cancel(newer: fix.Message, older: str) -> bool:
    """Correct a message that supersedes another. Return whether it cancels what the other did.

    An engine that re-prices a quote names its previous order. If that order was never sent, the
    newer message must name the order before it, or be a plain new order if there was none.
    """
    new, old = readable_fields(str(newer)), readable_fields(older)
    new_kind, old_kind = new.get(tags.MSG_TYPE), old.get(tags.MSG_TYPE)
    names_older = new.get(tags.ORIG_CL_ORD_ID, "") == old.get(tags.CL_ORD_ID)
    if old_kind != Msg.CANCEL_REPLACE:
        if names_older and (old_kind, new_kind) == (Msg.NEW_ORDER, Msg.CANCEL_REPLACE):
            newer.getHeader().setField(int(tags.MSG_TYPE), Msg.NEW_ORDER)
            for tag in _ONLY_IN_A_REPLACE:
                newer.removeField(int(tag))
        return True
    if new_kind not in (Msg.CANCEL, Msg.CANCEL_REPLACE):
        return False
    if not names_older:
        return any(tag in old and old[tag] == new.get(tag) for tag in _TARGET)
    for tag in _TARGET:
        newer.removeField(int(tag))
        if tag in old:
            newer.setField(int(tag), old[tag])
    return True
