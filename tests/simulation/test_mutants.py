"""The simulation fails when any one hazard's handling is taken out, or a promise is broken."""

import itertools
import logging
import math

import pytest
from attrs import evolve
from plain_plans import without_settings

from fixlimit.account import querying
from fixlimit.account.claims import Claims
from fixlimit.account.closed_connections import ClosedConnections
from fixlimit.account.gate import Gate
from fixlimit.account.inbound import Inbound
from fixlimit.account.querying import Querying
from fixlimit.account.queue import Queue
from fixlimit.account.relations import Relations
from fixlimit.core import queries, responses
from fixlimit.core.clock import RATE, ExchangeClock
from fixlimit.core.events import CreditsAssumed, Sent
from fixlimit.core.flights import Flights
from fixlimit.core.ledger import Ledger
from fixlimit.core.processes import Processes
from fixlimit.core.window import Window
from fixlimit.protocol import session_memory
from fixlimit.protocol.priority import PriorityRule
from fixlimit.simulation import cluster, draw_plan
from fixlimit.simulation.network import Network
from fixlimit.simulation.world import World
from fixlimit.stores import writer
from fixlimit.stores.writer import Recovery, Writer


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.CRITICAL, "fixlimit")


def wrap(patch, target, name, replacement):
    """Replace a method by one that is also handed the original."""
    original = getattr(target, name)
    patch.setattr(target, name, lambda *arguments: replacement(original, *arguments))


def change_rules(patch, **changes):
    wrap(patch, cluster, "_rules", lambda original: evolve(original(), **changes))


def the_wall_clock_is_believed(patch):
    def receive(original, self, message):
        original(self, message)
        process = message.session.process
        process.account._state.clock.offset = process.wall() - process.monotonic() * RATE

    wrap(patch, Network, "_receive", receive)


def one_timestamp_is_believed(patch):
    def twice(original, *arguments):
        original(*arguments)
        return original(*arguments)

    wrap(patch, ExchangeClock, "observe", twice)
    patch.setattr(Inbound, "_on_clock_set_back", lambda *_: None)


def a_leap_of_the_clock_is_ignored(patch):
    patch.setattr(Ledger, "_clock_jumped", lambda *_: None)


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


def a_late_response_is_a_reason_to_assume_credits(patch):
    def assume_early(original, self, *arguments):
        state, policy = self._state, self._state.policy
        state.policy = evolve(policy, rules=evolve(policy.rules, request_timeout=2.0))
        original(self, *arguments)
        state.policy = policy

    wrap(patch, Querying, "_handle_silence", assume_early)
    wrap(
        patch,
        Ledger,
        "accepts",
        lambda original, self, *it: original(self, *it) or type(it[0]) is CreditsAssumed,
    )


def credits_are_never_assumed(patch):
    patch.setattr(Querying, "_handle_silence", lambda *_: None)


def a_maker_bonus_is_never_recovered(patch):
    def read(original, self, event, seconds, count, *rest):
        return original(self, event, seconds, max(count, self.window(seconds).expected), *rest)

    wrap(patch, responses, "_read", read)


def a_response_is_taken_as_current(patch):
    def take(original, self, response):
        original(self, evolve(response, queried_at=self.now))

    wrap(patch, responses, "take", take)


def a_response_never_raises_the_count(patch):
    def read(original, self, event, seconds, count, *rest):
        return original(self, event, seconds, min(count, self.window(seconds).bound), *rest)

    wrap(patch, responses, "_read", read)


def a_response_crosses_a_reset(patch):
    patch.setattr(Window, "holds", lambda *_: True)


def there_is_no_routine_query(patch):
    patch.setattr(queries, "pause", lambda ledger, urgent, **_: 0.5 if urgent else 1000.0)


def queries_are_not_rationed(patch):
    patch.setattr(queries, "pause", lambda *_, **__: 0.0)


