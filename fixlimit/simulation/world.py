"""One run: strategies trade through faults, and the exchange model judges safety, then progress."""

import random
import re
from collections.abc import Callable
from functools import partial

from attrs import define, evolve

from fixlimit.account.account import Account
from fixlimit.config.rules import load_bundled
from fixlimit.core.policy import Policy
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import format_time
from fixlimit.simulation.budget_judge import BudgetJudge
from fixlimit.simulation.faults import Faults
from fixlimit.simulation.hosts import Host, Wire
from fixlimit.simulation.judge import Judge
from fixlimit.simulation.network import Network
from fixlimit.simulation.plan import TICK_SECONDS, TIMEOUT_SECONDS, Plan, draw_plan
from fixlimit.simulation.store import Medium, Scribe
from fixlimit.simulation.strategy import Strategy
from fixlimit.simulation.timeline import Timeline
from fixlimit.testing.book import Peer
from fixlimit.testing.venue import Venue

EVIDENCE_SECONDS = 1.5
"""How soon a live connection must be asked about an order that it has not acknowledged."""
_LOGON_FIELDS = {"orders": "", "acks": "25036=2\x01", "drop copy": "9406=Y\x01"}


@define
class Outcome:
    seed: int
    failure: str | None = None
    accepted: int = 0
    blocked: int = 0
    limit_rejects: int = 0


def simulate(seed: int, trace: Callable[[str], object] | None = None) -> Outcome:
    """Run one seed. `trace` gets a line for each thing that happens."""
    return World(draw_plan(seed), trace).run()


