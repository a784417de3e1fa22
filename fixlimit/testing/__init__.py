"""A stand-in for Binance on loopback, helpers to drive an engine against it, and a backtest."""

from importlib import import_module
from typing import TYPE_CHECKING

from fixlimit.errors import needing_quickfix

if TYPE_CHECKING:
    from fixlimit.testing.backtest import Backtest
    from fixlimit.testing.behaviour import Behaviour
    from fixlimit.testing.engine import Recorder, running, settings_from
    from fixlimit.testing.exchange import Exchange
    from fixlimit.testing.orders import amend, cancel, cancel_replace, new_list, new_order
    from fixlimit.testing.waiting import wait_until

__all__ = [
    "Backtest",
    "Behaviour",
    "Exchange",
    "Recorder",
    "amend",
    "cancel",
    "cancel_replace",
    "new_list",
    "new_order",
    "running",
    "settings_from",
    "wait_until",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """pytest loads this package in every run, so nothing is imported until it is used."""
        if name in __all__:
            for part in ("behaviour", "exchange", "waiting", "backtest", "engine", "orders"):
                with needing_quickfix(f"{__name__}.{name}"):
                    module = import_module(f"{__name__}.{part}")
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
