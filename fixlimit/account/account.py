"""The facade: one Binance account in one process.

The QuickFIX plugin and the simulation both drive this class, and it knows nothing of either. Its
callers tell it four kinds of thing:

* A connection has opened or closed: `admin_sent`, `logged_on`, `logged_out`.
* This text is about to be sent; may it be? `gate.outbound`, or `waiting.wait` if it can wait.
* This text has arrived: `on_message`.
* Time has passed; what is due? `tick`.

Any thread may call any method, and so may a signal handler. The class starts no thread and does no
I/O. `threads.py` has the threads that the plugin runs it on.
"""

import itertools
from collections.abc import Callable

from fixlimit import locking
from fixlimit.account.alarms import Alarms
from fixlimit.account.block_log import BlockLog
from fixlimit.account.connection import Connection, SessionOptions
from fixlimit.account.gate import Gate
from fixlimit.account.inbound import Inbound
from fixlimit.account.querying import Querying
from fixlimit.account.session_log import SessionLog
from fixlimit.account.state import AccountState
from fixlimit.account.two_accounts import TwoAccountsCheck
from fixlimit.account.wait_queue import WaitQueue
from fixlimit.account.waiting import Waiting
from fixlimit.core import budget
from fixlimit.core.decision import SessionStatus, Status, WindowStatus
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field
from fixlimit.stores.base import MemoryStore, Store

TICK_SECONDS = 0.02
PRIORITY_TICK_SECONDS = 0.004
"""While a priority order waits."""
RECONNECT_SECONDS = 1.7
"""How long orders wait for a LimitResponse after a reconnect, before the old count is used."""


