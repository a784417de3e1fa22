"""The accounts, sessions and threads of one application."""

from collections.abc import Callable, Iterable
from functools import partial

from fixlimit.account import lifetime
from fixlimit.account.account import Account
from fixlimit.account.calls import Call, perform
from fixlimit.account.connection import Connection
from fixlimit.account.threads import AccountThreads
from fixlimit.config.sessions import SessionConfig
from fixlimit.fix.engine import Engine
from fixlimit.fix.sending import Outgoing
from fixlimit.fix.session import Session
from fixlimit.notices import LogQueue
from fixlimit.stores.address import Address, open_store

FORKED = (
    "this process was forked from a running engine. It has a copy of the count and of the sequence "
    "numbers, and receives no reports. Send from the parent, or give each process an initiator and "
    "a SenderCompID of its own, with a shared OrderLimitStore."
)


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
        if self._configs:
            lifetime.check_threads()
        self.open()
        lifetime.opened(self)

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
        lifetime.closed(self)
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
        online = any(session.connection.online for session in self.sessions.values())
        self._account_threads, self._log, self.dormant = [], None, not online
        self._build(with_stores=False)
        if online:
            for account in self.accounts.values():
                account.close(because=FORKED)
            self.close(wait=False)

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
