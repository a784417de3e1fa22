"""Slots that `claim` has taken, so that an order sent by FIX under a claimed id can use them.

In the ledger a claim is an order in flight with no MsgSeqNum. It stays there when a FIX order uses
it, and that order's ExecutionReport settles it.
"""

from attrs import evolve

from fixlimit.account.state import AccountState
from fixlimit.core.events import Sent, Unsent
from fixlimit.core.processes import LEASE_SECONDS, process_of


class Claims:
    def __init__(self, state: AccountState) -> None:
        self.expiry: dict[str, float] = {}
        """Until when, on the monotonic clock, each claimed ClOrdID can be used. Oldest first."""
        self._state = state

    def add(self, cl_ord_ids: tuple[str, ...]) -> None:
        """Note a claim that the ledger has accepted."""
        # The ledger keeps a claim for a whole request timeout. We stop using it a little earlier,
        # so that no other process can have timed it out before our line reaches the journal.
        state = self._state
        expires_at = state.monotonic() + state.policy.rules.request_timeout - LEASE_SECONDS
        for cl_ord_id in cl_ord_ids:
            self.expiry.pop(cl_ord_id, None)
            self.expiry[cl_ord_id] = expires_at

    def find(self, cl_ord_ids: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the ids that hold a slot by a claim. The caller holds the lock."""
        state, by_id = self._state, self._state.ledger().flights.by_id

        def is_our_claim(sent: Sent) -> bool:
            return not sent.seq and process_of(sent.connection_id) == state.store.process

        return tuple(
            cl_ord_id
            for cl_ord_id in dict.fromkeys(cl_ord_ids)
            if self.expiry.get(cl_ord_id, 0.0) > state.monotonic()
            and any(is_our_claim(flight.sent) for flight in by_id.get(cl_ord_id, ()))
        )

    def use(self, sent: Sent) -> None:
        """Hand the claims of its ids to a FIX request. The caller holds the lock.

        A claim must now last until the exchange has read that request, however long it is stalled.
        When an order is taken out of flight, the ledger passes its timeout on to the others with
        its ClOrdID. So we record the request at no cost, and take it out again.
        """
        sent = evolve(sent, cost=0)
        self._state.record(sent)
        self._state.record(Unsent(sent))
        for cl_ord_id in sent.cl_ord_ids:
            self.expiry.pop(cl_ord_id, None)

    def tick(self) -> None:
        """The caller holds the lock."""
        now = self._state.monotonic()
        for cl_ord_id, expires_at in [*self.expiry.items()]:
            if expires_at > now:
                return
            self.expiry.pop(cl_ord_id, None)
