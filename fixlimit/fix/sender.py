"""The thread that sends a session's LimitQuery messages, and its submitted orders that had to wait.

`sendToTarget` waits for the session's mutex, which the user's `toApp` can hold for any length of
time. Each session therefore has its own thread, and a stuck session delays no other.
"""

import heapq
import threading
from collections import deque
from collections.abc import Callable

from attrs import define, field

from fixlimit.fix.teardown import work_lock
from fixlimit.fix.thread_state import as_callback
from fixlimit.locking import Wakeup, monotonic

MIN_TIMERS_TO_PURGE = 100


@define(order=True)
class Job:
    due: float
    work: Callable[[], object] | None = field(order=False)
    """Set it to None to cancel the job."""


class Sender:
    def __init__(self, on_error: Callable[[], object]) -> None:
        """`on_error` is called in the `except` block if a job raises."""
        self._on_error = on_error
        self._new: deque[Job] = deque()
        self._timers: list[Job] = []
        """A heap of the jobs that are not due yet."""
        self._purge_at = MIN_TIMERS_TO_PURGE
        self._wakeup = Wakeup()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="fixlimit-sender", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def call(self, work: Callable[[], object], delay: float = 0.0) -> Job:
        """Have the thread call `work`, after `delay` seconds. This does not wait for it."""
        self._new.append(job := Job(monotonic() + delay if delay else 0.0, work))
        self._wakeup.set()
        return job

    def close(self, *, wait: bool) -> None:
        """Run all the jobs, due or not, and then stop the thread."""
        self._closed = True
        self._wakeup.set()
        if wait and self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(2)

    @as_callback()
    def _run(self) -> None:
        with work_lock() as lock:
            self._serve(lock)

    def _serve(self, lock: "threading.RLock") -> None:
        timers = self._timers
        while self._new or timers or not self._closed:
            if self._new:
                if (job := self._new.popleft()).due:
                    heapq.heappush(timers, job)
                else:
                    self._run_job(job, lock)
            elif timers and (self._closed or timers[0].due <= monotonic()):
                self._run_job(heapq.heappop(timers), lock)
            else:
                self._wakeup.wait(timers[0].due - monotonic() if timers else 60)
            if len(timers) >= self._purge_at:  # drop the cancelled ones
                timers[:] = sorted(job for job in timers if job.work)
                self._purge_at = 2 * len(timers) + MIN_TIMERS_TO_PURGE

    def _run_job(self, job: Job, lock: "threading.RLock") -> None:
        try:
            if work := job.work:
                with lock:
                    work()
        except Exception:
            self._on_error()
