"""How long to wait between one LimitQuery and the next."""

import math

from fixlimit.core.ledger import Ledger

MESSAGE_FRACTION = 0.015
"""The most of a connection's message limit that queries use."""
SHORTEST_PAUSE_SECONDS = 0.1
PRIORITY_MESSAGE_FRACTION = 0.1
PRIORITY_PAUSE_SECONDS = 0.01
"""These two replace the two above while a priority order waits for a credit."""
RETRY_SECONDS = 0.5
NO_FILLS_PAUSE_SECONDS = 0.5
"""The pause while orders are blocked, if no session gets fills and so no credit is foreseen."""
DROP_COPY_PAUSE_SECONDS = 60.0
"""A drop copy is allowed 60 messages a minute."""
BACK_OFF = 0.1
"""The pause, as a part of the time for which we have been expecting a lower count."""
SHORT = 0.2
"""Room is short when less than this part of the smallest limit is left."""


def pause(
    ledger: Ledger,
    *,
    urgent: bool,
    blocked: bool,
    gets_fills: bool,
    silence: float | None,
    messages_per_second: float | None,
    reason_at: float,
) -> float:
    """The seconds that should lie between the account's last query and its next.

    `urgent` means that this process has no count yet, and `blocked` that it wants more room.
    `silence` is from the connection's first unanswered query to its last, if it has any.
    `reason_at` is the time of the latest reason to expect a lower count that the ledger's schedule
    does not hold: an order in flight passed its timeout, or pending credits were dropped.
    """
    wanted = math.inf
    if urgent or ledger.trust.awaits(ledger.now):
        wanted = 0.0 if silence is None else RETRY_SECONDS + silence
    elif blocked or (ledger.has_pending_credits and _is_short(ledger)):
        wanted = _age_of_reason(ledger, reason_at) * BACK_OFF
        if blocked and not gets_fills:
            wanted = min(wanted, NO_FILLS_PAUSE_SECONDS)
    if silence is None and ledger.schedule.waiting_since is not None:
        wanted = min(wanted, 2 * RETRY_SECONDS)  # another connection is stuck, and this one is not
    rationed = 1 / (MESSAGE_FRACTION * messages_per_second) if messages_per_second else 0.0
    rationed *= max(1, len(ledger.groups.all))  # a response can prompt a query on each group
    wanted = max(wanted, (silence or 0.0) / 2, rationed, SHORTEST_PAUSE_SECONDS)
    return min(wanted, ledger.policy.sync_interval)


def priority_pause(messages_per_second: float | None) -> float:
    """The seconds between queries while a priority order waits for a credit."""
    rationed = 1 / (PRIORITY_MESSAGE_FRACTION * messages_per_second) if messages_per_second else 0.0
    return max(rationed, PRIORITY_PAUSE_SECONDS)


def _is_short(ledger: Ledger) -> bool:
    reserve = ledger.policy.reserve_in
    free = (
        ledger.free(each, limit) - reserve(each.seconds, limit) for each, limit in ledger.limits()
    )
    return min([ledger.room(), *free]) <= SHORT * ledger.smallest_limit()


def _age_of_reason(ledger: Ledger, reason_at: float) -> float:
    """The age of the latest reason to expect a lower count. With none, it is infinite."""
    schedule = ledger.schedule
    reasons = [reason_at]
    unseen = schedule.exact_at < schedule.requery_at + ledger.policy.rules.credit_delay
    if unseen or ledger.has_pending_credits:
        reasons.append(schedule.requery_at)
    return ledger.now - max(reasons)
