"""The count and the time of a process that has no FIX session, and gets both from a shared store.

Each journal line carries its writer's lower bound on Binance's time. That is still a lower bound
when we read it, and stays one as our monotonic clock carries it forward. So this process never
resets a window early, and its wall clock plays no part. It goes only by processes that have a
session, which correct their clocks with each message.

A claim holds a slot in every window until another process's session reports its order, so a claim
made just before a reset is counted in whichever window Binance counted it.
"""

from fixlimit.account.connection import Connection, SessionOptions
from fixlimit.account.state import AccountState
from fixlimit.core.clock import RATE
from fixlimit.core.events import Rejected
from fixlimit.core.ledger import Ledger
from fixlimit.core.processes import LEASE_SECONDS, process_of
from fixlimit.stores.base import LastLine

LEAD_SECONDS = 1.0
"""`Policy.lead`, which only a session can measure. It allows for the store and a REST request."""
NO_STORE = (
    "it has no FIX session that is logged on, and the memory store is not shared. Call connect, or "
    "give it the store and the account of a process that has a session"
)
NO_SESSION = (
    "no process on this store has a FIX session of this account that is logged on. Start one, and "
    "check that it has the same OrderLimitStore and OrderLimitAccount"
)


class Follower:
    def __init__(self, state: AccountState, options: SessionOptions) -> None:
        self.connection = Connection("claims", options, f"{state.store.process}.0", online=True)
        """The account does not list it, so it is never queried. A survey of the orders in flight
        therefore takes it for closed, which starts the timeout of each claim."""
        self._state = state
        state.missing = NO_SESSION if state.store.writer else NO_STORE

    def tick(self) -> None:
        """Call this under the lock, unless this process has a session that is logged on."""
        state, store = self._state, self._state.store
        times = [
            line.exchange_time + age * RATE
            for name, line in store.last_lines.items()
            if (age := store.clock() - line.read_at) < LEASE_SECONDS
            and _has_session(store.agreed, name, line)
        ]
        if times and not state.has_count:
            store.set_lead(LEAD_SECONDS)
        state.has_count = bool(times)
        if times:
            state.clock.follow(max(times), state.monotonic())
        elif state.policy.fail_open:
            self._go_on_alone()

    def _go_on_alone(self) -> None:
        """No report will come. So count each claim once its timeout ends, and let windows reset."""
        state, name = self._state, self.connection.id
        if not state.clock.trusted:
            state.clock.follow(state.store.agreed.now, state.monotonic())
        ledger = state.ledger()
        for flight in ledger.flights.all():
            if flight.sent.connection_id == name and ledger.deadline(flight) < ledger.now:
                state.record(Rejected(ledger.now, name, flight.cl_ord_id))


def _has_session(ledger: Ledger, process: str, line: LastLine) -> bool:
    """A connection is listed from its first LimitResponse until it can deliver no more orders.

    So one with unread orders is open only if its process is trading. A drop copy's never is.
    """
    listed = {e for group in ledger.groups.all for e in group.connections}
    if not line.is_trading:
        listed -= {each for flight in ledger.flights.all() for each in flight.unread}
    return process in map(process_of, listed)
