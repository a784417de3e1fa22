"""`submit`: an order that waits for room with no thread or task of its own.

The caller of `submit` takes the first step, so an order that fits is sent at once. The session's
sender thread takes every later step, whenever the order is woken or its timer expires.
"""

import math
import threading
from collections.abc import Callable, Generator, Hashable
from concurrent.futures import Future
from functools import partial

import quickfix as fix

from fixlimit.account.account import Account
from fixlimit.account.gate import NEEDS_STORE
from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.blocks import Blocks
from fixlimit.fix.replaces import take_over_cancel
from fixlimit.fix.runtime import Runtime
from fixlimit.fix.sender import Job
from fixlimit.fix.sending import Send
from fixlimit.fix.session import Session
from fixlimit.locking import do_nothing
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CANCELS, Target
from fixlimit.protocol.text import field

MAX_WAITING = 10_000
"""With this many orders waiting in an account, `submit` refuses another."""
MAX_WAITING_WITH_PRIORITY = 11_000
RETRY_SECONDS = 0.001

_by_key: dict[tuple[Account, Hashable], "Submission"] = {}
"""The waiting message of each key. It has no lock, because a signal handler may call `submit`."""


class _OrderFuture(Future[Decision]):
    def __init__(self, runtime: Runtime, stop: Callable[[], bool]) -> None:
        super().__init__()
        self._runtime = runtime
        self.stop: Callable[[], bool] | None = stop

    def cancel(self) -> bool:
        """Returns False if the order has been decided, or is being sent at this moment."""
        if (stop := self.stop) and stop():
            super().cancel()
            self.set_running_or_notify_cancel()
        return self.cancelled()

    def add_done_callback(self, fn: Callable[[Future[Decision]], object]) -> None:
        """The dispatcher calls it, so that a slow callback delays no order."""
        call = partial(self._runtime.call_user, "future's callback")
        super().add_done_callback(lambda future: call(partial(fn, future)))


