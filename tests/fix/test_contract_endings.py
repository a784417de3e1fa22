"""The queue's contract: connections, the user's code, and bounds."""

import asyncio
import gc
import logging
import subprocess
import sys
import threading
import weakref
from collections import Counter
from concurrent.futures import wait as wait_for
from pathlib import Path

import pytest
import quickfix as fix
from contract import (
    CALLS,
    CANCEL,
    HOUR,
    Engine,
    Hold,
    full,
    hedge,
    in_thread,
    live,
    queue,
    reasons,
    requote,
    reset,
    stores,
    submit,
    wire,
)

from fixlimit import Reason
from fixlimit.testing import Exchange, cancel, new_order, wait_until

exits = pytest.mark.parametrize("error", [SystemExit, KeyboardInterrupt, ValueError])


@pytest.fixture
def engine(tmp_path):
    """Runs an engine of contract_engines.py, and returns the words that it prints."""

    def run(exchange, habit, **keys):
        (tmp_path / "cfg").write_text(exchange.cfg(**keys))
        line = [sys.executable, Path(__file__).with_name("contract_engines.py"), habit]
        result = subprocess.run(
            [*line, tmp_path / "cfg"], capture_output=True, text=True, timeout=40
        )
        assert result.returncode == 0, result.stderr
        return result.stdout.split()

    return run


@pytest.fixture
def hourly():
    with Exchange(limits="1/1h", strict=True) as exchange:
        exchange.advance_to_reset(HOUR)
        yield exchange


def kinds(exchange):
    return [each["35"] for each in exchange.received() if each["35"] not in ("0", "XLQ")]


def raiser(error):
    def hook(*_):
        raise error

    return hook


# Connection


@stores
def test_a_waiting_message_ends_with_its_own_connection_and_no_other(harness, store):
    harness = full(harness, sessions=2, OrderLimitStore=store)
    futures = [queue(harness, how, how) for how in CALLS]
    other = submit(harness, "other", session=1)
    harness.exchange.disconnect(harness.names[0])
    assert reasons(*futures) == [Reason.LOGGED_OUT] * 4
    wait_until(lambda: harness.user.events.count("onLogon") == 3)
    reset(harness)
    assert other.result(10) and wire(harness) == ["D other"]


@stores
def test_an_order_on_a_busy_event_loop_does_not_outlive_its_connection(harness, store):
    async def main():
        order = harness.app.send_async(new_order("stale"), harness.session, timeout=30)
        task = asyncio.create_task(order)
        await asyncio.sleep(0)
        harness.exchange.disconnect()
        wait_until(lambda: harness.user.events.count("onLogon") == 2)
        reset(harness)
        return await task

    harness = full(harness, OrderLimitStore=store)
    assert asyncio.run(main()).reason is Reason.LOGGED_OUT and wire(harness) == []


@stores
def test_no_waiting_order_is_sent_once_the_session_has_been_told_to_log_out(harness, store):
    """`initiator.stop()` begins so. QuickFIX sends the Logout only at its next tick."""
    user = Engine(first=lambda: fix.Session.lookupSession(harness.session).logout())
    harness = full(harness, user=user, OrderLimitStore=store, ReconnectInterval=100)
    first, futures = submit(harness, "first"), [queue(harness, how, how) for how in CALLS]
    with harness.exchange.paused():  # a report would bring that tick forward
        reset(harness)
        assert reasons(*futures) == [Reason.LOGGED_OUT] * 4
    wait_until(lambda: harness.exchange.received("5"))
    assert wire(harness) == (["D first"] if first.result(10) else [])


@stores
def test_initiator_stop_ends_the_waiting_orders_and_sends_the_owed_cancel_first(
    engine, hourly, store
):
    output = engine(hourly, "stops", OrderLimitStore=store, **CANCEL)
    assert output == ["logged_out", "logged_out", "True"]
    assert kinds(hourly) == ["D", "F", "5"] and not hourly.open_orders()


@stores
def test_a_forked_child_sends_nothing_and_its_parent_goes_on(engine, hourly, store):
    *child, parent = engine(hourly, "forks", OrderLimitStore=store, **CANCEL)
    assert kinds(hourly) == ["D", "F", "5"] and hourly.stats.logons == 1
    assert child == ["not_ready"] * 13 and parent == "withdrawn"


