"""The seeded simulation passes, and stops passing when any one hazard's handling is taken out."""

import logging
import math

import pytest
from attrs import evolve
from fixlimit.account.hearing import Hearing

from fixlimit.account import querying
from fixlimit.account.querying import Querying
from fixlimit.account.waiting import Waiters
from fixlimit.core import queries, responses
from fixlimit.core.clock import RATE, ExchangeClock
from fixlimit.core.events import CreditsAssumed
from fixlimit.core.flights import Flights
from fixlimit.core.ledger import Ledger
from fixlimit.core.processes import Processes
from fixlimit.core.window import Window
from fixlimit.protocol import recall
from fixlimit.simulation import draw_plan, simulate, world
from fixlimit.stores import writer
from fixlimit.stores.writer import Writer


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.CRITICAL, "fixlimit")


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_never_rejected_and_never_left_idle(first):
    outcomes = [simulate(seed) for seed in range(first, first + 100)]
    assert [each for each in outcomes if each.failure] == []
    assert sum(each.accepted for each in outcomes) > 2000
    assert sum(each.blocked > 0 for each in outcomes) > 90


@pytest.mark.parametrize(
    "faults",
    [
        ((0.0, "wild_timestamp"),),
        ((2.0, "leap_exchange_clock"), (2.05, "disconnect")),
        ((1.95, "disconnect"), (2.0, "leap_exchange_clock")),
        ((1.0, "stall"), (5.0, "leap_exchange_clock")),
    ],
    ids=lambda faults: ", ".join(name for _, name in faults),
)
def test_rare_coincidences(faults):
    plans = [evolve(draw_plan(seed), faults=faults) for seed in range(40)]
    assert [plan.seed for plan in plans if world.World(plan).run().failure] == []


RARE_SEEDS = {
    "an answer from before a failover comes after it": 10736,
    "a leg is released after a reconnect": 13016,
    "a limit is raised while one connection loses its answers": 23582,
    "the clock leaps while queries go unanswered": 36528,
    "a process that missed a leap gets old answers": 38242,
    "a call for a connection's count is answered late": 45577,
    "a report comes before the clock is known": 52962,
    "late answers leave the clock seconds behind": 66277,
}


@pytest.mark.parametrize("case", RARE_SEEDS)
def test_a_seed_in_which(case):
    assert simulate(RARE_SEEDS[case]).failure is None


def test_a_seed_replays_exactly():
    first, second = [], []
    assert simulate(7, first.append) == simulate(7, second.append) == simulate(7)
    assert first == second
    assert any("exchange handles" in line for line in first)


def test_the_seeds_reach_every_fault():
    plans = [draw_plan(seed) for seed in range(600)]
    faults = {name for name in vars(world.Faults) if not name.startswith("_")}
    assert {name for plan in plans for _, name in plan.faults} == faults
    assert max(len(plan.sessions) for plan in plans) == 10


def wrap(patch, connection_id, name, replacement):
    """Replace a method by one that is also handed the original."""
    original = getattr(connection_id, name)
    patch.setattr(connection_id, name, lambda *arguments: replacement(original, *arguments))


def change_rules(patch, **changes):
    wrap(patch, world, "load_bundled", lambda original: evolve(original(), **changes))


def the_wall_clock_is_believed(patch):
    def deliver(original, self, wire, *rest):
        original(self, wire, *rest)
        host = wire.host
        host.account.state.clock.offset = host.wall() - host.monotonic() * RATE

    wrap(patch, world.Network, "_deliver", deliver)


def one_timestamp_is_believed(patch):
    def twice(original, *arguments):
        original(*arguments)
        return original(*arguments)

    wrap(patch, ExchangeClock, "observe", twice)
    patch.setattr(Hearing, "_rewind", lambda *_: None)


def a_leap_of_the_clock_is_ignored(patch):
    patch.setattr(Ledger, "_leapt", lambda *_: None)


def a_reset_forgets_orders_in_flight(patch):
    def advance(original, self, now):
        if any(max(now, self.now) >= window.end for window in self.windows):
            self.flights = Flights()
        original(self, now)

    wrap(patch, Ledger, "advance", advance)


