"""Slow or failing code of the user's, and a process short of resources, hold nothing else up."""

import asyncio
import logging
import threading
import time
import weakref
from types import SimpleNamespace

import pytest
import quickfix as fix
from freezegun import freeze_time

from fixlimit import notices
from fixlimit.testing import Recorder, cancel, new_order, running, settings_from, wait_until


class StuckHandler(logging.Handler):
    """Blocks in its first record until the test lets it go."""

    def __init__(self):
        super().__init__()
        self.entered, self.go, self.lines = threading.Event(), threading.Event(), []

    def emit(self, record):
        self.entered.set()
        self.go.wait(30)
        self.lines.append(record.getMessage())


@pytest.fixture
def handler():
    handler = StuckHandler()
    notices.log.addHandler(handler)
    yield handler
    handler.go.set()
    notices.log.removeHandler(handler)


def test_no_order_cancel_report_or_query_waits_for_a_log_handler(harness, handler):
    harness = harness(OrderLimitSyncInterval=100)
    harness.place(*"abcde")
    assert not harness.send() and handler.entered.wait(10)
    harness.exchange.inject("8", [(11, "malformed")])
    assert harness.send(cancel("a"))
    harness.exchange.fill("b")
    assert harness.app.send(new_order("exit"), harness.session, timeout=10)
    assert not handler.lines
    handler.go.set()
    harness.app.close()
    assert "blocked an order" in handler.lines[0] and "malformed" in handler.lines[2]


def test_a_full_log_queue_says_how_many_records_it_dropped(handler, monkeypatch):
    monkeypatch.setattr(notices, "MAX_RECORDS", 10)
    queue = notices.LogQueue()
    notices.log_later(logging.WARNING, "first")
    assert handler.entered.wait(10)
    for number in range(25):
        notices.log_later(logging.WARNING, f"line {number}")
    handler.go.set()
    queue.close(wait=True)
    assert handler.lines[:11] == ["first", *(f"line {number}" for number in range(10))]
    assert handler.lines[11].startswith("15 log records were dropped")


def test_text_from_outside_cannot_start_a_log_line(caplog):
    notices.Notices("account").say("topic", "a\nERROR forged\x1b[2J", 0.0)
    assert caplog.messages == [r"account: topic: a\nERROR forged\x1b[2J"]


def test_a_held_report_that_raises_is_logged_and_the_rest_follow_at_once(harness, caplog):
    class Engine(Recorder):
        def fromApp(self, message, session_id):
            super().fromApp(message, session_id)
            if len(self.received("8")) == 1:
                message.getField(31)  # an acknowledgement has no LastPx

    user = Engine()
    user.online.add("so that the fixture does not wait")
    harness = harness(user=user, ready=False, answer_queries=False, OrderLimitSyncInterval=100)
    wait_until(lambda: harness.exchange.received("XLQ"))
    harness.exchange.place_outside(2)
    limit = [(25003, 1), (25004, 1), (25005, 2), (25006, 100), (25007, 10), (25008, "s")]
    harness.exchange.inject("XLR", [(6136, harness.exchange.received("XLQ")[0]["6136"]), *limit])
    wait_until(lambda: len(user.received("8")) == 2, 2)
    harness.drain()
    assert "your fromApp raised FieldNotFound" in caplog.text and harness.status().ready
    assert not harness.exchange.received("3") and not harness.exchange.received("j")


def test_a_reconnect_starts_no_thread(harness, monkeypatch):
    def fail(thread):
        raise RuntimeError("can't start new thread")

    harness = harness()
    monkeypatch.setattr(threading.Thread, "start", fail)
    harness.exchange.disconnect()
    wait_until(lambda: harness.exchange.stats.logons == 2 and harness.user.online, 20)
    assert harness.app.wait_ready(10) and harness.send()


def test_a_stuck_session_does_not_stop_the_other_session_s_queries(harness):
    class Engine(Recorder):
        def toApp(self, message, session_id):
            entered.set()
            release.wait(30)

    entered, release = threading.Event(), threading.Event()
    harness = harness(2, user=Engine(), OrderLimitSyncInterval=0.05)
    stuck = threading.Thread(target=harness.send, args=(cancel("a"),))
    stuck.start()
    try:
        assert entered.wait(10)
        before = harness.exchange.stats.queries
        wait_until(lambda: harness.exchange.stats.queries >= before + 3)
    finally:
        release.set()
        stuck.join()


