"""The ledger, on a fake clock. The default limits are 5 per 10 s and 100 a day."""

import re

import pytest
from helpers import DAY, MIDNIGHT, LedgerDriver
from hypothesis import given
from hypothesis import strategies as st

from fixlimit.core import ledger, seen
from fixlimit.core.budget import explain
from fixlimit.core.events import (
    ClockJumped,
    ClockSetBack,
    ConnectionClosed,
    CreditsAssumed,
    LimitResponse,
    Placed,
    QuerySent,
    Rejected,
    ReportsMissed,
    Sent,
)


def retry_after(ledger, slots):
    return explain(ledger, slots, priority=False).retry_after


def test_no_order_is_accepted_before_the_first_response():
    driver = LedgerDriver(synced=False)
    assert not driver.send("a")
    driver.respond(3)
    assert driver.room() == 2


def test_the_worked_example_in_the_ledger_s_docstring_is_right():
    driver = LedgerDriver({10: 5})
    steps = [
        lambda: None,
        lambda: driver.send(*"ABCDE"),
        lambda: [driver.ack(name) for name in "ABCDE"],
        lambda: driver.fill("A"),
        lambda: driver.respond(5),
        lambda: None,
        lambda: driver.respond(4),
        lambda: driver.send("F"),
        lambda: None,
        lambda: driver.ack("F", at=10.05),
    ]
    rows = re.findall(r"^ +(\d+\.\d) .*?((?: +\d){4})$", ledger.__doc__, re.MULTILINE)
    for (time, figures), step in zip(rows, steps, strict=True):
        driver.at(float(time))
        step()
        [window], in_flight = driver.ledger.windows, driver.ledger.flights.slots
        actual = [window.bound, in_flight, len(window.pending_credits), driver.room()]
        assert actual == [*map(int, figures.split())], time


def test_every_window_is_checked_before_any_is_charged():
    driver = LedgerDriver({10: 5, 60: 3, DAY: 100}).place("a", "b")
    assert not driver.send("c", "d")
    assert [driver.count(span) for span in (10, 60, DAY)] == [2, 2, 2]
    assert driver.send("c")
    assert [driver.count(span) for span in (10, 60, DAY)] == [3, 3, 3]


def test_windows_follow_the_clock_and_the_day_is_utc():
    driver = LedgerDriver(at=DAY - 13).place("a", "b")
    assert (driver.at(DAY - 10.001).count(), driver.at(DAY - 10).count()) == (2, 0)
    assert (driver.at(DAY - 0.001).count(DAY), driver.at(DAY).count(DAY)) == (2, 0)


def test_an_order_in_flight_holds_a_slot_across_a_reset():
    driver = LedgerDriver(at=9.9)
    assert driver.send("early") and driver.send("late")
    assert driver.at(10.1).room() == 3
    driver.ack("early", at=9.95)
    driver.ack("late", at=10.05)
    assert (driver.count(), driver.count(DAY)) == (1, 2)


def test_an_order_stamped_in_the_next_window_counts_in_both():
    driver = LedgerDriver(at=9.9)
    driver.send("a")
    driver.ack("a", at=10.02)
    assert (driver.count(), driver.at(10.1).count(), driver.at(20).count()) == (1, 1, 0)


def test_a_credit_lowers_the_count_at_once_and_frees_no_slot_however_old_it_is():
    driver = LedgerDriver({DAY: 5}).place(*"abcde").at(1)
    driver.fill("a")
    assert driver.count(DAY) == 4
    for now in (2, 5, 60, 3600):
        assert driver.at(now).room() == 0
        driver.respond(5)
        assert driver.room() == 0
    driver.respond(4)
    assert driver.room() == 1


def test_a_credit_that_is_never_applied_is_no_longer_expected_after_90_s():
    driver = LedgerDriver({DAY: 5}).place("a").at(1)
    driver.fill("a")
    driver.at(60).respond(1)
    assert driver.count(DAY) == 0
    driver.at(100).respond(1)
    assert driver.count(DAY) == 1


def test_without_a_response_only_assumed_credits_free_a_slot():
    driver = LedgerDriver().place(*"abcde").at(1)
    driver.fill("a")
    driver.at(3).fill("b")
    driver.ledger.apply(CreditsAssumed(driver.time(2)))
    assert (driver.count(), driver.room()) == (3, 1)
    driver.at(4).respond(5)
    assert driver.room() == 0


