"""Priority by rule, failing open, and the queries for a priority order, on a fake clock."""

import pytest
from helpers import DAY, FakeSession, text

from fixlimit import Reason
from fixlimit.account.connection import SessionOptions
from fixlimit.protocol.priority import PriorityRule

FAIL_OPEN = SessionOptions(priority=PriorityRule(["market"]), priority_fail_open=True)


def full(options=None, limit=5, **policy):
    """It has placed orders until one was refused."""
    session = FakeSession(limit=limit, window=DAY, session=options, **policy)
    session.run(0.02)
    for number in range(limit):
        if session.send(f"o{number}") is None:
            session.receive("8", f"11=o{number}|37={number}|55=X|150=0")
    return session


def fill(session, number=0):
    session.receive("8", f"11=o{number}|37={number}|55=X|150=F|14=1|32=1|1057=N")


def hedge(session, name="h", **options):
    return session.send(name, fields="40=1", **options)


@pytest.mark.parametrize(
    ("rule", "kind", "matching", "other"),
    [
        (PriorityRule(["market"]), "D", "40=1", "40=2|140=1|44=40=1"),
        (PriorityRule(["market"]), "XCN", "40=1|41=a", "40=2|41=a"),
        (PriorityRule(["ioc"]), "D", "59=3", "59=4"),
        (PriorityRule(["ioc", "fok"]), "D", "59=4", "59=1"),
        (PriorityRule(["stop"]), "D", "40=3", "40=P"),
        (PriorityRule(["stop"]), "E", "40=2|11=b|40=4", "40=2|11=b|40=2"),
        (PriorityRule([], ["h-*", "x?"]), "E", "11=h-1", "11=ah-1|55=h-1"),
        (PriorityRule([], ["h-*", "x?"]), "E", "11=x1", "11=x12"),
    ],
)
def test_only_an_order_that_matches_the_rule_uses_the_reserve(rule, kind, matching, other):
    session = full(SessionOptions(priority=rule), reserve=2)
    assert session.send("n", kind, other).reason is Reason.ORDER_LIMIT
    assert session.send("n", kind, matching) is None


def test_a_rule_for_ids_looks_at_the_new_order_of_a_cancel_replace_and_at_a_claim():
    session = full(SessionOptions(priority=PriorityRule(["list"], ["h*"])), reserve=4)
    assert session.send("quote", "XCN", "41=h1|25034=h2") is not None
    assert session.send("h3", "XCN", "41=quote") is None
    assert session.claim("q") is not None
    assert session.claim("h4") is None
    assert session.send("a", "E", "11=b") is None


def test_failing_open_spends_each_unconfirmed_credit_once_on_orders_that_may_rest():
    session = full(FAIL_OPEN)
    assert hedge(session).reason is Reason.ORDER_LIMIT
    fill(session, 0)
    fill(session, 1)
    assert session.send("quote") is not None
    sent = [session.send(name, fields="40=2", priority=True) is None for name in "abc"]
    assert sent == [True, True, False]


def test_failing_open_hedges_each_partial_fill_because_a_market_order_earns_its_own_credit():
    session = full(FAIL_OPEN)
    fill(session)
    assert [hedge(session, name) for name in "abcd"] == [None] * 4
    assert session.send("rests", fields="40=2", priority=True) is None
    assert hedge(session, "e").reason is Reason.ORDER_LIMIT


def test_without_the_key_a_priority_order_spends_no_unconfirmed_credit():
    session = full(SessionOptions(priority=PriorityRule(["market"])))
    fill(session)
    assert hedge(session).reason is Reason.ORDER_LIMIT


def test_failing_open_goes_past_a_cap_and_up_to_binance_s_limit():
    session = full(FAIL_OPEN, caps={DAY: 3})
    sent = [session.send(name, fields="40=2", priority=True) is None for name in "abc"]
    assert sent == [True, True, False]


def test_failing_open_needs_no_count_but_does_need_a_logon():
    session = FakeSession(session=FAIL_OPEN)
    assert session.send().reason is Reason.NOT_READY and hedge(session) is None
    session.account.logged_out(session.connection)
    assert hedge(session).reason is Reason.LOGGED_OUT


