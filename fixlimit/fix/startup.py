"""Explains a `wait_ready` during which QuickFIX does nothing, so that nothing else is logged."""

import logging
from collections.abc import Callable, Collection
from time import monotonic

import quickfix as fix

from fixlimit.fix.session import Session
from fixlimit.notices import log_later

QUIET_SECONDS = 5.0
"""How long after the first `wait_ready` an initiator may take to send a Logon."""
NO_CALLBACK = (
    "wait_ready has seen no callback from QuickFIX. The initiator was probably given your own "
    "application, so its orders are not guarded: give it the OrderLimitApplication. Or the "
    "initiator was not started."
)


class StartupWatch:
    def __init__(self, on_create: Callable[[fix.SessionID], None]) -> None:
        self._on_create = on_create
        self._created = False
        self._first_wait: float | None = None
        self._logged: set[str] = set()

    def on_create(self, session_id: fix.SessionID) -> None:
        self._created = True
        self._on_create(session_id)

    def not_ready(self, sessions: Collection[Session], *, timed_out: bool) -> None:
        """`wait_ready` calls this each time it finds that the limits are not known."""
        self._first_wait = self._first_wait or monotonic()
        overdue = monotonic() >= self._first_wait + QUIET_SECONDS
        silent = [each.config for each in sessions if not each.logon.attempted]
        if not self._created and len(silent) == len(sessions):
            if overdue or timed_out:
                self._log_once(NO_CALLBACK)
        elif overdue:
            for config in silent:
                self._log_once(
                    f"wait_ready has seen no Logon from {config.name}. The initiator was not "
                    f"started, it cannot connect to {config.address}, or the time is outside "
                    "StartTime and EndTime."
                )

    def _log_once(self, text: str) -> None:
        if text not in self._logged:
            self._logged.add(text)
            log_later(logging.ERROR, text)
