"""The checks that `fixlimit check` and the start of an engine both run."""

import logging

import quickfix as fix

from fixlimit.config.risks import Severity, find_risks
from fixlimit.config.sessions import SessionConfig
from fixlimit.errors import ConfigError
from fixlimit.fix.initiator import has_tls
from fixlimit.fix.logon import Signer, load_signers
from fixlimit.fix.settings import getters, session_configs
from fixlimit.notices import log_later

# The log level of each severity. Any other raises ConfigError.
AT_START = {
    Severity.ADVICE: logging.INFO,
    Severity.WARNING: logging.WARNING,
    Severity.ERROR: logging.ERROR,
    Severity.CANNOT_CONNECT: logging.ERROR,
}
IN_CHECK = {
    Severity.ADVICE: logging.WARNING,
    Severity.WARNING: logging.WARNING,
    Severity.ERROR: logging.ERROR,
}


def check_settings(
    settings: fix.SessionSettings, levels: dict[Severity, int]
) -> tuple[dict[str, SessionConfig | None], dict[str, Signer]]:
    """Log or raise what is wrong, and return each session's settings and signer, by name."""
    configs, signers = session_configs(settings), load_signers(settings)
    risks = list(find_risks(getters(settings), configs, tls=has_tls()))
    for severity, text in risks:
        if severity not in levels:
            raise ConfigError(text)
    for severity, text in risks:
        log_later(levels[severity], text)
    return configs, signers