class World:
    def __init__(self, plan: Plan, trace: Callable[[str], object] | None = None) -> None:
        self.plan, self.trace = plan, trace
        self.rng = rng = random.Random(plan.seed)
        self.timeline = line = Timeline(plan.start)
        self.venue = Venue(plan.behaviour, rng, lambda: line.now, line.later)
        self.medium = Medium()
        self.hosts = [
            Host(
                f"P{n}",
                line,
                plan.start - 1000 * n - 50,
                plan.drift * (-1) ** n,
                plan.skew / (n + 1),
            )
            for n in range(plan.processes)
        ]
        self.wires = [
            Wire(f"S{n}", kind, self.hosts[n % plan.processes], plan.latency * rng.uniform(0.3, 1))
            for n, kind in enumerate(plan.sessions)
        ]
        self.network, self.strategy, self.judge = Network(self), Strategy(self), Judge(self)
        self.budget_judge = BudgetJudge(self)
        self.outcome = Outcome(plan.seed)
        self.end = plan.start + plan.seconds
        # Credits for the last maker fill land this much after the last order.
        self.calm_at = self.end + plan.latency + plan.behaviour.maker_fill_delay[1] + 1
        self.done = False

    def run(self) -> Outcome:
        line, faults = self.timeline, Faults(self)
        for _ in range(self.rng.randint(0, 5)):  # the count that we find when we log on
            self.venue.place_outside()
        for host in self.hosts:
            self.boot(host)
        for wire in self.wires:
            line.later(self.rng.uniform(0, 0.3), partial(self._reconnect, wire))
        for after, name in self.plan.faults:
            line.later(after, partial(self.say, f"fault: {name}"))
            line.later(after, getattr(faults, name))
        if self.plan.reuse_ids:  # a report can then settle another order of the same name
            self.unsettled(self.plan.seconds, stranded=True)
        line.later(0, self.strategy.want_order)
        line.later(0, self._tick)
        while not self.done:
            line.step()
        stats = self.venue.stats
        return evolve(self.outcome, accepted=stats.accepted, limit_rejects=stats.limit_rejects)

    def unsettled(self, seconds: float, *, stranded: bool = False) -> None:
        """A fault's effects last this long, and an order stranded by it for the timeout more."""
        plan, until = self.plan, self.timeline.now + seconds
        if stranded:
            if plan.lost_answers or plan.late_answers:  # the evidence may not come while they last
                until = max(until, self.end + EVIDENCE_SECONDS)
            until += EVIDENCE_SECONDS + TIMEOUT_SECONDS + 5 * plan.latency
        self.calm_at = max(self.calm_at, until)

    def leap(self, seconds: float) -> None:
        self.timeline.leap(seconds)
        self.end, self.calm_at = self.end + seconds, self.calm_at + seconds
        for host in self.hosts:
            host.booted += seconds
        for wire in self.wires:
            wire.up_until, wire.down_until = wire.up_until + seconds, wire.down_until + seconds
            wire.stalled_until += seconds
        self.unsettled(2 * self.plan.sync_interval + 2, stranded=True)

    # Processes and connections

    def boot(self, host: Host) -> None:
        plan = self.plan
        credit = plan.behaviour.maker_credit if plan.told_maker_credit else 1
        rules = evolve(load_bundled(), maker_credit=credit)
        share = plan.share * (host is self.hosts[0])
        policy = Policy(rules=rules, sync_interval=plan.sync_interval, pace=plan.pace, share=share)
        host.put_off, host.cut_off = None, False
        store = Scribe(self, host, policy).store if plan.shared else None
        host.account, host.rejected_at = Account("simulated", policy, store), 0.0
        for wire in self.wires:
            if wire.host is host:
                wire.waiting = None
                wire.link = host.account.connections.link(wire.name)

    def disconnect(self, wire: Wire) -> None:
        if wire.peer:
            self.venue.peers.remove(wire.peer)
            self.network.closed_at[wire.peer], wire.peer = self.timeline.now, None
            wire.up_until = wire.down_until = wire.stalled_until = 0.0
            if wire.waiting:
                wire.host.run(wire.waiting[1])
            wire.host.run(partial(wire.host.account.connections.logged_out, wire.link))
            seconds = self.rng.uniform(0.1, 3)
            self.timeline.later(seconds, partial(self._reconnect, wire))
            self.unsettled(seconds + 1)
            self.unsettled(0, stranded=True)

    def _reconnect(self, wire: Wire) -> None:
        if wire.host.put_off is None:
            self._connect(wire)
        else:
            self.timeline.later(TICK_SECONDS, partial(self._reconnect, wire))

    def _connect(self, wire: Wire) -> None:
        peer = Peer(wire.name, lambda kind, body: self.network.send_down(wire, peer, kind, body))
        peer.drop_copy, peer.acks_only = wire.kind == "drop copy", wire.kind == "acks"
        wire.peer, wire.seq, wire.query_due = peer, 1, False
        wire.host.account.connections.logging_on(
            wire.link, f"8=FIX.4.4\x0135=A\x01{_LOGON_FIELDS[wire.kind]}"
        )
        self.venue.peers.append(peer)
        peer.send(Msg.LOGON, "")

    def _tick(self) -> None:
        for host in self.hosts:
            if host.put_off is None:
                self._tend(host)
        if self.timeline.now > self.calm_at:
            self.judge.judge_progress()
        self.timeline.later(TICK_SECONDS, self._tick)

    def _tend(self, host: Host) -> None:
        account = host.account
        due = account.tick(host.monotonic())
        for wire in self.wires:
            if wire.host is host:
                wire.query_due |= wire.link in due
                if wire.query_due and wire.peer and not wire.waiting:
                    wire.query_due, req_id = False, f"q{wire.seq}"
                    text = self.network.request(wire, Msg.LIMIT_QUERY, f"6136={req_id}\x01")
                    account.querying.asking(wire.link, req_id, str(wire.seq), host.monotonic())
                    self.judge.query_left()
                    self.network.send_up(wire, text)
        self.budget_judge.judge_waiters(host)
        if writer := account.state.store.writer:
            writer.wake.set()
            self.judge.judge_leases(host)

    def fail(self, why: str) -> None:
        self.outcome.failure, self.done = why, True
        self.say(f"FAILED: {why}")

    def say(self, what: str, text: str = "") -> None:
        if self.trace:
            noise = "8|9|38|40|49|54|56|17|31|58|151|2500[4678]"
            shown = re.sub(f"(?<![^\x01])({noise})=[^\x01]*\x01|[0-9]{{8}}-", "", text)
            line = f"{format_time(self.timeline.now)[9:]} {what} {shown.replace(tags.SOH, '|')}"
            self.trace(line.rstrip())
