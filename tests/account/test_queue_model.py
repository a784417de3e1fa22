"""The queue's state machine against a model of its contract, and against its invariants."""

import gc
import math
from itertools import pairwise

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    rule,
    run_state_machine_as_test,
)
from queue_drivers import Driver, Prompt, Slow, old_of, random_event
from queue_model import Message

from fixlimit.account import memory, queue
from fixlimit.account.entry import Entry, Link

EXAMPLES = 70
CANCELS = (True, True)


def explore(driver):
    # Drawing an event's fields one by one would take ten times as long as playing it.
    events = st.integers(0, 2**32).map(lambda seed: random_event(seed, driver is Slow))

    class Machine(RuleBasedStateMachine):
        driver = None

        @initialize(cancel_modes=st.tuples(st.booleans(), st.booleans()))
        def start(self, cancel_modes):
            self.driver = driver(cancel_modes)

        @rule(events=st.lists(events, min_size=1, max_size=12))
        def play(self, events):
            for event in events:
                self.driver.play(*event)

        def teardown(self):
            if self.driver:
                self.driver.finish()

    options = settings(
        max_examples=EXAMPLES, stateful_step_count=20, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(Machine, settings=options)


def order(name, **options):
    return Message("D", (name,), **options)


def replace(old, new, **options):
    return Message("XCN", (new,), old, **options)


def amend(old, new, **options):
    return Message("XAK", (new,), old, **options)


def submitted(*messages, cancel_modes=(False, False)):
    driver = Driver(cancel_modes)
    for message in messages:
        driver.submit(message)
        driver.flush()
    return driver


def wire(driver):
    return [(entry.kind, old_of(entry)) for entry in driver.wire]


def test_with_a_prompt_driver_the_wire_and_every_decision_equal_the_models():
    explore(Prompt)


def test_with_a_slow_driver_the_invariants_hold():
    explore(Slow)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 1), st.booleans(), st.sampled_from([1, 2, math.inf]))))
def test_orders_that_get_room_together_take_their_turns_on_each_connection(terms):
    messages = [
        order(f"o{n}", session=session, priority=priority, urgency=urgency)
        for n, (session, priority, urgency) in enumerate(terms)
    ]
    driver = submitted(*messages)
    driver.drain()
    for connection in driver.connections:
        sent = [each for each in driver.wire if each.connection is connection]
        assert sent == sorted(sent, key=lambda e: (not e.priority, -e.urgency, e.serial))


@pytest.mark.parametrize(("seconds", "first"), [(9.5, "again"), (10.5, "other")])
def test_a_key_keeps_its_turn_for_ten_seconds_after_a_timeout(seconds, first):
    driver = submitted(order("quote", key="k", timeout=1), order("other"))
    driver.now = 1
    driver.tick()
    driver.now += seconds
    driver.submit(order("again", key="k"))
    driver.drain()
    assert driver.wire[0].request[2] == (first,)


@pytest.mark.parametrize(("seconds", "attempts"), [(0.29, 1), (0.31, 2)])
def test_a_stuck_attempt_stops_holding_its_connection_back(seconds, attempts):
    driver = Driver()
    driver.room = 2
    driver.submit(order("stuck"))
    driver.submit(order("next"))
    driver.now = seconds
    driver.tick()
    assert len(driver.sends) == attempts


def test_a_keyed_replace_does_not_repeat_a_cancel_that_was_sent():
    quotes = [replace("a", "b", key="k", timeout=0), replace("b", "c", key="k", timeout=0)]
    driver = submitted(*quotes, cancel_modes=CANCELS)
    assert wire(driver) == [("F", "a")]
    assert [*driver.outcomes.values()][-1] == ("order_limit", "a", True)


def test_a_new_price_does_not_put_off_the_cancel_of_the_old_order():
    driver = submitted(replace("a", "b", key="k", timeout=2), cancel_modes=CANCELS)
    driver.now = 1.5
    driver.submit(replace("b", "c", key="k", timeout=2))
    driver.now = 2
    driver.tick()
    driver.flush()
    assert wire(driver) == [("F", "a")]


def test_a_vetoed_replace_owes_no_cancel():
    driver = Slow(CANCELS)
    for event in [
        ("room", 1),
        ("submit", replace("a", "b")),
        ("answer", 0),
        ("attempt", 0, "veto"),
    ]:
        driver.play(*event)
    driver.finish()
    assert [*driver.outcomes.values()] == [("vetoed", "a", False)]


def test_a_message_with_no_timeout_ends_however_far_back_it_follows():
    driver = submitted(order("a"), amend("a", "b"), amend("b", "c", timeout=0))
    assert driver.queue.due_at <= 0.3
    driver.now = 0.3
    driver.tick()
    assert driver.outcomes[driver.entries[-1]][0] == "order_limit"


