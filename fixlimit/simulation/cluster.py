"""Starting processes, connecting their sessions, and running their periodic work."""

from functools import cache, partial

from attrs import evolve

from fixlimit.account.account import Account
from fixlimit.config.rules import load_bundled
from fixlimit.core.policy import Policy, Rules
from fixlimit.protocol.tags import Msg
from fixlimit.simulation.gate import Gate
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.network import Network
from fixlimit.simulation.plan import TICK_SECONDS
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.run import Run
from fixlimit.simulation.store import StoreServer, WriterThread
from fixlimit.testing.book import Peer

_LOGON_FIELDS = {"orders": "", "acks": "25036=2\x01", "drop copy": "9406=Y\x01"}


@cache
def _rules() -> Rules:
    return load_bundled()


class Cluster:
    def __init__(self, run: Run, judges: Judges, network: Network, gate: Gate) -> None:
        self._run, self._judges, self._network, self._gate = run, judges, network, gate
        self.server = StoreServer()

    def start(self, process: Process) -> None:
        """Start a process, in place of the one that had its name, if any."""
        run, plan = self._run, self._run.plan
        policy = Policy(
            rules=evolve(_rules(), maker_credit=plan.configured_maker_credit),
            caps=plan.caps,
            reserve=plan.reserve,
            sync_interval=plan.sync_interval,
            fail_open=plan.fail_open,
            pace=plan.pace,
            share=plan.share * (process is run.processes[0]),
        )
        process.deferred, process.cut_off = None, False
        self._gate.killed(process)
        self._judges.evidence.started(process)
        store = None
        if plan.shared:
            replied = partial(self._gate.store_replied, process)
            store = WriterThread(run, self.server, process, policy, replied).store
        process.account = Account("simulated", policy, store)
        for session in run.sessions_of(process):
            session.link, session.logged_on = process.account.connections.link(session.name), False

    def connect(self, session: Session) -> None:
        """Log on, as soon as the process runs and the session is free."""
        run = self._run
        if session.process.stopped or session.in_to_app:
            run.timeline.later(TICK_SECONDS, partial(self.connect, session))
            return

        def send(kind: str, body: str) -> None:
            self._network.send_to_process(session, peer, kind, body)

        peer = Peer(session.name, send)
        peer.drop_copy, peer.acks_only = session.kind == "drop copy", session.kind == "acks"
        session.peer, session.seq, session.query_due = peer, 1, False
        logon = f"8=FIX.4.4\x0135=A\x01{_LOGON_FIELDS[session.kind]}"
        session.process.account.connections.logging_on(session.link, logon)
        run.venue.peers.append(peer)
        peer.send(Msg.LOGON, "")

    def disconnect(self, session: Session) -> None:
        """Cut a connection without a Logout. The session reconnects within 3 s."""
        run = self._run
        if not session.peer:
            return
        run.venue.peers.remove(session.peer)
        self._judges.evidence.closed_at[session.peer], session.peer = run.timeline.now, None
        session.last_outbound_at = session.last_inbound_at = session.stalled_until = 0.0
        logged_out = partial(self._logged_out, session)
        session.process.run(partial(self._gate.after_to_app, session, logged_out))
        seconds = run.rng.uniform(0.1, 3)
        run.timeline.later(seconds, partial(self.connect, session))
        run.allow_recovery(seconds + 1)
        run.allow_recovery(0, lost_orders=True)

    def _logged_out(self, session: Session) -> None:
        session.logged_on = False
        session.process.account.connections.logged_out(session.link)
        self._judges.evidence.logged_out(session)

    def tick(self, process: Process) -> None:
        """Do what the plugin's threads do every tick: send the queries, and use the store."""
        account = process.account
        due = account.tick(process.monotonic())
        for session in self._run.sessions_of(process):
            if due and session.link in due:
                session.query_due = True
            if session.query_due and session.peer and not session.in_to_app:
                session.query_due, req_id = False, f"q{session.seq}"
                text = self._network.compose(session, Msg.LIMIT_QUERY, f"6136={req_id}\x01")
                account.querying.asking(session.link, req_id, str(session.seq), process.monotonic())
                self._network.send_query(session, text)
        if self._judges.waiting:
            self._judges.budget.judge_waiting(process)
        if writer := account.state.store.writer:
            writer.wake.ring()
            self._judges.count.judge_leases(process)
