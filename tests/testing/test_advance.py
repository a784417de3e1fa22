"""When `advance` returns, the engine knows the stub's new time."""

import time

import pytest
from raw_client import Client

from fixlimit.testing import Recorder, exchange, new_order


@pytest.mark.parametrize("latency", [0, 0.02])
@pytest.mark.parametrize("sessions", [1, 2])
def test_an_order_straight_after_a_reset_is_never_blocked(harness, sessions, latency):
    harness = harness(sessions, limits="1/1h", latency=latency)
    for number in range(5 if latency else 60):
        assert harness.app.send(new_order(f"o{number}"), harness.session)
        if latency:  # or the order would reach the stub in the next window
            harness.settle()
        harness.exchange.advance_to_reset(3600)
    assert harness.exchange.stats.limit_rejects == 0


def test_the_engine_s_reply_is_not_among_the_messages_that_a_test_counts(harness):
    harness = harness(OrderLimit="off", ready=False)
    harness.exchange.advance(1)
    harness.send()
    harness.exchange.advance(1)
    assert (harness.exchange.stats.messages, len(harness.exchange.received())) == (1, 1)


def test_a_stalled_session_is_not_waited_for(harness, monkeypatch):
    monkeypatch.setattr(exchange, "CONFIRM_SECONDS", 60)
    harness, started = harness(), time.monotonic()
    with harness.exchange.stalled():
        harness.exchange.advance(1)
    assert time.monotonic() - started < 30


def test_a_client_that_never_replies_is_waited_for_only_once(fixlimit_exchange, monkeypatch):
    client, started = Client(fixlimit_exchange), time.monotonic()
    for seconds in (0.05, 60):
        monkeypatch.setattr(exchange, "CONFIRM_SECONDS", seconds)
        fixlimit_exchange.advance(1)
    assert time.monotonic() - started < 30
    assert [client.read()["35"] for _ in range(4)] == ["0", "1", "0", "1"]


def test_a_callback_may_advance_the_clock(harness, monkeypatch):
    class Advancing(Recorder):
        def fromApp(self, message, session_id):
            harness.exchange.advance(600)
            super().fromApp(message, session_id)

    monkeypatch.setattr(exchange, "CONFIRM_SECONDS", 0.05)
    harness = harness(user=Advancing())
    before = harness.exchange.now()
    harness.place("a")
    assert harness.exchange.now() > before + 600 and harness.user.received("8")
