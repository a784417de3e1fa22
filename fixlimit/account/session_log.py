"""The log lines that follow a session's life: its limits, maintenance, logout and recovery.

Logouts and recoveries are never summarised, so that the last such line gives the session's state.
ReconnectInterval bounds their rate.
"""

import logging

from fixlimit.account.connection import Connection
from fixlimit.account.state import AccountState
from fixlimit.core.policy import EVERY_WINDOW
from fixlimit.durations import window_name
from fixlimit.protocol import tags
from fixlimit.protocol.logon_errors import quoted
from fixlimit.protocol.text import field

UNORDERED_RISK = (
    "Binance may process the session's messages in any order, so a cancel can overtake its order "
    "and leave it open. Send 25035=2."
)
_UNORDERED = "1"


class SessionLog:
    def __init__(self, state: AccountState) -> None:
        self._state = state
        self._limits: dict[int, int] = {}
        self._lost_at: dict[Connection, float] = {}
        """When each session that has not recovered yet was logged out."""
        self._had_news: set[Connection] = set()
        self._logout_texts: dict[Connection, str] = {}
        self._unordered: set[Connection] = set()
        self._warned_unordered: set[Connection] = set()
        self._api_keys: dict[int, str] = {}
        """The first session to use each API key, by a hash of the key."""

    def logon_sent(self, connection: Connection, text: str) -> None:
        """The checks at the start cannot see what the user's `toAdmin` puts in a Logon."""
        self._unordered.discard(connection)
        if field(text, tags.MESSAGE_HANDLING) == _UNORDERED and not connection.drop_copy:
            self._unordered.add(connection)
        key = field(text, tags.USERNAME)
        if not key or hash(key) in self._api_keys:
            return
        self._api_keys[hash(key)] = connection.name
        if len(sessions := dict.fromkeys(self._api_keys.values())) > 1:
            self._state.warn(
                "its sessions have different API keys",
                f"{' and '.join(sessions)} share one count. If the keys belong to different "
                "Binance accounts, give each its own OrderLimitAccount.",
            )

    def has_count(self, connection: Connection, limits: dict[int, int]) -> None:
        """A usable LimitResponse has come, with these limits by window length."""
        if limits != self._limits:
            if not self._limits:
                self._first_limits(limits)
            self._limits = limits
            self._check_reserve(limits)
        # Not at the Logon, since only an order limit shows that it is not a market data session.
        if connection in self._unordered - self._warned_unordered:
            self._warned_unordered.add(connection)
            self._state.notices.write(
                f"{connection.name} logged on with MessageHandling 25035=1: {UNORDERED_RISK}"
            )
        if (lost_at := self._lost_at.pop(connection, None)) is not None:
            seconds = self._state.monotonic() - lost_at
            detail = f"it is logged on and has the count again, after {seconds:.0f} s"
            self._state.notices.write(f"{connection.name} has recovered: {detail}")

    def news(self, connection: Connection, text: str) -> None:
        """Binance sends News only to announce maintenance, and repeats it every 10 s."""
        if connection not in self._had_news:
            self._had_news.add(connection)
            self._state.warn(
                f"Binance announced maintenance on {connection.name}",
                f"{field(text, tags.HEADLINE)[:200]!r}. It will log the session out.",
            )

    def logout_received(self, connection: Connection, text: str) -> None:
        self._logout_texts[connection] = quoted(text)

    def logged_out(self, connection: Connection) -> None:
        """Call this while the connection still counts as online."""
        state = self._state
        self._had_news.discard(connection)
        words = self._logout_texts.pop(connection, "")
        if not connection.online or state.closed:
            return
        if connection.sent_logout_first:
            state.notices.write(f"{connection.name} has logged out", logging.INFO)
            return
        self._lost_at.setdefault(connection, state.monotonic())
        how = "Binance sent a Logout" if connection.got_logout else "the connection was lost"
        how += f": {words}" if words else ""
        detail = f"{how}. No order or cancel can be sent on it until it logs on again."
        state.notices.write(f"{connection.name} is logged out: {detail}")

    def _first_limits(self, limits: dict[int, int]) -> None:
        state, policy = self._state, self._state.policy
        modes = {"enforce" if each.options.enforcing else "observe" for each in state.connections}
        named = ", ".join(f"{limits[each]}/{window_name(each)}" for each in sorted(limits))
        state.notices.write(
            f"ready: mode {' and '.join(sorted(modes))}; store {state.store.name}; limits {named}; "
            f"caps {policy.caps_text}; reserve {policy.reserve_text}; pace {policy.pace_text}",
            logging.INFO,
        )
        for seconds in sorted(
            {*policy.reserves, *policy.paces} - {EVERY_WINDOW, *limits, *policy.caps}
        ):
            state.notices.write(
                f"OrderLimitReserve or OrderLimitPace names a window of {window_name(seconds)}, "
                f"and has no effect there. Binance has {', '.join(map(window_name, limits))}."
            )

    def _check_reserve(self, limits: dict[int, int]) -> None:
        for seconds, limit in limits.items():
            if (reserve := self._state.policy.reserve_in(seconds, limit)) >= limit > 0:
                detail = f"OrderLimitReserve={reserve} is a whole window. Lower it."
                if any(each.options.enforcing for each in self._state.connections):
                    self._state.error("only priority orders can be sent", detail)
                else:
                    self._state.error("in enforce, only priority orders could be sent", detail)
