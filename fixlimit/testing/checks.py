"""What the stub asks of a message, from Binance's fix-api.md and its schema.

Each check gives the first fault that it finds, with the code of errors.md, or None. Only a strict
stub makes the checks other than `recv_window`.
"""

import re
from collections.abc import Iterable, Iterator

from fixlimit.protocol import groups, tags
from fixlimit.protocol.tags import SOH, Msg
from fixlimit.protocol.text import Fields, Malformed, entries, pairs, timestamp
from fixlimit.testing.reports import Refusal

Need = str | tuple[str, ...]
"""A tag, or several of which one will do."""

_FRAME = re.compile(rb"(8=FIX\.4\.4\x019=(\d{1,9})\x01(35=.*\x01))10=(\d{3})\x01", re.DOTALL)
_TIME = re.compile(r"\d{8}-\d\d:\d\d:\d\d(\.\d{3}|\.\d{6})?", re.ASCII)
_ID = re.compile("[A-Za-z0-9_-]{1,36}")
_IDS = (
    *(tags.CL_ORD_ID, tags.ORIG_CL_ORD_ID, tags.CANCEL_CL_ORD_ID),
    *(tags.CL_LIST_ID, tags.ORIG_CL_LIST_ID),
)
_HEADER = (tags.MSG_SEQ_NUM, tags.SENDER_COMP_ID, tags.TARGET_COMP_ID, tags.SENDING_TIME)
_BINANCE_HEADER = {"8", "9", tags.MSG_TYPE, *_HEADER, tags.RECV_WINDOW}
_FIX_HEADER = {"43", "50", "57", "97", "115", "116", "122", "128", "129", "142", "143", "369"}
"""Optional fields that a FIX engine may put among those. They do not start the body."""
_MILLISECONDS = re.compile(r"\d{1,9}(\.\d{1,3})?", re.ASCII)
_MAX_RECV_WINDOW = 60_000
_LOGON = (
    *(tags.USERNAME, tags.RAW_DATA, tags.RAW_DATA_LENGTH),
    *(tags.ENCRYPT_METHOD, tags.MESSAGE_HANDLING),
)
_TARGET = (tags.ORDER_ID, tags.ORIG_CL_ORD_ID)
_REQUIRED: dict[str, tuple[Need, ...]] = {
    Msg.TEST_REQUEST: (tags.TEST_REQ_ID,),
    Msg.LIMIT_QUERY: (tags.REQ_ID,),
    Msg.NEW_LIST: (tags.CL_LIST_ID, tags.CONTINGENCY_TYPE),
    Msg.CANCEL: (tags.CL_ORD_ID, tags.SYMBOL, (*_TARGET, tags.LIST_ID, tags.ORIG_CL_LIST_ID)),
    Msg.CANCEL_REPLACE: (tags.CANCEL_REPLACE_MODE, _TARGET),
    Msg.MASS_CANCEL: (tags.CL_ORD_ID, tags.SYMBOL, tags.MASS_CANCEL_REQUEST_TYPE),
    Msg.AMEND: (tags.CL_ORD_ID, tags.SYMBOL, tags.ORDER_QTY, _TARGET),
}
_MARKET, _LIMIT, _STOP, _STOP_LIMIT, _PEGGED = "1", "2", "3", "4", "P"
_MAKER_ONLY = "6"
_VALUES = {
    tags.ENCRYPT_METHOD: ("-1102", ("0",)),
    tags.MESSAGE_HANDLING: ("-1102", ("1", "2")),
    tags.RESPONSE_MODE: ("-1102", ("1", "2")),
    tags.DROP_COPY_FLAG: ("-1102", ("Y", "N")),
    tags.TIME_IN_FORCE: ("-1115", ("1", "3", "4")),
    tags.ORD_TYPE: ("-1116", (_MARKET, _LIMIT, _STOP, _STOP_LIMIT, _PEGGED)),
    tags.SIDE: ("-1117", ("1", "2")),
    tags.CANCEL_RESTRICTIONS: ("-1145", ("1", "2")),
    tags.PEG_PRICE_TYPE: ("-1210", ("4", "5")),
    "836": ("-1211", ("3",)),  # PegOffsetType
    tags.EXEC_INST: ("-1130", (_MAKER_ONLY,)),
    tags.MASS_CANCEL_REQUEST_TYPE: ("-1130", ("1",)),
    tags.PEG_MOVE_TYPE: ("-1130", ("1",)),
    tags.TRIGGER_TYPE: ("-1130", ("4",)),
    tags.TRIGGER_ACTION: ("-1130", ("1",)),
    tags.TRIGGER_PRICE_TYPE: ("-1130", ("2",)),
    tags.TRIGGER_PRICE_DIRECTION: ("-1130", ("U", "D")),
    tags.CONTINGENCY_TYPE: ("-1130", ("1", "2")),
    "25001": ("-1130", tuple("123456")),  # SelfTradePreventionMode
    tags.LIST_TRIGGER_TYPE: ("-1130", ("1", "2", "3")),
    tags.LIST_TRIGGER_ACTION: ("-1130", ("1", "2")),
    "25032": ("-1130", ("Y", "N")),  # SOR
    tags.CANCEL_REPLACE_MODE: ("-1130", ("1", "2")),
    tags.LIMIT_EXCEEDED_MODE: ("-1130", ("1", "2")),
    "25045": ("-1102", ("1", "2")),  # ExecutionReportType, of the Logon
    tags.OPO: ("-1130", ("Y", "N")),
}
"""The error code and the allowed values of each enum and Boolean that a client can send."""


