"""What stands in for the medium of a shared store, and for the thread that writes to it."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from attrs import define, field

from fixlimit.core.policy import Policy
from fixlimit.locking import Wakeup
from fixlimit.simulation.hosts import Host
from fixlimit.stores.journal import TIMEOUT_SECONDS, StoreError, Unread
from fixlimit.stores.shared import SharedStore
from fixlimit.stores.writer import Writer

if TYPE_CHECKING:
    from fixlimit.simulation.world import World


@define
class Medium:
    """What a shared store keeps, and whether it can be reached."""

    lines: list[bytes] = field(factory=list)
    down: bool = False
    restarts: int = 0


class FakeJournal:
    name = "simulated"

    def __init__(self, medium: Medium, host: Host) -> None:
        self._medium, self._host = medium, host
        self._head: list[bytes] | None = None
        self._known, self._restarts = 0, medium.restarts

    def connect(self) -> bool:
        if self._medium.down or self._host.cut_off:
            raise StoreError("it cannot be reached")
        before, self._restarts, self._head = self._restarts, self._medium.restarts, None
        return before == self._restarts

    def exchange(self, line: bytes | None) -> Unread:
        medium = self._medium
        if medium.down or medium.restarts != self._restarts:
            raise StoreError("the connection is lost")
        whole = medium.lines[:1] != self._head
        if line and not whole:
            medium.lines.append(line)
        unread = medium.lines[0 if whole else self._known :]
        self._head, self._known = medium.lines[:1], len(medium.lines)
        return Unread(unread, whole)

    def compact(self, lines: Sequence[bytes]) -> None:
        medium = self._medium
        if medium.lines[:1] == self._head and medium.restarts == self._restarts:
            medium.lines[: self._known] = lines
        self._head = None

    def migrate(self, lines: Sequence[bytes]) -> None:
        raise AssertionError("no simulated journal is of format 1")

    def set_aside(self) -> str:
        raise AssertionError("the journal was found damaged, and no simulated fault does that")

    def close(self) -> None:
        pass


class Scribe(Wakeup):
    """Takes a process's turns, with the store's latency in each. It is the writer's `wake`."""

    def __init__(self, world: "World", host: Host, policy: Policy) -> None:
        self._world, self._host = world, host
        self._busy = self._woken = False
        self.store = SharedStore(policy, host.monotonic)
        self.store.wake = self
        self._writer = Writer(self.store, FakeJournal(world.medium, host))

    def set(self) -> None:
        self._woken = True
        if not self._busy:
            self._busy = True
            self._world.timeline.later(0, partial(self._host.run, self._compose))

    def _compose(self) -> None:
        world, host, self._woken = self._world, self._host, False
        if host.account.state.store is not self.store:  # the process is dead
            return
        try:
            if not self._writer.connect():
                return self._end(None)
        except StoreError as error:
            return self._end(error)
        now = host.account.state.clock.now(host.monotonic())
        line = self._writer.compose(now, host.account.trading)
        world.timeline.later(self._delay(), partial(self._arrive, line))

    def _arrive(self, line: bytes | None) -> None:
        """A process that is cut off does not know whether its line was written."""
        world, host = self._world, self._host
        reply: Unread | StoreError = StoreError("it timed out")
        try:
            if not host.cut_off:
                reply = self._writer.journal.exchange(line)
            elif world.rng.random() < 0.5:
                self._writer.journal.exchange(line)
        except StoreError as error:
            reply = error
        delay = TIMEOUT_SECONDS if host.cut_off else self._delay()
        world.timeline.later(delay, partial(host.run, partial(self._end, reply)))

    def _end(self, reply: Unread | StoreError | None) -> None:
        host = self._host
        if host.account.state.store is not self.store:
            return
        if isinstance(reply, StoreError):
            self._writer.fail(reply)
        elif reply:
            self._writer.apply(reply, host.account.state.clock.now(host.monotonic()))
        self._world.strategy.take_verdicts(host)
        self._busy = False
        if self._woken:
            self.set()

    def _delay(self) -> float:
        return self._world.plan.store_latency * self._world.rng.uniform(0.3, 0.5)
