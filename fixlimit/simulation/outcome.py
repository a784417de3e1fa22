"""The result of one run."""

from collections import Counter
from enum import Enum

from attrs import define, field


class Cause(Enum):
    """Why fixlimit could not prevent a -1015. One with none of these causes fails the run."""

    OTHER_CLIENT = "another client's order that could not be known yet"
    LOWERED_LIMIT = "a lowered limit that no LimitResponse had shown yet"
    ASSUMED_CREDIT = "a credit assumed after 10 s without a LimitResponse"
    FORCED_REPLACE = "a cancel-replace with 25038=2, sent at the limit"
    FAIL_OPEN = "an order sent by OrderLimitFailOpen=Y while the count was unknown"
    PRIORITY_FAIL_OPEN = "a priority order sent by OrderLimitPriorityFailOpen=Y"
    WRONG_TIMESTAMP = "a report that the exchange stamped too early"


class Justification(Enum):
    """Why it was right to refuse an order. A refusal with none of these fails the run."""

    NO_ROOM = "the exchange had no room, after the caps, the reserve and the pace"
    WAITERS = "the room was kept for waiting orders"
    ROOM_NOT_SHOWN = "no LimitResponse or reset had shown the room yet"
    AFTER_REJECT = "a -1015 had come, and no LimitResponse or reset since"
    NO_COUNT = "no usable LimitResponse had come since a logon or a fault"
    MESSAGE_LIMIT = "the connection was near its message limit"
    CLOSED = "the application had been closed"
    OFFLINE = "the session was logged out, or the store was out of reach"


class Budget(Enum):
    """A setting that divides the slots, and that only some plans have."""

    PACE = "the pace"
    SHARE = "another process's share"


@define
class Outcome:
    seed: int
    failure: str | None = None
    accepted: int = 0
    """Orders that the exchange accepted."""
    blocked: int = 0
    limit_rejects: int = 0
    """Requests that drew -1015."""
    causes: Counter[Cause] = field(factory=Counter)
    """The -1015 rejects, by cause."""
    justifications: Counter[Justification] = field(factory=Counter)
    """The refusals, by why they were right."""
    budgets: set[Budget] = field(factory=set)
    """Those that the plan has."""
    judged: set[Budget] = field(factory=set)
    """Those against which an order was judged."""
    reached: set[Budget] = field(factory=set)
    """Those of which an order took the last slot."""
