"""A cancel is sent whatever the budget, and if it cannot be sent the engine is told."""

import pytest
import quickfix as fix

from fixlimit import Reason
from fixlimit.fix.build import build
from fixlimit.testing import Recorder, amend, cancel, cancel_replace, new_order, wait_until

CANCEL = {"OrderLimitBlockedReplace": "cancel", "limits": "1/1h"}


def test_by_default_a_blocked_replace_leaves_the_old_order_live(harness):
    harness = harness(limits="1/1h")
    harness.place("old")
    assert not harness.send(cancel_replace("old", "new"))
    harness.drain()
    assert not harness.exchange.received("F")


@pytest.mark.parametrize("how", ["sendToTarget", "send", "send with a timeout"])
@pytest.mark.parametrize("at_limit", [False, True], ids=["25038=1", "25038=2"])
def test_a_blocked_replace_sends_its_cancel_before_the_call_returns(harness, store, how, at_limit):
    class Engine(Recorder):
        kinds = ()

        def toApp(self, message, session_id):
            self.kinds += (message.getHeader().getField(35),)

    harness = harness(user=Engine(), OrderLimitStore=store, OrderLimitRejectReports="Y", **CANCEL)
    harness.place("old")
    replace = cancel_replace("old", "new", cancel_at_limit=at_limit)
    replace.setField(25002, "1")
    body = str(replace).partition("\x0111=")[2][:-8]
    if how == "sendToTarget":
        assert not harness.send(replace)
    else:
        assert not harness.app.send(replace, harness.session, 0.05 * ("timeout" in how))
    assert harness.user.kinds[-1] == "F" and harness.user.kinds.count("F") == 1
    assert body in str(replace) and replace.getHeader().getField(35) == "XCN"
    wait_until(lambda: {each["150"] for each in harness.user.received("8")} == {"0", "4", "8"})
    [sent] = harness.exchange.received("F")
    assert [sent[tag] for tag in ("11", "41", "55", "25002")] == ["xold", "old", "BTCUSDT", "1"]
    assert not harness.user.received("9") and not harness.exchange.received("XCN")
    assert len(harness.user.blocked) == 1


def test_a_replace_with_no_cancel_id_gets_a_new_one_each_time(harness):
    harness = harness(**CANCEL)
    harness.place("old")
    for _ in range(2):
        replace = cancel_replace("old", "new")
        replace.removeField(25034)
        harness.send(replace)
    wait_until(lambda: len({each["11"] for each in harness.exchange.received("F")}) == 2)
    assert harness.exchange.stats.cancels == 1


def test_a_replace_that_waits_and_then_fits_sends_no_cancel_of_its_own(harness, wait):
    harness = harness(**CANCEL)
    harness.place("old")
    waiting = wait(harness, cancel_replace("old", "new"))
    harness.exchange.advance_to_reset(3600)
    assert waiting.result(10)
    harness.settle()
    assert not harness.exchange.received("F")


@pytest.mark.parametrize(
    "keys",
    [{"OrderLimitReserve": 8}, {"OrderLimitCaps": "2/1h"}, {"OrderLimitPace": "20%/1h"}],
    ids=lambda keys: next(iter(keys)),
)
@pytest.mark.parametrize("mode", ["keep", "cancel"])
def test_25038_2_keeps_to_the_budget_or_else_is_warned_of(harness, caplog, keys, mode):
    harness = harness(limits="10/1h", OrderLimitBlockedReplace=mode, **keys)
    harness.place("a")
    assert harness.send(cancel_replace("a", "b", cancel_at_limit=True))
    assert "25038=2" not in caplog.text
    assert harness.send(cancel_replace("b", "c", cancel_at_limit=True)) == (mode == "keep")
    assert ("25038=2 took from the reserve" in caplog.text) == (mode == "keep")


def test_in_observe_a_replace_is_sent_whole(harness):
    harness = harness(
        OrderLimit="observe", OrderLimitCaps="1/1h", OrderLimitBlockedReplace="cancel"
    )
    harness.place("old")
    assert harness.send(cancel_replace("old", "new", cancel_at_limit=True))
    harness.settle()
    assert not harness.exchange.received("F") and harness.status().observed


@pytest.mark.parametrize("mode", ["enforce", "observe"])
def test_a_cancel_while_logged_out_fails_and_is_logged_and_refused(harness, caplog, mode):
    harness = harness(ReconnectInterval=100, OrderLimitRejectReports="Y", OrderLimit=mode)
    harness.exchange.disconnect()
    wait_until(lambda: not harness.user.online)
    kill = build("q", {"11": "kill", "55": "BTCUSDT", "530": "1"})
    assert not any(map(harness.send, (kill, cancel("a"), amend("a", "b", 1))))
    assert harness.app.send(cancel("c"), harness.session).reason is Reason.LOGGED_OUT
    wait_until(lambda: harness.user.errors["-1001"] == 4)
    local = [each for each in harness.user.messages if "25016" in each]
    assert [each["35"] + each["11"] for each in local] == ["rkill", "9xa", "XARb", "9xc"]
    assert local[0]["531"] == "0" and not harness.user.blocked
    [record] = [each for each in caplog.records if "cancel or amend" in each.message]
    assert record.levelname == "ERROR" and "'kill'" in record.message
    assert not harness.send(cancel_replace("a", "n", cancel_at_limit=True))


