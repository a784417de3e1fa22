"""Faults that are put into fixlimit on purpose, each of which the simulation must catch.

Each takes out one hazard's handling or breaks one promise. It patches by name, so it raises if the
code that it changes has gone. `seeds.py` finds the seed that catches it.
"""

import itertools
import math

from attrs import evolve
from seeds import having, mutant, several_processes, with_fault

from fixlimit.account import querying
from fixlimit.account.claims import Claims
from fixlimit.account.closed_connections import ClosedConnections
from fixlimit.account.gate import Gate
from fixlimit.account.inbound import Inbound
from fixlimit.account.querying import Querying
from fixlimit.account.queue import Queue
from fixlimit.account.relations import Relations
from fixlimit.core import budget, pace, queries, responses
from fixlimit.core.clock import RATE, ExchangeClock
from fixlimit.core.events import CreditsAssumed, Sent
from fixlimit.core.flights import Flight, Flights
from fixlimit.core.ledger import Ledger
from fixlimit.core.processes import Processes
from fixlimit.core.window import Window
from fixlimit.protocol import session_memory
from fixlimit.protocol.priority import PriorityRule
from fixlimit.simulation import cluster
from fixlimit.simulation.network import Network
from fixlimit.stores import writer
from fixlimit.stores.shared import SharedStore
from fixlimit.stores.writer import Recovery, Writer


def wrap(patch, target, name, replacement):
    """Replace a method by one that is also handed the original."""
    original = getattr(target, name)
    patch.setattr(target, name, lambda *args, **named: replacement(original, *args, **named))


@mutant("-1015", having("reuse_ids"))
def an_order_of_the_same_id_inherits_no_connection(patch):
    patch.setattr(Flight, "inherit", lambda *_: None)


@mutant("-1015", with_fault("stall", "stall_behind_query"))
def a_response_marks_later_orders_as_read(patch):
    wrap(patch, Flights, "reached", lambda go, self, name, _, at: go(self, name, "9" * 9, at))


@mutant("-1015")
def a_reset_drops_orders_already_counted_in_the_new_window(patch):
    wrap(patch, Window, "roll", lambda original, self, now, _: original(self, now, []))


@mutant("-1015", having("shared"))
def a_renewal_forgets_the_lease_spent_meanwhile(patch):
    def line_written(original, self, line, *rest):
        self._store.lease = line.kept
        original(self, line, *rest)

    wrap(patch, Writer, "_line_written", line_written)


@mutant("-1015", with_fault("failover"))
def a_recovery_restores_no_orders(patch):
    def recover(original, self, *arguments):
        original(self, *arguments)
        self._store.outbox = [each for each in self._store.outbox if type(each[0]) is not Sent]
        self._store.changed()

    wrap(patch, Writer, "_recover", recover)


@mutant("-1015", having("priority_fail_open"))
def a_hedge_that_fails_open_ignores_the_count(patch):
    def fails_open(original, *arguments):
        with patch.context() as inner:
            inner.setattr(Ledger, "count", lambda *_: 0)
            return original(*arguments)

    wrap(patch, Gate, "_fails_open", fails_open)


@mutant("-1015", having("fail_open"))
def an_order_fails_open_past_the_count_while_the_store_is_down(patch):
    def decide_alone(original, self, event, now):
        return original(self, evolve(event, needs=0) if type(event) is Sent else event, now)

    wrap(patch, SharedStore, "_decide_in_outage", decide_alone)


@mutant("refused as not_ready", with_fault("failover", "store_flushed"))
def trading_resumes_late_after_lost_writes(patch):
    patch.setattr(writer, "QUARANTINE_SECONDS", writer.QUARANTINE_SECONDS + 5)


def change_rules(patch, **changes):
    wrap(patch, cluster, "_rules", lambda original: evolve(original(), **changes))


