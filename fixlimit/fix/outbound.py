"""QuickFIX's `toApp`. The user's own `toApp` runs first, and then the account's gate decides.

QuickFIX holds the session's mutex throughout, so nothing here waits for room.
"""

import logging
from threading import get_ident

import quickfix as fix

from fixlimit.account.actions import NEEDS_STORE, SEND, Outcome, Verdict
from fixlimit.account.calls import perform
from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.binding import message_text, session_name
from fixlimit.fix.do_not_send import Callback, LeakFreeToApp
from fixlimit.fix.runtime import Runtime
from fixlimit.fix.session import Session
from fixlimit.fix.thread_state import SendContext, callbacks, own_threads, sends
from fixlimit.notices import log_later
from fixlimit.protocol import decode


class Outbound:
    def __init__(self, runtime: Runtime, user: fix.Application, subclass_to_app: Callback | None):
        """A subclass's `toApp` reaches `gate_for_subclass` when it calls `super().toApp`."""
        self._runtime, self._user, self._subclass_to_app = runtime, user, subclass_to_app
        self._leak_free = LeakFreeToApp(self._to_app)
        self.to_app = self._leak_free.callback
        self._gated: dict[tuple[int, int], int] = {}
        """The MsgSeqNum of the message that a subclass has passed on, by thread and depth."""

    def _to_app(self, _: type, message: fix.Message, session_id: fix.SessionID) -> object:
        runtime = self._runtime
        session = runtime.only_session or runtime.sessions.get(session_name(session_id))
        callbacks.append(thread := get_ident())
        try:
            if session and session.may_be_query and session.is_own_query(text := str(message)):
                seq = session.own_query_to_app(text)
            elif self._subclass_to_app:
                seq = self._through_subclass(self._subclass_to_app, message, session_id, session)
            else:
                seq = self._gate(message, session_id, session)
        except BaseException as error:
            if not _keep_error(error, message):
                raise
            seq = None
        finally:
            callbacks.remove(thread)
        if seq is None:
            return self._leak_free.do_not_send()
        if session and seq:
            # A send from a signal handler or from `toApp` takes the MsgSeqNum of the message that
            # it interrupts, which then needs a new one. No handler can run between the last test
            # below and the return: Python starts handlers only at a call or at a jump.
            while True:
                if seq > session.last_seq:
                    session.last_seq = seq
                    return None
                seq = session.renumber(message)
        return None

    def _gate(
        self, message: fix.Message, session_id: fix.SessionID, session: Session | None
    ) -> int | None:
        """Return None to block the message. Otherwise return its MsgSeqNum, or 0 if unknown."""
        try:
            self._user.toApp(message, session_id)
        except fix.DoNotSend:
            _vetoed(message)
            return None
        if not session:
            return 0
        context = _context_of(message) if sends else None
        text = message_text(message)
        account, connection, request = session.account, session.connection, decode.request(text)
        try:
            if context:
                verdict = account.outbound(
                    connection, text, request, context.ticket, context.may_wait
                )
            else:
                verdict = account.outbound(connection, text, request)
            if verdict is not SEND and verdict.pending:
                verdict = account.finish(verdict, wait=True)
            if verdict is SEND:
                return int(request[1] or 0)
        except Exception:
            account.internal_error()
            if not account.is_order(connection, request):
                return 0
            refusal = Decision(Reason.NOT_READY)
            verdict = Verdict(refusal, actions=[Outcome(None, refusal, {}, True, True)])
        if context:  # the queue may try again, and reports the block if it does not
            context.refusal = None if verdict is NEEDS_STORE else verdict.decision
            return None
        session.safely(perform, verdict.actions)
        for action in verdict.actions:
            if isinstance(action, Outcome) and action.caller is None:
                session.safely(session.engine.report, session, message, action, False)
        return None

    # Subclasses

    def gate_for_subclass(self, message: fix.Message, session_id: fix.SessionID) -> None:
        """Raises DoNotSend if the message is blocked."""
        session = self._runtime.sessions.get(session_name(session_id))
        seq = self._gate(message, session_id, session)
        self._gated[_thread_and_depth()] = seq or 0
        if seq is None:
            raise fix.DoNotSend()

    def _through_subclass(
        self, to_app: Callback, message: fix.Message, id_: fix.SessionID, session: Session | None
    ) -> int | None:
        try:
            to_app(message, id_)
        except fix.DoNotSend:
            if self._gated.get(_thread_and_depth()) != 0:  # or else the gate has said why
                _vetoed(message)
            return None
        finally:
            seq = self._gated.pop(_thread_and_depth(), None)
        # If the subclass did not call super().toApp, the message must still go through the gate.
        return self._gate(message, id_, session) if seq is None else seq


def _thread_and_depth() -> tuple[int, int]:
    return get_ident(), callbacks.count(get_ident())


def _context_of(message: fix.Message) -> SendContext | None:
    """None if the user called `sendToTarget`, even if that interrupts one of our own sends."""
    context = sends.get(get_ident())
    return context if context and context.message.this == message.this else None


def _vetoed(message: fix.Message) -> None:
    if context := _context_of(message):
        context.refusal = Decision(Reason.VETOED)


def _keep_error(error: BaseException, message: fix.Message) -> bool:
    """Whether to keep an exception from QuickFIX, which would leave the session's mutex locked."""
    if context := _context_of(message):
        context.error = error
    elif get_ident() in own_threads:
        log_later(
            logging.ERROR, "your toApp raised, so a message was not sent", with_traceback=True
        )
    return bool(context) or get_ident() in own_threads
