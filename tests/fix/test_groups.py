"""Repeating groups. QuickFIX splits one at its dictionary's first field, and says nothing."""

from xml.etree import ElementTree

import pytest
import quickfix as fix

from fixlimit.config.files import bundled
from fixlimit.protocol import groups as orders
from fixlimit.protocol.text import pairs
from fixlimit.testing import Recorder, new_list, wait_until

ORDER_TERMS = "11 38 40 18 44 1100 1101 1102 1107 1109 25009 211 1094 835 836 54 55 59 111 152"
SCHEMA = {
    ("8", "136"): "137 138 139",
    ("E", "73"): f"{ORDER_TERMS} 847 7940 25001 25057 25010",
    ("E", "25010"): "25011 25012 25013",
    ("N", "73"): "11 55 37 25010 103 25016 58",
    ("N", "25010"): "25011 25012 25013",
    ("XLR", "25003"): "25004 25005 25006 25007 25008",
    ("y", "146"): "55 15 562 1140 25039 25040 25041 25042 2551 2552 969",
    ("V", "146"): "55",
    ("V", "267"): "269",
    ("W", "268"): "269 270 271",
    ("X", "268"): "279 270 271 269 55 60 1003 2446 25043 25044",
}
"""The tags of every group in Binance's two schemas, in order, by MsgType and count tag."""


class ListReader(Recorder):
    """Reads a ListStatus as a user's engine would."""

    def __init__(self):
        super().__init__()
        self.lists, self.texts = [], []

    def fromApp(self, message, session_id):
        if message.getHeader().getField(35) == "N":
            legs = []
            for number in range(1, message.groupCount(73) + 1):
                leg = fix.Group(73, 11)
                message.getGroup(number, leg)
                tags = [tag for tag in (11, 55, 37, 25016) if leg.isSetField(tag)]
                legs.append((*map(leg.getField, tags), leg.groupCount(25010)))
            self.texts.append(message.toString())
            self.lists.append(legs)
        super().fromApp(message, session_id)


def leg_tags(text, kind):
    """The tags of each leg as they stand in the text, without those of its instructions."""
    members = SCHEMA[kind, "73"].split()
    legs = text.partition("\x0173=")[2].partition("\x01429=")[0].split("\x0111=")[1:]
    return [["11", *(tag for tag, _ in pairs(leg) if tag in members)] for leg in legs]


def in_schema_order(legs, kind):
    return legs and all(leg == sorted(leg, key=SCHEMA[kind, "73"].split().index) for leg in legs)


def test_the_dictionary_has_every_group_in_the_schema_s_order():
    root = ElementTree.parse(bundled("spec/order-entry.xml")).getroot()
    numbers = {each.get("name"): each.get("number") for each in root.find("fields")}
    components = {each.get("name"): each for each in root.find("components")}

    def members(parent):
        for each in parent:
            yield from members(components[each.get("name")]) if each.tag == "component" else [each]

    def groups(parent):
        for each in members(parent):
            if each.tag == "group":
                yield each
                yield from groups(each)

    found = {
        (message.get("msgtype"), numbers[group.get("name")]): " ".join(
            numbers[each.get("name")] for each in members(group)
        )
        for message in root.find("messages")
        for group in groups(message)
    }
    assert found == SCHEMA


def test_the_code_writes_groups_by_the_same_orders():
    ours = [" ".join(each) for each in (orders.NEW_LEG, orders.STATUS_LEG, orders.TRIGGER)]
    assert ours == [SCHEMA["E", "73"], SCHEMA["N", "73"], SCHEMA["N", "25010"]]


def test_each_leg_of_a_list_status_keeps_its_own_ids(harness):
    harness = harness(user=ListReader())
    legs = [(11, "a"), (55, "X"), (37, 1), (11, "b"), (55, "X"), (37, 2)]
    legs += [(25010, 1), (25011, 3), (25012, 0), (25013, 1)]
    harness.exchange.inject("N", [(55, "X"), (429, 4), (431, 3), (73, 2), *legs])
    harness.drain()
    assert harness.user.lists == [[("a", "X", "1", 0), ("b", "X", "2", 1)]]


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_the_builder_writes_legs_in_the_schema_s_order(names):
    legs = leg_tags(new_list("L", *names).toString(), "E")
    assert len(legs) == len(names) and in_schema_order(legs, "E")
    assert ["25010" in leg for leg in legs] == [name != "a" for name in names]


def test_the_engine_can_read_the_stub_s_lists_accepted_and_refused(harness):
    harness = harness(user=ListReader(), limits="3/1h", OrderLimit="observe")
    assert harness.send(new_list("L", *"abc")) and harness.send(new_list("M", *"de"))
    wait_until(lambda: len(harness.user.lists) == 2)
    ids = {report["11"]: report.get("37") for report in harness.user.received("8")}
    assert harness.user.lists == [
        [(name, "BTCUSDT", ids[name], 2 * (name != "a")) for name in "abc"],
        [("d", "BTCUSDT", "-1015", 0), ("e", "BTCUSDT", "-1015", 1)],
    ]


def test_a_blocked_list_comes_back_as_a_list_status_and_then_its_legs(harness):
    harness = harness(user=ListReader(), limits="1/1h", OrderLimitRejectReports="Y")
    assert not harness.send(new_list("L", *"abc"))
    wait_until(lambda: len(harness.user.received("8")) == 3)
    status, *reports = [each for each in harness.user.messages if each["34"] == "0"]
    wanted = {"35": "N", "25014": "L", "1385": "2", "429": "2", "431": "7"}
    assert status.items() >= wanted.items() and [each["11"] for each in reports] == list("abc")
    assert "\x0155=" not in harness.user.texts[0].partition("\x0173=")[0]
    assert harness.user.lists == [[(name, "BTCUSDT", "-1015", 2 * (name != "a")) for name in "abc"]]
    assert in_schema_order(leg_tags(harness.user.texts[0], "N"), "N")
    assert harness.status().limit_rejects == 0 and not harness.exchange.received("E")
