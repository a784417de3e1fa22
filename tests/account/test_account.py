"""The exchange's clock and the query policy, on a fake clock."""

import pytest
from helpers import MIDNIGHT, FakeSession

from fixlimit import Reason
from fixlimit.core.clock import ExchangeClock
from fixlimit.core.messages import MessageBudget


def full(**options):
    session = FakeSession(**options)
    session.run(0.02)
    for name in "abcde":
        assert session.send(name) is None
        session.receive("8", f"11={name}|37={name}|55=X|150=0")
    return session


def test_the_clock_never_runs_ahead_of_an_exchange_that_drifts():
    clock = ExchangeClock()
    clock.observe(1000, 0)
    clock.observe(1000, 0)
    assert 1000 + 58 < clock.now(60) < 1000 + 60 * (1 - 100e-6)


@pytest.mark.parametrize("wild", [-5000, -3, 3, 5000])
@pytest.mark.parametrize("position", range(4))
def test_one_wild_timestamp_neither_moves_nor_stops_the_clock(wild, position):
    clock = ExchangeClock()
    for second in range(6):
        clock.observe(10_000 + second + wild * (second == position), second)
        assert clock.now(second) <= 10_000 + second + 1e-9
    assert clock.now(5) == pytest.approx(10_005, abs=0.01)


def test_a_window_opens_by_the_exchange_s_clock():
    session = full()
    session.now = 9.99
    session.receive("0", at=12)
    assert session.send().reason is Reason.ORDER_LIMIT
    session.now = 10.01
    assert session.send() is None


def test_a_clock_that_is_set_back_does_not_freeze_the_window(caplog):
    session = FakeSession(start=5000.0)
    session.run(1)
    session.run(8, respond=2, skew=-3000)
    assert session.window().resets_at == MIDNIGHT + 2010
    assert session.window().remaining == 3 and "clock went back" in caplog.text


def test_a_leap_of_the_clock_does_not_time_out_orders_on_their_way():
    session = FakeSession()
    session.run(0.02)
    assert [session.send(name) for name in "abcde"] == [None] * 5
    session.receive("0", at=session.now + 3000)
    session.receive("0", at=session.now + 3000)
    assert session.run(9.9, respond=0, skew=3000) > 1 and session.window().remaining == 0
    session.run(6, respond=0, skew=3000)
    assert session.window().remaining == 5


def test_an_order_reported_as_the_clock_leaps_is_not_left_in_the_old_window():
    session = FakeSession(limit=1)
    session.run(0.02)
    assert session.send("a") is None
    session.receive("8", "11=a|37=a|55=X|150=0", at=session.now + 3000)
    session.receive("0", at=session.now + 3000)
    assert session.send() is not None
    session.run(1.3, respond=1, skew=3000)
    assert session.send().reason is Reason.ORDER_LIMIT


def test_a_leap_with_nothing_on_its_way_holds_no_order():
    session = full()
    session.receive("0", at=session.now + 3000)
    session.receive("0", at=session.now + 3000)
    assert session.send() is None


def test_queries_leave_at_logon_and_then_at_the_routine_interval():
    session = FakeSession()
    assert session.send().reason is Reason.NOT_READY
    assert (session.run(0.02), session.run(4.9), session.run(0.2), session.run(20.2)) == (
        1,
        0,
        1,
        4,
    )


def test_being_blocked_is_no_reason_to_query_when_nothing_can_have_changed():
    assert full().run(4, respond=5, hungry=True) == 0


def test_a_session_that_hears_no_fills_keeps_asking_while_blocked():
    assert 6 <= full(logon="25036=2").run(4, respond=5, hungry=True) <= 8


@pytest.mark.parametrize(
    ("kind", "fields"),
    [("8", "11=z|150=8|25016=-1015|58=any words"), ("8", "150=F|14=x|32=1"), ("8", "11=a")],
)
def test_a_limit_reject_or_an_unreadable_report_prompts_a_query(kind, fields, caplog):
    session = full()
    session.run(1)
    session.receive(kind, fields)
    assert session.run(0.04, respond=5) == 1
    assert "-1015 received" in caplog.text or "malformed" in caplog.text


def test_an_unanswered_later_query_warns_and_blocks_nothing(caplog):
    session = FakeSession()
    session.run(0.02)
    session.run(9, respond=None)
    assert session.send() is None
    assert "LimitQuery unanswered" in caplog.text


def test_an_unanswered_first_query_is_repeated_less_and_less_often():
    session = FakeSession()
    assert (session.run(4, respond=None), session.run(20, respond=None)) == (4, 4)
    assert session.send().reason is Reason.NOT_READY


def test_an_answer_to_no_known_query_is_not_believed():
    session = full()
    session.respond("stray", count=0)
    assert session.window().count == 5


def test_after_a_reconnect_orders_wait_briefly_for_an_answer():
    session = FakeSession()
    session.run(0.02)
    session.account.logged_out(session.connection)
    assert session.send().reason is Reason.LOGGED_OUT
    session.log_on()
    session.run(1.6, respond=None)  # so that it is over when onLogon comes, answer or none
    assert session.send().reason is Reason.NOT_READY
    session.run(0.2, respond=None)
    assert session.send() is None


def test_fail_open_keeps_to_the_caps_before_and_across_the_first_answer():
    session = FakeSession(fail_open=True, caps={10: 2})
    assert [session.send() is None for _ in range(3)] == [True, True, False]
    session.run(0.1)
    assert session.send().reason is Reason.ORDER_LIMIT


def test_a_lone_drop_copy_is_asked_once_a_minute():
    assert FakeSession(logon="9406=Y").run(130) == 3


def test_new_orders_leave_a_fifth_of_the_message_limit():
    budget = MessageBudget()
    budget.learn(10, 10)
    budget.sent.extend([1.0] * 7)
    assert budget.wait(2.0) == 0
    budget.sent.append(2.0)
    assert (budget.wait(2.0), budget.wait(11.5)) == (9.5, 0)


def test_a_repeated_notice_is_logged_once_and_then_counted(caplog):
    session = FakeSession()
    for _ in range(1000):
        session.receive("8", "11=a")
    assert len(caplog.records) == 1
    session.run(10.1)
    assert "999 more in 10 s" in caplog.records[1].message


@pytest.mark.parametrize("jump", [1.7e9, 3600, -3600])
@pytest.mark.parametrize("lasts", [0.3, None], ids=["for 0.3 s", "for good"])
def test_the_count_recovers_within_two_syncs_of_a_jump_of_our_own_clock(jump, lasts, caplog):
    session = FakeSession(window=3600)
    session.run(1)
    session.clock_error = jump
    if lasts:
        session.run(lasts, respond=2)
        session.clock_error = 0
    session.run(10, respond=2)
    assert session.status().exchange_time == pytest.approx(session.exchange_time, abs=0.1)
    assert [session.send(name) is None for name in "abcd"] == [True, True, True, False]
    assert "clock" in caplog.text


def test_retry_after_for_the_day_s_reset_is_right_to_within_a_second():
    session = full(window=86400)
    assert 0 <= session.send().retry_after - (86400 - session.now) < 1


def test_old_responses_to_queries_from_before_the_time_was_known_set_no_clock_back(caplog):
    session = FakeSession()
    session.account._state.clock = ExchangeClock()
    session.run(2, respond=None)
    old, stamped = session.queries[:2], session.now - 1
    for _ in range(2):
        session.receive("0", at=session.now + 20)
    session.run(3, skew=20)
    for req_id in old:
        session.respond(req_id, at=stamped)
    assert len(old) == 2 and session.send() is None and "clock went back" not in caplog.text
