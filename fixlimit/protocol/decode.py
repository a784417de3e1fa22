"""FIX text to events. This is all that fixlimit knows of Binance's messages."""

import re
from decimal import Decimal, InvalidOperation

from attrs import frozen

from fixlimit.core.events import Filled, Placed, Rejected, Report
from fixlimit.durations import UNIT_SECONDS
from fixlimit.protocol import tags
from fixlimit.protocol.session_memory import (
    ALLOW_CANCEL_FAILURE,
    SessionMemory,
    cancel_names,
    list_alias,
)
from fixlimit.protocol.tags import Exec, Msg
from fixlimit.protocol.text import Fields, Malformed, entries, field, picker, timestamp

Request = tuple[str, str, tuple[str, ...], str, bool]
"""MsgType, MsgSeqNum, the ClOrdID of each order, an alias, and whether it may be blocked.

The alias is another name by which a rejection can refer to the request: a ClListID, or the id of a
cancel-replace's cancel. It is a plain tuple because one is made for every order.
"""

CLAIM = "claim"
"""The MsgType in the Request of a claim, which has no text."""

_ORDERS, _MESSAGES = "1", "2"
_LIST_STARTED, _LIST_REJECTED = "4", "7"
_CANCEL_AT_LIMIT = "2"
_PENDING_NEW = "A"

_pick = picker(
    tags.MSG_TYPE,
    tags.SENDER_COMP_ID,
    tags.TARGET_COMP_ID,
    tags.SENDING_TIME,
    tags.CL_ORD_ID,
    tags.CUM_QTY,
    tags.LAST_QTY,
    tags.ORDER_ID,
    tags.ORD_STATUS,
    tags.SYMBOL,
    tags.TRANSACT_TIME,
    tags.EXEC_TYPE,
    tags.AGGRESSOR_INDICATOR,
    tags.ORDER_CREATION_TIME,
)
_pick_cl_ord_ids = picker(tags.CL_ORD_ID)
# QuickFIX sorts the tags, so nearly every order starts like this. A resend would have 43 after 34.
_plain_order = re.compile(
    "8=FIX.4.4\x019=[0-9]+\x0135=D\x0134=([0-9]+)\x01"
    "49=[^\x01]*\x0152=[^\x01]*\x0156=[^\x01]*\x0111=([^\x01]*)"
).match


def request(text: str) -> Request:
    """Read an outbound application message. A resend places no orders."""
    plain = _plain_order(text)
    if plain:
        return Msg.NEW_ORDER, plain[1], (plain[2],), "", True
    kind = field(text, tags.MSG_TYPE)
    if field(text, tags.POSS_DUP_FLAG) == "Y":
        return kind, "", (), "", False
    ids = tuple(value for _, value in _pick_cl_ord_ids(text)) or ("",)
    alias, can_block = "", kind not in (Msg.CANCEL, Msg.MASS_CANCEL, Msg.AMEND)
    if kind == Msg.NEW_LIST:
        legs = field(text, tags.NO_ORDERS)
        ids += ("",) * ((int(legs) if len(legs) == 1 and "1" <= legs <= "9" else 0) - len(ids))
        alias = list_alias(text)
    elif kind == Msg.CANCEL_REPLACE:
        can_block = field(text, tags.LIMIT_EXCEEDED_MODE) != _CANCEL_AT_LIMIT
        # If the cancel fails, the new order is not tried, so the OrderCancelReject ends it.
        if field(text, tags.CANCEL_REPLACE_MODE) != ALLOW_CANCEL_FAILURE:
            alias = "".join(cancel_names(text, tags.CANCEL_CL_ORD_ID)[:1])
    return kind, field(text, tags.MSG_SEQ_NUM), ids, alias, can_block


def claim(cl_ord_ids: tuple[str, ...]) -> Request:
    return CLAIM, "", cl_ord_ids, "", True


def inbound(text: str) -> Fields:
    """The fields of an inbound message that most reports need."""
    return dict(_pick(text))


