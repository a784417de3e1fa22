"""Counting and logging what the gate refuses. Nothing here decides anything."""

import logging
from collections import Counter

from fixlimit.account.connection import Connection
from fixlimit.account.entry import Ended, Entry
from fixlimit.account.state import AccountState
from fixlimit.core import budget
from fixlimit.core.decision import Decision, Reason
from fixlimit.durations import window_name
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CHANGES
from fixlimit.protocol.text import field, format_time

PRIORITY_LINES = 10
"""This many blocked priority orders get a line each, before the rest are summarised."""
QUEUED_PRIORITY_LINES = 500
"""The same for those that had waited, which no engine retries in a loop."""
LONG_WINDOW_SECONDS = 3600
QUIET_SECONDS = 600.0
"""A long window that refuses an order after refusing none for this long has run out again."""


class BlockLog:
    def __init__(self, state: AccountState) -> None:
        self.blocked: Counter[Reason] = Counter()
        self.observed: Counter[Reason] = Counter()
        self.priority_blocked: Counter[Reason] = Counter()
        self._state = state
        self._announced_until: dict[int, float] = {}
        """For each long window that we have said is full, the time until which that is no news."""
        self._logged_as_waiting = 0

    def not_sent(self, ended: Ended, *, is_order: bool) -> bool:
        """Count and log a message that will never be sent. Returns whether that blocked an order.

        `is_order` is false for a request that the count never blocks.
        """
        entry, refusal, reason = ended.entry, ended.decision, ended.decision.reason
        connection, kind, cl_ord_ids = entry.connection, entry.kind, entry.request[2]
        if reason is Reason.SUPERSEDED:
            self.blocked[reason] += 1
            return False
        is_fault = reason not in (Reason.WITHDRAWN, Reason.VETOED)
        if kind in CHANGES and is_fault and (reason is Reason.LOGGED_OUT or not is_order):
            why = (
                f"{connection.name} is logged out"
                if reason is Reason.LOGGED_OUT
                else f"of {reason}"
            )
            names = _names(cl_ord_ids, field(entry.text, tags.SYMBOL))
            self._state.error(
                f"a cancel or amend was not sent, because {self._state.closed_because or why}",
                f"35={kind}, {names}. The orders it names may still be live.",
            )
        is_order = is_order or (kind == Msg.CANCEL_REPLACE and connection.options.enforcing)
        # An order that the user withdrew by name is no emergency, whatever its priority.
        urgent = entry.priority and not ended.named
        if is_order and (urgent or reason is not Reason.VETOED):
            lines = QUEUED_PRIORITY_LINES if entry.serial and entry.timeout else PRIORITY_LINES
            self.order_blocked(connection, refusal, entry.text, cl_ord_ids, urgent, lines)
        return is_order and reason is not Reason.VETOED

    def order_blocked(
        self,
        connection: Connection,
        refusal: Decision,
        text: str,
        cl_ord_ids: tuple[str, ...],
        urgent: bool,
        lines: int = PRIORITY_LINES,
    ) -> None:
        """Count and log a final refusal, or in `observe` what would have been one.

        `text` is empty for a claim. An `urgent` order is a priority order that the user wants sent.
        """
        assert refusal.reason
        enforcing, state, now = connection.options.enforcing, self._state, self._state.monotonic()
        (self.blocked if enforcing else self.observed)[refusal.reason] += 1
        verb = "blocked" if enforcing else "would have blocked"
        window = f", {window_name(refusal.window)} window" if refusal.window else ""
        cause = f"({refusal.reason.value}{window})"
        if urgent and enforcing:
            self.priority_blocked[refusal.reason] += 1
        topic = f"{verb} a priority order {cause}" if urgent else f"{verb} an order {cause}"
        level = logging.ERROR if (urgent and enforcing) or state.closed_because else logging.WARNING
        if state.notices.is_new(topic, now, level, lines=lines if urgent else 1):
            line = f"{topic} on {connection.name}"
            if urgent:
                line += f": {_names(cl_ord_ids, field(text, tags.SYMBOL))}"
            if state.closed_because:
                line += f": {state.closed_because}"
            elif refusal.reason is Reason.NOT_READY and state.why_not_ready:
                line += f": {state.why_not_ready}"
            elif refusal.retry_after is not None:
                line += f"; retry in {refusal.retry_after:.2f} s"
            state.notices.write(line, level)
        if resets_at := self._long_reset_awaited(refusal):
            self._long_window_is_full(refusal, resets_at, enforcing)

    def order_waits(self, entry: Entry, refusal: Decision) -> None:
        """Log if the first order in the queue will have no room until a long window resets."""
        is_logged = entry.serial == self._logged_as_waiting
        if is_logged or not (resets_at := self._long_reset_awaited(refusal)):
            return
        self._logged_as_waiting = entry.serial
        self._long_window_is_full(refusal, resets_at, enforcing=True)
        if entry.priority and refusal.window:
            self._state.error(
                f"a priority order is waiting for the {window_name(refusal.window)} window",
                f"{_names(entry.request[2], field(entry.text, tags.SYMBOL))}. Unless an order "
                f"fills, it has no room for {refusal.retry_after:.0f} s.",
            )

    def _long_reset_awaited(self, refusal: Decision) -> float | None:
        """The time of a long window's reset, if no credit is about to make room before it."""
        if refusal.reason is not Reason.ORDER_LIMIT or (refusal.window or 0) < LONG_WINDOW_SECONDS:
            return None
        assert refusal.window
        now = self._state.now()
        resets_at = (now // refusal.window + 1) * refusal.window
        return resets_at if (refusal.retry_after or 0.0) >= resets_at - now - 1 else None

    def _long_window_is_full(self, refusal: Decision, resets_at: float, enforcing: bool) -> None:
        """Say so once each time that it runs out."""
        assert refusal.window
        now, until = self._state.now(), self._announced_until.get(refusal.window, 0.0)
        self._announced_until[refusal.window] = min(now + QUIET_SECONDS, resets_at)
        if now >= until:
            name = "day" if refusal.window == 86400 else f"{window_name(refusal.window)} window"
            self._state.notices.write(
                f"the {name}'s order budget has run out: it resets at "
                f"{format_time(resets_at)[9:17]} UTC, in {resets_at - now:.0f} s. Until then only "
                f"a first fill makes room, and other orders {'are' if enforcing else 'would be'} "
                "blocked. Priority orders can still use any reserve.",
                logging.ERROR,
            )

    def replace_sent_regardless(self, slots: int) -> None:
        """Warn if a cancel-replace with 25038=2 takes a slot that the user wanted kept.

        The caller holds the lock.
        """
        ledger = self._state.ledger()
        limits = ledger.limits()
        binance_has_room = all(
            window.limit is None or ledger.free(window, window.limit) >= slots
            for window, _ in limits
        )
        over_budget = any(budget.available(ledger, *each) < slots for each in limits)
        if binance_has_room and over_budget:
            self._state.warn(
                "a cancel-replace with 25038=2 took from the reserve, a cap or the pace",
                "it is never blocked, because it must cancel. With OrderLimitBlockedReplace=cancel "
                "only its cancel would be sent.",
            )


def _names(cl_ord_ids: tuple[str, ...], symbol: str) -> str:
    """The user's text is quoted and cut, so that it cannot pass for a part of our own line."""
    ids = ", ".join(repr(each[:40]) for each in cl_ord_ids[:3])
    return f"ClOrdID {ids}, symbol {symbol[:40]!r}" if symbol else f"ClOrdID {ids}"
