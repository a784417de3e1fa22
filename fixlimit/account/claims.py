"""Slots that are taken before their order is sent: by `claim`, or by the queue for an entry.

In the ledger a claim is an order in flight with no MsgSeqNum. It stays there when a FIX order uses
it, and that order's ExecutionReport settles it. The caller of every method holds the lock.
"""

from collections import Counter

from attrs import evolve

from fixlimit.account.state import AccountState
from fixlimit.core.events import Sent, Unsent
from fixlimit.core.flights import Flight
from fixlimit.core.processes import LEASE_SECONDS, process_of


class Claims:
    def __init__(self, state: AccountState) -> None:
        self.expiry: dict[str, float] = {}
        """Until when, on the monotonic clock, each claimed ClOrdID can be used. Oldest first."""
        self._held: dict[object, tuple[Sent, float]] = {}
        """The queue's claims by entry, each with the time until which it can be used."""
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
        """Those of the ids that hold a slot by a claim."""
        return tuple(each for each in dict.fromkeys(cl_ord_ids) if self._claim_of(each))

    def give_back(self, cl_ord_id: str) -> bool:
        """Free the slot of a claim whose order was never sent. False if there is no such claim.

        Another order with that ClOrdID may have taken its report, and passed its connection on to
        the claim. The claim then stands for that order, and stays.
        """
        flight = self._claim_of(cl_ord_id)
        self.expiry.pop(cl_ord_id, None)
        if not flight or flight.unread not in ({}, {flight.sent.connection_id: ""}):
            return False
        # `Unsent` takes out a whole request, so its other legs are first recorded on their own.
        sent, legs = flight.sent, self._state.ledger().flights.by_id
        others = [e for e in sent.cl_ord_ids if any(f.sent == sent for f in legs.get(e, ()))]
        others.remove(cl_ord_id)
        if others:
            self._state.record(evolve(sent, cl_ord_ids=tuple(others), needs=0, paced=0))
        self._state.record(Unsent(sent))
        return True

    def _claim_of(self, cl_ord_id: str) -> Flight | None:
        state = self._state
        if self.expiry.get(cl_ord_id, 0.0) > state.monotonic():
            for flight in state.ledger().flights.by_id.get(cl_ord_id, ()):
                sent = flight.sent
                if not sent.seq and process_of(sent.connection_id) == state.store.process:
                    return flight
        return None

    def use(self, sent: Sent) -> None:
        """Hand the claims of its ids to a FIX request.

        A claim must now last until the exchange has read that request, however long it is stalled.
        When an order is taken out of flight, the ledger passes its timeout on to the others with
        its ClOrdID. So we record the request at no cost, and take it out again.
        """
        # With `needs=0` the ledger would give it a report that has overtaken another order's line.
        sent = evolve(sent, cost=0, needs=-1)
        self._state.record(sent)
        self._state.record(Unsent(sent))
        for cl_ord_id in sent.cl_ord_ids:
            self.expiry.pop(cl_ord_id, None)

    def hold(self, entry: object, sent: Sent) -> None:
        """Note a claim that only this entry can use."""
        self._held[entry] = sent, self._state.monotonic() + LEASE_SECONDS

    def held(self, entry: object, cl_ord_ids: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the ids for which an entry holds slots. A claim that is of no use is released.

        That is so if `toApp` has changed the ids, or if the count has since passed a limit.
        """
        if entry not in self._held:
            return ()
        (sent, until), ledger = self._held[entry], self._state.ledger()
        if (
            self._state.monotonic() < until
            and (sent.cl_ord_ids == cl_ord_ids or Counter(sent.cl_ord_ids) <= Counter(cl_ord_ids))
            and len(self._in_flight(sent)) >= len(sent.cl_ord_ids)
            and all(each.bound + ledger.flights.slots <= limit for each, limit in ledger.limits())
        ):
            return sent.cl_ord_ids
        self.release(entry)
        return ()

    def spend(self, entry: object) -> None:
        self._held.pop(entry, None)

    def release(self, entry: object) -> None:
        """Free the slots that an entry holds, if it holds any."""
        if held := self._held.pop(entry, None):
            left = len(held[0].cl_ord_ids)
            if not self._in_flight(held[0]):
                # Another process's report with its ClOrdID has settled it in our view. The journal
                # may put the lines in another order, and then it is still there.
                self._state.record(Unsent(evolve(held[0], needs=0, paced=0)))
            while left > 0 and (legs := self._in_flight(held[0])):
                self._state.record(Unsent(legs[0]))
                left -= len(legs[0].cl_ord_ids)

    def _in_flight(self, claim: Sent) -> list[Sent]:
        """The ledger's record of each order of a claim, which a store may have rewritten."""
        by_id, wanted = self._state.ledger().flights.by_id, (claim.at, claim.connection_id, "")
        flights = (each for name in dict.fromkeys(claim.cl_ord_ids) for each in by_id.get(name, ()))
        return [s for each in flights if ((s := each.sent).at, s.connection_id, s.seq) == wanted]

    def tick(self) -> None:
        now = self._state.monotonic()
        for cl_ord_id, expires_at in [*self.expiry.items()]:
            if expires_at > now:
                return
            self.expiry.pop(cl_ord_id, None)
