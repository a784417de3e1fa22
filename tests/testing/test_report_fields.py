"""The stub's reports carry the fields that Binance's do, and no others."""

from decimal import Decimal

import pytest
from model import LIST, Model, states

ORDER = "11=a|55=X|54=1|40=2|44=5|38=10|59=1"
DOCUMENTED_ACK = {
    *("11", "14", "17", "32", "35", "37", "38", "39", "40", "44", "54", "55", "59", "60"),
    *("150", "151", "636", "1057", "25001", "25017", "25018", "25023"),
}
"""MsgType and the body tags of the sample ExecutionReport in Binance's fix-api.md."""


def test_an_acknowledgement_has_the_tags_of_binance_s_sample():
    [report] = Model().request("D", ORDER)
    assert report.keys() == DOCUMENTED_ACK
    assert (report["636"], report["25001"], report["25017"]) == ("Y", "1", "0.00000000")
    assert report["25023"] == report["25018"]


def test_each_fill_has_its_own_trade_id_and_adds_to_the_quote_quantity():
    model = Model()
    [ack] = model.request("D", ORDER)
    model.now += 1
    first, second = model.fill("a", Decimal(4)) + model.fill("a")
    assert 2**32 < int(first["1003"]) < int(second["1003"])
    assert (first["25017"], second["25017"]) == ("20.00000000", "50.00000000")
    assert second["25023"] == ack["25023"] != second["60"]


def test_a_cancel_has_no_field_of_a_trade():
    model = Model()
    model.request("D", ORDER)
    [report] = model.request("F", "11=x|41=a|55=X")
    assert report["150"] == "4" and not report.keys() & {"31", "1003", "1057", "25056"}


@pytest.mark.parametrize("limit", [1, 0], ids=["accepted", "rejected"])
def test_a_report_repeats_the_order_s_optional_terms(limit):
    terms = "18=6|111=2|847=1000000|7940=7|25001=3|25057=250|25032=Y|1094=5|835=1"
    [report] = Model(limits={10: limit}).request("D", f"{ORDER}|{terms}")
    assert report.items() >= dict(pair.split("=") for pair in terms.split("|")).items()


def test_the_legs_of_a_list_carry_its_id_and_a_pending_leg_is_not_working():
    model = Model()
    status, *legs = model.request("E", LIST)
    assert [leg["66"] for leg in legs] == [status["66"]] * 3
    assert [(leg.get("636"), "25023" in leg) for leg in legs] == [("Y", True)] + [(None, False)] * 2
    model.now += 1
    released = model.fill("w")[1]
    assert (released["636"], released["25023"]) == ("Y", released["60"])


def test_a_stop_order_is_not_working_until_it_trades():
    model = Model()
    [ack] = model.request("D", "11=a|55=X|40=3|38=1|1102=9")
    assert ack["1102"] == "9" and not ack.keys() & {"636", "25023"}
    [fill] = model.fill("a")
    assert fill["25023"] == fill["60"]


@pytest.mark.parametrize("limit", [3, 0], ids=["accepted", "rejected"])
def test_a_list_status_has_a_symbol_only_in_its_legs(limit):
    model = Model(limits={10: limit})
    model.request("E", LIST)
    top, _, legs = model.texts[0].partition("\x0173=")
    assert "\x0155=" not in top and legs.count("\x0155=X") == 3


@pytest.mark.parametrize(("time_in_force", "reason"), [("3", "5"), ("4", "6")])
def test_an_expiry_has_its_reason(time_in_force, reason):
    reports = Model().request("D", f"11=a|55=X|59={time_in_force}")
    assert [each.get("25056") for each in reports] == [None, reason]


@pytest.mark.parametrize("quantity", ["4", "3"])
def test_an_amend_to_the_filled_quantity_or_less_expires_the_order(quantity):
    model = Model()
    model.request("D", ORDER)
    model.fill("a", Decimal(4))
    [report] = model.request("XAK", f"11=b|41=a|55=X|38={quantity}")
    assert states([report]) == ["bCC"] and (report["41"], report["25056"]) == ("a", "9")
    assert (report["14"], report["151"]) == ("4.00000000", "0.00000000")
    assert not model.venue.open and model.venue.stats.cancels == 0


@pytest.mark.parametrize("quantity", ["0", "-1", "10", "11"])
def test_an_amend_to_nothing_or_to_no_less_is_refused(quantity):
    model = Model()
    model.request("D", ORDER)
    [reply] = model.request("XAK", f"11=b|41=a|55=X|38={quantity}")
    assert (reply["35"], reply["25016"]) == ("XAR", "-2038") and model.venue.find("a")


@pytest.mark.parametrize("price", ["cheap", "NaN", "1e999999"])
def test_a_price_that_is_no_number_is_refused_and_not_counted(price):
    model = Model(taker_fills=1)
    [reply] = model.request("D", f"11=a|55=X|44={price}")
    assert (reply["35"], reply["25016"], model.venue.counts()[10]) == ("3", "-1100", 0)
