"""The stand-in exchange, as a bare socket sees it."""

import re
import socket
import time
from contextlib import suppress

import pytest
from raw_client import TERMS, Client

from fixlimit.protocol.text import timestamp
from fixlimit.testing import Exchange, book, wait_until

either_mode = pytest.mark.parametrize("strict", [True, False], ids=["strict", "lenient"])


@pytest.fixture
def exchange(fixlimit_exchange):
    fixlimit_exchange.advance_to_reset(86400)
    return fixlimit_exchange


def test_our_own_tests_meet_a_strict_stub(exchange, harness):
    assert Client(exchange, _553=None).reply["35"] == "3"
    assert Client(harness().exchange, _553=None).reply["35"] == "3"


def test_it_writes_as_binance_does(exchange):
    client = Client(exchange)
    assert "25037" in client.reply and "141" not in client.reply
    report = client.order("a")
    assert re.match(rb"8=FIX.4.4\x019=0000\d{3}\x0135=8\x0149=SPOT\x01", client.raw)
    assert re.fullmatch(r"\d{8}-\d\d:\d\d:\d\d\.\d{6}", report["52"])
    assert int(report["37"]) > 2**31 and int(report["17"]) > 2**31
    assert client.ask("1", "112=ping")["112"] == "ping"
    client.ask("XLQ", "6136=q")
    assert b"25003=3\x0125004=2\x0125005=3\x0125006=10000\x01" in client.raw


@pytest.mark.fixlimit_exchange(limits="2/1h", maker_credit=5, credit_delay=60)
def test_it_rejects_at_the_limit_and_credits_late(exchange):
    client = Client(exchange)
    assert [client.order(name).get("25016") for name in "abc"] == [None, None, "-1015"]
    exchange.fill("a", 1)
    assert exchange.count(3600) == 2
    exchange.advance(61)
    assert exchange.count(3600) == 0


@pytest.mark.fixlimit_exchange(limits="1/1h")
def test_every_session_receives_a_success_and_only_the_sender_a_rejection(exchange):
    sender, other, acks_only = (
        Client(exchange),
        Client(exchange, "B"),
        Client(exchange, "C", _25036=2),
    )
    sender.order("a")
    sender.order("refused")
    assert other.read()["11"] == "a"
    assert other.ask("1", "112=x")["35"] == acks_only.ask("1", "112=x")["35"] == "0"


def test_a_market_order_fills_and_an_unfilled_ioc_expires(exchange):
    client = Client(exchange)
    client.order("m", _40=1, _44=None, _59=None)
    assert client.read().items() >= {"150": "F", "1057": "Y", "39": "2"}.items()
    client.order("i", _59=3)
    assert (client.read()["150"], exchange.count(86400)) == ("C", 1)


@either_mode
@pytest.mark.parametrize(
    ("kind", "fields", "reply", "code"),
    [
        ("F", "11=x|41=none|55=X", "9", "-2011"),
        ("XAK", "11=x|41=none|55=X|38=1", "XAR", "-2038"),
        ("D", "11=x", "3", "-1102"),
        ("D", "11=x|55=X|54=1|40=1|38=lots", "3", "-1100"),
        ("E", f"25014=L|1385=2|73=1|11=x|{TERMS}", "3", "-1102"),
        ("E", f"25014=L|1385=2|73=3|11=x|{TERMS}|11=y|{TERMS}", "3", "-1188"),
        ("ZZ", "11=x", "3", "-1020"),
        ("A", "108=30", "3", "-1176"),
    ],
)
def test_a_bad_request_is_refused_and_not_counted(strict, kind, fields, reply, code):
    with Exchange(strict=strict) as exchange:
        answer = Client(exchange).ask(kind, fields)
    assert (answer["35"], answer["25016"], exchange.count(86400)) == (reply, code, 0)


def test_a_drop_copy_takes_no_orders(exchange):
    assert Client(exchange, _9406="Y").order("a")["25016"] == "-1183"


@either_mode
@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"first": "0"}, "-1180"),
        ({"header": {"_56": "X"}}, "-1102"),
        ({"name": "TOOLONGID"}, "-1100"),
        ({"_108": 4}, "-1102"),
        ({"_108": 61}, "-1102"),
        ({"_141": "N"}, "-1175"),
    ],
)
def test_a_bad_logon_is_refused(strict, change, code):
    with Exchange(strict=strict) as exchange:
        client = Client(exchange, **change)
        assert (client.reply["35"], client.reply["25016"], client.read()["35"]) == ("3", code, "5")
        assert exchange.sessions == []


@pytest.mark.fixlimit_exchange(lock_comp_ids=True)
def test_a_comp_id_stays_locked_after_a_drop_but_not_after_a_logout(exchange):
    Client(exchange).ask("5", "58=bye")
    Client(exchange).socket.close()
    wait_until(lambda: not exchange.sessions)
    assert (exchange.stats.logons, Client(exchange).reply["25016"]) == (2, "-1033")


@pytest.mark.fixlimit_exchange(message_limit="3/1h")
def test_a_breach_of_the_message_limit_is_a_logout(exchange):
    client = Client(exchange)
    assert [client.ask("1", "112=x")["35"] for _ in range(4)] == ["0", "0", "0", "5"]


@pytest.mark.fixlimit_exchange(latency=(0.01, 0.03), clock_skew=-500)
def test_latency_keeps_the_order_and_the_clock_can_be_off(fixlimit_exchange):
    client = Client(fixlimit_exchange)
    assert timestamp(client.reply["52"]) == pytest.approx(time.time() - 500, abs=30)
    for number in range(30):
        client.send("1", f"112={number}")
    assert [int(client.read()["112"]) for _ in range(30)] == list(range(30))


def test_garbage_ends_only_that_connection(exchange):
    client = Client(exchange)
    client.socket.sendall(b"GET / HTTP/1.1\r\nCookie: a=b\r\n")
    assert client.read()["35"] == "5"
    assert Client(exchange).reply["35"] == "A"


def test_open_orders_are_bounded(exchange, monkeypatch):
    monkeypatch.setattr(book, "MAX_OPEN_ORDERS", 10)
    names = exchange.place_outside(30)
    exchange.cancel(names[20])
    with pytest.raises(LookupError, match="no open order"):
        exchange.cancel(names[19])


@pytest.mark.parametrize("options", [{"latency": -1}, {"taker_fills": 60}, {"limits": "many"}])
def test_a_bad_behaviour_is_refused(options):
    with pytest.raises(ValueError, match=r"latency|taker_fills|orders/window"):
        Exchange(**options)


def test_closing_cuts_a_client_that_has_only_just_connected():
    for _ in range(30):
        with Exchange(strict=True) as exchange:
            client = socket.create_connection(("127.0.0.1", exchange.port), timeout=2)
        with client, suppress(ConnectionResetError):
            assert client.recv(1) == b""


def test_open_orders_is_the_book_as_its_reports_would_give_it(exchange):
    client = Client(exchange)
    order_ids = [client.order(name)["37"] for name in "abc"]
    exchange.fill("a")
    exchange.fill("b", "0.25")
    book = [[each[tag] for tag in ("11", "37", "39", "14")] for each in exchange.open_orders()]
    assert book == [["b", order_ids[1], "1", "0.25000000"], ["c", order_ids[2], "0", "0.00000000"]]
