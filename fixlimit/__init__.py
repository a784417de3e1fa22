"""Keeps a QuickFIX engine inside Binance Spot's unfilled order limit."""

from importlib import import_module
from typing import TYPE_CHECKING

from fixlimit.config.files import DICTIONARY
from fixlimit.core.decision import Decision, Reason, SessionStatus, Status, WindowStatus
from fixlimit.errors import ConfigError, needing_quickfix

if TYPE_CHECKING:
    from fixlimit.fix.application import OrderLimitApplication
    from fixlimit.fix.settings import load_settings
    from fixlimit.limiter.limiter import Limiter

__version__ = "0.4.0"

__all__ = [
    "DICTIONARY",
    "ConfigError",
    "Decision",
    "Limiter",
    "OrderLimitApplication",
    "Reason",
    "SessionStatus",
    "Status",
    "WindowStatus",
    "load_settings",
]

# Importing quickfix takes over Ctrl-C, so the audit, the stub and the pytest plugin do without it.
_NEEDS_QUICKFIX = {
    "OrderLimitApplication": "fixlimit.fix.application",
    "load_settings": "fixlimit.fix.settings",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "Limiter":  # imported late, since pytest loads this package in every run
            return import_module("fixlimit.limiter.limiter").Limiter
        if name == "binance_connector":
            return import_module("fixlimit.binance_connector")
        if name not in _NEEDS_QUICKFIX:
            raise AttributeError(f"module 'fixlimit' has no attribute {name!r}")
        with needing_quickfix(f"fixlimit.{name}"):
            # Users construct their own initiators, which crash on Python 3.14 without this.
            import_module("fixlimit.fix.teardown").fix_destructor_order()
        return getattr(import_module(_NEEDS_QUICKFIX[name]), name)