@stores
def test_an_order_is_not_sent_after_its_timeout_when_the_process_was_stopped(engine, store):
    with Exchange(limits="1/2s", strict=True) as exchange:
        assert engine(exchange, "is_paused", OrderLimitStore=store) == ["order_limit"] * 2
        assert not [each for each in exchange.received("D") if "stale" in each["11"]]


@stores
def test_close_ends_every_wait_and_returns_only_when_the_futures_are_complete(harness, store):
    harness = full(harness, OrderLimitStore=store, OrderLimitRejectReports="Y")
    calls = [queue(harness, how, how) for how in CALLS[1:]]
    futures = [submit(harness, f"q{n}") for n in range(2000)]
    harness.app.close()
    assert all(future.done() for future in futures)
    assert set(reasons(*calls, *futures)) == {Reason.NOT_READY}
    reset(harness)
    assert wire(harness) == []


def test_close_waits_for_the_future_of_an_order_that_is_being_sent(harness):
    def close():
        harness.app.close()
        return slow.done(), behind.done()

    with Hold() as hold:
        harness = full(harness, user=Engine(slow=hold))
        slow, behind = submit(harness, "slow"), submit(harness, "behind")
        in_thread(lambda: reset(harness))
        assert hold.entered.wait(10)
        closing = in_thread(close)
        wait_for([closing], 2.5)
    assert closing.result(10) == (True, True) and reasons(behind) == [Reason.NOT_READY]
    assert wire(harness) == (["D slow"] if slow.result() else [])


def test_a_future_s_callback_can_close_the_application(harness):
    harness, closed = full(harness), threading.Event()
    first, second = submit(harness, "a"), submit(harness, "b")
    first.add_done_callback(lambda _: (harness.app.close(), closed.set()))
    assert harness.send(cancel("a")) and closed.wait(10)
    assert reasons(first, second) == [Reason.WITHDRAWN, Reason.NOT_READY]


def test_a_cancel_that_is_sent_during_close_leaves_no_future_incomplete(harness):
    harness = full(harness, "A", "B", sessions=2, **CANCEL)
    futures = [submit(harness, requote(old, f"{old}2")) for old in "AB"]
    harness.user.hooks["xA"] = lambda: in_thread(lambda: harness.send(cancel("B"), 1)).result(10)
    harness.app.close()
    assert [future.result(0).reason for future in futures] == [Reason.NOT_READY] * 2
    assert sorted(wire(harness)) == ["D A", "D B", "F A", "F B"]


# User code


@stores
def test_an_exception_from_to_app_reaches_the_caller_and_the_session_goes_on(engine, store):
    """In a process of its own, because an exception that reaches QuickFIX ends the process."""
    with Exchange(limits="2/2s", strict=True) as exchange:
        output = engine(exchange, "raises_in_to_app", OrderLimitStore=store)
        assert output == ["ValueError", "SystemExit", "None", *["ValueError"] * 3, "True", "True"]
        names = [each["11"] for each in exchange.received("D")]
        assert "good" in names and not [name for name in names if "bad" in name]
        assert kinds(exchange)[-2:] == ["F", "5"]


def test_an_exception_from_the_to_app_of_an_owed_cancel_holds_back_no_other(engine, hourly):
    assert engine(hourly, "raises_for_an_owed_cancel", **CANCEL) == ["order_limit"] * 2
    assert [each["41"] for each in hourly.received("F")] == ["A"]


@exits
def test_nothing_that_a_future_s_callback_raises_stops_later_callbacks(harness, error):
    harness, called = full(harness, OrderLimitRejectReports="Y"), []
    for future in (submit(harness, "waits"), submit(harness, cancel("done"))):
        future.add_done_callback(raiser(error))
        future.add_done_callback(called.append)
    assert harness.send(cancel("waits"))
    wait_until(lambda: len(called) == 2 and harness.user.errors["-1015"])


@exits
def test_nothing_that_on_order_blocked_raises_holds_back_a_cancel_or_an_order(harness, error):
    def on_order_blocked(message, *_):
        told.append(message.getField(11))
        raise error

    harness, told = full(harness, "A", "K", **CANCEL), []
    harness.user.onOrderBlocked = on_order_blocked
    futures = [submit(harness, requote(old, f"{old}2"), timeout=0.05) for old in "AK"]
    futures += submit(harness, "pulled"), submit(harness, "next")
    assert reasons(*futures[:2]) == [Reason.ORDER_LIMIT] * 2
    assert submit(harness, cancel("pulled")).result(0)
    reset(harness)
    assert reasons(*futures[2:]) == [Reason.WITHDRAWN, None]
    wait_until(lambda: sorted(told) == ["A2", "K2", "pulled"] and live(harness) == ["next"])