def reports(
    text: str, fields: Fields, sending_time: float, connection_id: str, memory: SessionMemory
) -> list[Report]:
    """The events that an inbound message stands for. Raises Malformed if a needed field is bad."""
    kind = fields.get(tags.MSG_TYPE)
    if kind == Msg.EXECUTION_REPORT:
        if fields.get(tags.EXEC_TYPE) != Exec.REJECTED:
            return _execution(fields, sending_time, memory)
        cl_ord_id = memory.refused_order(fields.get(tags.CL_ORD_ID, ""), sending_time)
        named = [Rejected(sending_time, connection_id, cl_ord_id)]
    elif kind == Msg.REJECT:
        named = [Rejected(sending_time, connection_id, seq=(seq := field(text, tags.REF_SEQ_NUM)))]
        named += [
            Rejected(sending_time, connection_id, name) for name in memory.claimed.pop(seq, ())
        ]
    elif kind == Msg.CANCEL_REJECT:
        alias = memory.refused_replace(text, sending_time)
        named = [Rejected(sending_time, connection_id, alias=alias)]
    elif kind in (Msg.AMEND_REJECT, Msg.MASS_CANCEL_REPORT):
        over_limit = field(text, tags.ERROR_CODE) == tags.TOO_MANY_ORDERS
        return [Rejected(sending_time, connection_id, over_limit=True)] if over_limit else []
    elif kind == Msg.LIST_STATUS:
        if field(text, tags.LIST_ORDER_STATUS) != _LIST_REJECTED:
            return _list_legs(text, fields, sending_time)
        named = _refused_list(text, sending_time, connection_id, memory)
    else:
        return []
    # The codes of a list's legs can differ, so look at them all.
    if any(f"\x01{tags.ERROR_CODE}={code}\x01" in text for code in tags.FATE_UNKNOWN):
        return []
    named[0].over_limit = f"\x01{tags.ERROR_CODE}={tags.TOO_MANY_ORDERS}\x01" in text
    return [*named]


def _refused_list(
    text: str, at: float, connection_id: str, memory: SessionMemory
) -> list[Rejected]:
    """A leg that has no ClOrdID of ours can be found only by the list's alias."""
    alias = list_alias(text)
    legs = [name for _, name in _pick_cl_ord_ids(text)] or memory.legs_of(alias)
    first = [each for each in legs if memory.refused_leg(each, at)]
    if alias and first == legs:
        return [Rejected(at, connection_id, alias=alias)]
    return [Rejected(at, connection_id, each) for each in first or [""]]


def _execution(fields: Fields, sending_time: float, memory: SessionMemory) -> list[Report]:
    exec_type, pending = fields.get(tags.EXEC_TYPE), fields.get(tags.ORD_STATUS) == _PENDING_NEW
    if not exec_type:
        raise _missing(tags.EXEC_TYPE)
    symbol, order_id = fields.get(tags.SYMBOL), fields.get(tags.ORDER_ID)
    order = f"{symbol} {order_id}"
    if pending or memory.pending_legs:
        if pending:
            memory.leg_is_pending(order)
        elif order in memory.pending_legs:
            del memory.pending_legs[order]
            if exec_type == Exec.NEW:
                return []
    first_fill = exec_type == Exec.TRADE and _is_first_fill(fields)
    if not first_fill and exec_type not in (Exec.NEW, Exec.EXPIRED):
        return []
    if not symbol or not order_id:
        raise _missing(tags.ORDER_ID if symbol else tags.SYMBOL)
    cl_ord_id = fields.get(tags.CL_ORD_ID, "")
    created, happened = fields.get(tags.ORDER_CREATION_TIME), fields.get(tags.TRANSACT_TIME)
    at = _latest(created or happened, sending_time)
    if exec_type == Exec.NEW:
        return [Placed(at, order, cl_ord_id)]
    # An implied Placed, in case the acknowledgement was missed. A keyword argument is slower.
    found: list[Report] = [Placed(at, order, cl_ord_id, True)] if created else []
    if first_fill:
        if created and created != happened:
            # 1 µs early, so that its credit is not set against a later order of that millisecond.
            at = _latest(happened, sending_time) - 1e-6
        found.append(Filled(at, order, fields.get(tags.AGGRESSOR_INDICATOR) == "N"))
    return found


