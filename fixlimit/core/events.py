"""What can happen to an account. Every time is Unix seconds on the exchange's clock.

Events are values and nothing changes one. They are not frozen only because that would triple the
cost of making one, on the order path.
"""

from attrs import define

from fixlimit.core.policy import Policy


@define
class Sent:
    """A request that places orders is about to leave."""

    at: float
    connection_id: str
    """The connection that carries it. Only that connection hears its rejection."""
    seq: str
    cl_ord_ids: tuple[str, ...]
    alias: str
    """Another name under which a rejection can come, or nothing."""
    cost: int
    """Slots for each of its orders."""
    needs: int
    """Slots that must be free for it to leave. With 0 it leaves whatever the count."""
    paced: int = 0
    """Slots that must be left of the pace's allowance."""


@define
class Unsent:
    """A request did not leave after all, since the store gave its verdict too late."""

    sent: Sent


@define
class Placed:
    """The exchange created an order, no later than `at`."""

    at: float
    order: str
    """Symbol and OrderID: an OrderID is unique only within its symbol."""
    cl_ord_id: str
    implied: bool = False
    """Inferred from some other report, so it may settle an order in flight but not add one."""


@define
class Filled:
    """An order filled for the first time."""

    at: float
    order: str
    maker: bool


@define
class Rejected:
    """The exchange refused a request, no later than `at`. It is named by one of three means."""

    at: float
    connection_id: str
    cl_ord_id: str = ""
    seq: str = ""
    alias: str = ""
    over_limit: bool = False


@define
class QuerySent:
    """A LimitQuery is about to leave, unless another left in the last `pause` seconds."""

    pause: float


@define
class LimitResponse:
    """A LimitResponse, whose counts were read at some moment from `queried_at` to `at`."""

    at: float
    queried_at: float
    counts: tuple[tuple[int, int, int], ...]
    """Seconds, count and limit of each order window."""
    complete: bool = True
    """False if an entry was unusable, so that an absent window may still exist."""
    connection_id: str = ""
    compared_since: float | None = None
    """Since when that connection has told of every order of its account, if it has."""


@define
class OrderReported:
    """A connection had the report of a new order. Told only while accounts may differ."""

    at: float
    connection_id: str
    order: str


@define
class ReadUpTo:
    """A connection answered the query with that MsgSeqNum, so it had read all before by `at`."""

    at: float
    connection_id: str
    seq: str


@define
class ConnectionClosed:
    """A connection is closed, and delivers nothing more."""

    connection_id: str


@define
class CreditsAssumed:
    """No answer comes, so the credits of fills up to `filled_by` are taken as landed."""

    filled_by: float


@define
class ProcessAlive:
    """A process that shares the ledger speaks. The events that follow go by its policy."""

    process: str
    serial: int
    policy: Policy


@define
class LeaseRequested:
    """The speaker would hold this many slots ahead. It gets more only if they can be spared."""

    slots: int


@define
class LeasesRecalled:
    """An order fits only if the leases go back."""


@define
class ReportsMissed:
    """Reports may have been missed. Only an answer to a query sent after `at` makes up for it."""

    at: float
    hold: bool = False
    """Orders of our own may be missing too, so nothing leaves until that answer."""


@define
class ClockSetBack:
    """The exchange's clock is behind the ledger's, and reads `at`."""

    at: float


@define
class ClockJumped:
    """The exchange's clock jumped forward to `at`, or a host woke from being suspended."""

    at: float
    seconds: float


Report = Placed | Filled | Rejected
Query = QuerySent | LimitResponse | OrderReported | ReadUpTo | ConnectionClosed | CreditsAssumed
Sharing = ProcessAlive | LeaseRequested | LeasesRecalled | Unsent
Event = Sent | Report | Query | Sharing | ReportsMissed | ClockSetBack | ClockJumped
