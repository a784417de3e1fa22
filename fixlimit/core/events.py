"""The events that change a ledger. Every time is Unix seconds on the exchange's clock.

Treat an event as immutable. The classes are not frozen only because that would triple the cost of
creating one, which happens on the order path.
"""

from attrs import define

from fixlimit.core.policy import Policy


@define
class Sent:
    """A request that places one or more orders is about to be sent."""

    at: float
    connection_id: str
    """The connection that sends it. A rejection comes only on that connection."""
    seq: str
    """Its MsgSeqNum, by which a session-level Reject refers to it."""
    cl_ord_ids: tuple[str, ...]
    alias: str
    """Another id by which a rejection can refer to it, such as its ClListID. It may be empty."""
    cost: int
    """The slots that each of its orders takes."""
    needs: int
    """The slots that must be free for it to be accepted. With 0 or less, any count will do.

    With exactly 0, it may have been sent before it was recorded: see `Flights.add_late`.
    """
    paced: int = 0
    """The slots that the pace must still allow for it to be accepted. With 0 the pace is ignored.
    """


@define
class Unsent:
    """Cancels a `Sent`: the request was not sent, as when a shared store accepted it too late."""

    sent: Sent


@define
class Placed:
    """The exchange created an order, no later than `at`."""

    at: float
    order: str
    """Symbol and OrderID: an OrderID is unique only within its symbol."""
    cl_ord_id: str
    implied: bool = False
    """True if it was inferred from a report other than the acknowledgement, such as a fill.

    It then applies only if it matches an order in flight.
    """


@define
class Filled:
    """An order filled for the first time."""

    at: float
    order: str
    maker: bool


@define
class Rejected:
    """The exchange rejected a request, no later than `at`.

    The request is identified by one of `cl_ord_id`, `seq` and `alias`.
    """

    at: float
    connection_id: str
    cl_ord_id: str = ""
    seq: str = ""
    alias: str = ""
    over_limit: bool = False
    """True if the error was -1015, too many new orders."""


@define
class QuerySent:
    """A LimitQuery is about to be sent, unless one was sent in the last `pause` seconds."""

    pause: float


@define
class LimitResponse:
    """A LimitResponse, whose counts were read at some moment from `queried_at` to `at`."""

    at: float
    queried_at: float
    counts: tuple[tuple[int, int, int], ...]
    """For each order window: its length in seconds, its count and its limit."""
    complete: bool = True
    """False if an entry could not be parsed, so a window missing from `counts` may still exist."""
    connection_id: str = ""
    compared_since: float | None = None
    """Since when each new order reported on this connection has been recorded as `OrderReported`.

    None if they are not being recorded.
    """


@define
class OrderReported:
    """A connection received the report of a new order.

    It is recorded only while there are several connection groups: see `connection_groups.py`.
    """

    at: float
    connection_id: str
    order: str


@define
class ReadUpTo:
    """A connection received the response to the LimitQuery whose MsgSeqNum is `seq`.

    So by `at` the exchange had read every earlier message on that connection.
    """

    at: float
    connection_id: str
    seq: str


@define
class ConnectionClosed:
    """A connection has closed, so no more of its requests can reach the exchange."""

    connection_id: str


@define
class CreditsAssumed:
    """No LimitResponse comes, so the credits of fills up to `filled_by` are taken as applied."""

    filled_by: float


@define
class ProcessAlive:
    """The first event of each journal line, which names the process that wrote the line.

    The events that follow are that process's, and are judged by its `policy`.
    """

    process: str
    serial: int
    """Rises with each line of that process, so that a line written twice is applied once."""
    policy: Policy


@define
class LeaseRequested:
    """The writing process wants a lease of this size. It grows only if the slots can be spared."""

    slots: int


@define
class LeasesRecalled:
    """An order fits only if the leases are released, so every process should release its own."""


@define
class ReportsMissed:
    """Reports may have been lost. Only a query sent at or after `at` can restore trust."""

    at: float
    hold: bool = False
    """True if our own orders may be missing too, so that there is no room until that response."""


@define
class ClockSetBack:
    """The exchange's clock was set back: it reads `at`, which is earlier than the ledger's time."""

    at: float


@define
class ClockJumped:
    """The exchange's time jumped forward by `seconds` to `at`, as when a suspended host resumes."""

    at: float
    seconds: float


Report = Placed | Filled | Rejected
Query = QuerySent | LimitResponse | OrderReported | ReadUpTo | ConnectionClosed | CreditsAssumed
Sharing = ProcessAlive | LeaseRequested | LeasesRecalled | Unsent
Event = Sent | Report | Query | Sharing | ReportsMissed | ClockSetBack | ClockJumped