@mutant("-1015", having("reuse_ids"))
def a_second_refusal_frees_another_slot(patch):
    patch.setattr(session_memory.SessionMemory, "_is_first_refusal", lambda *_: True)


@mutant("passed the pace", having("paces"))
def the_pace_is_skipped_around_a_reset(patch):
    patch.setattr(budget, "_pace_left_after_reset", lambda *_: math.inf)


@mutant("-1015")
def the_wall_clock_is_believed(patch):
    def receive(original, self, message):
        original(self, message)
        process = message.session.process
        process.account._state.clock.offset = process.wall() - process.monotonic() * RATE

    wrap(patch, Network, "_receive", receive)


@mutant("-1015", with_fault("wild_timestamp"))
def one_timestamp_is_believed(patch):
    def twice(original, *arguments):
        original(*arguments)
        return original(*arguments)

    wrap(patch, ExchangeClock, "observe", twice)
    patch.setattr(Inbound, "_on_clock_set_back", lambda *_: None)


@mutant("-1015", with_fault("leap_exchange_clock"))
def a_leap_of_the_clock_is_ignored(patch):
    patch.setattr(Ledger, "_clock_jumped", lambda *_: None)


@mutant("-1015")
def a_reset_forgets_orders_in_flight(patch):
    def advance(original, self, now):
        if any(max(now, self.now) >= window.end for window in self.windows):
            self.flights = Flights()
        original(self, now)

    wrap(patch, Ledger, "advance", advance)


@mutant("-1015")
def a_credit_frees_its_slot_after_a_second(patch):
    def advance(original, self, now):
        original(self, now)
        for window in self.windows:
            window.assume(self.now - 1)

    wrap(patch, Ledger, "advance", advance)


@mutant("-1015", having("late_responses"))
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


@mutant("held back", with_fault("ignore_queries", "stall"))
def credits_are_never_assumed(patch):
    patch.setattr(Querying, "_handle_silence", lambda *_: None)


@mutant("remaining")
def a_maker_bonus_is_never_recovered(patch):
    def read(original, self, event, seconds, count, *rest):
        return original(self, event, seconds, max(count, self.window(seconds).expected), *rest)

    wrap(patch, responses, "_read", read)


@mutant("-1015")
def a_response_is_taken_as_current(patch):
    def take(original, self, response):
        original(self, evolve(response, queried_at=self.now))

    wrap(patch, responses, "take", take)


@mutant("-1015")
def a_response_never_raises_the_count(patch):
    def read(original, self, event, seconds, count, *rest):
        return original(self, event, seconds, min(count, self.window(seconds).bound), *rest)

    wrap(patch, responses, "_read", read)


@mutant("raised the new window", having("late_responses"))
def a_response_crosses_a_reset(patch):
    patch.setattr(Window, "holds", lambda *_: True)


@mutant("remaining")
def there_is_no_routine_query(patch):
    patch.setattr(queries, "pause", lambda ledger, urgent, **_: 0.5 if urgent else 1000.0)


@mutant("2%")
def queries_are_not_rationed(patch):
    patch.setattr(queries, "pause", lambda *_, **__: 0.0)


@mutant("-1015", with_fault("stall", "stall_behind_query"))
def a_timeout_starts_when_the_order_is_written(patch):
    patch.setattr(Ledger, "deadline", lambda _, flight: flight.sent.at + 10)


@mutant("-1015", with_fault("stall", "stall_behind_query"))
def any_connection_s_response_starts_a_timeout(patch):
    patch.setattr(Flights, "reached", lambda self, _, __, at: self.closed(bool, at))


@mutant("remaining", with_fault("disconnect"))
def a_closed_connection_holds_its_slots(patch):
    patch.setattr(Flights, "closed", lambda *_: None)


@mutant("remaining", with_fault("restart"))
def a_dead_process_holds_its_slots(patch):
    patch.setattr(Processes, "gone_at", lambda *_: math.inf)


