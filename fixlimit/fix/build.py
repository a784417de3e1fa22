"""Making a QuickFIX message from tags and text."""

from collections.abc import Iterable, Mapping, Sequence

import quickfix as fix

from fixlimit.protocol import groups, tags
from fixlimit.protocol.targets import Edits
from fixlimit.protocol.text import pairs

_HEADER = (tags.MSG_TYPE, tags.RECV_WINDOW)


def build(
    kind: str, body: Mapping[str, object], header: Mapping[str, str] | None = None
) -> fix.Message:
    message = fix.Message()
    for tag, text in {tags.MSG_TYPE: kind, **(header or {})}.items():
        message.getHeader().setField(int(tag), text)
    for tag, value in body.items():
        message.setField(int(tag), str(value))
    return message


def from_text(text: str) -> fix.Message:
    """A request with no repeating group. Bytes that QuickFIX would not take back are replaced."""
    body = dict(pairs(text.encode(errors="replace").decode()))
    header = {tag: body.pop(tag) for tag in _HEADER if tag in body}
    return build(header[tags.MSG_TYPE], body, header)


def edited(message: fix.Message, edits: Edits) -> fix.Message:
    """A copy of the message, with the edits made."""
    copy = fix.Message(message)
    for tag, value in edits.items():
        part = copy.getHeader() if tag in _HEADER else copy
        if value is None:
            part.removeField(int(tag))
        else:
            part.setField(int(tag), value)
    return copy


def leg(
    order: Sequence[str], fields: Mapping[str, object], triggers: Iterable[Mapping[str, object]]
) -> fix.Group:
    """An entry of NoOrders, with its triggering instructions."""
    entry = _entry(tags.NO_ORDERS, order, fields)
    for trigger in triggers:
        entry.addGroup(_entry(tags.NO_LIST_TRIGGERS, groups.TRIGGER, trigger))
    return entry


def _entry(count_tag: str, order: Sequence[str], fields: Mapping[str, object]) -> fix.Group:
    numbers = fix.IntArray(len(order) + 1)
    for index, tag in enumerate((*order, "0")):  # QuickFIX reads up to a zero
        numbers[index] = int(tag)
    entry = fix.Group(int(count_tag), int(order[0]), numbers)
    for tag, value in fields.items():
        entry.setField(int(tag), str(value))
    return entry
