"""The pace, the shares and the claims keep their promises.

The pace and a share are judged as a limit is: by the exchange's count when an order arrives.
"""

from collections.abc import Callable

from fixlimit.core.processes import LEASE_SECONDS
from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.excuses import Excuses
from fixlimit.simulation.outcome import Budget, Cause
from fixlimit.simulation.records import Order, Request
from fixlimit.simulation.run import Run


class BudgetJudge:
    def __init__(self, run: Run, evidence: Evidence, excuses: Excuses) -> None:
        self._run, self._evidence, self._excuses = run, evidence, excuses

    def judge_counted(self, request: Request, needed: dict[int, int]) -> None:
        """The exchange has counted a request. `needed` is each count before it, plus its slots."""
        run, plan = self._run, self._run.plan
        if not (plan.paces or plan.share):
            return
        now, limits = run.timeline.now, plan.capped(run.venue.behaviour.limits)
        for seconds in plan.paces:
            if self._is_paced(request, seconds):
                # A first fill restores the allowance at once.
                most = int(plan.paced(seconds, limits[seconds], now) + 1e-6)
                most = max(most, int(self._is_just_after_reset(request, seconds)))  # even at 0%
                most += self._excuses.unapplied_credits(seconds)
                self._judge(Budget.PACE, request, needed, seconds, most, self._is_paced)
        for seconds, limit in limits.items() if plan.share else ():
            if request.process is not run.processes[0] and self._leaves_share(request, seconds):
                most = limit - self._unused_share(seconds, limit)
                self._judge(Budget.SHARE, request, needed, seconds, most, self._leaves_share)

    def _judge(
        self,
        budget: Budget,
        request: Request,
        needed: dict[int, int],
        seconds: int,
        most: int,
        is_bound: Callable[[Request, int], bool],
    ) -> None:
        """`is_bound` says which requests had to stay within `most`. The others can overtake."""
        run = self._run
        run.outcome.judged.add(budget)
        if needed[seconds] >= most:
            run.outcome.reached.add(budget)
        if needed[seconds] > most:
            later = self._excuses.overtaking(request, seconds)
            most += sum(each.slots for each in later if not is_bound(each, seconds))
            if self._is_just_after_reset(request, seconds):
                most += self._evidence.most_leased()  # a lease from before the reset is still valid
            self._excuses.require(
                request, needed, {seconds: most}, f"an order passed {budget.value}"
            )

    def _start(self, seconds: int) -> float:
        return self._run.timeline.now // seconds * seconds

    def _is_just_after_reset(self, request: Request, seconds: int) -> bool:
        lag = self._evidence.clock_lag_of(request.process)
        return request.offered_at < self._start(seconds) + LEASE_SECONDS + lag

    def _is_paced(self, request: Request, seconds: int) -> bool:
        """An order without priority is, unless it could have reached an earlier window."""
        order = request.order
        assert order
        is_exempt = order.priority or order.forced or request.clock_in_doubt
        earliest_arrival = request.offered_at + order.session.least_delay
        return not is_exempt and earliest_arrival >= self._start(seconds)

    def _leaves_share(self, request: Request, seconds: int) -> bool:
        """A share ends while its holder is away from the store, and is renewed at each reset."""
        evidence, at = self._evidence, request.offered_at
        if request.unchecked is Cause.FORCED_REPLACE or request.ignores_budgets:
            return False
        began = max(self._start(seconds), self._run.plan.start + evidence.store_lag)
        is_away = evidence.in_outage(at - LEASE_SECONDS, request.decided_at)
        is_due = at - evidence.clock_lag_of(request.process) >= began
        return is_due and not (is_away or request.clock_in_doubt)

    def _unused_share(self, seconds: int, limit: int) -> int:
        run, evidence, start = self._run, self._evidence, self._start(seconds)
        used = sum(
            each.slots
            for each in (*evidence.requests, *evidence.unsent)
            if each.process is run.processes[0] and each.in_flight_after(start)
        )
        return max(0, int(limit * run.plan.share + 1e-9) - used)

    def judge_claimed(self, order: Order, *, sent: bool) -> None:
        """A FIX order under ids that were claimed a moment ago needs no more room."""
        run = self._run
        run.allow_recovery(0, lost_orders=not sent)
        if not (
            sent
            or run.plan.has_faults
            or run.plan.fail_open
            or run.plan.priority_fail_open
            or run.plan.lost_responses
            or run.plan.late_responses
        ):
            run.fail("an order was refused although its slots were claimed")
