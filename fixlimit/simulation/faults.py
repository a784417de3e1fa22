"""The faults that a plan can name. Each public method is one of them."""

from functools import partial

from attrs import evolve

from fixlimit.core.processes import GONE_SECONDS
from fixlimit.simulation.cluster import Cluster
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.network import Network
from fixlimit.simulation.plan import HEARTBEAT_TIMEOUT_SECONDS, TIMEOUT_SECONDS
from fixlimit.simulation.processes import Session
from fixlimit.simulation.run import Run
from fixlimit.simulation.strategy import Strategy
from fixlimit.stores.writer import QUARANTINE_SECONDS


class Faults:
    def __init__(
        self, run: Run, judges: Judges, network: Network, cluster: Cluster, strategy: Strategy
    ) -> None:
        self._run, self._rng, self._judges = run, run.rng, judges
        self._network, self._cluster, self._strategy = network, cluster, strategy
        self._bursting: Session | None = None
        """The faults of a process strike the one that is in a long burst, if there is one."""
        self._backup: tuple[float, list[bytes]] = 0.0, []

    # Clocks

    def step_wall_clock(self) -> None:
        self._rng.choice(self._run.processes).skew += self._rng.uniform(-30, 30)

    def leap_exchange_clock(self) -> None:
        """The exchange's time jumps forward and ours does not, as a suspended host also sees."""
        run, seconds = self._run, self._rng.choice((3, 15, 3000)) * self._rng.uniform(1, 2)
        self._judges.excuses.clock_leapt(seconds)
        run.timeline.leap(seconds)
        run.end, run.recovered_at = run.end + seconds, run.recovered_at + seconds
        run.quiet_at += seconds
        for process in run.processes:
            process.booted += seconds
        for session in run.sessions:
            session.last_outbound_at += seconds
            session.last_inbound_at += seconds
            session.stalled_until += seconds
        self._judges.evidence.clock_leapt(seconds)
        run.allow_recovery(2 * run.plan.sync_interval + 2, lost_orders=True)

    def wild_timestamp(self) -> None:
        size = self._rng.choice((3, 30, 100_000)) * self._rng.uniform(1, 2)
        self._network.timestamp_error = size * self._rng.choice((-1, 1))

    # Connections

    def disconnect(self) -> None:
        self._cluster.disconnect(self._rng.choice(self._run.sessions))

    def speed_up(self) -> None:
        """Latency falls, so that reports are stamped later than a clock from slower messages."""
        for session in self._run.sessions:
            session.latency /= 10

    def stall(self) -> None:
        """A connection delivers nothing for longer than the timeout, and then all of it."""
        self._stall(session := self._rng.choice(self._run.sessions))
        if self._rng.random() < 0.5:
            session.last_inbound_at = session.stalled_until

    def stall_behind_query(self) -> None:
        """The stall begins between a query and the next order, so the response still comes."""

        def stall(session: Session) -> None:
            self._stall(session)
            self._strategy.try_order(session)

        self._network.after_next_query = stall

    def _stall(self, session: Session) -> None:
        run, seconds = self._run, self._rng.uniform(*self._run.plan.stall_seconds)
        self._judges.evidence.responses_held(seconds)
        session.stalled_until = run.timeline.now + seconds
        run.allow_recovery(seconds + run.plan.fill_seconds + 2, lost_orders=True)

    def abandon(self) -> None:
        """We close a stalled connection, and what was written to it reaches the exchange later."""
        run, session = self._run, self._rng.choice(self._run.sessions)
        peer, closed_after = session.peer, self._rng.uniform(0.5, 3)
        seconds = self._rng.uniform(closed_after + TIMEOUT_SECONDS, HEARTBEAT_TIMEOUT_SECONDS - 1)
        session.stalled_until = run.timeline.now + seconds
        self._judges.evidence.responses_held(seconds)

        def close() -> None:
            if session.peer is peer:
                self._cluster.disconnect(session, HEARTBEAT_TIMEOUT_SECONDS - closed_after)

        run.timeline.later(closed_after, close)
        run.allow_recovery(seconds + run.plan.fill_seconds + 2, lost_orders=True)

    # The exchange

    def ignore_queries(self) -> None:
        """Orders are handled and no LimitResponse is sent, until the result has been judged."""
        self._run.queries_ignored = True
        self._run.allow_recovery(self._run.plan.sync_interval, lost_orders=True)

    def raise_limit(self) -> None:
        self._change_limit(2.0)

    def lower_limit(self) -> None:
        self._change_limit(0.5)

    def _change_limit(self, factor: float) -> None:
        venue = self._run.venue
        seconds, old = min(venue.behaviour.limits.items())
        new = int(old * factor)
        self._judges.rejects.note_room()
        self._judges.excuses.limit_changed(seconds, new - old)
        venue.behaviour = evolve(venue.behaviour, limits={**venue.behaviour.limits, seconds: new})

    def outside_orders(self) -> None:
        for _ in range(self._rng.randint(1, 12)):
            self._judges.place_outside()

    # The strategy

    def burst(self) -> None:
        """It tries a whole window's orders at once."""
        for _ in range(min(self._run.plan.behaviour.limits.values())):
            self._strategy.try_order(self._rng.choice(self._run.senders))

    def long_burst(self) -> None:
        """One session tries a fifth of a window's orders in a row. It is the same one each time."""
        self._bursting = self._bursting or self._rng.choice(self._run.senders)
        self._stream(self._bursting, 0.2, self._rng.choice((0.001, 0.003)))

    def rival_burst(self) -> None:
        """Another session tries a whole window's orders, and faster."""
        others = [each for each in self._run.senders if each is not self._bursting]
        self._stream(self._rng.choice(others), 1, 0.0005)

    def _stream(self, session: Session, part: float, gap: float) -> None:
        run = self._run

        def send(left: int) -> None:
            if left and run.timeline.now < run.end:
                run.timeline.later(gap, partial(send, left - (not session.in_to_app)))
                self._strategy.try_order(session)

        send(int(min(run.plan.behaviour.limits.values()) * part))

    # Processes

    def restart(self) -> None:
        """kill -9, and a new process in its place."""
        run, process = self._run, self._rng.choice(self._run.processes)
        process = self._bursting.process if self._bursting else process
        for session in run.sessions_of(process):
            self._cluster.disconnect(session)
        self._cluster.start(process)
        run.allow_recovery(GONE_SECONDS + run.plan.logon_seconds[1], lost_orders=True)

    def stop(self) -> None:
        """SIGSTOP, and later SIGCONT. The strategy is the first of its threads to run again."""
        session = self._bursting or self._rng.choice(self._run.senders)
        process = session.process
        process.deferred = process.deferred or [partial(self._strategy.try_order, session)]
        self._run.timeline.later(self._draw_absence(), process.resume)

    def cut_off(self) -> None:
        """One process cannot reach the store, and can still reach the exchange."""
        process, seconds = self._rng.choice(self._run.processes), self._draw_absence()
        process.cut_off = True
        self._run.timeline.later(seconds, lambda: setattr(process, "cut_off", False))

    def _draw_absence(self) -> float:
        """How long a process is away from the store.

        A long absence cannot be told from death. Together with a stalled connection it is a
        documented way to draw -1015, so no plan has both.
        """
        stalls = any(name == "stall" for _, name in self._run.plan.faults)
        long = not stalls and self._rng.random() < 0.5
        seconds = self._rng.uniform(0.2, GONE_SECONDS - 2) + long * self._rng.uniform(12, 20)
        seconds = self._run.plan.absence_seconds or seconds
        self._judges.evidence.outage(seconds)
        self._run.allow_recovery(seconds + QUARANTINE_SECONDS + 2, lost_orders=True)
        return seconds

    # The store

    def store_down(self) -> None:
        run, server, seconds = self._run, self._cluster.server, self._rng.uniform(0.1, 3)
        server.down = True
        run.timeline.later(seconds, lambda: setattr(server, "down", False))
        self._judges.evidence.outage(seconds)
        run.allow_recovery(seconds + 2, lost_orders=True)

    def store_flushed(self) -> None:
        self._cluster.server.lines.clear()
        self._writes_lost(self._run.timeline.now)

    def failover(self) -> None:
        """A replica takes over that had not received the last writes."""
        server, lost = self._cluster.server, self._rng.randint(1, 20)
        del server.lines[max(2, len(server.lines) - lost) :]
        server.restarts += 1
        self._writes_lost(min(server.written_at[-lost:], default=self._run.timeline.now))

    def back_up(self) -> None:
        self._backup = self._run.timeline.now, self._cluster.server.lines[:]

    def restore_backup(self) -> None:
        """The store starts again from the snapshot that `back_up` took."""
        server = self._cluster.server
        since, server.lines = self._backup
        server.restarts += 1
        self._writes_lost(since)

    def _writes_lost(self, since: float) -> None:
        self._judges.evidence.writes_lost(since)
        self._run.allow_recovery(QUARANTINE_SECONDS + 1, lost_orders=True)