@mutant("remaining")
def an_overdue_order_s_connection_is_not_queried(patch):
    patch.setattr(querying, "OVERDUE_SECONDS", math.inf)


@mutant("remaining", lambda plan: not plan.behaviour.testnet_replies)
def a_cancel_replace_needs_a_cancel_id(patch):
    wrap(patch, session_memory, "cancel_names", lambda original, text, tag: original(text, tag)[:1])


@mutant("remaining")
def an_unacknowledged_order_is_held_for_ever(patch):
    patch.setattr(responses, "_time_out", lambda *_: None)


@mutant("-1015")
def an_unacknowledged_order_is_dropped_early(patch):
    change_rules(patch, request_timeout=0.1)


@mutant("-1015")
def a_rejection_is_refunded(patch):
    def rejected(original, self, event):
        for order in self.flights.rejected(event):
            self.flights.remove(order)
        original(self, event)

    wrap(patch, Ledger, "_rejected", rejected)


@mutant("no room since", having("interference"))
def a_limit_reject_is_ignored(patch):
    patch.setattr(Ledger, "_halt", lambda *_: None)


@mutant("-1015", several_processes)
def each_process_keeps_its_own_count(patch):
    wrap(
        patch,
        cluster,
        "Account",
        lambda original, name, policy, _, clock: original(name, policy, None, clock),
    )


@mutant("-1015", with_fault("failover", "store_flushed"))
def a_store_that_lost_writes_is_trusted(patch):
    patch.setattr(
        Writer, "_recover", lambda self, *_: setattr(self, "_recovery", Recovery.NOT_NEEDED)
    )


@mutant("-1015", several_processes)
def a_lease_is_not_counted(patch):
    def room(original, self):
        leased, self.processes.leased = self.processes.leased, 0
        try:
            return original(self)
        finally:
            self.processes.leased = leased

    wrap(patch, Ledger, "room", room)


@mutant("-1015", with_fault("stop", "cut_off"))
def a_lease_is_spent_however_old(patch):
    patch.setattr(writer, "LEASE_SECONDS", math.inf)


@mutant("remaining", with_fault("restart"))
def a_lease_outlives_its_holder(patch):
    patch.setattr(responses, "_remove_dead_process", lambda *_: None)


@mutant("-1015", with_fault("stop", "cut_off"))
def a_lease_lapses_while_it_may_be_spent(patch):
    def expire_leases(original, self, process, now):
        for name in self.by_name.keys() - {*self.live(now)}:
            self.lease(name, 0)
        return original(self, process, now)

    wrap(patch, Processes, "note_alive", expire_leases)


@mutant("did not decide", several_processes)
def a_lease_is_never_given_back(patch):
    wrap(
        patch,
        Ledger,
        "leasable",
        lambda original, self, it, *room: original(self, it, *room) or self.processes.lease_of(it),
    )


@mutant("-1015", several_processes)
def a_request_is_granted_without_replay(patch):
    def grant_all(original, self, line, granted, now):
        original(self, line, [each.event for each in line.requests], now)

    wrap(patch, Writer, "_line_written", grant_all)


@mutant("was refused", several_processes)
def a_report_cannot_overtake_its_order(patch):
    patch.setattr(Flights, "add_late", Flights.add)


@mutant("pace", having("paces"))
def the_pace_is_ignored(patch):
    patch.setattr(pace, "allowance", lambda window, limit, *_: limit)


@mutant("share", having("share"))
def a_share_is_not_left(patch):
    patch.setattr(Processes, "usable", lambda _, free, *__: free)


@mutant("-1015", having("claims"))
def a_claim_takes_no_slot(patch):
    wrap(patch, Ledger, "_sent", lambda original, self, sent: sent.seq and original(self, sent))


@mutant("after its cancel", having("quoting"))
def a_cancel_overtakes_a_waiter(patch):
    patch.setattr(Relations, "displaced_by", lambda *_: None)


