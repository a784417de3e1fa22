"""A thread that makes calls: into the user's code, or to send messages and complete futures.

Calls wait in `CallQueue`s. The calls of one queue are made one at a time and in order, but a queue
whose first call is not due yet does not delay the other queues.

The dispatcher's thread makes each call when it is due. QuickFIX's thread may get there first with
`CallQueue.run_now`, so that in the usual case `onLogon` runs on the same thread as it would without
fixlimit.
"""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager

from attrs import define

from fixlimit.locking import Wakeup, monotonic
from fixlimit.notices import SUMMARY_SECONDS, Notices

MAX_USER_CALLS = 100_000
Context = Callable[[], AbstractContextManager[AbstractContextManager[object]]]
"""Entered for the life of the thread. What it yields is entered around each call."""


@define
class _Call:
    name: str
    """The callback's name, for the log."""
    work: Callable[[], object]
    due: float


class CallQueue:
    """Calls that must be made in order. Any thread may add one, and none ever waits to do so."""

    def __init__(self, wakeup: Wakeup, notices: Notices) -> None:
        self.calls: deque[_Call] = deque()
        """A call stays here until it has returned, so an empty queue has nothing under way."""
        self.closed = False
        self._running = threading.Lock()
        self._hurried_to = math.inf
        self._wakeup, self._notices = wakeup, notices

    def add(self, name: str, work: Callable[[], object], delay: float = 0.0) -> None:
        """Queue a call for `delay` seconds from now, or for after the calls already queued."""
        if delay:
            self._hurried_to = math.inf
        self.calls.append(_Call(name, work, monotonic() + delay))
        self._wakeup.set()

    def add_for_user(self, name: str, work: Callable[[], object]) -> None:
        """Like `add`, with a bound. Once the dispatcher is closed, this thread makes the call."""
        if len(self.calls) >= MAX_USER_CALLS:
            detail = (
                f"{MAX_USER_CALLS} calls are waiting, because one of your callbacks is too slow"
            )
            self._notices.say("callback dropped", detail, monotonic(), logging.ERROR)
            return
        self.add(name, work)
        if self.closed:
            self.run_now()

    def hurry(self, delay: float) -> None:
        """Make the calls that are queued due in `delay` seconds at the latest."""
        self._hurried_to = min(self._hurried_to, monotonic() + delay)
        self._wakeup.set()

    def run_now(self) -> None:
        """Make the queued calls on this thread, unless another thread is already making them."""
        self.hurry(0.0)
        while self.run_first():
            pass
        self._wakeup.set()

    def due_at(self) -> float:
        """When the first call is due. Infinite if there is none, or if it is under way."""
        first = self._first()
        if not first or self._running.locked():
            return math.inf
        return min(first.due, self._hurried_to)

    def run_first(self) -> bool:
        """Make the first call if it is due, and return whether it was made.

        This never waits for another thread's call, which may need a QuickFIX mutex that the
        present thread holds.
        """
        if not self._running.acquire(False):
            return False
        try:
            first = self._first()
            if not first or min(first.due, self._hurried_to) > monotonic():
                return False
            try:
                first.work()
            except BaseException as error:  # even SystemExit, which would end only this thread
                topic = f"your {first.name} raised {type(error).__name__}"
                detail = "fixlimit made that call, and goes on with the next"
                self._notices.say(topic, detail, monotonic(), logging.ERROR, with_traceback=True)
            finally:
                self.calls.popleft()
            return True
        finally:
            self._running.release()

    def _first(self) -> _Call | None:
        try:
            return self.calls[0]
        except IndexError:
            return None


class Dispatcher:
    def __init__(self, name: str, context: Context) -> None:
        self._context = context
        self.notices = Notices("callbacks")
        self._queues: list[CallQueue] = []
        self._wakeup = Wakeup()
        self.closed = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def new_queue(self) -> CallQueue:
        self._queues.append(CallQueue(self._wakeup, self.notices))
        return self._queues[-1]

    def start(self) -> None:
        self._thread.start()

    def close(self, *, wait: bool) -> None:
        """Make the calls that are still queued, and then stop the thread."""
        self.closed = True
        for queue in self._queues:
            queue.closed = True
            queue.hurry(0.0)
        self._wakeup.set()
        if wait and self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(2)

    def _run(self) -> None:
        with self._context() as lock:
            while not self.closed or any(queue.calls for queue in self._queues):
                self.notices.summarise(monotonic())
                queue = min(self._queues, key=CallQueue.due_at)
                with lock:
                    ran = queue.run_first()
                if not ran:
                    self._wakeup.wait(min(queue.due_at() - monotonic(), SUMMARY_SECONDS))
        self.notices.summarise(monotonic(), final=True)
