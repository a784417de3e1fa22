"""What a strict stub refuses because of the orders that are open, and a lenient one does not."""

from decimal import Decimal

import pytest
from model import Model, states
from raw_client import TERMS, changed

SYMBOL = "55=BTCUSDT"
ID_OF_A = 2**32 + 1


def listed(name, *legs):
    return "|".join([f"25014={name}|1385=2|73=2", *(f"11={leg}|{TERMS}" for leg in legs)])


def book(strict=True):
    """`a` is new, `b` is part-filled, and the list `L` is `w` and `p`."""
    model = Model(strict=strict)
    model.request("D", f"11=a|{TERMS}")
    model.request("D", f"11=b|{TERMS}")
    model.fill("b", Decimal(1))
    model.request("E", listed("L", "w", "p"))
    return model


def names(model):
    return "".join(order.terms["11"] for order in model.venue.open.values())


@pytest.mark.parametrize(
    ("kind", "fields", "reply", "code"),
    [
        ("D", f"11=a|{TERMS}", "8", "-2010"),
        ("E", listed("M", "c", "a"), "N", "-2010"),
        ("E", listed("M", "c", "c"), "N", "-2010"),
        ("E", listed("L", "c", "d"), "N", "-2010"),
        ("F", f"11=x|41=b|25002=1|{SYMBOL}", "9", "-2011"),
        ("F", f"11=x|41=a|25002=2|{SYMBOL}", "9", "-2011"),
        ("F", f"11=x|37={ID_OF_A}|41=b|{SYMBOL}", "9", "-2011"),
        ("F", "11=x|41=a|55=ETHBTC", "9", "-2011"),
        ("F", "11=x|25015=L|55=ETHBTC", "9", "-2011"),
        ("XCN", f"11=c|41=b|25002=1|25033=1|{TERMS}", "9", "-2011"),
        ("XCN", f"11=c|37={ID_OF_A}|41=b|25033=1|{TERMS}", "9", "-2011"),
        ("XCN", changed(f"11=c|41=a|25033=1|{TERMS}", {"_55": "ETHBTC"}), "9", "-2011"),
        ("XAK", f"11=x|37={ID_OF_A}|41=b|38=1|{SYMBOL}", "XAR", "-2038"),
        ("XAK", "11=x|41=a|38=1|55=ETHBTC", "XAR", "-2038"),
        ("XAK", f"11=b|41=a|38=1|{SYMBOL}", "XAR", "-2038"),
    ],
)
def test_only_a_strict_stub_refuses(kind, fields, reply, code):
    model = book()
    first = model.request(kind, fields)[0]
    assert (first["35"], first["25016"], names(model)) == (reply, code, "abwp")
    assert not any("25016" in each for each in book(strict=False).request(kind, fields))


@pytest.mark.parametrize(
    ("kind", "fields", "left"),
    [
        ("F", f"11=x|41=a|25002=1|{SYMBOL}", "bwp"),
        ("F", f"11=x|41=b|25002=2|{SYMBOL}", "awp"),
        ("F", f"11=x|37={ID_OF_A}|41=a|{SYMBOL}", "bwp"),
        ("XCN", f"11=a|41=a|25033=1|{TERMS}", "bwpa"),
        ("XAK", f"11=a|41=a|38=1|{SYMBOL}", "abwp"),
    ],
)
def test_a_strict_stub_takes_a_request_that_agrees_with_the_order(kind, fields, left):
    model = book()
    assert not any("25016" in each for each in model.request(kind, fields))
    assert names(model) == left


def test_an_id_is_free_again_once_its_order_or_list_has_ended():
    model = book()
    model.fill("a")
    model.request("F", f"11=x|25015=L|{SYMBOL}")
    assert states(model.request("E", listed("L", "a", "w"))) == ["a00", "w0A"]


def test_a_replace_under_another_open_order_s_id_cancels_and_is_then_rejected():
    model = book()
    assert states(model.request("XCN", f"11=b|41=a|25033=1|25034=x|{TERMS}")) == ["x44", "b88"]
    assert names(model) == "bwp"
