"""What an account returns to its driver. A driver is the plugin, the simulation or a test."""

from collections.abc import Sequence
from typing import Any, Protocol

from attrs import define

from fixlimit.account.connection import Connection
from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol.targets import Edits


class Caller(Protocol):
    """The driver's side of one message: a blocked thread, a task or a future."""

    def post(self, action: "Action") -> None:
        """Have the action carried out soon. The account's lock is held, so this must not wait."""


@define
class Attempt:
    """Try to send a message now, and report the result with `Account.attempted`."""

    caller: Caller
    ticket: object
    """Identifies the message in calls on the account."""
    connection: Connection
    text: str
    """The message, with the edits made. It is empty for a claim."""
    edits: Edits
    """The corrections to make to the message that was submitted."""
    priority: bool
    waited: bool
    """Whether it comes from the queue, and not straight from the call that submitted it."""


@define
class Outcome:
    """A message has been sent, or never will be. It is already counted and logged."""

    caller: Caller | None
    decision: Decision
    edits: Edits
    is_block: bool = False
    """It is a blocked order, of which `onOrderBlocked` should be told."""
    is_rejected: bool = False
    """fixlimit refused a request that Binance would have answered."""
    cancel_answered: bool = False
    """Binance will report on the old order of this cancel-replace, because a cancel names it."""


Action = Attempt | Outcome


@define
class Verdict:
    """What the gate says of a message."""

    decision: Decision
    """True if it may be sent."""
    pending: Any = None
    """Set while a shared store decides. Pass this Verdict to `Account.finish`."""
    actions: Sequence[Action] = ()
    """What follows from the refusal of a message that has no ticket."""


SEND = Verdict(Decision())
NEEDS_STORE = Verdict(Decision(Reason.STORE_UNAVAILABLE))
"""Nothing has been counted. Only a shared store can decide, and the caller may not wait for it."""
