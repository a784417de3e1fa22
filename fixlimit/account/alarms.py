"""Warnings that come from watching the ledger. They run in the account's tick, under the lock."""

from collections import defaultdict

from fixlimit.account.state import AccountState
from fixlimit.core.outlook import Outlook
from fixlimit.core.processes import GONE_SECONDS
from fixlimit.protocol.text import format_time

SAMPLE_SECONDS = 0.25
EVIDENCE_ORDERS = 10
EVIDENCE_SECONDS = 60.0
"""A rate counts only once it has lasted this long or has used a hundredth of the limit. The burst
of orders with which an engine starts has done neither."""


class Alarms:
    def __init__(self, state: AccountState) -> None:
        self.outlooks: defaultdict[int, Outlook] = defaultdict(Outlook)
        """The recent counts of each window, by its length."""
        self._state = state
        self._had_share_at = self._sampled_at = 0.0
        self._warned_of = -1.0
        """The start of the last window of which we warned that it would run out."""

    def tick(self) -> None:
        now = self._state.monotonic()
        self._check_share(now)
        if self._state.ready and now >= self._sampled_at + SAMPLE_SECONDS:
            self._sampled_at = now
            self._check_running_out()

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
        if at is not None and matters and sure and window.start != self._warned_of:
            self._warned_of = window.start
            name = "day" if window.seconds == 86400 else f"{window.seconds} s window"
            state.warn(
                f"the {name}'s order limit will not last",
                f"{count} of {limit} are used, and at this rate it runs out at "
                f"{format_time(at)[9:17]} UTC, {window.end - at:.0f} s before it resets. "
                "OrderLimitPace spreads orders over it.",
            )
