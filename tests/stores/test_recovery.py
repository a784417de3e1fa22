"""After a store has lost writes, each order is counted once, and each report settles one."""

import pytest
from helpers import DAY
from store_kinds import recover, store_fixture, take_turns

from fixlimit.core.events import Placed, Sent, Unsent
from fixlimit.stores import recovery

place = store_fixture("file", "redis")


@pytest.fixture(params=["stalled first", "stalled last"])
def in_order(request):
    """The order in which the two processes come back must not matter."""
    return lambda *drivers: drivers if request.param == "stalled first" else drivers[::-1]


def one_id_twice(place):
    """Both processes send "a". That of the first is stalled, and the second's will be reported."""
    stalled, other = place.driver(), place.driver()
    lines = place.read()
    assert stalled.send("a") and other.send("a")
    return stalled, other, lines


def unwritten(driver, *events):
    for event in events:
        driver.store.record(event, driver.time())


def on_a_lease(driver, name):
    return Sent(driver.time(), driver.connection_id, "1", (name,), "", 1, 0)


def in_flight_after_a_timeout(stalled, other):
    """The exchange reads the other connection, and the request timeout passes."""
    other.reach()
    for second in range(int(other.now) + 1, int(other.now) + 15):
        take_turns(stalled.at(second), other.at(second))
    other.respond(0)
    return other.ledger.flights.slots


def test_a_late_copy_of_a_lost_report_settles_no_second_order(place, in_order):
    stalled, other, lines = one_id_twice(place)
    other.ack("a", order="X 1")
    take_turns(stalled, other)
    place.write(lines)
    recover(*in_order(stalled, other))
    stalled.ack("a", order="X 1", at=0)
    assert (stalled.count(), stalled.ledger.flights.slots) == (2, 1)


def test_an_unwritten_report_settles_one_order(place, in_order):
    stalled, other, lines = one_id_twice(place)
    take_turns(stalled, other)
    place.write(lines)
    for each in (stalled, other):
        unwritten(each, Placed(each.time(), "X 1", "a"))
    recover(*in_order(stalled, other))
    assert (stalled.count(), stalled.ledger.flights.slots) == (2, 1)


@pytest.mark.parametrize("later_orders", [0, 5])
def test_a_restored_order_still_waits_for_the_stalled_connection(place, in_order, later_orders):
    stalled, other, lines = one_id_twice(place)
    for each in (stalled, other):
        each.ack("a", order="X 1")
    for second in range(1, later_orders + 1):  # the ledger forgets a report 3 s before the latest
        for each in (stalled, other):
            each.at(second).ack(f"outside {second}")
    take_turns(stalled, other)
    place.write(lines)
    recover(*in_order(stalled, other))
    assert in_flight_after_a_timeout(stalled, other) == 1


@pytest.mark.parametrize("written", [False, True])
def test_one_report_does_not_settle_two_orders_that_were_sent_on_leases(place, in_order, written):
    stalled, other = place.driver(), place.driver()
    lines = place.read()
    take_turns(other, stalled)
    for each in (stalled, other):
        unwritten(each, on_a_lease(each, "a"), Placed(each.time(), "X 1", "a"))
    if written:
        take_turns(stalled)
    place.write(lines[:2])
    recover(*in_order(stalled, other))
    assert in_flight_after_a_timeout(stalled, other) == 1


def test_an_order_whose_report_was_lost_with_it_holds_no_slot_in_flight(place):
    one, two = place.driver(), place.driver()
    lines = place.read()
    one.place("a", "b")
    two.place("c")
    assert two.send("unsent")
    two.step(Unsent(two.ledger.flights.all()[0].sent))
    place.write(lines)
    recover(one, two)
    assert (one.count(), one.ledger.flights.slots) == (3, 0)


def test_the_report_of_an_order_that_nobody_restores_settles_no_other(place, monkeypatch):
    monkeypatch.setattr(recovery, "WAIT_SECONDS", 0.0)
    stalled, _, lines = one_id_twice(place)
    stalled.ack("a", order="X 1")
    place.write(lines)
    recover(stalled)
    assert (stalled.count(), stalled.ledger.flights.slots) == (2, 1)


def test_two_losses_in_a_row_restore_each_order_once(place):
    one = place.driver()
    lines = place.read()
    one.place("a")
    assert one.send("b")
    for _ in range(2):
        place.write(lines)
        recover(one)
        assert (one.count(), one.ledger.flights.slots) == (2, 1)


@pytest.mark.parametrize("kept_events", [2, 20_000])
def test_a_window_that_only_a_cap_has_keeps_its_count(place, monkeypatch, kept_events):
    """With few events kept, the journal is older than what the processes can write again."""
    monkeypatch.setattr(recovery, "MAX_EVENTS", kept_events)
    one, two = place.driver(caps={60: 4}), place.driver(caps={60: 4})
    lines = place.read()
    one.place("a", "b")
    two.place("c", "d")
    place.write(lines)
    recover(one, two)
    one.at(3.1).respond(4)
    one.at(11).respond(0, day=4)
    assert one.count(60) == 4 and not one.send("e")


def test_a_journal_that_a_new_process_began_gets_the_orders_of_long_ago(place, monkeypatch):
    monkeypatch.setattr(recovery, "MAX_EVENTS", 2)
    old = place.driver(limits={DAY: 100}, caps={3600: 50})
    assert old.send("stalled")
    old.place(*"abcdefgh")
    place.write([])
    new = place.driver(limits={DAY: 100})
    assert new.send("new")
    recover(old, new)
    assert {each.cl_ord_id for each in new.ledger.flights.all()} == {"stalled", "new"}
    assert old.count(3600) == 10


def test_a_process_that_was_removed_as_dead_restores_only_its_orders_in_flight(place):
    away, other = place.driver(limits={DAY: 100}), place.driver(limits={DAY: 100})
    away.place(*"abc")
    assert away.send("d")
    for second in range(1, 20):
        other.at(second).respond(3)
    place.write([])
    recover(other, away.at(20))
    assert [each.cl_ord_id for each in other.ledger.flights.all()] == ["d"]
