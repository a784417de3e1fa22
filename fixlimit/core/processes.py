"""The processes that share a ledger: when each last wrote, and its lease and share.

A *lease* is a number of slots that one process holds in advance. It can send orders on them without
waiting for the journal, and records those orders afterwards. The other processes cannot know how
much of a lease has been spent, so all of it counts like orders in flight.

A process that dies cannot release its lease, and may have spent it on orders that it never
recorded. So the lease is freed in steps. With a `request_timeout` of 10 s, counting from the last
line that the process wrote:

     2 s  LEASE_SECONDS. A process that is only paused or cut off stops spending its lease.
     5 s  GONE_SECONDS. It is presumed dead, and its connections are treated as closed.
    15 s  The exchange has counted or dropped every order that it sent.

The response to the first LimitQuery sent after that removes the process: see `responses.py`. Its
whole lease and its orders in flight are added to the bound, as if all had been counted. The same
response then lowers the bound to the exchange's count, which includes the orders that really were
sent. So a dead process's unspent slots come back about 15 s after its last line.

A *share* (OrderLimitShare) is a fraction of each window's limit that the other processes leave free
for its holder. They stop doing so as soon as the holder is presumed dead.
"""

import math

from attrs import define, field

HEARTBEAT_SECONDS = 0.5
"""A live process writes at least this often."""
LEASE_SECONDS = 2.0
"""A process may spend its lease for this long after its last line. It is well below GONE_SECONDS.
"""
GONE_SECONDS = 5.0
"""A process that has written nothing for this long is presumed dead."""
RECALL_SECONDS = 1.0
"""After a recall, nothing is leased for this long."""
MAX_LEASE = 256
WHOLE = 1 + 1e-9
"""The most that the shares may add up to: 100%, with a margin for rounding."""


def process_of(connection_id: str) -> str:
    """The process that owns a connection. A connection id is the process's name, a dot and more."""
    return connection_id.partition(".")[0]


@define
class Process:
    seen_at: float = 0.0
    """When it last wrote, moved forward by any outage since: see `Processes.note_alive`."""
    serial: int = 0
    """The serial number of its last line, so that a line written twice is applied once."""
    lease: int = 0


@define
class Processes:
    """It is empty in a ledger that is not shared."""

    by_name: dict[str, Process] = field(factory=dict)
    writer: str = ""
    """The process whose events are being applied."""
    leased: int = 0
    """The sum of the leases."""
    recalled_until: float = 0.0
    """No lease is granted before this time."""
    shares: dict[str, float] = field(factory=dict)
    """By process: the fraction of each window's limit that is kept for it."""

    def copy(self) -> "Processes":
        processes = {
            name: Process(each.seen_at, each.serial, each.lease)
            for name, each in self.by_name.items()
        }
        return Processes(processes, self.writer, self.leased, self.recalled_until, {**self.shares})

    def note_alive(self, process: str, now: float) -> Process:
        """Record that a process has written, make it the `writer`, and return its entry.

        If all processes fell silent together, assume an outage of the store or a jump of the clock,
        and extend their deadlines by its length.
        """
        gap = now - max((entry.seen_at for entry in self.by_name.values()), default=now)
        if gap > LEASE_SECONDS:
            for entry in self.by_name.values():
                entry.seen_at += gap
        entry = self.by_name.setdefault(process, Process())
        self.writer, entry.seen_at = process, now
        return entry

    def gone_at(self, connection_id: str) -> float:
        """When a process is presumed dead unless it writes again, or infinity if it is unknown.

        The argument is the name of the process, or the id of one of its connections.
        """
        entry = self.by_name.get(process_of(connection_id))
        return entry.seen_at + GONE_SECONDS if entry else math.inf

    def silent_since(self, at: float) -> list[str]:
        """The processes that were presumed dead before `at`."""
        return [name for name in self.by_name if self.gone_at(name) < at]

    def live(self, now: float) -> list[str]:
        """The processes that wrote within two heartbeats, and so would act on a recall."""
        since = now - 2 * HEARTBEAT_SECONDS
        return [name for name, entry in self.by_name.items() if entry.seen_at > since]

    def lease_of(self, process: str) -> int:
        entry = self.by_name.get(process)
        return entry.lease if entry else 0

    def portion(self, process: str, pool: int, now: float) -> int:
        """The largest lease for one process, if all leases together may come to `pool`."""
        if now < self.recalled_until:
            return 0
        even = max(1, pool // max(1, len(self.live(now))))
        return max(0, min(even, MAX_LEASE, pool - self.leased + self.lease_of(process)))

    def claim_share(self, process: str, share: float, now: float) -> None:
        """Set a process's share. It gets none if the shares of live processes would exceed 100%."""
        if share or self.shares:
            self.shares.pop(process, None)
            if share and share + sum(self.shares.get(each, 0) for each in self.live(now)) <= WHOLE:
                self.shares[process] = share

    def usable(self, free: int, limit: int, used: dict[str, int], now: float) -> int:
        """How many of a window's free slots the writer may take, given the others' shares."""
        unused = {
            name: max(0, int(limit * share + 1e-9) - used.get(name, 0) - self.lease_of(name))
            for name, share in self.shares.items()
            if self.gone_at(name) > now
        }
        own = unused.pop(self.writer, 0)
        # If the window filled up before the shares were claimed, they must not block each other.
        return max(free - sum(unused.values()), min(free, own))

    def lease(self, process: str, slots: int) -> None:
        """Set a process's lease, and keep the total in step."""
        if entry := self.by_name.get(process):
            self.leased += slots - entry.lease
            entry.lease = slots
