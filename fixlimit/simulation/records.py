"""What really happened to each request and message. Times are the exchange's, unless stated."""

import math
from collections.abc import Iterator
from enum import Enum

from attrs import define, field

from fixlimit.core.decision import Decision, Reason
from fixlimit.simulation.outcome import Cause
from fixlimit.simulation.processes import Process, Session
from fixlimit.testing.book import Peer


class Call(Enum):
    """How the strategy sends a message."""

    DIRECT = "sendToTarget"
    SEND = "send"
    """Or `claim`. Its thread blocks, and makes each attempt itself."""
    SUBMIT = "submit"
    """The session's sender thread makes the attempts that come from the queue."""


@define(eq=False)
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

    # What becomes of it
    serial: int = 0
    """Calls and writes are numbered in one sequence."""
    written: int = 0
    """The number of its write, if it was sent."""
    before: "Order | None" = None
    """The previous message of its key."""
    submitted_at: float = 0.0
    earliest_deadline: float = 0.0
    in_call: bool = True
    """Its own call is still making its first attempt, so other calls are concurrent with it."""
    refused: bool = False
    """The gate has refused it at least once."""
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
    counted_at: float = math.inf
    """When the exchange handled it, unless it drew -1015."""
    slots_ahead: int = 0
    """The slots of the waiting orders that were ahead of it when it was offered."""
    replies_due: int = 0
    """How many of the exchange's replies have yet to reach the session that sent it."""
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
