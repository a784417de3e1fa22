"""The count that `status` shows, and the cost of keeping it."""

from fixlimit.core.processes import GONE_SECONDS
from fixlimit.simulation.evidence import Evidence
from fixlimit.simulation.plan import TICK_SECONDS, TIMEOUT_SECONDS
from fixlimit.simulation.processes import Process
from fixlimit.simulation.records import Message
from fixlimit.simulation.run import Run


class CountJudge:
    def __init__(self, run: Run, evidence: Evidence) -> None:
        self._run, self._evidence = run, evidence
        self._at_recovery: tuple[float, dict[int, int]] = (0.0, {})
        """When the faults' effects were over, and the room that the exchange had then."""
        # The other processes' `remaining` leaves out a share, so then only its holder is judged.
        self._judged = run.processes[: 1 if run.plan.share else None]

    def count_before_outdated(self, response: Message) -> tuple[int, int] | None:
        """The shortest window's count, if the response was written before that window began.

        None also if fixlimit has reason to want a fresh count, and so may use any response.
        """
        run, evidence = self._run, self._evidence
        now, seconds = run.timeline.now, min(run.plan.behaviour.limits)
        if (
            run.plan.shared
            or response.written_at >= (now - evidence.clock_lag) // seconds * seconds
        ):
            return None
        doubted_at = max(evidence.disturbed_until, evidence.wild_at, *evidence.limit_rejects[-1:])
        if response.wild or evidence.counted_at(now) - evidence.clock_lag <= doubted_at:
            return None
        return self._shortest_count(response.session.process)

    def judge_outdated(self, response: Message, before: tuple[int, int]) -> None:
        count, settled = self._shortest_count(response.session.process)
        if count > before[0] and settled > before[1]:
            self._run.fail("a LimitResponse from before a reset raised the new window")

    def _shortest_count(self, process: Process) -> tuple[int, int]:
        """With and without the orders in flight, which a response can time out or let in."""
        seconds, status = min(self._run.plan.behaviour.limits), process.status()
        count = sum(each.count for each in status.windows if each.seconds == seconds)
        return count, count - status.in_flight

    def judge_leases(self, process: Process) -> None:
        run = self._run
        if process.extension() and self._evidence.is_idle(process):
            run.fail("an idle process kept the extension of its lease")
        # A lease that was granted before a limit was lowered can be too large for a moment.
        if run.plan.interference or not (leased := process.leased()):
            return
        if 10 * leased >= min(run.plan.capped(run.venue.behaviour.limits).values()):
            run.fail("leases took a tenth of a window")

    def end_if_settled(self) -> None:
        """Nothing is left to happen, so the run can end once `remaining` is exactly right."""
        run = self._run
        if run.queries_ignored or any(self._evidence.on_the_way()):
            return
        truth = self._truth()
        if all(truth.items() <= each.remaining().items() for each in self._judged):
            self._judge_queries()
            run.done = True

    def _truth(self) -> dict[int, int]:
        venue = self._run.venue
        limits = self._run.plan.capped(venue.behaviour.limits)
        return {span: max(0, limits[span] - count) for span, count in venue.counts().items()}

    def judge_recovery(self) -> None:
        """After the faults, `remaining` must reach the exchange's figure. That ends the run."""
        run, plan = self._run, self._run.plan
        self._judge_queries()
        if run.queries_ignored:
            self._judge_silence()
            return
        truth = self._truth()
        if self._at_recovery[0] != run.recovered_at:
            self._at_recovery = run.recovered_at, truth
        # The exchange may still be counting credits, so any figure from then to now is right.
        least = self._at_recovery[1]
        wrong = [
            ours
            for ours in map(Process.remaining, self._judged)
            if not all(least[span] <= ours.get(span, -1) <= truth[span] for span in truth)
        ]
        # One sync is the interval and a round trip. The clock can trail a reset by one way more.
        sync = plan.sync_interval + 3 * plan.latency + 3 * TICK_SECONDS + self._evidence.store_lag
        if not wrong:
            run.done = True
        elif run.timeline.now > run.recovered_at + sync:
            run.fail(f"a sync after the faults, remaining is {wrong[0]} and should be {truth}")

    def _judge_queries(self) -> None:
        run, plan = self._run, self._run.plan
        [(span, limit)] = plan.behaviour.message_limit.items()
        elapsed = run.timeline.now - run.end + plan.seconds  # a leap moves both `now` and `end`
        share = 0.02 + 0.1 * bool((plan.priority and plan.waits) or plan.quoting)
        if run.venue.stats.queries > share * limit / span * elapsed + len(run.sessions):
            run.fail(f"queries took over {share:.0%} of the message limit")
        # A wrong clock, or orders that the store has lost, can look like another account.
        misleading = {"wild_timestamp", "leap_exchange_clock", "failover", "store_flushed"}
        is_clear = not (plan.interference or misleading & {name for _, name in plan.faults})
        if is_clear and run.processes[0].suspects_two_accounts():
            run.fail("one account was taken for two")

    def _judge_silence(self) -> None:
        """With no LimitResponse to wait for, no credit may be held back. Then responses resume."""
        run = self._run
        statuses = [process.status() for process in self._judged]
        windows = [window for status in statuses if status.ready for window in status.windows]
        # A dead process's lease is like its orders in flight: only a LimitResponse frees it.
        leased = max(process.leased() for process in run.processes)
        if all(each.remaining >= each.limit - each.count - leased for each in windows):
            run.queries_ignored = False
            run.allow_recovery(GONE_SECONDS, lost_orders=True)  # the clock may have stood still
        elif run.timeline.now > run.recovered_at + run.plan.sync_interval + TIMEOUT_SECONDS + 2:
            run.fail("a credit is still held back for a LimitResponse, and none has come")
