"""The plugin, through real QuickFIX over loopback. The default limit is 5 an hour."""

import gc
import logging
import threading
import types

import pytest
import quickfix as fix

from fixlimit import OrderLimitApplication, Reason
from fixlimit.config.files import bundled
from fixlimit.fix import initiator
from fixlimit.fix.build import build
from fixlimit.protocol import decode
from fixlimit.testing import (
    Recorder,
    amend,
    cancel,
    cancel_replace,
    new_list,
    new_order,
    running,
    wait_until,
)


def in_second_session(line):
    return lambda cfg: f"{cfg}{line}\n"


class LogsOnWith(Recorder):
    """Adds a field to the Logon of the last session."""

    def __init__(self, tag, value):
        super().__init__()
        self.field, self.last = (tag, value), None

    def onCreate(self, session_id):
        self.last = max(self.last or "", session_id.toString())

    def toAdmin(self, message, session_id):
        if session_id.toString() == self.last and message.getHeader().getField(35) == "A":
            message.setField(*self.field)


def test_orders_stop_at_the_limit_and_go_on_after_the_reset(harness):
    harness = harness()
    assert harness.fill_up() == 5
    window = harness.window()
    assert (window.seconds, window.limit, window.count, window.remaining) == (3600, 5, 5, 0)
    assert window.resets_at == harness.exchange.now() // 3600 * 3600 + 3600
    [decision] = harness.user.blocked
    assert decision.reason == "order_limit" and 3500 < decision.retry_after < 3610
    harness.exchange.advance_to_reset(3600)
    harness.drain()
    assert harness.fill_up() == 5
    assert (harness.exchange.stats.accepted, harness.exchange.stats.limit_rejects) == (10, 0)


def test_a_list_goes_whole_or_not_at_all(harness):
    harness = harness()
    assert harness.send(new_list("L1", "a", "b", "c"))
    assert not harness.send(new_list("L2", "d", "e", "f"))
    assert harness.send(new_list("L3", "g", "h"))
    harness.settle()
    assert harness.window().count == harness.exchange.count(3600) == 5


def test_cancels_and_amends_pass_at_the_limit(harness):
    harness = harness()
    harness.place(*"abcde")
    assert not harness.send(cancel_replace("a", "f"))
    assert harness.send(cancel("a"))
    assert harness.send(amend("b", "b2", 1))
    assert harness.send(cancel_replace("c", "g", cancel_at_limit=True))
    assert harness.send(build("q", {"11": "all", "55": "BTCUSDT", "530": "1"}))
    wait_until(lambda: harness.user.received("r"))
    assert harness.exchange.stats.cancels == 5


def test_a_cancel_replace_is_charged_even_if_only_its_cancel_is_answered(harness):
    harness = harness()
    assert harness.send(cancel_replace("unknown", "a"))
    assert harness.send(cancel_replace("unknown", "b", cancel_at_limit=True))
    harness.settle()
    assert harness.window().count == harness.exchange.count(3600) == 2


def test_no_order_leaves_before_the_first_answer_but_a_cancel_does(harness):
    harness = harness(answer_queries=False, ready=False)
    assert not harness.app.wait_ready(0.1)
    assert not harness.send() and harness.send(cancel("a"))
    assert harness.user.blocked[0].reason is Reason.NOT_READY
    harness.exchange.configure(answer_queries=True)
    assert harness.app.wait_ready(10) and harness.send()


def test_fail_open_lets_orders_out_within_the_caps(harness):
    harness = harness(
        answer_queries=False, ready=False, OrderLimitFailOpen="Y", OrderLimitCaps="3/1d"
    )
    assert harness.fill_up() == 3


