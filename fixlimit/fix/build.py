"""Making a QuickFIX message from tags and text."""

from collections.abc import Iterable, Mapping, Sequence

import quickfix as fix

from fixlimit.protocol import groups, tags
from fixlimit.protocol.text import Fields, pairs


def build(
    kind: str, body: Mapping[str, object], header: Mapping[str, str] | None = None
) -> fix.Message:
    message = fix.Message()
    for tag, text in {tags.MSG_TYPE: kind, **(header or {})}.items():
        message.getHeader().setField(int(tag), text)
    for tag, value in body.items():
        message.setField(int(tag), str(value))
    return message


def readable_fields(text: str) -> Fields:
    """The fields of a message, with any bytes that QuickFIX would not take back replaced."""
    return dict(pairs(text.encode(errors="replace").decode()))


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
