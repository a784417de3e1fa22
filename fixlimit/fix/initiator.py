"""Running a QuickFIX initiator for the length of a block."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import quickfix as fix

from fixlimit.errors import ConfigError
from fixlimit.fix.teardown import order_destruction

order_destruction()

# The SocketInitiator of quickfix-tls never reconnects after the exchange's Logout.
_IS_TLS_FORK = hasattr(fix, "ThreadedSSLSocketInitiator")
Initiator = fix.ThreadedSocketInitiator if _IS_TLS_FORK else fix.SocketInitiator


@contextmanager
def running(
    application: fix.Application,
    settings: fix.SessionSettings,
    log_folder: str | os.PathLike[str] | None = None,
) -> Iterator[list[fix.SessionID]]:
    """Start an initiator, yield its sessions, and log out at the end."""
    logs = [fix.FileLogFactory(os.fspath(log_folder))] if log_folder else []
    initiator = make_initiator(application, settings, *logs)
    try:
        initiator.start()
    except (fix.ConfigError, fix.RuntimeError) as error:
        raise ConfigError(f"QuickFIX cannot start: {error}") from None
    try:
        yield list(settings.getSessions())
    finally:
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
