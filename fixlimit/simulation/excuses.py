"""By how many slots an order may be over a limit, a cap, the reserve, the pace or a share.

An order that is N slots over in some window is excused only by N slots in that same window. Each is
one that its process could not have known about, or one whose risk the user chose. All of it follows
from the exchange's record, the wire and the plan.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.outcome import Cause
from fixlimit.simulation.plan import TICK_SECONDS, TIMEOUT_SECONDS
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Query, Request
from fixlimit.simulation.run import Run
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS

ASSUMED_CREDIT_SECONDS = 1.0
"""Without LimitResponses, fixlimit may assume that a credit is counted this long after its fill."""


class Unknown(NamedTuple):
    """Slots that are taken, or gone, without a process knowing."""

    cause: Cause
    slots: int
    since: float
    """The response to a later query can show them."""


class Excuses:
    def __init__(self, run: Run, evidence: Evidence) -> None:
        self._run, self._evidence, self._own_windows = run, evidence, run.plan.own_windows
        self._lowered: list[tuple[float, int, int]] = []
        """When a limit was lowered, the window's length, and by how much."""
        self._unanswered_since: float | None = None
        self._silences: list[tuple[float, float]] = []
        """The past periods in which fixlimit was allowed to assume credits."""

    # What happens

    def query_sent(self) -> None:
        if self._unanswered_since is None:
            self._unanswered_since = self._run.timeline.now

    def response_received(self, process: Process) -> None:
        if not process.cut_off:  # or else the other processes cannot know of it
            self._silences += self._present_silence()
            self._unanswered_since = None

    def clock_leapt(self, seconds: float) -> None:
        if self._unanswered_since is not None and not self._present_silence():
            self._unanswered_since += seconds

    def limit_changed(self, seconds: int, change: int) -> None:
        if change < 0:
            self._lowered.append((self._run.timeline.now, seconds, -change))

    def _present_silence(self) -> list[tuple[float, float]]:
        if self._unanswered_since is None:
            return []
        # With a shared store, a query is written to the journal a little before it is sent.
        early = 0.01 + self._run.plan.shared * (TICK_SECONDS + STORE_TIMEOUT_SECONDS)
        start, now = self._unanswered_since + TIMEOUT_SECONDS - early, self._run.timeline.now
        return [(start, now)] if start <= now else []

    # What the judges ask

    def require(
        self, request: Request, needed: Mapping[int, int], allowed: Mapping[int, int], failure: str
    ) -> Cause | None:
        """Fail unless each window's excess has a cause. Return it, or the latest of several."""
        main_cause = None
        for seconds, most in allowed.items():
            if (excess := needed[seconds] - most) <= 0:
                continue
            unknown, cause = self._unknown(request, seconds)
            excused = unknown + self._risked(request, seconds)
            if excused < excess:
                self._run.fail(f"{failure} ({excess} over in {seconds} s, {excused} with a cause)")
                return None
            main_cause = main_cause or (cause if unknown >= excess else request.unchecked)
        return main_cause

    def unapplied_credits(self, seconds: int) -> int:
        """The slots that the exchange still owes for this window's fills."""
        run, now = self._run, self._run.timeline.now
        start, maker_credit = now // seconds * seconds, run.plan.configured_maker_credit
        fills = (each for each in run.venue.fills if each.at >= start and each.credited_at > now)
        return sum(maker_credit if each.maker else 1 for each in fills)

    def overtaking(self, request: Request, seconds: int) -> list[Request]:
        """Our requests in this window that arrived before this one, and were allowed after it."""
        start = self._run.timeline.now // seconds * seconds
        since = request.offered_at - self._evidence.lag_at(request.offered_at)
        return [
            each
            for each in self._evidence.requests
            if each.decided_at >= since and start <= each.counted_at < math.inf
            if each.order and each is not request
        ]

    # What the user chose to risk

    def _risked(self, request: Request, seconds: int) -> float:
        evidence, process = self._evidence, request.process
        assert process
        if request.unchecked in (None, Cause.FORCED_REPLACE):
            return math.inf if request.unchecked else 0
        if not (seconds in self._own_windows or evidence.knows_limits(process, request.offered_at)):
            return math.inf
        slots = sum(each.slots for each in self._hidden_by_the_store(request, seconds))
        if request.ignores_budgets:
            # It takes each fill's credit as applied, and each market order in flight as filled.
            slots += self.unapplied_credits(seconds) + sum(
                each.slots
                for each in evidence.requests
                if each.order and each.order.is_market and not each.filled and each is not request
                if each.in_flight_after(request.offered_at - evidence.store_lag)
            )
        return slots

    def _hidden_by_the_store(self, request: Request, seconds: int) -> Iterator[Request]:
        """The window's orders that a process may have missed if it did not wait for the store."""
        run, evidence, process = self._run, self._evidence, request.process
        assert process
        start = run.timeline.now // seconds * seconds
        written_by = evidence.written_by(request.offered_at)
        for other in evidence.requests if run.plan.shared else ():
            if other is request or not start <= other.counted_at < math.inf:
                continue
            # A report of another process's order can be taken for ours of the same ClOrdID.
            reported = not run.plan.repeats_ids and other.reported_at.get(process, math.inf)
            unseen = not (reported and reported < request.offered_at)
            unwritten = other.untraceable or other.decided_at >= written_by
            if other.process and not evidence.outages:
                unwritten &= other.decided_at >= request.shown.get(other.process, -math.inf) or (
                    evidence.was_killed(other.process)
                )
            if evidence.may_be_lost(other) or (
                unwritten and unseen and not evidence.is_own(other, process)
            ):
                yield other

    # What a process could not have known

    def _unknown(self, request: Request, seconds: int) -> tuple[int, Cause | None]:
        """How many of the window's slots its process could not know of, and why."""
        evidence, start = self._evidence, self._run.timeline.now // seconds * seconds
        known_by = request.offered_at - evidence.lag_at(request.offered_at)
        responses = [
            each
            for each in evidence.responses
            if each.usable and each.process is request.process and each.received_at < known_by
        ]
        unknown = [*self._unreported(request, start, known_by)]
        unknown += self._misdated(start, seconds)
        if seconds in self._own_windows:  # no LimitResponse has its count
            responses = []
        else:
            unknown += self._assumed_credits(request, start)
        queried_at = max((each.sent_at for each in responses), default=-math.inf)
        unknown += [
            Unknown(Cause.LOWERED_LIMIT, slots, math.inf)
            for lowered_at, length, slots in self._lowered
            if length == seconds and queried_at <= lowered_at
        ]
        total = sum(each.slots for each in unknown)
        for query in responses:
            if query.sent_at - evidence.clock_lag - evidence.store_lag >= start:
                later = sum(each.slots for each in unknown if each.since >= query.sent_at)
                total = min(total, later + self._in_flight_during(query))
        return total, max(unknown, key=lambda each: each.since).cause if total else None

    def _in_flight_during(self, query: Query) -> int:
        """A LimitResponse shows the unknown orders before it, all but this many.

        While an order is in flight, a count that is one higher than expected may include that
        order or an unknown one, and nobody can tell which.
        """
        evidence = self._evidence
        earliest = query.sent_at - evidence.clock_lag - evidence.store_lag
        overlapping = [each for each in evidence.requests if each.in_flight_after(earliest)]
        overlapping += [each for each in evidence.unsent if each.decided_at >= earliest]
        return sum(each.slots for each in overlapping if each.offered_at <= query.received_at)

    def _unreported(self, request: Request, start: float, known_by: float) -> Iterator[Unknown]:
        """Orders in the window that took no account of the room, and were not reported in time."""
        process = request.process
        assert process
        for other in self._evidence.requests:
            if other.unchecked and other is not request and start <= other.counted_at < math.inf:
                own = self._evidence.is_own(other, process)
                # During an outage, another process's order of the same ClOrdID can be taken for it.
                own = own and not (self._run.plan.repeats_ids and self._in_outage(other))
                shown_at = other.decided_at if own else other.reported_at.get(process, math.inf)
                if shown_at >= known_by:
                    yield Unknown(other.unchecked, other.slots, other.counted_at)

    def _in_outage(self, request: Request) -> bool:
        return self._evidence.in_outage(request.offered_at, request.decided_at)

    def _misdated(self, start: float, seconds: int) -> Iterator[Unknown]:
        """Orders of this window that fixlimit may have counted in an earlier one.

        A report that is stamped a few seconds early looks just like one that was delayed. A window
        that only a cap adds is also in no LimitResponse, so nothing corrects it after a leap.
        """
        for each in self._evidence.requests:
            in_window = start <= each.counted_at < math.inf
            if each.misdated_at and in_window and (each.wild or seconds in self._own_windows):
                yield Unknown(Cause.WRONG_TIMESTAMP, each.slots, each.misdated_at)

    def _assumed_credits(self, request: Request, start: float) -> Iterator[Unknown]:
        """The credits that fixlimit may have assumed, and that the exchange has yet to count."""
        run, evidence = self._run, self._evidence
        # A later order can use an assumed credit, overtake this one and take its slot.
        counted = [each for each in evidence.requests if start <= each.counted_at < math.inf]
        sent_at = max(each.decided_at for each in (request, *counted) if each.order)
        lag = evidence.lag_at(sent_at)
        silences = self._silences + self._present_silence()
        ends = [end + lag for began, end in silences if began <= sent_at]
        assumed_at = min(max(ends, default=-math.inf), sent_at)
        filled_by = assumed_at - ASSUMED_CREDIT_SECONDS + 0.001  # fills are stamped to 1 ms
        for fill in run.venue.fills:
            if start <= fill.at <= filled_by and fill.credited_at > run.timeline.now:
                slots = run.plan.configured_maker_credit if fill.maker else 1
                yield Unknown(Cause.ASSUMED_CREDIT, slots, assumed_at)
