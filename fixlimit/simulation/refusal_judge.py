"""Never idle: an order is refused only until a LimitResponse or a reset shows room for it.

At each refusal the judge works out the highest count that a careful client would have to allow
for. That is the count of the latest LimitResponse, or zero at a later reset, plus every order that
was in flight at that time or has been sent since. If the order fits even so, the run fails.

For example, the limit is 10 and a LimitResponse says 4. One order was in flight when the query was
sent, and two have been sent since. The count is at most 7, so a list of three may not be refused.
"""

import math

from fixlimit.account.follower import LEAD_SECONDS
from fixlimit.core.clock import AHEAD_SECONDS
from fixlimit.core.decision import Reason
from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.outcome import Justification
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Order, Request
from fixlimit.simulation.run import Run
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS

RESET_MARGIN_SECONDS = 0.12
FAST_STORE_SECONDS = 0.01
"""With a round trip below this, leases can be recalled before an order stops waiting."""


class RefusalJudge:
    def __init__(self, run: Run, evidence: Evidence) -> None:
        self._run, self._evidence = run, evidence
        self._windows = sorted(run.plan.capped(run.plan.behaviour.limits))

    def judge_delay(self, request: Request) -> None:
        """While all is well, other processes' orders and leases are no reason for a timeout."""
        run, waited = self._run, request.decided_at - request.offered_at
        healthy = not run.plan.has_faults and run.plan.store_latency < FAST_STORE_SECONDS
        if healthy and waited > STORE_TIMEOUT_SECONDS - 0.001:
            run.fail("the store did not decide on an order in time")

    def judge(self, request: Request, order: Order, reason: Reason) -> None:
        run = self._run
        if not (justification := self._justification(request, order, reason)):
            run.fail(f"an order was refused as {reason} although room for it had been shown")
        elif not order.refused:  # the queue asks again at every tick
            order.refused = True
            run.outcome.blocked += 1
            run.outcome.justifications[justification] += 1

    def _justification(
        self, request: Request, order: Order, reason: Reason
    ) -> Justification | None:
        run, process = self._run, order.session.process
        if reason is Reason.LOGGED_OUT:
            return None if order.session.logged_on else Justification.OFFLINE
        if reason is Reason.MESSAGE_LIMIT:
            is_crowded = process.monotonic() < order.session.crowded_until
            return Justification.MESSAGE_LIMIT if is_crowded else None
        if reason is Reason.NOT_READY and process.closed:
            return Justification.CLOSED
        if reason is Reason.STORE_UNAVAILABLE:
            blocks = self._store_is_away(request) and not run.plan.fail_open
            return Justification.OFFLINE if blocks else None
        if reason is Reason.NOT_READY:
            blocks = self._lacks_count(request, process, knows_it=True) and not run.plan.fail_open
            return Justification.NO_COUNT if blocks else None
        may_be_paced = run.plan.paces and not order.priority
        if not (reason is Reason.ORDER_LIMIT or (reason is Reason.PACED and may_be_paced)):
            return None
        limits, ahead = run.venue.behaviour.limits, request.slots_ahead
        room = min(
            self._ceiling(order, seconds, limits[seconds], run.timeline.now) - count
            for seconds, count in run.venue.counts().items()
        )
        if room < order.slots + ahead:
            return Justification.NO_ROOM if room < order.slots else Justification.WAITERS
        if self._lacks_count(request, process, knows_it=False):
            return Justification.NO_COUNT
        if self._is_halted(request):
            return Justification.AFTER_REJECT
        if any(
            self._shown_room(request, order, each) < order.slots + ahead for each in self._windows
        ):
            return Justification.ROOM_NOT_SHOWN
        return None

    def _store_is_away(self, request: Request) -> bool:
        return self._evidence.in_outage(request.offered_at, request.decided_at)

    def _lacks_count(self, request: Request, process: Process, *, knows_it: bool) -> bool:
        evidence, at = self._evidence, request.offered_at
        return not (
            evidence.has_count(process, at)
            or evidence.count_overdue(process, at, knows_it=knows_it)
        )

    def _is_halted(self, request: Request) -> bool:
        """After -1015, orders stop until a later LimitResponse or the shortest window's reset."""
        evidence, seconds = self._evidence, min(self._run.plan.behaviour.limits)
        queried_at = evidence.counted_at(request.offered_at) - evidence.clock_lag
        for received_at in evidence.limit_rejects:
            # The reset is not known without the limits, or if the reject was misdated.
            dated = evidence.counted_at(received_at) > -math.inf and evidence.wild_at < received_at
            reset = (received_at // seconds + 1) * seconds if dated else math.inf
            if queried_at <= received_at and request.offered_at - evidence.clock_lag < reset:
                return True
        return False

    def _ceiling(self, order: Order, seconds: int, limit: int, now: float) -> int:
        """The count that this order may bring a window to."""
        plan = self._run.plan
        limit = min(limit, plan.caps.get(seconds, limit))
        if order.priority:
            return limit
        if seconds in plan.paces:
            return min(limit - plan.reserve, int(plan.paced(seconds, limit, now)))
        return limit - plan.reserve

    def _shown_room(self, request: Request, order: Order, seconds: int) -> float:
        """The room in one window that the LimitResponses and resets so far have proved."""
        run, evidence = self._run, self._evidence
        start = run.timeline.now // seconds * seconds
        earliest_now = request.offered_at - evidence.clock_lag_of(order.process)
        if earliest_now < start:  # fixlimit cannot be sure yet that the window has reset
            return 0
        if seconds not in run.plan.behaviour.limits:
            limit, count = run.plan.caps[seconds], self._slots_since(start, request)
        else:
            counted_at = evidence.counted_at(request.offered_at)
            # A response that may be of the window before this one proves nothing lower.
            in_window = counted_at - evidence.clock_lag >= start
            if not in_window and evidence.wild_at + AHEAD_SECONDS >= start:
                return 0  # a response that was stamped ahead may be of this window
            count = 0 if in_window else self._slots_since(start, request)
            limit = run.venue.behaviour.limits[seconds]
            oldest = counted_at if in_window else start - evidence.store_lag
            for query in reversed(evidence.responses):
                if query.received_at < min(counted_at, oldest):
                    break
                if query.received_at >= counted_at:
                    limit = min(limit, query.limits[seconds])
                if query.received_at >= oldest:
                    since = query.sent_at - evidence.clock_lag if query.usable else -math.inf
                    count = max(count, query.counts[seconds] + self._slots_since(since, request))
        ceiling = self._ceiling(order, seconds, limit, earliest_now)
        room = ceiling - count - self._kept_for_others(request, limit)
        if seconds in run.plan.paces and not order.priority and self._is_near_reset(order, seconds):
            # The orders in flight may be counted in the next window, whose allowance starts low.
            unsettled = self._slots_since(earliest_now, request) + evidence.most_leased()
            return min(room, max(1, int(run.plan.paced(seconds, limit, start))) - unsettled)
        return room

    def _is_near_reset(self, order: Order, seconds: int) -> bool:
        """Whether the reset is within one and a half of the process's recent round trips."""
        evidence, lead = self._evidence, LEAD_SECONDS if order.process.follows else AHEAD_SECONDS
        recent = [each for each in evidence.responses if each.process is order.process][-6:]
        if recent and all(each.usable for each in recent):
            round_trip = max(each.received_at - each.sent_at for each in recent)
            lead = min(lead, 1.5 * (round_trip + evidence.clock_lag) + RESET_MARGIN_SECONDS)
        return seconds - self._run.timeline.now % seconds <= lead

    def _slots_since(self, time: float, refused: Request) -> int:
        """The slots of all that was in flight at that time, or has been sent since."""
        evidence = self._evidence
        time -= evidence.store_lag
        sent = sum(
            [
                each.slots
                for each in evidence.requests
                if each.untraceable or each.acknowledged_at >= time
            ]
        )
        # The journal holds the slots of a request until it is told that the request was dropped.
        since = refused.offered_at - evidence.store_lag
        unsent = [
            each for each in evidence.unsent if each.decided_at >= since and each is not refused
        ]
        return sent + sum(each.slots for each in unsent)

    def _kept_for_others(self, refused: Request, limit: int) -> int:
        """The shares of other processes, and the leases that cannot be recalled in time."""
        run, plan = self._run, self._run.plan
        if not plan.shared:
            return 0
        restarts = sum(name == "restart" for _, name in plan.faults)
        holders = (
            refused.process is not run.processes[0]
        ) + restarts  # a dead holder's share lasts 5 s
        slow = restarts or self._evidence.outages or plan.store_latency >= FAST_STORE_SECONDS
        return holders * int(limit * plan.share + 1e-9) + (
            self._evidence.most_leased() + self._evidence.most_extended(refused) if slow else 0
        )
