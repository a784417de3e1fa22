"""A simulated process and its FIX sessions."""

import math
import random
from collections.abc import Callable

from attrs import define, field

from fixlimit.account.account import Account
from fixlimit.account.connection import Connection
from fixlimit.core.decision import Status
from fixlimit.simulation.timeline import Timeline
from fixlimit.stores import lease
from fixlimit.stores.base import Store
from fixlimit.testing.book import Peer


@define(eq=False)
class Process:
    """One trading process, with its own clocks."""

    name: str
    timeline: Timeline
    booted: float
    drift: float
    skew: float
    account: Account = field(init=False)
    store: Store = field(init=False)
    cut_off: bool = False
    """It cannot reach the store. It can still reach the exchange."""
    follows: bool = False
    """It has no FIX session."""
    shown: "dict[Process, float]" = field(factory=dict)
    """For each process, when it composed the last of its lines that this one has read."""
    closed: bool = False
    resumed_at: float = -math.inf
    """On its own clock."""
    deferred: list[Callable[[], object]] | None = None
    """While the process is stopped, what it will do when it resumes. None while it runs."""

    @property
    def stopped(self) -> bool:
        return self.deferred is not None

    def run(self, action: Callable[[], object]) -> None:
        """Do something in this process: now, or when it resumes."""
        if self.deferred is None:
            action()
        else:
            self.deferred.append(action)

    def resume(self) -> None:
        actions, self.deferred, self.resumed_at = self.deferred, None, self.monotonic()
        for action in actions or ():
            action()

    def exchange_time(self) -> float:
        """The account's bound on it, which the store's thread needs."""
        return self.account._state.now()

    def monotonic(self) -> float:
        return (self.timeline.now - self.booted) * (1 + self.drift)

    def wall(self) -> float:
        return self.booted + self.monotonic() + self.skew

    # All that the judges read from fixlimit. They use it only to find faults, never to excuse one.

    def status(self) -> Status:
        return self.account.status()

    def remaining(self) -> dict[int, int]:
        """`remaining` of each window, by its length."""
        return {window.seconds: window.remaining for window in self.status().windows}

    def check_invariants(self) -> None:
        self.store.agreed.check_invariants()

    def leased(self) -> int:
        """The slots that all processes have leased, according to the journal."""
        return self.store.agreed.processes.leased

    def extension(self) -> int:
        """The slots by which it has extended its lease, according to the journal."""
        return lease.extension(self.store.agreed, self.store.process)

    def suspects_two_accounts(self) -> bool:
        return self.store.agreed.groups.disputes > 0


@define(eq=False)
class Session:
    """A FIX session. It has a new connection after each logon.

    A process that has none makes its claims through one of the kind `claims`, which never connects.
    """

    name: str
    kind: str
    process: Process
    latency: float
    connection: Connection = field(init=False)
    peer: Peer | None = None
    """The exchange's end of the present connection. Messages to an earlier one are lost."""
    logged_on: bool = False
    """As far as the process has been told. It is false once a Logout has been sent or read."""
    seq: int = 1
    last_outbound_at: float = 0.0
    """When the latest request reaches the exchange. Later ones arrive after it."""
    last_inbound_at: float = 0.0
    """The same for messages from the exchange."""
    stalled_until: float = 0.0
    """No request reaches the exchange before this."""
    in_to_app: bool = False
    """A message is in toApp, so QuickFIX sends nothing else on the session."""
    crowded_until: float = 0.0
    """Until this time on its process's clock, orders may be stopped by its message limit."""
    full_until: float = 0.0
    """Until then, one more message would breach that limit."""

    @property
    def is_fix(self) -> bool:
        return not self.process.follows

    @property
    def least_delay(self) -> float:
        return self.latency * 0.3

    def delay(self, rng: random.Random) -> float:
        """Draw the time that one message takes, one way."""
        return rng.uniform(self.least_delay, self.latency)
