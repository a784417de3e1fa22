"""The accounts, sessions and threads of one application, and their fate at a fork or exit."""

import _thread
import atexit
import inspect
import logging
import os
from collections.abc import Callable, Iterable
from functools import partial

from fixlimit.account.account import Account
from fixlimit.account.calls import Call, perform
from fixlimit.account.connection import Connection
from fixlimit.account.threads import AccountThreads
from fixlimit.config.sessions import SessionConfig
from fixlimit.fix.engine import Engine
from fixlimit.fix.sending import Outgoing
from fixlimit.fix.session import Session
from fixlimit.notices import LogQueue, log_later
from fixlimit.stores.address import Address, open_store

FORKED = (
    "this process was forked from a running engine. It has a copy of the count and of the sequence "
    "numbers, and receives no reports. Send from the parent, or give each process an initiator and "
    "a SenderCompID of its own, with a shared OrderLimitStore."
)
SECOND_COUNT = (
    "another OrderLimitApplication in this process has this account, and the memory store is not "
    "shared between them. Each will spend the whole limit, which draws -1015. Put the sessions in "
    "one application, or give both the same OrderLimitStore=file:DIR. If they are different "
    "Binance accounts, give each its own OrderLimitAccount."
)
MONKEY_PATCHED = (
    "fixlimit does not work with threads that gevent or eventlet has monkey-patched. QuickFIX "
    "calls it on native threads, which cannot wake a greenlet in time, so orders are refused or "
    "delayed while there is room. Use gevent.monkey.patch_all(thread=False, queue=False), or run "
    "the engine in a process of its own."
)

_open_runtimes: set["Runtime"] = set()


class Runtime:
    def __init__(self, configs: Iterable[SessionConfig], new_engine: Callable[[], Engine]) -> None:
        """Open the stores and start the threads. Raises ConfigError if a store cannot work."""
        self._configs, self._new_engine = list(configs), new_engine
        self.reject_reports = any(config.reject_reports for config in self._configs)
        self.closed = False
        self.dormant = False
        """True in a forked child whose engine has not started yet. Its first Logon opens it."""
        self._created: set[str] = set()
        self._account_threads: list[AccountThreads] = []
        self._log: LogQueue | None = None
        if self._configs and not inspect.isbuiltin(_thread.start_new_thread):
            log_later(logging.ERROR, MONKEY_PATCHED)
        self.open()
        self._warn_of_second_count()
        _open_runtimes.add(self)

    def open(self) -> None:
        """Start every thread that the application will need, so that a reconnect needs none."""
        self._build(with_stores=True)
        self._log = LogQueue()
        self.engine.dispatcher.start()
        self.engine.futures.start()
        for session in self.sessions.values():
            session.sender.start()
        self._account_threads = [
            AccountThreads(account, self._send_query) for account in self.accounts.values()
        ]
        self.dormant = False

    def close(self, *, wait: bool) -> None:
        """Refuse all orders and stop the threads. With `wait`, return when the log is flushed."""
        _open_runtimes.discard(self)
        self.closed, self.dormant = True, False
        for account in self.accounts.values():
            perform(account.close())
        for threads in self._account_threads:
            threads.close(wait=wait)
        for session in self.sessions.values():
            session.sender.close(wait=wait)
        self.engine.futures.close(wait=wait)
        self.engine.outcomes.run_now()
        self.engine.dispatcher.close(wait=wait)
        for account in self.accounts.values():
            account.log_totals()
        if self._log:
            self._log.close(wait=wait)

    def after_fork(self) -> None:
        """In the child the threads are gone, locks may be held, and the stores are the parent's."""
        online = any(session.connection.online for session in self.sessions.values())
        self._account_threads, self._log, self.dormant = [], None, not online
        self._build(with_stores=False)
        if online:
            for account in self.accounts.values():
                account.close(because=FORKED)
            self.close(wait=False)

    def _warn_of_second_count(self) -> None:
        for other in [*_open_runtimes]:
            for name in self.accounts.keys() & other.accounts.keys():
                if not (self.accounts[name].shares_store and other.accounts[name].shares_store):
                    self.accounts[name].write_log(SECOND_COUNT)

    def _build(self, *, with_stores: bool) -> None:
        accounts = {}
        for name, config in {config.account: config for config in self._configs}.items():
            store = open_store(config.store if with_stores else Address(), name, config.policy)
            accounts[name] = Account(name, config.policy, store)
        self.engine = engine = self._new_engine()
        self.sessions = {
            each.name: Session(each, accounts[each.account], engine) for each in self._configs
        }
        for each in self.sessions.values():
            each.account.send_owed_cancels_by(
                each.connection, Call(each.account, Outgoing(each, None))
            )
        self.accounts = accounts
        self.session_created()

    def session_created(self, *names: str) -> None:
        """Note that QuickFIX has created these sessions for the application."""
        self._created.update(names)
        [name, *others] = self._created or [""]
        self.only_session = None if others else self.sessions.get(name)
        """With only one session, a callback need not ask QuickFIX which session it is for."""

    def _send_query(self, connection: Connection) -> None:
        session = self.sessions[connection.name]
        session.sends.add("query", partial(session.safely, session.send_query))


class _CloseAtExit:
    """Closes the open runtimes after every atexit hook has run, since a hook may send orders.

    Hooks run in reverse order of registration, so the engine's may run after ours. But Python
    releases the hooks only when all of them have run, and daemon threads are still alive then.
    So the work is done in `__del__`.
    """

    exiting = False

    def __call__(self) -> None:
        self.exiting = True

    def __del__(self) -> None:
        for runtime in [*_open_runtimes] if self.exiting else ():
            runtime.close(wait=True)


def _after_fork() -> None:
    for runtime in [*_open_runtimes]:
        runtime.after_fork()


atexit.register(_CloseAtExit())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