def test_threads_and_sessions_share_one_count(harness):
    harness = harness(3, limits="200/1h")
    threads = [threading.Thread(target=harness.fill_up, args=(n % 3,)) for n in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (harness.exchange.stats.accepted, harness.exchange.stats.limit_rejects) == (200, 0)
    assert harness.window().count == 200


def test_accounts_are_counted_apart(harness, fixlimit_exchange):
    fixlimit_exchange.advance_to_reset(86400)
    fixlimit_exchange.configure(limits="2/1d")
    own = f"OrderLimitAccount=other\nSocketConnectPort={fixlimit_exchange.port}"
    harness = harness(2, edit=in_second_session(own))
    assert [sum(harness.send(session=n) for _ in range(9)) for n in (0, 1)] == [5, 2]


def test_another_client_s_orders_and_fills_are_counted(harness):
    harness = harness(2, OrderLimitSyncInterval=100)
    first, *_ = harness.exchange.place_outside(3)
    harness.exchange.fill(first, 0.5)
    harness.exchange.fill(first)
    harness.drain()
    assert harness.window().count == 2


def test_a_drop_copy_brings_the_fills_that_an_acks_only_session_misses(harness):
    class User(LogsOnWith):
        def toAdmin(self, message, session_id):
            if message.getHeader().getField(35) == "A":
                last = session_id.toString() == self.last
                message.setField(*(self.field if last else (25036, "2")))

    harness = harness(2, user=User(9406, "Y"), OrderLimitSyncInterval=100)
    harness.place("a", "b")
    harness.exchange.fill("a")
    wait_until(lambda: any(report["150"] == "F" for report in harness.user.received("8")))
    assert harness.window().count == 1
    assert {query["49"] for query in harness.exchange.received("XLQ")} == {harness.names[0]}


def test_an_acks_only_session_gets_its_credits_by_asking(harness):
    harness = harness(user=LogsOnWith(25036, "2"), OrderLimitSyncInterval=100)
    harness.place(*"abcde")
    harness.exchange.fill("a")
    wait_until(harness.send)
    assert all(report["150"] == "0" for report in harness.user.received("8"))


def test_a_limit_reject_stops_orders_until_there_is_room(harness):
    harness = harness(session_rejects=True, OrderLimitSyncInterval=100)
    harness.place("a", "b")
    harness.exchange.configure(limits="2/1h,100/1d", answer_queries=False)
    assert harness.send()
    harness.settle()
    assert not harness.send()
    harness.exchange.configure(limits="4/1h,100/1d", answer_queries=True)
    wait_until(lambda: harness.window().remaining == 2)
    assert harness.status().limit_rejects == harness.exchange.stats.limit_rejects == 1


@pytest.mark.parametrize("threaded", [False, True], ids=["usual", "threaded"])
def test_after_maintenance_the_count_is_back_and_orders_in_flight_are_settled(
    harness, caplog, monkeypatch, threaded
):
    if threaded:
        monkeypatch.setattr(initiator, "Initiator", fix.ThreadedSocketInitiator)
    harness = harness(OrderLimitSyncInterval=1)
    harness.place("a")
    with harness.exchange.paused():
        assert harness.send(new_order("b"))
        wait_until(lambda: len(harness.exchange.received("D")) == 2)
        harness.exchange.maintenance()
    wait_until(lambda: harness.exchange.stats.logons == 2)
    assert harness.app.wait_ready(10) and harness.user.received("B")
    assert harness.status().in_flight == 1 and "refused" not in caplog.text
    wait_until(lambda: not harness.status().in_flight, 30)
    assert (harness.window().count, harness.fill_up(), harness.exchange.stats.limit_rejects) == (
        2,
        3,
        0,
    )


def test_an_order_sent_while_logged_out_is_blocked_and_not_counted(harness):
    harness = harness(ReconnectInterval=100)
    harness.exchange.disconnect()
    wait_until(lambda: not harness.user.online)
    assert not harness.send()
    assert (harness.user.blocked[0].reason, harness.window().count) == (Reason.LOGGED_OUT, 0)


def test_the_user_s_veto_costs_nothing_and_the_count_is_current_in_from_app(harness):
    class User(Recorder):
        counts = ()

        def toApp(self, message, session_id):
            if message.getField(11) == "veto":  # raises for a LimitQuery, which has no ClOrdID
                raise fix.DoNotSend()

        def fromApp(self, message, session_id):
            self.counts += (harness.window().count,)

    harness = harness(user=User(), taker_fills=1)
    assert not harness.send(new_order("veto"))
    harness.place("a")
    assert (harness.user.counts, list(harness.user.blocked)) == ((1, 0), [])


def test_only_the_user_s_own_query_reaches_the_user(harness):
    harness = harness(OrderLimitSyncInterval=0.05)
    assert harness.send(build("XLQ", {"6136": "mine"}))
    wait_until(lambda: harness.exchange.stats.queries > 4)
    harness.drain()
    assert [answer["6136"] for answer in harness.user.received("XLR")] == ["mine"]


@pytest.mark.parametrize("calls_super", [True, False])
def test_a_subclass_is_guarded(harness, calls_super):
    class Engine(OrderLimitApplication):
        seen = ()

        def toApp(self, message, session_id):
            self.seen += (message.getHeader().getField(35),)
            if calls_super:
                super().toApp(message, session_id)

    harness = harness(wrapper=Engine)
    assert harness.fill_up() == 5
    assert (harness.app.seen, len(harness.user.blocked)) == (("D",) * 6, 1)


def test_observe_counts_and_reports_but_blocks_nothing(harness, caplog):
    harness = harness(OrderLimit="observe", OrderLimitCaps="2/1h")
    harness.place(*"abcd")
    status = harness.status()
    assert (status.windows[0].count, status.observed, status.blocked) == (4, {"order_limit": 2}, {})
    assert "would have blocked" in caplog.text and not harness.user.blocked


def test_off_leaves_the_session_alone(harness):
    harness = harness(OrderLimit="off", ready=False, strict=False)  # nothing signs the Logon
    assert all(harness.app.send(new_order(name), harness.session) for name in "abcdef")
    wait_until(lambda: harness.exchange.stats.limit_rejects)
    assert (harness.exchange.stats.queries, harness.status().windows) == (0, ())


def test_a_block_is_logged_once_and_then_summed_up(harness, caplog):
    harness = harness()
    for _ in range(505):
        harness.send()
    harness.app.close()
    first, _, summary = [each.message for each in caplog.records if each.name == "fixlimit"]
    assert "blocked an order (order_limit, 1h window)" in first
    assert "(order_limit, 1h window): 499 more" in summary


def test_a_blocked_order_leaves_no_frame_behind(harness):
    def alive():
        kinds = (types.FrameType, types.TracebackType, fix.DoNotSend)
        return sum(issubclass(type(each), kinds) for each in gc.get_objects())

    harness = harness()
    harness.fill_up()
    before = alive()
    assert not any(harness.send() for _ in range(2000))
    assert alive() - before < 100


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("8", [(150, "F"), (14, "many"), (32, "1")]),
        ("8", [(150, "0"), (11, "a")]),
        ("8", [(150, "0"), (37, 1), (55, "X\udcff"), (25018, "noon")]),
        ("8", [(11, "a")]),
    ],
)
def test_a_malformed_report_is_logged_prompts_a_query_and_reaches_the_user(
    harness, caplog, kind, fields
):
    harness = harness(OrderLimitSyncInterval=100)
    harness.exchange.inject(kind, fields)
    wait_until(lambda: harness.exchange.stats.queries == 2 and harness.user.received(kind))
    assert "malformed message" in caplog.text and harness.send()


