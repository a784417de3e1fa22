"""The state that every part of one run shares."""

import random
import re
from collections.abc import Callable

from fixlimit.protocol import tags
from fixlimit.protocol.text import format_time
from fixlimit.simulation.exchange import RecordingVenue
from fixlimit.simulation.outcome import Budget, Outcome
from fixlimit.simulation.plan import TIMEOUT_SECONDS, Plan
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.timeline import Timeline

OVERDUE_QUERY_SECONDS = 1.5
"""How soon a connection must send a LimitQuery after an order that gets no report."""
LAST_ORDER_SECONDS = 0.3
"""How long after the trading has ended a queued order can still be sent."""

Trace = Callable[[str], object]


class Run:
    def __init__(self, plan: Plan, trace: Trace | None = None) -> None:
        self.plan, self.trace = plan, trace
        self.rng = rng = random.Random(plan.seed)
        self.queue_rng = random.Random(f"queue {plan.seed}")
        self.timeline = timeline = Timeline(plan.start)
        self.venue = RecordingVenue(plan, rng, timeline)
        self.processes = [
            Process(
                f"P{n}",
                timeline,
                booted=plan.start - 1000 * n - 50,
                drift=plan.drift * (-1) ** n,
                skew=plan.skew / (n + 1),
                follows=n in plan.followers,
            )
            for n in range(plan.processes)
        ]
        owners = [each for each in self.processes if not each.follows]
        self.sessions = [
            Session(f"S{n}", kind, owners[n % len(owners)], plan.latency * rng.uniform(0.3, 1))
            for n, kind in enumerate(plan.sessions)
        ]
        self.senders = self.sessions + [
            Session(f"C{n}", "claims", self.processes[n], plan.latency) for n in plan.followers
        ]
        """With the stand-ins of the processes that have no session."""
        self._sessions_of = {
            process: [each for each in self.senders if each.process is process]
            for process in self.processes
        }
        budgets = {Budget.PACE: plan.paces, Budget.SHARE: plan.share}
        self.outcome = Outcome(plan.seed, budgets={each for each in budgets if budgets[each]})
        self.end = plan.start + plan.seconds
        """When the trading and the faults end."""
        self.quiet_at = self.end + 2 * plan.latency + plan.fill_seconds + LAST_ORDER_SECONDS
        """When the last order, fill and fault are over, so that only fixlimit has work left."""
        self.recovered_at = self.quiet_at + 1
        """When the effects of every fault must be over."""
        self.queries_ignored = False
        """While this is set, the exchange handles orders and sends no LimitResponse."""
        self.done = False

    def sessions_of(self, process: Process) -> list[Session]:
        return self._sessions_of[process]

    def allow_recovery(self, seconds: float, *, lost_orders: bool = False) -> None:
        """Put off the final comparison, because a fault's effects last this long.

        With `lost_orders`, an order may get no report, and holds its slot until it times out.
        """
        plan, until = self.plan, self.timeline.now + seconds
        self.quiet_at = max(self.quiet_at, until)
        if lost_orders:
            # The timeout starts with a LimitResponse, and none may arrive until the faults end.
            if plan.lost_responses or plan.late_responses:
                until = max(until, self.end + OVERDUE_QUERY_SECONDS)
            until += OVERDUE_QUERY_SECONDS + TIMEOUT_SECONDS + 5 * plan.latency
        self.recovered_at = max(self.recovered_at, until)

    def fail(self, why: str) -> None:
        self.outcome.failure, self.done = self.outcome.failure or why, True
        self.log(f"FAILED: {why}")

    def log(self, what: str, text: str = "") -> None:
        """Add a line to the trace, with the fields of `text` that matter to the count."""
        if self.trace:
            omitted = "8|9|38|40|49|54|56|17|31|58|151|2500[4678]"
            shown = re.sub(f"(?<![^\x01])({omitted})=[^\x01]*\x01|[0-9]{{8}}-", "", text)
            line = f"{format_time(self.timeline.now)[9:]} {what} {shown.replace(tags.SOH, '|')}"
            self.trace(line.rstrip())
