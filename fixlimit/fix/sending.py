"""One message's way through `sendToTarget`, and what the engine is told if it is not sent."""

from collections.abc import Callable
from functools import partial
from threading import get_ident

import quickfix as fix
from attrs import evolve

from fixlimit.account.actions import Action, Attempt, Outcome
from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.build import edited, from_text
from fixlimit.fix.session import Session
from fixlimit.fix.thread_state import SendContext, sends
from fixlimit.protocol import tags
from fixlimit.protocol.text import field

_SENT = Decision()


class Outgoing:
    """The Transport of `account/calls.py`."""

    def __init__(
        self, session: Session, message: fix.Message | None, *, is_shared: bool = False
    ) -> None:
        """A claim and an owed cancel have no `message`.

        Several threads can need a message that `is_shared`. Even `toString` changes a Message, so
        each uses a copy.
        """
        self._session, self._message, self._is_shared = session, message, is_shared
        self.call_user = session.engine.call_user

    def send(self, attempt: Attempt, may_wait: bool) -> Decision | None:
        session = self._session
        # After `initiator.stop()` has begun, the session still sends until its Logout goes out.
        if attempt.waited and not _ask_session(session.id, fix.Session.isEnabled):
            return Decision(Reason.LOGGED_OUT)
        if not attempt.text:
            return session.account.claim(attempt)
        if self._message is None:
            message = from_text(attempt.text)
        else:
            message = edited(self._message, attempt.edits) if self._is_shared else self._message
        return send_to_target(SendContext(message, attempt.ticket, may_wait), session.id)

    def report(self, outcome: Outcome, *, later: bool) -> None:
        if self._message is not None and (outcome.is_block or outcome.is_rejected):
            message = edited(self._message, outcome.edits) if self._is_shared else self._message
            self._session.safely(
                self._session.engine.report, self._session, message, outcome, later
            )

    def on_worker(self, work: Callable[[], object], action: Action) -> None:
        session = self._session
        calls = session.engine.outcomes
        if isinstance(action, Attempt):
            calls = session.hedges if action.priority else session.sends
        calls.add("message", partial(session.safely, work))


def send_unguarded(message: fix.Message, session_id: fix.SessionID) -> Decision:
    """For a session with `OrderLimit=off`. While logged out, `sendToTarget` can return True."""
    decision: Decision | None = Decision(Reason.LOGGED_OUT)
    if _ask_session(session_id, fix.Session.isLoggedOn):
        decision = send_to_target(SendContext(message), session_id)
    assert decision is not None
    return evolve(decision, old_order=field(str(message), tags.ORIG_CL_ORD_ID) or None)


def send_to_target(context: SendContext, session_id: fix.SessionID) -> Decision | None:
    """Raises what the user's `toApp` raised."""
    outer = sends.get(thread := get_ident())
    sends[thread] = context
    try:
        if fix.Session.sendToTarget(context.message, session_id):
            return _SENT
    except fix.SessionNotFound:
        pass
    finally:
        if outer:
            sends[thread] = outer
        else:
            sends.pop(thread, None)
    if context.error:
        raise context.error
    return context.refusal


def _ask_session(session_id: fix.SessionID, question: Callable[[fix.Session], bool]) -> bool:
    session = fix.Session.lookupSession(session_id)
    return bool(session and question(session))
