"""All that an application runs in one process: its accounts, sessions and threads."""

import threading
from collections.abc import Iterable

from fixlimit.account.account import Account
from fixlimit.account.ticker import Ticker
from fixlimit.config.sessions import SessionConfig
from fixlimit.fix.dispatcher import Dispatcher
from fixlimit.fix.session import Session
from fixlimit.notices import LogQueue
from fixlimit.stores.address import Address, open_store

FORKED = (
    "this process was forked from a running engine. It has a copy of the count and of the sequence "
    "numbers, and hears no reports. Send from the parent, or give each process an initiator and a "
    "SenderCompID of its own, with a shared OrderLimitStore."
)


class Desk:
    def __init__(self, configs: Iterable[SessionConfig]) -> None:
        self.accounts: dict[str, Account] = {}
        self.sessions: dict[str, Session] = {}
        self.tickers: dict[str, Ticker] = {}
        self._log: LogQueue | None = None
        self.closed = self.dormant = False
        self._configs = list(configs)
        self.reject_reports = any(config.reject_reports for config in self._configs)
        self.open()

    def open(self) -> None:
        self._build(stores=True)
        self._log = LogQueue()
        self.tickers = {
            name: Ticker(account, [s for s in self.sessions.values() if s.account is account])
            for name, account in self.accounts.items()
        }
        self.dispatcher.start()
        self.dormant = False

    def close(self, *, wait: bool) -> None:
        self.closed, self.dormant = True, False
        for account in self.accounts.values():
            account.admitting.closed = True
            account.waiters.wake_all()
        for worker in (*self.tickers.values(), self.dispatcher, self._log):
            if worker:
                worker.close(wait=wait)

    def forked(self) -> None:
        """The threads are gone, the locks may be held, and the stores are the parent's.

        An engine that had not started yet can start here, and is opened again at its Logon.
        """
        online = [name for name, session in self.sessions.items() if session.link.online]
        self.tickers, self.dormant = {}, not online
        self._build(stores=False)
        for name in online:
            session = self.sessions[name]
            session.link.online, session.cause = True, FORKED
        if online:
            self.close(wait=False)

    def _build(self, *, stores: bool) -> None:
        accounts = {}
        for name, config in {config.account: config for config in self._configs}.items():
            store = open_store(config.store if stores else Address(), name, config.policy)
            accounts[name] = Account(name, config.policy, store)
        self.dispatcher = dispatcher = Dispatcher()
        self.rejections, self.from_app_lock = dispatcher.new_queue(), threading.RLock()
        self.sessions = {
            each.name: Session(each, accounts[each.account], dispatcher.new_queue())
            for each in self._configs
        }
        self.accounts = accounts
