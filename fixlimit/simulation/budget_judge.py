"""The pace, the shares and the queue of waiting orders keep their promises."""

import math
from collections import Counter

from fixlimit.core.processes import LEASE_SECONDS
from fixlimit.protocol import tags
from fixlimit.protocol.text import field
from fixlimit.simulation.backlog import Backlog, goes_before
from fixlimit.simulation.evidence import DRIFT_SECONDS
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Call, Order
from fixlimit.simulation.run import Run

SLEEP_TICKS = 4
"""For how many ticks in a row the first waiting order may leave its room unused."""


class BudgetJudge:
    def __init__(self, run: Run, backlog: Backlog) -> None:
        self._run, self._backlog, plan = run, backlog, run.plan
        credits = plan.behaviour.taker_fills or plan.behaviour.maker_fills
        self._exact = not (credits or plan.faults or plan.fail_open or plan.priority_fail_open)
        """Whether the exchange's figures alone say what was allowed."""
        self._taken_by_others: Counter[float] = Counter()
        self._accepted: Counter[tuple[int, float]] = Counter()
        self._unpaced: Counter[tuple[int, float]] = Counter()
        self._cancelled: set[Order] = set()
        self._ticks_with_room: Counter[Order] = Counter()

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

    def cancel_sent(self, cancel: Order) -> None:
        """A cancel-replace withdraws the waiting orders that it names, unless they are in toApp."""
        name, symbol = (field(cancel.body, tag) for tag in (tags.ORIG_CL_ORD_ID, tags.SYMBOL))
        for order in self._backlog.waiting(cancel.process):
            named = name in order.cl_ord_ids and symbol == field(order.body, tags.SYMBOL)
            if (
                named
                and order is not cancel
                and not (order.in_call or (cancel.in_call and cancel.call is not Call.DIRECT))
            ):
                self._cancelled.add(order)

    def judge_sending(self, order: Order) -> None:
        if order in self._cancelled:
            self._run.fail("an order was sent after its cancel")

    def judge_claimed(self, order: Order, *, sent: bool) -> None:
        """A FIX order under ids that were claimed a moment ago needs no more room."""
        run = self._run
        run.allow_recovery(0, lost_orders=not sent)
        if not (
            sent
            or run.plan.faults
            or run.plan.fail_open
            or run.plan.priority_fail_open
            or run.plan.lost_responses
            or run.plan.late_responses
        ):
            run.fail("an order was refused although its slots were claimed")

    def judge_waiting(self, process: Process) -> None:
        run, plan = self._run, self._run.plan
        if plan.shared or plan.paces:
            return
        queue = [each for each in self._backlog.waiting(process) if each not in self._cancelled]
        first = next((a for a in queue if all(a is b or goes_before(a, b) for b in queue)), None)
        if first and first.session.logged_on:
            needed = first.slots + (0 if first.priority else plan.reserve)
            fits = min(process.remaining().values(), default=0) >= needed
            self._ticks_with_room[first] = (self._ticks_with_room[first] + 1) * fits
            if self._ticks_with_room[first] > SLEEP_TICKS:
                run.fail("a waiting order slept although there was room")
