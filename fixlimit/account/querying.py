"""LimitQuery: when to send one, on which connection, and what to do if none is answered.

`core/queries.py` sets the pause between queries. An unanswered query is repeated on another
connection if there is one. Connections that have not yet received the same order may belong to two
accounts, so each is queried if their responses differ or orders have been placed.

Everything here runs under the account's lock.
"""

import math

from fixlimit.account.connection import Connection
from fixlimit.account.state import AccountState
from fixlimit.core import queries
from fixlimit.core.clock import RATE
from fixlimit.core.events import ConnectionClosed, CreditsAssumed, QuerySent, ReportsMissed
from fixlimit.core.processes import process_of
from fixlimit.core.trust import TrustLevel
from fixlimit.stores.base import PendingRequest
from fixlimit.stores.journal import TIMEOUT_SECONDS

UNANSWERED_SECONDS = 3.0
OVERDUE_SECONDS = 1.0
"""An order with no report after this long prompts a query on that order's own connection."""
SURVEY_SECONDS = 0.25
BLOCKED_SECONDS = 1.0
"""For this long after a refusal, we assume that the engine still wants room."""


class Querying:
    def __init__(self, state: AccountState) -> None:
        self._state = state
        self._survey_at = self._warn_at = 0.0
        self._timed_out_at = -math.inf
        """The latest time at which an order that is still in flight passed its timeout."""
        self._credits_dropped_at = -math.inf
        """When credits were last pending while the count was in doubt, as after a -1015.

        The next LimitResponse makes the ledger drop them, but Binance may still apply them.
        """
        self._pending: tuple[PendingRequest, float] | None = None
        """Our request to a shared store for the account's next query, and when it was made."""

    def tick(self, *, priority_waits: bool) -> list[Connection]:
        """Return the connections that should send a LimitQuery now, marked as `query_due`."""
        state, connections = self._state, self._state.connections
        if state.report_missed:
            state.report_missed = False
            state.record(ReportsMissed(state.now()))
        ledger = state.store.ledger
        if ledger.trust.level is not TrustLevel.CONFIRMED and ledger.has_pending_credits:
            self._credits_dropped_at = state.monotonic()
        online = [each for each in connections if each.online and not each.market_data]
        overdue = self._survey(online)
        # A drop copy may send very few messages, so it is used only if there is nothing else.
        only_copies = not any(each.takes_orders for each in connections)
        usable = [each for each in online if each.can_send and (only_copies or not each.drop_copy)]
        # A session that has not managed to send its last query is stuck, so another is asked.
        unstuck = [each for each in usable if not each.query_due]
        due = self._due(unstuck, overdue, priority_waits) if unstuck else []
        self._handle_silence(usable)
        # A session that was market data may be something else after a new Logon.
        due += [each for each in connections if each.market_data and _needs_first_query(each)]
        for connection in due:
            connection.query_due = True
        return due

    def due_at(self, priority_waits: bool) -> float:
        """When the account's next query is due on the monotonic clock, unless something happens.

        It is for a driver on simulated time, which cannot afford to tick until then. It leaves out
        the queries that only a fault calls for.
        """
        state, due = self._state, math.inf
        for each in state.connections:
            if each.can_send and each.takes_orders:
                pause = self._account_pause(each) / RATE  # it passes on the ledger's clock
                if priority_waits and self._priority_may_gain():
                    pause = min(pause, queries.priority_pause(each.message_budget.per_second))
                due = min(due, -math.inf if each.queried_at is None else each.queried_at + pause)
        return due

    def _survey(self, online: list[Connection]) -> set[str]:
        """Look through the orders in flight, and return the connections that have overdue ones.

        This also tells the ledger which of our closed connections can deliver nothing more.
        """
        state = self._state
        if state.monotonic() < self._survey_at:
            return set()
        self._survey_at = state.monotonic() + SURVEY_SECONDS
        ledger = state.ledger()
        overdue: set[str] = set()
        unread: dict[str, list[str]] = {}
        for group in ledger.groups.all:
            unread.update({each: [] for each in group.connections})
        self._timed_out_at = -math.inf
        for flight in ledger.flights.all():
            for connection_id, seq in flight.unread.items():
                unread.setdefault(connection_id, []).append(seq)
            if abs(ledger.now - flight.sent.at) > OVERDUE_SECONDS:
                overdue.update(flight.unread)
            may_time_out = not flight.unread or ledger.processes.by_name
            if may_time_out and (deadline := ledger.deadline(flight)) < ledger.now:
                self._timed_out_at = max(self._timed_out_at, deadline)
        if not state.clock.trusted:  # the timeouts would start at a time that is long past
            return overdue
        for name in sorted(unread.keys() - {each.id for each in online}):
            if process_of(name) == state.store.process and not state.closed_connections.may_deliver(
                name, unread[name], state.monotonic(), state.now()
            ):
                state.record(ConnectionClosed(name))
        return overdue

    def _due(
        self, connections: list[Connection], overdue: set[str], priority_waits: bool
    ) -> list[Connection]:
        state, now = self._state, self._state.monotonic()
        state.ledger()
        due = [
            each
            for each in connections
            if each.queried_at is None or now >= each.queried_at + self._own_pause(each, overdue)
        ]
        # The connection that has been silent for the least time is the likeliest to answer.
        best = max(connections, key=lambda each: each.silent_since or math.inf)
        if not due and priority_waits and self._is_due_for_priority(best):
            due = [best]
        if not due:
            pause = self._account_pause(best)
            if state.has_count and state.clock.trusted:
                return [best] if self._is_our_turn(pause) else []
            # This process needs a response of its own, and the ledger's time may be standing still.
            if now < max(each.queried_at or 0.0 for each in connections) + pause:
                return []
            due = [best]
        state.record(QuerySent(0.0))
        return due

    def _is_due_for_priority(self, connection: Connection) -> bool:
        """Whether to query now for a priority order, without waiting for this process's turn."""
        state, now = self._state, self._state.monotonic()
        if not self._priority_may_gain():
            return False
        last = max(each.queried_at or 0.0 for each in state.connections)
        return (
            connection.takes_orders
            and (connection.silence or 0.0) < OVERDUE_SECONDS
            and not connection.message_budget.wait(now)
            and now >= last + queries.priority_pause(connection.message_budget.per_second)
        )

    def _priority_may_gain(self) -> bool:
        """Whether a response could show a credit that makes room for a waiting priority order."""
        state = self._state
        return (
            state.store.ledger.has_pending_credits
            or state.monotonic() < self._credits_dropped_at + state.policy.rules.request_timeout
            or not any(each.gets_fills for each in state.connections)
        )

    def _is_our_turn(self, pause: float) -> bool:
        """Whether to send the account's next query.

        One query serves all the processes on a store, so the store decides which of them sends it.
        A shared store's decision arrives by a later tick.
        """
        state, store = self._state, self._state.store
        if not self._pending:
            result = store.decide(QuerySent(pause), state.now())
            if isinstance(result, bool):
                return result
            self._pending = result, state.monotonic()
        request, made_at = self._pending
        if not request.done.is_set and state.monotonic() < made_at + TIMEOUT_SECONDS:
            return False
        self._pending = None
        return store.conclude(request, state.now())

    def _own_pause(self, connection: Connection, overdue: set[str]) -> float:
        """The pause before a query that must go on this connection and no other."""
        if connection.drop_copy:
            return math.inf
        group, silence = self._state.store.ledger.groups.of(connection.id), connection.silence
        pause = min(OVERDUE_SECONDS + (silence or 0.0), UNANSWERED_SECONDS)
        wanted = group and group.wanted_since is not None and connection.id == group.connections[0]
        sync = self._state.policy.sync_interval
        if wanted or connection.early_responses:
            return queries.SHORTEST_PAUSE_SECONDS if silence is None else min(pause, sync)
        if connection.id in overdue:
            return pause
        return math.inf if group else max(pause, sync)

    def _account_pause(self, connection: Connection) -> float:
        """The pause before a query that any connection of the account could send."""
        state = self._state
        if connection.drop_copy and state.has_count:
            return max(state.policy.sync_interval, queries.DROP_COPY_PAUSE_SECONDS)
        ledger = state.store.ledger
        dropped_at = ledger.now - (state.monotonic() - self._credits_dropped_at)
        return queries.pause(
            ledger,
            urgent=not state.has_count,
            blocked=state.monotonic() < state.refused_at + BLOCKED_SECONDS,
            gets_fills=any(each.gets_fills for each in state.connections),
            silence=connection.silence,
            messages_per_second=connection.message_budget.per_second,
            reason_at=max(self._timed_out_at, dropped_at),
        )

    def _handle_silence(self, connections: list[Connection]) -> None:
        """Warn of unanswered queries. After a whole timeout, assume that credits were applied."""
        state, rules, now = self._state, self._state.policy.rules, self._state.monotonic()
        starts = [each.silent_since for each in connections if each.silent_since is not None]
        silent = now - min(starts, default=now)
        if silent >= UNANSWERED_SECONDS and now >= self._warn_at:
            self._warn_at = now + UNANSWERED_SECONDS
            effect = "going on from the local count" if state.ready else "no limits are known yet"
            state.warn("LimitQuery unanswered", effect)
        if silent < rules.request_timeout:
            return
        ledger = state.ledger()
        filled_by = ledger.now - rules.credit_delay
        any_credit = any(
            window.pending_credits and window.pending_credits[0] <= filled_by
            for window in ledger.windows
        )
        # The ledger accepts this only if no connection of any process has been answered.
        if any_credit and ledger.accepts(CreditsAssumed(filled_by), ledger.now):
            state.record(CreditsAssumed(filled_by))
            state.warn(
                "assuming that credits have landed",
                f"no LimitQuery has been answered for {silent:.0f} s, so a first fill frees its "
                f"slot after the credit_delay of {rules.credit_delay:g} s. A later credit can draw "
                "-1015.",
            )


def _needs_first_query(connection: Connection) -> bool:
    return connection.online and connection.queried_at is None and not connection.query_due
