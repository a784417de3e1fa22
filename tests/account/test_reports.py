"""Reports that are easy to misread, on a fake clock."""

import pytest
from helpers import FakeSession, text

from fixlimit.account.connection import SessionOptions
from fixlimit.locking import MAX_DEFERRED
from fixlimit.protocol import decode


@pytest.fixture
def session():
    session = FakeSession(limit=2)
    session.run(0.02)
    return session


@pytest.mark.parametrize("target", ["41=old", "37=77"])
def test_a_failed_cancel_replace_with_no_cancel_id_is_matched_by_its_target(session, target):
    session.send("new", "XCN", f"{target}|55=X|25033=1")
    session.receive("9", "11=auto_1|41=other|37=78|55=X|25016=-2011")
    assert session.status().in_flight == 1
    session.receive("9", f"11=auto_2|{target}|55=X|25016=-2011")
    session.jump(10.1)
    assert (session.status().in_flight, session.window().remaining) == (0, 2)


@pytest.mark.parametrize(
    ("kind", "fields", "echoed"), [("F", "", "rival"), ("XCN", "25033=2", "auto_1")]
)
def test_the_failure_of_another_cancel_of_that_order_settles_nothing(session, kind, fields, echoed):
    session.send("rival", kind, f"41=old|55=X|{fields}")
    session.send("new", "XCN", "41=old|55=X|25033=1")
    in_flight = session.status().in_flight
    session.receive("9", f"11={echoed}|41=old|55=X|25016=-2011")
    assert session.status().in_flight == in_flight > 0


def test_a_pending_leg_that_is_released_hours_later_is_not_a_new_order(session):
    session.receive("8", "11=leg|37=1|55=X|150=0|39=A")
    assert session.window().count == 1
    for now in (40, 80, 7200):
        session.jump(now)
        session.run(0.02)
    session.receive("8", "11=leg|37=1|55=X|150=0|39=0")
    assert session.window().count == 0


def test_a_limit_reject_of_an_amend_stops_orders(session, caplog):
    session.receive("XAR", "11=b|41=a|55=X|25016=-2038")
    assert session.send() is None
    session.receive("XAR", "11=b|41=a|55=X|25016=-1015")
    assert session.send() is not None and session.status().limit_rejects == 1
    assert "refused an amend" in caplog.text and "another client" not in caplog.text


@pytest.mark.parametrize("forced", [True, False])
def test_another_client_is_blamed_only_if_nothing_of_ours_left_without_room(
    session, caplog, forced
):
    session.send("a")
    session.send("b")
    if forced:
        session.send("c", "XCN", "41=a|55=X|25033=1|25038=2")
    session.receive("8", "11=c|150=8|25016=-1015")
    assert ("25038=2" in caplog.text, "another client" in caplog.text) == (forced, not forced)
    assert forced or ("OrderLimitStore" in caplog.text and "OrderLimitAccount" in caplog.text)


def test_in_observe_the_log_does_not_say_that_orders_are_blocked(caplog):
    session = FakeSession(limit=1, window=86400, session=SessionOptions(enforcing=False))
    session.run(0.02)
    assert session.send("a") is None and session.send("b") is None
    session.receive("8", "11=b|150=8|25016=-1015")
    assert len(caplog.records) == 3 and "are blocked" not in caplog.text


def test_a_report_that_another_session_delivered_or_that_changes_no_count_is_not_parsed(
    monkeypatch,
):
    session, parsed, reports = FakeSession(limit=100), [], decode.reports
    first = session.stall()
    session.stalled.clear()
    session.run(0.1)

    def receive_on_both(fields):
        for name, connection in (("S", first), ("T", session.connection)):
            session.receive("8", f"56={name}|55=X|{fields}", connection=connection)

    receive_on_both("11=merges|37=0|150=0")
    session.run(0.02, respond=1)
    monkeypatch.setattr(decode, "reports", lambda *all_: parsed.append(all_) or reports(*all_))
    for fields in ("150=0|37=1", "150=0|37=2", "150=F|37=1|14=1|32=1", "150=4|37=2"):
        receive_on_both(f"11=a|{fields}")
    assert session.window().count == 2 and len(parsed) == 3
    receive_on_both("11=leg|37=3|150=0|39=A")
    session.jump(100)
    session.run(40, respond=0)
    receive_on_both("11=leg|37=3|150=0|39=0")
    assert session.window().count == 0


def test_fills_that_wait_to_be_counted_are_bounded_in_number():
    session = FakeSession()
    for number in range(5000):
        session.receive("8", f"11=a|37={number}|55=X|150=F|14=1|32=1")
        assert len(session.account._state.lock._deferred) < MAX_DEFERRED


CANCEL_REFUSED, ORDER_REFUSED = ("9", "11=c|41=gone|55=X|25016=-2011"), ("8", "11=bid|150=8")


@pytest.mark.parametrize("again", [("D", ""), ("XCN", "41=gone|25034=c|55=X|25033=1")])
@pytest.mark.parametrize(
    "refusals", [(CANCEL_REFUSED, ORDER_REFUSED), (ORDER_REFUSED, CANCEL_REFUSED)]
)
def test_the_second_refusal_of_a_replace_ends_no_order_that_reuses_its_id(session, refusals, again):
    session.send("bid", "XCN", "41=gone|25034=c|55=X|25033=1")
    session.receive(*refusals[0])
    assert session.status().in_flight == 0
    assert session.send("bid", *again) is None
    session.receive(*refusals[1])
    assert session.status().in_flight == 1
    session.receive(*ORDER_REFUSED)
    assert session.status().in_flight == 0


def test_a_second_refusal_that_never_comes_is_not_awaited_for_ever(session):
    session.send("bid", "XCN", "41=gone|25034=c|55=X|25033=1")
    session.receive(*CANCEL_REFUSED)
    session.jump(12)
    assert session.send("bid") is None
    session.receive(*ORDER_REFUSED)
    assert session.status().in_flight == 0


def test_a_cancel_reject_that_could_be_for_either_of_two_replaces_ends_neither(session):
    for name in ("bid", "other"):
        session.send(name, "XCN", "41=gone|25034=c|55=X|25033=1")
    session.receive(*CANCEL_REFUSED)
    assert session.status().in_flight == 2


@pytest.mark.parametrize(
    "status", ["25014=L|73=2|11=a|55=X|11=b|55=X", "25014=L", "73=2|11=a|55=X|11=b|55=X"]
)
def test_the_rejections_of_a_refused_list_s_legs_end_no_order_that_reuses_an_id(status):
    session = FakeSession(limit=10)
    session.run(0.02)
    session.outbound(text("E", "34=5|25014=L|73=2|11=a|55=X|11=b|55=X"))
    session.receive("N", f"431=7|{status}")
    assert session.status().in_flight == 0
    assert session.send("a") is None
    for leg in "ab":
        session.receive("8", f"11={leg}|150=8")
    assert session.status().in_flight == 1