def test_a_fill_frees_a_slot_at_once_in_a_window_that_only_a_cap_has():
    driver = LedgerDriver(caps={60: 2}).place("a", "b").at(1)
    driver.fill("a")
    assert driver.room() == 1


def test_a_response_that_shows_a_credit_frees_its_slot():
    driver = LedgerDriver().place(*"abcde").at(1)
    driver.fill("a")
    driver.at(1.3).respond(4)
    assert (driver.room(), driver.at(3).room()) == (1, 1)


def test_a_reset_drops_pending_credits():
    driver = LedgerDriver(at=9).place("a").at(9.5)
    driver.fill("a")
    driver.at(10.1).place(*"bcdef")
    assert (driver.at(11).room(), driver.count(), driver.count(DAY)) == (0, 5, 5)


def test_an_order_sent_after_a_fill_cannot_use_its_credit():
    driver = LedgerDriver(maker_credit=5).place("a").at(1)
    driver.fill("a", maker=True)
    driver.at(1.1).place("b", "c")
    assert driver.count() == 2


def test_an_unpublished_maker_bonus_is_recovered_by_a_response():
    driver = LedgerDriver().place(*"abcde").at(1)
    driver.fill("a", maker=True)
    assert driver.at(2.5).count() == 4
    driver.respond(0)
    assert driver.room() == 5


def test_orders_counted_after_a_query_are_added_to_its_response():
    driver = LedgerDriver().place("a", "b").at(1)
    driver.fill("a", maker=True)
    driver.at(3.1).place("c")
    driver.send("d")
    driver.at(3.2).respond(0, queries=3)
    assert driver.count() == 2


def test_a_credit_that_a_response_may_include_is_not_applied_again():
    driver = LedgerDriver().place(*"abcde").at(1)
    driver.fill("a", maker=True)
    driver.at(1.5).respond(2)
    driver.fill("b", at=1.4)  # reported late, by a slower session
    assert driver.at(5).count() == 2


def test_a_credit_stays_pending_if_a_response_lacks_it():
    driver = LedgerDriver().place(*"abcde").at(1)
    driver.fill("a")
    driver.at(1.2).respond(5)
    assert (driver.count(), driver.room()) == (4, 0)


def test_a_response_with_more_orders_than_are_known_raises_the_count():
    driver = LedgerDriver().place("a").at(1)
    driver.respond(4)
    assert (driver.count(), driver.ledger.windows[0].gap) == (4, -3)


@pytest.mark.parametrize("written", [9.95, 10.05])
def test_a_response_that_spans_a_reset_does_not_raise_the_new_window(written):
    driver = LedgerDriver().place(*"abcde").at(10.1)
    driver.respond(5, queries=9.9, at=written)
    assert (driver.count(), driver.count(DAY)) == (0, 5)


def test_a_first_response_that_spans_a_reset_is_used_until_the_next():
    driver = LedgerDriver(synced=False, at=9.99)
    driver.respond(4, queries=9.9, at=10.02)
    assert driver.at(10.1).count() == 4
    driver.respond(1)
    assert driver.count() == 1


def test_a_response_to_an_older_query_than_the_last_is_ignored():
    driver = LedgerDriver().place(*"abc").at(3)
    driver.respond(1)
    assert not driver.respond(3, queries=2, at=2.1)
    assert driver.count() == 1


def test_a_placement_and_a_first_fill_count_once_however_often_reported():
    driver = LedgerDriver().place("a", "b").at(1)
    assert not driver.ack("a", at=0)
    assert driver.fill("a") and not driver.fill("a")
    assert driver.at(5).count() == 1


def test_a_report_that_comes_again_hours_later_is_not_counted_again():
    driver = LedgerDriver().place("leg")
    for now in (20, 40, 60, 7200):
        driver.at(now)
    assert not driver.ack("leg", at=0)
    assert driver.count(DAY) == 1


def test_a_reused_cl_ord_id_is_two_orders():
    driver = LedgerDriver()
    assert driver.send("a") and driver.send("a")
    driver.ack("a", order="X 1")
    driver.ack("a", order="X 1")
    assert (driver.count(), driver.ledger.flights.slots) == (2, 1)


def test_an_old_order_s_report_does_not_settle_a_new_one_with_its_cl_ord_id():
    driver = LedgerDriver().at(8)
    driver.send("a")
    assert not driver.step(Placed(driver.time(2), "X 1", "a", implied=True))
    assert driver.ledger.flights.slots == 1


def test_another_client_s_order_is_counted_when_reported():
    driver = LedgerDriver()
    driver.ack("web_1")
    assert driver.room() == 4


