"""Orders that have left and that no report has yet accounted for."""

from collections.abc import Callable, Iterable

from attrs import define, field

from fixlimit.core.events import Rejected, Sent

SKEW_SECONDS = 1.0
"""A report stamped this long before a request left is about an earlier use of its ClOrdID."""
OVERTAKE_SECONDS = 3.0
"""By how much one process's word of an order may be expected ahead of its sender's."""
MAX_ARRIVALS = 10_000

Arrival = tuple[float, dict[str, str] | None]
"""When an order was placed, and the `unread` of the flight that it settled, if there was one."""


@define
class Flight:
    cl_ord_id: str
    sent: Sent
    unread: dict[str, str]
    """Each connection that may still hold it, with the MsgSeqNum under which it would."""
    read_by: float = 0.0
    """Any other connection that had it had passed it on by then, or never will."""

    def inherit(self, unread: dict[str, str]) -> None:
        for connection_id, seq in unread.items():
            self.unread[connection_id] = max(seq, self.unread.get(connection_id, seq), key=_number)


@define
class Flights:
    """A multiset: a ClOrdID can be reused, and two processes can pick the same one."""

    by_id: dict[str, list[Flight]] = field(factory=dict)
    slots: int = 0
    arrivals: dict[str, tuple[Arrival, ...]] = field(factory=dict)
    """The latest, by ClOrdID. An order can be reported before its sender has written it down."""

    @classmethod
    def of(cls, each: Iterable[Flight]) -> "Flights":
        flights = cls()
        for flight in each:
            flights.add(flight)
        return flights

    def copy(self) -> "Flights":
        by_id = {
            name: [Flight(name, each.sent, {**each.unread}, each.read_by) for each in twins]
            for name, twins in self.by_id.items()
        }
        return Flights(by_id, self.slots, dict(self.arrivals))

    def add(self, flight: Flight) -> None:
        self.by_id.setdefault(flight.cl_ord_id, []).append(flight)
        self.slots += flight.sent.cost

    def remove(self, flight: Flight) -> None:
        twins = self.by_id[flight.cl_ord_id]
        twins.remove(flight)
        self.slots -= flight.sent.cost
        if not twins:
            del self.by_id[flight.cl_ord_id]
        for twin in twins:  # a report cannot tell them apart, so any may really be this one
            twin.read_by = max(twin.read_by, flight.read_by)
            twin.inherit(flight.unread)

    def arrived(self, cl_ord_id: str, at: float, flight: Flight | None) -> None:
        arrivals, oldest = self.arrivals, at - OVERTAKE_SECONDS
        earlier = [each for each in arrivals.pop(cl_ord_id, ()) if each[0] > oldest]
        arrivals[cl_ord_id] = (*earlier[-15:], (at, flight.unread if flight else None))
        while arrivals[first := next(iter(arrivals))][-1][0] < oldest or (
            len(arrivals) > MAX_ARRIVALS
        ):
            del arrivals[first]

    def add_late(self, flight: Flight) -> None:
        """Add an order that left before it was written down, unless its report has overtaken it."""
        arrivals = self.arrivals.get(flight.cl_ord_id, ())
        for index, (at, unread) in enumerate(arrivals):
            if at < flight.sent.at - SKEW_SECONDS:
                continue
            if unread is None:
                claimed = (*arrivals[:index], (at, flight.unread), *arrivals[index + 1 :])
                self.arrivals[flight.cl_ord_id] = claimed
                return
            flight.inherit(unread)  # that report may have been ours, and settled a twin
        self.add(flight)

    def withdraw(self, sent: Sent) -> None:
        for cl_ord_id in sent.cl_ord_ids:
            for flight in self.by_id.get(cl_ord_id, ()):
                if flight.sent == sent:
                    self.remove(flight)
                    break

    def all(self) -> list[Flight]:
        """Roughly oldest first."""
        return [flight for twins in self.by_id.values() for flight in twins]

    def placed(self, cl_ord_id: str, at: float) -> Flight | None:
        """The oldest that can have become this order."""
        for flight in self.by_id.get(cl_ord_id, ()):
            if at >= flight.sent.at - SKEW_SECONDS:
                return flight
        return None

    def rejected(self, event: Rejected) -> list[Flight]:
        """The orders of the oldest request that the rejection can mean."""
        if event.cl_ord_id:
            named = self.by_id.get(event.cl_ord_id, [])
        elif event.seq:
            named = [flight for flight in self.all() if flight.sent.seq == event.seq]
        elif event.alias:
            named = [flight for flight in self.all() if flight.sent.alias == event.alias]
        else:
            return []
        for first in named:
            if (
                first.sent.connection_id == event.connection_id
                and event.at >= first.sent.at - SKEW_SECONDS
            ):
                return [flight for flight in named if flight.sent == first.sent]
        return []

    def reached(self, connection_id: str, seq: str, at: float) -> None:
        """The exchange had read a connection up to that message."""
        self._read(lambda each, ours: each == connection_id and _number(ours) < _number(seq), at)

    def closed(self, is_closed: Callable[[str], bool], at: float) -> None:
        self._read(lambda connection_id, _: is_closed(connection_id), at)

    def _read(self, passed: Callable[[str, str], bool], at: float) -> None:
        for flight in self.all():
            for connection_id, seq in list(flight.unread.items()):
                if passed(connection_id, seq):
                    del flight.unread[connection_id]
                    flight.read_by = max(flight.read_by, at)


def _number(seq: str) -> int:
    return int(seq) if seq.isdecimal() else 0
