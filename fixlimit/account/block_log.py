"""Counting and logging what the gate refuses. Nothing here decides anything."""

from collections import Counter

from fixlimit.account.connection import Connection
from fixlimit.account.state import AccountState
from fixlimit.core import budget
from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CHANGES
from fixlimit.protocol.text import field


class BlockLog:
    def __init__(self, state: AccountState) -> None:
        self.blocked: Counter[Reason] = Counter()
        self.observed: Counter[Reason] = Counter()
        self._state = state

    def message_refused(self, connection: Connection, text: str, refusal: Decision) -> bool:
        """Log the final refusal of a message, and return whether that blocked an order."""
        kind = field(text, tags.MSG_TYPE)
        if kind in CHANGES and refusal.reason is Reason.LOGGED_OUT:
            self._state.error(
                f"a cancel or amend was not sent, because {connection.name} is logged out",
                f"35={kind}, ClOrdID {field(text, tags.CL_ORD_ID)[:40]!r}, symbol "
                f"{field(text, tags.SYMBOL)[:40]!r}. The orders that it names may still be live.",
            )
            if not (connection.options.enforcing and kind == Msg.CANCEL_REPLACE):
                return False
        self.order_blocked(connection, refusal)
        return True

    def order_blocked(self, connection: Connection, refusal: Decision) -> None:
        """Count and log a final refusal, or in `observe` what would have been one."""
        assert refusal.reason
        enforcing, state = connection.options.enforcing, self._state
        (self.blocked if enforcing else self.observed)[refusal.reason] += 1
        verb = "blocked" if enforcing else "would have blocked"
        topic = f"{verb} an order ({refusal.reason.value})"
        if state.closed_because:
            state.error(f"{topic} on {connection.name}", state.closed_because)
        elif state.notices.is_new(topic, state.monotonic()):
            retry = "" if refusal.retry_after is None else f"; retry in {refusal.retry_after:.2f} s"
            state.notices.write(f"{topic} on {connection.name}{retry}")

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
