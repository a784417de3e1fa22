"""When to send LimitQuery."""

from fixlimit.core.ledger import Ledger

MESSAGE_SHARE = 0.015
SHORTEST_PAUSE_SECONDS = 0.1
RETRY_SECONDS = 0.5
DEAF_PAUSE_SECONDS = 0.5
DROP_COPY_PAUSE_SECONDS = 60.0
"""A drop copy is allowed 60 messages a minute."""


def pause(
    ledger: Ledger,
    *,
    urgent: bool,
    blocked: bool,
    hears_fills: bool,
    unanswered: int,
    messages_per_second: float | None,
) -> float:
    """The seconds that should lie between the account's last query and its next."""
    routine = ledger.policy.sync_interval
    quick = SHORTEST_PAUSE_SECONDS
    if messages_per_second:
        quick = max(quick, 1 / (MESSAGE_SHARE * messages_per_second))
    if unanswered:
        quick = max(quick, RETRY_SECONDS * 2 ** min(unanswered - 1, 20))
    unsure = ledger.unsure_at is not None and ledger.now >= ledger.unsure_at
    if urgent or unsure or (blocked and ledger.in_doubt()):
        return min(routine, quick)
    if blocked and not hears_fills:
        return min(routine, max(quick, DEAF_PAUSE_SECONDS))
    return routine