def test_system_exit_from_the_from_app_of_a_local_rejection_stops_no_later_one(harness):
    class Exits(Engine):
        def fromApp(self, message, session_id):
            super().fromApp(message, session_id)
            if message.getHeader().getField(34) == "0":
                sys.exit()

    harness = full(harness, user=Exits(), OrderLimitRejectReports="Y")
    assert reasons(*[submit(harness, name, timeout=0.02) for name in "ab"]) == ["order_limit"] * 2
    wait_until(lambda: harness.user.errors["-1015"] == 2)


@exits
def test_nothing_that_a_log_handler_raises_stops_the_log_or_a_cancel(harness, error):
    class Handler(logging.Handler):
        def emit(self, record):
            lines.append(record.getMessage())
            raise error

    harness, lines = full(harness, "A", "K", **CANCEL), []
    logging.getLogger("fixlimit").addHandler(handler := Handler())
    try:
        for old in "AK":
            future = submit(harness, requote(old, f"{old}-new"), timeout=0.02, priority=True)
            assert reasons(future) == [Reason.ORDER_LIMIT]
        wait_until(lambda: not live(harness) and any("K-new" in line for line in lines))
    finally:
        logging.getLogger("fixlimit").removeHandler(handler)


# Bounds


@stores
def test_a_full_queue_refuses_keeps_places_for_hedges_and_ends_whole(harness, store):
    """Half of the 10,000 end with a logout, and the rest with a shutdown during that."""
    harness = full(harness, sessions=2, OrderLimitStore=store, ReconnectInterval=100)
    order, futures = new_order("q"), []
    for number in range(10_000):
        order.setField(11, f"q{number}")
        futures.append(submit(harness, order, session=number % 2, key=number))
    assert reasons(submit(harness, "over")) == [Reason.QUEUE_FULL]
    assert not any(future.done() for future in futures)
    assert submit(harness, cancel("unknown")).result(0)
    newer, urgent = (
        submit(harness, "newer", 1, key=1),
        submit(harness, hedge("h"), 1, priority=True),
    )
    assert reasons(futures.pop(1)) == [Reason.SUPERSEDED] and wire(harness) == ["F unknown"]
    harness.exchange.disconnect(harness.names[0])
    assert reasons(futures[0]) == [Reason.LOGGED_OUT]
    harness.app.close()
    outcomes = Counter(future.result(0).reason for future in (*futures, newer, urgent))
    assert outcomes == {Reason.LOGGED_OUT: 5000, Reason.NOT_READY: 5001}
    reset(harness)
    assert wire(harness) == ["F unknown"]


def test_a_replace_that_found_the_queue_full_is_cancelled_for_and_corrected_for(harness):
    harness = full(harness, "A", **CANCEL)
    order = new_order("q", symbol="ETHUSDT")
    futures = [submit(harness, order) for _ in range(10_000)]
    refused = submit(harness, requote("A", "B"), key="bid").result(10)
    assert refused.reason is Reason.QUEUE_FULL
    assert all(future.cancel() for future in futures)
    wait_until(lambda: not live(harness))
    future = submit(harness, requote("B", "C"), key="bid")
    reset(harness)
    assert future.result(10) and wire(harness) == ["D A", "F A", "XCN A C"]
    assert refused.old_order_cancelled and future.result().old_order == "A"


def test_the_queue_keeps_no_future_that_has_ended(harness):
    harness = full(harness)
    futures = [
        submit(harness, requote(f"q{n}", f"q{n + 1}"), key=1, timeout=999) for n in range(999)
    ]
    futures += [submit(harness, f"t{n}", key=-n, timeout=0.01) for n in range(999)]
    futures += [submit(harness, f"c{n}", timeout=999) for n in range(999)]
    assert all(future.cancel() for future in futures[-999:]) and reasons(*futures[999:-999])
    kept = [weakref.ref(future) for future in futures]
    del futures
    wait_until(lambda: gc.collect() >= 0 and sum(each() is not None for each in kept) < 200)
