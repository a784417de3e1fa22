"""How many slots a process holds in advance, and the events that ask the replay for them.

The replay keeps all leases together under a tenth of the smallest limit, and that rule is part of
the stored format. A burst would need a round trip for every few orders. So during a burst a process
*extends* its lease, with one placeholder order in flight that costs many slots. The replay accepts
it like any order, only if it fits, and frees it like any order if its process dies. The process
withdraws it once the burst is over, or when another process recalls the leases.
"""

from attrs import define

from fixlimit.core import budget
from fixlimit.core.events import Event, LeaseRequested, LeasesRecalled, Sent, Unsent
from fixlimit.core.flights import Flight
from fixlimit.core.ledger import Ledger
from fixlimit.core.processes import MAX_LEASE
from fixlimit.stores.codec import Timed

BURST_SECONDS = 0.05
"""How long an extension lasts, unless the lease runs out again."""
GROWTH = 8
"""In a burst, a process asks for this many times the slots that it used since its last line."""


@define
class LeaseSize:
    process: str
    _burst: int = 0
    _burst_until: float = 0.0

    def note_use(self, ledger: Ledger, slots: int, at: float, *, ran_out: bool) -> None:
        """`slots` were used since the last line. `at` is on the store's clock."""
        is_extended = extension(ledger, self.process) > 0
        if ran_out or (not is_extended and 2 * slots > self.held(ledger)):
            self._burst, self._burst_until = GROWTH * slots, at + BURST_SECONDS
        else:  # topping it up would take the slots of other processes that are in the same burst
            self._burst -= slots

    def held(self, ledger: Ledger) -> int:
        return ledger.processes.lease_of(self.process) + extension(ledger, self.process)

    def is_settled(self, ledger: Ledger, slots: int, at: float) -> bool:
        """Whether the process holds that many slots, and after a burst none as an extension."""
        is_left_over = at >= self._burst_until and extension(ledger, self.process) > 0
        return slots == self.held(ledger) and not is_left_over

    def wanted(self, ledger: Ledger, at: float) -> int:
        """The live processes may have equal parts of the room, less a tenth of the limit."""
        lease = budget.leasable(ledger, self.process)
        is_recalled = ledger.now < ledger.processes.recalled_until
        if at >= self._burst_until or is_recalled or not _tenth(ledger):
            return lease
        live, room = ledger.processes.live(ledger.now), budget.ordinary_room(ledger)
        pool = room + sum(extension(ledger, each) for each in live) - _tenth(ledger)
        part = min(pool / max(1, len(live)), room + extension(ledger, self.process))
        return max(lease, int(min(self._burst, MAX_LEASE, lease + part)))

    def keeping(self, ledger: Ledger, slots: int) -> list[Event]:
        """The events that cut what the process holds to that many slots."""
        lease = min(slots, ledger.processes.lease_of(self.process))
        events: list[Event] = [Unsent(each.sent) for each in _placeholders(ledger, self.process)]
        events.append(LeaseRequested(lease))
        return [*events, self._placeholder(slots - lease)] if slots > lease else events

    def asking(self, ledger: Ledger, kept: int, wanted: int) -> list[Event]:
        """The events that ask for more, after those of `keeping`."""
        lease = budget.leasable(ledger, self.process)
        # The replay trims a lease to what can be spared, but it knows less than `budget` does.
        events: list[Event] = [
            LeaseRequested(lease if ledger.policy.is_stricter_than_ledger else MAX_LEASE)
        ]
        if (more := wanted - max(kept, lease)) > 0:
            needs = budget.needs(ledger, more, priority=False)
            events.append(self._placeholder(more, *needs))
        return events

    def _placeholder(self, slots: int, needs: int = 0, paced: int = 0) -> Sent:
        """Its time is 0, so that it is not taken from the process's share."""
        name = _name(self.process)
        return Sent(0.0, f"{self.process}.lease", "", (name,), "", slots, needs, paced)


def is_trading(line: list[Timed]) -> bool:
    """Whether a line's writer could send orders. Only then does it ask for more than it keeps."""
    return sum(type(event) in (LeaseRequested, LeasesRecalled) for event, _ in line) > 1


def count_as_free(ledger: Ledger, processes: list[str]) -> int:
    """In a copy of the ledger, release what these processes hold. Returns how many slots."""
    before = ledger.processes.leased + ledger.flights.slots
    for process in processes:
        ledger.processes.lease(process, 0)
        for flight in _placeholders(ledger, process):
            ledger.flights.remove(flight)
    return before - ledger.processes.leased - ledger.flights.slots


def _placeholders(ledger: Ledger, process: str) -> list[Flight]:
    return [*ledger.flights.by_id.get(_name(process), ())]


def extension(ledger: Ledger, process: str) -> int:
    return sum(each.sent.cost for each in _placeholders(ledger, process))


def _name(process: str) -> str:
    """No report can have this ClOrdID, since it holds SOH."""
    return f"\x01{process}"


def _tenth(ledger: Ledger) -> int:
    """Of a limit up to 10 it is 0, and nothing is leased."""
    return max(0, ledger.smallest_limit() - 1) // 10
