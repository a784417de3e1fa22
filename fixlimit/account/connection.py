"""What an account knows about one FIX session and its present connection."""

from collections import deque
from contextlib import suppress

from attrs import define, field, frozen

from fixlimit.core.messages import MessageBudget
from fixlimit.protocol import tags
from fixlimit.protocol.priority import PriorityRule
from fixlimit.protocol.session_memory import SessionMemory
from fixlimit.protocol.text import field as text_field

MAX_OPEN_QUERIES = 1024
MAX_LAST_ORDERS = 256
LONGEST_HEARTBEAT_SECONDS = 60
_CANCEL_REPLACE, _NEW_LIST = tags.Msg.CANCEL_REPLACE, tags.Msg.NEW_LIST


@frozen
class OpenQuery:
    """A LimitQuery that has had no LimitResponse yet."""

    req_id: str
    seq: str
    sent_at: float
    """On the monotonic clock."""
    ledger_time: float
    """The ledger's time then. On a shared store it comes from the process furthest ahead."""


@frozen(kw_only=True)
class SessionOptions:
    """The settings that may differ between the sessions of one account."""

    enforcing: bool = True
    """False with `OrderLimit=observe`."""
    priority: PriorityRule | None = None
    priority_fail_open: bool = False
    cancel_blocked_replace: bool = False
    """True with `OrderLimitBlockedReplace=cancel`."""

    def gives_priority(self, text: str, cl_ord_ids: tuple[str, ...]) -> bool:
        """Whether `OrderLimitPriority` covers a request. A claim has no text."""
        return self.priority is not None and self.priority.matches(text, cl_ord_ids)


@define(eq=False)
class Connection:
    """One of these lasts for the life of a session. Its `id` changes at each Logon."""

    name: str
    options: SessionOptions = field(factory=SessionOptions)
    id: str = ""
    """The connection id in the ledger: the process's name, a dot, and a serial number."""
    online: bool = False
    got_logout: bool = False
    """The exchange has sent a Logout on this connection."""
    sent_logout_first: bool = False
    heartbeat_seconds: int = LONGEST_HEARTBEAT_SECONDS
    drop_copy: bool = False
    acks_only: bool = False
    """It logged on with 25036=2, so it gets no fills."""
    market_data: bool = False
    """Its last LimitResponse had a message limit and no order limit."""
    has_count: bool = False
    """Whether it has had a usable LimitResponse since its Logon."""
    reader_dead: bool = False
    """QuickFIX's thread for it may have died of an exception. The next message clears this."""
    query_due: bool = False
    """A tick has asked for a LimitQuery on it, and that query has not been sent yet."""
    queried_at: float | None = None
    """When its last LimitQuery was sent, if one has been since the Logon."""
    silent_since: float | None = None
    """When the oldest LimitQuery since its last LimitResponse was sent."""
    early_responses: int = 0
    """How many LimitResponses in a row were stamped earlier than their queries were sent."""
    compared_since: float | None = None
    """Since when, in exchange time, its reports are compared with the other connections'."""
    orders_sent: list[int] = field(factory=lambda: [0, 0])
    """Over the session's life: those without priority, and those with it."""
    last_orders: deque[str] = field(factory=lambda: deque(maxlen=MAX_LAST_ORDERS))
    """Their text, for the rare cases that need an order's RecvWindow or OrdType."""
    message_budget: MessageBudget = field(factory=MessageBudget)
    memory: SessionMemory = field(factory=SessionMemory)
    open_queries: deque[OpenQuery] = field(factory=lambda: deque(maxlen=MAX_OPEN_QUERIES))
    """Oldest first."""

    @property
    def can_send(self) -> bool:
        """It is online, and neither side has sent a Logout. QuickFIX sends after one, in vain."""
        return self.online and not (self.got_logout or self.sent_logout_first)

    @property
    def takes_orders(self) -> bool:
        return not (self.drop_copy or self.market_data)

    @property
    def gets_fills(self) -> bool:
        return self.online and not (self.acks_only or self.market_data)

    @property
    def silence(self) -> float | None:
        """The seconds from its first unanswered LimitQuery to its last, if it has any."""
        since = self.silent_since
        return None if since is None else (self.queried_at or since) - since

    def restart(self, connection_id: str, logon: str) -> None:
        """Begin a new connection. Our Logon says which reports it will get."""
        self.id = connection_id
        self.drop_copy = text_field(logon, tags.DROP_COPY_FLAG) == "Y"
        self.acks_only = text_field(logon, tags.RESPONSE_MODE) == "2"
        heartbeat = text_field(logon, tags.HEART_BT_INT)
        self.heartbeat_seconds = (
            int(heartbeat) if heartbeat.isdecimal() else LONGEST_HEARTBEAT_SECONDS
        )
        self.compared_since, self.query_due = None, False
        self.online = self.got_logout = self.sent_logout_first = False
        self.last_orders.clear()
        self.memory.claimed.clear()
        self.message_budget.restart()
        self.forget_queries()

    def order_sent(self, kind: str, text: str, orders: int, priority: bool, now: float) -> None:
        """Note a request that places that many orders. `now` is on the monotonic clock."""
        if kind == _CANCEL_REPLACE:
            self.memory.cancelling(kind, text)
        elif kind == _NEW_LIST:
            self.memory.list_sent(text)
        self.message_budget.sent.append(now)
        self.last_orders.append(text)
        self.orders_sent[priority] += orders

    def query_sent(self, query: OpenQuery) -> None:
        """Note a LimitQuery, whether it is ours or the user's."""
        self.open_queries.append(query)
        self.queried_at, self.query_due = query.sent_at, False
        if self.silent_since is None:
            self.silent_since = query.sent_at

    def take_query(self, req_id: str) -> OpenQuery | None:
        """Remove and return the query that a LimitResponse answers.

        If a ReqID was reused, the earliest query is the safe choice: it makes the count look older.
        """
        for query in self.open_queries.copy():
            if query.req_id == req_id:
                with suppress(ValueError):  # another thread's query pushed it out of the deque
                    self.open_queries.remove(query)
                return query
        return None

    def forget_queries(self) -> None:
        self.open_queries.clear()
        self.silent_since, self.early_responses = None, 0