def a_credit_frees_its_slot_after_a_second(patch):
    def advance(original, self, now):
        original(self, now)
        for window in self.windows:
            window.assume(self.now - 1)

    wrap(patch, Ledger, "advance", advance)


def a_late_answer_is_a_reason_to_guess(patch):
    def bear(original, self, *arguments):
        state, policy = self._state, self._state.policy
        state.policy = evolve(policy, rules=evolve(policy.rules, request_timeout=2.0))
        original(self, *arguments)
        state.policy = policy

    wrap(patch, Querying, "_bear_silence", bear)
    wrap(
        patch,
        Ledger,
        "accepts",
        lambda go, self, *it: go(self, *it) or type(it[0]) is CreditsAssumed,
    )


def silence_is_borne_for_ever(patch):
    patch.setattr(Querying, "_bear_silence", lambda *_: None)


def a_maker_bonus_is_never_recovered(patch):
    def read(original, self, event, seconds, count, *rest):
        return original(self, event, seconds, max(count, self.window(seconds).expected), *rest)

    wrap(patch, answers, "_read", read)


def an_answer_is_taken_as_current(patch):
    def answered(original, self, answer):
        original(self, evolve(answer, queried_at=self.now))

    wrap(patch, answers, "take", answered)


def an_answer_never_raises_the_count(patch):
    def read(original, self, event, seconds, count, *rest):
        return original(self, event, seconds, min(count, self.window(seconds).bound), *rest)

    wrap(patch, answers, "_read", read)


def an_answer_crosses_a_reset(patch):
    patch.setattr(Window, "holds", lambda *_: True)


def there_is_no_routine_query(patch):
    patch.setattr(queries, "pause", lambda ledger, urgent, **_: 0.5 if urgent else 1000.0)


def queries_are_not_rationed(patch):
    patch.setattr(queries, "pause", lambda *_, **__: 0.0)


def a_timeout_starts_when_the_order_is_written(patch):
    patch.setattr(Ledger, "deadline", lambda _, flight: flight.sent.at + 10)


def any_connection_s_answer_starts_a_timeout(patch):
    patch.setattr(Flights, "reached", lambda self, _, __, at: self.closed(bool, at))


def a_closed_connection_holds_its_slots(patch):
    patch.setattr(Flights, "closed", lambda *_: None)


def a_dead_process_holds_its_slots(patch):
    patch.setattr(Processes, "gone_at", lambda *_: math.inf)


def a_silent_order_s_connection_is_not_asked(patch):
    patch.setattr(querying, "OVERDUE_SECONDS", math.inf)


def a_cancel_replace_needs_a_cancel_id(patch):
    wrap(patch, recall, "cancel_names", lambda go, text, tag: go(text, tag)[:1])


def an_unacknowledged_order_is_held_for_ever(patch):
    patch.setattr(responses, "_time_out", lambda *_: None)


def an_unacknowledged_order_is_dropped_early(patch):
    change_rules(patch, request_timeout=0.1)


def a_rejection_is_refunded(patch):
    def rejected(original, self, event):
        for order in self.flights.rejected(event):
            self.flights.remove(order)
        original(self, event)

    wrap(patch, Ledger, "_rejected", rejected)


def a_limit_reject_is_ignored(patch):
    patch.setattr(Ledger, "_halt", lambda *_: None)


def each_process_keeps_its_own_count(patch):
    wrap(patch, world, "Account", lambda original, name, policy, _: original(name, policy))


def a_store_that_lost_writes_is_trusted(patch):
    patch.setattr(Writer, "_mend", lambda self, *_: setattr(self, "_loss", ""))


def a_lease_is_not_counted(patch):
    def room(original, self):
        leased, self.processes.leased = self.processes.leased, 0
        try:
            return original(self)
        finally:
            self.processes.leased = leased

    wrap(patch, Ledger, "room", room)


def a_lease_is_spent_however_old(patch):
    patch.setattr(writer, "LEASE_SECONDS", math.inf)


def a_lease_outlives_its_holder(patch):
    patch.setattr(responses, "_dismiss", lambda *_: None)


def a_lease_lapses_while_it_may_be_spent(patch):
    def hear(original, self, process, now):
        for name in self.by_name.keys() - {*self.live(now)}:
            self.lease(name, 0)
        return original(self, process, now)

    wrap(patch, Processes, "hear", hear)


