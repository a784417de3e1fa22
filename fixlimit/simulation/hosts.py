"""What stands in for a process and a connection."""

import random
from collections.abc import Callable

from attrs import define, field

from fixlimit.account.account import Account
from fixlimit.account.connections import Link
from fixlimit.simulation.timeline import Timeline
from fixlimit.stores.base import PendingRequest
from fixlimit.testing.book import Peer


@define(eq=False)
class Host:
    """A process, with clocks of its own."""

    name: str
    timeline: Timeline
    booted: float
    drift: float
    skew: float
    account: Account = field(init=False)
    rejected_at: float = 0.0
    """When the exchange gave the last -1015 that this process has heard."""
    cut_off: bool = False
    """From the store, and not from the exchange."""
    put_off: list[Callable[[], object]] | None = None
    """While it is stopped, all that it will do when it resumes."""

    def run(self, action: Callable[[], object]) -> None:
        if self.put_off is None:
            action()
        else:
            self.put_off.append(action)

    def resume(self) -> None:
        actions, self.put_off = self.put_off, None
        for action in actions or ():
            action()

    def monotonic(self) -> float:
        return (self.timeline.now - self.booted) * (1 + self.drift)

    def wall(self) -> float:
        return self.booted + self.monotonic() + self.skew


@define(eq=False)
class Wire:
    """A session. `peer` is its present connection, and what is sent to an earlier one is lost."""

    name: str
    kind: str
    host: Host
    latency: float
    link: Link = field(init=False)
    peer: Peer | None = None
    seq: int = 1
    up_until: float = 0.0
    down_until: float = 0.0
    stalled_until: float = 0.0
    """No request reaches the exchange before this."""
    waiting: tuple[PendingRequest, Callable[[], object]] | None = None
    """An order that is in toApp, and what becomes of it. QuickFIX sends nothing else meanwhile."""
    query_due: bool = False

    def delay(self, rng: random.Random) -> float:
        return self.latency * (0.3 + 0.7 * rng.random())
