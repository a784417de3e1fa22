"""One run: a strategy trades through faults, and the judges check each reject and refusal."""

import itertools
from functools import partial

from attrs import evolve

from fixlimit.simulation.cluster import Cluster
from fixlimit.simulation.families import draw_plan
from fixlimit.simulation.faults import Faults
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.network import Network
from fixlimit.simulation.outcome import Outcome
from fixlimit.simulation.plan import TICK_SECONDS, Plan
from fixlimit.simulation.plugin import Plugin
from fixlimit.simulation.queue_faults import QueueFaults
from fixlimit.simulation.quoter import Quoter
from fixlimit.simulation.run import Run, Trace
from fixlimit.simulation.strategy import Strategy

INVARIANT_TICKS = 10
SETTLED_TICKS = 3


def simulate(seed: int, trace: Trace | None = None) -> Outcome:
    """Run one seed. `trace` gets a line for each thing that happens."""
    return World(draw_plan(seed), trace).simulate()


class World:
    def __init__(self, plan: Plan, trace: Trace | None = None) -> None:
        self.run = run = Run(plan, trace)
        self._ticks = itertools.count()
        self.judges = judges = Judges(run)
        network = Network(run, judges)
        self._plugin = plugin = Plugin(run, judges, network)
        self._cluster = Cluster(run, judges, network, plugin)
        self._strategy = Strategy(run, plugin)
        self._queue_faults = QueueFaults(run, judges, self._cluster, plugin)
        self._faults = Faults(run, judges, network, self._cluster, self._strategy)

    def simulate(self) -> Outcome:
        run, plan, timeline = self.run, self.run.plan, self.run.timeline
        for _ in range(run.rng.randint(0, 5)):
            run.venue.place_outside()  # the first LimitResponse shows it, so it excuses nothing
        for process in run.processes:
            self._cluster.start(process)
        for session in run.sessions:
            timeline.later(run.rng.uniform(0, 0.3), partial(self._cluster.connect, session))
        for after, name in plan.faults:
            timeline.later(after, partial(run.log, f"fault: {name}"))
            timeline.later(after, getattr(self._faults, name))
        if plan.quoting:
            for after, name in plan.quoting.faults:
                timeline.later(after, partial(run.log, f"fault: {name}"))
                timeline.later(after, getattr(self._queue_faults, name))
            timeline.later(0, Quoter(run, plan.quoting, self._plugin, self.judges.backlog).trade)
        if plan.repeats_ids:  # a report can then be matched with another order of the same ClOrdID
            run.allow_recovery(plan.seconds, lost_orders=True)
        timeline.later(0, self._strategy.trade)
        timeline.later(0, self._tick)
        while not run.done:
            timeline.step()
        for process in run.processes:
            self.judges.queue.judge_end(process)
        self._check_invariants()
        stats = run.venue.stats
        return evolve(run.outcome, accepted=stats.accepted, limit_rejects=stats.limit_rejects)

    def _tick(self) -> None:
        run = self.run
        for process in run.processes:
            if not process.stopped:
                self._plugin.tick(process)
        tick = next(self._ticks)
        if tick % INVARIANT_TICKS == 0:
            self._check_invariants()
        if run.timeline.now > run.recovered_at:
            self.judges.count.judge_recovery()
        elif run.timeline.now > run.quiet_at and tick % SETTLED_TICKS == 0:
            self.judges.count.end_if_settled()
        run.timeline.later(TICK_SECONDS, self._tick)

    def _check_invariants(self) -> None:
        for process in self.run.processes:
            try:
                process.check_invariants()
            except AssertionError as error:
                self.run.fail(f"the ledger broke an invariant: {error}")
