"""What the parts of an account share: its connections, its clocks, its store and its lock."""

import logging
import math
from collections.abc import Callable

from fixlimit.account.closed_connections import ClosedConnections
from fixlimit.account.connection import Connection
from fixlimit.core.clock import ExchangeClock
from fixlimit.core.events import Event
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.core.trust import TrustLevel
from fixlimit.notices import Notices
from fixlimit.stores.base import Store

SHARE_THE_COUNT = (
    "Give every engine of this Binance account the same shared OrderLimitStore and the same "
    "OrderLimitAccount. For orders by REST or WebSocket, use claim or OrderLimitCaps."
)


class AccountState:
    def __init__(
        self, name: str, policy: Policy, store: Store, monotonic: Callable[[], float]
    ) -> None:
        self.name = name
        self.policy = policy
        self.store = store
        self.lock = store.lock
        self.monotonic = self._host_clock = monotonic
        self._ticked_at = -math.inf
        self.clock = ExchangeClock()
        self.notices = Notices(f"account {name!r}")
        self.connections: list[Connection] = []
        self.closed_connections = ClosedConnections()
        self.closed = False
        self.closed_because = ""
        """The cause to log with each block, if it was not the user who closed the account."""
        self.has_count = False
        """Whether this process has had a LimitResponse since it last had no connection."""
        self.ever_had_count = False
        self.missing = ""
        """Why there is no count, in a process that can get it from another."""
        self.report_missed = False
        """Set when a report may have gone uncounted. The next tick then sends a LimitQuery."""
        self.refused_at = -math.inf
        """When an order last found no room. For a while after that, queries are more frequent."""
        self.fill_at = -math.inf
        """When the last fill arrived."""
        self.risk: tuple[float, str] = -math.inf, ""
        """When we last sent an order that had no room, and why. It may explain a -1015."""

    @property
    def ready(self) -> bool:
        """Whether the count is known, so that an order that fits can be sent."""
        known = self.store.agreed.trust.level is not TrustLevel.UNKNOWN
        return self.has_count and self.store.available and known

    @property
    def has_session(self) -> bool:
        """Whether a session is logged on that can ask for the count."""
        return any(each.online and not each.market_data for each in self.connections)

    @property
    def why_not_ready(self) -> str:
        """For the log. It is empty if the sessions' own lines say why."""
        return "" if self.closed or self.has_count or self.has_session else self.missing

    def now(self) -> float:
        """A lower bound on the exchange's time, or 0 while there is none."""
        return self.clock.now(self.monotonic())

    def keep_monotonic(self) -> None:
        """If the host's clock has gone back, go on from the latest time that it gave.

        Every timer then still expires. To the rest of the code it looks like a jump forward, which
        the next two LimitResponses correct.
        """
        latest = max(
            [self._ticked_at, *(each.queried_at or -math.inf for each in self.connections)]
        )
        if self.monotonic() < latest:
            host_clock, shift = self._host_clock, latest - self._host_clock()
            self.monotonic = lambda: host_clock() + shift
            self.warn("this host's monotonic clock went back", "the count is read again")
        self._ticked_at = self.monotonic()

    def record(self, event: Event) -> None:
        """Give the store an event that has just happened. The caller holds the lock."""
        self.store.record(event, self.now())

    def ledger(self) -> Ledger:
        """The ledger, brought up to the present time. The caller holds the lock."""
        ledger = self.store.ledger
        ledger.advance(self.now())
        return ledger

    def warn(self, topic: str, detail: str) -> None:
        self.notices.say(topic, detail, self.monotonic())

    def error(self, topic: str, detail: str) -> None:
        self.notices.say(topic, detail, self.monotonic(), logging.ERROR)

    def lost_report(self, topic: str, detail: str) -> None:
        """Log that a message could not be counted, and have the exchange asked for its count."""
        self.error(topic, detail)
        self.report_missed = True

    def internal_error(self) -> None:
        """Log the exception that is being handled, which is a bug in fixlimit."""
        detail = "this is a bug in fixlimit. The count will be read again from the exchange."
        now = self.monotonic()
        self.notices.say("internal error", detail, now, logging.ERROR, with_traceback=True)
        self.report_missed = True
