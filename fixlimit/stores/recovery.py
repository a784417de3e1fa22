"""What a process writes again after the journal has lost writes.

The rule is: write again what happened, and never what we concluded from it. A report names its
order only by ClOrdID, which two orders can share. So "this order is still in flight" is true only
in a ledger that has every other order and report too. Each process therefore keeps the orders and
reports of its recent lines, and writes again those that the journal lacks. The replay then matches
each report with one order, as it did the first time.

* The orders go first, and the reports wait until every process has written its orders. Then an
  order in flight inherits the connection of each other order that has its ClOrdID.
* If a process does not come back, its lost orders stay unknown, and any report could be for one of
  them. The reports are then written without a ClOrdID, so that they settle nothing.
* If the journal is older than the lines that we keep, we replace it with our copy of the ledger.
  To the other processes that is one more loss, from which they recover by the same rule.

A process that was away for long cannot know which of its events the journal has. It restores only
the orders that it has in flight.
"""

from collections import deque
from collections.abc import Iterable

from attrs import evolve, frozen

from fixlimit.core.events import (
    ConnectionClosed,
    Event,
    Filled,
    Placed,
    ReadUpTo,
    Rejected,
    Sent,
    Unsent,
)
from fixlimit.core.ledger import MEMORY_SECONDS, Ledger
from fixlimit.core.processes import GONE_SECONDS, LEASE_SECONDS, process_of

MAX_EVENTS = 20_000
WAIT_SECONDS = LEASE_SECONDS
"""The longest that reports wait for the other processes. No order has room meanwhile."""
_ABOUT_ORDERS = Sent | Unsent | Placed | Filled | Rejected | ReadUpTo | ConnectionClosed


@frozen
class _Written:
    serial: int
    at: float
    events: list[Event]


class RedoLog:
    """The events of one process's recent lines. Every time here is on the store's clock."""

    def __init__(self, process: str) -> None:
        self._process = process
        self._lines: deque[_Written] = deque()
        self._events = 0
        self._dropped = 0
        """The serial number of the last line that is no longer kept."""
        self._reports: list[Event] = []
        self._awaited: dict[str, int] = {}
        """The processes that the reports wait for, each with its last serial before the loss."""
        self._wait_until = 0.0

    def written(self, serial: int, at: float, events: list[Event]) -> None:
        """Note a line that is in the journal."""
        lines = self._lines
        if events:
            lines.append(_Written(serial, at, events))
            self._events += len(events)
        while lines and (self._events > MAX_EVENTS or lines[0].at < at - MEMORY_SECONDS):
            self._events -= len(lines[0].events)
            self._dropped = lines.popleft().serial

    def should_replace(self, journal: Ledger, ours: Ledger) -> bool:
        """Whether the journal lacks lines that we no longer keep.

        It is true only once for those lines, or two processes could replace it in turn for ever.
        """
        if self._last_serial(journal) >= self._dropped or self._was_removed(journal, ours):
            return False
        self._dropped = 0
        return True

    def restore(
        self, journal: Ledger, ours: Ledger, outbox: list[Event], at: float, *, overflowed: bool
    ) -> list[Event]:
        """Return the new outbox. `ours` is our ledger from before the loss, with the old outbox."""
        if overflowed or self._was_removed(journal, ours):
            self._lines, self._events, self._dropped = deque(), 0, 0
            return [*(e for e in outbox if type(e) is not Sent), *self._in_flight(journal, ours)]
        lost: list[Event] = []
        while self._lines and self._lines[-1].serial > self._last_serial(journal):
            self._events -= len(self._lines[-1].events)
            lost[:0] = self._lines.pop().events
        events = _already_sent([*lost, *self._reports, *outbox])
        self._reports = [each for each in events if _is_report(each)]
        self._awaited = {
            name: entry.serial
            for name, entry in ours.processes.by_name.items()
            if name != self._process and ours.processes.gone_at(name) > ours.now
        }
        self._wait_until = at + WAIT_SECONDS
        return [
            *(each for each in events if type(each) is Sent),
            *self.due_reports(journal, at),
            *(each for each in outbox if not isinstance(each, _ABOUT_ORDERS)),
        ]

    def due_reports(self, journal: Ledger, at: float) -> list[Event]:
        """Return the reports that `restore` has held back, once they may be written."""
        if not self._reports:
            return []
        all_back = all(
            self._last_serial(journal, name) > serial for name, serial in self._awaited.items()
        )
        if not all_back and at < self._wait_until:
            return []
        reports, self._reports = self._reports, []
        if all_back:
            return reports
        return [evolve(each, cl_ord_id="") if type(each) is Placed else each for each in reports]

    def _last_serial(self, journal: Ledger, process: str = "") -> int:
        entry = journal.processes.by_name.get(process or self._process)
        return entry.serial if entry else 0

    def _was_removed(self, journal: Ledger, ours: Ledger) -> bool:
        """Whether the others may have removed us as dead, and so forgotten our serial number."""
        entry = ours.processes.by_name.get(self._process)
        silence = GONE_SECONDS + ours.policy.rules.request_timeout
        return not self._last_serial(journal) and (
            entry is None or journal.now > entry.seen_at + silence
        )

    def _in_flight(self, journal: Ledger, ours: Ledger) -> list[Event]:
        known = {(e.cl_ord_id, e.sent.connection_id, e.sent.seq) for e in journal.flights.all()}
        return _already_sent(
            evolve(each.sent, cl_ord_ids=(each.cl_ord_id,))
            for each in ours.flights.all()
            if process_of(each.sent.connection_id) == self._process
            and (each.cl_ord_id, each.sent.connection_id, each.sent.seq) not in known
        )


def _is_report(event: Event) -> bool:
    return type(event) is not Sent and isinstance(event, _ABOUT_ORDERS)


def _already_sent(events: Iterable[Event]) -> list[Event]:
    """Rewrite each order so that a replay cannot refuse it, and each `Unsent` to match."""
    rewritten: dict[object, Sent] = {}
    result: list[Event] = []
    for event in events:
        if type(event) is Sent:
            event = rewritten[_identity(event)] = evolve(event, needs=min(event.needs, 0), paced=0)
        elif type(event) is Unsent:
            event = Unsent(rewritten.get(_identity(event.sent), event.sent))
        result.append(event)
    return result


def _identity(sent: Sent) -> object:
    return sent.at, sent.connection_id, sent.seq, sent.cl_ord_ids
