"""The queue with the gate, on a fake clock."""

import math
import sys
from collections import Counter
from enum import Enum

import pytest
from helpers import FakeCaller, FakeSession, text

from fixlimit import Decision, Reason
from fixlimit.account.connection import SessionOptions
from fixlimit.account.gate import Gate
from fixlimit.protocol import decode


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
        waiting = session.queue(count, timeout=1)
        session.run(1.3)
        assert {each.refusal.reason for each in waiting} == {Reason.ORDER_LIMIT}

    assert calls_made(lambda: work(2000)) < 4.2 * calls_made(lambda: work(500))


def test_a_tick_does_not_look_at_every_order_in_flight():
    session = ready(limit=10_000)
    for number in range(2000):
        session.send(f"o{number}")
    session.run(0.02)
    assert min(calls_made(lambda: session.run(0.02)) for _ in range(3)) < 500


@pytest.mark.parametrize(("timeout", "held_for"), [(0.01, 0.27), (1000, 0.3)])
def test_a_waiter_whose_time_is_up_or_that_cannot_run_holds_nobody_back(timeout, held_for):
    session = ready(limit=1)
    session.send()
    session.receive("8", "11=a|37=1|55=X|150=0")
    session.jump(9.99)
    for waiting in session.queue(2, timeout=timeout + 0.04, runner="stuck"):
        waiting.is_stuck = True
    session.run(0.04)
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
    assert session.claim("a", "b") is None
    session.run(7.9)
    assert session.send("a") is None
    session.run(0.2)
    assert session.send("b") is not None and not session.account._queueing.claims.expiry


def test_a_cancel_does_not_look_at_every_waiter():
    session = ready(limit=1)
    session.send()
    waiting = [session.submit(text("D", f"11=w{number % 1000}")) for number in range(2000)]
    assert calls_made(lambda: session.send("c", "F", "41=w7")) < 1000
    session.perform()
    assert [n for n, each in enumerate(waiting) if each.decision is not None] == [7, 1007]


OPERATIONS = {
    "submit": lambda session, _: session.queue(),
    "supersede": lambda session, _: session.submit(text("XCN", "11=n|41=w50|55=X"), key=50),
    "future.cancel": lambda session, waiting: session.account.withdraw(waiting[50].ticket),
    "cancel": lambda session, _: session.send("c", "F", "41=w50|55=X"),
    "mass cancel": lambda session, _: session.send("c", "q", "55=X"),
    "hedge": lambda session, _: session.queue(priority=True),
    "logout": lambda session, _: session.account.logged_out(session.connection),
    "tick": lambda session, _: session.account.tick(),
    "reset": lambda session, _: (session.jump(10.1), session.account.tick(), session.perform()),
}


@pytest.mark.parametrize("operation", OPERATIONS)
def test_an_operation_on_a_queue_of_10_000_costs_about_what_it_does_on_one_of_100(operation):
    def cost(length):
        session = ready(limit=2, reserve=1)
        session.send()
        session.receive("8", "11=a|37=1|55=X|150=0")
        waiting = [session.submit(text("D", f"11=w{n}|55=X"), 100, key=n) for n in range(length)]
        session.run(0.5, respond=1)
        return calls_made(lambda: OPERATIONS[operation](session, waiting))

    assert cost(9_999) < 1.5 * cost(100)


@pytest.mark.parametrize("retry_after", [None, 0.01])
def test_a_refusal_added_by_the_manual_s_recipe_holds_up_no_other_order(monkeypatch, retry_after):
    def with_new_refusal(gate, connection, message, now):
        if "55=HALTED" in message:
            asked.append(now)
            return Decision(halted, retry_after)
        return original(gate, connection, message, now)

    halted = Enum("Reason", {"HALTED": "halted"}, type=str).HALTED
    asked, original = [], Gate._refusal_before_the_count
    monkeypatch.setattr(Gate, "_refusal_before_the_count", with_new_refusal)
    session = ready(limit=2, session=SessionOptions(priority_fail_open=True))
    assert session.send("on a permit", fields="55=HALTED").reason is halted
    assert session.send("fails open", fields="55=HALTED", priority=True).reason is halted
    for name in "ab":
        session.send(name)
        session.receive("8", f"11={name}|37={name}|55=X|150=0")
    _, refused, last = [
        session.submit(text("D", f"11=w{symbol}|55={symbol}")) for symbol in ("X", "HALTED", "Y")
    ]
    asked.clear()
    session.jump(10.1)
    session.run(3)
    assert refused.refusal.reason is halted and last.decision and len(asked) == 1
    assert session.status().blocked == {halted: 3}


def test_200_quotes_by_the_readme_s_recipe_each_get_a_price_in_turn():
    """A turn comes every 21 s, so each quote times out and is pulled while it waits."""
    options = SessionOptions(cancel_blocked_replace=True)
    session, sent = ready(limit=100, reserve=5, paces={10: 0.1}, session=options), []
    session.account.send_owed_cancels_by(session.connection, FakeCaller(session))
    for _ in range(65):
        quotes = [
            session.submit(text("XCN", f"11=q{n}|41=q{n}|55=X"), timeout=10, key=n)
            for n in range(200)
        ]
        session.run(1, respond=None)
        for _, n in sorted((each.ended_at, n) for n, each in enumerate(quotes) if each.decision):
            sent.append(n)
            session.receive("8", f"11=q{n}|37={len(sent)}|55=X|150=0")
    turns = Counter(sent)
    assert len(turns) == 200 and min(turns.values()) >= max(2, max(turns.values()) - 1)


