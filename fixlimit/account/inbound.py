"""Inbound messages: each one moves the exchange's clock, and its reports go to the ledger."""

import re
from collections import deque
from collections.abc import Callable

from fixlimit.account import two_accounts
from fixlimit.account.connection import Connection, OpenQuery
from fixlimit.account.session_log import SessionLog
from fixlimit.account.state import SHARE_THE_COUNT, AccountState
from fixlimit.core.clock import AHEAD_SECONDS, DRIFT, ExchangeClock
from fixlimit.core.events import ClockJumped, ClockSetBack, Event, LimitResponse, ReadUpTo, Rejected
from fixlimit.core.trust import TrustLevel
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import SOH, Exec, Msg
from fixlimit.protocol.text import Malformed, timestamp

EARLY_SECONDS = 0.05
"""A LimitResponse that is stamped this long before its query was sent is not believed."""
DROP_COPY_LAG_SECONDS = 1.0
BATCH_SECONDS = 0.001
"""The report of a new order can take a slot away, so it is deferred only with a permit held back.
That is done only if it comes this soon after another."""
LEAD_MARGIN_SECONDS = 0.12
"""Added to `Policy.lead`, for jitter and for a permit that was issued a few ticks ago."""
LEAD_QUERIES = 4
MAX_KEPT_REPORTS = 1000
MAX_DELIVERED = 10_000
_LIMIT_RESPONSE = f"{SOH}{tags.MSG_TYPE}={Msg.LIMIT_RESPONSE}{SOH}"
_PENDING = f"{SOH}{tags.ORD_STATUS}=A{SOH}"
_BEFORE_BODY = f"{SOH}{tags.TARGET_COMP_ID}="
_exec_type = re.compile(f"{SOH}{tags.EXEC_TYPE}=(.){SOH}").search
_NEW, _TRADE = Exec.NEW, Exec.TRADE
_CHANGE_NO_COUNT = frozenset({Exec.CANCELED, Exec.REPLACED})
_ABOUT_AN_ORDER = _CHANGE_NO_COUNT | {Exec.NEW, Exec.TRADE, Exec.EXPIRED}
"""Every session of the account gets these reports. Only the sender gets a rejection."""