def a_lease_is_never_given_back(patch):
    wrap(
        patch, Ledger, "leasable", lambda go, self, it: go(self, it) or self.processes.lease_of(it)
    )


def a_request_is_granted_without_replay(patch):
    def counted_times(original, self, line, granted, now):
        original(self, line, [request.event for request in line.requests], now)

    wrap(patch, Writer, "_landed", counted_times)


def a_report_cannot_overtake_its_order(patch):
    patch.setattr(Flights, "add_late", Flights.add)


def the_pace_is_ignored(patch):
    patch.setattr(Ledger, "pace_left", lambda _: math.inf)


def a_share_is_not_left(patch):
    patch.setattr(Processes, "usable", lambda _, free, *__: free)


def a_claim_takes_no_slot(patch):
    wrap(patch, Ledger, "_sent", lambda original, self, sent: sent.seq and original(self, sent))


def a_cancel_overtakes_a_waiter(patch):
    patch.setattr(Waiters, "withdraw", lambda *_: [])


def a_waiter_is_not_woken(patch):
    patch.setattr(Waiters, "wake_if_room", lambda *_: None)


# Each with a seed that catches it. After a change that moves the seeds, the test finds another.
MUTANTS = [
    (the_wall_clock_is_believed, "-1015", 4),
    (one_timestamp_is_believed, "-1015", 11),
    (a_leap_of_the_clock_is_ignored, "-1015", 264),
    (a_reset_forgets_orders_in_flight, "-1015", 4),
    (a_credit_frees_its_slot_after_a_second, "-1015", 4),
    (a_late_answer_is_a_reason_to_guess, "-1015", 76),
    (silence_is_borne_for_ever, "held back", 0),
    (a_maker_bonus_is_never_recovered, "remaining", 0),
    (an_answer_is_taken_as_current, "-1015", 14),
    (an_answer_never_raises_the_count, "-1015", 3),
    (an_answer_crosses_a_reset, "raised the new window", 19),
    (there_is_no_routine_query, "remaining", 1),
    (queries_are_not_rationed, "2%", 3),
    (a_timeout_starts_when_the_order_is_written, "-1015", 64),
    (any_connection_s_answer_starts_a_timeout, "-1015", 100),
    (a_closed_connection_holds_its_slots, "remaining", 1),
    (a_dead_process_holds_its_slots, "remaining", 9),
    (a_silent_order_s_connection_is_not_asked, "remaining", 67),
    (a_cancel_replace_needs_a_cancel_id, "remaining", 6),
    (an_unacknowledged_order_is_held_for_ever, "remaining", 1),
    (an_unacknowledged_order_is_dropped_early, "-1015", 4),
    (a_rejection_is_refunded, "-1015", 11),
    (a_limit_reject_is_ignored, "no room since", 0),
    (each_process_keeps_its_own_count, "-1015", 5),
    (a_store_that_lost_writes_is_trusted, "-1015", 752),
    (a_lease_is_not_counted, "-1015", 60),
    (a_lease_is_spent_however_old, "-1015", 1670),
    (a_lease_outlives_its_holder, "remaining", 9),
    (a_lease_lapses_while_it_may_be_spent, "-1015", 270),
    (a_lease_is_never_given_back, "no verdict", 624),
    (a_request_is_granted_without_replay, "-1015", 37),
    (a_report_cannot_overtake_its_order, "remaining", 1018),
    (the_pace_is_ignored, "pace", 2512),
    (a_share_is_not_left, "share", 18358),
    (a_claim_takes_no_slot, "-1015", 4),
    (a_cancel_overtakes_a_waiter, "after its cancel", 40),
    (a_waiter_is_not_woken, "slept", 26),
]


@pytest.mark.parametrize(("fault", "caught_as", "seed"), MUTANTS)
def test_the_simulation_catches_it_when(fault, caught_as, seed, monkeypatch):
    fault(monkeypatch)
    seeds = (each for each in (seed, *range(1500)) if caught_as in (simulate(each).failure or ""))
    found = next(seeds, None)
    monkeypatch.undo()
    assert found is not None and not simulate(found).failure