def test_a_waiter_on_a_paused_event_loop_holds_nobody_back(harness, wait):
    harness = harness(limits="1/1h")
    harness.fill_up()
    loop = asyncio.new_event_loop()
    paused = loop.create_task(harness.app.send_async(new_order("paused"), harness.session, 1000))
    loop.run_until_complete(asyncio.sleep(0))
    behind = wait(harness, new_order("behind"))
    harness.exchange.advance_to_reset(3600)
    harness.drain()
    assert behind.result(10)
    harness.exchange.fill("behind")
    assert loop.run_until_complete(asyncio.wait_for(paused, 10))
    loop.close()


def test_status_and_a_priority_order_stay_on_the_main_thread(harness, monkeypatch):
    """Another thread could be kept from running for 5 ms at a time by a busy Python thread."""
    harness = harness(OrderLimitReserve=5, OrderLimitSyncInterval=100)
    lock, hops = harness.account()._state.lock, []
    run = lock.run
    monkeypatch.setattr(lock, "run", lambda *all_: hops.append(threading.get_ident()) or run(*all_))
    for name in "abcde":
        assert harness.app.send(new_order(name), harness.session, priority=True)
        harness.settle()
    for _ in range(1000):
        assert harness.window().count == 5
    # A call that happens to meet a tick under the lock does wait for the account's thread.
    assert hops.count(threading.get_ident()) < 100


def test_freezegun_in_the_engine_s_process_moves_none_of_our_clocks(harness):
    harness = harness(OrderLimitSyncInterval=0.05)
    with freeze_time("2081-01-01", ignore=["fixlimit.testing", "asyncio"]):
        assert harness.send()
        time.sleep(0.3)
    queries = harness.exchange.stats.queries
    wait_until(lambda: harness.exchange.stats.queries > queries + 2)
    assert harness.status().exchange_time == pytest.approx(harness.exchange.now(), abs=1)
    assert harness.fill_up() == 4


def test_a_patched_monotonic_clock_is_logged(harness, caplog, monkeypatch):
    harness = harness()
    monkeypatch.setattr("fixlimit.account.threads.time", SimpleNamespace(monotonic=time.time))
    wait_until(lambda: "time.monotonic has been patched" in caplog.text)
    assert harness.fill_up() == 5


def test_the_reader_s_thread_state_is_kept_from_logon_to_logout(harness):
    class Engine(Recorder):
        def fromApp(self, message, session_id):
            local.marker = getattr(local, "marker", None) or Recorder()
            markers.append(weakref.ref(local.marker))

    local, markers = threading.local(), []
    harness = harness(user=Engine(), ReconnectInterval=100)
    harness.place("a", "b")
    assert markers[0]() is markers[1]() is not None
    harness.exchange.disconnect()
    wait_until(lambda: markers[0]() is None)


def test_a_logout_does_not_wait_for_a_local_rejection_that_needs_the_session(harness):
    """The held calls are a report and `onLogout`, and QuickFIX holds the session's mutex."""

    class Engine(Recorder):
        def onLogon(self, session_id):
            super().onLogon(session_id)
            fix.Session.sendToTarget(new_order("blocked"), session_id)
            time.sleep(0.02)
            logged_on.set()
            time.sleep(0.1)

        def fromApp(self, message, session_id):
            if message.getField(150) == "8":
                rejected.set()
                time.sleep(0.2)
                fix.Session.sendToTarget(cancel("a"), session_id)
                returned.set()

    logged_on, rejected, returned = (threading.Event() for _ in range(3))
    harness = harness(user=Engine(), ready=False, answer_queries=False, OrderLimitRejectReports="Y")
    assert logged_on.wait(10)
    harness.exchange.place_outside(1)
    assert rejected.wait(10)
    harness.exchange.disconnect()
    assert returned.wait(10)


def test_a_session_that_is_not_in_our_settings_is_not_taken_for_our_only_one(harness, caplog):
    harness = harness(strict=False)
    other = settings_from(harness.exchange.cfg("OTHER", OrderLimit="off"))
    with running(harness.app, other) as [session]:
        wait_until(lambda: len(harness.user.online) == 2)
        assert [harness.send() for _ in range(6)] == [True] * 5 + [False]
        assert fix.Session.sendToTarget(new_order("free"), session)
    assert "is not guarded" in caplog.text
