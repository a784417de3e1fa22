"""The settings of a `Limiter` or a `Backtest`: from keywords, or from a session file."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

from fixlimit.config import spelling, venues
from fixlimit.config.cfg_file import getter, read_sections
from fixlimit.config.sessions import KEYS, SessionConfig, check_agreement, read_limits
from fixlimit.errors import ConfigError

KEYWORDS = {
    re.sub("(?<=.)(?=[A-Z])", "_", key.removeprefix("OrderLimit")).lower() or "mode": key
    for key in KEYS
    if key.startswith("OrderLimit")
}
"""Each keyword, with the cfg key that it stands for."""


def from_keywords(owner: str, given: Mapping[str, object]) -> SessionConfig:
    """Read each value as the text of its cfg key. None stands for the default."""
    texts = {}
    for keyword, value in given.items():
        if keyword not in KEYWORDS:
            plain = re.sub("order_?limit_?", "", keyword.lower()) or "mode"
            meant = [f" Did you mean {each}?" for each in get_close_matches(plain, KEYWORDS, 1)]
            remedy = "".join(meant) or f" It has {', '.join(KEYWORDS)}."
            raise ConfigError(f"{owner} has no keyword {keyword}.{remedy}")
        if value is not None:
            key = KEYWORDS[keyword]
            texts[key] = spelling.normal(key.upper(), str(value), Path.cwd())
    return read_limits(owner, texts.get, place=f"the keywords of {owner}")


def from_file(path: Path, account: str | None, resolve_env_vars: bool) -> SessionConfig:
    """The settings of an account's first order-entry session in a session file."""
    defaults, sections = read_sections(path, resolve_env_vars)
    sessions = sorted(map(getter, sections), key=venues.seems_market_data)
    binance = any(map(venues.is_binance, sessions))
    configs = [
        read_limits(f"{get('BeginString')}:{get('SenderCompID')}->{get('TargetCompID')}", get)
        for get in sessions
        if not venues.is_bystander(get, getter(defaults), beside_binance=binance)
    ]
    configs = [each for each in configs if each.mode != "off"] or configs
    check_agreement(configs)
    names = [*dict.fromkeys(each.account for each in configs)]
    if account not in names and (account is not None or len(names) > 1):
        which = "several accounts" if account is None else f"no account {account!r}"
        raise ConfigError(f"{path} has {which}. Pass one of {names} as account.")
    return next(each for each in configs if account in (None, each.account))
