"""The account's lock, and everything that keeps signal handlers safe around it.

Python runs a signal handler on the main thread, between any two bytecodes. Suppose that the main
thread held the account's lock at that moment, and the handler called `sendToTarget`. That needs
the session's mutex, which another thread may hold while it waits in `toApp` for the account's lock.
Neither thread could go on. So while the account's thread runs, the main thread never takes the
lock. There are four ways to do without it:

* **Permits.** Whoever releases the lock issues one permit for each slot that is certainly free.
  Taking a permit is one atomic step, so an order that gets one needs no lock on any thread.
* **`defer`** and `defer_on_permit` leave work for whoever takes the lock next.
* **`read`** runs code that changes nothing, and then checks that nobody took the lock meanwhile.
* **`run`** does everything else. From the main thread it passes the work to the account's thread.

Callers use those without asking which thread they are on. All of this relies on the GIL, under
which one call of a C method such as `deque.append` or `next` cannot be interrupted.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from operator import length_hint
from queue import Empty, SimpleQueue
from typing import Any, ParamSpec, TypeVar

MAX_PERMITS = 100
MAX_DEFERRED = 1000

P = ParamSpec("P")
T = TypeVar("T")

monotonic: Callable[[], float] = partial(time.monotonic)
"""The clock of all our timers. freezegun replaces each alias of `time.monotonic`, but not this."""


def do_nothing() -> None:
    pass


class Wakeup:
    """Like a `threading.Event` that `wait` clears, but a signal handler may `set` it at any point.

    `Event.set` takes a lock, which the interrupted thread may be holding.
    """

    def __init__(self) -> None:
        self._unset = threading.Lock()
        self._unset.acquire()

    @property
    def is_set(self) -> bool:
        return not self._unset.locked()

    def set(self) -> None:
        if self._unset.locked():
            with suppress(RuntimeError):  # another thread was first
                self._unset.release()

    def wait(self, seconds: float) -> bool:
        """Wait up to `seconds`, and return whether it was set. It is then clear again."""
        return self._unset.acquire(True, max(0.0, min(seconds, threading.TIMEOUT_MAX)))


class AccountLock:
    """Guards an account's ledger and clock. No I/O and no user code runs under it.

    Only fixlimit's own threads use it in a `with` statement. Any other caller uses `run`.
    """

    def __init__(
        self, free_slots: Callable[[], tuple[float, float]], record: Callable[[Any, float], object]
    ) -> None:
        """Both functions are called under the lock.

        `free_slots` returns the slots that may be used without asking: by any order, and by a
        priority order. `record` takes one entry of `spent`.
        """
        self.permits: Iterator[int] = iter(())
        """Counts down to 1. Whoever takes a permit must add an order of one slot to `spent`."""
        self.priority_permits: Iterator[int] = iter(())
        """Further permits that only a priority order may take, once `permits` has run out."""
        self.spent: deque[tuple[Any, float]] = deque()
        """Orders that were sent on a permit and are not in the ledger yet, each with its time."""
        self.outstanding = 0
        """Under the lock: permits that a thread has taken, and has not yet accounted for."""
        self._free_slots, self._record = free_slots, record
        self._deferred: deque[tuple[Callable[..., object], tuple[Any, ...]]] = deque()
        self._mutex = threading.Lock()
        self._acquisitions = 0
        self._main_thread = threading.main_thread().ident
        self._server: threading.Thread | None = None
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    def __enter__(self) -> None:
        """Take the lock, take back the unused permits, and catch up on what was left to do."""
        self._mutex.acquire()
        try:
            self._acquisitions += 1
            self.outstanding -= len([*self.permits, *self.priority_permits])
            while self.spent:
                self.outstanding -= 1
                self._record(*self.spent.popleft())
            # Only what is there now, so that a stream of reports cannot keep the lock for ever.
            for _ in range(len(self._deferred)):
                work, arguments = self._deferred.popleft()
                work(*arguments)
        except BaseException:
            self._mutex.release()
            raise

    def __exit__(self, *exception: object) -> None:
        """Issue new permits, and release the lock."""
        try:
            free, total = self._free_slots()
            ordinary = _at_most_max(free - self.outstanding)
            priority = _at_most_max(total - max(free, self.outstanding)) if total > free else 0
            self.outstanding += ordinary + priority
            self.permits = iter(range(ordinary, 0, -1))
            self.priority_permits = iter(range(priority, 0, -1))
        finally:
            self._mutex.release()

    def run(self, work: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> T:
        """Call `work` under the lock, and return its result or raise its exception."""
        server = self._server
        if not server or threading.get_ident() != self._main_thread:
            with self:
                return work(*arguments, **keywords)
        job = partial(work, *arguments, **keywords)
        results: list[T] = []
        errors: list[Exception] = []
        done = Wakeup()

        def run_job() -> None:
            try:
                with self:
                    results.append(job())
            except Exception as error:
                errors.append(error)
            done.set()

        self._jobs.put(run_job)
        while not done.wait(0.1):
            if (sys.is_finalizing() or not server.is_alive()) and not done.is_set:
                run_job()
        if errors:
            raise errors.pop()
        return results[0]

    def defer(self, work: Callable[..., object], *arguments: object) -> None:
        """Have `work` called by whoever takes the lock next, before that caller's own work.

        `work` must not raise. Once MAX_DEFERRED calls are waiting, they are made at once.
        """
        self._deferred.append((work, arguments))
        if len(self._deferred) >= MAX_DEFERRED:
            self.run(do_nothing)

    def defer_on_permit(self, work: Callable[..., object], *arguments: object) -> None:
        """Like `defer`, for work that can use up one free slot.

        A permit is held back until the work has been done, so that no order takes that slot. If
        permits are scarce, the work is done at once.
        """
        if length_hint(self.permits) > MAX_PERMITS // 2 and next(self.permits, 0):
            self._deferred.append((work, arguments))
            self.defer(self._return_permit)
        else:
            self.run(work, *arguments)

    def _return_permit(self) -> None:
        self.outstanding -= 1

    def read(self, work: Callable[[], T | None]) -> T | None:
        """Call `work`, which must change nothing, without the lock.

        Returns None if its result cannot be trusted, because deferred work was waiting or another
        thread held the lock at some point during the call. The caller then uses `run`.
        """
        acquisitions, result = self._acquisitions, None
        if not (self._deferred or self._mutex.locked()):
            with suppress(Exception):  # it can trip over a change that is half made
                result = work()
        return result if acquisitions == self._acquisitions else None

    # The thread that takes the lock on behalf of the main thread

    def serve_on(self, thread: threading.Thread | None) -> None:
        """Name the running thread that calls `serve`. With None, `run` takes the lock itself."""
        self._server = thread

    def serve(self, seconds: float) -> None:
        """Do the main thread's work for that long, or until `interrupt` is called."""
        deadline = monotonic() + seconds
        with suppress(Empty):
            while 0 < (left := deadline - monotonic()) <= seconds + 1:  # or the clock went back
                if not (job := self._jobs.get(timeout=left)):
                    return
                job()

    def interrupt(self) -> None:
        """Make `serve` return."""
        self._jobs.put(None)


def _at_most_max(slots: float) -> int:
    return 0 if slots <= 0 else int(slots) if slots < MAX_PERMITS else MAX_PERMITS
