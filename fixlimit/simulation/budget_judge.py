"""The pace, the shares and the queue of waiting orders keep their promises."""

from collections import Counter

from fixlimit.protocol import tags
from fixlimit.protocol.text import field
from fixlimit.simulation.plan import DAY
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Order
from fixlimit.simulation.run import Run

SLEEP_TICKS = 4
"""For how many ticks in a row the first waiting order may leave its room unused."""


class BudgetJudge:
    def __init__(self, run: Run, waiting: list[Order]) -> None:
        self._run, self._waiting, plan = run, waiting, run.plan
        credits = plan.behaviour.taker_fills or plan.behaviour.maker_fills
        self._exact = not (credits or plan.faults or plan.fail_open)
        """Whether the exchange's figures alone say what was allowed."""
        self._taken_by_others: Counter[float] = Counter()
        self._priority_slots = 0
        self._cancelled: set[Order] = set()
        self._ticks_with_room: Counter[Order] = Counter()

    def judge_accepted(self, order: Order, slots: int) -> None:
        run, plan = self._run, self._run.plan
        if not (slots and self._exact):
            return
        now, limits = run.timeline.now, plan.capped(plan.behaviour.limits)
        self._priority_slots += slots * order.priority  # they are not paced, and can overtake
        # Just after midnight, orders can arrive that were allowed on the day before.
        paced = run.venue.counts()[DAY] - self._priority_slots
        if plan.pace is not None and now % DAY > 60 and paced > plan.paced(limits[DAY], now):
            run.fail("an order passed the pace")
        if plan.share and order.session.process is not run.processes[0]:
            seconds = min(plan.behaviour.limits)
            limit = limits[seconds]
            self._taken_by_others[now // seconds] += slots
            if self._taken_by_others[now // seconds] > limit - int(limit * plan.share):
                run.fail("the other processes took a process's share")

    def cancel_offered(self, cancel: Order) -> None:
        """A cancel-replace withdraws the waiting orders that it names, unless they are in toApp."""
        name, symbol = (field(cancel.body, tag) for tag in (tags.ORIG_CL_ORD_ID, tags.SYMBOL))
        for order in self._waiting:
            named = name in order.cl_ord_ids and symbol == field(order.body, tags.SYMBOL)
            same_process = order.session.process is cancel.session.process
            if named and same_process and not order.session.in_to_app:
                self._cancelled.add(order)

    def judge_sending(self, order: Order) -> None:
        if order in self._cancelled:
            self._run.fail("an order was sent after its cancel")

    def judge_waiting(self, process: Process) -> None:
        run, plan = self._run, self._run.plan
        if plan.shared or plan.pace is not None:
            return
        queue = [each for each in self._waiting if each not in self._cancelled]
        first = min(queue, key=lambda each: not each.priority, default=None)
        if first and first.session.logged_on:
            needed = first.slots + (0 if first.priority else plan.reserve)
            fits = min(process.remaining().values(), default=0) >= needed
            self._ticks_with_room[first] = (self._ticks_with_room[first] + 1) * fits
            if self._ticks_with_room[first] > SLEEP_TICKS:
                run.fail("a waiting order slept although there was room")
