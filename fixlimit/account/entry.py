"""A message in the queue, and the states that it passes through.

    NEW --> FOLLOWING --> WAITING --> ASKING --> READY --> SENDING --> COMMITTED --> ENDED
               ^  |          ^                     |        ^   |
               |  |          +-- gives up its slots+        |   |
               |  +------------ it needs no slot -----------+   |
               +------------ ASKING or SENDING is refused ------+

Any state can also go straight to ENDED. An owed cancel goes between WAITING and SENDING until
QuickFIX has written it. `queue.py` makes every transition.
"""

import math
from collections import OrderedDict
from collections.abc import Hashable
from enum import Enum, auto

from attrs import define, field

from fixlimit.account.actions import Caller
from fixlimit.account.connection import Connection
from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import targets
from fixlimit.protocol.decode import Request
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import Edits, Name

LATE_SECONDS = 0.28
"""How long after its timeout a message may pass the gate. It is on the wire within 0.3 s."""
_NO_EDITS: Edits = {}


class State(Enum):
    NEW = auto()
    """The queue has not seen it. An order that fits is sent in this state."""
    FOLLOWING = auto()
    """An earlier message that shares its key, or names the same order, has yet to end."""
    WAITING = auto()
    """It waits for room. An owed cancel waits for a connection that can send it."""
    ASKING = auto()
    """The gate, and perhaps a shared store, is deciding whether it fits."""
    READY = auto()
    """It holds its slots, and waits for its connection."""
    SENDING = auto()
    """Its driver has been told to send it. The gate can still stop it."""
    COMMITTED = auto()
    """It has passed the gate, so nothing can stop it."""
    ENDED = auto()


TRANSITIONS = {
    State.NEW: {State.FOLLOWING},
    State.FOLLOWING: {State.WAITING, State.SENDING, State.ENDED},
    State.WAITING: {State.ASKING, State.SENDING, State.ENDED},
    State.ASKING: {State.READY, State.FOLLOWING, State.ENDED},
    State.READY: {State.SENDING, State.WAITING, State.ENDED},
    State.SENDING: {State.COMMITTED, State.FOLLOWING, State.WAITING, State.ENDED},
    State.COMMITTED: {State.WAITING, State.ENDED},
}


@define(eq=False)
class Group:
    """Entries that one event can end together: those of a connection, or those of a symbol.

    That event only marks the group, so it takes the same time however many entries there are.
    """

    name: Hashable
    entries: "OrderedDict[Entry, None]" = field(factory=OrderedDict)
    ended: Reason | None = None
    cancels_old_orders: bool = False
    """It was ended by a mass cancel that could be sent."""


@define(eq=False)
class Link:
    """What a keyed message replaces. It outlives a message that was not sent."""

    key: Hashable
    old: tuple[Name, ...]
    before: "Link | None"
    """That of the key's message which gave `old` its name, if that may never be sent."""
    unsent: bool = False

    def skip_unsent(self) -> tuple[Name, ...]:
        """Aim it at the last order that was sent or still may be. Returns that order's names."""
        passed = [self]
        while (before := passed[-1].before) and before.unsent:
            passed.append(before)
        for link in passed:  # so that no chain is walked twice
            link.old, link.before = passed[-1].old, before
        return self.old


@define(eq=False)
class Entry:
    caller: Caller | None
    connection: Connection
    text: str
    """It is empty for a claim."""
    request: Request
    priority: bool = False
    timeout: float = math.inf
    since: float = 0.0
    """When its timeout started, on the monotonic clock."""
    deadline: float = math.inf
    key: tuple[Hashable] | None = None
    """In a tuple, so that it cannot equal a Name."""
    urgency: float = math.inf
    runner: object = None
    """What sends it, such as an event loop. If that is stuck, so are its other messages."""
    is_owed: bool = False
    """It is the cancel of a replace that was not sent."""
    passed_gate: bool = False
    """It went to the gate without the queue, as a message from `sendToTarget` does."""

    # The queue sets the rest.
    state: State = State.NEW
    serial: int = 0
    """The order of submission. An owed cancel has that of its replace."""
    turn: int = 0
    slots: int = 0
    new: tuple[Name, ...] = ()
    old: tuple[Name, ...] = ()
    link: Link | None = None
    edits: Edits = _NO_EDITS
    groups: tuple[Group, ...] = ()
    """That of its connection first."""
    expired: bool = False
    """Its timeout has passed, so its next refusal is final."""
    last_try: bool = False
    """The gate was told that. Only then may a priority order fail open."""
    by_caller: bool = False
    """Its attempt is made inside the call that submitted it."""
    stuck_at: float = math.inf
    timer: float = math.inf
    thread: int = 0
    """The thread that took it through the gate."""
    replace: "Ended | None" = None
    """The outcome that an owed cancel holds back until it has been sent."""

    @property
    def kind(self) -> str:
        return self.request[0]

    @property
    def is_cancel(self) -> bool:
        return self.request[0] in (Msg.CANCEL, Msg.MASS_CANCEL)

    @property
    def at_once(self) -> bool:
        """Whether it cannot follow the earlier messages that it names, and so ends them."""
        return self.passed_gate or self.is_cancel

    @property
    def owes_cancel(self) -> bool:
        """Whether its old order is cancelled if it is not sent."""
        options = self.connection.options
        is_replace = self.kind == Msg.CANCEL_REPLACE
        return is_replace and options.enforcing and options.cancel_blocked_replace

    @property
    def names(self) -> list[Hashable]:
        """Entries that share one of these are sent in the order of their submission."""
        return [*filter(None, dict.fromkeys((*self.new, *self.old, self.key)))]

    @property
    def rank(self) -> tuple[bool, float, int, int]:
        """The lowest is first to get room."""
        return not self.priority, -self.urgency, self.turn, self.serial

    def read_names(self) -> None:
        self.new, self.old = targets.names(self.kind, self.text, self.request[2])

    def is_late(self, now: float) -> bool:
        """A call with no timeout that sends at once is like `sendToTarget`, however slow it is."""
        return now >= self.deadline + LATE_SECONDS and not (self.by_caller and not self.timeout)


@define
class Ask:
    """Take the entry's slots, and give the result to `Queue.answered`."""

    entry: Entry
    ahead: int
    """The slots that the waiting orders in front of it need."""


@define
class Release:
    """Give back the slots that the entry holds, if any."""

    entry: Entry


@define
class Send:
    """Send the entry, and give the result to `Queue.attempted`."""

    entry: Entry


@define
class Ended:
    entry: Entry
    decision: Decision
    named: bool = False
    """The user ended it on purpose: by its name, by its key, or by cancelling its future."""
    cancel_owed: bool = False
    old_order_named: bool = False
    """A later message of the user's deals with its old order."""


Step = Ask | Release | Send | Ended