def a_timeout_starts_when_the_order_is_written(patch):
    patch.setattr(Ledger, "deadline", lambda _, flight: flight.sent.at + 10)


def any_connection_s_response_starts_a_timeout(patch):
    patch.setattr(Flights, "reached", lambda self, _, __, at: self.closed(bool, at))


def a_closed_connection_holds_its_slots(patch):
    patch.setattr(Flights, "closed", lambda *_: None)


def a_dead_process_holds_its_slots(patch):
    patch.setattr(Processes, "gone_at", lambda *_: math.inf)


def an_overdue_order_s_connection_is_not_queried(patch):
    patch.setattr(querying, "OVERDUE_SECONDS", math.inf)


def a_cancel_replace_needs_a_cancel_id(patch):
    wrap(patch, session_memory, "cancel_names", lambda original, text, tag: original(text, tag)[:1])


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
    wrap(
        patch,
        cluster,
        "Account",
        lambda original, name, policy, _, clock: original(name, policy, None, clock),
    )


def a_store_that_lost_writes_is_trusted(patch):
    patch.setattr(
        Writer, "_recover", lambda self, *_: setattr(self, "_recovery", Recovery.NOT_NEEDED)
    )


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
    patch.setattr(responses, "_remove_dead_process", lambda *_: None)


def a_lease_lapses_while_it_may_be_spent(patch):
    def expire_leases(original, self, process, now):
        for name in self.by_name.keys() - {*self.live(now)}:
            self.lease(name, 0)
        return original(self, process, now)

    wrap(patch, Processes, "note_alive", expire_leases)


def a_lease_is_never_given_back(patch):
    wrap(
        patch,
        Ledger,
        "leasable",
        lambda original, self, it, *room: original(self, it, *room) or self.processes.lease_of(it),
    )


def a_request_is_granted_without_replay(patch):
    def grant_all(original, self, line, granted, now):
        original(self, line, [each.event for each in line.requests], now)

    wrap(patch, Writer, "_line_written", grant_all)


def a_report_cannot_overtake_its_order(patch):
    patch.setattr(Flights, "add_late", Flights.add)


def the_pace_is_ignored(patch):
    patch.setattr(Ledger, "pace_left", lambda _: math.inf)


def a_share_is_not_left(patch):
    patch.setattr(Processes, "usable", lambda _, free, *__: free)


def a_claim_takes_no_slot(patch):
    wrap(patch, Ledger, "_sent", lambda original, self, sent: sent.seq and original(self, sent))


def a_cancel_overtakes_a_waiter(patch):
    patch.setattr(Relations, "displaced_by", lambda *_: None)


def a_waiter_is_not_woken(patch):
    def time_passed(original, self, now):
        refused = self._refused
        original(self, now)
        self._refused = refused

    wrap(patch, Queue, "time_passed", time_passed)


def change_policy(patch, **changes):
    """Give fixlimit other settings than the plan's, which the judges go by."""
    policy = cluster.Policy
    patch.setattr(cluster, "Policy", lambda **settings: policy(**{**settings, **changes}))


def every_second_order_is_refused(patch):
    turns = itertools.cycle((True, False))

    def accepts(original, self, event, now):
        return original(self, event, now) and (type(event) is not Sent or next(turns))

    wrap(patch, Ledger, "accepts", accepts)
    patch.setattr("fixlimit.locking.MAX_PERMITS", 0)  # so that no order bypasses `accepts`


def the_last_slot_is_never_used_while_orders_are_in_flight(patch):
    wrap(
        patch,
        Ledger,
        "room",
        lambda original, self: max(0, original(self) - bool(self.flights.slots)),
    )


def other_clients_reports_are_ignored_in_a_single_process(patch):
    def placed(original, self, event):
        if self.processes.by_name or self.flights.placed(event.cl_ord_id, event.at):
            original(self, event)

    wrap(patch, Ledger, "_placed", placed)


