"""Applying a LimitResponse: which orders in flight it settles, and what bound it proves.

The exchange read its count at some moment between the query and the response. An order that was
counted after the query was sent may be missing from it. So the response proves a bound of its count
plus all such orders. If it says 3, and 2 orders were counted since the query, that is 5.

The new bound is the lower of that and the old bound. The response can raise the bound only if the
ledger's count is in doubt, or if it reports more orders than the ledger can account for.
"""

import math
from typing import Protocol

from fixlimit.core.clock import AHEAD_SECONDS
from fixlimit.core.connection_groups import ConnectionGroups
from fixlimit.core.events import LimitResponse
from fixlimit.core.flights import Flight, Flights
from fixlimit.core.policy import Policy
from fixlimit.core.processes import Processes, process_of
from fixlimit.core.schedule import Schedule
from fixlimit.core.trust import Trust, TrustLevel
from fixlimit.core.window import Window, since

WRITE_OFF_SECONDS = 90.0
"""A pending credit is dropped if a LimitResponse still lacks it this long after the fill."""


class LedgerState(Protocol):
    """The part of `Ledger` that a LimitResponse reads and changes. `Ledger` documents it."""

    policy: Policy
    now: float
    trust: Trust
    windows: list[Window]
    flights: Flights
    counted_times: list[float]
    schedule: Schedule
    processes: Processes
    groups: ConnectionGroups

    def window(self, seconds: int) -> Window: ...

    def deadline(self, flight: Flight) -> float: ...

    def settle(self, flight: Flight, at: float) -> None: ...

    def count_order(self, at: float, slots: int) -> None: ...


def take(ledger: LedgerState, event: LimitResponse) -> None:
    """Apply a LimitResponse that the ledger has accepted."""
    schedule, in_doubt = ledger.schedule, ledger.trust.awaits(event.queried_at)
    schedule.read_at = max(schedule.read_at, event.queried_at)
    # The first query is sent before the exchange's time is known, so its time is recorded here.
    schedule.queried_at = max(schedule.queried_at, event.queried_at)
    groups, timeout = ledger.groups, ledger.policy.rules.request_timeout
    _time_out(ledger, event)
    groups.forget(
        lambda connection_id: ledger.processes.gone_at(connection_id) < ledger.now,
        ledger.now - timeout,
    )
    groups.begin(event, ledger.now)
    in_window = [_read(ledger, event, span, count, in_doubt) for span, count, _ in event.counts]
    unsettled = ledger.flights.slots + ledger.processes.leased
    groups.end(
        event,
        ledger.windows,
        unsettled,
        ledger.counted_times[-1] if ledger.counted_times else -math.inf,
    )
    reported = {seconds for group in groups.all for seconds in group.limits}
    for window in ledger.windows:
        if event.complete and window.seconds not in reported:
            window.limit = None
    recent = any(each.sent.at > event.queried_at - AHEAD_SECONDS for each in ledger.flights.all())
    if all(in_window) and not recent and not since(ledger.counted_times, event.queried_at):
        schedule.exact_at = event.queried_at
    if in_doubt:
        ledger.trust.restore()


def _time_out(ledger: LedgerState, event: LimitResponse) -> None:
    """Remove dead processes, and settle the orders whose timeout ended before the query."""
    # Our clock is behind the exchange's by less than the round trip, so allow that as a margin.
    round_trip, processes = event.at - event.queried_at, ledger.processes
    if processes.writer:
        processes.note_alive(processes.writer, ledger.now)
    for name in processes.silent_since(
        event.queried_at - round_trip - ledger.policy.rules.request_timeout
    ):
        _remove_dead_process(ledger, name, round_trip)
    if processes.writer:  # an order can inherit a removed process's connection
        ledger.flights.closed(
            lambda connection_id: process_of(connection_id) not in processes.by_name, ledger.now
        )
    for flight in ledger.flights.all():
        if (deadline := ledger.deadline(flight) + round_trip) < event.queried_at:
            ledger.settle(flight, deadline)
            ledger.schedule.note_requery(event.queried_at)


def _remove_dead_process(ledger: LedgerState, process: str, round_trip: float) -> None:
    """Remove a process, and count its whole lease as orders, since it may have sent them."""
    processes, gone_at = ledger.processes, ledger.processes.gone_at(process)
    ledger.flights.closed(lambda connection_id: process_of(connection_id) == process, gone_at)
    ledger.groups.forget(lambda connection_id: process_of(connection_id) == process)
    ledger.count_order(
        gone_at + ledger.policy.rules.request_timeout + round_trip, processes.lease_of(process)
    )
    processes.lease(process, 0)
    del processes.by_name[process]
    processes.shares.pop(process, None)
    for window in ledger.windows:
        window.used.pop(process, None)


def _read(
    ledger: LedgerState, event: LimitResponse, seconds: int, count: int, in_doubt: bool
) -> bool:
    """Update one window from the response. Return False if the count may be another window's.

    `in_doubt` means that the ledger's count is in doubt, so the response replaces it.
    """
    window, groups = ledger.window(seconds), ledger.groups
    in_doubt, in_window = in_doubt or window.limit is None, window.holds(event)
    window.limit = groups.limit(seconds)
    if not in_window and not in_doubt:
        return False
    explained = window.bound + ledger.flights.slots
    window.gap = 0 if ledger.trust.level is TrustLevel.UNKNOWN else explained - count
    bound = count + since(ledger.counted_times, max(event.queried_at, window.start))
    before, all_groups_bound = window.bound, max(bound, groups.floor(window))
    if in_doubt or count > explained:
        window.write_off(math.inf)
        window.adopt(all_groups_bound, event, single_group=not groups.several)
        if bound > count or ledger.flights.slots or not in_window or not in_doubt:
            ledger.schedule.note_requery(event.at)
    elif bound <= window.bound:
        window.adopt(all_groups_bound, event, single_group=not groups.several)
    groups.note(window, before, bound)
    window.write_off(event.queried_at - WRITE_OFF_SECONDS)
    return in_window
