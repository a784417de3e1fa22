"""Never rejected: each order fits the limits, the caps and the reserve.

It is judged twice. When it is written, it must fit even if every order that is still on its way
were to arrive first, because a network can always make that happen. When it arrives, it must fit.
"""

from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.excuses import Excuses
from fixlimit.simulation.records import Request
from fixlimit.simulation.run import Run


class RejectJudge:
    def __init__(self, run: Run, evidence: Evidence, excuses: Excuses) -> None:
        self._run, self._evidence, self._excuses = run, evidence, excuses
        self._room_at = 0.0

    def note_room(self) -> None:
        """Call this before anything that can fill the shortest window, whose reset ends a halt."""
        venue = self._run.venue
        seconds, limit = min(venue.behaviour.limits.items())
        if venue.counts()[seconds] < limit:
            self._room_at = self._run.timeline.now

    def judge_sending(self, request: Request) -> None:
        """An order has passed the gate."""
        run, evidence, order = self._run, self._evidence, request.order
        assert order
        rejected_at = evidence.processes[order.process].rejected_at
        takes_risk = order.forced or (order.priority and run.plan.priority_fail_open)
        if self._room_at < rejected_at and not takes_risk:
            self.note_room()
            if self._room_at < rejected_at:
                run.fail("an order was sent after a -1015, and there has been no room since")
        if not request.unchecked:
            since = request.offered_at
            slots = request.slots + sum(
                each.slots
                for each in evidence.on_the_way()
                # One that had no certain slot may be unknown to a store, or may have come later.
                if not each.unchecked or not (run.plan.shared or each.decided_at >= since)
            )
            needed = {seconds: count + slots for seconds, count in run.venue.all_counts().items()}
            limits, failure = run.venue.behaviour.limits, "with the orders on their way, an order"
            self._excuses.require(request, needed, limits, f"{failure} could draw -1015")
            self._excuses.require(request, needed, run.plan.caps, f"{failure} passed a cap")

    def judge_arrival(self, request: Request, needed: dict[int, int], *, rejected: bool) -> None:
        """The exchange has handled a request. `needed` is each count before it, plus its slots."""
        run, plan, require = self._run, self._run.plan, self._excuses.require
        limits = run.venue.behaviour.limits
        if rejected:
            if cause := require(request, needed, limits, "an order drew -1015"):
                run.outcome.causes[cause] += 1
                run.log(f"-1015 is excused by {cause.value}")
            return
        if not request.ignores_budgets:
            require(request, needed, plan.caps, "an order passed a cap")
        if plan.reserve and request.order and not request.order.priority:
            ordinary = {
                seconds: ceiling - plan.reserve + self._later_priority_slots(request, seconds)
                for seconds, ceiling in plan.capped(limits).items()
            }
            require(request, needed, ordinary, "an ordinary order used the reserve")

    def _later_priority_slots(self, request: Request, seconds: int) -> int:
        later = self._excuses.overtaking(request, seconds)
        return sum(each.slots for each in later if each.order and each.order.priority)
