"""The queue of waiters, on a fake clock."""

import sys

import pytest
from helpers import FakeSession, text

from fixlimit.protocol.targets import Names


def calls_made(work):
    """How many Python and C functions `work` calls. Unlike a time, that is the same in each run."""
    count = 0

    def profile(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    sys.setprofile(profile)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count


def ready(**options):
    session = FakeSession(**options)
    session.run(0.02)
    return session


def test_the_work_for_waiters_that_time_out_grows_in_line_with_their_number():
    def work(count):
        session = ready(limit=1)
        session.send()
        waiters = [session.waiter(deadline=session.now + 1) for _ in range(count)]
        waits = [session.account.waiting.wait(waiter) for waiter in waiters]
        assert all(next(wait) > 0 for wait in waits)
        session.run(1.1)
        for wait, waiter in zip(waits, waiters, strict=True):
            assert next(wait) == 0 and session.send(waiter=waiter) is not None
            assert next(wait, "ended") == "ended"

    assert calls_made(lambda: work(2000)) < 4.2 * calls_made(lambda: work(500))


def test_a_tick_does_not_look_at_every_order_in_flight():
    session = ready(limit=10_000)
    for number in range(2000):
        session.send(f"o{number}")
    session.run(0.02)
    assert min(calls_made(lambda: session.run(0.02)) for _ in range(3)) < 500


@pytest.mark.parametrize(("deadline", "held_for"), [(0.1, 0.1), (1000, 0.3)])
def test_a_waiter_whose_time_is_up_or_that_cannot_run_holds_nobody_back(deadline, held_for):
    session = ready(limit=1)
    session.queue(deadline=session.now + deadline, runner="stuck")
    assert session.send() is not None
    session.run(held_for + 0.06)
    assert session.send() is None


def test_status_and_a_refusal_include_the_fills_that_are_not_counted_yet():
    session = ready(limit=100, caps={60: 1})
    session.send("a")
    session.receive("8", "11=a|37=1|55=X|150=0")
    assert session.send("b") is not None
    session.receive("8", "11=a|37=1|55=X|150=F|14=1|32=1|1057=Y")
    assert session.window().count == 0 and session.send("b") is None


def test_a_claim_that_may_have_timed_out_gives_a_fix_order_no_slot():
    session = ready(limit=2, window=3600)
    assert session.account.gate.claim(session.connection, ("a", "b")) is None
    session.run(7.9)
    assert session.send("a") is None
    session.run(0.2)
    assert session.send("b") is not None and not session.account.gate.claims.expiry


def test_a_cancel_does_not_look_at_every_waiter():
    session = ready(limit=1)
    for number in range(2000):
        session.queue(names=Names((f"w{number % 1000}",)))
    assert calls_made(lambda: session.send("c", "F", "41=w7")) < 300
    assert sum(bool(each.withdrawn) for each in session.account.queue.waiters.values()) == 2


def test_an_order_whose_claim_was_used_by_rest_waits_like_any_other():
    session = ready(limit=1)
    gate, order = session.account.gate, text("D", "11=a")
    assert gate.claim(session.connection, ("a",)) is None
    assert session.account.waiting.waiter_for(session.connection, order, priority=False) is None
    session.receive("8", "11=a|37=1|55=X|150=0")
    assert session.account.waiting.waiter_for(session.connection, order, priority=False).slots == 1


def test_a_claim_that_a_fix_order_has_used_holds_its_slot_while_that_order_is_stalled():
    session = ready(limit=1, window=3600)
    first = session.stall()
    session.run(0.1)
    assert session.account.gate.claim(session.connection, ("a",)) is None
    session.run(2)
    assert session.send("a", connection=first) is None
    session.run(60)
    assert session.status().in_flight == 1 and session.send("b") is not None


@pytest.mark.parametrize("outside", [1, 30, 70, 100])
def test_another_client_s_orders_take_their_slots_even_while_their_counting_is_deferred(outside):
    session = ready(limit=100)
    for number in range(outside):
        session.receive("8", f"11=x{number}|37={number}|55=X|150=0")
    assert sum(session.send(f"o{number}") is None for number in range(110)) == 100 - outside


def test_deferred_acknowledgements_give_their_permits_back():
    session = ready(limit=100)
    for number in range(100):
        assert session.send(f"o{number}") is None
        session.receive("8", f"11=o{number}|37={number}|55=X|150=0")
    assert session.send() is not None
    assert (session.status().in_flight, session.window().count) == (0, 100)
