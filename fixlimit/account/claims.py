"""Slots that `claim` has taken, so that an order sent by FIX under a claimed id can use them.

In the ledger a claim is an order in flight with no MsgSeqNum. To use it, we take it out of the
ledger in the same step that records the FIX order.
"""

from attrs import evolve

from fixlimit.account.state import AccountState
from fixlimit.core.events import Sent, Unsent
from fixlimit.core.processes import LEASE_SECONDS, process_of


class Claims:
    def __init__(self, state: AccountState) -> None:
        self.expiry: dict[str, float] = {}
        """Until when, on the monotonic clock, each claimed ClOrdID can be used. Oldest first."""
        self._used: dict[str, float] = {}
        """When each claim that a FIX order has just used would have expired."""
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

    def slots(self, cl_ord_ids: tuple[str, ...]) -> int:
        """The slots that these ids hold by a claim. The caller holds the lock."""
        return sum(claim.cost for claim in self.find(cl_ord_ids).values())

    def find(self, cl_ord_ids: tuple[str, ...]) -> dict[str, Sent]:
        """The claim that each of these ids has in the ledger, if any. The caller holds the lock."""
        state, by_id = self._state, self._state.ledger().flights.by_id
        return {
            cl_ord_id: flight.sent
            for cl_ord_id in cl_ord_ids
            if self.expiry.get(cl_ord_id, 0.0) > state.monotonic()
            for flight in by_id.get(cl_ord_id, ())
            if not flight.sent.seq and process_of(flight.sent.connection_id) == state.store.process
        }

    def release(self, cl_ord_ids: tuple[str, ...]) -> None:
        """Free the claims of orders that are now in flight by FIX. The caller holds the lock."""
        state = self._state
        for cl_ord_id in cl_ord_ids:
            if claim := self.find((cl_ord_id,)).get(cl_ord_id):
                # The ledger can only remove a whole request, so its other legs are put back.
                by_id = state.ledger().flights.by_id
                flights = [each for name in {*claim.cl_ord_ids} for each in by_id.get(name, ())]
                legs = sorted(each.cl_ord_id for each in flights if each.sent == claim)
                legs.remove(cl_ord_id)
                state.record(Unsent(claim))
                if legs:
                    state.record(evolve(claim, cl_ord_ids=tuple(legs), needs=0, paced=0))
                self._used[cl_ord_id] = self.expiry[cl_ord_id] + LEASE_SECONDS
            self.expiry.pop(cl_ord_id, None)

    def tick(self) -> None:
        """The caller holds the lock."""
        now = self._state.monotonic()
        if self._used:
            self._used = {name: at for name, at in self._used.items() if at > now}
            self._remove_reported_orders()
        for cl_ord_id, expires_at in [*self.expiry.items()]:
            if expires_at > now:
                return
            self.expiry.pop(cl_ord_id, None)

    def _remove_reported_orders(self) -> None:
        """Another process can write the report before we have written the FIX order.

        The report then settles the claim, and the FIX order would hold a second slot for 10 s.
        """
        flights = self._state.store.agreed.flights

        def settled_claim(cl_ord_id: str) -> bool:
            arrivals = flights.arrivals.get(cl_ord_id, ())
            return any(unread is not None and not any(unread.values()) for _, unread in arrivals)

        for cl_ord_id in [each for each in self._used if settled_claim(each)]:
            for flight in flights.by_id.get(cl_ord_id, ()):
                sent, is_ours = (
                    flight.sent,
                    process_of(flight.sent.connection_id) == self._state.store.process,
                )
                legs = [each for each in sent.cl_ord_ids if each in flights.by_id]
                if is_ours and sent.seq and all(map(settled_claim, legs)):
                    self._state.record(Unsent(sent))
                    self._used.pop(cl_ord_id, None)
