"""What an order without priority may use: the free slots, less the reserve and within the pace.

A reserve such as `5` and a pace such as `10%` are stored in the journal, and the ledger applies
them itself. A reserve such as `5%`, and the forms that name a window, are not stored. A process
applies those by asking the ledger for more free slots than its order takes. If 40 slots are free
and the pace allows 3 more orders, it holds back 37, so an order needs 38. Each order that
another process gets in first lowers both figures by one, so the test is still right at the replay.
A credit, a reset or an order from a share moves only one of them, so the gate tests the pace again.
"""

import math

from fixlimit.core import pace
from fixlimit.core.decision import Decision, Reason
from fixlimit.core.ledger import Ledger
from fixlimit.core.queries import SHORTEST_PAUSE_SECONDS
from fixlimit.core.window import Window, since


def available(ledger: Ledger, window: Window, limit: int) -> int:
    """The orders without priority that one window allows now. It can be below zero."""
    free = ledger.free(window, limit) - ledger.policy.reserve_in(window.seconds, limit)
    return int(min(free, pace_left(ledger, window, limit)))


def pace_left(ledger: Ledger, window: Window, limit: int) -> float:
    """How many more orders a window's pace allows now. It is infinite if it has no pace."""
    if (start := _pace_of(ledger, window)) is None:
        return math.inf
    left = pace.allowance(window, limit, start, ledger.now) - _used(ledger, window)
    return min(left, _pace_left_after_reset(ledger, window, limit, start))


def _pace_left_after_reset(ledger: Ledger, window: Window, limit: int, start: float) -> float:
    """Shortly before a reset, an order may be counted after it, when the allowance is lowest.

    One order at a time is always allowed, or a pace of 0% would leave the window's end unused.
    """
    if ledger.now + ledger.policy.lead < window.end:
        return math.inf
    unsettled = ledger.flights.slots + ledger.processes.leased
    allowance = max(1, pace.allowance(window, limit, start, window.start))
    return allowance - unsettled - since(ledger.counted_times, window.end)


def ordinary_room(ledger: Ledger) -> float:
    """The orders without priority that all the windows allow now. It can be below zero."""
    room = ledger.ordinary_room()
    if ledger.policy.is_stricter_than_ledger:
        for window, limit in ledger.limits():
            room = min(room, available(ledger, window, limit))
    return room


def most_ever(ledger: Ledger, priority: bool) -> float:
    """The most orders that could be sent at once, if every window were empty."""
    reserve = ledger.policy.reserve_in
    sizes = (n if priority else n - reserve(each.seconds, n) for each, n in ledger.limits())
    return min(sizes, default=math.inf)


def needs(ledger: Ledger, slots: int, priority: bool) -> tuple[int, int]:
    """What to ask the ledger for: the slots that must be free, and those left of a stored pace."""
    policy, held_back = ledger.policy, ledger.policy.reserve
    if priority:
        return slots, 0
    if policy.is_stricter_than_ledger and (room := ledger.room()) < math.inf:
        held_back = int(room - ordinary_room(ledger))
    return slots + held_back, 0 if policy.pace is None else slots


def leasable(ledger: Ledger, process: str) -> int:
    """The lease that a process should ask for, which is outside the reserve and within the pace."""
    return (
        ledger.leasable(process, ordinary_room(ledger))
        if ledger.policy.is_stricter_than_ledger
        else ledger.leasable(process)
    )


def explain(ledger: Ledger, slots: int, priority: bool, ahead: int = 0) -> Decision:
    """Say which window refuses an order, and in how many seconds it should fit.

    `ahead` is the slots that waiting orders will take first. `retry_after` is None if the order
    will never fit.
    """
    now, wanted, halted_until = ledger.now, slots + ahead, ledger.trust.halted_until
    is_full, is_paced, free_at, refused_by = now < halted_until, False, now, None
    for window, limit in ledger.limits():
        reserve = 0 if priority else ledger.policy.reserve_in(window.seconds, limit)
        if slots + reserve > limit:
            return Decision(Reason.ORDER_LIMIT, None, window.seconds)
        at, short = now, wanted + reserve - ledger.free(window, limit)
        if short > 0:
            is_full = is_full or short > ahead
            later_windows = (min(short, wanted + reserve) - 1) // (limit - reserve) if ahead else 0
            by_reset = window.end + later_windows * window.seconds
            at = min(by_reset, _credits_expected_at(ledger, window, short))
        start = None if priority else _pace_of(ledger, window)
        if start is not None and wanted > pace_left(ledger, window, limit):
            is_paced = True
            at = max(at, pace.allowed_at(window, limit, start, _used(ledger, window) + wanted))
            if wanted > _pace_left_after_reset(ledger, window, limit, start):
                at = max(at, window.end)
        if at > free_at:
            free_at, refused_by = at, window.seconds
    reason = Reason.PACED if is_paced and not is_full else Reason.ORDER_LIMIT
    return Decision(reason, max(free_at, halted_until) - now, refused_by)


def _credits_expected_at(ledger: Ledger, window: Window, count: int) -> float:
    """When a LimitResponse should show that many credits. Infinite if fewer are pending."""
    now, pending = ledger.now, window.pending_credits
    if count > len(pending):
        return math.inf
    # A credit that is already late is expected to take half as long again.
    delay = max(ledger.policy.rules.credit_delay, 1.5 * (now - pending[count - 1]))
    return max(pending[count - 1] + delay, now + SHORTEST_PAUSE_SECONDS)


def _pace_of(ledger: Ledger, window: Window) -> float | None:
    policy = ledger.policy
    if policy.pace is not None and (longest := ledger.paced_window()) and longest[0] is window:
        return policy.pace
    return policy.paces.get(window.seconds)


def _used(ledger: Ledger, window: Window) -> int:
    return ledger.count(window) + ledger.processes.leased
