"""Never rejected: each order fits the limits, the caps and the reserve when it arrives.

An order that is N slots over in some window is excused only by N slots, in that same window, that
its process could not have known about when it decided to send it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.outcome import Cause
from fixlimit.simulation.plan import TICK_SECONDS, TIMEOUT_SECONDS
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Order, Query, Request
from fixlimit.simulation.run import Run
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS
from fixlimit.testing.counter import OrderCounter

ASSUMED_CREDIT_SECONDS = 1.0
"""Without LimitResponses, fixlimit may assume that a credit is counted this long after its fill."""


class Unknown(NamedTuple):
    """Slots that are taken, or gone, without a process knowing."""

    cause: Cause
    slots: int
    since: float
    """The response to a later query can show them."""


class RejectJudge:
    def __init__(self, run: Run, evidence: Evidence) -> None:
        self._run, self._evidence, plan = run, evidence, run.plan
        self._lowered: list[tuple[float, int, int]] = []
        """When a limit was lowered, the window's length, and by how much."""
        self._unanswered_since: float | None = None
        self._silences: list[tuple[float, float]] = []
        """The past periods in which fixlimit was allowed to assume credits."""
        self._own_windows = {
            seconds: cap
            for seconds, cap in plan.caps.items()
            if seconds not in plan.behaviour.limits
        }
        self._own_counter, self._fills_credited = OrderCounter(), 0
        self._room_at = 0.0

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

    def note_room(self) -> None:
        """Call this before anything that can fill the shortest window, whose reset ends a halt."""
        venue = self._run.venue
        seconds, limit = min(venue.behaviour.limits.items())
        if venue.counts()[seconds] < limit:
            self._room_at = self._run.timeline.now

    def _present_silence(self) -> list[tuple[float, float]]:
        if self._unanswered_since is None:
            return []
        # With a shared store, a query is written to the journal a little before it is sent.
        early = 0.01 + self._run.plan.shared * (TICK_SECONDS + STORE_TIMEOUT_SECONDS)
        start, now = self._unanswered_since + TIMEOUT_SECONDS - early, self._run.timeline.now
        return [(start, now)] if start <= now else []

    # The checks

    def judge_sending(self, order: Order) -> None:
        """An order has passed the gate."""
        rejected_at = self._evidence.processes[order.session.process].rejected_at
        takes_risk = order.forced or (order.priority and self._run.plan.priority_fail_open)
        if self._room_at < rejected_at and not takes_risk:
            self.note_room()
            if self._room_at < rejected_at:
                self._run.fail("an order was sent after a -1015, and there has been no room since")

    def judge_arrival(self, request: Request, counts: dict[int, int], *, rejected: bool) -> None:
        """The exchange has handled a request. `counts` are from just before that."""
        run, limits = self._run, self._run.venue.behaviour.limits
        needed = {seconds: count + request.slots for seconds, count in counts.items()}
        if rejected:
            cause = self._require(request, needed, dict(limits), "an order drew -1015")
            if cause:
                run.outcome.causes[cause] += 1
                run.log(f"-1015 is excused by {cause.value}")
            return
        plan, ceilings = run.plan, run.plan.capped(limits)
        if self._own_windows:
            needed |= self._count_in_own_windows(request)
        if plan.caps:
            self._require(request, needed, ceilings, "an order passed a cap")
        if plan.reserve and request.order and not request.order.priority:
            ordinary = {
                seconds: ceiling - plan.reserve + self._later_priority_slots(request, seconds)
                for seconds, ceiling in ceilings.items()
            }
            self._require(request, needed, ordinary, "an ordinary order used the reserve")

    def _require(
        self, request: Request, needed: dict[int, int], allowed: dict[int, int], failure: str
    ) -> Cause | None:
        """Fail unless each window's excess has a cause. Return it, or the latest of several."""
        main_cause = None
        for seconds, most in allowed.items():
            if (excess := needed[seconds] - most) <= 0:
                continue
            unknown, cause = self._unknown(request, seconds)
            if request.unchecked and self._is_exempt(request, seconds):
                main_cause = request.unchecked
            elif unknown >= excess:
                main_cause = main_cause or cause
            else:
                excused = f"{excess} over in {seconds} s, of which {unknown} have a cause"
                self._run.fail(f"{failure} ({excused})")
                return None
        return main_cause

    def _is_exempt(self, request: Request, seconds: int) -> bool:
        """A process that fails open still knows its own orders, so a cap's own window holds."""
        knows_all = seconds in self._own_windows and not self._run.plan.shared
        return request.unchecked is not Cause.FAIL_OPEN or not knows_all

    def _count_in_own_windows(self, request: Request) -> dict[int, int]:
        """Count a request in the windows that only a cap adds. There a credit counts at once."""
        run, counter = self._run, self._own_counter
        now = run.timeline.now
        counter.add(self._own_windows, now, request.slots)
        return counter.counts(self._own_windows, now)

    def credit_fills(self) -> None:
        """Call this before the exchange handles a request."""
        fills, maker_credit = self._run.venue.fills, self._run.plan.configured_maker_credit
        for fill in fills[self._fills_credited :]:
            self._own_counter.credit(fill.at, maker_credit if fill.maker else 1)
        self._fills_credited = len(fills)

    def _later_priority_slots(self, request: Request, seconds: int) -> int:
        """Priority orders that were allowed after this request, and arrived before it."""
        start = self._run.timeline.now // seconds * seconds
        since = request.offered_at - self._evidence.lag_at(request.offered_at)
        return sum(
            each.slots
            for each in self._evidence.requests
            if each.order and each.order.priority
            if each.decided_at >= since and start <= each.counted_at < math.inf
        )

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
        started_at = self._evidence.processes[process].started_at
        for other in self._evidence.requests:
            if other.unchecked and other is not request and start <= other.counted_at < math.inf:
                own = other.process is process and other.decided_at >= started_at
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
