"""`app.send`, its waiters, the reserve, local rejections and the message limit."""

import threading
import time

import pytest
import quickfix as fix

from fixlimit import Decision, Reason
from fixlimit.testing import Recorder, cancel, cancel_replace, new_list, new_order, wait_until


def test_a_decision_tells_a_block_from_a_veto_and_a_logout(harness):
    class User(Recorder):
        def toApp(self, message, session_id):
            if message.getField(11) == "veto":
                raise fix.DoNotSend()

    harness = harness(user=User(), limits="1/1h", ReconnectInterval=100)

    def send(message):
        return harness.app.send(message, harness.session)

    assert send(new_order("a")) == Decision()
    assert send(new_order("veto")) == Decision(Reason.VETOED)
    blocked = send(new_order("b"))
    assert not blocked and blocked.reason is Reason.ORDER_LIMIT and blocked.retry_after > 3000
    harness.exchange.disconnect()
    wait_until(lambda: not harness.user.online)
    assert send(new_order("c")) == send(cancel("a")) == Decision(Reason.LOGGED_OUT)
    assert [each.reason for each in harness.user.blocked] == ["order_limit", "logged_out"]


def test_waiters_are_served_priority_first_and_then_in_order(harness, wait):
    harness = harness()
    harness.fill_up()
    futures = [
        wait(harness, new_order(name), priority=name == "exit") for name in ("a", "b", "exit", "c")
    ]
    assert harness.send(cancel("x"))  # no waiter holds the session's lock
    harness.exchange.advance_to_reset(3600)
    assert all(future.result(10) for future in futures)
    harness.settle()
    assert [order["11"] for order in harness.exchange.received("D")[5:]] == ["exit", "a", "b", "c"]
    assert len(harness.user.blocked) == 1


def test_single_orders_do_not_starve_a_waiting_list(harness, wait):
    harness = harness(OrderLimitSyncInterval=0.05)
    harness.place(*"abcde")
    future = wait(harness, new_list("L", "x", "y", "z"))
    for name, remaining in (("a", 1), ("b", 2)):
        harness.exchange.fill(name)
        wait_until(lambda: harness.window().remaining == remaining)  # noqa: B023
        assert not harness.send()
    harness.exchange.fill("c")
    assert future.result(10)


def test_a_wait_that_runs_out_is_one_block(harness):
    harness = harness()
    harness.place(*"abcde")
    started = time.monotonic()
    assert (
        harness.app.send(new_order("f"), harness.session, timeout=0.2).reason is Reason.ORDER_LIMIT
    )
    assert time.monotonic() - started >= 0.2 and len(harness.user.blocked) == 1


def test_an_order_that_can_never_fit_does_not_wait(harness):
    harness = harness(limits="2/1h")
    decision = harness.app.send(new_list("L", *"abc"), harness.session, timeout=None)
    assert decision == Decision(Reason.ORDER_LIMIT, None)


@pytest.mark.parametrize("reason", ["not_ready", "logged_out"])
def test_close_and_a_logout_release_the_waiters(harness, wait, reason):
    harness = harness(ReconnectInterval=100)
    harness.fill_up()
    futures = [wait(harness, new_order(name)) for name in "ab"]
    harness.app.close() if reason == "not_ready" else harness.exchange.disconnect()
    assert [future.result(10).reason for future in futures] == [reason, reason]


def test_a_send_from_a_callback_says_that_it_cannot_wait(harness, caplog):
    class User(Recorder):
        decision = None

        def fromApp(self, message, session_id):
            self.decision = harness.app.send(new_order("b"), session_id, timeout=1000)

    harness = harness(user=User(), limits="1/1h")
    harness.place("a")
    assert harness.user.decision.reason is Reason.ORDER_LIMIT
    assert "send cannot wait inside a QuickFIX callback" in caplog.text


def test_the_reserve_is_for_priority_orders_only(harness):
    harness = harness(OrderLimitReserve=2)
    assert harness.fill_up() == 3
    exits = [harness.app.send(new_order(name), harness.session, priority=True) for name in "abc"]
    assert list(map(bool, exits)) == [True, True, False]


def test_a_reserve_as_large_as_the_exchange_s_limit_is_reported(harness, caplog):
    assert harness(OrderLimitReserve=5).fill_up() == 0
    assert "OrderLimitReserve=5 is a whole window" in caplog.text


def test_a_blocked_request_comes_back_as_local_rejections(harness):
    harness = harness(limits="1/1h", OrderLimitRejectReports="Y", OrderLimitSyncInterval=100)
    harness.place("a")
    for message in (new_order("b"), new_list("L", "c", "d"), cancel_replace("a", "e")):
        assert not harness.send(message)
    wait_until(lambda: harness.user.errors["-1015"] == 6)
    local = [each for each in harness.user.messages if "25016" in each]
    assert local.pop(1)["35"] == "N"
    assert [each["35"] + each["11"] for each in local] == ["8b", "8c", "8d", "9xa", "8e"]
    assert all("never left" in each["58"] and each["55"] == "BTCUSDT" for each in local)
    assert (local[0]["150"], local[0]["39"], local[3]["41"]) == ("8", "8", "a")
    assert (harness.status().limit_rejects, harness.exchange.stats.queries) == (0, 1)


def test_a_local_rejection_comes_after_the_send_and_never_inside_from_app(harness):
    class User(Recorder):
        events = ()

        def onOrderBlocked(self, message, session_id, decision):
            time.sleep(0.1)
            self.events += ("blocked",)

        def fromApp(self, message, session_id):
            name = message.getField(11)
            self.events += (f"enter {name}",)
            if name == "a":
                fix.Session.sendToTarget(new_order("b"), session_id)
                time.sleep(0.1)
            self.events += (f"leave {name}",)

    harness = harness(user=User(), limits="1/1h", OrderLimitRejectReports="Y")
    harness.send(new_order("a"))
    wait_until(lambda: len(harness.user.events) == 5)
    harness.send(new_order("c"))
    wait_until(lambda: len(harness.user.events) == 8)
    assert ", ".join(harness.user.events) == (
        "enter a, blocked, leave a, enter b, leave b, blocked, enter c, leave c"
    )


def test_new_orders_stop_short_of_the_message_limit_and_cancels_go_on(harness):
    harness = harness(limits="1000/1h", message_limit="50/1h", OrderLimitSyncInterval=100)
    assert harness.fill_up() == 38  # four fifths, less the Logon and the query
    assert harness.user.blocked[0].reason is Reason.MESSAGE_LIMIT
    assert all(harness.send(cancel("a")) for _ in range(10))
    wait_until(lambda: len(harness.user.received("9")) == 10)
    assert harness.exchange.stats.message_limit_breaches == 0


def test_a_waiter_at_its_message_limit_holds_up_no_other_session(harness, wait):
    harness = harness(2, limits="10/1h", message_limit="10/1h", OrderLimitSyncInterval=100)
    assert harness.fill_up() == 6
    future = wait(harness, new_list("L", *"abc"))
    assert all(harness.app.send(new_order(name), harness.sessions[1], timeout=5) for name in "wxyz")
    threading.Thread(target=harness.app.close).start()
    assert not future.result(10)
