"""The thread that sends a session's LimitQuery messages.

`sendToTarget` waits for the session's mutex, which the user's `toApp` can hold for any length of
time. Each session therefore has its own thread, and a stuck session delays no other.
"""

import threading
from collections import deque
from collections.abc import Callable

from fixlimit.fix.thread_state import thread_state
from fixlimit.locking import Wakeup


class Sender:
    def __init__(self, on_error: Callable[[], object]) -> None:
        """`on_error` is called in the `except` block if a job raises."""
        self._on_error = on_error
        self._jobs: deque[Callable[[], object]] = deque()
        self._wakeup = Wakeup()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="fixlimit-sender", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def call_soon(self, job: Callable[[], object]) -> None:
        """Have the thread run a job. This never waits."""
        self._jobs.append(job)
        self._wakeup.set()

    def close(self, *, wait: bool) -> None:
        """Run the jobs that are queued, and then stop the thread."""
        self._closed = True
        self._wakeup.set()
        if wait and self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(2)

    def _run(self) -> None:
        thread_state.callbacks = 1
        while self._jobs or not self._closed:
            if not self._jobs:
                self._wakeup.wait(60)
                continue
            try:
                self._jobs.popleft()()
            except Exception:
                self._on_error()
