"""A slow exchange, on a fake clock: late credits, late answers and stalled connections."""

import pytest
from helpers import DAY, Line

from fixlimit import Reason

FILL = "11=o0|37=0|55=X|150=F|14=1|32=1|1057=Y"


def placed(orders, limit=5):
    line = Line(limit=limit, window=DAY)
    line.run(0.02)
    for number in range(orders):
        assert line.send(f"o{number}") is None
        line.hear("8", f"11=o{number}|37={number}|55=X|150=0")
    return line


def test_no_order_leaves_while_the_answers_say_full(caplog):
    line = placed(5)
    line.hear("8", FILL)
    line.run(60, answer=5, hungry=True)
    assert line.status().in_flight == 0 and "assuming" not in caplog.text


@pytest.mark.parametrize("lands_after", [0.02, 0.3, 0.9])
def test_a_prompt_credit_is_usable_within_a_fifth_of_a_second_with_no_order_blocked(lands_after):
    line = placed(5)
    line.hear("8", FILL)
    line.run(lands_after, answer=5)
    line.run(0.2, answer=4)
    assert line.send() is None


def test_with_plenty_of_room_a_credit_is_no_reason_to_ask():
    line = placed(5, limit=100)
    line.hear("8", FILL)
    assert line.run(20.2, answer=5) == 4


def test_queries_back_off_for_a_credit_that_never_comes():
    line = placed(5)
    line.hear("8", FILL)
    counts = [line.run(seconds, answer=5, hungry=True) for seconds in (1, 49, 20)]
    assert counts[0] >= 8 and counts[1] < 50 and counts[2] <= 4


def test_a_credit_is_assumed_only_after_the_whole_timeout_of_silence(caplog):
    line = placed(5)
    line.hear("8", FILL)
    line.run(9.9, answer=None)
    assert line.send().reason is Reason.ORDER_LIMIT and "assuming" not in caplog.text
    line.run(0.3, answer=None)
    assert line.send() is None and "assuming that credits have landed" in caplog.text


def test_answers_that_are_late_are_no_reason_to_guess():
    line = placed(5)
    line.hear("8", FILL)
    for _ in range(5):
        first = len(line.asked)
        line.run(8, answer=None, hungry=True)
        line.answer(line.asked[first], 5, at=line.now - 7)
    assert line.status().in_flight == 0


def test_one_stalled_connection_is_no_reason_to_guess():
    line = placed(5)
    line.stall()
    line.hear("8", FILL)
    line.run(40, answer=5, hungry=True)
    assert line.status().in_flight == 0


def test_orders_on_a_stalled_connection_keep_their_slots_until_it_has_closed():
    line = placed(0)
    assert [line.send(name) for name in "abc"] == [None] * 3
    stalled = line.stall()
    line.run(60)
    assert line.window().remaining == 2
    line.account.logged_out(stalled)
    line.run(9.9)
    assert line.window().remaining == 2
    line.run(5.5)
    assert line.window().remaining == 5


def test_an_order_that_a_live_connection_never_acknowledges_is_settled():
    line = placed(0)
    line.send()
    line.run(10.9)
    assert line.status().in_flight == 1
    line.run(5.5)
    assert line.status().in_flight == 0