def test_long_ids_unknown_tags_and_new_values_get_through(harness):
    harness = harness(OrderLimitSyncInterval=100)
    fields = [(37, 2**63), (17, 2**40), (55, "币安USDT"), (11, "z"), (150, "0"), (39, "Z")]
    harness.exchange.inject("8", [*fields, (25056, 10), (25057, 1), (29999, "new"), (4321, "x")])
    harness.drain()
    assert harness.user.received("8")[0]["37"] == str(2**63)
    assert harness.window().count == 1 and not harness.exchange.received("3")


def test_a_fault_of_ours_or_of_the_block_hook_does_not_end_the_process(
    harness, caplog, monkeypatch
):
    harness = harness()
    harness.user.onOrderBlocked = lambda *_: 1 / 0
    monkeypatch.setattr(decode, "reports", lambda *_: [][0])
    monkeypatch.setattr("fixlimit.account.gate.Sent", lambda *_: [][0])
    harness.drain()
    assert not harness.send() and harness.send(cancel("a"))
    assert "internal error" in caplog.text and "ZeroDivisionError" in caplog.text


def test_plain_settings_work_and_a_report_lost_to_their_dictionary_is_explained(
    fixlimit_exchange, tmp_path, caplog
):
    narrow = bundled("spec/order-entry.xml").read_text()
    narrow = narrow.replace('name="OrderID" type="STRING"', 'name="OrderID" type="INT"')
    (tmp_path / "own.xml").write_text(narrow)
    (tmp_path / "a.cfg").write_text(fixlimit_exchange.cfg(DataDictionary=tmp_path / "own.xml"))
    settings = fix.SessionSettings(str(tmp_path / "a.cfg"))
    with OrderLimitApplication(None, settings) as app, running(app, settings) as [session]:
        assert app.wait_ready(10) and app.send(new_order("a"), session)
        wait_until(lambda: fixlimit_exchange.stats.queries > 1, timeout=4)
    [_, error] = [each.message for each in caplog.records if each.levelno == logging.ERROR]
    assert "tag '37'" in error and "type the ids as STRING" in error


def test_after_close_no_thread_is_left_and_only_cancels_leave(harness):
    harness = harness(OrderLimitRejectReports="Y")
    harness.app.close()
    assert not [each for each in threading.enumerate() if each.name.startswith("fixlimit")]
    assert not harness.send() and harness.send(cancel("a")) and not harness.app.wait_ready(0)


def test_a_rules_file_sets_the_cost_of_a_request(harness, tmp_path):
    (tmp_path / "rules.yaml").write_text("cost: {D: 2}")
    assert harness(OrderLimitRules=tmp_path / "rules.yaml").fill_up() == 2


def test_a_hedge_may_use_the_slot_that_its_own_fill_frees_under_a_cap(harness):
    class Hedger(Recorder):
        def fromApp(self, message, session_id):
            if "\x01150=F\x01" in message.toString():
                self.hedged = fix.Session.sendToTarget(new_order("hedge"), session_id)
            super().fromApp(message, session_id)

    harness = harness(user=Hedger(), OrderLimitCaps="2/2h")
    harness.place("a", "b")
    harness.exchange.fill("a")
    wait_until(lambda: hasattr(harness.user, "hedged"))
    harness.settle()
    assert harness.user.hedged and [each.count for each in harness.status().windows] == [2, 2, 2]