def _list_legs(text: str, fields: Fields, sending_time: float) -> list[Report]:
    if field(text, tags.LIST_STATUS_TYPE) != _LIST_STARTED:
        return []
    at = _latest(fields.get(tags.TRANSACT_TIME), sending_time)
    members = (tags.SYMBOL, tags.ORDER_ID, tags.CL_ORD_ID)
    return [
        Placed(at, f"{leg[tags.SYMBOL]} {leg[tags.ORDER_ID]}", leg[tags.CL_ORD_ID], implied=True)
        for leg in entries(text, tags.NO_ORDERS, members)
        if len(leg) == len(members)
    ]


def _is_first_fill(fields: Fields) -> bool:
    total, last = fields.get(tags.CUM_QTY), fields.get(tags.LAST_QTY)
    if not total or not last:
        raise _missing(tags.LAST_QTY if total else tags.CUM_QTY)
    # Nearly every first fill, and much cheaper than a Decimal.
    if total == last and last.isascii() and last.replace(".", "", 1).isdigit():
        return last.strip("0.") != ""
    try:
        quantity = Decimal(last)
        return quantity > 0 and (total == last or Decimal(total) == quantity)
    except InvalidOperation:
        raise Malformed(f"CumQty {total[:40]!r} or LastQty {last[:40]!r} is no number") from None


def _latest(stamp: str | None, sending_time: float) -> float:
    """The latest time that a timestamp can mean. The matching engine truncates to milliseconds."""
    if not stamp:
        return sending_time
    earliest = timestamp(stamp)
    latest = earliest + (0.000999 if "." in stamp else 0.999999)
    return sending_time if earliest <= sending_time < latest else latest


def _missing(tag: str) -> Malformed:
    return Malformed(f"tag {tag} is missing")


@frozen
class Limits:
    """What a LimitResponse holds."""

    req_id: str
    orders: tuple[tuple[int, int, int], ...]
    """Seconds, count and limit of each order window."""
    messages: tuple[int, int] | None
    """The connection's limit, and its seconds."""
    complete: bool
    """False if an entry that may have been an order limit could not be read."""


def limits(text: str) -> Limits:
    """Read a LimitResponse, skipping the entries that cannot be used."""
    members = (
        tags.LIMIT_TYPE,
        tags.LIMIT_COUNT,
        tags.LIMIT_MAX,
        tags.LIMIT_RESET_INTERVAL,
        tags.LIMIT_RESET_UNIT,
    )
    orders: dict[int, tuple[int, int, int]] = {}
    messages, complete = None, True
    for entry in entries(text, tags.NO_LIMIT_INDICATORS, members):
        kind = entry.get(tags.LIMIT_TYPE)
        try:
            count, limit, interval = (_whole(entry[tag]) for tag in members[1:4])
            seconds = interval * UNIT_SECONDS[entry[tags.LIMIT_RESET_UNIT]]
        except (KeyError, ValueError):
            seconds = 0
        if not seconds:
            complete = complete and kind not in (_ORDERS, None)
        elif kind == _ORDERS:
            if seconds not in orders or limit - count < orders[seconds][2] - orders[seconds][1]:
                orders[seconds] = (seconds, count, limit)
        elif kind == _MESSAGES and limit and not messages:
            messages = (limit, seconds)
    return Limits(field(text, tags.REQ_ID), tuple(orders.values()), messages, complete)


def _whole(value: str) -> int:
    if not (value.isascii() and value.isdigit() and len(value) < 19):
        raise ValueError(value)
    return int(value)