@pytest.mark.parametrize("end", [Driver.close, lambda driver: driver.log_out(0, politely=True)])
def test_a_message_that_ends_with_a_replace_does_not_take_over_its_cancel(end):
    driver = submitted(replace("a", "b"), amend("a", "c"), cancel_modes=CANCELS)
    end(driver)
    driver.drain()
    assert wire(driver) == [("F", "a")]


def test_an_amend_does_not_shield_an_old_price_from_being_superseded():
    driver = Driver()
    driver.room = 9
    for message in replace("a", "b"), replace("b", "c"), amend("c", "d"), replace("d", "e"):
        message.key = "k"
        driver.submit(message)
    assert driver.outcomes == {driver.entries[1]: ("superseded", "b", False)}


@pytest.mark.parametrize("ids", ["aba", "abcdefgh"])
def test_a_correction_passes_over_every_unsent_message_in_whatever_order_they_ended(ids):
    amends = [amend(old, new, key="k") for old, new in pairwise(ids)]
    driver = submitted(replace("live", "a", key="k"), *amends)
    for entry in reversed(driver.entries):
        driver.withdraw(entry)
    driver.submit(replace(ids[-1], "z", key="k"))
    driver.drain()
    assert wire(driver) == [("XCN", "live")]


def test_a_cancel_finds_the_order_of_a_key_that_uses_two_ids_by_turns():
    amends = amend("a", "b", key="k"), amend("b", "a", key="k")
    driver = submitted(replace("a", "other"), *amends, Message("F", old="a", key="k"))
    assert wire(driver) == [("F", "a")]


# Bounds


def test_what_the_queue_remembers_is_bounded(monkeypatch):
    monkeypatch.setattr(memory, "MAX_ITEMS", 50)
    driver = Driver(CANCELS)
    for n in range(400):
        driver.submit(replace(f"a{n}", f"b{n}", key=f"k{n // 2}", timeout=0))
        driver.flush()
    tables = [each for each in vars(driver.queue.memory).values() if not isinstance(each, bool)]
    assert {*map(len, tables)} == {50}


@pytest.mark.parametrize("room", [0, 1000])
def test_a_busy_key_keeps_no_chain_of_its_past_messages(room, monkeypatch):
    monkeypatch.setattr(memory, "MAX_ITEMS", 10)
    driver = Driver()
    driver.room = room
    for n in range(300):
        driver.submit(replace(f"q{n}", f"q{n + 1}", key="k"))
        for entry in driver.sends[:n]:  # so that each is submitted before the last has ended
            driver.sends.remove(entry)
            driver.queue.attempted(entry, driver.gate(entry), driver.now)
    found, unseen = set(), [driver.queue]
    while unseen:
        kinds = Entry, Link, dict, list, tuple, set, memory.Memory
        new = [e for e in gc.get_referents(unseen.pop()) if isinstance(e, kinds)]
        unseen += [each for each in new if id(each) not in found]
        found |= set(map(id, new))
    assert len(found) < 150


def test_a_full_queue_refuses_an_order_but_not_a_hedge_or_a_cancel(monkeypatch):
    monkeypatch.setattr(queue, "MAX_WAITING", 3)
    monkeypatch.setattr(queue, "MAX_WAITING_WITH_PRIORITY", 4)
    orders = [order(f"o{n}", priority=n > 3) for n in range(6)]
    driver = submitted(*orders, Message("F", old="x"))
    results = [driver.outcomes.get(entry, [None])[0] for entry in driver.entries]
    assert results == [None, None, None, "queue_full", None, "queue_full", "sent"]


def test_a_quiet_keys_correction_survives_50_000_messages_of_a_busy_key():
    driver = submitted(replace("live", "unsent", key="quiet", timeout=0))
    busy = driver.entry(order("ID", key="busy"))
    for n in range(50_000):  # straight into the memory, which is ten times as quick
        busy.new = (("X", "41", f"b{n}"),)
        driver.queue.memory.link(busy).unsent = True
    assert old_of(driver.submit(replace("unsent", "next", key="quiet"))) == "live"


def test_a_long_chain_of_replaces_needs_no_recursion():
    driver = Driver()
    driver.room = 1  # the first is being sent, so the others follow it
    for n in range(10_000):
        driver.submit(replace(f"r{n}", f"r{n + 1}"))
    driver.flush()
    assert driver.queue.size == 1
    driver.drain()


def test_a_long_chain_of_amends_needs_no_recursion():
    amends = [amend(f"a{n}", f"a{n + 1}", key="k") for n in range(9_999)]
    driver = submitted(replace("live", "a0", key="k"), *amends, Message("F", old="a9999", key="k"))
    driver.submit(replace("a9999", "z", key="k"))
    driver.drain()
    assert wire(driver) == [("F", "live"), ("XCN", "live")]
