"""A process with no session never guesses, and `release` frees only a claim that was not used."""

import math

from fixlimit.core.processes import HEARTBEAT_SECONDS, LEASE_SECONDS
from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.plan import TICK_SECONDS
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Request
from fixlimit.simulation.run import Run


class ClaimJudge:
    def __init__(self, run: Run, evidence: Evidence) -> None:
        self._run, self._evidence = run, evidence
        self._session_at: dict[Process, float] = {}
        """On each process's clock: when a session was last logged on, with the store in reach."""

    def ticked(self, process: Process) -> None:
        run = self._run
        # After a pause it does not yet know that it is cut off, and one line may get through.
        may_write = not process.cut_off or process.monotonic() < process.resumed_at + TICK_SECONDS
        if may_write and any(e.logged_on and e.is_fix for e in run.sessions_of(process)):
            self._session_at = {each: each.monotonic() for each in run.processes}

    def judge_granted(self, request: Request, process: Process) -> None:
        """A process with no session has been given slots."""
        offered_at = process.monotonic() - (request.decided_at - request.offered_at)
        absent = offered_at - self._session_at.get(process, -math.inf)
        allowed = LEASE_SECONDS + self._evidence.store_lag + 2 * TICK_SECONDS
        if offered_at < process.resumed_at + TICK_SECONDS:  # it finds out at its first tick
            return
        if offered_at < process.resumed_at + allowed:  # after a short pause, it dates lines late
            allowed += 2 * HEARTBEAT_SECONDS
        if absent > allowed and not request.unchecked:
            self._run.fail("a claim was granted although no session had been on the store")

    def judge_unsent(self, request: Request, *, freed: bool) -> None:
        """The strategy has released each id of a claim whose order it never sent."""
        run, now = self._run, self._run.timeline.now
        if freed:
            request.acknowledged_at = now
        elif self._evidence.outages or any("leap" in name for _, name in run.plan.faults):
            run.allow_recovery(0, lost_orders=True)
        else:
            run.fail("release did not free an unsent claim")

    def is_reported(self, request: Request) -> bool:
        """Whether the process that claimed it must know that Binance has placed it."""
        shown_by = self._evidence.written_by(self._run.timeline.now)
        return not (request.in_flight_after(shown_by) or self._evidence.outages)

    def judge_spent(self, what: str, *, freed: bool) -> None:
        """The strategy has released an id that holds no slot of its own."""
        if freed:
            self._run.fail(f"release freed the slot of {what}")