@pytest.mark.parametrize("evidence", ["read up to a later query", "closed"])
def test_a_timeout_starts_only_when_the_order_s_own_connection_is_read_or_closed(evidence):
    driver = LedgerDriver()
    driver.send("lost", seq="7")
    driver.at(1).reach("6").step(ConnectionClosed("another"))
    driver.at(40).respond(0)
    assert driver.room() == 4
    if evidence == "closed":
        driver.step(ConnectionClosed(driver.connection_id))
    else:
        driver.reach("10")
    driver.at(50.6).respond(0, queries=49.9, at=50.2)
    assert driver.at(65).room() == 4
    driver.respond(0, day=1)
    assert (driver.room(), driver.count(DAY)) == (5, 1)


def test_an_order_does_not_time_out_if_one_with_its_cl_ord_id_may_be_unread():
    driver = LedgerDriver()
    driver.step(Sent(driver.time(), "stalled", "2", ("a",), "", 1, 1))
    driver.send("a")
    driver.ack("a")
    driver.at(1).reach().at(25).respond(0)
    assert driver.room() == 4


@pytest.mark.parametrize("name", [{"cl_ord_id": "a"}, {"seq": "7"}, {"alias": "list L"}])
def test_a_rejected_order_keeps_its_slot_until_a_response_frees_it(name):
    driver = LedgerDriver()
    driver.send("a", seq="7", alias="list L")
    driver.step(Rejected(driver.time(), driver.connection_id, **name))
    assert (driver.count(), driver.ledger.flights.slots) == (1, 0)
    driver.at(1).respond(0)
    assert driver.count() == 0


def test_a_rejection_settles_only_its_own_connection_s_request():
    driver = LedgerDriver()
    driver.send("a", "b", seq="7")
    driver.step(Rejected(driver.time(), "another", seq="7"))
    assert driver.ledger.flights.slots == 2
    driver.step(Rejected(driver.time(), driver.connection_id, seq="7"))
    assert driver.ledger.flights.slots == 0


def test_a_limit_reject_stops_orders_until_a_later_response_shows_room():
    driver = LedgerDriver().at(2)
    driver.step(Rejected(driver.time(), driver.connection_id, over_limit=True))
    driver.at(2.1).respond(0, queries=1.9)
    assert (driver.room(), retry_after(driver.ledger, 1)) == (0, pytest.approx(7.9))
    driver.at(3).respond(5)
    assert driver.room() == 0
    driver.at(4).respond(3)
    assert driver.room() == 2


def test_a_limit_reject_stops_orders_until_the_shortest_window_resets():
    driver = LedgerDriver().at(2)
    driver.step(Rejected(driver.time(), driver.connection_id, over_limit=True))
    assert (driver.at(9.99).room(), driver.at(10).room()) == (0, 5)


def test_limits_can_change_appear_and_go():
    driver = LedgerDriver().place("a")
    driver.limits = {10: 8, 60: 20}
    driver.at(1).respond(1)
    assert [driver.ledger.limit(window) for window in driver.ledger.windows] == [8, 20, None]


def test_a_window_is_kept_when_its_entry_was_only_unusable():
    driver = LedgerDriver().at(1)
    driver.step(LimitResponse(driver.time(), driver.time(), ((DAY, 0, 100),), complete=False))
    assert driver.room() == 5


def test_the_lower_of_cap_and_limit_holds_and_a_cap_can_add_a_window():
    driver = LedgerDriver(caps={1: 2, 10: 3, DAY: 1000}).place("a", "b")
    assert (driver.room(), driver.at(1).room()) == (0, 1)
    assert [driver.ledger.limit(window) for window in driver.ledger.windows] == [2, 3, 100]


def test_retry_after_is_the_next_credit_or_the_reset_or_never():
    driver = LedgerDriver().place(*"abcde").at(3)
    driver.fill("a")
    retries = [retry_after(driver.at(3.25).ledger, needs) for needs in (1, 2, 6)]
    assert retries == [0.75, 6.75, None]


def test_retry_after_grows_as_a_credit_gets_later_and_ends_at_the_reset():
    driver = LedgerDriver().place(*"abcde")
    driver.fill("a")
    assert [retry_after(driver.at(now).ledger, 1) for now in (2, 4, 8)] == [1, 2, 2]


