"""The three ways to wait for a message's outcome: a blocked thread, a task, and a future.

Each carries out the account's actions for its message. They know nothing of QuickFIX.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from threading import get_ident, main_thread
from typing import Protocol

from fixlimit.account.account import Account
from fixlimit.account.actions import Action, Attempt, Outcome
from fixlimit.core.decision import Decision, Reason
from fixlimit.locking import Wakeup

LONGEST_SLEEP_SECONDS = 3600.0


class Transport(Protocol):
    """A driver's means of sending one message, and its threads."""

    def send(self, attempt: Attempt, may_wait: bool) -> Decision | None:
        """Take the message through the gate, and write it. It raises what the user's code does.

        Returns None if a shared store must decide, and this thread may not wait for that.
        """

    def report(self, outcome: Outcome, *, later: bool) -> None:
        """Tell the engine of a refusal. With `later`, this thread must not run the user's code."""

    def on_worker(self, work: Callable[[], object], action: Action) -> None:
        """Have one of the driver's threads do the work of this action. It must not wait."""

    def call_user(self, name: str, work: Callable[[], object]) -> None:
        """Have the user's code called where it can hold up no message."""


class Call:
    """Its messages are sent by the driver's threads. As it stands, it serves the owed cancels."""

    def __init__(self, account: Account, transport: Transport) -> None:
        self._account, self._transport = account, transport
        self._error: BaseException | None = None

    def post(self, action: Action) -> None:
        self._transport.on_worker(partial(perform, [action]), action)

    def attempt(self, attempt: Attempt, may_wait: bool = True) -> Sequence[Action]:
        if (decision := self._account.refusal(attempt)) is None:
            try:
                decision = self._transport.send(attempt, may_wait)
            except BaseException as error:
                self.raised(error)
                decision = Decision(Reason.VETOED)
        return self._account.attempted(attempt.ticket, decision)

    def raised(self, error: BaseException) -> None:
        self._account.error(
            "the cancel of a blocked replace was not sent", f"toApp raised {error!r}"
        )

    def finish(self, outcome: Outcome) -> None:
        raise AssertionError("nobody waits for an owed cancel")


def perform(actions: Sequence[Action]) -> None:
    """Carry out on this thread the actions that a call on an account has returned."""
    todo = deque(actions)
    while todo:
        action = todo.popleft()
        if not isinstance(call := action.caller, Call):
            continue
        if isinstance(action, Attempt):
            todo.extendleft(reversed(call.attempt(action)))
        else:
            call.finish(action)


class Waiting(Call):
    """A thread or a task, which makes each attempt itself. So none is made once it is cancelled."""

    def __init__(self, account: Account, transport: Transport) -> None:
        super().__init__(account, transport)
        self._attempts: deque[Attempt] = deque()
        self._outcome: Outcome | None = None
        self._wake: Callable[[], object] = bool

    def post(self, action: Action) -> None:
        if isinstance(action, Attempt):
            self._attempts.append(action)
        else:
            self._outcome = action
        try:
            self._wake()
        except RuntimeError:  # its event loop has been closed
            if isinstance(action, Attempt):
                self._transport.on_worker(partial(self._account.withdraw, action.ticket), action)

    def finish(self, outcome: Outcome) -> None:
        self.post(outcome)

    def raised(self, error: BaseException) -> None:
        self._error = error

    def wait(self, ticket: object) -> Decision:
        wakeup = Wakeup()
        self._wake = wakeup.set
        try:
            perform(self._account.submit(ticket))
            while (decision := self._proceed()) is None:
                wakeup.wait(LONGEST_SLEEP_SECONDS)
            return decision
        finally:
            self._account.withdraw(ticket)

    async def wait_async(self, ticket: object) -> Decision:
        loop, woken = asyncio.get_running_loop(), asyncio.Event()
        self._wake = partial(loop.call_soon_threadsafe, woken.set)
        try:
            perform(self._account.submit(ticket))
            while (decision := self._proceed()) is None:
                await woken.wait()
                woken.clear()
            return decision
        finally:
            self._account.withdraw(ticket)

    def _proceed(self) -> Decision | None:
        while self._attempts:
            perform([self._attempts.popleft()])
        if self._error:
            raise self._error
        if (outcome := self._outcome) is None:
            return None
        self._outcome = None  # it refers to this object, and a cycle would outlive the call
        self._transport.report(outcome, later=False)
        return outcome.decision


class Submission(Call):
    """A message with no thread of its own. If it fits, the caller of `start` sends it."""

    _interrupt: BaseException | None = None
    """A KeyboardInterrupt or SystemExit on the main thread, which a future must not swallow."""

    def start(self, ticket: object) -> Future[Decision]:
        self._future = _MessageFuture(
            self._transport.call_user, partial(self._account.withdraw, ticket)
        )
        self._thread = get_ident()
        try:
            perform(self._account.submit(ticket))
        except BaseException:  # as at Ctrl-C. Nobody would make the attempt, or hold the future.
            self._account.withdraw(ticket)
            raise
        finally:
            self._thread = 0
        if self._interrupt:
            raise self._interrupt
        return self._future

    def attempt(self, attempt: Attempt, may_wait: bool = True) -> Sequence[Action]:
        return super().attempt(attempt, may_wait=get_ident() != self._thread)

    def raised(self, error: BaseException) -> None:
        self._error = error
        if not isinstance(error, Exception) and get_ident() == self._thread == main_thread().ident:
            self._interrupt = error

    def finish(self, outcome: Outcome) -> None:
        future, self._future.withdraw = self._future, None  # a future that is kept keeps no message
        if self._error:
            future.set_exception(self._error)
            return
        try:
            if not outcome.decision:
                self._transport.report(outcome, later=get_ident() != self._thread)
        finally:
            future.set_result(outcome.decision)


def completed(decision: Decision) -> Future[Decision]:
    future: Future[Decision] = Future()
    future.set_result(decision)
    return future


class _MessageFuture(Future[Decision]):
    def __init__(
        self, call_user: Callable[[str, Callable[[], object]], None], withdraw: Callable[[], bool]
    ) -> None:
        super().__init__()
        self._call_user = call_user
        self.withdraw: Callable[[], bool] | None = withdraw

    def cancel(self) -> bool:
        """Returns False if the message has ended, or has passed the gate."""
        if (withdraw := self.withdraw) and withdraw():
            self.withdraw = None
            super().cancel()
            self.set_running_or_notify_cancel()
        return self.cancelled()

    def add_done_callback(self, fn: Callable[[Future[Decision]], object]) -> None:
        """The dispatcher calls it, so that a slow callback delays no order."""
        call = partial(self._call_user, "future's callback")
        super().add_done_callback(lambda future: call(partial(fn, future)))
