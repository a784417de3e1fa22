"""Checks whether a file's sessions can exceed Binance's limits on an account's connections."""

from collections.abc import Iterator

from attrs import frozen

from fixlimit.config import venues
from fixlimit.config.venues import Get

_QUICKFIX_INTERVAL = 30


@frozen
class _Limits:
    at_once: int
    attempts: int
    seconds: int


_ORDERS = _Limits(at_once=10, attempts=15, seconds=30)
"""For order entry. Drop copy has the same limits, counted separately."""
_MARKET_DATA = _Limits(at_once=100, attempts=300, seconds=300)


def breaches(sessions: list[Get]) -> Iterator[str]:
    """A warning for each limit that one account's sessions to one endpoint can exceed."""
    # An initiator has one reconnect timer, in whole seconds. The last session to connect sets it.
    interval = max(1, min(map(_reconnect_interval, sessions)))
    groups: dict[tuple[str, str], list[Get]] = {}
    for get in filter(venues.is_binance, sessions):
        account = get("OrderLimitAccount") or "default"
        groups.setdefault((account, venues.endpoint(get)), []).append(get)
    for (account, endpoint), group in groups.items():
        limits = _MARKET_DATA if _is_market_data(endpoint, group) else _ORDERS
        count = len(group)
        who = f"account {account} has {count} session{'s' * (count > 1)} to {endpoint}"
        attempts = count * (limits.seconds // interval + 1)
        if count > limits.at_once:
            yield f"{who}, and Binance allows {limits.at_once} at once."
        elif attempts > limits.attempts:
            enough = limits.seconds // (limits.attempts // count) + 1
            yield (
                f"{who}. With ReconnectInterval={interval} that can be {attempts} connection "
                f"attempts in {limits.seconds} s, and Binance allows {limits.attempts}. "
                f"Set it to {enough} or more, in [DEFAULT] only."
            )


def _reconnect_interval(get: Get) -> int:
    try:
        return int(get("ReconnectInterval") or _QUICKFIX_INTERVAL)
    except ValueError:  # QuickFIX reports that itself
        return _QUICKFIX_INTERVAL


def _is_market_data(endpoint: str, group: list[Get]) -> bool:
    if "fix-oe" in endpoint or "fix-dc" in endpoint:
        return False
    return all(venues.seems_market_data(get) or venues.mode_text(get) == "off" for get in group)
