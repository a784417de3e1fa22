"""Deliberate faults in what a process does without a session, or without waiting for the store."""

import math

from attrs import evolve
from mutants import wrap
from seeds import having, mutant, with_fault

from fixlimit.account import follower
from fixlimit.account.claims import Claims
from fixlimit.account.follower import Follower
from fixlimit.core import budget
from fixlimit.core.events import Unsent
from fixlimit.core.ledger import Ledger
from fixlimit.stores import lease
from fixlimit.stores.lease import LeaseSize
from fixlimit.stores.recovery import RedoLog
from fixlimit.stores.shared import SharedStore


def in_family(name):
    return lambda plan: plan.family == name


@mutant("-1015", having("followers"))
def a_follower_uses_its_wall_clock(patch):
    def tick(original, self):
        original(self)
        state = self._state
        state.clock.follow(state.monotonic.__self__.wall(), state.monotonic())

    wrap(patch, Follower, "tick", tick)


@mutant("no session had been", having("followers"))
def a_follower_stays_ready_with_no_session_on_the_store(patch):
    def tick(original, self):
        had_count = self._state.has_count
        original(self)
        self._state.has_count |= had_count

    wrap(patch, Follower, "tick", tick)


@mutant("refused as not_ready", having("followers"))
def a_follower_is_ready_only_just_after_a_line(patch):
    patch.setattr(follower, "LEASE_SECONDS", 0.2)


@mutant("was refused", having("followers"))
def a_follower_leaves_half_of_the_limit_unused(patch):
    def needs(original, ledger, slots, priority):
        wanted, paced = original(ledger, slots, priority)
        return wanted + ledger.smallest_limit() // 2 * (ledger.processes.writer in names), paced

    def tick(original, self):
        names.add(self._state.store.process)
        original(self)

    names = set()
    wrap(patch, Follower, "tick", tick)
    wrap(patch, budget, "needs", needs)


@mutant("of a used claim", having("releases"))
def release_frees_a_claim_that_a_fix_order_has_used(patch):
    def use(original, self, sent):
        expiry = {**self.expiry}
        original(self, sent)
        self.expiry = expiry

    def give_back(self, cl_ord_id):
        if flight := self._claim_of(cl_ord_id):
            self._state.record(Unsent(flight.sent))
        return bool(flight)

    wrap(patch, Claims, "use", use)
    patch.setattr(Claims, "give_back", give_back)


@mutant("-1015", having("releases"))
def release_of_a_reported_order_frees_another_slot(patch):
    def give_back(original, self, cl_ord_id):
        if cl_ord_id in self.expiry and not self._claim_of(cl_ord_id):
            for other in [*self.expiry]:
                original(self, other)  # it says nothing of this, so only the wire can show it
            return False
        return original(self, cl_ord_id)

    wrap(patch, Claims, "give_back", give_back)


@mutant("did not free", having("releases"))
def release_frees_nothing(patch):
    patch.setattr(Claims, "give_back", lambda *_: False)


@mutant("-1015", in_family("extended_lease"))
def an_extension_is_not_kept_in_the_journal(patch):
    def keeping(original, self, ledger, slots):
        kept[self.process] = max(0, slots - ledger.processes.lease_of(self.process))
        return original(self, ledger, slots - kept[self.process])

    kept = {}
    wrap(patch, LeaseSize, "keeping", keeping)
    wrap(patch, LeaseSize, "held", lambda go, self, of: go(self, of) + kept.get(self.process, 0))


@mutant("kept the extension", in_family("extended_lease"))
def an_extension_is_never_withdrawn(patch):
    def note_use(original, self, *arguments, **named):
        original(self, *arguments, **named)
        self._burst_until = math.inf

    wrap(patch, LeaseSize, "note_use", note_use)


@mutant("-1015", in_family("extended_lease"))
def an_extension_counts_as_free_in_the_replay(patch):
    def accepts(original, self, event, now):
        others = self.copy()
        lease.count_as_free(others, [*self.processes.by_name])
        others.processes = self.processes.copy()
        return original(self, event, now) or original(others, event, now)

    wrap(patch, Ledger, "accepts", accepts)


@mutant("-1015", in_family("hedges_from_two_processes"))
def a_hedge_that_does_not_wait_for_the_store_ignores_the_count(patch):
    def decide_alone(original, self, sent, now):
        return original(self, evolve(sent, needs=0), now)

    wrap(patch, SharedStore, "decide_alone", decide_alone)


@mutant("-1015", in_family("hedges_from_two_processes"))
def a_hedge_that_does_not_wait_for_the_store_takes_one_slot_too_many(patch):
    def decide_alone(original, self, sent, now):
        is_full = not self.ledger.room()
        last = is_full and self not in taken and self.agreed.trust.level.name == "CONFIRMED"
        taken.update([self] * last)
        return original(self, evolve(sent, needs=sent.needs - last), now)

    taken = set()
    wrap(patch, SharedStore, "decide_alone", decide_alone)


@mutant("passed a cap", with_fault("restore_backup"))
def a_journal_older_than_the_redo_log_is_kept(patch):
    patch.setattr(RedoLog, "should_replace", lambda *_: False)
