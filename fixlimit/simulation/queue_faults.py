"""The faults that a plan aims at the queue. Each public method is one of them."""

from functools import partial

from fixlimit.protocol.tags import Msg
from fixlimit.simulation.cluster import Cluster
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.plugin import Plugin
from fixlimit.simulation.processes import Session
from fixlimit.simulation.run import Run
from fixlimit.stores.writer import QUARANTINE_SECONDS


class QueueFaults:
    def __init__(self, run: Run, judges: Judges, cluster: Cluster, plugin: Plugin) -> None:
        self._run, self._rng, self._judges = run, run.queue_rng, judges
        self._cluster, self._plugin = cluster, plugin

    def _session(self) -> Session:
        return self._rng.choice([each for each in self._run.sessions if each.kind != "drop copy"])

    # Runners

    def stick_sender(self) -> None:
        session, seconds = self._session(), self._draw_delay()
        self._judges.backlog.delayed(session.process, seconds, session)
        self._plugin.senders[session].pause(seconds)

    def pause_event_loop(self) -> None:
        process, seconds = self._session().process, self._draw_delay()
        self._judges.backlog.delayed(process, seconds)
        self._plugin.event_loops[process].pause(seconds)

    def pause_process(self) -> None:
        """Like a long garbage collection. Unlike `stop`, it also happens on the memory store."""
        run, process, seconds = self._run, self._session().process, self._draw_delay()
        if not process.stopped:
            process.deferred = []
            run.timeline.later(seconds, process.resume)
            self._judges.evidence.responses_held(seconds)
            if run.plan.shared:
                self._judges.evidence.outage(seconds)
            run.allow_recovery(seconds + QUARANTINE_SECONDS * run.plan.shared + 2, lost_orders=True)

    def _draw_delay(self) -> float:
        seconds = self._rng.choice((0.2, 0.5, 3.0)) * self._rng.uniform(0.5, 1)
        self._run.allow_recovery(seconds + 1)
        return seconds

    # Connections

    def log_out(self) -> None:
        """`initiator.stop()`, and a new start."""
        session = self._session()
        if session.logged_on and not session.process.stopped:
            self._plugin.log_out(session)
            self._close_after_logout(session)

    def exchange_logs_out(self) -> None:
        if peer := (session := self._session()).peer:
            peer.send(Msg.LOGOUT, "")
            self._close_after_logout(session)

    def _close_after_logout(self, session: Session) -> None:
        peer, seconds = session.peer, 2 * session.latency + 0.05

        def close() -> None:
            if session.peer is peer:
                self._cluster.disconnect(session)

        self._run.timeline.later(seconds, close)
        self._run.allow_recovery(seconds + 1)

    def drop_line(self) -> None:
        self._cluster.disconnect(self._session())

    def fill_message_limit(self) -> None:
        """The engine's other messages use a connection's limit, or all of it that orders may."""
        session = self._session()
        [(span, limit)] = self._run.plan.behaviour.message_limit.items()
        if session.logged_on and session.connection.has_count and not session.process.stopped:
            is_full = self._rng.random() < 0.5
            self._plugin.send_heartbeats(session, limit if is_full else limit * 85 // 100)
            session.crowded_until = session.process.monotonic() + span + 1
            session.full_until = session.process.monotonic() + span if is_full else 0.0
            self._run.allow_recovery(span + 2)

    # The application

    def close(self) -> None:
        process = self._session().process
        process.run(partial(self._plugin.close, process))