def envelope(text: str, fields: Fields, sender: str, seq: int) -> Refusal | None:
    """The header and trailer of a connection's message number `seq`."""
    if refusal := _framing(text) or _missing(fields, _HEADER):
        return refusal
    if not re.fullmatch(f"0*{seq}", fields[tags.MSG_SEQ_NUM]):
        return "-1179", f"MsgSeqNum must be {seq}."
    if fields[tags.SENDER_COMP_ID] != sender:
        return "-1178", f"SenderCompID must stay {sender}."
    if fields[tags.TARGET_COMP_ID] != "SPOT":
        return "-1102", "TargetCompID must be SPOT."
    if not _TIME.fullmatch(fields[tags.SENDING_TIME]):
        return "-1102", "SendingTime must be in seconds, milliseconds or microseconds."
    return None


def logon(text: str, fields: Fields) -> Refusal | None:
    """What a lenient stub does not ask of a Logon."""
    if refusal := _missing(fields, _LOGON) or _bad_field(text):
        return refusal
    signature = fields[tags.RAW_DATA]
    if f"{SOH}{tags.RAW_DATA_LENGTH}={len(signature)}{SOH}{tags.RAW_DATA}=" not in text:
        return "-1172", "RawData must come straight after its length."
    return None


def request(text: str, fields: Fields) -> Refusal | None:
    """The body of a message after the Logon."""
    kind = fields[tags.MSG_TYPE]
    needs = _REQUIRED.get(kind, ())
    if refusal := _missing(fields, needs) or _bad_id(fields) or _bad_field(text):
        return refusal
    if kind in (Msg.NEW_ORDER, Msg.CANCEL_REPLACE):
        return _order(fields)
    if kind == Msg.NEW_LIST:
        return next(filter(None, _legs(text, fields)), None)
    return None


def recv_window(fields: Fields, now: float) -> Refusal | None:
    """Whether a request has arrived too late. One with no readable RecvWindow never has."""
    try:
        until = timestamp(fields[tags.SENDING_TIME]) + float(fields[tags.RECV_WINDOW]) / 1000
    except (KeyError, Malformed, ValueError):
        return None
    return ("-1021", "The request arrived after its RecvWindow.") if now > until else None


def _legs(text: str, fields: Fields) -> Iterator[Refusal | None]:
    for index, leg in enumerate(entries(text, tags.NO_ORDERS, groups.ORDER)):
        # When one order pays the others, its fill sets their quantity.
        yield _bad_id(leg) or _order(leg, sized=index == 0 or fields.get(tags.OPO) != "Y")
    for triggers in groups.triggers(text):
        yield from (_missing(trigger, groups.TRIGGER) for trigger in triggers)


def _order(order: Fields, *, sized: bool = True) -> Refusal | None:
    kind = order.get(tags.ORD_TYPE)
    needs: list[Need] = [tags.CL_ORD_ID, tags.SYMBOL, tags.SIDE, tags.ORD_TYPE]
    if sized:
        needs.append((tags.ORDER_QTY, tags.CASH_ORDER_QTY) if kind == _MARKET else tags.ORDER_QTY)
    if kind == _PEGGED or tags.PEG_PRICE_TYPE in order:
        needs.append(tags.PEG_MOVE_TYPE)
    elif kind in (_LIMIT, _STOP_LIMIT):
        needs.append(tags.PRICE)
    if kind == _STOP_LIMIT or (kind == _LIMIT and order.get(tags.EXEC_INST) != _MAKER_ONLY):
        needs.append(tags.TIME_IN_FORCE)
    if kind in (_STOP, _STOP_LIMIT):
        needs += [tags.TRIGGER_TYPE, tags.TRIGGER_ACTION, tags.TRIGGER_PRICE_TYPE]
        needs.append((tags.TRIGGER_PRICE, tags.TRIGGER_TRAILING_DELTA_BIPS))
        if tags.TRIGGER_PRICE in order:
            needs.append(tags.TRIGGER_PRICE_DIRECTION)
    return _missing(order, needs)


def _framing(text: str) -> Refusal | None:
    frame = _FRAME.fullmatch(text.encode(errors="surrogateescape"))
    if not frame:
        return "-1177", "A message has 8=FIX.4.4, 9 and 35 first, and three digits in 10 last."
    if int(frame[2]) != len(frame[3]):
        return "-1177", "BodyLength is wrong."
    if int(frame[4]) != sum(frame[1]) % 256:
        return "-1177", "CheckSum is wrong."
    return None


def _missing(fields: Fields, needs: Iterable[Need]) -> Refusal | None:
    for need in needs:
        choices = (need,) if isinstance(need, str) else need
        if not any(map(fields.get, choices)):
            return "-1102", f"Tag {' or '.join(choices)} is required."
    return None


def _bad_id(fields: Fields) -> Refusal | None:
    for tag in _IDS:
        if tag in fields and not _ID.fullmatch(fields[tag]):
            return "-1100", f"Tag {tag} must be 1 to 36 letters, digits, - or _."
    return None


def _bad_field(text: str) -> Refusal | None:
    """The place and the value of every field, in repeating groups too."""
    in_body = False
    for tag, value in pairs(text):
        if tag not in _BINANCE_HEADER:
            in_body = in_body or tag not in _FIX_HEADER
        elif in_body:
            return "-1172", f"Tag {tag} belongs in the header."
        if tag in _VALUES and value not in _VALUES[tag][1]:
            code, allowed = _VALUES[tag]
            return code, f"Tag {tag} must be {' or '.join(allowed)}."
        if tag == tags.RECV_WINDOW and not _is_recv_window(value):
            return "-1102", f"Tag {tag} must be at most {_MAX_RECV_WINDOW} ms, to three decimals."
    return None


def _is_recv_window(value: str) -> bool:
    return bool(_MILLISECONDS.fullmatch(value)) and float(value) <= _MAX_RECV_WINDOW
