"""Messages on their way to the exchange and back: late, lost, reordered or wrongly stamped."""

import re
from collections.abc import Callable
from functools import partial

from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import format_time, timestamp
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.plan import TIMEOUT_SECONDS
from fixlimit.simulation.processes import Session
from fixlimit.simulation.records import Message, Query, Request
from fixlimit.simulation.run import Run
from fixlimit.testing.book import Peer

_STAMPS = re.compile("\x01(52|60|25018)=([^\x01]*)")
_Sent = Request | Query | None
"""None for a message that takes no slot."""


class Network:
    def __init__(self, run: Run, judges: Judges) -> None:
        self.timestamp_error = 0.0
        """What to add to the timestamps of the exchange's next message."""
        self.dropped_at: dict[Peer, float] = {}
        """When the exchange ends each connection that the process no longer has."""
        self.on_admin: Callable[[Message], object] = bool
        """Called once the account has read a message, for a Logon or a Logout to take effect."""
        self.after_next_query: Callable[[Session], object] | None = None
        self._run, self._judges = run, judges

    # To the exchange

    def compose(self, session: Session, kind: str, body: str) -> str:
        """Add a header, with the session's next MsgSeqNum."""
        session.seq += 1
        sending_time = format_time(session.process.wall())
        header = f"34={session.seq}\x0149={session.name}\x0152={sending_time}\x0156=SPOT"
        return f"8=FIX.4.4\x019=0\x0135={kind}\x01{header}\x01{body}"

    def send_query(self, session: Session, text: str) -> None:
        assert session.peer
        self._judges.excuses.query_sent()
        self._send(session, text, Query(session.process, session.peer, self._run.timeline.now))
        if action := self.after_next_query:
            self.after_next_query = None
            self._run.timeline.later(0, partial(action, session))

    def send_order(self, request: Request, text: str) -> None:
        assert request.order
        session = request.order.session
        if request.order.by_rest:
            self._send_by_rest(session, text, request)
        elif session.peer:  # or else the connection has closed, and the process has yet to notice
            self._judges.evidence.travelling[request] = session.peer
            self._send(session, text, request)

    def send_change(self, session: Session, text: str) -> None:
        """Send a cancel, a mass cancel or an amend."""
        if session.peer:
            self._send(session, text, None)

    def _send(self, session: Session, text: str, sent: _Sent) -> None:
        run = self._run
        assert session.peer
        arrives = max(run.timeline.now, session.stalled_until) + session.delay(run.rng)
        if not run.plan.unordered:
            arrives = session.last_outbound_at = max(arrives, session.last_outbound_at)
        run.log(f"{session.name} sends", text)
        run.timeline.at(arrives, partial(self._arrive, session, session.peer, text, sent))

    def _send_by_rest(self, session: Session, text: str, request: Request) -> None:
        """It is handled within Binance's default RecvWindow or never. No session sees a reject."""
        run, peer = self._run, Peer(session.name, lambda kind, body: None)
        run.log(f"{session.process.name} sends by REST", text)
        late = session.delay(run.rng) + run.rng.choice((0, 0, 0, run.rng.uniform(0, 4)))
        if run.plan.releases or run.rng.random() < 0.9:
            self._judges.evidence.travelling[request] = peer
            run.timeline.later(late, partial(self._arrive_by_rest, peer, text, request))
        run.allow_recovery(late + run.plan.fill_seconds, lost_orders=True)

    def _arrive_by_rest(self, peer: Peer, text: str, request: Request) -> None:
        del self._judges.evidence.travelling[request]
        self._handle(peer, text, request)

    def _arrive(self, session: Session, peer: Peer, text: str, sent: _Sent) -> None:
        """Once the exchange has ended a connection, its requests are lost or handled very late."""
        run = self._run
        if isinstance(sent, Request):
            del self._judges.evidence.travelling[sent]
        if session.peer is peer or run.timeline.now < self.dropped_at[peer]:
            self._handle(peer, text, sent)
        elif (chance := run.rng.random()) > 0.3:
            late = run.rng.uniform(0, TIMEOUT_SECONDS) * (chance < 0.6)
            if run.timeline.now + late < self.dropped_at[peer] + TIMEOUT_SECONDS:
                run.timeline.later(late, partial(self._handle, peer, text, sent))
            run.allow_recovery(late + run.plan.fill_seconds + 1)

    def _handle(self, peer: Peer, text: str, sent: _Sent) -> None:
        run, venue = self._run, self._run.venue
        venue.handling = sent
        if isinstance(sent, Query):
            sent.counts, sent.limits = venue.counts(), dict(venue.behaviour.limits)
            venue.handle(peer, text)
        elif sent:
            self._judges.handle(sent, partial(venue.handle, peer, text))
        else:
            venue.handle(peer, text)
        venue.handling = None
        if run.trace:
            run.log(f"exchange handles {peer.name}, and counts {venue.counts()}", text)

    # From the exchange

    def send_to_process(self, session: Session, peer: Peer, kind: str, body: str) -> None:
        if session.peer is not peer:
            return
        run = self._run
        plan, rng, now = run.plan, run.rng, run.timeline.now
        text = f"8=FIX.4.4\x019=0\x0135={kind}\x0152={format_time(now)}\x0156={peer.name}\x01"
        text += f"{body}10=000\x01"
        if wild := bool(self.timestamp_error):
            text = _STAMPS.sub(self._add_error, text, count=rng.choice((1, 3)))
            self.timestamp_error = 0.0
            run.allow_recovery(1, lost_orders=True)
        arrives = session.last_inbound_at = max(now + session.delay(rng), session.last_inbound_at)
        if kind == Msg.LIMIT_RESPONSE:
            held = self._judges.evidence.responses_held
            if run.queries_ignored or (now < run.end and rng.random() < plan.lost_responses):
                return held(0)
            if now < run.end and rng.random() < plan.late_responses:
                arrives += rng.choice((1, 4, 20)) * rng.random()
                held(arrives - now)
        message = Message(session, peer, kind, text, now, wild, run.venue.handling)
        self._judges.evidence.written(message)
        run.timeline.at(arrives, partial(session.process.run, partial(self._deliver, message)))

    def _add_error(self, stamp: re.Match[str]) -> str:
        return f"\x01{stamp[1]}={format_time(timestamp(stamp[2]) + self.timestamp_error)}"

    def _deliver(self, message: Message) -> None:
        run, session = self._run, message.session
        if session.peer is not message.peer:
            return
        self._judges.receive(message, partial(self._receive, message))
        if run.trace:
            left = f"{session.process.name} has {session.process.remaining()} left"
            run.log(f"{session.name} receives, and {left}", message.text)

    def _receive(self, message: Message) -> None:
        session, process = message.session, message.session.process
        if message.kind == Msg.LOGOUT:
            self._judges.disconnected(session)
        process.account.on_message(session.connection, message.text)
        self.on_admin(message)
