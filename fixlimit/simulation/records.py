"""What really happened to each request and message. All times are the exchange's."""

import math

from attrs import define, field

from fixlimit.simulation.outcome import Cause
from fixlimit.simulation.processes import Process, Session
from fixlimit.testing.book import Peer


@define(eq=False)
class Order:
    """An order, a list or a cancel-replace that the strategy wants to send."""

    session: Session
    kind: str
    body: str
    cl_ord_ids: tuple[str, ...]
    forced: bool = False
    """It is a cancel-replace with 25038=2, which fixlimit never blocks."""
    priority: bool = False
    claimed: bool = False
    """It takes its slots with `claim`. It is then sent by REST, or else by FIX."""
    by_rest: bool = False

    @property
    def slots(self) -> int:
        return len(self.cl_ord_ids)


@define(eq=False)
class Request:
    """One attempt to send an order, or an order of another client."""

    order: Order | None
    """None if it is another client's."""
    slots: int
    offered_at: float
    """When it was passed to the gate."""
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
