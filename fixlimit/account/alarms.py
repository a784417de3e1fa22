"""Warnings that come from watching the ledger. They run in the account's tick, under the lock."""

import math
from collections import defaultdict

from fixlimit.account.state import SHARE_THE_COUNT, AccountState
from fixlimit.core.outlook import Outlook
from fixlimit.core.policy import digest_of
from fixlimit.core.processes import GONE_SECONDS
from fixlimit.protocol.text import format_time

UNMATCHED_ORDER = "an order that no process on this store sent was reported"
SAMPLE_SECONDS = 0.25
OVERTAKE_MARGIN_SECONDS = 0.25
"""How far the clocks of two processes, and the lines that they write, can be out of step."""
EVIDENCE_ORDERS = 10
EVIDENCE_SECONDS = 60.0
"""A rate counts only once it has lasted this long or has used a hundredth of the limit. The burst
of orders with which an engine starts has done neither."""


class Alarms:
    def __init__(self, state: AccountState) -> None:
        self.outlooks: defaultdict[int, Outlook] = defaultdict(Outlook)
        """The recent counts of each window, by its length."""
        self._state = state
        self._started_at = state.monotonic()
        self._had_share_at = self._sampled_at = 0.0
        self._warned_of = -1.0
        """The start of the last window of which we warned that it would run out."""
        self._warned_of_unmatched = False
        self._warned_of_processes: set[str] = set()

    def tick(self) -> None:
        now = self._state.monotonic()
        self._check_share(now)
        if self._state.ready and now >= self._sampled_at + SAMPLE_SECONDS:
            self._sampled_at = now
            self._check_running_out()
            self._check_other_policies()
        if self._state.store.agreed.unmatched:
            self._check_unmatched_orders()

    def leaving_store(self) -> None:
        """Only this process knows how long a closed connection's orders must keep their slots."""
        state = self._state
        stalled = sum(
            any(
                state.closed_connections.may_deliver(name, [seq], state.monotonic(), state.now())
                for name, seq in flight.unread.items()
            )
            for flight in state.ledger().flights.all()
        )
        if stalled:
            state.error(
                f"{stalled} orders on a closed connection may still reach Binance",
                "the other processes on this store will reuse their slots in about 15 s, which "
                "can draw -1015. Orders with a RecvWindow cannot arrive that late.",
            )

    def _check_unmatched_orders(self) -> None:
        """Warn once if the account has orders that no process on this store sent."""
        state, ledger = self._state, self._state.store.agreed
        # A report can overtake its sender's line, so every running process must have written since.
        others = {*ledger.processes.live(state.now())} - {state.store.process}
        written_by = min(
            (ledger.processes.by_name[each].seen_at for each in others), default=math.inf
        )
        # An order from before we started, such as a list's pending leg, may be this engine's own.
        started_at = state.now() - (state.monotonic() - self._started_at)
        # A report that was written again after lost writes can lack its ClOrdID.
        recent = [(name, at) for name, at in ledger.unmatched.items() if name and at >= started_at]
        if recent and recent[0][1] > written_by - OVERTAKE_MARGIN_SECONDS:
            return
        ledger.unmatched.clear()
        if not recent:
            return
        cl_ord_id = recent[0][0]
        if not self._warned_of_unmatched and any(each.takes_orders for each in state.connections):
            self._warned_of_unmatched = True
            state.notices.write(
                f"{UNMATCHED_ORDER} (ClOrdID {cl_ord_id[:40]!r}). Such orders are counted only "
                f"once reported, so near the limit they can cause -1015. {SHARE_THE_COUNT}"
            )

    def _check_other_policies(self) -> None:
        """Warn once of each process on the store whose caps, reserve or pace are not ours."""
        state, ours = self._state, self._state.policy
        policies, known = state.store.other_policies, state.store.agreed.processes
        self._warned_of_processes &= policies.keys()
        live = known.live(state.now()) if policies else []
        for name in policies.keys() & {*live} - self._warned_of_processes:
            theirs, digest = policies[name], digest_of(name)
            pairs = {"OrderLimitCaps": (theirs.caps_text, ours.caps_text)}
            if not (digest or ours.digest):
                pairs["OrderLimitReserve"] = theirs.reserve_text, ours.reserve_text
                pairs["OrderLimitPace"] = theirs.pace_text, ours.pace_text
            found = [f"{key} is {a} there and {b} here" for key, (a, b) in pairs.items() if a != b]
            if digest != ours.digest:
                found.append("OrderLimitReserve or OrderLimitPace differs")
            if found:
                self._warned_of_processes.add(name)
                state.warn(
                    "another process on this store has different settings",
                    f"{', and '.join(found)}. Each process keeps only to its own, so one can use "
                    "the slots that another holds back.",
                )

    def _check_share(self, now: float) -> None:
        """The start-up check misses a share that is too large if the store was down then."""
        state, store = self._state, self._state.store
        wanted = state.policy.share and store.writer and state.ready
        if not wanted or store.process in store.agreed.processes.shares:
            self._had_share_at = now
        elif now > self._had_share_at + GONE_SECONDS:
            self._had_share_at = now
            detail = "with those of the other processes it is over 100%, so this one has none."
            state.error("OrderLimitShare is too large", detail)

    def _check_running_out(self) -> None:
        state, ledger = self._state, self._state.ledger()
        limited = [(each, limit) for each, limit in ledger.limits() if limit]
        for window, _ in limited:
            self.outlooks[window.seconds].note(window, ledger.count(window), ledger.now)
        if not limited:
            return
        window, limit = limited[-1]
        outlook, count = self.outlooks[window.seconds], ledger.count(window)
        seconds, rise = outlook.recent(window, count, ledger.now) or (0.0, 0)
        at = outlook.runs_out_at(window, count, limit, ledger.now)
        # It is normal for a short window to fill up, and a paced window cannot run out early.
        paced = state.policy.pace is not None or window.seconds in state.policy.paces
        matters = (len(limited) > 1 or window.seconds >= 3600) and not paced
        sure = rise >= EVIDENCE_ORDERS and (seconds >= EVIDENCE_SECONDS or rise >= limit / 100)
        if (
            at is not None
            and at > ledger.now + 1
            and matters
            and sure
            and window.start != self._warned_of
        ):
            self._warned_of = window.start
            name = "day" if window.seconds == 86400 else f"{window.seconds} s window"
            state.warn(
                f"the {name}'s order limit will not last",
                f"{count} of {limit} are used, and at this rate it runs out at "
                f"{format_time(at)[9:17]} UTC, {window.end - at:.0f} s before it resets. "
                "OrderLimitPace spreads orders over it.",
            )