class Inbound:
    def __init__(
        self,
        state: AccountState,
        log: SessionLog,
        after_response: Callable[[], None],
        after_logout: Callable[[Connection], object],
    ) -> None:
        """The two functions are called under the lock, once such a message has been counted."""
        self.limit_rejects = 0
        self._state, self._log = state, log
        self._after_response, self._after_logout = after_response, after_logout
        self._new_order_takes_one_slot = state.policy.rules.cost.get(Msg.NEW_ORDER, 1) <= 1
        self._batch_until = 0.0
        self._leads: deque[float] = deque(maxlen=LEAD_QUERIES)
        """For each recent query, how far its response was stamped past our time of sending."""
        self._delivered: set[int] = set()
        """The recent reports, so that another session's copy of one need not be parsed."""
        self._early_reports: deque[Event] = deque(maxlen=MAX_KEPT_REPORTS)
        """Reports wait here until the exchange's time is known."""

    def on_message(self, connection: Connection, text: str) -> bool:
        """Count an inbound message, and return whether it is a LimitResponse.

        A message that cannot be read is logged, and nothing is raised.
        """
        state, connection.reader_dead = self._state, False
        report = _exec_type(text)
        exec_type, key = report[1] if report else "", 0
        if exec_type in _ABOUT_AN_ORDER and not connection.memory.pending_legs:
            if exec_type in _CHANGE_NO_COUNT:
                return False
            is_evidence = connection.compared_since and exec_type == _NEW
            key = _body_key(text) if len(state.connections) > 1 and not is_evidence else 0
            if key in self._delivered:
                return False
        if exec_type == _TRADE:
            # A fill can only make room, so the hedge that it prompts need not wait while it is
            # counted. Whoever takes the lock next counts it, so no refusal or status misses it.
            state.fill_at = arrived = state.monotonic()
            state.lock.defer(self._count, connection, connection.id, text, arrived)
        elif exec_type == _NEW and self._new_order_takes_one_slot and _PENDING not in text:
            self._on_new_order(connection, text)
        elif _LIMIT_RESPONSE in text:
            state.lock.run(self._on_limit_response, connection, text, state.monotonic())
            return True
        elif not connection.market_data:
            state.lock.run(self._count, connection, connection.id, text, state.monotonic())
        if key:
            if len(self._delivered) >= MAX_DELIVERED:
                self._delivered = set()
            self._delivered.add(key)
        return False

    def _on_new_order(self, connection: Connection, text: str) -> None:
        """Reports that arrive close together are much cheaper to count in a batch.

        A lone one is counted now. Left to the tick, it would make a hedge wait longer for the lock.
        """
        lock, arrived = self._state.lock, self._state.monotonic()
        if arrived < self._batch_until:  # it may be another client's order, so it needs a permit
            lock.defer_on_permit(self._count, connection, connection.id, text, arrived)
        else:
            lock.run(self._count, connection, connection.id, text, arrived)
            self._batch_until = self._state.monotonic() + BATCH_SECONDS

    def _on_limit_response(self, connection: Connection, text: str, arrived: float) -> None:
        self._count(connection, connection.id, text, arrived)
        self._after_response()

    def _count(self, connection: Connection, connection_id: str, text: str, arrived: float) -> None:
        """`arrived` is on the monotonic clock. The caller holds the lock."""
        state, fields = self._state, decode.inbound(text)
        kind = fields.get(tags.MSG_TYPE, "")
        try:
            sending_time = timestamp(fields.get(tags.SENDING_TIME, ""))
            reports = decode.reports(text, fields, sending_time, connection_id, connection.memory)
            jump = state.clock.observe(sending_time, arrived)
            now = state.clock.now(arrived)
            if jump > AHEAD_SECONDS:
                self._clock_changed(ClockJumped(now, jump), now)
            if not now:
                self._early_reports.extend(reports)
            else:
                while self._early_reports:
                    state.store.record(self._early_reports.popleft(), now)
                for report in reports:
                    state.store.record(report, now)
            if connection.compared_since and now and fields.get(tags.EXEC_TYPE) == Exec.NEW:
                state.store.record(two_accounts.evidence(connection, fields, sending_time), now)
            if kind == Msg.LOGOUT:
                connection.got_logout = True
                self._log.logout_received(connection, text)
                self._after_logout(connection)
            elif kind == Msg.NEWS:
                self._log.news(connection, text)
            elif kind == Msg.LIMIT_RESPONSE:
                self._on_response(connection, decode.limits(text), sending_time, arrived)
            elif reports and type(reports[0]) is Rejected and reports[0].over_limit:
                self.limit_rejects += 1
                effect = "are" if connection.options.enforcing else "would be"
                detail = f"new orders {effect} blocked until the next LimitResponse."
                state.warn("-1015 received", f"{detail} {self._cause(kind)}")
        except Malformed as error:
            state.lost_report("malformed message", f"35={kind[:8]!r} on {connection.name}: {error}")
        except Exception:
            state.internal_error()

    def _cause(self, kind: str) -> str:
        """The likeliest cause of a -1015."""
        state = self._state
        if kind == Msg.AMEND_REJECT:
            return "It refused an amend, which is never held back."
        taken_at, risk = state.risk
        if state.monotonic() < taken_at + state.policy.rules.request_timeout:
            return risk
        return f"Is another client using this account? {SHARE_THE_COUNT}"

    # LimitResponse

    def _on_response(
        self, connection: Connection, limits: decode.Limits, at: float, arrived: float
    ) -> None:
        state = self._state
        if limits.messages:
            connection.message_budget.learn(*limits.messages)
        query = connection.take_query(limits.req_id)
        if not limits.orders:
            if query:
                self._on_response_without_order_limit(connection, limits)
            return
        connection.silent_since, connection.market_data = None, False
        if query and state.clock.trusted:
            self._record_counts(connection, limits, query, at, arrived)
        else:  # we cannot tell how old its counts are, so it shows only that the exchange answers
            state.record(ReadUpTo(at, connection.id, ""))
        if connection.early_responses > 1:
            self._on_clock_set_back(at, arrived)
        if connection.has_count:
            self._log.has_count(connection, {seconds: limit for seconds, _, limit in limits.orders})

    def _record_counts(
        self,
        connection: Connection,
        limits: decode.Limits,
        query: OpenQuery,
        at: float,
        arrived: float,
    ) -> None:
        """Work out when the query was sent, in exchange time, and give the ledger the counts."""
        state, now = self._state, self._state.clock.now(arrived)
        round_trip = (arrived - query.sent_at) * (1 + DRIFT)
        state.store.record(ReadUpTo(at, connection.id, query.seq), now)
        # A shared ledger goes by the clock of whichever process is furthest ahead.
        by_our_clock, by_ledger = now - round_trip, state.store.ledger.now - round_trip
        too_early = by_our_clock - EARLY_SECONDS
        if at < max(too_early, by_ledger - AHEAD_SECONDS):
            # If the ledger's time jumped only after the query was sent, the response is just old.
            # So it may be if the time was not known at all when the query was sent.
            is_early = at < max(too_early, query.ledger_time - AHEAD_SECONDS)
            connection.early_responses += is_early and query.ledger_time > 0
            return
        connection.early_responses = 0
        sent_at = by_ledger if by_our_clock < by_ledger <= at else min(by_our_clock, at)
        if state.policy.pace is not None or state.policy.paces:
            self._leads.append(at - sent_at)
            lead = 1.5 * max(self._leads) + LEAD_MARGIN_SECONDS
            state.store.set_lead(min(lead, AHEAD_SECONDS))
        sent_at -= DROP_COPY_LAG_SECONDS if connection.drop_copy else 0
        since = None if connection.acks_only else connection.compared_since
        counts = LimitResponse(at, sent_at, limits.orders, limits.complete, connection.id, since)
        state.store.record(counts, now)
        ledger = state.store.ledger
        if ledger.trust.level is not TrustLevel.UNKNOWN and ledger.schedule.read_at >= sent_at:
            state.has_count = state.ever_had_count = connection.has_count = True

    def _on_response_without_order_limit(
        self, connection: Connection, limits: decode.Limits
    ) -> None:
        """Binance's market data endpoint answers with a message limit only."""
        if connection.drop_copy:
            return
        state = self._state
        others = any(each is not connection and each.takes_orders for each in state.connections)
        if not (others and limits.complete and limits.messages):
            raise Malformed("it holds no usable order limit. For market data, set OrderLimit=off")
        if not connection.market_data:
            detail = "its LimitResponse has no order limit. Set OrderLimit=off for it."
            state.warn(f"{connection.name} is taken for market data", detail)
        connection.market_data = connection.has_count = True
        connection.forget_queries()

    # The exchange's clock

    def _on_clock_set_back(self, at: float, arrived: float) -> None:
        """One response stamped before its query may be a wrong stamp. Two in a row are not."""
        state = self._state
        state.clock = ExchangeClock()
        state.clock.observe(at, arrived)
        self._clock_changed(ClockSetBack(at), 0.0)
        state.warn(
            "the exchange's clock went back, or this host's jumped forward",
            "the count is read again. If this repeats, connections to different exchanges share "
            "one OrderLimitAccount.",
        )

    def _clock_changed(self, event: ClockJumped | ClockSetBack, now: float) -> None:
        for connection in self._state.connections:
            # The times at which they were sent can no longer be converted to exchange time.
            connection.forget_queries()
        self._state.store.record(event, now)


def _body_key(report: str) -> int:
    """A value that is the same for each session's copy of a report, or 0 if it must be read.

    QuickFIX writes TargetCompID last in the header, and the checksum last of all. Each session must
    read the report of a pending leg for itself: see `SessionMemory`.
    """
    body = report.partition(_BEFORE_BODY)[2].partition(SOH)[2][:-4]
    return hash(body) if body and _PENDING not in report else 0
