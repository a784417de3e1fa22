"""Running a QuickFIX initiator for the length of a block."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import quickfix as fix

from fixlimit.config.risks import clear_text
from fixlimit.errors import ConfigError
from fixlimit.fix.settings import getters
from fixlimit.fix.teardown import fix_destructor_order

fix_destructor_order()

# The SocketInitiator of quickfix-tls never reconnects after the exchange's Logout.
_IS_TLS_FORK = hasattr(fix, "ThreadedSSLSocketInitiator")
Initiator = fix.ThreadedSocketInitiator if _IS_TLS_FORK else fix.SocketInitiator


def has_tls() -> bool:
    """Whether this QuickFIX was built with OpenSSL.

    Every build has the class SSLSocketInitiator, so look for OpenSSL among the linked libraries.
    """
    try:
        return _IS_TLS_FORK or hasattr(
            ctypes.CDLL(sys.modules["_quickfix"].__file__), "SSL_CTX_new"
        )
    except (KeyError, AttributeError, OSError):  # an unknown build, which must not be refused
        return True


@contextmanager
def running(
    application: fix.Application,
    settings: fix.SessionSettings,
    log_folder: str | os.PathLike[str] | None = None,
) -> Iterator[list[fix.SessionID]]:
    """Start an initiator, yield its sessions, and log out at the end."""
    for name, get in getters(settings).items():
        for _, problem in clear_text(name, get, "fixlimit's own initiator has no TLS"):
            raise ConfigError(problem)
    logs = [fix.FileLogFactory(os.fspath(log_folder))] if log_folder else []
    initiator = make_initiator(application, settings, *logs)
    try:
        initiator.start()
    except (fix.ConfigError, fix.RuntimeError) as error:
        raise ConfigError(f"QuickFIX cannot start: {error}") from None
    try:
        yield list(settings.getSessions())
    finally:
        # `stop` disables only the connected sessions, so another could log on while it waits.
        for session_id in settings.getSessions():
            if session := fix.Session.lookupSession(session_id):
                session.logout()
        initiator.stop()
        del initiator  # its sessions stay registered for as long as it lives


def make_initiator(
    application: fix.Application, settings: fix.SessionSettings, *logs: fix.LogFactory
) -> fix.Initiator:
    """An initiator that keeps no messages, since Binance never asks for one again."""
    try:
        return Initiator(application, fix.NullStoreFactory(), settings, *logs)
    except fix.ConfigError as error:
        raise ConfigError(f"QuickFIX refuses the settings: {error}") from None
