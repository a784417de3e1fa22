"""A slow exchange, on a fake clock: late credits, late answers and stalled connections."""

import pytest
from helpers import DAY, FakeSession

from fixlimit import Reason
from fixlimit.protocol.text import format_time

FILL = "11=o0|37=0|55=X|150=F|14=1|32=1|1057=Y"


def placed(orders, limit=5):
    session = FakeSession(limit=limit, window=DAY)
    session.run(0.02)
    for number in range(orders):
        assert session.send(f"o{number}") is None
        session.receive("8", f"11=o{number}|37={number}|55=X|150=0")
    return session


def test_no_order_leaves_while_the_answers_say_full(caplog):
    session = placed(5)
    session.receive("8", FILL)
    session.run(60, respond=5, hungry=True)
    assert session.status().in_flight == 0 and "assuming" not in caplog.text


@pytest.mark.parametrize("lands_after", [0.02, 0.3, 0.9])
def test_a_prompt_credit_is_usable_within_a_fifth_of_a_second_with_no_order_blocked(lands_after):
    session = placed(5)
    session.receive("8", FILL)
    session.run(lands_after, respond=5)
    session.run(0.2, respond=4)
    assert session.send() is None


def test_with_plenty_of_room_a_credit_is_no_reason_to_ask():
    session = placed(5, limit=100)
    session.receive("8", FILL)
    assert session.run(20.2, respond=5) == 4


def test_queries_back_off_for_a_credit_that_never_comes():
    session = placed(5)
    session.receive("8", FILL)
    counts = [session.run(seconds, respond=5, hungry=True) for seconds in (1, 49, 20)]
    assert counts[0] >= 8 and counts[1] < 50 and counts[2] <= 4


def test_a_credit_is_assumed_only_after_the_whole_timeout_of_silence(caplog):
    session = placed(5)
    session.receive("8", FILL)
    session.run(9.9, respond=None)
    assert session.send().reason is Reason.ORDER_LIMIT and "assuming" not in caplog.text
    session.run(0.3, respond=None)
    assert session.send() is None and "assuming that credits have landed" in caplog.text


def test_answers_that_are_late_are_no_reason_to_guess():
    session = placed(5)
    session.receive("8", FILL)
    for _ in range(5):
        first = len(session.queries)
        session.run(8, respond=None, hungry=True)
        session.respond(session.queries[first], 5, at=session.now - 7)
    assert session.status().in_flight == 0


def test_one_stalled_connection_is_no_reason_to_guess():
    session = placed(5)
    session.stall()
    session.receive("8", FILL)
    session.run(40, respond=5, hungry=True)
    assert session.status().in_flight == 0


def stalled_with_three_orders(fields=""):
    session = placed(0)
    session.log_on("108=30")
    session.run(0.02)
    sent_at = f"52={format_time(session.exchange_time)}|{fields}"
    assert [session.send(name, fields=sent_at) for name in "abc"] == [None] * 3
    stalled = session.stall()
    session.run(4)
    return session, stalled


def frees_them_after(session, seconds):
    """The request timeout of 10 s follows, and then the next routine LimitQuery."""
    session.run(seconds + 9.7)
    held = session.window().remaining == 2
    session.run(5.8)
    return held and session.window().remaining == 5


def test_orders_on_a_connection_that_we_closed_keep_their_slots_for_the_heartbeat_timeout():
    session, stalled = stalled_with_three_orders()
    session.run(60)
    session.account.logged_out(stalled)
    assert frees_them_after(session, 75)


def test_they_keep_them_only_until_their_recv_window_has_passed():
    session, stalled = stalled_with_three_orders("25000=20000")
    session.account.logged_out(stalled)
    assert frees_them_after(session, 16)


def test_a_logout_from_the_exchange_shows_that_it_will_read_no_more():
    session, stalled = stalled_with_three_orders()
    session.receive("5", connection=stalled)
    session.account.logged_out(stalled)
    assert frees_them_after(session, 0)


def test_a_new_logon_of_the_session_shows_that_the_old_connection_is_over():
    session, session.connection = stalled_with_three_orders()
    session.account.logged_out(session.connection)
    session.run(20)
    session.stalled.clear()
    session.log_on()
    assert frees_them_after(session, 0)


def test_an_order_that_a_live_connection_never_acknowledges_is_settled():
    session = placed(0)
    session.send()
    session.run(10.9)
    assert session.status().in_flight == 1
    session.run(5.5)
    assert session.status().in_flight == 0
