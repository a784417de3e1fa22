"""QuickFIX's SessionSettings: made from a session file, and read for fixlimit's keys."""

import os
from pathlib import Path

import quickfix as fix

from fixlimit.config.cfg_file import ID_KEYS, Section, getter, read_sections
from fixlimit.config.dictionary import with_dictionary
from fixlimit.config.sessions import SessionConfig, check_agreement, read_session
from fixlimit.config.venues import Get, is_binance, is_bystander, mode_text
from fixlimit.errors import ConfigError


def load_settings(
    path: str | os.PathLike[str], resolve_env_vars: bool = False
) -> fix.SessionSettings:
    """Read and check a session file, and give it a dictionary that drops no report.

    Args:
        path: A QuickFIX session file.
        resolve_env_vars: Whether to expand `${NAME}` in values, as `SessionSettings` can.

    Raises:
        ConfigError: The file cannot be read, or a setting is wrong.
    """
    return to_settings(*read_sections(Path(path), resolve_env_vars))


def getters(settings: fix.SessionSettings) -> dict[str, Get]:
    """For each session, by name, a function that reads its keys."""
    return {each.toString(): _getter(settings, each) for each in settings.getSessions()}


def session_configs(settings: fix.SessionSettings) -> dict[str, SessionConfig | None]:
    """fixlimit's checked settings for each session, by name. None where it is unguarded."""
    sessions, default = getters(settings), _getter(settings)
    binance = any(map(is_binance, sessions.values()))
    configs = {
        name: None
        if is_bystander(get, default, beside_binance=binance)
        else read_session(name, get)
        for name, get in sessions.items()
    }
    if not configs:
        raise ConfigError(
            "the settings hold no session. Add a [SESSION] section. QuickFIX needs that in "
            "capitals and no byte-order mark; fixlimit.load_settings takes either."
        )
    check_agreement(config for config in configs.values() if config)
    return configs


def to_settings(defaults: Section, sessions: list[Section]) -> fix.SessionSettings:
    settings = fix.SessionSettings()
    binance = any(is_binance(getter(session)) for session in sessions)
    try:
        settings.set(_dictionary(defaults))
        for number, session in enumerate(sessions, 1):
            for key in ("ConnectionType", "BeginString", "SenderCompID", "TargetCompID"):
                if not session.get(key.upper()):
                    raise ConfigError(f"[SESSION] number {number} has no {key}. Add it.")
            session_id = fix.SessionID(*(session.get(key, "") for key in ID_KEYS))
            get = getter(session)
            bystander = is_bystander(get, getter(defaults), beside_binance=binance)
            guarded = not bystander and mode_text(get) != "off"
            settings.set(session_id, _dictionary(with_dictionary(session, guarded=guarded)))
    except fix.ConfigError as error:
        raise ConfigError(f"QuickFIX refuses the settings: {error}") from None
    session_configs(settings)
    return settings


def _getter(settings: fix.SessionSettings, *session: fix.SessionID) -> Get:
    def get(key: str) -> str | None:
        dictionary = settings.get(*session)  # borrowed from `settings`, so it is not kept
        return dictionary.getString(key) if dictionary.has(key) else None

    return get


def _dictionary(section: Section) -> fix.Dictionary:
    dictionary = fix.Dictionary()
    for key, value in section.items():
        dictionary.setString(key, value)
    return dictionary
