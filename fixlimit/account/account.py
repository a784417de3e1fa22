"""The facade: one Binance account in one process.

The QuickFIX plugin, `Limiter`, `Backtest` and the simulation all drive this class, and it knows
nothing of them. It takes and returns plain values.

Its callers tell it five kinds of thing:

* A connection has opened or closed: `admin_sent`, `logged_on`, `logging_out`, `logged_out`.
* Send this message when it fits: `ticket` and `submit`, and `attempted` after each `Attempt`.
* This text is about to be written; may it be? `outbound`.
* This text has arrived: `on_message`.
* Time has passed; what is due? `tick`.

The caller carries out the actions that a method returns. Those for other messages are posted to
their own callers: see `actions.py`.

Any thread may call any method, and so may a signal handler. The class starts no thread and does no
I/O. `threads.py` has the threads that the plugin runs it on.
"""

import itertools
import math
from collections.abc import Callable, Hashable

from fixlimit import locking
from fixlimit.account.actions import NEEDS_STORE, SEND, Action, Attempt, Caller, Verdict
from fixlimit.account.alarms import Alarms
from fixlimit.account.block_log import BlockLog
from fixlimit.account.connection import Connection, SessionOptions
from fixlimit.account.entry import Entry, State
from fixlimit.account.follower import Follower
from fixlimit.account.inbound import Inbound
from fixlimit.account.querying import Querying
from fixlimit.account.queueing import Queueing
from fixlimit.account.session_log import SessionLog
from fixlimit.account.state import AccountState
from fixlimit.account.two_accounts import TwoAccountsCheck
from fixlimit.core import budget
from fixlimit.core.decision import Decision, Reason, SessionStatus, Status, WindowStatus
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CHANGES
from fixlimit.protocol.text import field
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS, MemoryStore, Store