def a_lowered_limit_is_ignored(patch):
    def read(original, self, event, seconds, *rest):
        window = self.window(seconds)
        before, clear = window.limit or 0, original(self, event, seconds, *rest)
        window.limit = max(before, window.limit)
        return clear

    wrap(patch, responses, "_read", read)


def a_forced_cancel_replace_takes_no_slot(patch):
    def sent(original, self, event):
        if event.needs or not event.alias or self.processes.by_name:
            original(self, event)

    wrap(patch, Ledger, "_sent", sent)


def credits_are_still_assumed_after_responses_resume(patch):
    def advance(original, self, now):
        original(self, now)
        if self.schedule.waiting_since and self.now > self.schedule.waiting_since + 10:
            silent.append(self)
        if self.schedule.waiting_since is None and any(each is self for each in silent[-1:]):
            for window in self.windows:
                window.assume(self.now - 1)

    silent = []
    wrap(patch, Ledger, "advance", advance)


def the_reserve_is_ignored(patch):
    change_policy(patch, reserve=0, reserves={})


def priority_orders_are_kept_out_of_the_reserve(patch):
    def accepts(original, self, event, now):
        if type(event) is Sent and event.needs:
            event = evolve(event, needs=max(event.needs, 1 + self.policy.reserve))
        return original(self, event, now)

    wrap(patch, Ledger, "accepts", accepts)


def the_caps_are_ignored(patch):
    change_policy(patch, caps={})


def a_cap_adds_no_window(patch):
    patch.setattr(Ledger, "track_caps", lambda self: self)


def fail_open_is_ignored(patch):
    change_policy(patch, fail_open=False)


def fail_open_is_always_on(patch):
    change_policy(patch, fail_open=True)


def fail_open_ignores_the_known_limits(patch):
    wrap(
        patch,
        Ledger,
        "room",
        lambda original, self: 1000 if self.policy.fail_open else original(self),
    )


def a_connection_that_we_closed_delivers_nothing(patch):
    patch.setattr(ClosedConnections, "may_deliver", lambda *_: False)


def a_reserve_by_window_is_ignored(patch):
    change_policy(patch, reserves={})


def a_pace_by_window_is_ignored(patch):
    change_policy(patch, paces={})


def the_priority_rule_is_ignored(patch):
    patch.setattr(PriorityRule, "matches", lambda *_: False)


def every_refused_order_fails_open(patch):
    wrap(patch, Gate, "_fails_open", lambda go, self, order: go(self, evolve(order, priority=True)))


def a_fix_order_does_not_use_its_claim(patch):
    patch.setattr(Claims, "find", lambda *_: ())


