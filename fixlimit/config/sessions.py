"""Parses and checks fixlimit's cfg keys for each session."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

from attrs import evolve, field, frozen

from fixlimit.account.connection import SessionOptions
from fixlimit.config import rules, schema, values, venues
from fixlimit.config.files import read_bytes
from fixlimit.config.reserve_and_pace import parse_pace, parse_reserve
from fixlimit.core.policy import Policy, Rules
from fixlimit.errors import ConfigError
from fixlimit.protocol.priority import KINDS, PriorityRule
from fixlimit.stores.address import Address, parse_address, redact

KEYS = (
    "OrderLimit",
    "OrderLimitAccount",
    "OrderLimitStore",
    "OrderLimitCaps",
    "OrderLimitReserve",
    "OrderLimitMakerCredit",
    "OrderLimitSyncInterval",
    "OrderLimitRules",
    "OrderLimitRejectReports",
    "OrderLimitFailOpen",
    "OrderLimitPace",
    "OrderLimitShare",
    "OrderLimitPriority",
    "OrderLimitPriorityFailOpen",
    "OrderLimitBlockedReplace",
    "BinanceApiKey",
    "BinancePrivateKeyFile",
)
FREE_TEXT = (
    "OrderLimitAccount",
    "OrderLimitStore",
    "OrderLimitRules",
    "BinanceApiKey",
    "BinancePrivateKeyFile",
)
"""Keys whose values can hold a `#`."""
MAX_ACCOUNT_BYTES = 64

T = TypeVar("T")


@frozen(kw_only=True)
class SessionConfig:
    name: str
    mode: str
    account: str
    store: Address
    policy: Policy
    reject_reports: bool
    api_key: str | None = field(default=None, repr=False)
    private_key_file: str | None = field(default=None, repr=False)
    options: SessionOptions
    address: str = field(default="", eq=False)
    """The host and port, for messages to the user."""


@frozen
class _Reader:
    name: str
    get: Callable[[str], str | None]
    place: str = ""

    def __call__(self, key: str, parse: Callable[[str], T], default: T) -> T:
        text = self.get(key) or ""
        if key in KEYS:  # QuickFIX leaves a trailing comment in the value
            text = values.without_note(text, anywhere=key not in FREE_TEXT)
        try:
            return parse(text) if text else default
        except ValueError as error:
            shown = redact(text) if key == "OrderLimitStore" else text
            raise self.error(key, shown, str(error)) from None

    def error(self, key: str, value: object, remedy: str) -> ConfigError:
        return ConfigError(f"{key}={value} in {self.place or f'session {self.name}'}: {remedy}")


def read_session(name: str, get: Callable[[str], str | None]) -> SessionConfig | None:
    """One session's settings, or None if fixlimit is off for it."""
    read = _Reader(name, get)
    if read("OrderLimit", _mode, "enforce") == "off":
        return None
    _check_dictionary(read)
    api_key, private_key_file = key_settings(name, get)
    config = evolve(
        read_limits(name, get),
        api_key=api_key,
        private_key_file=private_key_file,
        address=venues.address(get),
    )
    if config.api_key and not config.private_key_file:
        remedy = "add BinancePrivateKeyFile, or remove it and sign the Logon in your own toAdmin"
        raise read.error("BinanceApiKey", "(hidden)", remedy)
    if config.private_key_file:
        check_logon(name, get)
    return config


def read_limits(name: str, get: venues.Get, place: str = "") -> SessionConfig:
    """Only the `OrderLimit…` keys. An error names the `place`, or else the session."""
    read = _Reader(name, get, place)
    mode = read("OrderLimit", _mode, "enforce")
    return SessionConfig(
        name=name,
        mode=mode,
        account=read("OrderLimitAccount", _account, "default"),
        store=read("OrderLimitStore", parse_address, Address()),
        policy=_policy(read),
        reject_reports=read("OrderLimitRejectReports", values.flag, False),
        options=SessionOptions(
            enforcing=mode == "enforce",
            priority=read("OrderLimitPriority", _priority, None),
            priority_fail_open=read("OrderLimitPriorityFailOpen", values.flag, False),
            cancel_blocked_replace=read("OrderLimitBlockedReplace", _cancels, False),
        ),
    )


def key_settings(name: str, get: venues.Get) -> tuple[str | None, str | None]:
    """The API key and the private key's file. A session to another venue has neither."""
    if not venues.is_binance(get):
        return None, None
    read = _Reader(name, get)
    return read("BinanceApiKey", str, None), read("BinancePrivateKeyFile", str, None)


def check_agreement(configs: Iterable[SessionConfig]) -> None:
    """Raise ConfigError if this process's sessions of one account differ in a shared setting."""
    first: dict[str, SessionConfig] = {}
    for config in configs:
        other = first.setdefault(config.account, config)
        for (key, ours), theirs in zip(
            shared_settings(config).items(), shared_settings(other).values(), strict=True
        ):
            if ours != theirs:
                raise ConfigError(
                    f"{key} is {theirs} in session {other.name} but {ours} in {config.name}. "
                    f"Both are of account {config.account!r}: set it once, in [DEFAULT], or give "
                    "each its own OrderLimitAccount."
                )