class Account:
    def __init__(
        self,
        name: str,
        policy: Policy,
        store: Store | None = None,
        monotonic: Callable[[], float] = locking.monotonic,
    ) -> None:
        """The store is in memory unless one is given. The simulation passes its own clock."""
        self.name = name
        self.state = state = AccountState(name, policy, store or MemoryStore(policy), monotonic)
        self.queue = WaitQueue()
        self.block_log = BlockLog(state)
        self.gate = Gate(state, self.queue, self.block_log)
        self.waiting = Waiting(state, self.queue, self.gate, self.block_log)
        self._session_log = SessionLog(state)
        self._inbound = Inbound(state, self._session_log, self.waiting.wake_first_if_room)
        self.on_message = self._inbound.on_message
        self._querying = Querying(state)
        self._alarms = Alarms(state)
        self._two_accounts = TwoAccountsCheck(state)
        self._connection_numbers = itertools.count(1)
        self._use_old_count_at = 0.0

    # Connections

    def add_connection(self, name: str, options: SessionOptions | None = None) -> Connection:
        """Add a session. It is logged out until `logged_on`."""
        self.state.connections.append(Connection(name, options or SessionOptions()))
        return self.state.connections[-1]

    def admin_sent(self, connection: Connection, text: str) -> None:
        """Note an outbound session-level message. A Logon begins a new connection.

        A Logout releases the connection's waiters. QuickFIX also sends one in reply to Binance's.
        """
        kind = field(text, tags.MSG_TYPE)
        if kind == Msg.LOGOUT:
            connection.can_send, connection.sent_logout_first = False, not connection.got_logout
            self.queue.wake_all()
        elif kind == Msg.LOGON:
            connection.restart(f"{self.state.store.process}.{next(self._connection_numbers)}", text)
            self._session_log.logon_sent(connection, text)
        connection.message_budget.sent.append(self.state.monotonic())

    def logged_on(self, connection: Connection) -> None:
        """The exchange has accepted the Logon. The next tick sends a LimitQuery."""
        self.state.closed_connections.logged_on(connection)
        connection.queried_at, connection.has_count = None, False
        connection.online = connection.can_send = True
        if not connection.market_data:
            self._use_old_count_at = self.state.monotonic() + RECONNECT_SECONDS
        self.state.lock.interrupt()

    def logged_out(self, connection: Connection) -> None:
        """The connection has ended. Its waiters are released."""
        self._session_log.logged_out(connection)
        self.state.closed_connections.add(connection, self.state.monotonic())
        connection.online = connection.can_send = False
        if not any(each.online and not each.market_data for each in self.state.connections):
            self.state.has_count = False
        self.queue.wake_all()

    def reader_died(self) -> None:
        """Nothing may be reading the connections any more. A query on each will show."""
        for connection in self.state.connections:
            connection.reader_dead, connection.queried_at = True, None

    def close(self) -> None:
        """Refuse all orders from now on, and release the waiters. Cancels still pass."""
        self.state.closed = True
        self.queue.wake_all()

    def leaving_store(self) -> None:
        """Call this after `close`, before the last write to a shared store."""
        self.state.lock.run(self._alarms.leaving_store)

    # Time

    def tick(self) -> list[Connection]:
        """Do the periodic work, and return the connections that should send a LimitQuery now."""
        self.state.notices.summarise(self.state.monotonic())
        self.queue.wake_withdrawn()
        return self.state.lock.run(self._tick)

    def _tick(self) -> list[Connection]:
        state = self.state
        state.keep_monotonic()
        online = any(each.online and not each.market_data for each in state.connections)
        if online and state.ever_had_count and state.monotonic() >= self._use_old_count_at:
            state.has_count = True
        self._alarms.tick()
        self._two_accounts.tick()
        self.gate.claims.tick()
        for connection in state.connections:
            connection.message_budget.forget_old(state.monotonic())
        self.waiting.tick()
        return self._querying.tick(priority_waits=self.queue.ahead(priority=True) > 0)

    @property
    def tick_seconds(self) -> float:
        """How long to wait before the next tick."""
        return PRIORITY_TICK_SECONDS if self.queue.ahead(priority=True) else TICK_SECONDS

    # Status

    @property
    def ready(self) -> bool:
        """Whether the count is known and reports are being read."""
        connections = self.state.connections
        return self.state.ready and not any(
            each.reader_dead and each.online for each in connections
        )

    @property
    def trading(self) -> bool:
        """Whether an order could be sent, so that a lease is of use."""
        connections = self.state.connections
        return self.state.has_count and any(e.online and e.takes_orders for e in connections)

    def status(self) -> Status:
        """The account now, with every order that was sent and every report that was received."""
        state = self.state
        status = state.lock.read(lambda: self._status(state.store.peek()))
        while not status:
            status = state.lock.run(lambda: self._status(state.ledger()))
        return status

    def _status(self, ledger: Ledger) -> Status | None:
        """This changes nothing. It returns None if a window has ended and must be reset first."""
        state, ready = self.state, self.ready
        now, unrecorded = max(ledger.now, state.now()), len(state.lock.spent)
        fail_open = state.policy.fail_open
        stopped = ledger.trust.stops(now, fail_open) or not (ready or fail_open)
        windows = []
        for window in ledger.windows:
            if now >= window.end:
                return None
            if (limit := ledger.limit(window)) is None:
                continue
            count, outlook = (
                ledger.count(window) + unrecorded,
                self._alarms.outlooks[window.seconds],
            )
            available = budget.available(ledger, window, limit) - unrecorded
            windows.append(
                WindowStatus(
                    seconds=window.seconds,
                    limit=limit,
                    count=count,
                    remaining=0 if stopped else max(0, ledger.free(window, limit) - unrecorded),
                    available=0 if stopped else max(0, available),
                    resets_at=window.end,
                    gap=window.gap,
                    runs_out_at=outlook.runs_out_at(window, count, limit, now),
                )
            )
        read_at = ledger.schedule.read_at
        return Status(
            account=self.name,
            ready=ready,
            windows=tuple(windows),
            in_flight=ledger.flights.slots + unrecorded,
            exchange_time=now,
            sync_age=now - read_at if read_at else None,
            blocked=dict(self.block_log.blocked),
            observed=dict(self.block_log.observed),
            limit_rejects=self._inbound.limit_rejects,
            priority_blocked=dict(self.block_log.priority_blocked),
            sessions=tuple(
                SessionStatus(
                    name=each.name,
                    enforcing=each.options.enforcing,
                    orders=each.orders_sent[False],
                    priority_orders=each.orders_sent[True],
                )
                for each in state.connections
            ),
        )
