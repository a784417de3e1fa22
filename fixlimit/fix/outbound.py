"""The order path: QuickFIX's toApp, with the user's own first and the gate last."""

from collections.abc import Callable
from threading import get_ident

import quickfix as fix

from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.desk import Desk
from fixlimit.fix.here import here
from fixlimit.fix.local_rejects import rejections
from fixlimit.fix.refusal import Callback, Refusal
from fixlimit.fix.session import Session
from fixlimit.protocol import decode

MAX_REJECTIONS = 100_000
REJECTION_SECONDS = 0.005

Hook = Callable[[fix.Message, fix.SessionID, Decision], object]


class Outbound:
    def __init__(
        self,
        desk: Desk,
        user: fix.Application,
        override: Callback | None,
        hook: Hook,
        deliver: Callback,
    ):
        """`override` is a subclass's toApp, which reaches `gate_for_subclass` by `super()`."""
        self._desk, self._user, self._override, self._hook = desk, user, override, hook
        self._deliver = deliver
        self._refusal = Refusal(self._decide)
        self.to_app = self._refusal.to_app
        self._gated: dict[tuple[int, int], int] = {}
        """The number of the message that a subclass has passed on, by thread and depth."""

    def _decide(self, _: type, message: fix.Message, session_id: fix.SessionID) -> object:
        session = self._desk.sessions.get(session_id.toStringFrozen())
        here.callbacks += 1
        try:
            if session and session.may_be_query and session.is_own_query(text := str(message)):
                seq = session.pass_own_query(text)
            elif self._override:
                seq = self._through_subclass(self._override, message, session_id, session)
            else:
                seq = self._gate(message, session_id, session)
        finally:
            here.callbacks -= 1
        if seq is None:
            return self._refusal.refuse()
        if session and seq:
            # A send from a signal handler or from toApp takes the number of the message that it
            # interrupts. Python starts no handler after the last test here, as nothing is called
            # and no conditional jump is taken, which in Python 3.10 also starts handlers.
            while True:
                if seq > session.last_seq:
                    session.last_seq = seq
                    return None
                seq = session.renumber(message)
        return None

    def _gate(
        self, message: fix.Message, session_id: fix.SessionID, session: Session | None
    ) -> int | None:
        """None if the message may not leave. Otherwise its MsgSeqNum, or 0."""
        try:
            self._user.toApp(message, session_id)
        except fix.DoNotSend:
            return None
        if not session:
            return 0
        ticket = here.ticket
        if ticket and ticket.message.this != message.this:  # this send has interrupted that one
            ticket = None
        text = message.__str__()  # toString() has defaults to fill in, and costs half as much again
        try:
            request = decode.request(text)
            decision = session.gate(text, request, ticket)
            if decision is None:
                return int(request[1] or 0)
        except Exception:
            session.failed()
            if not session.slots(text):
                return 0
            decision = Decision(Reason.NOT_READY)
        if ticket:
            ticket.decision = decision
        else:
            self.report(message, session, decision)
        return None

    def gate_for_subclass(self, message: fix.Message, session_id: fix.SessionID) -> None:
        seq = self._gate(message, session_id, self._desk.sessions.get(session_id.toStringFrozen()))
        self._gated[get_ident(), here.callbacks] = seq or 0
        if seq is None:
            raise fix.DoNotSend()

    def _through_subclass(
        self, to_app: Callback, message: fix.Message, id_: fix.SessionID, session: Session | None
    ) -> int | None:
        try:
            to_app(message, id_)
        except fix.DoNotSend:
            return None
        finally:
            seq = self._gated.pop((get_ident(), here.callbacks), None)
        # An override that forgets super() must not open the gate.
        return self._gate(message, id_, session) if seq is None else seq

    def report(self, message: fix.Message, session: Session, decision: Decision) -> None:
        session.safely(session.note, decision)
        text = str(message) if session.config.reject_reports else ""
        try:
            self._hook(message, session.id, decision)
        except Exception as error:
            session.say("onOrderBlocked raised", repr(error))
        if text:
            self._reject_locally(text, session, decision)

    def _reject_locally(self, text: str, session: Session, decision: Decision) -> None:
        def deliver() -> None:
            for report in rejections(text, session.id, decision):
                self._deliver(report, session.id)

        desk = self._desk
        if desk.closed:
            session.say("rejection dropped", "fixlimit is closed")
        elif len(desk.rejections.calls) >= MAX_REJECTIONS:
            session.say("rejection dropped", f"{MAX_REJECTIONS} are waiting for fromApp")
        else:
            desk.rejections.add("fromApp", deliver, REJECTION_SECONDS)
