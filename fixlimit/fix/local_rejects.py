"""The messages that OrderLimitRejectReports hands to `fromApp` in place of Binance's rejection."""

import time
from collections.abc import Iterator
from itertools import zip_longest

import quickfix as fix

from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.build import build, leg
from fixlimit.protocol import groups, tags
from fixlimit.protocol.tags import Exec, Msg
from fixlimit.protocol.text import Fields, entries, field, format_time, pairs

_ECHOED = (tags.CL_ORD_ID, tags.SYMBOL, tags.SIDE, tags.ORD_TYPE, tags.ORDER_QTY, tags.PRICE)
_OTHER, _RESPONSE, _LIST_REJECTED = "99", "2", "7"
_NAMES = (tags.CL_ORD_ID, tags.ORIG_CL_ORD_ID, tags.ORDER_ID, tags.SYMBOL)
_REFUSALS = {
    Msg.CANCEL: (
        Msg.CANCEL_REJECT,
        (*_NAMES, tags.ORIG_CL_LIST_ID, tags.LIST_ID, tags.CANCEL_RESTRICTIONS),
        {tags.CXL_REJ_RESPONSE_TO: "1"},
    ),
    Msg.MASS_CANCEL: (
        Msg.MASS_CANCEL_REPORT,
        (tags.CL_ORD_ID, tags.SYMBOL, tags.MASS_CANCEL_REQUEST_TYPE),
        {tags.MASS_CANCEL_RESPONSE: "0", tags.MASS_CANCEL_REJECT_REASON: _OTHER},
    ),
    Msg.AMEND: (Msg.AMEND_REJECT, (*_NAMES, tags.ORDER_QTY), {}),
}
"""For each request that places no order: the MsgType that refuses it, the fields that it echoes,
and its own fields."""
_WHY = {
    Reason.ORDER_LIMIT: "the order limit has no room",
    Reason.PACED: "the pace allows no more orders yet",
    Reason.MESSAGE_LIMIT: "the session is near its message limit",
    Reason.NOT_READY: "the count is not known, or fixlimit is closed",
    Reason.LOGGED_OUT: "the session is logged out",
    Reason.STORE_UNAVAILABLE: "the shared store did not answer",
    Reason.WITHDRAWN: "a cancel withdrew it while it waited",
    Reason.QUEUE_FULL: "the queue is full",
}
"""The ErrorCode of a blocked order is always -1015, so only the Text can give the true reason."""


def rejections(
    text: str, session_id: fix.SessionID, decision: Decision, cancel_sent: bool
) -> Iterator[fix.Message]:
    """What Binance would send if it refused the request in `text`.

    `cancel_sent` means that the cancel of a cancel-replace was sent alone, so Binance answers that.
    """
    # Text that QuickFIX could not decode cannot be handed back to it as it is.
    text = text.encode(errors="replace").decode()
    now = format_time(time.time())
    header = {
        "8": session_id.getBeginString().getValue(),
        tags.SENDER_COMP_ID: session_id.getTargetCompID().getValue(),
        tags.TARGET_COMP_ID: session_id.getSenderCompID().getValue(),
        tags.SENDING_TIME: now,
        tags.MSG_SEQ_NUM: "0",
    }
    kind, fields = field(text, tags.MSG_TYPE), dict(pairs(text))
    why = f"{_WHY[decision.reason]}, so " if decision.reason in _WHY else ""
    cause = {
        tags.ERROR_CODE: tags.DISCONNECTED if kind in _REFUSALS else tags.TOO_MANY_ORDERS,
        tags.TEXT: f"Blocked by fixlimit ({decision.reason}): {why}the request never left.",
    }
    if kind in _REFUSALS:
        reply, echoed, fixed = _REFUSALS[kind]
        yield build(reply, {**_some(fields, echoed), **fixed, **cause}, header)
        return
    if kind == Msg.CANCEL_REPLACE and not cancel_sent:
        reply, echoed, fixed = _REFUSALS[Msg.CANCEL]
        cancel = _some(fields, echoed)
        cancel[tags.CL_ORD_ID] = fields.get(tags.CANCEL_CL_ORD_ID, fields.get(tags.CL_ORD_ID, ""))
        yield build(reply, {**cancel, **fixed, **cause}, header)
    orders = [fields]
    if kind == Msg.NEW_LIST:
        orders = entries(text, tags.NO_ORDERS, _ECHOED)
        yield _list_status(text, orders, cause, header)
    for order in orders:
        state = {
            tags.EXEC_TYPE: Exec.REJECTED,
            tags.ORD_STATUS: Exec.REJECTED,
            tags.ORD_REJ_REASON: _OTHER,
            tags.TRANSACT_TIME: now,
            **dict.fromkeys((tags.CUM_QTY, tags.LAST_QTY, tags.LEAVES_QTY), "0"),
        }
        yield build(Msg.EXECUTION_REPORT, {**_some(order, _ECHOED), **state, **cause}, header)


def _list_status(text: str, orders: list[Fields], cause: Fields, header: Fields) -> fix.Message:
    """Binance's schema puts the cause in each leg, and its tables in the body. Both get it."""
    state = {
        tags.LIST_STATUS_TYPE: _RESPONSE,
        tags.LIST_ORDER_STATUS: _LIST_REJECTED,
        tags.LIST_REJECT_REASON: _OTHER,
        tags.TRANSACT_TIME: header[tags.SENDING_TIME],
    }
    names = _some(dict(pairs(text)), (tags.CL_LIST_ID, tags.CONTINGENCY_TYPE))
    status = build(Msg.LIST_STATUS, {**names, **state, **cause}, header)
    for order, triggers in zip_longest(orders, groups.triggers(text)):
        own = {**_some(order, groups.STATUS_LEG), tags.ORD_REJ_REASON: _OTHER, **cause}
        status.addGroup(leg(groups.STATUS_LEG, own, triggers or ()))
    return status


def _some(fields: Fields, wanted: tuple[str, ...]) -> Fields:
    return {tag: fields[tag] for tag in wanted if tag in fields}
