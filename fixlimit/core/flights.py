"""Orders in flight: those that have been sent, and that no report has accounted for yet."""

from collections.abc import Callable, Iterable

from attrs import define, field

from fixlimit.core.events import Rejected, Sent

SKEW_SECONDS = 1.0
"""A report stamped more than this before a request was sent is for an earlier use of its ClOrdID.
"""
OVERTAKE_SECONDS = 3.0
"""How long a report is remembered, in case it reached the journal before its order's `Sent`."""
MAX_ARRIVALS = 10_000

Arrival = tuple[float, dict[str, str] | None]
"""A recent report: when the order was placed, and the `unread` of the flight matched to it.

The second is None while no flight has been matched to it.
"""


@define
class Flight:
    """One order in flight. Each leg of an order list is a flight of its own."""

    cl_ord_id: str
    sent: Sent
    unread: dict[str, str]
    """The connections on which the exchange may not have read it yet, each with the MsgSeqNum.

    It starts with the order's own connection. The order's timeout runs once this is empty.
    """
    read_by: float = 0.0
    """By this time, on each connection removed from `unread`, it had been read or never will be."""

    def inherit(self, unread: dict[str, str]) -> None:
        """Add the `unread` of another order with the same ClOrdID, keeping the higher MsgSeqNum."""
        for connection_id, seq in unread.items():
            self.unread[connection_id] = max(seq, self.unread.get(connection_id, seq), key=_number)


@define
class Flights:
    """The orders in flight, by ClOrdID.

    Several can have the same ClOrdID, because one can be reused and two processes can pick the
    same.
    """

    by_id: dict[str, list[Flight]] = field(factory=dict)
    slots: int = 0
    """The total cost of the orders in flight."""
    arrivals: dict[str, tuple[Arrival, ...]] = field(factory=dict)
    """Recent reports by ClOrdID, oldest first. They are kept only if processes share the ledger.

    An order on a leased slot is sent first and written to the journal afterwards, so another
    process can write its report before that.
    """

    @classmethod
    def of(cls, each: Iterable[Flight]) -> "Flights":
        flights = cls()
        for flight in each:
            flights.add(flight)
        return flights

    def copy(self) -> "Flights":
        by_id = {
            name: [Flight(name, each.sent, {**each.unread}, each.read_by) for each in same_id]
            for name, same_id in self.by_id.items()
        }
        return Flights(by_id, self.slots, dict(self.arrivals))

    def add(self, flight: Flight) -> None:
        self.by_id.setdefault(flight.cl_ord_id, []).append(flight)
        self.slots += flight.sent.cost

    def remove(self, flight: Flight) -> None:
        same_id = self.by_id[flight.cl_ord_id]
        same_id.remove(flight)
        self.slots -= flight.sent.cost
        if not same_id:
            del self.by_id[flight.cl_ord_id]
        # A report does not say which of them it is for, so we may have removed the wrong one.
        # Those that remain must therefore not time out before this one would have.
        for other in same_id:
            other.read_by = max(other.read_by, flight.read_by)
            other.inherit(flight.unread)

    def arrived(self, cl_ord_id: str, at: float, flight: Flight | None) -> None:
        """Remember a report and the flight that it settled, if any, and drop old reports."""
        arrivals, oldest = self.arrivals, at - OVERTAKE_SECONDS
        earlier = [each for each in arrivals.pop(cl_ord_id, ()) if each[0] > oldest]
        arrivals[cl_ord_id] = (*earlier[-15:], (at, flight.unread if flight else None))
        while arrivals[first := next(iter(arrivals))][-1][0] < oldest or (
            len(arrivals) > MAX_ARRIVALS
        ):
            del arrivals[first]

    def add_late(self, flight: Flight) -> None:
        """Add an order that was recorded after it was sent, unless its report came first."""
        arrivals = self.arrivals.get(flight.cl_ord_id, ())
        for index, (at, unread) in enumerate(arrivals):
            if at < flight.sent.at - SKEW_SECONDS:
                continue
            if unread is None:
                claimed = (*arrivals[:index], (at, flight.unread), *arrivals[index + 1 :])
                self.arrivals[flight.cl_ord_id] = claimed
                return
            # That report settled another order with this ClOrdID, but may have been for this one.
            flight.inherit(unread)
        self.add(flight)

    def withdraw(self, sent: Sent) -> None:
        """Remove the orders of a request that was not sent after all."""
        for cl_ord_id in sent.cl_ord_ids:
            for flight in self.by_id.get(cl_ord_id, ()):
                if flight.sent == sent:
                    self.remove(flight)
                    break

    def all(self) -> list[Flight]:
        """Every order in flight, roughly oldest first."""
        return [flight for same_id in self.by_id.values() for flight in same_id]

    def placed(self, cl_ord_id: str, at: float) -> Flight | None:
        """The oldest order in flight that a report with this ClOrdID and time can refer to."""
        for flight in self.by_id.get(cl_ord_id, ()):
            if at >= flight.sent.at - SKEW_SECONDS:
                return flight
        return None

    def rejected(self, event: Rejected) -> list[Flight]:
        """The orders of the oldest request that the rejection can refer to."""
        if event.cl_ord_id:
            matching = self.by_id.get(event.cl_ord_id, [])
        elif event.seq:
            matching = [flight for flight in self.all() if flight.sent.seq == event.seq]
        elif event.alias:
            matching = [flight for flight in self.all() if flight.sent.alias == event.alias]
        else:
            return []
        for first in matching:
            if (
                first.sent.connection_id == event.connection_id
                and event.at >= first.sent.at - SKEW_SECONDS
            ):
                return [flight for flight in matching if flight.sent == first.sent]
        return []

    def reached(self, connection_id: str, seq: str, at: float) -> None:
        """Record that by `at` the exchange had read a connection's messages before `seq`."""
        self._mark_read(
            lambda each, sent: each == connection_id and _number(sent) < _number(seq), at
        )

    def closed(self, is_closed: Callable[[str], bool], at: float) -> None:
        """Record that the connections for which `is_closed` is true had closed by `at`."""
        self._mark_read(lambda connection_id, _: is_closed(connection_id), at)

    def _mark_read(self, is_read: Callable[[str, str], bool], at: float) -> None:
        for flight in self.all():
            for connection_id, seq in list(flight.unread.items()):
                if is_read(connection_id, seq):
                    del flight.unread[connection_id]
                    flight.read_by = max(flight.read_by, at)


def _number(seq: str) -> int:
    return int(seq) if seq.isdecimal() else 0
