"""A Limiter that any FIX engine drives with text. CI also runs this folder without QuickFIX."""

import itertools
import logging
import time
from contextlib import ExitStack

import pytest
from raw_client import TERMS
from text_engine import TextEngine

from fixlimit import Limiter, Reason
from fixlimit.testing import Exchange, wait_until

DAY = 86400


@pytest.fixture
def start():
    def make(limits="5/1h", keys=None, **behaviour):
        exchange = stack.enter_context(Exchange(limits=limits, strict=True, **behaviour))
        exchange.advance_to_reset(DAY)
        limiter = stack.enter_context(Limiter(**keys or {}))
        engine = TextEngine(exchange, limiter)
        assert limiter.wait_ready(10)
        return exchange, limiter, engine

    with ExitStack() as stack:
        yield make


def test_an_engine_is_blocked_at_the_limit_and_a_first_fill_makes_room(start):
    exchange, limiter, engine = start()
    assert [engine.order(f"o{n}").reason for n in range(6)] == [None] * 5 + [Reason.ORDER_LIMIT]
    assert engine.send("F", "11=c|41=o1|55=BTCUSDT").old_order == "o1"
    wait_until(lambda: exchange.stats.cancels)
    exchange.fill("o0")
    wait_until(lambda: engine.order("again"))
    wait_until(lambda: exchange.stats.accepted == 6)
    status = limiter.status()
    assert status.blocked[Reason.ORDER_LIMIT] and status.sessions[0].orders == 6
    assert (exchange.stats.limit_rejects, exchange.sessions) == (0, ["TEXT"])


def test_a_flood_with_fills_draws_no_reject_and_uses_the_credits(start):
    exchange, _, engine = start("50/1h", taker_fills=0.9, credit_delay=(0.0, 0.05))
    names = (f"o{n}" for n in itertools.count())
    wait_until(lambda: engine.order(next(names)) is None or exchange.stats.accepted > 250, 60)
    assert exchange.stats.limit_rejects == 0


def test_the_message_limit_is_kept(start):
    exchange, _, engine = start("1000/1h", message_limit="40/1h")
    reasons = {engine.order(f"o{n}").reason for n in range(60)}
    assert reasons == {None, Reason.MESSAGE_LIMIT}
    wait_until(lambda: exchange.stats.accepted > 20)
    assert exchange.sessions == ["TEXT"]


def test_orders_are_refused_while_the_line_is_down_and_the_count_survives_it(start):
    exchange, limiter, engine = start()
    assert engine.order("a") and engine.order("b")
    wait_until(lambda: exchange.stats.accepted == 2)
    exchange.disconnect()
    engine.reader.join(10)
    assert engine.order("c").reason is Reason.LOGGED_OUT
    assert limiter.claim("c").reason is Reason.NOT_READY
    assert limiter.connect("TEXT", engine.connection.send_query) is engine.connection
    engine.log_on()
    assert limiter.wait_ready(10)
    assert sum(bool(engine.order(f"n{n}")) for n in range(9)) == 3
    assert len(limiter.status().sessions) == 1


def test_an_order_uses_the_slot_that_was_claimed_for_it(start):
    exchange, limiter, engine = start()
    assert limiter.claim(["leg1", "leg2"])
    assert sum(bool(engine.order(f"n{n}")) for n in range(9)) == 3
    assert engine.order("leg1") and not limiter.release("leg1") and engine.order("leg2")
    wait_until(lambda: exchange.stats.accepted == 5 and not limiter.status().in_flight)
    assert limiter.status().windows[0].count == 5


def test_a_blocked_replace_names_its_old_order_and_cancels_nothing(start, caplog):
    exchange, limiter, engine = start("1/1h", {"blocked_replace": "cancel"})
    assert engine.order("a")
    decision = engine.send("XCN", f"41=a|25033=1|11=b|{TERMS}")
    assert not decision and (decision.old_order, decision.old_order_cancelled) == ("a", False)
    limiter.close()
    assert "cancel decision.old_order yourself" in caplog.text and not exchange.received("F")


@pytest.mark.parametrize("mode", ["observe", "off"])
def test_only_enforce_blocks(start, mode):
    exchange, limiter, engine = start("1/1h", {"mode": mode})
    assert engine.order("a") and engine.order("b") and limiter.claim("c")
    assert limiter.submit("d").result(10)
    assert bool(limiter.status().observed) == bool(exchange.received("XLQ")) == (mode == "observe")


def test_a_send_query_that_raises_is_logged_and_tried_again_after_a_second(caplog):
    calls = []

    def send_query(req_id):
        calls.append(time.monotonic())
        raise SystemExit

    with Limiter() as limiter:
        connection = limiter.connect("S", send_query)
        connection.outbound("35=A\x0134=1\x01")
        connection.inbound("35=A\x0152=20260101-00:00:00.000\x01")
        wait_until(lambda: len(calls) == 2)
    assert calls[1] - calls[0] > 0.9 and "your send_query raised SystemExit" in caplog.text


def test_a_logon_that_was_not_passed_on_is_named_as_the_cause(caplog):
    with Limiter() as limiter:
        connection = limiter.connect("S", print)
        connection.inbound("35=A\x0152=20260101-00:00:00.000\x01")
        assert connection.outbound("35=D\x0111=a\x01").reason is Reason.LOGGED_OUT
    assert "pass your own Logon to outbound too" in caplog.text


@pytest.mark.parametrize(
    ("text", "error", "says"),
    [
        ("8=FIX.4.4|35=A|553=secret|", ValueError, "SOH between its fields"),
        (b"8=FIX.4.4\x0135=0\x0110=0\x018=FIX.4.4\x0135=0\x01", ValueError, "one at a time"),
        ({35: "D"}, TypeError, "is a dict"),
    ],
)
def test_what_is_not_one_message_raises_and_is_not_quoted(text, error, says, caplog):
    caplog.set_level(logging.DEBUG)
    with Limiter() as limiter:
        connection = limiter.connect("S", print)
        for method in (connection.outbound, connection.inbound):
            with pytest.raises(error, match=says) as raised:
                method(text)
    assert "secret" not in str(raised.value) + caplog.text


@pytest.mark.parametrize("after", ["submit", "claim"])
def test_ctrl_c_inside_submit_reaches_the_caller_and_holds_up_no_later_claim(
    start, monkeypatch, after
):
    def interrupted(*arguments):
        step(*arguments)
        raise KeyboardInterrupt

    _, limiter, _ = start()
    step = getattr(account := limiter._runtime.account, after)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(account, after, interrupted)
        limiter.submit("a", key="bid")
    assert limiter.submit("b", key="bid").result(5)
