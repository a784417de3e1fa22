"""QuickFIX's `toApp`. The user's own `toApp` runs first, and then the account's gate decides.

QuickFIX holds the session's mutex throughout, so nothing here waits for room.
"""

from threading import get_ident

import quickfix as fix

from fixlimit.account.gate import Order
from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.binding import message_text, session_name
from fixlimit.fix.blocks import Blocks
from fixlimit.fix.do_not_send import Callback, LeakFreeToApp
from fixlimit.fix.runtime import Runtime
from fixlimit.fix.session import Session
from fixlimit.fix.thread_state import SendContext, callbacks, sends
from fixlimit.protocol import decode


class Outbound:
    def __init__(
        self,
        runtime: Runtime,
        user: fix.Application,
        subclass_to_app: Callback | None,
        blocks: Blocks,
    ):
        """A subclass's `toApp` reaches `gate_for_subclass` when it calls `super().toApp`."""
        self._runtime, self._user, self._subclass_to_app = runtime, user, subclass_to_app
        self._blocks = blocks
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
            return None
        if not session:
            return 0
        context = sends.get(get_ident()) if sends else None
        if context and context.message.this != message.this:  # we have interrupted that `send`
            context = None
        text = message_text(message)
        gate, connection, request = session.account.gate, session.connection, decode.request(text)
        try:
            if context:
                refusal = gate.outbound(
                    connection, text, request, context.priority, context.waiter, context.may_wait
                )
            else:
                refusal = gate.outbound(connection, text, request)
            if refusal is not None and isinstance(refusal, Order):
                refusal = gate.finish(refusal, wait=True)
            if refusal is None:
                return int(request[1] or 0)
        except Exception:
            session.account.state.internal_error()
            if not gate.slots_to_wait_for(connection, request):
                return 0
            refusal = Decision(Reason.NOT_READY)
        if context:  # `send` may try again, so it reports the block itself
            context.refusal = refusal
        else:
            self._blocks.report(SendContext(message, refusal=refusal), session)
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
            return None
        finally:
            seq = self._gated.pop(_thread_and_depth(), None)
        # If the subclass did not call super().toApp, the message must still go through the gate.
        return self._gate(message, id_, session) if seq is None else seq


def _thread_and_depth() -> tuple[int, int]:
    return get_ident(), callbacks.count(get_ident())
