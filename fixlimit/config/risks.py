"""Finds the settings that QuickFIX accepts, but that fail later or lose reports.

`fixlimit check` and the start of an engine both report what `find_risks` yields. No text may hold
an API key.
"""

import os
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from pathlib import Path

from fixlimit.account.session_log import UNORDERED_RISK
from fixlimit.config import schema, values, venues
from fixlimit.config.connection_limits import breaches
from fixlimit.config.dictionary import narrow_ids
from fixlimit.config.keys import API_KEY_VARIABLE
from fixlimit.config.sessions import SessionConfig, check_logon_fields, key_settings
from fixlimit.config.venues import Get
from fixlimit.errors import ConfigError


class Severity(Enum):
    ADVICE = auto()
    """It matters only while connections keep failing."""
    WARNING = auto()
    ERROR = auto()
    CANNOT_CONNECT = auto()
    """`check` fails. An engine still starts, since its other sessions may work."""
    FATAL = auto()


Risk = tuple[Severity, str]

_USE_STUNNEL = "Run stunnel, and give its address as SocketConnectHost and SocketConnectPort."
_MESSAGE_HANDLING_KEYS = (
    *("MessageHandling", "BinanceMessageHandling", "25035", "Tag25035"),
    *(f"LogonTag{number}" for number in ("", *range(10))),
)
"""The likely names of a key that the user's `toAdmin` reads. QuickFIX cannot list a session's."""


def find_risks(
    sessions: Mapping[str, Get], configs: Mapping[str, SessionConfig | None], *, tls: bool
) -> Iterator[Risk]:
    """`tls` says whether the installed QuickFIX can connect by TLS."""
    for name, get in sessions.items():
        for_binance = venues.is_binance(get) or configs[name] is not None
        if for_binance or get("ConnectionType") == "initiator":
            yield from _address(name, get)
            yield from _no_schedule(name, get)
        if not tls:
            yield from clear_text(name, get, "this QuickFIX has no TLS")
        yield from _ssl_key(name, get, tls=tls)
        if for_binance:
            yield from _dictionary(name, get, guarded=configs[name] is not None)
            yield from _session_times(name, get)
        if venues.is_binance(get):
            yield from _own_logon(name, get)
        if configs[name] and not venues.seems_market_data(get):
            yield from _message_handling(name, get)
    guarded = [each for each in configs.values() if each]
    yield from _api_keys(guarded)
    for folder in sorted({each.store.where for each in guarded if each.store.kind == "file"}):
        yield from _store_folder(folder)
    for breach in breaches(list(sessions.values())):
        yield Severity.ADVICE, breach


def clear_text(name: str, get: Get, cause: str) -> Iterator[Risk]:
    """Binance's hosts accept only TLS, so a connection without it can only expose the API key."""
    for suffix in venues.host_suffixes(get):
        if venues.is_binance_host(host := get(f"SocketConnectHost{suffix}") or ""):
            yield (
                Severity.ERROR if suffix else Severity.FATAL,  # a spare host may never be used
                f"SocketConnectHost{suffix}={host} in session {name}: {cause}, so the Logon and "
                f"its API key would be sent in clear text. {_USE_STUNNEL}",
            )


def _address(name: str, get: Get) -> Iterator[Risk]:
    """QuickFIX reads these keys only when it connects, and reports no error then."""
    if get("ConnectionType") != "initiator":
        yield Severity.CANNOT_CONNECT, f"ConnectionType in session {name} must be initiator"
        return
    for key in ("SocketConnectHost", "SocketConnectPort"):
        if not get(key):
            yield Severity.CANNOT_CONNECT, f"session {name} has no {key}. Add it."
    port = get("SocketConnectPort")
    if port and not (port.isascii() and port.isdigit() and 0 < int(port[:6]) < 65536):
        text = f"SocketConnectPort={port} in session {name}: write 1 to 65535"
        yield Severity.CANNOT_CONNECT, text


def _ssl_key(name: str, get: Get, *, tls: bool) -> Iterator[Risk]:
    """SocketUseSSL belongs to QuickFIX/J and QuickFIX/Go. No build of this QuickFIX reads it."""
    if _flag(get, "SocketUseSSL", default=False):
        problem = (
            "QuickFIX ignores it. The Logon is sent in clear text unless your initiator is an "
            "SSLSocketInitiator or a ThreadedSSLSocketInitiator."
            if tls
            else f"this QuickFIX has no TLS, so the Logon is sent in clear text. {_USE_STUNNEL}"
        )
        yield Severity.WARNING, f"SocketUseSSL=Y in session {name}: {problem} Remove the key."


