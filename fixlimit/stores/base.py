"""The interface of a store, which holds an account's ledger, and the store in memory."""

from collections.abc import Callable
from typing import Protocol

from attrs import define, evolve, field

from fixlimit.core import budget
from fixlimit.core.events import Event, QuerySent, Sent
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.locking import AccountLock, Wakeup, monotonic

STORE_TIMEOUT_SECONDS = 0.25
"""The longest that an order waits for a shared store to decide on it."""


@define(eq=False)
class PendingRequest:
    """An order or a query that only the shared journal can decide on."""

    event: Sent | QuerySent
    made_at: float
    """On the store's clock."""
    result: bool | None = None
    """Whether the replay accepted it. None until its line has been read back."""
    recalling: bool = False
    """It was refused only because of other processes' leases, which we are recalling."""
    done: Wakeup = field(factory=Wakeup)


@define
class LastLine:
    """What another process's latest journal line shows."""

    exchange_time: float
    read_at: float
    """On the store's clock."""
    is_trading: bool


class Store(Protocol):
    """No method does I/O. Hold `lock` for everything but `spend` and `peek`."""

    process: str
    """This process's name in the ledger."""
    name: str
    """For the log. It holds no password."""
    other_policies: dict[str, Policy]
    """The stored settings of each other process, by its name."""
    last_lines: dict[str, LastLine]
    clock: Callable[[], float]
    lock: AccountLock
    available: bool

    def spend(self, sent: Sent, priority: bool = False) -> bool:
        """Without the lock: take a permit for an order of one slot. False if there is none."""

    def peek(self) -> Ledger:
        """The same as `ledger`, but it changes nothing in the store, so `lock.read` may call it."""

    @property
    def ledger(self) -> Ledger:
        """Everything that this process knows. Do not keep it, or change it except by `advance`."""

    @property
    def agreed(self) -> Ledger:
        """The ledger as every process has it. A single attribute may be read without the lock."""

    @property
    def record(self) -> Callable[[Event, float], object]:
        """Record an event that has already happened. The second argument is the exchange's time."""

    def set_lead(self, seconds: float) -> None:
        """Set `Policy.lead` in this process's ledgers."""

    def decide_alone(self, sent: Sent, now: float) -> bool:
        """Record an order if our own view has room beside the others' leases. It never waits.

        That view can be a tick and a round trip old, so only an order that fails open may use it.
        """

    def decide(self, event: Sent | QuerySent, now: float) -> bool | PendingRequest:
        """Whether an order or a query may be sent. If it may, it has been recorded.

        A shared store can return a PendingRequest instead. Wait for its `done` without the lock,
        and then pass it to `conclude`.
        """

    def conclude(self, request: PendingRequest, now: float) -> bool:
        """Stop waiting for a request, and return whether its order or query may be sent."""

    @property
    def writer(self) -> "Writing | None":
        """The object that does the store's I/O. None for the memory store."""


class Writing(Protocol):
    """What the account's store thread needs of `writer.Writer`."""

    wake: Wakeup
    """Set when the next turn should not wait."""

    def turn(self, now: float, trading: bool, pause: Callable[[], object] = ...) -> None: ...

    def close(self, now: float) -> None: ...


class MemoryStore:
    def __init__(self, policy: Policy) -> None:
        self.ledger = self.agreed = Ledger(policy).track_caps()
        self.record = self.ledger.step
        self.process, self.name = "local", "memory"
        self.other_policies: dict[str, Policy] = {}
        self.last_lines: dict[str, LastLine] = {}
        self.clock = monotonic
        self.lock = AccountLock(self._free_slots, self.ledger.step)
        self.available = True
        self.writer = None

    def _free_slots(self) -> tuple[float, float]:
        ledger, policy, room = self.ledger, self.ledger.policy, self.ledger.room()
        if not policy.is_stricter_than_ledger:
            return room - policy.reserve, room
        return budget.ordinary_room(ledger), room

    def spend(self, sent: Sent, priority: bool = False) -> bool:
        lock = self.lock
        if next(lock.permits, 0) or (priority and next(lock.priority_permits, 0)):
            lock.spent.append((sent, sent.at))
            return True
        return False

    def peek(self) -> Ledger:
        return self.ledger

    def set_lead(self, seconds: float) -> None:
        self.ledger.policy = evolve(self.ledger.policy, lead=seconds)

    def decide_alone(self, sent: Sent, now: float) -> bool:
        return False  # `decide` is as quick, and exact

    def decide(self, event: Sent | QuerySent, now: float) -> bool:
        if type(event) is Sent:  # other threads have taken permits that the ledger lacks so far
            event.needs += self.lock.outstanding
            event.paced += event.paced and self.lock.outstanding
        return self.ledger.step(event, now)

    def conclude(self, request: PendingRequest, now: float) -> bool:
        raise AssertionError("memory decides at once")
