"""Feeding a log's messages to the ledger, and noting what happens."""

from collections import defaultdict, deque

from attrs import evolve

from fixlimit.audit import credit
from fixlimit.audit.entries import Entry
from fixlimit.audit.findings import Check, Findings, Use, WindowUse
from fixlimit.audit.lateness import Lateness
from fixlimit.audit.never_blocked import NeverBlocked
from fixlimit.audit.period import Period
from fixlimit.audit.what_if import WhatIf, assume_credits, enter
from fixlimit.core.clock import AHEAD_SECONDS
from fixlimit.core.events import Filled, LimitResponse, Placed, Rejected, Sent
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.core.window import Window
from fixlimit.protocol import decode, tags
from fixlimit.protocol.session_memory import SessionMemory
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import Malformed, field

USUAL_WINDOWS = (10, 86400)
"""Tracked from the first line, so that there are peaks even if no limit is ever known."""
MAX_TRACKED = 1000
_OWN_QUERY = "fixlimit-"
"""How the ReqID of each LimitQuery that the plugin sends begins."""


class Replay:
    """Every message moves the count, but only those in the period are recorded in `findings`."""

    def __init__(
        self, policy: Policy, limits: dict[int, int], findings: Findings, period: Period
    ) -> None:
        rules, tracked = policy.rules, dict.fromkeys((*USUAL_WINDOWS, *limits), 1)
        self.evidence = credit.CreditEvidence(rules)
        self.lateness = Lateness()
        self.messages_in_period = 0
        self._ledger = Ledger(Policy(rules=rules, caps=tracked)).track_caps()
        self.what_if = WhatIf(policy, limits)
        self._cost, self._given, self._period = rules.cost, limits, period
        self._reported, self._discarded = findings, Findings()
        self._findings = self._discarded
        """Whichever of those two the current message is recorded in."""
        self._never_blocked = NeverBlocked()
        self._connection_ids: dict[str, str] = {}
        self._memories: defaultdict[str, SessionMemory] = defaultdict(SessionMemory)
        self._queries: dict[tuple[str, str], float] = {}
        self._over_limit: deque[str] = deque(maxlen=16)
        """The names of requests that have just drawn -1015, which can come more than once."""
        findings.limits.update(limits)

    def feed(self, entry: Entry) -> None:
        reported, kind = self._reported, entry.kind
        if entry.unsent:
            reported.totals["not_sent"] += len(decode.request(entry.text)[2])
            return
        if not reported.first:
            reported.first = entry.at
            reported.start, reported.end = self._period.resolve(entry.at)
            self.what_if.start(entry.at)
        reported.last = entry.at
        if reported.start <= entry.at < reported.end:
            self._findings = reported
            if not self.messages_in_period and reported.start > reported.first:
                self._note_opening_counts(reported.start)
            self.messages_in_period += 1
        else:
            self._findings = self._discarded
        if kind == Msg.LOGON and entry.outbound:  # sequence numbers start again
            if len(self._connection_ids) > MAX_TRACKED:
                self._connection_ids.clear()
                self._memories.clear()
            self._connection_ids[entry.session] = f"{entry.session} {entry.stamp}"
        connection = self._connection_ids.get(entry.session, entry.session)
        assume_credits(self._ledger, entry.at)
        if entry.outbound:
            self._request(entry, kind, connection)
            return
        reported.has_inbound = True
        if kind == Msg.LIMIT_RESPONSE:
            self._limit_response(entry)
        else:
            try:
                reports = decode.reports(
                    entry.text, entry.fields, entry.stamp, connection, self._memories[entry.session]
                )
            except Malformed:
                reported.totals["malformed"] += 1
                return
            for report in reports:
                # The ledger would keep such an order until a LimitResponse, which may never come.
                if report.at > (latest := entry.at + AHEAD_SECONDS) and type(report) is not Filled:
                    report = evolve(report, at=latest)
                if self._ledger.accepts(report, entry.at):
                    if type(report) is Placed:
                        self._placed(report, entry.at)
                    elif type(report) is Filled:
                        self._filled(report, entry.at)
                    elif type(report) is Rejected:
                        self._rejected(report, kind, entry)

    def _note_opening_counts(self, start: float) -> None:
        assume_credits(self._ledger, start)
        self._ledger.advance(start)
        for window in self._ledger.windows:
            self._use(window, start)

    def _request(self, entry: Entry, kind: str, connection: str) -> None:
        if kind in (Msg.CANCEL, Msg.CANCEL_REPLACE):
            self._memories[entry.session].cancelling(kind, entry.text)
        if kind == Msg.LIMIT_QUERY:
            if len(self._queries) > MAX_TRACKED:
                self._queries.clear()
            req_id = field(entry.text, tags.REQ_ID)
            self._queries[entry.session, req_id] = entry.arrives - 0.001
            self._reported.has_own_query |= req_id.startswith(_OWN_QUERY)
        elif cost := self._cost.get(kind):
            _, seq, ids, alias, holdable = decode.request(entry.text)
            sent = Sent(entry.at, connection, seq, ids, alias, cost, 0)
            enter(self._ledger, sent, entry.at)
            self._findings.totals["orders"] += len(ids)
            self._never_blocked.sent(connection, ids, kind == Msg.CANCEL_REPLACE and not holdable)
            self.what_if.sent(sent, holdable, entry, self._findings)

    def _placed(self, event: Placed, now: float) -> None:
        findings = self._findings
        flight = self._ledger.flights.placed(event.cl_ord_id, event.at)
        sent = flight.sent if flight else None
        self._ledger.apply(event)
        self._reported.has_order_reply = True
        self.what_if.placed(event, sent, now, findings)
        self._add_evidence(event.at, credit.ORDER)
        findings.totals["accepted" if sent else "outside"] += 1
        findings.count_symbol(findings.placed, event.order)
        for window in self._ledger.windows:
            self._use(window, now).orders += 1

    def _filled(self, event: Filled, now: float) -> None:
        findings = self._findings
        self._ledger.apply(event)
        self.what_if.filled(event, now)
        self._add_evidence(event.at, credit.MAKER if event.maker else credit.TAKER)
        findings.totals["maker" if event.maker else "taker"] += 1
        findings.count_symbol(findings.filled, event.order)
        if findings.series:
            findings.mark(now, "fills")
            for window in self._ledger.windows:
                self._use(window, now)

    def _rejected(self, event: Rejected, kind: str, entry: Entry) -> None:
        ledger, findings, now = self._ledger, self._findings, entry.at
        # The second refusal of a replace or a list ends no order, so its event names none.
        name = event.cl_ord_id or event.alias or field(entry.text, tags.CL_ORD_ID)
        orders = ledger.flights.rejected(event)
        self._reported.has_order_reply |= bool(orders) or event.over_limit
        self.what_if.rejected(event, orders, now, findings)
        if not event.over_limit:
            ledger.apply(event)
            findings.totals["other_rejects"] += len(orders)
            for _ in orders:
                self._add_evidence(event.at, credit.REJECTION)
            return
        if not orders and f"{event.connection_id} {name}" in self._over_limit:
            return
        # The limit itself refused them, so in what really happened they took no slot.
        for flight in orders:
            ledger.flights.remove(flight)
            names = filter(None, (flight.cl_ord_id, flight.sent.alias))
            self._over_limit += [f"{flight.sent.connection_id} {name}" for name in names]
        findings.totals["limit_rejects"] += 1
        named = [flight.cl_ord_id for flight in orders] or [name]
        if cause := self._never_blocked.cause(kind, event.connection_id, named):
            findings.totals[cause] += 1
        findings.mark(now, "rejects")
        for window in ledger.windows:
            self._use(window, now).limit_rejects += 1

    def _limit_response(self, entry: Entry) -> None:
        ledger, findings, limits = self._ledger, self._findings, decode.limits(entry.text)
        at = min(entry.stamp, entry.at + AHEAD_SECONDS)
        queried_at = min(at, self._queries.pop((entry.session, limits.req_id), at))
        event = LimitResponse(at, queried_at, limits.orders, limits.complete)
        if not limits.orders or not ledger.accepts(event, entry.at):
            return
        findings.totals["limit_responses"] += 1
        counts = {seconds: count for seconds, count, _ in limits.orders}
        for window in ledger.windows:
            if window.limit is not None and window.seconds in counts and window.holds(event):
                bound = window.bound + ledger.flights.slots
                count, seconds = counts[window.seconds], window.seconds
                findings.add_check(Check(at, seconds, count, ledger.count(window), bound))
        self.what_if.on_limit_response(event, ledger)
        ledger.apply(event)
        if entry.at < self._reported.end:
            stated = {span: limit for span, _, limit in limits.orders}
            self._reported.limits = {**stated, **self._given}
        for window in ledger.windows:
            if window.seconds in counts and window.holds(event):
                self._use(window, entry.at, counts[window.seconds])
                if window.seconds == max(counts):
                    self.evidence.add_response(queried_at, at, counts[window.seconds], window.start)
                    self.lateness.add_response(queried_at, at, counts[window.seconds], window.start)

    def _add_evidence(self, at: float, kind: int) -> None:
        self.evidence.add(at, kind)
        self.lateness.add((at, kind))

    def _use(self, window: Window, now: float, reported: int = 0) -> Use:
        """Note a window's count, leaving out orders in flight, and return its record."""
        findings, seconds = self._findings, window.seconds
        uses = findings.windows.get(seconds) or findings.windows.setdefault(seconds, WindowUse())
        use = uses.current if uses.current.start == window.start else uses.begin(window.start)
        use.limit = findings.limits.get(seconds)
        if window.bound > use.peak or reported or findings.series:
            # Ours can be too high, by a maker's bonus. The exchange's stops at its limit.
            ours = window.expected
            count = window.limit if window.limit and window.limit < ours else ours
            if reported > count:
                count = reported
            if count > use.peak:
                use.peak = count
            if findings.series:
                counts = findings.series.at(now).counts
                counts[seconds] = max(count, counts.get(seconds, (0,))[0]), use.limit
        return use
