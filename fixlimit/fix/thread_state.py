"""What the present thread is in the middle of.

QuickFIX calls `toApp` on the thread that called `sendToTarget`, and passes it only the message. So
`send` leaves its other arguments here, and `toApp` leaves its decision.
"""

import threading

import quickfix as fix
from attrs import define

from fixlimit.account.waiting import Waiter
from fixlimit.core.decision import Decision


@define
class SendContext:
    """What one call of `send` and its `toApp` tell each other."""

    message: fix.Message
    priority: bool = False
    waiter: Waiter | None = None
    may_wait: bool = True
    """Whether the attempt may wait for a shared store's decision."""
    refusal: Decision | None = None
    """Set if fixlimit blocked the latest attempt."""


class _ThreadState(threading.local):
    callbacks = 0
    """How many callbacks it is inside. In one, nothing may wait for room: the wait would stop the
    thread that reads the messages which bring room."""
    send: SendContext | None = None
    """Its innermost `send`. A signal handler or a `toApp` can start another."""


thread_state = _ThreadState()
