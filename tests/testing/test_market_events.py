"""What a market maker must survive: thin liquidity, fills while it is down, and maintenance."""

import math
import re
import time

import pytest
from model import Model, states
from raw_client import Client

from fixlimit.testing import Exchange, acceptor, wait_until


@pytest.mark.parametrize(
    ("terms", "liquidity", "reports", "filled", "reason"),
    [
        ("40=1", 0, ["a00", "aCC"], 0, "7"),
        ("40=1", 0.1, ["a00", "aF1", "aCC"], 0.1, "7"),
        ("40=1", 10, ["a00", "aF2"], 10, None),
        ("40=2|59=3", 4, ["a00", "aF1", "aCC"], 4, "5"),
        ("40=2|59=4", 4, ["a00", "aCC"], 0, "6"),
        ("40=2|59=4", 11, ["a00", "aF2"], 10, None),
        ("40=2|59=1", 4, ["a00", "aF1"], 4, None),
    ],
)
def test_a_taker_trades_no_more_than_the_liquidity(terms, liquidity, reports, filled, reason):
    model = Model(liquidity=liquidity, taker_fills=1)
    replies = model.request("D", f"11=a|55=X|38=10|{terms}")
    last = replies[-1]
    assert (states(replies), float(last["14"]), last.get("25056")) == (reports, filled, reason)
    assert model.venue.counts()[10] == (0 if filled else 1)


@pytest.mark.parametrize("liquidity", [-1, math.nan])
def test_liquidity_is_a_quantity(liquidity):
    with pytest.raises(ValueError, match="liquidity"):
        Exchange(liquidity=liquidity)


def test_only_a_second_session_hears_the_fills_of_a_gap_and_the_stub_keeps_all(fixlimit_exchange):
    exchange = fixlimit_exchange
    first, second = Client(exchange, "A"), Client(exchange, "B")
    first.order("a")
    exchange.disconnect("A")
    exchange.fill("a", "0.5")
    assert states([second.read(), heard := second.read()]) == ["a00", "aF1"]
    exchange.disconnect("B")
    exchange.fill("a")
    assert Client(exchange, "A").ask("1", "112=x")["35"] == "0"
    fills = exchange.fills()
    assert [float(each["32"]) for each in fills] == [0.5, 1.5]
    assert fills[0].items() <= heard.items() and fills[0].keys() >= {"11", "17", "54", "55"}


def test_a_mass_cancel_ends_every_session_s_orders_on_its_symbol_alone(fixlimit_exchange):
    exchange = fixlimit_exchange
    exchange.place_outside(cl_ord_id="a")
    exchange.place_outside(symbol="ETHBTC", cl_ord_id="b")
    client = Client(exchange)
    assert (client.ask("q", "11=x|55=BTCUSDT|530=1")["41"], client.read()["533"]) == ("a", "1")
    assert [(each["11"], each["55"]) for each in exchange.open_orders()] == [("b", "ETHBTC")]


@pytest.mark.parametrize(("strict", "accepted"), [(True, 1), (False, 3)])
def test_an_outside_order_can_be_given_its_id(strict, accepted):
    with Exchange(strict=strict) as exchange:
        client = Client(exchange)
        assert exchange.place_outside(3, cl_ord_id="mine") == ["mine"] * accepted
        assert (client.read()["11"], len(exchange.open_orders())) == ("mine", accepted)
        with pytest.raises(ValueError, match="cl_ord_id"):
            exchange.place_outside(cl_ord_id="a\x0155=X")


def test_with_no_notice_the_logout_follows_the_news_at_once(fixlimit_exchange):
    client = Client(fixlimit_exchange)
    fixlimit_exchange.maintenance()
    assert fixlimit_exchange.sessions == []
    assert [client.read()["35"] for _ in range(2)] == ["B", "5"]


def test_a_session_still_trades_during_the_notice(fixlimit_exchange):
    client = Client(fixlimit_exchange)
    client.order("a")
    fixlimit_exchange.maintenance(notice=600)
    assert re.search(r"\b600 seconds", client.read()["148"])
    assert client.ask("F", "11=x|41=a|55=BTCUSDT")["150"] == "4"


def test_news_repeats_until_the_logout_and_spares_other_sessions(fixlimit_exchange, monkeypatch):
    monkeypatch.setattr(acceptor, "NEWS_SECONDS", 0.2)
    client, other = Client(fixlimit_exchange, "A"), Client(fixlimit_exchange, "B")
    started = time.monotonic()
    fixlimit_exchange.maintenance("A", notice=0.5)
    assert [client.read()["35"] for _ in range(4)] == ["B", "B", "B", "5"]
    assert time.monotonic() - started >= 0.5
    assert other.silent() and fixlimit_exchange.sessions == ["B"]


@pytest.mark.parametrize("notice", [0.15, 0.3])
def test_a_session_that_has_connected_again_is_left_alone(fixlimit_exchange, monkeypatch, notice):
    monkeypatch.setattr(acceptor, "NEWS_SECONDS", 0.2)
    old = Client(fixlimit_exchange)
    fixlimit_exchange.maintenance(notice=notice)
    old.send("5", "")
    wait_until(lambda: not fixlimit_exchange.sessions)
    assert Client(fixlimit_exchange).silent(0.5)


@pytest.mark.parametrize("notice", [-1, math.nan, math.inf])
def test_a_notice_is_a_number_of_seconds(fixlimit_exchange, notice):
    with pytest.raises(ValueError, match="notice must be seconds"):
        fixlimit_exchange.maintenance(notice=notice)