def test_a_report_stamped_far_ahead_frees_no_slot_and_holds_none_past_the_next_response():
    driver = LedgerDriver().place("a")
    assert not driver.fill("a", at=5000)
    driver.send("b")
    driver.ack("b", at=5000)
    assert driver.count() == 2
    driver.at(5).respond(2)
    assert (driver.count(), driver.at(10).count()) == (2, 0)


def test_there_is_no_room_after_orders_are_lost_until_a_later_response():
    driver = LedgerDriver()
    driver.step(ReportsMissed(driver.time(1), hold=True))
    driver.at(0.5).respond(0)
    assert driver.room() == 0
    driver.at(1).respond(2)
    assert driver.room() == 3


def test_a_clock_set_back_keeps_the_counts_and_leaves_no_room_until_a_response():
    driver = LedgerDriver(at=5000).place("a")
    driver.send("b")
    driver.step(ClockSetBack(MIDNIGHT + 100))
    driver.now = 100.5
    assert (driver.count(), driver.room()) == (2, 0)
    driver.respond(1)
    assert (driver.room(), driver.ledger.windows[0].end) == (3, MIDNIGHT + 110)


def test_memory_is_bounded_however_many_orders_there_are(monkeypatch):
    monkeypatch.setattr(seen, "GENERATION_SIZE", 100)
    monkeypatch.setattr(ledger, "MAX_IN_FLIGHT", 100)
    driver = LedgerDriver({10: 1000, DAY: 10**6})
    for number in range(10_000):
        driver.at(1 + number / 20).place(f"o{number}")
        if number % 2:
            driver.fill(f"o{number}")
    for number in range(1000):
        driver.step(Sent(driver.time(), "me", "1", (f"lost{number}",), "", 1, 0))
    state = driver.ledger
    tables = [
        state.seen.young,
        state.seen.old,
        state.flights.by_id,
        state.windows[0].pending_credits,
    ]
    assert max(map(len, tables)) < 700
    driver.at(600)
    assert not state.counted_times
    assert driver.count(DAY) == 6000


@given(st.lists(st.tuples(st.sampled_from(["place", "take", "make"]), st.floats(0.01, 4))))
def test_the_count_follows_binance_s_rule_for_any_run_of_orders_and_fills(actions):
    driver, expected, resting = LedgerDriver({DAY: 1000}, maker_credit=3), 0, []
    for number, (action, wait) in enumerate(actions):
        driver.at(driver.now + wait)
        if action == "place":
            driver.place(f"o{number}")
            resting.append(f"o{number}")
            expected += 1
        elif resting:
            driver.fill(resting.pop(0), maker=action == "make")
            expected = max(0, expected - (3 if action == "make" else 1))
        assert driver.count(DAY) == expected
        assert driver.room() <= 1000 - expected


def test_a_response_from_after_a_clock_jump_is_not_applied_to_the_window_before_it():
    driver = LedgerDriver({10: 1})
    assert driver.send("a") and driver.ack("a", at=3000)
    driver.at(0.1).respond(1, queries=0.05, at=3000.1)
    driver.at(3000.2).step(ClockJumped(driver.time(), 3000))
    assert not driver.send("b")
    driver.at(3000.3).respond(0)
    assert driver.send("b")


def test_a_clock_jump_does_not_count_as_time_without_a_response():
    driver = LedgerDriver().place("a")
    assert driver.fill("a") and driver.step(QuerySent(0))
    driver.at(3001).step(ClockJumped(driver.time(), 3000))
    assert not driver.at(3009.9).step(CreditsAssumed(driver.time()))
    assert driver.at(3010.1).step(CreditsAssumed(driver.time()))


@pytest.mark.parametrize("ours", [True, False])
def test_an_order_stamped_too_far_ahead_holds_a_slot_until_a_response_includes_it(ours):
    driver = LedgerDriver(at=7.5)
    assert not ours or driver.send("a")
    assert driver.ack("a", at=10.2)  # the timestamp is right, and our clock is behind
    assert (driver.count(), driver.count(DAY)) == (1, 1)
    assert driver.at(10.3).room() == 4
    driver.at(10.5).respond(1)
    assert (driver.room(), driver.count(DAY)) == (4, 1)
    assert driver.at(20).room() == 5


def test_a_rejection_stamped_too_far_ahead_holds_a_slot_until_a_later_response():
    driver = LedgerDriver(at=7.5)
    assert driver.send("a") and driver.step(Rejected(driver.time(10.2), driver.connection_id, "a"))
    assert driver.at(10.3).room() == 4
    driver.at(10.5).respond(0)
    assert driver.room() == 5