def test_a_session_that_is_not_guarded_keeps_quickfix_s_result(harness):
    harness = harness(OrderLimit="off", ReconnectInterval=100, ready=False)
    harness.exchange.disconnect()
    wait_until(lambda: not harness.user.online)
    assert fix.Session.sendToTarget(cancel("a"), harness.session)


def test_retries_of_a_blocked_replace_do_not_breach_the_message_limit(harness):
    harness = harness(message_limit="100/1h", OrderLimitSyncInterval=100, **CANCEL)
    harness.place("old")
    for _ in range(300):
        harness.send(cancel_replace("old", "new"))
    harness.send(cancel_replace("other", "new"))
    wait_until(lambda: "other" in [each["41"] for each in harness.exchange.received("F")])
    assert not harness.exchange.stats.message_limit_breaches


def test_near_the_message_limit_a_new_order_under_a_cancelled_id_is_cancelled_too(harness):
    harness = harness(message_limit="100/1d", OrderLimitSyncInterval=100, **CANCEL)
    harness.place("bid")
    assert not harness.send(cancel_replace("bid", "bid"))
    wait_until(lambda: harness.exchange.stats.cancels == 1)
    harness.exchange.advance_to_reset(3600)
    assert harness.app.send(new_order("bid"), harness.session, 10)
    for number in range(80):
        harness.send(cancel(f"unknown{number}"))
    assert not harness.send(cancel_replace("bid", "bid"))
    wait_until(lambda: harness.exchange.stats.cancels == 2)


@pytest.mark.parametrize(
    ("pull", "new_id", "cancels"),
    [
        (cancel("bid"), "bid", 1),
        (cancel("bid"), "new", 1),
        (build("q", {"11": "kill", "55": "BTCUSDT", "530": "1"}), "new", 0),
        (cancel("new"), "new", 2),
    ],
    ids=["same id", "the old order", "mass cancel", "the new order only"],
)
def test_a_withdrawn_replace_sends_its_cancel_only_if_the_old_order_is_still_live(
    harness, pull, new_id, cancels
):
    """A second cancel would come late, and could hit a new order that reuses the ClOrdID."""
    harness = harness(**CANCEL)
    harness.place("bid")
    future = harness.app.submit(cancel_replace("bid", new_id), harness.session)
    assert harness.send(pull) and future.result(10).reason is Reason.WITHDRAWN
    assert harness.send(amend("last", "last", 1))
    wait_until(lambda: harness.exchange.received("XAK"))
    assert len(harness.exchange.received("F")) == cancels


def test_a_cancel_by_order_id_withdraws_a_submitted_replace_of_that_order(harness):
    def by_order_id(message, order_id):
        message.removeField(41)
        message.setField(37, order_id)
        return message

    harness = harness(limits="1/1h")
    harness.place("old")
    order_id = harness.user.received("8")[0]["37"]
    replace = by_order_id(cancel_replace("old", "new"), order_id)
    future = harness.app.submit(replace, harness.session)
    assert harness.send(by_order_id(cancel("old"), order_id + "0")) and harness.waiting()
    assert harness.send(by_order_id(cancel("old"), order_id))
    assert future.result(10).reason is Reason.WITHDRAWN


def test_a_cancel_that_answers_the_exchange_s_logout_fails_and_is_logged(harness, caplog):
    class Engine(Recorder):
        def fromAdmin(self, message, session_id):
            if message.getHeader().getField(35) == "5":
                results.append(fix.Session.sendToTarget(cancel("a"), session_id))

    results = []
    harness = harness(user=Engine(), ReconnectInterval=100)
    harness.exchange.inject("5", [])
    wait_until(lambda: results)
    assert results == [False] and "cancel or amend" in caplog.text


@pytest.mark.parametrize("mode", ["enforce", "observe"])
def test_nothing_is_reported_as_sent_after_our_own_logout(harness, caplog, mode):
    harness = harness(ReconnectInterval=100, OrderLimitRejectReports="Y", OrderLimit=mode)
    [connection] = harness.account()._state.connections
    with harness.exchange.stalled(harness.names[0]):
        fix.Session.lookupSession(harness.session).logout()
        wait_until(lambda: connection.sent_logout_first)
        assert not harness.send(cancel("a")) and "cancel or amend" in caplog.text
        assert harness.app.send(new_order("b"), harness.session).reason is Reason.LOGGED_OUT
        assert connection.online
    wait_until(lambda: harness.user.errors["-1001"] == 1)


def test_a_cancel_from_the_to_admin_of_our_own_logout_is_sent_before_it(harness):
    class Engine(Recorder):
        def toAdmin(self, message, session_id):
            if message.getHeader().getField(35) == "5":
                results.append(fix.Session.sendToTarget(cancel("a"), session_id))

    results = []
    harness = harness(user=Engine(), ReconnectInterval=100)
    harness.place("a")
    fix.Session.lookupSession(harness.session).logout()
    wait_until(lambda: harness.exchange.received("5"))
    assert results == [True] and harness.exchange.stats.cancels == 1


def test_our_own_logout_releases_the_session_s_waiting_orders_before_its_reply(harness):
    harness = harness(2, ReconnectInterval=100, limits="1/1h")
    harness.place("a")
    leaving, _ = harness.account()._state.connections
    before = harness.app.submit(new_order("before"), harness.session)
    with harness.exchange.stalled(harness.names[0]):
        fix.Session.lookupSession(harness.session).logout()
        assert before.result(10).reason is Reason.LOGGED_OUT and leaving.online
        after = harness.app.submit(new_order("after"), harness.session)
        assert after.result(0).reason is Reason.LOGGED_OUT and not harness.waiting()