TICK_SECONDS = 0.02
PRIORITY_TICK_SECONDS = 0.004
"""While a priority order waits."""
SHORTEST_TICK_SECONDS = 0.001
"""The pause between two batches of the queue's work, in which other threads get the GIL."""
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
        self._state = state = AccountState(name, policy, store or MemoryStore(policy), monotonic)
        self.shares_store = state.store.writer is not None
        self.warn, self.error, self.write_log = state.warn, state.error, state.notices.write
        self.lost_report, self.internal_error = state.lost_report, state.internal_error
        self._block_log = BlockLog(state)
        self._queueing = Queueing(state, self._block_log)
        self._queue, self._gate = self._queueing.queue, self._queueing.gate
        self._session_log = SessionLog(state)
        self._inbound = Inbound(
            state, self._session_log, self._queueing.time_passed, self._end_waiting
        )
        self.on_message = self._inbound.on_message
        self._querying = Querying(state)
        self._alarms = Alarms(state)
        self._two_accounts = TwoAccountsCheck(state)
        self._connection_numbers = itertools.count(1)
        self._use_old_count_at = 0.0
        self._follower: Follower | None = None

    # Connections

    def add_connection(self, name: str, options: SessionOptions | None = None) -> Connection:
        """Add a session. It is logged out until `logged_on`."""
        self._state.connections.append(Connection(name, options or SessionOptions()))
        return self._state.connections[-1]

    def follow_store(self, options: SessionOptions) -> Connection:
        """Use another process's count while no session of ours is logged on.

        Returns the connection for claims, which is never logged out.
        """
        self._follower = Follower(self._state, options)
        return self._follower.connection

    def send_owed_cancels_by(self, connection: Connection, sender: Caller) -> None:
        """Name what sends the cancel of a blocked replace on this connection."""
        self._queueing.senders[connection] = sender

    def admin_sent(self, connection: Connection, text: str) -> None:
        """Note an outbound session-level message. A Logon begins a new connection.

        A Logout ends the connection's waiting messages. QuickFIX also sends one in reply.
        """
        kind = field(text, tags.MSG_TYPE)
        if kind == Msg.LOGOUT:
            connection.sent_logout_first = not connection.got_logout
            self._state.lock.run(self._end_waiting, connection)
        elif kind == Msg.LOGON:
            connection.restart(
                f"{self._state.store.process}.{next(self._connection_numbers)}", text
            )
            self._session_log.logon_sent(connection, text)
        connection.message_budget.sent.append(self._state.monotonic())

    def logged_on(self, connection: Connection) -> list[Action]:
        """The exchange has accepted the Logon. Returns the cancels that are owed.

        The next tick sends a LimitQuery.
        """
        return self._state.lock.run(self._logged_on, connection)

    def _logged_on(self, connection: Connection) -> list[Action]:
        state = self._state
        state.closed_connections.logged_on(connection)
        connection.queried_at, connection.has_count, connection.online = None, False, True
        if not connection.market_data:
            self._use_old_count_at = state.monotonic() + RECONNECT_SECONDS
        state.lock.interrupt()
        self._queue.connection_began(state.monotonic())
        return self._queueing.run(take_cancels=True)

    def logging_out(self, connection: Connection) -> list[Action]:
        """We are about to send a Logout. Returns the cancels that the waiting replaces now owe."""
        return self._state.lock.run(self._end_waiting, connection, connection.can_send)

    def logged_out(self, connection: Connection) -> list[Action]:
        """The connection has ended, and so do its messages. Returns actions only after `close`."""
        self._session_log.logged_out(connection)
        self._state.closed_connections.add(connection, self._state.monotonic())
        connection.online = False
        if not self._state.has_session:
            self._state.has_count = False
        return self._state.lock.run(self._end_waiting, connection)

    def _end_waiting(self, connection: Connection, last_chance: bool = False) -> list[Action]:
        self._queue.connection_ended(connection, self._state.monotonic(), at_once=last_chance)
        return self._queueing.run(take_cancels=last_chance)

    def query_done(self, connection: Connection) -> None:
        """A LimitQuery that `tick` asked for has been sent, or could not be."""
        connection.query_due = False

    def reader_died(self) -> None:
        """Nothing may be reading the connections any more. A query on each will show."""
        for connection in self._state.connections:
            connection.reader_dead, connection.queried_at = True, None

    def close(self, because: str = "") -> list[Action]:
        """Refuse all orders from now on, and end the waiting messages.

        Cancels still pass, unless there is a cause to log: then nothing at all is sent.
        """
        return self._state.lock.run(self._close, because)

    def _close(self, because: str) -> list[Action]:
        state = self._state
        state.closed, state.closed_because = True, state.closed_because or because
        self._queue.close(state.monotonic())
        return self._queueing.run()

    @property
    def closed(self) -> bool:
        return self._state.closed

    def log_totals(self) -> None:
        """Log the counts of repeated lines that are still held back."""
        self._state.notices.summarise(self._state.monotonic(), final=True)

    def leaving_store(self) -> None:
        """Call this after `close`, before the last write to a shared store."""
        self._state.lock.run(self._alarms.leaving_store)

    # Messages

    def ticket(
        self,
        caller: Caller,
        connection: Connection,
        message: str | tuple[str, ...],
        timeout: float,
        priority: bool = False,
        key: Hashable = None,
        urgency: float = math.inf,
        runner: object = None,
        priority_runner: object = None,
    ) -> object:
        """Prepare to submit the text of a message, or a claim for these ClOrdIDs.

        The messages of one `runner`, such as an event loop, are passed over while it is stuck.
        `priority_runner` takes its place for a priority order, if the driver sends those first.
        """
        text = message if isinstance(message, str) else ""
        request = decode.request(message) if isinstance(message, str) else decode.claim(message)
        priority = bool(priority) or connection.options.gives_priority(text, request[2])
        now, key = self._state.monotonic(), None if key is None else (key,)
        entry = Entry(caller, connection, text, request, priority, timeout, now, now + timeout, key)
        entry.urgency, entry.runner = urgency, (priority and priority_runner) or runner
        if entry.is_cancel:
            entry.deadline = math.inf  # a late cancel is better than none
        return entry

    def submit(self, ticket: object) -> list[Action]:
        """Send a message when it fits. Its caller gets one `Outcome`, unless it is withdrawn."""
        return self._queueing.submit(_entry(ticket))

    def withdraw(self, ticket: object) -> bool:
        """Make sure that a message is never sent. False if it has ended, or has passed the gate."""
        return self._queueing.withdraw(_entry(ticket))

    def refusal(self, attempt: Attempt) -> Decision | None:
        """Why an attempt need not be made, or None. QuickFIX can lose a message and return True."""
        if self._state.closed_because:
            return Decision(Reason.NOT_READY)
        if _entry(attempt.ticket).state is State.ENDED:
            return Decision(Reason.WITHDRAWN)
        return (
            Decision(Reason.LOGGED_OUT)
            if attempt.text and not attempt.connection.can_send
            else None
        )

    def attempted(self, ticket: object, decision: Decision | None) -> list[Action]:
        """The result of an `Attempt`. It is None if the Verdict was NEEDS_STORE."""
        return self._queueing.attempted(_entry(ticket), decision)

    def outbound(
        self,
        connection: Connection,
        text: str,
        request: decode.Request,
        ticket: object = None,
        may_wait: bool = True,
    ) -> Verdict:
        """Decide whether an application message may be written now, and count it if so.

        `request` is `decode.request(text)`. `ticket` is given if this is an `Attempt`. Without
        `may_wait`, the Verdict is NEEDS_STORE where it would have been pending.
        """
        if ticket is not None:
            return self._queueing.outbound(connection, text, request, _entry(ticket), may_wait)
        verdict = self._gate.outbound(connection, text, request)
        if verdict is SEND and request[0] not in CHANGES and self._queue.memory.is_empty:
            return verdict
        return verdict if verdict.pending else self._after_gate(connection, text, request, verdict)

    def finish(self, verdict: Verdict, *, wait: bool) -> Verdict:
        """Complete a pending Verdict. With `wait`, first give the store STORE_TIMEOUT_SECONDS."""
        order = verdict.pending
        assert order and order.pending
        try:
            if wait:
                order.pending.done.wait(STORE_TIMEOUT_SECONDS)
        finally:
            verdict = self._queueing.finish(order)
        if order.entry:
            return verdict
        return self._after_gate(order.connection, order.text, order.request, verdict)

    def _after_gate(
        self, connection: Connection, text: str, request: decode.Request, verdict: Verdict
    ) -> Verdict:
        priority = connection.options.gives_priority(text, request[2])
        return self._queueing.after_gate(Entry(None, connection, text, request, priority), verdict)

    def claim(self, attempt: Attempt, may_wait: bool = True) -> Decision | None:
        """Make an `Attempt` that has no text. The result is for `attempted`."""
        entry = _entry(attempt.ticket)
        verdict = self.outbound(entry.connection, "", entry.request, entry, may_wait)
        if verdict.pending:
            verdict = self.finish(verdict, wait=True)
        return None if verdict is NEEDS_STORE else verdict.decision

    def release(self, cl_ord_ids: tuple[str, ...]) -> bool:
        """Give back the claims of orders that were never sent. False if that freed no slot."""
        return self._state.lock.run(self._release, cl_ord_ids)

    def _release(self, cl_ord_ids: tuple[str, ...]) -> bool:
        freed = [self._queueing.claims.give_back(each) for each in cl_ord_ids]
        self._queueing.time_passed()
        return any(freed)

    def is_order(self, connection: Connection, request: decode.Request) -> bool:
        """Whether the count can block this request."""
        return self._gate.slots(connection, request) > 0

    # Time

    def store_replied(self) -> None:
        """Call this after each round trip to a shared store."""
        if self._queueing.asking:
            self._state.lock.run(self._queueing.run)

    def tick(self) -> list[Connection]:
        """Do the periodic work, and return the connections that should send a LimitQuery now."""
        self._state.notices.summarise(self._state.monotonic())
        return self._state.lock.run(self._tick)

    def _tick(self) -> list[Connection]:
        state = self._state
        state.keep_monotonic()
        if state.has_session:
            state.has_count |= state.ever_had_count and state.monotonic() >= self._use_old_count_at
        elif self._follower:
            self._follower.tick()
        self._alarms.tick()
        self._two_accounts.tick()
        self._queueing.claims.tick()
        for connection in state.connections:
            connection.message_budget.forget_old(state.monotonic())
        self._queueing.wakes_at = -math.inf
        self._queueing.time_passed()
        self._queueing.wakes_at = state.monotonic() + self.tick_seconds
        return self._querying.tick(priority_waits=self._queue.ahead[True] > 0)

    @property
    def due_at(self) -> float:
        """When the queue next needs a tick, on the monotonic clock."""
        return self._queueing.due_at

    @property
    def query_due_at(self) -> float:
        """When a tick will next ask for a routine LimitQuery, unless something happens first."""
        return self._state.lock.run(self._querying.due_at, self._queue.ahead[True] > 0)

    @property
    def tick_seconds(self) -> float:
        """How long to wait before the next tick."""
        usual = PRIORITY_TICK_SECONDS if self._queue.ahead[True] else TICK_SECONDS
        return max(SHORTEST_TICK_SECONDS, min(usual, self.due_at - self._state.monotonic()))

    # Status

    @property
    def ready(self) -> bool:
        """Whether the count is known and reports are being read."""
        connections = self._state.connections
        return self._state.ready and not any(
            each.reader_dead and each.online for each in connections
        )

    @property
    def trading(self) -> bool:
        """Whether an order could be sent, so that a lease is of use."""
        can_send = any(each.online and each.takes_orders for each in self._state.connections)
        return self._state.has_count and (can_send or self._follower is not None)

    def warn_not_ready(self) -> None:
        if why := self._state.why_not_ready:
            self.warn("the count is not known", why)

    def status(self) -> Status:
        """The account now, with every order that was sent and every report that was received."""
        state = self._state
        status = state.lock.read(lambda: self._status(state.store.peek()))
        while not status:
            status = state.lock.run(lambda: self._status(state.ledger()))
        return status

    def _status(self, ledger: Ledger) -> Status | None:
        """This changes nothing. It returns None if a window has ended and must be reset first."""
        state, ready = self._state, self.ready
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
            blocked=dict(self._block_log.blocked),
            observed=dict(self._block_log.observed),
            limit_rejects=self._inbound.limit_rejects,
            priority_blocked=dict(self._block_log.priority_blocked),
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


def _entry(ticket: object) -> Entry:
    assert isinstance(ticket, Entry)
    return ticket