class Submission(Send):
    session: Session

    def __init__(
        self,
        message: fix.Message,
        session: Session,
        priority: bool,
        seconds: float,
        key: Hashable,
        runtime: Runtime,
        blocks: Blocks,
    ) -> None:
        super().__init__(fix.Message(message), session.id, session, priority)
        self._text = str(self.context.message)
        """Other threads read this. Even `toString` changes a Message, and it drops the GIL."""
        self.future = _OrderFuture(runtime, self._stop)
        # An amend changes an order and does not replace it, so it must supersede nothing.
        self._key = None if key is None or self._kind == Msg.AMEND else (session.account, key)
        self._blocks, self._runtime = blocks, runtime
        self._seconds, self._waiting_since = seconds, session.account.state.monotonic()
        self._older: list[Submission] = []
        """The messages of its key that it must supersede before it is sent. The newest is last."""
        self._steps: Generator[float, None, None] | None = None
        self._timer: Job | None = None
        self._deciding = threading.Lock()
        """Held during an attempt, and for good once the outcome is settled. Nobody waits for it."""
        self._attempt_is_due = self._woken = self._on_sender = self._stopped = False

    @property
    def _kind(self) -> str:
        return field(self._text, tags.MSG_TYPE)

    def start(self) -> None:
        """Take the first step, on the caller's thread, without waiting for anything."""
        self._take_key()
        self.context.may_wait = False
        self._step()
        self.context.may_wait = self._on_sender = True
        if self._runtime.closed and self._stop():  # the sender thread may have ended already
            self._refuse(Reason.NOT_READY)
        elif self._woken:
            self._wake()

    def _wake(self) -> None:
        # `start` sets `_on_sender` and then reads `_woken`, and we do the reverse. So a wake-up
        # during the first step is never lost, and never runs beside that step.
        self._woken = True
        if self._on_sender:
            self.session.sender.call(self._step)

    def _step(self) -> None:
        """Do what is due, until the order must sleep or its outcome is settled."""
        if self._timer:
            self._timer.work = None
        if self.future.done():
            return
        self._steps = self._steps or self._join()
        sleep = 0.0 if self._attempt_is_due else next(self._steps, None)
        if self._stopped:  # perhaps before it had joined the queue
            self._leave()
            return
        if self._older and sleep is not None and not self._supersede():
            self._attempt_is_due = sleep == 0
            self._timer = self.session.sender.call(self._wake, RETRY_SECONDS)
            return
        if not sleep and self._deciding.acquire(False):
            try:
                sleep = self._attempt(self._steps) if sleep == 0 else None
            except Exception as error:
                self._leave()
                self._release_key()
                self.future.set_exception(error)
                return
            if sleep is None:
                self._settle()
                return
            self._deciding.release()
        if sleep and sleep < math.inf:
            self._timer = self.session.sender.call(self._wake, sleep)

    def _attempt(self, steps: Generator[float, None, None]) -> float | None:
        """Try to send it, and return how long to sleep. None means that it is over."""
        waiting, waiter = self.session.account.waiting, self.context.waiter
        # Only the sender thread may wait for a shared store.
        self._attempt_is_due = bool(waiter and not self._on_sender and waiting.needs_store(waiter))
        if not self._attempt_is_due:
            self.attempt()
            self._attempt_is_due = self.decision is NEEDS_STORE
        if self._attempt_is_due:
            if waiter:
                waiter.sending_on = 0
            self._wake()
            return math.inf
        return next(steps, None)

    # Starting and ending

    def _take_key(self) -> None:
        """Take the key from its holder, and again if another thread takes it in between."""
        while self._key:
            if holder := _by_key.pop(self._key, None):
                self._older.append(holder)
            if self._kind in (Msg.CANCEL, Msg.MASS_CANCEL):
                return  # a cancel does not hold the key, so it is never superseded
            if _by_key.setdefault(self._key, self) is self:
                return

    def _release_key(self) -> None:
        if self._key and _by_key.get(self._key) is self:
            holder = _by_key.pop(self._key, self)
            if holder is not self:  # a newer message took the key after we looked
                _by_key.setdefault(self._key, holder)

    def _join(self) -> Generator[float, None, None]:
        """Join the queue at once, so that a cancel finds it there. Returns the steps to follow."""
        account, older = self.session.account, self._older[:]
        waiters = (each.context.waiter for each in older)
        place = min((each.rank for each in waiters if each and not each.withdrawn), default=0)
        superseded = not older or self._supersede()
        waiter = self.context.waiter = self.make_waiter()
        if not waiter:
            return self._steps_without_waiter(superseded)
        if len(account.queue.waiters) >= (
            MAX_WAITING_WITH_PRIORITY if waiter.priority else MAX_WAITING
        ):
            waiter.withdrawn = Reason.QUEUE_FULL
        if target := waiter.replaces:
            waiter.old_order = target.names
            # It must not withdraw the older message, or an order that is about to be sent.
            if not superseded or account.waiting.waits_only_for_store(target, waiter.priority):
                waiter.replaces = None
        waiter.deadline = self._waiting_since + self._seconds
        waiter.wake, waiter.runner = self._wake, self.session
        return account.waiting.wait(waiter, place)

    def _steps_without_waiter(self, superseded: bool) -> Generator[float, None, None]:
        """Send it at once, unless it must follow an order that another thread is about to send."""
        account, kind = self.session.account, self._kind
        if kind == Msg.AMEND:
            while account.waiting.waits_only_for_store(Target.of(self._text)):
                yield RETRY_SECONDS
        elif kind in CANCELS and superseded and account.queue.waiters:
            yield from account.queue.withdraw(Target.of(self._text))
        yield 0.0

    def _supersede(self) -> bool:
        """End the older messages. False if one is being sent now, so its outcome is unknown."""
        if not self._deciding.acquire(False):
            return False
        try:
            while self._older:
                older = self._older[-1]
                waiter = older.context.waiter
                withdrawn = waiter.withdrawn if waiter else None
                if not older._stop():
                    if not older.future.done():
                        return False
                elif withdrawn:  # a cancel came first. Any cancel that it owes must precede us.
                    older._refuse(withdrawn)
                else:
                    self._take_over_from(older)
                self._older[-1:], older._older = older._older, []
            return True
        finally:
            self._deciding.release()

    def _take_over_from(self, older: "Submission") -> None:
        """End a message that has been stopped, and see that its cancel is not lost."""
        options = self.session.connection.options
        if not take_over_cancel(self.context.message, older._text):
            self._blocks.cancel_old_order(older._text, older.session)
        elif options.cancel_blocked_replace and older._kind == Msg.CANCEL_REPLACE:
            # The live order is as stale as before, so a new price must not put off its cancel.
            self._waiting_since = min(self._waiting_since, older._waiting_since)
        self._text = str(self.context.message)
        self.session.account.block_log.blocked[Reason.SUPERSEDED] += 1
        older.future.set_result(Decision(Reason.SUPERSEDED))

    def _stop(self) -> bool:
        """Make sure that it is never sent. False if it is too late to be sure."""
        if not self._deciding.acquire(False):
            return False
        self._stopped = True
        self._leave()
        self._release_key()
        return True

    def _leave(self) -> None:
        if waiter := self.context.waiter:
            waiter.withdrawn = waiter.withdrawn or Reason.WITHDRAWN
            waiter.wake = do_nothing
            self.session.account.queue.leave(waiter)
        if self._timer:
            self._timer.work = None
        self.future.stop = None  # so that a future which the user keeps does not keep the message

    def _settle(self) -> None:
        self._leave()
        if (waiter := self.context.waiter) and waiter.refusal is not None:
            self.decision = self.context.refusal = waiter.refusal
        self._report()

    def _refuse(self, reason: Reason) -> None:
        """End a message that has been stopped."""
        self.context.refusal = self.decision = Decision(reason)
        self._report()

    def _report(self) -> None:
        if self.context.refusal is not None:
            self._blocks.report(self.context, self.session, later=self._on_sender)
        self._release_key()  # only now, so that the key's next message follows our cancel
        self.future.set_result(self.decision)
