"""Faults that each break one rule of the queue's contract, which the simulation must name."""

import math

from seeds import having, mutant

from fixlimit.account import entry, queue, relations
from fixlimit.account.block_log import BlockLog
from fixlimit.account.entry import Entry, State
from fixlimit.account.memory import Memory
from fixlimit.account.queue import Queue
from fixlimit.account.relations import Relations
from fixlimit.core.decision import Reason
from fixlimit.protocol import targets


def nothing(*_, **__):
    return None


@mutant("rule 1:", having("quoting"))
def a_cancelled_future_is_still_sent(patch):
    patch.setattr(Queue, "withdrawn", lambda self, entry, now: entry.state is State.WAITING)


@mutant("rule 2:", having("quoting"))
def a_cancel_withdraws_nothing(patch):
    displaces = relations._displaces
    patch.setattr(
        relations, "_displaces", lambda later, it: None if later.is_cancel else displaces(later, it)
    )


@mutant("rule 2:", having("quoting"))
def related_messages_do_not_follow_each_other(patch):
    patch.setattr(Relations, "leaders", lambda *_: [])


@mutant("rule 3:", having("quoting"))
def urgency_is_ignored(patch):
    patch.setattr(Entry, "rank", property(lambda self: (not self.priority, self.turn, self.serial)))


@mutant("rule 3:", having("quoting"))
def a_key_loses_its_turn(patch):
    patch.setattr(Memory, "keep_turn", nothing)


@mutant("rule 4:", having("quoting"))
def a_message_is_sent_however_late(patch):
    patch.setattr(entry, "LATE_SECONDS", math.inf)


@mutant("rule 5:", having("quoting"))
def a_message_outlives_its_connection(patch):
    patch.setattr(Queue, "connection_ended", nothing)


@mutant("rule 6:", having("quoting"))
def a_replace_is_not_corrected(patch):
    patch.setattr(Queue, "_correct", nothing)


@mutant("rule 7:", having("quoting"))
def no_cancel_is_owed(patch):
    patch.setattr(Queue, "_owe_cancel", nothing)


@mutant("rule 7:", having("quoting"))
def an_owed_cancel_is_lost_with_its_session(patch):
    def drop(self, owed, now):
        self._end(owed, queue.Decision(Reason.LOGGED_OUT), now)

    patch.setattr(Queue, "_postpone", drop)


@mutant("rule 8:", having("quoting"))
def a_mass_cancel_withdraws_hedges(patch):
    patch.setattr(targets, "can_rest", lambda *_: True)


@mutant("rule 8:", having("quoting"))
def a_lost_hedge_is_not_counted(patch):
    not_sent = BlockLog.not_sent

    def uncounted(self, ended, **keywords):
        before = self.priority_blocked.copy()
        is_block = not_sent(self, ended, **keywords)
        self.priority_blocked = before
        return is_block

    patch.setattr(BlockLog, "not_sent", uncounted)


@mutant("rule 9:", having("quoting"))
def a_vetoed_order_is_tried_again(patch):
    patch.setattr(queue, "WAITS_FOR", queue.WAITS_FOR | {Reason.VETOED})


@mutant("rule 10:", having("quoting"))
def an_ended_message_is_kept(patch):
    leave = Queue._leave

    def keep(self, entry):
        leave(self, entry)
        vars(self).setdefault("kept", []).append(entry)

    patch.setattr(Queue, "_leave", keep)