def shared_settings(config: SessionConfig) -> dict[str, object]:
    """The settings that a process's sessions of one account must agree on, by key."""
    policy = config.policy
    venue = evolve(policy.rules, maker_credit=rules.load_bundled().maker_credit)
    return {
        "OrderLimitStore": config.store,
        "OrderLimitCaps": policy.caps_text,
        "OrderLimitReserve": policy.reserve_text,
        "OrderLimitMakerCredit": policy.rules.maker_credit,
        "OrderLimitSyncInterval": policy.sync_interval,
        "OrderLimitRules": "bundled" if venue == rules.load_bundled() else venue,
        "OrderLimitFailOpen": "Y" if policy.fail_open else "N",
        "OrderLimitPace": policy.pace_text,
        "OrderLimitShare": f"{policy.share * 100:g}%",
    }


def _policy(read: _Reader) -> Policy:
    venue = read("OrderLimitRules", _rules, rules.load_bundled())
    credit = read("OrderLimitMakerCredit", partial(values.whole, most=1000), venue.maker_credit)
    caps: dict[int, int] = read("OrderLimitCaps", _caps, {})
    reserve, reserves = read("OrderLimitReserve", parse_reserve, parse_reserve("0"))
    pace, paces = read("OrderLimitPace", parse_pace, parse_pace("off"))
    policy = Policy(
        rules=evolve(venue, maker_credit=credit),
        caps=caps,
        reserve=reserve,
        reserves=reserves,
        sync_interval=read("OrderLimitSyncInterval", partial(values.seconds, least=0.05), 5.0),
        fail_open=read("OrderLimitFailOpen", values.flag, False),
        pace=pace,
        paces=paces,
        share=read("OrderLimitShare", values.percent, 0.0),
    )
    for seconds, cap in sorted(caps.items(), key=itemgetter(1)):
        if policy.reserve_in(seconds, cap) >= cap:
            remedy = f"that leaves no room under the OrderLimitCaps of {cap}. Lower it."
            raise read.error("OrderLimitReserve", policy.reserve_text, remedy)
    return policy


def _priority(text: str) -> PriorityRule | None:
    if text.lower() == "none":
        return None
    kinds, patterns = [], []
    for entry in filter(None, re.split(r"[,;\s]+", re.sub(r"""[\"']|(?<=:)\s+""", "", text))):
        if entry.lower() in KINDS:
            kinds.append(entry.lower())
        elif entry.lower().startswith("id:") and entry[3:]:
            if odd := re.search(r"[^\w*?\[\]!-]", entry[3:], re.ASCII):
                raise ValueError(
                    f"{entry!r} can never match, since Binance allows no {odd[0]!r} in a ClOrdID. "
                    "Write a shell pattern, such as id:hedge-*"
                )
            patterns.append(entry[3:])
        else:
            choices = f"{', '.join(KINDS)} and id:PATTERN"
            raise ValueError(f"{entry!r} is unknown. List any of {choices}, such as ioc,id:hedge-*")
    return PriorityRule(kinds, patterns)


def _cancels(text: str) -> bool:
    if text.lower() not in ("keep", "cancel"):
        raise ValueError("write keep or cancel")
    return text.lower() == "cancel"


def _mode(text: str) -> str:
    if text.lower() not in ("enforce", "observe", "off"):
        raise ValueError("write enforce, observe or off")
    return text.lower()


def _account(text: str) -> str:
    if len(text.encode(errors="replace")) > MAX_ACCOUNT_BYTES or not text.isprintable():
        raise ValueError(f"write a name of at most {MAX_ACCOUNT_BYTES} bytes of printable text")
    return text


def _caps(text: str) -> dict[int, int]:
    return {} if text.lower() == "none" else values.limits(text)


def _rules(text: str) -> Rules:
    return rules.load_bundled() if text.lower() == "bundled" else rules.load(Path(text))


def _check_dictionary(read: _Reader) -> None:
    remedy = "Use fixlimit.load_settings without this key, or set it to fixlimit.DICTIONARY."
    if not read("UseDataDictionary", values.flag, True):
        cause = "without a dictionary QuickFIX rejects every LimitResponse. Set it to Y."
        raise read.error("UseDataDictionary", "N", cause)

    def check(text: str) -> str:
        xml = read_bytes(Path(text), "dictionary", schema.MAX_BYTES).replace(b"\0", b"")
        if not re.search(rb"""msgtype\s*=\s*["']XLR["']""", xml):
            raise ValueError(f"it has no LimitResponse <XLR>. {remedy}")
        return text

    if not read("DataDictionary", check, ""):
        raise read.error("DataDictionary", "", f"a dictionary is needed. {remedy}")


def check_logon(name: str, get: venues.Get) -> None:
    """Raise ConfigError unless Binance would accept a Logon that fixlimit signs."""
    read = _Reader(name, get)
    if not read("ResetOnLogon", values.flag, False):
        raise read.error("ResetOnLogon", "N", "Binance starts each connection at 1. Set it to Y.")
    check_logon_fields(name, get)


def check_logon_fields(name: str, get: venues.Get) -> None:
    """The part of `check_logon` that also applies when the user's `toAdmin` signs."""
    read = _Reader(name, get)
    read("HeartBtInt", partial(values.whole, least=5, most=60), 30)
    sender = read("SenderCompID", str, "")
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,8}", sender):
        raise read.error("SenderCompID", sender, "Binance takes 1 to 8 letters, digits, - or _")