def test_an_order_whose_claim_was_used_by_rest_waits_like_any_other():
    session = ready(limit=1)
    assert session.claim("a") is None
    session.receive("8", "11=a|37=1|55=X|150=0")
    assert session.submit(text("D", "11=a")).decision is None


def test_a_reject_by_msg_seq_num_takes_a_queued_order_out_of_flight():
    """Its slot was taken before it had a MsgSeqNum."""
    session = ready(limit=1)
    session.send()
    session.receive("8", "11=a|37=1|55=X|150=0")
    waiting = session.submit(text("D", "34=77|11=b"))
    session.jump(10.1)
    session.run(0.02)
    assert waiting.decision and session.status().in_flight == 1
    session.receive("3", "45=77|25016=-1100")
    assert session.status().in_flight == 0


def test_a_claim_that_a_fix_order_has_used_holds_its_slot_while_that_order_is_stalled():
    session = ready(limit=1, window=3600)
    first = session.stall()
    session.run(0.1)
    assert session.claim("a") is None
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


def test_an_order_that_ends_because_of_a_direct_cancel_gets_its_outcome():
    session = ready(limit=1)
    session.send()
    session.account.send_owed_cancels_by(session.connection, FakeCaller(session))
    order = session.submit(text("D", "11=q1|55=X"), key="q")
    amend = session.submit(text("XAK", "11=q2|41=q1|55=X"), key="q")
    assert session.send("c", "F", "41=q2|55=X") is None
    session.run(0.4)
    assert (order.refusal.reason, amend.refusal.reason) == (Reason.SUPERSEDED, Reason.WITHDRAWN)


def test_an_empty_queue_asks_for_no_tick():
    session = ready(limit=1)
    session.send()
    [waiting] = session.queue()
    assert session.account.due_at < math.inf
    assert session.account.withdraw(waiting.ticket)
    assert session.account.due_at == math.inf


@pytest.mark.parametrize("has_passed_gate", [True, False])
def test_an_earlier_price_does_not_revive_a_quote_whose_cancel_is_owed_again(has_passed_gate):
    """The earlier price is with a slow thread when the later one runs out of time."""
    session = ready(limit=1, session=SessionOptions(cancel_blocked_replace=True))
    owed, replace = FakeCaller(session), text("XCN", "11=q|41=q|55=X|25033=2")
    session.account.send_owed_cancels_by(session.connection, owed)
    session.send("q")
    session.receive("8", "11=q|37=1|55=X|150=0")
    cancels, outbound = [], session.account.outbound
    session.account.outbound = lambda c, m, *more: (
        cancels.append("35=F" in m) or outbound(c, m, *more)
    )
    assert session.submit(replace, 0.0, key=1).decision.old_order_cancelled
    earlier = session.submit(replace, key=1)
    earlier.is_stuck = True
    session.jump(10.1)
    session.run(0.02)
    if has_passed_gate:
        request = decode.request(replace)
        assert outbound(session.connection, replace, request, earlier.ticket).decision
    later = session.submit(replace, 0.0, key=1)
    session.run(0.7)
    session.perform(session.account.attempted(earlier.ticket, Decision()))
    assert later.decision.old_order_cancelled
    assert (bool(earlier.decision), sum(cancels)) == (has_passed_gate, 1 + has_passed_gate)


def test_claims_of_one_instant_that_share_an_id_are_told_apart():
    """A coarse clock, or a simulated one, gives them the same time."""
    session = ready(limit=4)
    assert all(session.send(name) is None for name in "wxyz")
    for number, name in enumerate("wxyz"):
        session.receive("8", f"11={name}|37={number}|55=X|150=0")
    legs = session.submit(text("E", "34=8|25014=L|73=3|11=a|55=X|11=b|55=X|11=c|55=X"))
    single = session.submit(text("D", "34=9|11=a|55=Y"))
    single.is_stuck = True
    session.jump(10.1)
    session.run(0.02)
    assert legs.decision and session.account.withdraw(single.ticket)
    assert session.status().in_flight == 3


def test_a_message_submitted_after_close_has_its_outcome_when_its_connection_ends():
    """It follows an owed cancel that a slow thread is sending."""
    session = ready(limit=1, session=SessionOptions(cancel_blocked_replace=True))
    owed, replace = FakeCaller(session), text("XCN", "11=q|41=q|55=X|25033=2")
    owed.is_stuck = True
    session.account.send_owed_cancels_by(session.connection, owed)
    session.send("q")
    session.submit(replace, 0.0, key=1)
    session.perform(session.account.close())
    later = session.submit(replace, key=1)
    assert later.decision is None
    session.perform(session.account.logged_out(session.connection))
    assert later.decision.reason is Reason.LOGGED_OUT
