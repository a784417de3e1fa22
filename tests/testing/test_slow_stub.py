"""A stub that stalls a connection, or is slow to answer."""

import time

import pytest
from raw_client import TERMS, Client

from fixlimit.protocol.text import timestamp
from fixlimit.testing import Exchange, line, wait_until


@pytest.fixture
def exchange():
    with Exchange(limits="50/1d", strict=True) as exchange:
        exchange.advance_to_reset(86400)
        yield exchange


@pytest.mark.parametrize("latency", [0, (0.001, 0.01)])
def test_a_stalled_connection_carries_nothing_and_then_everything_in_order(exchange, latency):
    exchange.configure(latency=latency)
    slow, other = Client(exchange, "SLOW"), Client(exchange, "OTHER")
    with exchange.stalled("SLOW"):
        for name in "ab":
            slow.send("D", f"11={name}|{TERMS}")
        assert other.order("c")["150"] == "0"
        assert slow.silent() and exchange.stats.accepted == len(exchange.received()) == 1
    reports = [slow.read() for _ in range(3)]
    assert [each["34"] + each["11"] for each in reports] == ["2c", "3a", "4b"]
    assert slow.order("d")["11"] == "d"


@pytest.mark.parametrize("closer", ["client", "exchange"])
def test_what_a_stalled_connection_held_is_handled_when_it_closes(exchange, closer):
    slow = Client(exchange, "SLOW")
    with exchange.stalled("SLOW"):
        slow.send("D", f"11=a|{TERMS}")
        assert slow.silent() and exchange.stats.accepted == 0
        slow.socket.close() if closer == "client" else exchange.disconnect("SLOW")
        wait_until(lambda: exchange.stats.accepted)
        assert Client(exchange, "SLOW").order("b")["11"] == "b"
    assert exchange.stats.accepted == 2


@pytest.mark.parametrize("strict", [False, True])
def test_a_request_that_is_stalled_past_its_recv_window_is_refused_and_not_counted(strict):
    with Exchange(limits="50/1d", strict=strict) as exchange:
        exchange.advance_to_reset(86400)
        slow = Client(exchange, "SLOW")
        with exchange.stalled("SLOW"):
            slow.send("D", f"11=late|{TERMS}", _25000=100)
            slow.send("D", f"11=patient|{TERMS}", _25000=60000)
            assert slow.silent(0.15)
        late, patient = slow.read(), slow.read()
        assert (late["35"], late["45"], late["25016"]) == ("3", "2", "-1021")
        assert (patient["11"], patient["150"]) == ("patient", "0")
        assert exchange.count(86400) == 1


def test_a_stall_lasts_until_its_outermost_block_ends(exchange):
    slow = Client(exchange)
    with exchange.stalled("RAW"):
        with exchange.stalled("RAW"):
            slow.send("1", "112=x")
        assert slow.silent()
    assert slow.read()["112"] == "x"


def test_a_stall_that_holds_too_much_cuts_the_connection(exchange, monkeypatch):
    monkeypatch.setattr(line, "MAX_HELD", 5)
    slow = Client(exchange)
    with exchange.stalled("RAW"):
        exchange.place_outside(9)
        wait_until(lambda: not exchange.sessions)
    assert slow.socket.recv(1) == b""


def test_only_a_session_that_is_logged_on_can_stall(exchange):
    with pytest.raises(LookupError, match="no session 'NONE'"), exchange.stalled("NONE"):
        pass


def test_a_late_answer_has_the_count_of_its_query_and_is_not_overtaken(exchange):
    client = Client(exchange)
    exchange.configure(answer_delay=0.5)
    asked, started = exchange.now(), time.monotonic()
    client.send("XLQ", "6136=q")
    client.send("D", f"11=a|{TERMS}")
    answer, waited = client.read(), time.monotonic() - started
    report = client.read()
    assert (answer["35"], answer["25005"], report["11"]) == ("XLR", "0", "a") and waited >= 0.5
    assert asked - 0.001 <= timestamp(answer["52"]) <= timestamp(report["52"])


def test_only_answers_are_delayed(exchange):
    exchange.configure(answer_delay=(60, 90))
    client = Client(exchange)
    assert client.order("a")["150"] == "0"
    client.send("XLQ", "6136=q")
    wait_until(lambda: exchange.stats.queries)
    assert client.silent()
