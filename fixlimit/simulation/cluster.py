"""Starting processes, and connecting and disconnecting their sessions."""

from functools import cache, partial

from attrs import evolve

from fixlimit.account.account import Account
from fixlimit.account.connection import SessionOptions
from fixlimit.config.rules import load_bundled
from fixlimit.core.policy import EVERY_WINDOW, Amount, Policy, Rules
from fixlimit.protocol.priority import PriorityRule
from fixlimit.protocol.tags import Msg
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.network import Network
from fixlimit.simulation.plan import HEARTBEAT_SECONDS, TICK_SECONDS
from fixlimit.simulation.plugin import Plugin
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.run import Run
from fixlimit.simulation.store import StoreServer, WriterThread
from fixlimit.stores.base import MemoryStore, Store
from fixlimit.testing.book import Peer

_LOGON_FIELDS = {"orders": "", "acks": "25036=2\x01", "drop copy": "9406=Y\x01"}


@cache
def _rules() -> Rules:
    return load_bundled()


class Cluster:
    def __init__(self, run: Run, judges: Judges, network: Network, plugin: Plugin) -> None:
        self._run, self._judges, self._network, self._plugin = run, judges, network, plugin
        self.server = StoreServer()

    def start(self, process: Process) -> None:
        """Start a process, in place of the one that had its name, if any."""
        run, plan = self._run, self._run.plan
        policy = Policy(
            rules=evolve(_rules(), maker_credit=plan.configured_maker_credit),
            caps=plan.caps,
            reserve=0 if plan.by_window else plan.reserve,
            reserves={EVERY_WINDOW: Amount(plan.reserve)}
            if plan.by_window and plan.reserve
            else {},
            sync_interval=plan.sync_interval,
            fail_open=plan.fail_open,
            pace=None if plan.by_window else plan.pace,
            paces=plan.paces if plan.by_window else {},
            share=plan.share * (process is run.processes[0]),
        )
        process.deferred, process.cut_off, process.closed = None, False, False
        self._judges.started(process)
        store: Store = MemoryStore(policy)
        if plan.shared:
            replied = partial(self._plugin.store_replied, process)
            store = WriterThread(run, self.server, process, policy, replied).store
        process.store = store
        process.account = Account("simulated", policy, store, process.monotonic)
        options = SessionOptions(
            priority=PriorityRule(id_patterns=["p*"]) if plan.priority_by_rule else None,
            priority_fail_open=plan.priority_fail_open,
            cancel_blocked_replace=plan.cancel_blocked_replace,
        )
        for session in run.sessions_of(process):
            if process.follows:
                session.connection = process.account.follow_store(options)
            else:
                session.connection = process.account.add_connection(session.name, options)
            session.logged_on = process.follows
        self._plugin.started(process)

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
        session.peer, session.seq, session.full_until = peer, 1, 0.0
        logon = f"8=FIX.4.4\x0135=A\x01108={HEARTBEAT_SECONDS}\x01{_LOGON_FIELDS[session.kind]}"
        session.process.account.admin_sent(session.connection, logon)
        run.venue.peers.append(peer)
        peer.send(Msg.LOGON, "")

    def disconnect(self, session: Session, unnoticed_for: float = 0.0) -> None:
        """Cut a connection without a Logout. The exchange may go on reading it for a while.

        The session logs on again `logon_seconds` after the exchange has ended the connection.
        """
        run, peer = self._run, session.peer
        if not peer:
            return
        run.venue.peers.remove(peer)
        seconds = unnoticed_for + run.rng.uniform(*run.plan.logon_seconds)
        self._network.dropped_at[peer], session.peer = run.timeline.now + unnoticed_for, None
        # Only the new Logon, or the heartbeat timeout, shows the process that it has ended.
        # So it is for an earlier connection too, if the reply to this one's Logon is now lost.
        closed_at, now = self._judges.evidence.closed_at, run.timeline.now
        earlier = [each for each, at in closed_at.items() if each.name == peer.name and at > now]
        closed_at.update(dict.fromkeys([peer, *earlier], now + seconds + run.plan.latency))
        session.last_outbound_at = session.last_inbound_at = session.stalled_until = 0.0
        logged_out = partial(self._logged_out, session)
        session.process.run(partial(self._plugin.after_to_app, session, logged_out))
        run.timeline.later(seconds, partial(self.connect, session))
        self._judges.evidence.responses_held(seconds)
        run.allow_recovery(seconds + 1, lost_orders=True)

    def _logged_out(self, session: Session) -> None:
        self._judges.disconnected(session)
        self._plugin.logged_out(session)
        self._judges.evidence.logged_out(session)
