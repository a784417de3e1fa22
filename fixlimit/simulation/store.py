"""A simulated shared store, and the thread with which each process writes to it."""

from collections.abc import Callable, Sequence
from functools import partial

from attrs import define, field

from fixlimit.core.policy import Policy
from fixlimit.locking import Wakeup
from fixlimit.simulation.processes import Process
from fixlimit.simulation.run import Run
from fixlimit.stores.journal import TIMEOUT_SECONDS, StoreError, Unread
from fixlimit.stores.shared import SharedStore
from fixlimit.stores.writer import Writer


@define
class StoreServer:
    """What a shared store keeps, and whether it can be reached."""

    lines: list[bytes] = field(factory=list)
    down: bool = False
    restarts: int = 0
    written_at: list[float] = field(factory=list)
    """When each line was appended."""
    composed_at: dict[Process, float] = field(factory=dict)
    """When each process composed the last of its lines that was appended."""


class FakeJournal:
    name = "simulated"

    def __init__(self, server: StoreServer, process: Process) -> None:
        self._server, self._process = server, process
        self._head: list[bytes] | None = None
        self._known, self._restarts = 0, server.restarts

    def connect(self) -> bool:
        if self._server.down or self._process.cut_off:
            raise StoreError("it cannot be reached")
        before, self._restarts, self._head = self._restarts, self._server.restarts, None
        return before == self._restarts

    def exchange(self, line: bytes | None) -> Unread:
        server = self._server
        if server.down or server.restarts != self._restarts:
            raise StoreError("the connection is lost")
        whole = server.lines[:1] != self._head
        if line and not whole:
            server.lines.append(line)
            server.written_at.append(self._process.timeline.now)
        unread = server.lines[0 if whole else self._known :]
        self._head, self._known = server.lines[:1], len(server.lines)
        return Unread(unread, whole)

    def compact(self, lines: Sequence[bytes]) -> None:
        server = self._server
        if server.lines[:1] == self._head and server.restarts == self._restarts:
            server.lines[: self._known] = lines
        self._head = None

    def migrate(self, lines: Sequence[bytes]) -> None:
        raise AssertionError("no simulated journal is of format 1")

    def set_aside(self) -> str:
        raise AssertionError("the journal was found damaged, and no simulated fault does that")

    def close(self) -> None:
        pass


class WriterThread(Wakeup):
    """Runs a process's Writer, with the store's latency. The store wakes it by calling `set`."""

    def __init__(
        self,
        run: Run,
        server: StoreServer,
        process: Process,
        policy: Policy,
        replied: Callable[[], object],
    ) -> None:
        """`replied` is called at the end of each round trip."""
        self._run, self._process, self._replied = run, process, replied
        self._busy = self._woken = False
        self._server, self._shown = server, process.shown
        self._line: tuple[bytes | None, float] = None, 0.0
        """The latest line, and when it was first composed."""
        self.store = SharedStore(policy, process.monotonic)
        self.store.wake = self
        self._writer = Writer(self.store, FakeJournal(server, process))

    def set(self) -> None:
        self._woken = True
        if not self._busy:
            self._busy = True
            self._run.timeline.later(0, partial(self._process.run, self._compose))

    def _compose(self) -> None:
        run, process, self._woken = self._run, self._process, False
        if process.store is not self.store:  # the process has been killed
            return
        try:
            if not self._writer.connect():
                return self._end(None)
        except StoreError as error:
            return self._end(error)
        now = process.exchange_time()
        line = self._writer.compose(now, process.account.trading)
        if line and line != self._line[0]:
            self._line = line, run.timeline.now
        run.timeline.later(self._delay(), partial(self._arrive, line))

    def _arrive(self, line: bytes | None) -> None:
        """A process that is cut off does not know whether its line was written."""
        run, process = self._run, self._process
        reply: Unread | StoreError = StoreError("it timed out")
        try:
            if not process.cut_off:
                reply, server = self._writer.journal.exchange(line), self._server
                if line and reply.lines[-1:] == [line]:
                    server.composed_at = {**server.composed_at, process: self._line[1]}
                self._shown = server.composed_at
            elif run.rng.random() < 0.5:
                self._writer.journal.exchange(line)
        except StoreError as error:
            reply = error
        delay = TIMEOUT_SECONDS if process.cut_off else self._delay()
        run.timeline.later(delay, partial(process.run, partial(self._end, reply)))

    def _end(self, reply: Unread | StoreError | None) -> None:
        process = self._process
        if process.store is not self.store:
            return
        if isinstance(reply, StoreError):
            self._writer.fail(reply)
        elif reply:
            self._writer.apply(reply, process.exchange_time())
            process.shown = self._shown
        self._replied()
        self._busy = False
        if self._woken:
            self.set()

    def _delay(self) -> float:
        return self._run.plan.store_latency * self._run.rng.uniform(0.3, 0.5)
