"""The account and the threads of one Limiter. It is also the Transport of the Limiter's claims."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from attrs import evolve

from fixlimit.account import lifetime
from fixlimit.account.account import Account
from fixlimit.account.actions import Action, Attempt, Outcome
from fixlimit.account.calls import perform
from fixlimit.account.connection import Connection
from fixlimit.account.dispatcher import Dispatcher
from fixlimit.account.threads import AccountThreads
from fixlimit.config.sessions import SessionConfig
from fixlimit.core.decision import Decision
from fixlimit.limiter.connection import FixConnection, SendQuery
from fixlimit.notices import LogQueue
from fixlimit.stores.address import Address, open_store

FORKED = (
    "this process was forked after the Limiter was made, so it has only a copy of the count. Make "
    "a new Limiter in each process, with a shared store."
)
NO_OWED_CANCEL = (
    "OrderLimitBlockedReplace=cancel has no effect on a connection of a Limiter, which can send "
    "only queries. If a replace is blocked, cancel decision.old_order yourself."
)


class Runtime:
    def __init__(self, config: SessionConfig) -> None:
        """Open the store and start the threads. Raises ConfigError if the store cannot work."""
        self.config = config
        lifetime.check_threads()
        self._build(Address() if config.mode == "off" else config.store)
        self._log: LogQueue | None = LogQueue()
        for each in self._dispatchers:
            each.start()
        self._threads: AccountThreads | None = AccountThreads(self.account, self._send_query)
        lifetime.opened(self)

    def _build(self, store: Address) -> None:
        name, policy = self.config.account, self.config.policy
        self.account = Account(name, policy, open_store(store, name, policy))
        self.accounts = {name: self.account}
        self.claims = self.account.follow_store(self.config.options)
        self._connections: dict[Connection, FixConnection] = {}
        futures, user = (
            Dispatcher(f"fixlimit-{each}", _no_context) for each in ("futures", "dispatcher")
        )
        self._dispatchers = [futures, user]
        self._work = futures.new_queue()
        self.call_user = user.new_queue().add_for_user

    def connect(self, name: str, send_query: SendQuery) -> FixConnection:
        """A name that is not in use is the same session again, whose Logon ends its old orders."""
        for connection, known in self._connections.copy().items():
            if connection.name == name and not connection.online:
                known.send_query = send_query
                return known
        if self.config.options.cancel_blocked_replace:
            self.account.write_log(NO_OWED_CANCEL)
        options = evolve(self.config.options, cancel_blocked_replace=False)
        connection = self.account.add_connection(name, options)
        sender = Dispatcher("fixlimit-sender", _no_context)
        self._connections[connection] = FixConnection(self, connection, send_query, sender)
        if not self.account.closed:
            self._dispatchers.append(sender)
            sender.start()
        return self._connections[connection]

    def _send_query(self, connection: Connection) -> None:
        self._connections[connection].query_due()

    def close(self, *, wait: bool) -> None:
        lifetime.closed(self)
        perform(self.account.close())
        if self._threads:
            self._threads.close(wait=wait)
        for each in self._dispatchers:
            each.close(wait=wait)
        self.account.log_totals()
        if self._log:
            self._log.close(wait=wait)

    def after_fork(self) -> None:
        self._threads = self._log = None
        self._build(Address())
        self.account.close(because=FORKED)
        self.close(wait=False)

    # The Transport

    def send(self, attempt: Attempt, may_wait: bool) -> Decision | None:
        return self.account.claim(attempt, may_wait)

    def report(self, outcome: Outcome, *, later: bool) -> None:
        """A claim's Decision is its only report."""

    def on_worker(self, work: Callable[[], object], action: Action) -> None:
        self._work.add("claim", work)


def _no_context() -> AbstractContextManager[AbstractContextManager[object]]:
    return nullcontext(nullcontext())
