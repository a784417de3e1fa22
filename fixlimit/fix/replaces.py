"""Making sure that the order which an unsent cancel-replace was aimed at is still cancelled."""

import secrets

import quickfix as fix

from fixlimit.fix.build import build, readable_fields
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg

_TARGET = (tags.ORIG_CL_ORD_ID, tags.ORDER_ID)
_CANCEL = (*_TARGET, tags.SYMBOL, tags.CANCEL_RESTRICTIONS, tags.RECV_WINDOW)


def cancel_of(replace: str) -> fix.Message:
    """The OrderCancelRequest that does what the first half of a cancel-replace would have done."""
    fields = readable_fields(replace)
    cl_ord_id = fields.get(tags.CANCEL_CL_ORD_ID) or f"cancel-{secrets.token_hex(8)}"
    terms = {tag: fields[tag] for tag in _CANCEL if tag in fields}
    return build(Msg.CANCEL, {tags.CL_ORD_ID: cl_ord_id, **terms})