def test_after_a_reject_nothing_fails_open_until_a_response_and_the_log_has_the_cause(caplog):
    session = full(FAIL_OPEN)
    for number in range(4):
        fill(session, number)
    assert hedge(session) is None
    session.receive("8", "11=h|150=8|25016=-1015")
    assert hedge(session, "i") is not None and "OrderLimitPriorityFailOpen=Y" in caplog.text
    session.run(0.2, respond=4)
    assert hedge(session, "i") is None


def test_an_order_that_can_wait_fails_open_only_when_its_time_is_up():
    session = full(FAIL_OPEN)
    fill(session)
    waiting = session.submit(text("D", "11=h|40=1"), timeout=0.5)
    session.run(0.48, respond=5)
    assert waiting.decision is None
    session.run(0.04, respond=5)
    assert waiting.decision


def test_failing_open_stops_short_of_the_message_limit():
    session = FakeSession(limit=100_000, session=FAIL_OPEN)
    session.run(0.02)
    sent = next(n for n in range(20_000) if hedge(session, f"h{n}") is not None)
    assert sent == 9500 - 2 and hedge(session).reason is Reason.MESSAGE_LIMIT


@pytest.mark.parametrize("credit_after", [0.0, 0.06, 0.3, 4.0])
def test_a_waiting_priority_order_is_sent_within_20_ms_of_its_credit(credit_after):
    session = full()
    fill(session)
    [waiting] = session.queue(priority=True)
    queries = session.run(credit_after, respond=5)
    assert waiting.decision is None and queries <= 1 + 100 * credit_after
    applied_at = session.now
    session.run(0.1, respond=4)
    assert waiting.decision and waiting.ended_at - applied_at <= 0.02


def rejected_for_a_late_credit():
    """The LimitResponse after the -1015 still lacks the credit, and the ledger has dropped it."""
    session = full(FAIL_OPEN)
    fill(session)
    assert hedge(session) is None
    session.receive("8", "11=h|150=8|25016=-1015")
    session.run(1.5, respond=5)
    assert not session.account._state.store.ledger.windows[0].pending_credits
    return session


def test_after_a_reject_a_waiting_priority_order_is_still_sent_within_20_ms_of_its_credit():
    session = rejected_for_a_late_credit()
    [waiting] = session.queue(priority=True)
    session.run(0.5, respond=5)
    applied_at = session.now
    session.run(0.1, respond=4)
    assert waiting.decision and 0 <= waiting.ended_at - applied_at <= 0.02


def test_after_a_reject_the_frequent_queries_stop_if_no_credit_comes():
    session = rejected_for_a_late_credit()
    session.queue(priority=True)
    session.run(10, respond=5)
    assert session.run(10, respond=5) < 10


@pytest.mark.parametrize("store_answers", [True, False])
def test_after_a_reject_a_blocked_order_prompts_queries_for_the_late_credit(store_answers):
    session = rejected_for_a_late_credit()
    session.account._state.store.available = store_answers
    for _ in range(10):
        assert hedge(session, "i") is not None
        session.run(0.1, respond=5)
    session.run(0.4, respond=4)
    assert hedge(session, "i") is None


def test_a_priority_order_that_waits_for_a_reset_prompts_no_queries():
    session = full()
    session.queue(priority=True)
    assert session.run(4, respond=5) == 0


def test_the_frequent_queries_stop_when_they_go_unanswered():
    session = full()
    fill(session)
    session.queue(priority=True)
    session.run(1.2, respond=None)
    assert session.run(5, respond=None) < 6


def test_no_query_is_sent_on_a_connection_that_has_sent_its_logout():
    session = full()
    leaving = session.stall()
    session.stalled.clear()  # both connections answer until the Logout
    session.run(3, respond=5)
    session.account.admin_sent(leaving, text("5"))
    last_query = leaving.queried_at
    fill(session)
    [waiting] = session.queue(priority=True)
    session.run(0.1, respond=5)
    assert leaving.queried_at == last_query and waiting.decision is None
