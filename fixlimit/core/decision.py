"""What fixlimit tells its user: a decision about an order, and the state of an account."""

from collections.abc import Mapping
from enum import Enum

from attrs import field, frozen


class Reason(str, Enum):
    """Why a message was not sent. docs/troubleshooting.md explains each."""

    ORDER_LIMIT = "order_limit"
    MESSAGE_LIMIT = "message_limit"
    NOT_READY = "not_ready"
    LOGGED_OUT = "logged_out"
    STORE_UNAVAILABLE = "store_unavailable"
    VETOED = "vetoed"
    PACED = "paced"
    WITHDRAWN = "withdrawn"
    SUPERSEDED = "superseded"
    QUEUE_FULL = "queue_full"

    def __str__(self) -> str:
        return self.value


@frozen
class Decision:
    """What became of a message. It is true if the message was sent."""

    reason: Reason | None = None
    """Why it was not sent."""
    retry_after: float | None = None
    """The seconds after which it should fit, or None if that is unknown or it never will."""
    window: int | None = field(default=None, eq=False)
    """The length in seconds of the window that refused it, if one did. `==` ignores this."""
    old_order: str | None = field(default=None, eq=False)
    """The message's OrigClOrdID after any correction, or None if it has none. `==` ignores this."""
    old_order_cancelled: bool = field(default=False, eq=False)
    """Whether fixlimit has cancelled that order, or will, because this replace was not sent."""

    def __bool__(self) -> bool:
        return self.reason is None


@frozen(kw_only=True)
class WindowStatus:
    """One order window."""

    seconds: int
    limit: int
    """The lower of the exchange's limit and the user's cap."""
    count: int
    """The count by Binance's rule, with each first fill taken off at once."""
    remaining: int
    """The free slots, less other processes' shares. A priority order may use all of them."""
    available: int = 0
    """The orders without priority that may be sent now, after the reserve and the pace."""
    resets_at: float
    """Unix seconds on the exchange's clock."""
    gap: int
    """Our bound plus the orders in flight, less the exchange's count, at the last LimitResponse."""
    runs_out_at: float | None = None
    """When it will be full at the recent net rate, or None if it will last."""


@frozen(kw_only=True)
class SessionStatus:
    """One guarded session of this process."""

    name: str
    enforcing: bool
    """False with `OrderLimit=observe`."""
    orders: int
    """The orders without priority that it has sent. Each leg of a list is one."""
    priority_orders: int


@frozen(kw_only=True)
class Status:
    """An account at one moment."""

    account: str = ""
    ready: bool = False
    windows: tuple[WindowStatus, ...] = ()
    """Shortest first."""
    in_flight: int = 0
    exchange_time: float = 0.0
    sync_age: float | None = None
    """Seconds since the last LimitResponse."""
    blocked: Mapping[Reason, int] = field(factory=dict)
    """Orders that this process has blocked."""
    observed: Mapping[Reason, int] = field(factory=dict)
    """Orders that it would have blocked, but for `OrderLimit=observe`."""
    limit_rejects: int = 0
    """-1015 rejections that it has received."""
    priority_blocked: Mapping[Reason, int] = field(factory=dict)
    """The priority orders among `blocked`."""
    sessions: tuple[SessionStatus, ...] = ()
