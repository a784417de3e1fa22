"""Coincidences that once showed a fault in fixlimit, and that about one seed in 10,000 has.

Each keeps the plan in which it was found. Its seed draws the orders and the delays. A run must have
the coincidence, and pass.
"""

import math
from itertools import pairwise

import pytest
from attrs import evolve
from plain_plans import without_settings
from seeds import CASES, Case

from fixlimit.protocol.text import field, timestamp
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.plan import draw_mixed
from fixlimit.simulation.records import Query, Request
from fixlimit.simulation.world import World


def coincidence(plan):
    def register(happened):
        def shown_by(seed):
            with pytest.MonkeyPatch.context() as patch:
                history = History(evolve(plan, seed=seed), patch)
            assert not history.failure, f"{happened.__name__}, seed {seed}: {history.failure}"
            return happened(history)

        CASES[happened.__name__] = Case(shown_by, is_mutant=False)

    return register


class History:
    """Runs a plan, and keeps each message that a process received and the time of each fault."""

    def __init__(self, plan, patch):
        self.received, self.fault_at = [], {}
        self.plan = plan
        world, receive = World(self.plan), Judges.receive
        timeline = world.run.timeline

        def record_message(judges, message, then):
            self.received.append((timeline.now, message))
            receive(judges, message, then)

        def record_fault(what, text=""):
            if what.startswith("fault: "):
                self.fault_at[what.removeprefix("fault: ")] = timeline.now

        patch.setattr(Judges, "receive", record_message)
        patch.setattr(world.run, "log", record_fault)
        self.failure = world.simulate().failure
        self.requests = world.judges.evidence.requests
        self.responses = [(at, m) for at, m in self.received if isinstance(m.reply_to, Query)]

    def delays_before_first_report(self):
        """How far behind each SendingTime was on arrival, up to the first report of an order."""
        first = next(
            n for n, (_, each) in enumerate(self.received) if type(each.reply_to) is Request
        )
        return [at - timestamp(field(each.text, "52")) for at, each in self.received[: first + 1]]

    def longest_disagreement(self):
        """For how long a connection's last response had a limit that another's had shown raised."""
        seconds, old = min(self.plan.behaviour.limits.items())
        raised_at, stale, longest = None, set(), 0.0
        for at, message in self.responses:
            if message.reply_to.limits[seconds] == old:
                stale.add(message.peer)
                continue
            raised_at = raised_at or at
            if message.peer in stale:
                stale.remove(message.peer)
                longest = at - raised_at
        return longest


@coincidence(without_settings(10736))
def a_response_from_before_a_failover_arrives_after_newer_ones(history):
    failover = history.fault_at["failover"]
    newer = [(at, each) for at, each in history.responses if each.written_at > failover]
    return any(
        old.written_at < failover and old_at > new_at and old.peer is not new.peer
        for old_at, old in history.responses
        for new_at, new in newer
    )


@coincidence(without_settings(13016))
def a_leg_is_released_to_a_connection_that_missed_its_list(history):
    saw_pending = {}
    for _, message in history.received:
        order = field(message.text, "55"), field(message.text, "37")
        if field(message.text, "150") != "0":
            continue
        if field(message.text, "39") == "A":
            saw_pending.setdefault(order, set()).add(message.peer)
        elif order in saw_pending and message.peer not in saw_pending[order]:
            return True
    return False


@coincidence(without_settings(23582))
def a_raised_limit_takes_over_a_sync_to_reach_one_connection(history):
    return history.longest_disagreement() > history.plan.sync_interval


@coincidence(without_settings(12002))
def one_connection_confirms_a_raised_limit_over_a_second_late(history):
    only_acks = {*history.plan.sessions} == {"acks"}  # so they never receive the same order
    return only_acks and history.longest_disagreement() > 1


@coincidence(without_settings(36528))
def the_clock_leaps_in_the_first_ten_seconds_without_a_response(history):
    leap = history.fault_at["leap_exchange_clock"]
    last = max(each.written_at for _, each in history.responses if each.written_at < leap)
    resumed = min(each.written_at for _, each in history.responses if each.written_at > leap)
    return last < history.fault_at["ignore_queries"] < leap < last + 10 < resumed


@coincidence(without_settings(38242))
def a_process_that_missed_a_leap_gets_two_old_responses(history):
    leap, after_leap, old_responses = history.fault_at["leap_exchange_clock"], {}, {}
    for _, message in history.received:
        process = message.session.process
        if message.written_at > leap:
            after_leap[process] = after_leap.get(process, 0) + 1
        elif isinstance(message.reply_to, Query):
            # It takes two messages to move a clock.
            missed = after_leap.get(process, 0) < 2 <= max(after_leap.values(), default=0)
            old_responses[message.peer] = old_responses.get(message.peer, 0) + missed
    return max(old_responses.values(), default=0) >= 2


@coincidence(without_settings(52962))
def a_report_arrives_before_two_timestamps_have_agreed(history):
    return all(abs(a - b) > 1 for a, b in pairwise(history.delays_before_first_report()))


@coincidence(without_settings(66277))
def late_responses_leave_the_clock_seconds_behind_a_report(history):
    pairs = list(pairwise(history.delays_before_first_report()))
    return any(abs(a - b) <= 1 for a, b in pairs) and min(map(max, pairs)) > 2


@coincidence(draw_mixed(26517))
def another_process_gets_the_report_of_a_claimed_fix_order_before_the_store_could(history):
    return history.plan.store_latency > 0 and any(
        (order := each.reply_to.order).claimed
        and not order.by_rest
        and each.session.process is not order.session.process
        and at == each.reply_to.decided_at
        for at, each in history.received
        if type(each.reply_to) is Request
    )


@coincidence(draw_mixed(68598))
def an_order_that_failed_open_before_the_time_was_known_arrives_late(history):
    first_response = history.responses[0][0]
    return history.plan.fail_open and any(
        each.decided_at < first_response < each.counted_at - 3 < math.inf
        for each in history.requests
    )
