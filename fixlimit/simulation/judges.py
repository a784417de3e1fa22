"""The one place where the rest of the simulation tells the judges what has happened."""

from collections.abc import Callable

from fixlimit.account.wait_queue import Waiter
from fixlimit.core.decision import Decision
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field
from fixlimit.simulation.budget_judge import BudgetJudge
from fixlimit.simulation.count_judge import CountJudge
from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.outcome import Cause
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Message, Order, Query, Request
from fixlimit.simulation.refusal_judge import RefusalJudge
from fixlimit.simulation.reject_judge import RejectJudge
from fixlimit.simulation.run import Run


class Judges:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.waiting: list[Order] = []
        """The orders that wait for room in any process, oldest first. `plugin` keeps it."""
        self.evidence = Evidence(run)
        self.rejects = RejectJudge(run, self.evidence)
        self.refusals = RefusalJudge(run, self.evidence, self.waiting)
        self.budget = BudgetJudge(run, self.waiting)
        self.count = CountJudge(run, self.evidence)
        self._replaces: dict[str, dict[str, list[Request]]] = {}
        """Cancel-replaces with no CancelClOrdID, by OrigClOrdID and then by their mode."""

    # At the gate

    def offered(self, order: Order, waiter: Waiter | None) -> Request:
        """Call this just before an order is passed to the gate, and `decided` with the result."""
        run, process = self._run, order.session.process
        request = Request(order, order.slots, run.timeline.now)
        if self.waiting:
            request.slots_ahead = self.refusals.slots_ahead(order)
        if order.kind == Msg.CANCEL_REPLACE:
            self.budget.cancel_offered(order)
        if order.forced and not self._has_room(process, request):
            request.unchecked = Cause.FORCED_REPLACE
        may_fail_open = run.plan.priority_fail_open and (not waiter or waiter.last_try)
        if may_fail_open and order.priority and not self._has_room(process, request):
            request.unchecked = Cause.PRIORITY_FAIL_OPEN
        self._note_fail_open(request, process)
        self.evidence.unsent.append(request)
        return request

    def decided(self, request: Request, decision: Decision) -> None:
        run, order = self._run, request.order
        assert order
        request.decided_at = run.timeline.now
        if decision or request.decided_at == request.offered_at:
            self.evidence.unsent.remove(request)
        self.refusals.judge_delay(request)
        if decision.reason:
            run.outcome.blocked += 1
            run.log(f"{order.session.name} blocked: {decision.reason}")
            self.refusals.judge(request, order, decision.reason)
            return
        if request.decided_at > request.offered_at:
            self._note_fail_open(request, order.session.process)
        if request.unchecked is Cause.FAIL_OPEN:
            self.refusals.judge_not_ready(request, order.session.process)
        self.evidence.sent(request, order.session.process)
        self.rejects.judge_sending(order)
        self.budget.judge_sending(order)
        if order.kind == Msg.CANCEL_REPLACE and not field(order.body, tags.CANCEL_CL_ORD_ID):
            self._note_anonymous_replace(request, order)

    def _has_room(self, process: Process, request: Request) -> bool:
        """With a shared store, another process may be taking the room that `status` shows."""
        plan, slots = self._run.plan, request.slots + request.slots_ahead
        if plan.shared:
            return False
        status = process.status()
        return status.ready and all(
            each.remaining >= plan.reserve + slots for each in status.windows
        )

    def _note_fail_open(self, request: Request, process: Process) -> None:
        if self._run.plan.fail_open and not request.unchecked and not process.status().ready:
            request.unchecked = Cause.FAIL_OPEN

    def _note_anonymous_replace(self, request: Request, order: Order) -> None:
        """An OrderCancelReject does not say which replace it is for.

        That matters if two differ in mode, or if the exchange may handle them in either order.
        """
        by_mode = self._replaces.setdefault(field(order.body, tags.ORIG_CL_ORD_ID), {})
        same_mode = by_mode.setdefault(field(order.body, tags.CANCEL_REPLACE_MODE), [])
        overlaps = any(each.in_flight_after(request.decided_at) for each in same_mode)
        same_mode.append(request)
        if len(by_mode) > 1 or (overlaps and self._run.plan.unordered):
            self._run.allow_recovery(0, lost_orders=True)
            for requests in by_mode.values():
                for each in requests:
                    each.untraceable = True

    # At the exchange

    def handle(self, request: Request, handle: Callable[[], object]) -> None:
        """Have the exchange handle one of our requests, and judge the result."""
        run, order, stats = self._run, request.order, self._run.venue.stats
        assert order
        self.rejects.note_room()
        self.rejects.credit_fills()
        counts, accepted, rejects = run.venue.counts(), stats.accepted, stats.limit_rejects
        handle()
        rejected = stats.limit_rejects > rejects
        if not rejected:
            request.counted_at = run.timeline.now
        # A rejection names only a ClOrdID, and another order's report may have used that up.
        request.untraceable |= run.plan.reuse_ids and stats.accepted == accepted
        if order.claimed and stats.accepted == accepted:  # a rejection may not name the claim
            request.untraceable = True
            run.allow_recovery(0, lost_orders=True)
        self.rejects.judge_arrival(request, counts, rejected=rejected)
        self.budget.judge_accepted(order, stats.accepted - accepted, request.offered_at)

    def place_outside(self) -> None:
        """Have another client place an order."""
        venue, now = self._run.venue, self._run.timeline.now
        self.rejects.note_room()
        request = Request(None, 1, now, now, Cause.OTHER_CLIENT, now, acknowledged_at=now)
        venue.handling = request
        if venue.place_outside():
            self.evidence.requests.append(request)
        venue.handling = None

    # At a process

    def receive(self, message: Message, receive: Callable[[], object]) -> None:
        """Have a process receive a message, and judge the result."""
        before = None
        if isinstance(message.reply_to, Query):
            before = self.count.count_before_outdated(message)
            self.rejects.response_received(message.session.process)
        self.evidence.received(message)
        receive()
        if before is not None:
            self.count.judge_outdated(message, before)
