"""A thread of a simulated process. Its jobs are generators, which yield where a thread blocks."""

from collections import deque
from collections.abc import Callable, Generator
from functools import partial

from fixlimit.simulation.processes import Process

Block = Callable[[Callable[[], object]], object]
"""It is given the call that wakes the thread."""
Job = Generator[Block, None, None]


class Thread:
    def __init__(self, process: Process, after_step: Callable[[Process], object]) -> None:
        self._process, self._account, self._after_step = process, process.account, after_step
        self._jobs: tuple[deque[Job], deque[Job]] = deque(), deque()
        self._job: Job | None = None
        self._busy = False
        self._blocks = 0

    def run(self, job: Job) -> None:
        """Start a job at once. The thread must be idle."""
        self._job, self._busy = job, True
        self._step(self._blocks)

    def post(self, job: Job, *, urgent: bool = False) -> None:
        """Have a job run after the present event, and after the jobs before it."""
        self._jobs[not urgent].append(job)
        if not self._busy:
            self._busy = True
            self._process.timeline.later(0, self._waker())

    def pause(self, seconds: float) -> None:
        """It starts no other job for that long."""
        self.post(self._sleep_until(self._process.monotonic() + seconds), urgent=True)

    def _sleep_until(self, time: float) -> Job:
        yield partial(self._process.timeline.later, max(0.0, time - self._process.monotonic()))

    def _waker(self) -> Callable[[], object]:
        """Only the first call has an effect, so a reply and its timeout can share one."""
        return partial(self._process.run, partial(self._step, self._blocks))

    def _step(self, blocks: int) -> None:
        if blocks != self._blocks or self._process.account is not self._account:
            return
        self._blocks += 1
        while self._job or any(self._jobs):
            self._job = self._job or (self._jobs[0] or self._jobs[1]).popleft()
            if block := next(self._job, None):
                block(self._waker())
                break
            self._job = None
        else:
            self._busy = False
        self._after_step(self._process)