def _dictionary(name: str, get: Get, *, guarded: bool) -> Iterator[Risk]:
    path = get("DataDictionary")
    if not path or not _flag(get, "UseDataDictionary", default=True):
        return
    found = schema.read(Path(path))
    remedy = "Use fixlimit.load_settings, or set DataDictionary to fixlimit.DICTIONARY."
    if found and (ids := narrow_ids(found)):
        yield (
            Severity.ERROR,
            f"DataDictionary={path} in session {name} loses reports: it types {', '.join(ids)} as "
            "INT, which QuickFIX reads as 32 bits, and Binance's ids are longer. Such a message "
            f"reaches neither fixlimit nor your fromApp. {remedy}",
        )
    elif found and found.has_rules and guarded:
        yield (
            Severity.WARNING,
            f"DataDictionary={path} in session {name} can lose reports: it lists enum values or "
            f"required fields, and Binance changes those. {remedy}",
        )
    elif guarded and (
        not _flag(get, "AllowUnknownMsgFields", default=False)
        or _flag(get, "ValidateUserDefinedFields", default=True)
    ):
        yield (
            Severity.WARNING,
            f"session {name} will lose reports when Binance adds a tag. Set "
            "AllowUnknownMsgFields=Y and ValidateUserDefinedFields=N.",
        )


def _no_schedule(name: str, get: Get) -> Iterator[Risk]:
    missing = [key for key in ("StartTime", "EndTime") if not get(key)]
    if missing and not _flag(get, "NonStopSession", default=False):
        yield (
            Severity.CANNOT_CONNECT,
            f"session {name} has no {' or '.join(missing)}, so QuickFIX will refuse it. "
            "Add NonStopSession=Y.",
        )


def _session_times(name: str, get: Get) -> Iterator[Risk]:
    if get("StartTime") and get("EndTime") and not _flag(get, "NonStopSession", default=False):
        weekly = bool(get("StartDay"))
        yield (
            Severity.WARNING,
            f"StartTime and EndTime log session {name} out every {'week' if weekly else 'day'}, "
            "even if they are equal, and reports are lost until it is back. To stay connected, "
            f"replace them{', StartDay and EndDay' if weekly else ''} with NonStopSession=Y.",
        )


def _own_logon(name: str, get: Get) -> Iterator[Risk]:
    """Where fixlimit signs the Logon, `check_logon` has already seen these fields."""
    _, private_key_file = key_settings(name, get)
    if not private_key_file:
        try:
            check_logon_fields(name, get)
        except ConfigError as error:
            yield Severity.WARNING, f"Binance will refuse the Logon: {error}"
        # With any of these keys, QuickFIX sets the flag on a Logon whose MsgSeqNum is 1.
        keys = "ResetOnLogon", "ResetOnLogout", "ResetOnDisconnect"
        if not any(_flag(get, key, default=False) for key in keys):
            yield (
                Severity.WARNING,
                f"Binance will refuse the Logon of session {name} unless your toAdmin sets "
                "ResetSeqNumFlag (141). Set ResetOnLogon=Y.",
            )


def _message_handling(name: str, get: Get) -> Iterator[Risk]:
    """A guarded session's actual Logon is checked too, in `account/session_log.py`."""
    for key in _MESSAGE_HANDLING_KEYS:
        value = values.without_note(get(key) or "", anywhere=True).lower().replace(" ", "")
        if value in (("25035=1",) if key.startswith("LogonTag") else ("1", "unordered")):
            yield (
                Severity.WARNING,
                f"{key} in session {name} asks for MessageHandling 25035=1. If your toAdmin puts "
                f"that in the Logon, {UNORDERED_RISK}",
            )


def _api_keys(configs: list[SessionConfig]) -> Iterator[Risk]:
    """Only a warning, because one Binance account can have several keys."""
    accounts: dict[str, dict[str, str]] = {}
    for config in configs:
        if config.private_key_file:
            key = config.api_key or os.environ.get(API_KEY_VARIABLE, "").strip()
            accounts.setdefault(config.account, {}).setdefault(key, config.name)
    for account, sessions in accounts.items():
        if len(sessions) > 1:
            yield (
                Severity.WARNING,
                f"account {account!r} has different API keys, in sessions "
                f"{' and '.join(sessions.values())}. They share one count. If the keys belong to "
                "different Binance accounts, give each its own OrderLimitAccount.",
            )


def _store_folder(folder: str) -> Iterator[Risk]:
    """The engine creates the folder, so the nearest path that exists must be a writable folder."""
    path = Path(folder).absolute()
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        yield (
            Severity.CANNOT_CONNECT,
            f"OrderLimitStore=file:{folder}: {nearest} is not a folder that this user can write to",
        )


def _flag(get: Get, key: str, *, default: bool) -> bool:
    try:
        return values.flag(values.without_note(get(key) or "", anywhere=True))
    except ValueError:
        return default
