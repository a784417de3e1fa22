"""What a LimitResponse proves: which orders in flight are over, and how low the bound may be."""

import math
from typing import TYPE_CHECKING

from fixlimit.core.clock import AHEAD_SECONDS
from fixlimit.core.events import LimitResponse
from fixlimit.core.processes import process_of
from fixlimit.core.trust import TrustLevel
from fixlimit.core.window import since

if TYPE_CHECKING:
    from fixlimit.core.ledger import Ledger

WRITE_OFF_SECONDS = 90.0
"""A credit that an answer still lacks this long after its fill is no longer expected."""


def take(ledger: "Ledger", event: LimitResponse) -> None:
    schedule, fresh = ledger.schedule, ledger.trust.awaits(event.queried_at)
    schedule.read_at = max(schedule.read_at, event.queried_at)
    schedule.queried_at = max(schedule.queried_at, event.queried_at)  # the first has no known time
    groups, patience = ledger.groups, ledger.policy.rules.request_timeout
    _time_out(ledger, event)
    groups.forget(
        lambda connection_id: ledger.processes.gone_at(connection_id) < ledger.now,
        ledger.now - patience,
    )
    groups.begin(event, ledger.now)
    clear = [_read(ledger, event, span, count, fresh) for span, count, _ in event.counts]
    unsettled = ledger.flights.slots + ledger.processes.leased
    groups.end(
        event,
        ledger.windows,
        unsettled,
        ledger.counted_times[-1] if ledger.counted_times else -math.inf,
    )
    named = {seconds for group in groups.all for seconds in group.limits}
    for window in ledger.windows:
        if event.complete and window.seconds not in named:
            window.limit = None
    recent = any(each.sent.at > event.queried_at - AHEAD_SECONDS for each in ledger.flights.all())
    if all(clear) and not recent and not since(ledger.counted_times, event.queried_at):
        schedule.exact_at = event.queried_at
    if fresh:
        ledger.trust.restore()


def _time_out(ledger: "Ledger", event: LimitResponse) -> None:
    """Settle the orders that the exchange had counted or dropped before it was asked."""
    # Our own times trail the exchange's by less than the query's round trip.
    trip, processes = event.at - event.queried_at, ledger.processes
    if processes.writer:
        processes.note_alive(processes.writer, ledger.now)
    for name in processes.silent_since(
        event.queried_at - trip - ledger.policy.rules.request_timeout
    ):
        _remove_dead_process(ledger, name, trip)
    if processes.writer:  # a flight can inherit a connection whose process has been dismissed
        ledger.flights.closed(
            lambda connection_id: process_of(connection_id) not in processes.by_name, ledger.now
        )
    for flight in ledger.flights.all():
        if (deadline := ledger.deadline(flight) + trip) < event.queried_at:
            ledger.settle(flight, deadline)
            ledger.schedule.note_reason(event.queried_at)


def _remove_dead_process(ledger: "Ledger", process: str, trip: float) -> None:
    """Its lease may have been spent to the last slot, on orders that it never wrote down."""
    processes, gone_at = ledger.processes, ledger.processes.gone_at(process)
    ledger.flights.closed(lambda connection_id: process_of(connection_id) == process, gone_at)
    ledger.groups.forget(lambda connection_id: process_of(connection_id) == process)
    ledger.count_order(
        gone_at + ledger.policy.rules.request_timeout + trip, processes.lease_of(process)
    )
    processes.lease(process, 0)
    del processes.by_name[process]
    processes.shares.pop(process, None)
    for window in ledger.windows:
        window.used.pop(process, None)


def _read(ledger: "Ledger", event: LimitResponse, seconds: int, count: int, fresh: bool) -> bool:
    """Weigh one window's answer against its bound. False if it may be of another window."""
    window, groups = ledger.window(seconds), ledger.groups
    fresh, clear = fresh or window.limit is None, window.holds(event)
    window.limit = groups.limit(seconds)
    if not clear and not fresh:
        return False
    explained = window.bound + ledger.flights.slots
    window.gap = 0 if ledger.trust.level is TrustLevel.UNKNOWN else explained - count
    bound = count + since(ledger.counted_times, max(event.queried_at, window.start))
    before, joint = window.bound, max(bound, groups.floor(window))
    if fresh or count > explained:
        window.write_off(math.inf)
        window.adopt(joint, event, whole=not groups.several)
        if bound > count or ledger.flights.slots or not clear or not fresh:
            ledger.schedule.note_reason(event.at)
    elif bound <= window.bound:
        window.adopt(joint, event, whole=not groups.several)
    groups.note(window, before, bound)
    window.write_off(event.queried_at - WRITE_OFF_SECONDS)
    return clear
