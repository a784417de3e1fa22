"""The pace, the shares and the claims keep their promises."""

import math
from collections import Counter

from fixlimit.core.processes import LEASE_SECONDS
from fixlimit.simulation.evidence import DRIFT_SECONDS
from fixlimit.simulation.records import Order
from fixlimit.simulation.run import Run


class BudgetJudge:
    def __init__(self, run: Run) -> None:
        self._run, plan = run, run.plan
        credits = plan.behaviour.taker_fills or plan.behaviour.maker_fills
        self._exact = not (credits or plan.has_faults or plan.fail_open or plan.priority_fail_open)
        """Whether the exchange's figures alone say what was allowed."""
        self._taken_by_others: Counter[float] = Counter()
        self._accepted: Counter[tuple[int, float]] = Counter()
        self._unpaced: Counter[tuple[int, float]] = Counter()

    def judge_accepted(self, order: Order, slots: int, offered_at: float) -> None:
        run, plan = self._run, self._run.plan
        now, limits = run.timeline.now, plan.capped(plan.behaviour.limits)
        if order.session.process is run.processes[0]:  # a rejected order uses up a share too
            self._taken_by_others[now // min(plan.behaviour.limits)] -= order.slots - slots
        if not (slots and self._exact):
            return
        for seconds in plan.paces:
            # Just after a reset, orders can arrive that were allowed in the window before.
            # Late LimitResponses can leave the clock behind by any amount.
            window = seconds, now // seconds
            lag = (
                plan.latency
                + DRIFT_SECONDS
                + LEASE_SECONDS * plan.shared
                + (math.inf if plan.late_responses else 0)
            )
            is_late = offered_at - lag < window[1] * seconds
            self._unpaced[window] += slots * (order.priority or order.forced or is_late)
            self._accepted[window] += slots
            if self._accepted[window] - self._unpaced[window] > plan.paced(
                seconds, limits[seconds], now
            ):
                run.fail("an order passed the pace")
        if plan.share and order.session.process is not run.processes[0]:
            seconds = min(plan.behaviour.limits)
            limit = limits[seconds]
            self._taken_by_others[now // seconds] += slots
            if self._taken_by_others[now // seconds] > limit - int(limit * plan.share):
                run.fail("the other processes took a process's share")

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
