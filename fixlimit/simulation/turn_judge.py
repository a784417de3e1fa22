"""Rule 3 of the queue's contract, and that a priority order waits for no other work."""

from fixlimit.simulation.backlog import Backlog, goes_before
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Call, Order
from fixlimit.simulation.run import Run

STUCK_SECONDS = 0.3
"""For this long, an attempt that is stuck may hold others back."""
SLEEP_SECONDS = 0.35
"""For how long the first waiting order may leave its room unused."""


class TurnJudge:
    def __init__(self, run: Run, backlog: Backlog) -> None:
        self._run, self._backlog = run, backlog
        self._attempting: set[Order] = set()
        self._better: dict[Order, list[Order]] = {}
        """For each attempt, the waiting orders that had a better turn when it was asked for."""
        self._passed_at: dict[Order, float] = {}
        """When an order with a worse turn was sent on another connection."""
        self._overtaken: set[Order] = set()
        self._room_since: dict[Process, tuple[Order, float]] = {}
        self._due_at_once: set[Order] = set()

    def submitted(self, order: Order) -> None:
        """Note a priority order that has room, and nothing to wait for."""
        backlog, process = self._backlog, order.process
        if not (order.priority and order.slots and order.timeout) or self._run.plan.shared:
            return
        others = [each for each in backlog.open[process] if each is not order]
        if any(each.priority for each in others) or order.old or order.key is not None:
            return
        if self._can_go(order) and not order.vetoed and self._room(order) >= order.slots:
            self._due_at_once.add(order)

    def judge_returned(self, order: Order) -> None:
        if order in self._due_at_once and not order.written:
            self._run.fail("rule 8: a priority order that had room waited for other work")

    def attempt_due(self, order: Order) -> None:
        self._attempting.add(order)
        # At its timeout an order is sent out of turn if there is also room for those ahead of it.
        if order.slots and order.process.monotonic() < order.earliest_deadline:
            self._better[order] = [
                each
                for each in self._backlog.waiting(order.process)
                if each not in self._attempting and goes_before(each, order) and self._can_go(each)
            ]

    def attempted(self, order: Order) -> None:
        self._attempting.discard(order)
        self._better.pop(order, None)

    def judge_written(self, order: Order) -> None:
        if order in self._overtaken:
            self._run.log(f"{order.session.name} was given", order.text)
            self._run.fail("rule 3: an order was overtaken by one with a worse turn")
        for better in self._better.get(order, ()):
            if better.is_open and not better.written:
                if better.session is order.session:
                    self._overtaken.add(better)
                if not self._run.plan.shared:  # another process can take the room meanwhile
                    self._passed_at.setdefault(better, order.process.monotonic())

    def judge_waiting(self, process: Process) -> None:
        run, backlog, now = self._run, self._backlog, process.monotonic()
        waiting = [] if run.plan.shared else backlog.waiting(process)
        ready = [each for each in waiting if each.returned and self._can_go(each)]
        for order in waiting:
            since = self._passed_at.pop(order, now)
            if since < now and order in ready and not backlog.was_delayed(process, since):
                run.log(f"{order.session.name} was given", order.text)
                run.fail("rule 3: an order lost its room to one with a worse turn")
        sleeper, since = self._room_since.pop(process, (None, now))
        if not ready:
            return
        first = max(ready, key=lambda each: (each.priority, each.urgency))
        if self._room(first) >= max(e.slots for e in waiting if not goes_before(first, e)):
            self._room_since[process] = first, (since := since if sleeper is first else now)
            if now > since + SLEEP_SECONDS + 2 * STUCK_SECONDS * backlog.was_delayed(
                process, since
            ):
                run.log(f"{first.session.name} was given", first.text)
                run.fail("rule 3: a waiting order slept although there was room")

    def _can_go(self, order: Order) -> bool:
        """Whether it waits for nothing but room."""
        backlog, session, process = self._backlog, order.session, order.process
        if order.call is Call.SEND_ASYNC and backlog.was_delayed(process, process.monotonic()):
            return False
        if not session.logged_on or process.closed or backlog.is_held_up(session):
            return False
        return not backlog.follows_another(order)

    def _room(self, order: Order) -> int:
        status = order.process.status()
        rooms = (each.remaining if order.priority else each.available for each in status.windows)
        return min(rooms, default=0) if status.ready else 0