# Each mutant, a part of the failure that it must cause, and a seed that shows it. If a change to
# the simulation moves the seeds, the test searches for another.
MUTANTS = [
    (the_wall_clock_is_believed, "drew -1015", 15),
    (one_timestamp_is_believed, "drew -1015", 20),
    (a_leap_of_the_clock_is_ignored, "drew -1015", 264),
    (a_reset_forgets_orders_in_flight, "drew -1015", 4),
    (a_credit_frees_its_slot_after_a_second, "drew -1015", 4),
    (a_late_response_is_a_reason_to_assume_credits, "drew -1015", 76),
    (credits_are_never_assumed, "held back", 0),
    (a_maker_bonus_is_never_recovered, "remaining", 1),
    (a_response_is_taken_as_current, "drew -1015", 5),
    (a_response_never_raises_the_count, "drew -1015", 3),
    (a_response_crosses_a_reset, "raised the new window", 76),
    (there_is_no_routine_query, "remaining", 1),
    (queries_are_not_rationed, "2%", 3),
    (a_timeout_starts_when_the_order_is_written, "drew -1015", 64),
    (any_connection_s_response_starts_a_timeout, "drew -1015", 100),
    (a_closed_connection_holds_its_slots, "remaining", 1),
    (a_dead_process_holds_its_slots, "remaining", 9),
    (an_overdue_order_s_connection_is_not_queried, "remaining", 67),
    (a_cancel_replace_needs_a_cancel_id, "remaining", 15),
    (an_unacknowledged_order_is_held_for_ever, "remaining", 1),
    (an_unacknowledged_order_is_dropped_early, "drew -1015", 4),
    (a_rejection_is_refunded, "drew -1015", 14),
    (a_limit_reject_is_ignored, "no room since", 0),
    (each_process_keeps_its_own_count, "drew -1015", 5),
    (a_store_that_lost_writes_is_trusted, "drew -1015", 752),
    (a_lease_is_not_counted, "drew -1015", 60),
    (a_lease_outlives_its_holder, "remaining", 9),
    (a_lease_lapses_while_it_may_be_spent, "drew -1015", 270),
    (a_lease_is_never_given_back, "did not decide", 624),
    (a_request_is_granted_without_replay, "drew -1015", 2),
    (a_report_cannot_overtake_its_order, "was refused", 968),
    (the_pace_is_ignored, "pace", 2512),
    (a_share_is_not_left, "share", 32200),
    (a_claim_takes_no_slot, "drew -1015", 4),
    (a_cancel_overtakes_a_waiter, "after its cancel", 53),
    (a_waiter_is_not_woken, "slept", 59),
    (every_second_order_is_refused, "was refused", 0),
    (the_last_slot_is_never_used_while_orders_are_in_flight, "was refused", 1),
    (other_clients_reports_are_ignored_in_a_single_process, "drew -1015", 38),
    (a_lowered_limit_is_ignored, "drew -1015", 40),
    (a_forced_cancel_replace_takes_no_slot, "drew -1015", 18),
    (credits_are_still_assumed_after_responses_resume, "drew -1015", 229),
    (the_reserve_is_ignored, "used the reserve", 11),
    (priority_orders_are_kept_out_of_the_reserve, "was refused", 206),
    (the_caps_are_ignored, "passed a cap", 6),
    (a_cap_adds_no_window, "passed a cap", 6),
    (fail_open_is_ignored, "refused as not_ready", 31),
    (fail_open_is_always_on, "drew -1015", 22),
    (fail_open_ignores_the_known_limits, "drew -1015", 99),
    (a_connection_that_we_closed_delivers_nothing, "drew -1015", 118),
    (a_reserve_by_window_is_ignored, "used the reserve", 11),
    (a_pace_by_window_is_ignored, "passed the pace", 1010),
    (the_priority_rule_is_ignored, "was refused", 51),
    (every_refused_order_fails_open, "drew -1015", 117),
    (a_fix_order_does_not_use_its_claim, "were claimed", 39),
]


def failure(plan):
    return World(plan).simulate().failure or ""


@pytest.mark.parametrize(("fault", "caught_as", "seed"), MUTANTS)
def test_the_simulation_catches_it_when(fault, caught_as, seed, monkeypatch):
    fault(monkeypatch)
    # A reserve or a cap leaves slack, which can hide a count that is a little too low.
    plans = itertools.chain((draw_plan(seed), without_settings(seed)), map(draw_plan, range(1500)))
    found = next((plan for plan in plans if caught_as in failure(plan)), None)
    monkeypatch.undo()
    assert found is not None and not failure(found)


def test_the_simulation_catches_it_when_a_lease_is_spent_however_old(monkeypatch):
    """A process must be stopped while it holds a lease, and resume when the window is full."""
    a_lease_is_spent_however_old(monkeypatch)
    stopped = {"faults": ((0.6, "stop"),), "seconds": 22.0, "bursts": False}
    plans = (
        evolve(plan, behaviour=evolve(plan.behaviour, limits={10: 40, 86400: 1000}), **stopped)
        for plan in map(without_settings, range(300))
        if plan.processes > 1 and plan.orders_per_second > 10
    )
    found = next((plan for plan in plans if "drew -1015" in failure(plan)), None)
    monkeypatch.undo()
    assert found is not None and not failure(found)
