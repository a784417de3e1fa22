"""The log as it would have gone behind fixlimit, if the strategy had carried on regardless."""

from attrs import evolve

from fixlimit.audit.entries import Entry
from fixlimit.audit.findings import MAX_LISTED, Block, Findings
from fixlimit.core import budget
from fixlimit.core.decision import Reason
from fixlimit.core.events import CreditsAssumed, Filled, LimitResponse, Placed, Rejected, Sent
from fixlimit.core.flights import Flight
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.core.trust import TrustLevel
from fixlimit.protocol import tags

MAX_REMEMBERED = 20_000
_UNKNOWN = TrustLevel.UNKNOWN  # an Enum's attribute is slow to look up


def assume_credits(ledger: Ledger, now: float) -> None:
    """Assume that credits arrive after `credit_delay`: a log lacks the queries to show it."""
    ripe = now - ledger.policy.rules.credit_delay
    for window in ledger.windows:
        if window.pending_credits and window.pending_credits[0] <= ripe:
            ledger.advance(now)
            ledger.apply(CreditsAssumed(ripe))


def enter(ledger: Ledger, sent: Sent, now: float) -> None:
    """Count a request. Assume that the exchange read it when it was logged."""
    ledger.advance(now)
    ledger.apply(sent)
    for cl_ord_id in sent.cl_ord_ids:
        if twins := ledger.flights.by_id.get(cl_ord_id):
            twins[-1].unread, twins[-1].read_by = {}, now


class WhatIf:
    """A second ledger, which is given no report of an order that it blocked."""

    def __init__(self, policy: Policy, limits: dict[int, int]) -> None:
        self.ledger = Ledger(policy)
        self._limits = limits
        self._diverged = False
        """Whether the exchange has accepted an order that this ledger blocked."""
        self._requests: dict[tuple[str, str, str], Block] = {}
        self._orders: dict[str, None] = {}

    def start(self, now: float) -> None:
        if self._limits:
            counts = tuple((seconds, 0, limit) for seconds, limit in self._limits.items())
            self.ledger.step(LimitResponse(now, now, counts), now)

    def sent(self, sent: Sent, holdable: bool, entry: Entry, findings: Findings) -> None:
        orders = len(sent.cl_ord_ids)
        ledger, slots = self.ledger, orders * sent.cost
        if ledger.trust.level is _UNKNOWN:
            findings.totals["unjudged"] += orders
        assume_credits(ledger, entry.arrives)
        ledger.advance(entry.arrives)
        needs, paced = budget.needs(ledger, slots, priority=False)
        asked = Sent(sent.at, sent.connection_id, sent.seq, (), "", sent.cost, needs, paced)
        if not holdable or ledger.accepts(asked, entry.arrives):
            enter(ledger, sent, entry.arrives)
            return
        if slots <= ledger.room():
            is_paced = budget.explain(ledger, slots, priority=False).reason is Reason.PACED
            findings.totals["paced" if is_paced else "reserved"] += orders
        findings.totals["blocked"] += orders
        findings.mark(sent.at, "blocks")
        symbol = entry.fields.get(tags.SYMBOL, "")
        for cl_ord_id in sent.cl_ord_ids:
            block = Block(sent.at, entry.session[:40], cl_ord_id[:80], symbol[:40])
            self._requests[sent.connection_id, sent.seq, cl_ord_id] = block
            if len(findings.blocks) < MAX_LISTED:
                findings.blocks.append(block)
        if len(self._requests) > MAX_REMEMBERED:
            self._requests = dict(list(self._requests.items())[MAX_REMEMBERED // 2 :])

    def placed(self, event: Placed, sent: Sent | None, now: float, findings: Findings) -> None:
        if sent and self._requests.pop((sent.connection_id, sent.seq, event.cl_ord_id), None):
            findings.totals["blocked_but_accepted"] += 1
            self._diverged = True
            self._orders[event.order] = None
            if len(self._orders) > MAX_REMEMBERED:
                self._orders = dict.fromkeys(list(self._orders)[MAX_REMEMBERED // 2 :])
        else:
            self.ledger.step(event, now)

    def filled(self, event: Filled, now: float) -> None:
        if event.order not in self._orders:
            self.ledger.step(event, now)

    def rejected(
        self, event: Rejected, orders: list[Flight], now: float, findings: Findings
    ) -> None:
        found = [
            self._requests.pop((each.sent.connection_id, each.sent.seq, each.cl_ord_id), None)
            for each in orders
        ]
        blocks = [block for block in found if block]
        for block in blocks:
            block.drew_limit_reject = event.over_limit
        if blocks:
            findings.totals["covered"] += event.over_limit
        elif orders:
            # Under other limits, or after fewer orders, the reject need not have come.
            differs = self._limits or self._diverged
            self.ledger.step(evolve(event, over_limit=False) if differs else event, now)

    def on_limit_response(self, event: LimitResponse, actual: Ledger) -> None:
        """The exchange also counted the orders that we blocked, so take those off."""
        assume_credits(self.ledger, actual.now)
        self.ledger.advance(actual.now)
        ours = {window.seconds: window.bound for window in self.ledger.windows}
        extra = {
            window.seconds: max(0, window.bound - ours[window.seconds])
            for window in actual.windows
            if window.seconds in ours and self._diverged
        }
        counts = tuple(
            (seconds, max(0, count - extra.get(seconds, 0)), self._limits.get(seconds, limit))
            for seconds, count, limit in event.counts
        )
        self.ledger.step(evolve(event, counts=counts, complete=False), actual.now)
