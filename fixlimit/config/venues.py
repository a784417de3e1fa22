"""Tells whether a session connects to Binance's order entry, its market data, or another venue."""

import re
from collections.abc import Callable
from pathlib import Path

from fixlimit.config import values

SPOT = "SPOT"
SETS_MODE = "FIXLIMIT.SESSIONSETSORDERLIMIT"
"""The loader sets this key, as QuickFIX forgets whether a value is from [SESSION] or [DEFAULT]."""
NAMED_DICTIONARY = "FIXLIMIT.NAMEDDATADICTIONARY"
"""The DataDictionary that the file names. The loader sets this key if it uses another."""

Get = Callable[[str], str | None]
"""Returns a section's value for a key. The key's case does not matter."""


def is_binance(get: Get) -> bool:
    return get("TargetCompID") == SPOT


def mode_text(get: Get) -> str:
    return values.without_note(get("OrderLimit") or "", anywhere=True).lower()


def is_bystander(get: Get, default: Get, *, beside_binance: bool) -> bool:
    """Whether this is a session to another venue that only inherits its OrderLimit."""
    asks = get(SETS_MODE) or mode_text(get) not in ("", mode_text(default))
    return beside_binance and not is_binance(get) and not asks


def endpoint(get: Get) -> str:
    return f"{(get('SocketConnectHost') or '').lower()}:{get('SocketConnectPort')}"


def host_suffixes(get: Get) -> list[str]:
    """What follows `SocketConnectHost` in each key that is set: nothing, then 1, 2 and so on."""
    suffixes = [""]
    while get(f"SocketConnectHost{len(suffixes)}"):
        suffixes.append(str(len(suffixes)))
    return suffixes


def address(get: Get) -> str:
    """Every host and port that the session may connect to, for a message to the user."""
    return " or ".join(
        f"{get(f'SocketConnectHost{each}')}:{get(f'SocketConnectPort{each}')}"
        for each in host_suffixes(get)
    )


def is_binance_host(host: str) -> bool:
    """Judged by the name alone, which is never resolved."""
    return bool(re.search(r"(?i)(^|\.)binance\.(com|vision)\.?$", values.without_note(host)))


def seems_market_data(get: Get) -> bool:
    """A guess from the session's names. Behind stunnel, only a LimitResponse can tell."""
    host = get("SocketConnectHost") or ""
    if named := re.search(r"(?i)fix-(oe|dc|md)\b", host):
        return named[1].lower() == "md"
    dictionary = Path(get(NAMED_DICTIONARY) or get("DataDictionary") or "").stem
    names = (get("SenderCompID"), get("SessionQualifier"), dictionary)
    return any(re.search(r"(?i)(^|[_-])md|md\d*$|market.?data", name or "") for name in names)
