"""A cancel is sent whatever the budget, and if it cannot be sent the engine is told."""

import pytest
import quickfix as fix

from fixlimit import Reason
from fixlimit.fix.build import build
from fixlimit.testing import Recorder, amend, cancel, cancel_replace, wait_until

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
