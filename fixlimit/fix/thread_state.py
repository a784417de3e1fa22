"""What each thread is in the middle of, by thread id.

QuickFIX calls `toApp` on the thread that called `sendToTarget`, and passes it only the message. So
`send` leaves its other arguments here, and `toApp` leaves its decision.

A `threading.local` could be slow. Without `KeptThreadState`, Python creates a new thread state for
every callback on one of QuickFIX's threads, and would build the local object each time.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import get_ident

import quickfix as fix
from attrs import define

from fixlimit.account.wait_queue import Waiter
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


callbacks: list[int] = []
"""A thread's id is in here once for each callback that it is inside."""
sends: dict[int, SendContext] = {}
"""Each thread's innermost `send`. A signal handler or a `toApp` can start another."""


def in_callback() -> bool:
    """In a callback nothing may wait for room: it would stop the messages that bring room."""
    return get_ident() in callbacks


@contextmanager
def as_callback() -> Iterator[None]:
    """For our own threads that call the user's code, where a wait would hold up other calls."""
    callbacks.append(get_ident())
    try:
        yield
    finally:
        callbacks.remove(get_ident())


def _forget_other_threads() -> None:
    callbacks[:] = [each for each in callbacks if each == get_ident()]
    for thread in sends.keys() - {get_ident()}:
        del sends[thread]


if hasattr(os, "register_at_fork"):  # the child's new threads can get the same ids
    os.register_at_fork(after_in_child=_forget_other_threads)
