"""What really happened to each request and message. Times are the exchange's, unless stated."""

import math
from collections.abc import Iterator
from enum import Enum
from functools import cached_property

from attrs import define, field

from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field as text_field
from fixlimit.simulation.outcome import Cause
from fixlimit.simulation.processes import Process, Session
from fixlimit.testing.book import Peer


class Call(Enum):
    """How the strategy sends a message."""

    DIRECT = "sendToTarget"
    SEND = "send"
    """Or `claim`. Its thread blocks, and makes each attempt itself."""
    SEND_ASYNC = "send_async"
    """The process's event loop makes the attempts."""
    SUBMIT = "submit"
    """The session's sender thread makes the attempts that come from the queue."""


@define(eq=False, slots=False)
class Order:
    """A message that the strategy wants to send. Its times are on its process's own clock."""

    session: Session
    kind: str
    body: str
    cl_ord_ids: tuple[str, ...]
    """Those of the orders that it places."""
    forced: bool = False
    """It is a cancel-replace with 25038=2, which fixlimit never blocks."""
    priority: bool = False
    claimed: bool = False
    """It takes its slots with `claim`. It is then sent by REST, or else by FIX."""
    by_rest: bool = False
    call: Call = Call.DIRECT
    timeout: float = 0.0
    key: int | None = None
    urgency: float = math.inf
    vetoed: bool = False
    """toApp raises the first time that it is given the message."""
    to_app_seconds: float = 0.0

    # What becomes of it
    serial: int = 0
    """Calls, their returns and writes are numbered in one sequence."""
    written: int = 0
    """The number of its write, if it was sent."""
    before: "Order | None" = None
    """The previous message of its key."""
    submitted_at: float = 0.0
    waiting_since: float = 0.0
    """When the first of the messages that it has superseded was submitted, or else it was."""
    earliest_deadline: float = 0.0
    returned: int = 0
    """The number of the moment at which its call returned, or began to wait in the queue."""
    refused: bool = False
    """The gate has refused it at least once."""
    cancelled: bool = False
    """Its future or its task was cancelled in time."""
    decision: Decision | None = None
    ended_at: float = math.inf

    @property
    def slots(self) -> int:
        return len(self.cl_ord_ids)

    @property
    def process(self) -> Process:
        return self.session.process

    @property
    def text(self) -> str:
        return f"8=FIX.4.4\x0135={self.kind}\x01{self.body}"

    @property
    def deadline(self) -> float:
        return self.submitted_at + self.timeout

    @property
    def is_open(self) -> bool:
        return self.ended_at == math.inf

    @property
    def reason(self) -> Reason | None:
        return None if self.decision is None else self.decision.reason

    @property
    def is_cancel(self) -> bool:
        return self.kind in (Msg.CANCEL, Msg.MASS_CANCEL)

    @property
    def is_hedge(self) -> bool:
        """A priority order that cannot rest in the book."""
        return self.priority and (self.is_market or "\x0159=3\x01" in self.body)

    @property
    def is_market(self) -> bool:
        return "\x0140=1\x01" in self.body

    @cached_property
    def symbol(self) -> str:
        return text_field(self.text, tags.SYMBOL)

    @cached_property
    def old(self) -> str:
        """The ClOrdID that it was submitted to cancel, replace or amend."""
        return text_field(self.text, tags.ORIG_CL_ORD_ID)

    @cached_property
    def new(self) -> tuple[str, ...]:
        """The ClOrdIDs that it gives to orders."""
        is_amend = self.kind == Msg.AMEND
        return (text_field(self.text, tags.CL_ORD_ID),) if is_amend else self.cl_ord_ids

    def olds(self) -> Iterator[str]:
        """`old`, and then the order before it for as long as that is an unsent one of its key.

        An empty name means that there is no order before.
        """
        yield (old := self.old)
        for each in self.earlier_of_key():
            if not old or (old in each.new and each.written):
                return
            if old in each.new:
                yield (old := each.old)

    def earlier_of_key(self) -> Iterator["Order"]:
        """Latest first."""
        each = self.before
        while each:
            yield each
            each = each.before


@define(eq=False)
class Request:
    """One attempt to send an order, or an order of another client."""

    order: Order | None
    """None if it is another client's."""
    slots: int
    offered_at: float
    """When it was passed to the gate, or the queue asked for the slots that it then used."""
    decided_at: float = math.inf
    unchecked: Cause | None = None
    """Why it may have been sent, or placed, although there was no room for it."""
    last_try: bool = True
    """It could wait no longer, so if it fails open it may also rely on credits."""
    shown: dict[Process, float] = field(factory=dict)
    """`Process.shown` when it was offered."""
    counted_at: float = math.inf
    """When the exchange handled it, unless it drew -1015."""
    filled: bool = False
    """It traded on arrival."""
    clock_in_doubt: bool = False
    """When it was offered, some process's clock may have been seconds behind."""
    slots_ahead: int = 0
    """The slots of the waiting orders that were ahead of it when it was offered."""
    reporter: Session | None = None
    """The session that sent it. If its process has none, the first that is sent a report of it."""
    replies_due: int = 0
    """How many of the exchange's replies have yet to reach that session."""
    acknowledged_at: float = math.inf
    """When the last of them did."""
    untraceable: bool = False
    """Its acknowledgement may not free its slots, so that only a timeout will."""
    misdated_at: float | None = None
    """When a report of it came with a wrong timestamp, or while the clock was in doubt."""
    wild: bool = False
    """That report's timestamp was wrong."""
    reported_at: dict[Process, float] = field(factory=dict)
    """When each process first received a report that it was placed."""

    @property
    def process(self) -> Process | None:
        return self.order.session.process if self.order else None

    @property
    def ignores_budgets(self) -> bool:
        """Whether it may go by Binance's limits alone, and pass a cap or a share."""
        return self.unchecked is Cause.PRIORITY_FAIL_OPEN and self.last_try

    def in_flight_after(self, time: float) -> bool:
        """Whether its sender may still have had to count it as in flight."""
        return self.untraceable or self.acknowledged_at >= time


@define(eq=False)
class Query:
    """A LimitQuery, with the figures that the exchange gave for it."""

    process: Process
    peer: Peer
    sent_at: float
    counts: dict[int, int] = field(factory=dict)
    limits: dict[int, int] = field(factory=dict)
    received_at: float = math.inf
    """When its LimitResponse was received."""
    usable: bool = False
    """Whether no fault kept the process from placing that LimitResponse in time."""


@define(eq=False)
class Message:
    """A message from the exchange."""

    session: Session
    peer: Peer
    kind: str
    text: str
    written_at: float
    wild: bool
    """Its timestamps are wrong."""
    reply_to: Request | Query | None
    """What the exchange was handling when it wrote the message."""
