"""One call of `send`, `send_async` or `claim`: its attempts, and its waits between them.

`Waiting.wait` says when to try and how long to sleep. This module does the trying and the sleeping.
"""

import asyncio
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from threading import get_ident

import quickfix as fix

from fixlimit.account.gate import Order
from fixlimit.account.wait_queue import Waiter
from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.session import Session
from fixlimit.fix.thread_state import SendContext, sends
from fixlimit.locking import Wakeup
from fixlimit.protocol import decode

LONGEST_SLEEP_SECONDS = 3600.0
_SENT = Decision()


class Send:
    """A message on its way to `sendToTarget`."""

    def __init__(
        self,
        message: fix.Message,
        session_id: fix.SessionID,
        session: Session | None,
        priority: bool,
    ) -> None:
        """`session` is None if fixlimit does not guard it."""
        self.context = SendContext(message, bool(priority))
        self.session_id, self.session = session_id, session
        self.decision = _SENT
        """The outcome of the latest attempt."""

    def make_waiter(self) -> Waiter | None:
        """A waiter for this message, or None if it is of a kind that is never blocked."""
        if not (session := self.session):
            return None
        text = str(self.context.message)
        return session.account.waiting.waiter_for(session.connection, text, self.context.priority)

    def attempt(self) -> None:
        """Try once. If fixlimit blocks the order, `context.refusal` is set too."""
        context, session = self.context, self.session
        context.refusal, self.decision = None, Decision(Reason.LOGGED_OUT)
        if not self._is_logged_on():  # `sendToTarget` could return True and send nothing
            request = decode.request(str(context.message))
            if session and session.account.gate.is_refused_offline(session.connection, request):
                context.refusal = self.decision
            return
        outer = sends.get(thread := get_ident())
        sends[thread] = context
        try:
            sent = fix.Session.sendToTarget(context.message, self.session_id)
        except fix.SessionNotFound:
            return
        finally:
            if outer:
                sends[thread] = outer
            else:
                sends.pop(thread, None)
        if sent:
            self.decision = _SENT
        elif context.refusal is not None:
            self.decision = context.refusal
        elif self._is_logged_on():
            self.decision = Decision(Reason.VETOED)

    def wait(self, waiter: Waiter, seconds: float) -> None:
        """Block the thread until the order is sent or finally refused."""
        wakeup = Wakeup()
        with closing(self.sleeps(waiter, seconds, wakeup.set, wakeup)) as sleeps:
            for sleep in sleeps:
                wakeup.wait(sleep)

    async def wait_async(self, waiter: Waiter, seconds: float) -> None:
        """The task makes each attempt itself, so none is made after it has been cancelled."""
        loop, woken = asyncio.get_running_loop(), asyncio.Event()
        wake = partial(loop.call_soon_threadsafe, woken.set)
        with closing(self.sleeps(waiter, seconds, wake, loop)) as sleeps:
            for sleep in sleeps:
                timer = loop.call_later(sleep, woken.set)
                try:
                    await woken.wait()
                finally:
                    timer.cancel()
                woken.clear()

    def sleeps(
        self, waiter: Waiter, seconds: float, wake: Callable[[], object], runner: object
    ) -> Generator[float, None, None]:
        """Join the queue for up to `seconds`, and make the attempts. Yields each time to sleep."""
        assert self.session
        account = self.session.account
        waiter.deadline, waiter.wake, waiter.runner = (
            account.state.monotonic() + seconds,
            wake,
            runner,
        )
        self.context.waiter = waiter
        with closing(account.waiting.wait(waiter)) as steps:
            for sleep in steps:
                if sleep:
                    yield min(sleep, LONGEST_SLEEP_SECONDS)
                else:
                    self.attempt()
        if waiter.refusal is not None:
            self.decision = self.context.refusal = waiter.refusal

    def _is_logged_on(self) -> bool:
        if self.session:
            return self.session.connection.can_send
        engine = fix.Session.lookupSession(self.session_id)
        return bool(engine and engine.isLoggedOn())


class Claim(Send):
    """Orders that will be sent by REST or WebSocket. An attempt only takes their slots."""

    session: Session

    def __init__(self, cl_ord_ids: tuple[str, ...], session: Session, priority: bool) -> None:
        super().__init__(None, session.id, session, priority)
        self._cl_ord_ids = cl_ord_ids

    def make_waiter(self) -> Waiter | None:
        waiting, connection = self.session.account.waiting, self.session.connection
        return waiting.waiter_for_claim(connection, self._cl_ord_ids, self.context.priority)

    def attempt(self) -> None:
        gate, context = self.session.account.gate, self.context
        result = gate.claim(
            self.session.connection, self._cl_ord_ids, context.priority, context.waiter
        )
        context.refusal = gate.finish(result, wait=True) if isinstance(result, Order) else result
        self.decision = _SENT if context.refusal is None else context.refusal
