"""When to send LimitQuery, and when to expect room."""

import math

from fixlimit.core import pace
from fixlimit.core.ledger import Ledger

MESSAGE_SHARE = 0.015
SHORTEST_PAUSE_SECONDS = 0.1
RETRY_SECONDS = 0.5
NO_FILLS_PAUSE_SECONDS = 0.5
DROP_COPY_PAUSE_SECONDS = 60.0
"""A drop copy is allowed 60 messages a minute."""
BACK_OFF = 0.1
"""The pause, as a share of how long we have been hoping for a lower count."""
SHORT = 0.2
"""Room is short below this share of the smallest limit."""


def pause(
    ledger: Ledger,
    *,
    urgent: bool,
    blocked: bool,
    gets_fills: bool,
    silence: float | None,
    messages_per_second: float | None,
    timed_out_at: float,
) -> float:
    """The seconds that should lie between the account's last query and its next.

    `silence` is from the connection's first unanswered query to its last, if it has any.
    `timed_out_at` is the latest time at which an order that is still in flight passed its timeout.
    """
    wanted = math.inf
    if urgent or ledger.trust.awaits(ledger.now):
        wanted = 0.0 if silence is None else RETRY_SECONDS + silence
    elif blocked or (
        any(window.pending_credits for window in ledger.windows) and _is_short(ledger)
    ):
        wanted = _age_of_reason(ledger, timed_out_at) * BACK_OFF
        if blocked and not gets_fills:
            wanted = min(wanted, NO_FILLS_PAUSE_SECONDS)
    if silence is None and ledger.schedule.waiting_since is not None:
        wanted = min(wanted, 2 * RETRY_SECONDS)  # another connection is stuck, and this one is not
    rationed = 1 / (MESSAGE_SHARE * messages_per_second) if messages_per_second else 0.0
    rationed *= max(1, len(ledger.groups.all))  # each answer may call on the other voices
    wanted = max(wanted, (silence or 0.0) / 2, rationed, SHORTEST_PAUSE_SECONDS)
    return min(wanted, ledger.policy.sync_interval)


def retry_after(ledger: Ledger, needs: int, ahead: int = 0, paced: int = 0) -> float | None:
    """Seconds until `needs` slots should be free, once waiters have had the `ahead` among them.

    None if they never will be.
    """
    now, policy = ledger.now, ledger.policy
    free_at = max(now, ledger.trust.halted_until)
    for window in ledger.windows:
        limit = ledger.limit(window)
        if limit is None or (short := needs - ledger.free(window, limit)) <= 0:
            continue
        if needs - ahead > limit:
            return None
        filled_at = (
            window.pending_credits[short - 1] if short <= len(window.pending_credits) else math.inf
        )
        # A credit that is late is expected to take half as long again.
        by_credit = filled_at + max(policy.rules.credit_delay, 1.5 * (now - filled_at))
        more_windows = (min(short, needs) - 1) // max(1, limit - policy.reserve) if ahead else 0
        by_reset = window.end + more_windows * window.seconds
        free_at = max(free_at, min(by_reset, max(by_credit, now + SHORTEST_PAUSE_SECONDS)))
    if (
        paced > ledger.pace_left()
        and policy.pace is not None
        and (longest := ledger.paced_window())
    ):
        count = ledger.count(longest[0]) + ledger.processes.leased + paced
        free_at = max(free_at, pace.allowed_at(*longest, policy.pace, count))
    return free_at - now


def _is_short(ledger: Ledger) -> bool:
    return ledger.room() - ledger.policy.reserve <= SHORT * ledger.smallest_limit()


def _age_of_reason(ledger: Ledger, timed_out_at: float) -> float:
    """The age of the latest reason to expect a lower count. With none, it is infinite."""
    schedule = ledger.schedule
    reasons = [timed_out_at]
    unseen = schedule.exact_at < schedule.reason_at + ledger.policy.rules.credit_delay
    if unseen or any(window.pending_credits for window in ledger.windows):
        reasons.append(schedule.reason_at)
    return ledger.now - max(reasons)
