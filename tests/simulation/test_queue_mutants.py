"""The simulation fails, and names the rule, when any rule of the queue's contract is broken."""

import logging
import math

import pytest
from attrs import evolve

from fixlimit.account import entry, queue, relations
from fixlimit.account.block_log import BlockLog
from fixlimit.account.entry import Entry, State
from fixlimit.account.memory import Memory
from fixlimit.account.queue import Queue
from fixlimit.account.relations import Relations
from fixlimit.core.decision import Reason
from fixlimit.protocol import targets
from fixlimit.simulation import draw_plan
from fixlimit.simulation.world import World


def nothing(*_, **__):
    return None


def a_cancelled_future_is_still_sent(patch):
    patch.setattr(Queue, "withdrawn", lambda self, entry, now: entry.state is State.WAITING)


def a_cancel_withdraws_nothing(patch):
    displaces = relations._displaces
    patch.setattr(
        relations, "_displaces", lambda later, it: None if later.is_cancel else displaces(later, it)
    )


def related_messages_do_not_follow_each_other(patch):
    patch.setattr(Relations, "leaders", lambda *_: [])


def urgency_is_ignored(patch):
    patch.setattr(Entry, "rank", property(lambda self: (not self.priority, self.turn, self.serial)))


def a_key_loses_its_turn(patch):
    patch.setattr(Memory, "keep_turn", nothing)


def a_message_is_sent_however_late(patch):
    patch.setattr(entry, "LATE_SECONDS", math.inf)


def a_message_outlives_its_connection(patch):
    patch.setattr(Queue, "connection_ended", nothing)


def a_replace_is_not_corrected(patch):
    patch.setattr(Queue, "_correct", nothing)


def no_cancel_is_owed(patch):
    patch.setattr(Queue, "_owe_cancel", nothing)


def an_owed_cancel_is_lost_with_its_session(patch):
    def drop(self, owed, now):
        self._end(owed, queue.Decision(Reason.LOGGED_OUT), now)

    patch.setattr(Queue, "_postpone", drop)


def a_mass_cancel_withdraws_hedges(patch):
    patch.setattr(targets, "can_rest", lambda *_: True)


def a_lost_hedge_is_not_counted(patch):
    not_sent = BlockLog.not_sent

    def uncounted(self, ended, **keywords):
        before = self.priority_blocked.copy()
        is_block = not_sent(self, ended, **keywords)
        self.priority_blocked = before
        return is_block

    patch.setattr(BlockLog, "not_sent", uncounted)


def a_vetoed_order_is_tried_again(patch):
    patch.setattr(queue, "WAITS_FOR", queue.WAITS_FOR | {Reason.VETOED})


def an_ended_message_is_kept(patch):
    leave = Queue._leave

    def keep(self, entry):
        leave(self, entry)
        vars(self).setdefault("kept", []).append(entry)

    patch.setattr(Queue, "_leave", keep)


MUTANTS = [
    (1, a_cancelled_future_is_still_sent),
    (2, a_cancel_withdraws_nothing),
    (2, related_messages_do_not_follow_each_other),
    (3, urgency_is_ignored),
    (3, a_key_loses_its_turn),
    (4, a_message_is_sent_however_late),
    (5, a_message_outlives_its_connection),
    (6, a_replace_is_not_corrected),
    (7, no_cancel_is_owed),
    (7, an_owed_cancel_is_lost_with_its_session),
    (8, a_mass_cancel_withdraws_hedges),
    (8, a_lost_hedge_is_not_counted),
    (9, a_vetoed_order_is_tried_again),
    (10, an_ended_message_is_kept),
]


def plans_with_quotes():
    for plan in map(draw_plan, range(2000)):
        if plan.quoting and not plan.shared:
            quoting = evolve(plan.quoting, urgency=plan.seed % 2, vetoes=0.1, slow_to_app=0.1)
            yield evolve(plan, quoting=quoting)


def failure(plan):
    return World(plan).simulate().failure or ""


@pytest.mark.parametrize(("rule", "fault"), MUTANTS)
def test_the_simulation_names_the_broken_rule(rule, fault, monkeypatch, caplog):
    caplog.set_level(logging.CRITICAL, "fixlimit")
    fault(monkeypatch)
    plans = (plan for plan, _ in zip(plans_with_quotes(), range(60), strict=False))
    found = next((plan for plan in plans if failure(plan).startswith(f"rule {rule}:")), None)
    monkeypatch.undo()
    assert found is not None and not failure(found)
