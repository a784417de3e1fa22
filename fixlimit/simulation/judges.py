"""The one place where the rest of the simulation tells the judges what has happened."""

import math
from collections.abc import Callable

from fixlimit.core.decision import Decision, Reason
from fixlimit.core.processes import LEASE_SECONDS
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field
from fixlimit.simulation.backlog import Backlog
from fixlimit.simulation.budget_judge import BudgetJudge
from fixlimit.simulation.claim_judge import ClaimJudge
from fixlimit.simulation.count_judge import CountJudge
from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.excuses import Excuses
from fixlimit.simulation.outcome import Cause
from fixlimit.simulation.owed_judge import OwedJudge
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.queue_judge import QueueJudge
from fixlimit.simulation.records import Message, Order, Query, Request
from fixlimit.simulation.refusal_judge import RefusalJudge
from fixlimit.simulation.reject_judge import RejectJudge
from fixlimit.simulation.run import Run
from fixlimit.simulation.turn_judge import TurnJudge


class Judges:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.backlog = Backlog(run)
        self.evidence = Evidence(run)
        self.excuses = Excuses(run, self.evidence)
        self.rejects = RejectJudge(run, self.evidence, self.excuses)
        self.refusals = RefusalJudge(run, self.evidence)
        self.budget = BudgetJudge(run, self.evidence, self.excuses)
        self.claims = ClaimJudge(run, self.evidence)
        self.queue = QueueJudge(run, self.backlog)
        self.turns = TurnJudge(run, self.backlog)
        self.owed = OwedJudge(run, self.backlog)
        self.count = CountJudge(run, self.evidence)
        self._held: dict[Order, Request] = {}
        """The slots that the queue has been given for an order, and may still hold."""
        self._replaces: dict[str, dict[str, list[Request]]] = {}
        """Cancel-replaces with no CancelClOrdID, by OrigClOrdID and then by their mode."""
        self._unnamed: set[Request] = set()
        """Those of them that an OrderCancelReject cannot end."""

    def started(self, process: Process) -> None:
        for order in [each for each in self._held if each.process is process]:
            del self._held[order]  # a dead process releases nothing
        for each in (self.evidence, self.backlog, self.queue, self.owed):
            each.started(process)

    def ticked(self, process: Process) -> None:
        if self.backlog.open[process]:
            self.queue.judge_overdue(process)
            self.turns.judge_waiting(process)
        if self._run.plan.followers:
            self.claims.ticked(process)
        self.owed.judge_debts(process, "although a session was up")

    def disconnected(self, session: Session) -> None:
        """The process has sent or read a Logout, or has found the connection closed."""
        session.logged_on = False
        self.owed.disconnected(session.process)
        for order in self.backlog.open[session.process]:
            if order.session is session:
                self.queue.disconnected(order)

    # The life of a message

    def submitted(self, order: Order) -> None:
        for each in (self.backlog, self.queue, self.turns, self.owed):
            each.submitted(order)

    def returned(self, order: Order) -> None:
        self.backlog.returned(order)
        self.turns.judge_returned(order)

    def attempt_due(self, process: Process, order: Order | None) -> None:
        """The driver has been told to send a message. An owed cancel has no `order`."""
        if order:
            self.turns.attempt_due(order)
        else:
            self.backlog.owed_attempts[process] += 1

    def attempted(self, process: Process, order: Order | None) -> None:
        if order:
            self.turns.attempted(order)
        else:
            self.backlog.owed_attempts[process] -= 1

    def written(self, session: Session, order: Order | None, text: str) -> None:
        """A message is on the wire, or a claim is granted."""
        if not order:
            self.owed.judge_cancel(session, text)
            return
        self.queue.judge_written(order, text)
        self.turns.judge_written(order)
        self.owed.written(order, text)
        self.backlog.written(order)

    def claim_used(self, order: Order, *, sent: bool) -> None:
        self.budget.judge_claimed(order, sent=sent)
        if not sent:
            self.queue.claim_refused(order)

    def ended(self, order: Order, decision: Decision | None) -> None:
        """With None, the strategy has cancelled its future or its task in time."""
        run = self._run
        if run.trace and order.timeout:
            run.log(f"{order.session.name} is told {decision} of", order.body)
        if not order.is_open or (decision is None and order.written):
            run.fail("rule 1: a message had two outcomes")
            return
        order.decision, order.cancelled = decision, decision is None
        if decision is not None:
            self.queue.judge_outcome(order, decision)
            self.owed.judge_outcome(order, decision)
        self.backlog.ended(order)
        self._release(order)

    # At the gate

    def asked(self, order: Order) -> Request:
        """The queue asks for an order's slots."""
        self._release(order)
        return self.offered(order)

    def answered(self, request: Request, decision: Decision) -> None:
        order = request.order
        assert order
        self._judge_decision(request, order, decision)
        if decision:
            self.evidence.unsent.append(request)
            if order.is_open:
                self._held[order], request.decided_at = request, math.inf

    def _release(self, order: Order) -> None:
        if request := self._held.pop(order, None):
            request.decided_at = self._run.timeline.now

    def offered(self, order: Order) -> Request:
        """Call this just before an order is passed to the gate, and `decided` with the result."""
        request = Request(order, order.slots, self._run.timeline.now)
        request.slots_ahead = self.backlog.slots_ahead(order)
        request.clock_in_doubt = not self.evidence.knows_time(order.process)
        request.shown = order.process.shown
        self.evidence.offered(request, order.process)
        return request

    def decided(self, request: Request, decision: Decision | None) -> None:
        """With None, the gate has left the decision to a thread that may wait for the store."""
        order = request.order
        assert order
        if decision is None:
            self.evidence.unsent.remove(request)
            return
        self._judge_decision(request, order, decision)
        if not decision:
            return
        if held := self._held.pop(order, None):
            self.evidence.unsent.remove(held)
            request.offered_at = max(held.offered_at, request.offered_at - LEASE_SECONDS)
            request.unchecked = request.unchecked or held.unchecked
            request.shown = held.shown
            request.clock_in_doubt |= held.clock_in_doubt
            if request.unchecked and self._run.plan.shared:
                # If it is recorded again, its report can settle the slots that it held instead.
                request.untraceable = True
                self._run.allow_recovery(0, lost_orders=True)
        self.rejects.judge_sending(request)
        self.evidence.sent(request, order.process)
        if order.kind == Msg.CANCEL_REPLACE and not field(order.body, tags.CANCEL_CL_ORD_ID):
            self._note_anonymous_replace(request, order)

    def _judge_decision(self, request: Request, order: Order, decision: Decision) -> None:
        run = self._run
        request.decided_at = run.timeline.now
        if decision or request.decided_at == request.offered_at:
            self.evidence.unsent.remove(request)
        self.refusals.judge_delay(request)
        if decision.reason is Reason.WITHDRAWN:  # the queue ended it on its way to the gate
            return
        if decision.reason:
            if not order.refused:
                run.log(f"{order.session.name} blocked: {decision.reason}", order.body)
            self.refusals.judge(request, order, decision.reason)
            return
        request.last_try = order.process.monotonic() >= order.earliest_deadline
        request.unchecked = self._risk_chosen(request, order)
        if order.process.follows:
            self.claims.judge_granted(request, order.process)

    def _risk_chosen(self, request: Request, order: Order) -> Cause | None:
        """The setting, if any, by which this order may pass without a slot that is certain."""
        plan, evidence, process = self._run.plan, self.evidence, order.process
        if order.forced:
            return Cause.FORCED_REPLACE
        if plan.priority_fail_open and order.priority and request.last_try:
            return Cause.PRIORITY_FAIL_OPEN
        if plan.fail_open and (
            evidence.in_outage(request.offered_at, request.decided_at)
            or not evidence.has_count(process, request.offered_at)
        ):
            return Cause.FAIL_OPEN
        return None

    def _note_anonymous_replace(self, request: Request, order: Order) -> None:
        """An OrderCancelReject does not say which replace it is for.

        That matters if two differ in mode, or if the exchange may handle them in either order. If
        no rejection of the new order follows, it also matters if they differ in ClOrdID.
        """
        by_mode = self._replaces.setdefault(field(order.body, tags.ORIG_CL_ORD_ID), {})
        same_mode = by_mode.setdefault(field(order.body, tags.CANCEL_REPLACE_MODE), [])
        overlaps = any(each.in_flight_after(request.decided_at) for each in same_mode)
        same_mode.append(request)
        ids = {each.order.cl_ord_ids for each in same_mode if each.order}
        if len(ids) > 1 and not self._run.plan.behaviour.testnet_replies:
            self._unnamed.update(each for each in same_mode if each.counted_at == math.inf)
            for each in same_mode:  # its refusal is on the way
                if each.counted_at < math.inf and each.in_flight_after(request.decided_at):
                    each.untraceable = True
                    self._run.allow_recovery(0, lost_orders=True)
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
        needed = {span: count + request.slots for span, count in run.venue.all_counts().items()}
        accepted, rejects, fills = stats.accepted, stats.limit_rejects, len(run.venue.fills)
        handle()
        rejected, placed = stats.limit_rejects > rejects, stats.accepted > accepted
        request.filled = len(run.venue.fills) > fills
        if not rejected:
            request.counted_at = run.timeline.now
            run.venue.count_in_own_windows(request.slots)
        # A rejection names only a ClOrdID, and another order's report may have used that up.
        request.untraceable |= run.plan.repeats_ids and not placed
        if (order.claimed or request in self._unnamed) and not placed:  # a refusal may not name it
            request.untraceable = True
            run.allow_recovery(0, lost_orders=True)
        self.rejects.judge_arrival(request, needed, rejected=rejected)
        if not rejected:
            self.budget.judge_counted(request, needed)

    def place_outside(self) -> None:
        """Have another client place an order."""
        venue, now = self._run.venue, self._run.timeline.now
        self.rejects.note_room()
        request = Request(None, 1, now, now, Cause.OTHER_CLIENT)
        request.counted_at = request.acknowledged_at = now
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
            self.excuses.response_received(message.session.process)
        self.evidence.received(message)
        receive()
        if before is not None:
            self.count.judge_outdated(message, before)
