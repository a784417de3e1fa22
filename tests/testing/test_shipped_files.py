"""The dictionary, the session files and the stunnel files suit Binance as it is documented."""

import re
from xml.etree import ElementTree

import pytest
import quickfix as fix
from helpers import text

from fixlimit.config.files import bundled

DICTIONARY = bundled("spec/order-entry.xml")


def test_every_tag_has_binance_s_name():
    fields = ElementTree.parse(DICTIONARY).getroot().find("fields")
    names = {each.get("number"): each.get("name") for each in fields}
    assert names["25057"] == "QuoteNotionalLimit"
    assert names["25058"] == "EffectiveSelfTradePreventionMode"
    assert not [name for name in names.values() if re.search(r"\d", name)]


@pytest.mark.parametrize(
    ("kind", "tag", "known"),
    [*((kind, 25057, True) for kind in ("D", "XCN", "8")), ("8", 25058, True), ("N", 55, False)],
)
def test_a_message_has_the_fields_of_the_november_2026_schema(kind, tag, known):
    assert fix.DataDictionary(str(DICTIONARY)).isMsgField(kind, tag) == known


def test_a_quote_notional_limit_stays_in_its_leg_of_a_list():
    legs = "73=2|11=a|55=X|25057=10|11=b|55=X|25057=20"
    message = fix.Message(text("E", legs), fix.DataDictionary(str(DICTIONARY)), False)
    leg, found = fix.Group(73, 11), []
    for number in range(1, message.groupCount(73) + 1):
        message.getGroup(number, leg)
        found.append(leg.isSetField(25057) and leg.getField(25057))
    assert found == ["10", "20"]


@pytest.mark.parametrize("venue", ["testnet", "production"])
def test_stunnel_looks_up_the_address_for_each_connection(venue):
    service = bundled(f"cfg/stunnel-{venue}.conf").read_text().partition("\n[")[2]
    assert "delay = yes" in service.splitlines()


@pytest.mark.parametrize("name", ["market-maker", "production", "sample", "testnet"])
def test_a_dropped_session_is_back_in_20_s_and_inside_the_limit_on_attempts(name):
    cfg = bundled(f"cfg/{name}.cfg").read_text()
    [heartbeat], [interval] = (
        map(int, re.findall(f"(?m)^{key}=(.*)", cfg)) for key in ("HeartBtInt", "ReconnectInterval")
    )
    locked, logon = 2 * heartbeat, 1  # QuickFIX sends the Logon at its next tick
    assert locked + interval + logon < 20
    assert cfg.count("\n[SESSION]") * (30 // interval + 1) <= 15
