"""The processes that share a ledger: when each was last heard from, and what it holds ahead.

A lease is slots that its holder may spend without asking, and write down afterwards. So they count
like orders in flight until the holder gives them back, or is gone.

A share is a claim on slots that are still free. The others leave them while its holder lives.
"""

import math

from attrs import define, field

HEARTBEAT_SECONDS = 0.5
"""A live process writes at least this often."""
LEASE_SECONDS = 2.0
"""A holder spends a lease for this long after it wrote. That is well short of being gone."""
GONE_SECONDS = 5.0
RECALL_SECONDS = 1.0
"""After a recall, nothing is leased for this long."""
MAX_LEASE = 256
WHOLE = 1 + 1e-9


def process_of(connection_id: str) -> str:
    """A connection is named after its process."""
    return connection_id.partition(".")[0]


@define
class Process:
    seen_at: float = 0.0
    serial: int = 0
    """Of its last line, so that one which is written twice counts once."""
    lease: int = 0


@define
class Processes:
    """Empty in a ledger that is not shared."""

    by_name: dict[str, Process] = field(factory=dict)
    writer: str = ""
    """The one whose events are being applied."""
    leased: int = 0
    """The sum of the leases."""
    recalled_until: float = 0.0
    shares: dict[str, float] = field(factory=dict)

    def copy(self) -> "Processes":
        processes = {
            name: Process(each.seen_at, each.serial, each.lease)
            for name, each in self.by_name.items()
        }
        return Processes(processes, self.writer, self.leased, self.recalled_until, {**self.shares})

    def note_alive(self, process: str, now: float) -> Process:
        """While nobody was heard, it was the store or the clock that was away, not a process."""
        gap = now - max((entry.seen_at for entry in self.by_name.values()), default=now)
        if gap > LEASE_SECONDS:
            for entry in self.by_name.values():
                entry.seen_at += gap
        entry = self.by_name.setdefault(process, Process())
        self.writer, entry.seen_at = process, now
        return entry

    def gone_at(self, connection_id: str) -> float:
        """When a connection's process counts as gone, unless it is heard from again."""
        entry = self.by_name.get(process_of(connection_id))
        return entry.seen_at + GONE_SECONDS if entry else math.inf

    def silent_since(self, at: float) -> list[str]:
        return [name for name in self.by_name if self.gone_at(name) < at]

    def live(self, now: float) -> list[str]:
        """Those who would answer a recall."""
        since = now - 2 * HEARTBEAT_SECONDS
        return [name for name, entry in self.by_name.items() if entry.seen_at > since]

    def lease_of(self, process: str) -> int:
        entry = self.by_name.get(process)
        return entry.lease if entry else 0

    def portion(self, process: str, pool: int, now: float) -> int:
        """What one process may hold, if all together may hold `pool`."""
        if now < self.recalled_until:
            return 0
        even = max(1, pool // max(1, len(self.live(now))))
        return max(0, min(even, MAX_LEASE, pool - self.leased + self.lease_of(process)))

    def claim_share(self, process: str, share: float, now: float) -> None:
        """First come, first served, up to the whole."""
        if share or self.shares:
            self.shares.pop(process, None)
            if share and share + sum(self.shares.get(each, 0) for each in self.live(now)) <= WHOLE:
                self.shares[process] = share

    def usable(self, free: int, limit: int, used: dict[str, int], now: float) -> int:
        """How many of a window's free slots the speaker may take."""
        unused = {
            name: max(0, int(limit * share + 1e-9) - used.get(name, 0) - self.lease_of(name))
            for name, share in self.shares.items()
            if self.gone_at(name) > now
        }
        own = unused.pop(self.writer, 0)
        # If the window filled up before the shares were claimed, they must not block each other.
        return max(free - sum(unused.values()), min(free, own))

    def lease(self, process: str, slots: int) -> None:
        if entry := self.by_name.get(process):
            self.leased += slots - entry.lease
            entry.lease = slots
