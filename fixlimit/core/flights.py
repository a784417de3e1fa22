"""Orders that have left and that no report has yet accounted for."""

from attrs import define, evolve, field

from fixlimit.core.events import Rejected, Sent

SKEW_SECONDS = 1.0
"""A report stamped this long before a request left is about an earlier use of its ClOrdID."""


@define
class Flights:
    """A multiset: a ClOrdID can be reused, and two processes can pick the same one."""

    by_id: dict[str, list[Sent]] = field(factory=dict)
    slots: int = 0

    def add(self, sent: Sent) -> None:
        for cl_ord_id in sent.cl_ord_ids:
            self.add_one(cl_ord_id, sent)

    def add_one(self, cl_ord_id: str, sent: Sent) -> None:
        self.by_id.setdefault(cl_ord_id, []).append(sent)
        self.slots += sent.cost

    def remove(self, cl_ord_id: str, sent: Sent) -> None:
        twins = self.by_id[cl_ord_id]
        twins.remove(sent)
        if not twins:
            del self.by_id[cl_ord_id]
        self.slots -= sent.cost

    def restamp(self, cl_ord_id: str, sent: Sent, at: float) -> None:
        self.remove(cl_ord_id, sent)
        self.add_one(cl_ord_id, evolve(sent, at=at))

    def all(self) -> list[tuple[str, Sent]]:
        """Each order's ClOrdID and request, roughly oldest first."""
        return [(key, sent) for key, twins in self.by_id.items() for sent in twins]

    def placed(self, cl_ord_id: str, at: float) -> Sent | None:
        """The oldest request that can have placed this order."""
        for sent in self.by_id.get(cl_ord_id, ()):
            if at >= sent.at - SKEW_SECONDS:
                return sent
        return None

    def rejected(self, event: Rejected) -> list[tuple[str, Sent]]:
        """The orders of the oldest request that the rejection can mean."""
        if event.cl_ord_id:
            named = [(event.cl_ord_id, sent) for sent in self.by_id.get(event.cl_ord_id, ())]
        elif event.seq:
            named = [(key, sent) for key, sent in self.all() if sent.seq == event.seq]
        elif event.alias:
            named = [(key, sent) for key, sent in self.all() if sent.alias == event.alias]
        else:
            return []
        for _, first in named:
            if first.owner == event.owner and event.at >= first.at - SKEW_SECONDS:
                return [(key, sent) for key, sent in named if sent == first]
        return []