@mutant("slept", having("quoting"))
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


@mutant("was refused")
def every_second_order_is_refused(patch):
    turns = itertools.cycle((True, False))

    def accepts(original, self, event, now):
        return original(self, event, now) and (type(event) is not Sent or next(turns))

    wrap(patch, Ledger, "accepts", accepts)
    patch.setattr("fixlimit.locking.MAX_PERMITS", 0)  # so that no order bypasses `accepts`


@mutant("was refused")
def the_last_slot_is_never_used_while_orders_are_in_flight(patch):
    wrap(
        patch,
        Ledger,
        "room",
        lambda original, self: max(0, original(self) - bool(self.flights.slots)),
    )


@mutant("-1015", with_fault("outside_orders"))
def other_clients_reports_are_ignored_in_a_single_process(patch):
    def placed(original, self, event):
        if self.processes.by_name or self.flights.placed(event.cl_ord_id, event.at):
            original(self, event)

    wrap(patch, Ledger, "_placed", placed)


@mutant("-1015", with_fault("lower_limit"))
def a_lowered_limit_is_ignored(patch):
    def read(original, self, event, seconds, *rest):
        window = self.window(seconds)
        before, clear = window.limit or 0, original(self, event, seconds, *rest)
        window.limit = max(before, window.limit)
        return clear

    wrap(patch, responses, "_read", read)


@mutant("-1015", having("interference"))
def a_forced_cancel_replace_takes_no_slot(patch):
    def sent(original, self, event):
        if event.needs or not event.alias or self.processes.by_name:
            original(self, event)

    wrap(patch, Ledger, "_sent", sent)


@mutant("-1015", with_fault("ignore_queries", "stall"))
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


@mutant("used the reserve", having("reserve"))
def the_reserve_is_ignored(patch):
    change_policy(patch, reserve=0, reserves={})


@mutant("was refused", having("reserve"))
def priority_orders_are_kept_out_of_the_reserve(patch):
    wrap(
        patch,
        budget,
        "needs",
        lambda original, ledger, slots, priority: original(ledger, slots, False),
    )
    patch.setattr("fixlimit.locking.MAX_PERMITS", 0)


@mutant("passed a cap", having("caps"))
def the_caps_are_ignored(patch):
    change_policy(patch, caps={})


@mutant("passed a cap", having("caps"))
def a_cap_adds_no_window(patch):
    patch.setattr(Ledger, "track_caps", lambda self: self)


@mutant("refused as not_ready", having("fail_open"))
def fail_open_is_ignored(patch):
    change_policy(patch, fail_open=False)


@mutant("-1015")
def fail_open_is_always_on(patch):
    change_policy(patch, fail_open=True)


@mutant("-1015", having("fail_open"))
def fail_open_ignores_the_known_limits(patch):
    wrap(
        patch,
        Ledger,
        "room",
        lambda original, self: 1000 if self.policy.fail_open else original(self),
    )


@mutant("-1015", with_fault("abandon"))
def a_connection_that_we_closed_delivers_nothing(patch):
    patch.setattr(ClosedConnections, "may_deliver", lambda *_: False)


@mutant("used the reserve", having("reserve"))
def a_reserve_by_window_is_ignored(patch):
    change_policy(patch, reserves={})


@mutant("passed the pace", having("paces"))
def a_pace_by_window_is_ignored(patch):
    change_policy(patch, paces={})


@mutant("was refused", having("priority"))
def the_priority_rule_is_ignored(patch):
    patch.setattr(PriorityRule, "matches", lambda *_: False)


@mutant("-1015", having("priority_fail_open"))
def every_refused_order_fails_open(patch):
    wrap(patch, Gate, "_fails_open", lambda go, self, order: go(self, evolve(order, priority=True)))


@mutant("were claimed", having("claims"))
def a_fix_order_does_not_use_its_claim(patch):
    patch.setattr(Claims, "find", lambda *_: ())
