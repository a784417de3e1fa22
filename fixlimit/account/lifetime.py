"""The applications and limiters that are open in this process, and their fate at a fork or exit."""

import _thread
import atexit
import inspect
import logging
import os
from typing import Protocol

from fixlimit.account.account import Account
from fixlimit.notices import log_later

SECOND_COUNT = (
    "another OrderLimitApplication or Limiter in this process has this account, and the memory "
    "store is not shared between them. Each will spend the whole limit, which draws -1015. Put the "
    "sessions in one application, or give both the same OrderLimitStore=file:DIR. If they are "
    "different Binance accounts, give each its own OrderLimitAccount."
)
MONKEY_PATCHED = (
    "fixlimit does not work with threads that gevent or eventlet has monkey-patched. QuickFIX "
    "calls it on native threads, which cannot wake a greenlet in time, so orders are refused or "
    "delayed while there is room. Use gevent.monkey.patch_all(thread=False, queue=False), or run "
    "the engine in a process of its own."
)


class Owner(Protocol):
    """What runs accounts on threads."""

    accounts: dict[str, Account]

    def close(self, *, wait: bool) -> None: ...

    def after_fork(self) -> None:
        """In the child the threads are gone, locks may be held, and the stores are the parent's."""


_open: set[Owner] = set()


def check_threads() -> None:
    """Call this before the log's thread starts, which a patch would also affect."""
    if not inspect.isbuiltin(_thread.start_new_thread):
        log_later(logging.ERROR, MONKEY_PATCHED)


def opened(owner: Owner) -> None:
    for other in [*_open]:
        for name in owner.accounts.keys() & other.accounts.keys():
            if not (owner.accounts[name].shares_store and other.accounts[name].shares_store):
                owner.accounts[name].write_log(SECOND_COUNT)
    _open.add(owner)


def closed(owner: Owner) -> None:
    _open.discard(owner)


class _CloseAtExit:
    """Closes what is open after every atexit hook has run, since a hook may send orders.

    Hooks run in reverse order of registration, so the engine's may run after ours. But Python
    releases the hooks only when all of them have run, and daemon threads are still alive then.
    So the work is done in `__del__`.
    """

    exiting = False

    def __call__(self) -> None:
        self.exiting = True

    def __del__(self) -> None:
        for owner in [*_open] if self.exiting else ():
            owner.close(wait=True)


def _after_fork() -> None:
    for owner in [*_open]:
        owner.after_fork()


atexit.register(_CloseAtExit())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
