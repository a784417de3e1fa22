"""The queue's contract, judged from the calls, the wire and the outcomes alone.

The numbers are those of its rules. `turn_judge` has rule 3, and `owed_judge` rule 7.
"""

import gc
import math
from collections import Counter
from collections.abc import Hashable
from weakref import WeakSet

from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field
from fixlimit.simulation.backlog import TIMEOUT_REASONS, Backlog
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Call, Order
from fixlimit.simulation.run import Run

LATE_SECONDS = 0.3
"""How long after its timeout a message may still be sent."""
OUTCOME_SECONDS = 0.35
"""How long an outcome may wait for the cancel that its replace owes."""
MOST_KEPT = 2
"""How many ended messages an account may still refer to."""


class QueueJudge:
    def __init__(self, run: Run, backlog: Backlog) -> None:
        self._run, self._backlog = run, backlog
        self._last_written: dict[tuple[Process, Hashable], Order] = {}
        """The last to be submitted of those that were written, by each name and key."""
        self._superseded: set[Order] = set()
        """Those that a later message may supersede."""
        self._named: set[Order] = set()
        self._swept: set[Order] = set()
        """Those that a mass cancel may withdraw."""
        self._vetoed: set[Order] = set()
        self._disconnected_at: dict[Order, float] = {}
        self._least_lost: Counter[Process] = Counter()
        self._most_lost: Counter[Process] = Counter()
        """Bounds on `priority_blocked`."""
        self._callers: dict[Process, WeakSet[object]] = {}

    def _fail(self, order: Order, why: str) -> None:
        self._run.log(f"{order.session.name} was given", order.text)
        self._run.fail(why)

    # What happens

    def started(self, process: Process) -> None:
        self._least_lost[process] = self._most_lost[process] = 0
        self._callers[process] = WeakSet()

    def submitted(self, order: Order) -> None:
        for other in self._backlog.open[order.process]:
            if other is not order:
                self._note_effect(order, other)
                if not other.returned:  # either of two concurrent calls may count as the later
                    self._note_effect(other, order)
        if not order.session.logged_on:
            self.disconnected(order)

    def _note_effect(self, later: Order, earlier: Order) -> None:
        if later.key is not None and later.key == earlier.key:
            self._superseded.add(earlier)
        if later.kind == Msg.MASS_CANCEL:
            if later.symbol == earlier.symbol and not (earlier.is_hedge or earlier.claimed):
                self._swept.add(earlier)
        elif later.old and {*later.olds()} & {*earlier.new, *earlier.olds()} - {""}:
            self._named.add(earlier)

    def caller_made(self, process: Process, caller: object) -> None:
        self._callers[process].add(caller)

    def disconnected(self, order: Order) -> None:
        self._disconnected_at.setdefault(order, order.process.monotonic())

    def vetoed(self, order: Order) -> None:
        self._vetoed.add(order)

    def claim_refused(self, order: Order) -> None:
        self._most_lost[order.process] += order.priority

    # The wire

    def judge_written(self, order: Order, text: str) -> None:
        now, is_exempt = order.process.monotonic(), order.is_cancel or order.call is Call.DIRECT
        old = field(text, tags.ORIG_CL_ORD_ID)
        if order.written or not order.is_open:
            self._fail(order, "rule 1: a message was sent twice, or after it had ended")
        if order in self._vetoed:
            self._fail(order, "rule 9: a message was sent after toApp had refused it")
        is_at_once = not (order.timeout or order.returned)
        if now > order.deadline + LATE_SECONDS and not (is_exempt or is_at_once):
            self._fail(order, "rule 4: a message was sent over 0.3 s after its timeout")
        if order.returned and order in self._disconnected_at:
            self._fail(order, "rule 5: a message outlived its connection")
        if order.slots and not order.forced and order.returned and order.process.closed:
            self._fail(order, "rule 5: an order was sent after close()")
        *_, right = order.olds()
        if order.old and (right or order.kind == Msg.CANCEL_REPLACE) and old != right:
            self._fail(order, f"rule 6: a message named {old!r}, and should have named {right!r}")
        self._judge_order(order, old)

    def _judge_order(self, order: Order, old: str) -> None:
        process, symbol = order.process, order.symbol
        names: list[Hashable] = [(symbol, old)] if old else []
        if order.call is not Call.DIRECT:
            names += [(symbol, each) for each in order.new if not order.claimed]
            names += [order.key] * (order.key is not None)
        ended_by = [symbol] * (bool(order.new) and not (order.is_hedge or order.claimed))
        for name in (*names, *ended_by):
            later = self._last_written.get((process, name))
            if later and 0 < order.returned < later.serial:
                after = "its cancel" if later.old or later.is_cancel else "a later one"
                self._fail(order, f"rule 2: a message was sent after {after}")
        for name in (symbol,) if order.kind == Msg.MASS_CANCEL else names:
            if self._last_written.setdefault((process, name), order).serial < order.serial:
                self._last_written[process, name] = order

    # Outcomes

    def judge_outcome(self, order: Order, decision: Decision) -> None:
        reason = decision.reason
        if bool(decision) != bool(order.written):
            self._fail(order, f"rule 1: the outcome {reason} is not what happened on the wire")
        if reason is Reason.WITHDRAWN and order.is_hedge and order not in self._named:
            self._fail(order, "rule 8: a hedge was withdrawn, and nothing had named it")
        if reason and not self._has_cause(order, reason):
            self._fail(order, f"rule 1: a message ended as {reason} with no cause")
        if order.call is not Call.DIRECT and (decision.old_order or "") not in _may_name(order):
            self._fail(order, f"rule 6: a Decision gave the old order as {decision.old_order}")
        if order.priority and order.slots and reason not in (None, Reason.SUPERSEDED):
            may_be_named = reason is Reason.WITHDRAWN and order in self._named
            # A replace can withdraw it by the cancel that it owes, which the user did not send.
            is_named = may_be_named and not self._run.plan.cancel_blocked_replace
            self._most_lost[order.process] += not is_named or order in self._swept
            self._least_lost[order.process] += not may_be_named

    def _has_cause(self, order: Order, reason: Reason) -> bool:
        if reason is Reason.WITHDRAWN:
            return not order.is_cancel and (order in self._named or order in self._swept)
        if reason is Reason.VETOED:
            return order in self._vetoed
        if reason is Reason.LOGGED_OUT:
            return order in self._disconnected_at
        if reason not in TIMEOUT_REASONS or order.is_cancel:
            return reason is Reason.SUPERSEDED and order in self._superseded
        has_expired = order.process.monotonic() >= order.earliest_deadline
        return has_expired or order.process.closed or order.slots > self._most_ever(order)

    def _most_ever(self, order: Order) -> int:
        """The most slots that one request is sure to be able to get in an empty window."""
        plan = self._run.plan
        limits = plan.behaviour.limits, self._run.venue.behaviour.limits
        limit = min(min(plan.capped(each).values()) for each in limits)
        return limit - plan.reserve * (not order.priority) - math.ceil(limit * plan.share)

    def judge_overdue(self, process: Process) -> None:
        """Call this at a tick. A message that can no longer be sent must have its outcome."""
        now = process.monotonic()
        for order in self._backlog.open[process]:
            if not order.returned or order.is_cancel:
                continue
            if now > max(order.deadline + LATE_SECONDS, process.resumed_at) + OUTCOME_SECONDS:
                self._fail(order, "rule 4: a message has no outcome long after its timeout")
            since = self._disconnected_at.get(order, math.inf)
            if now > max(since, process.resumed_at) + OUTCOME_SECONDS:
                self._fail(order, "rule 5: a message has no outcome after its connection ended")

    def judge_closed(self, process: Process) -> None:
        """`close` has returned."""
        for order in self._backlog.open[process]:
            if order.returned and not self._backlog.owed_attempts[process]:
                self._fail(order, "rule 5: a message has no outcome after close()")

    def judge_end(self, process: Process) -> None:
        for order in self._backlog.open[process]:
            self._fail(order, "rule 1: a message has no outcome at the end")
        lost = sum(process.status().priority_blocked.values())
        if not self._least_lost[process] <= lost <= self._most_lost[process]:
            self._run.fail(f"rule 8: priority_blocked is {lost}, not {self._least_lost[process]}")
        if len(self._callers[process]) > MOST_KEPT:
            gc.collect()
            if (kept := len(self._callers[process])) > MOST_KEPT:
                self._run.fail(f"rule 10: the account still holds {kept} messages that have ended")


def _may_name(order: Order) -> set[str]:
    """What a message may have named when it ended. Only an unsent one can have had no final say."""
    *_, last = olds = [*order.olds()]
    return {last} if order.written and (last or order.kind == Msg.CANCEL_REPLACE) else {*olds}
