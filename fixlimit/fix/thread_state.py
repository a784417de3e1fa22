"""What each thread is in the middle of, by thread id.

QuickFIX calls `toApp` on the thread that called `sendToTarget`, and passes it only the message. So
`send` leaves its other arguments here, and `toApp` leaves its decision.

A `threading.local` could be slow. Without `KeptThreadState`, Python creates a new thread state for
every callback on one of QuickFIX's threads, and would build the local object each time.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock, get_ident

import quickfix as fix
from attrs import define

from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.teardown import work_lock

_LOGGED_OUT = Decision(Reason.LOGGED_OUT)


@define
class SendContext:
    """What one call of `send` and its `toApp` tell each other."""

    message: fix.Message
    ticket: object = None
    may_wait: bool = True
    """Whether the attempt may wait for a shared store's decision."""
    refusal: Decision | None = _LOGGED_OUT
    """Why `sendToTarget` returned False. None if it would have had to wait for the store."""
    error: BaseException | None = None
    """What the user's `toApp` raised."""


callbacks: list[int] = []
"""A thread's id is in here once for each callback that it is inside."""
sends: dict[int, SendContext] = {}
"""Each thread's innermost `send`. A signal handler or a `toApp` can start another."""
own_threads: set[int] = set()


def in_callback() -> bool:
    """In a callback nothing may wait for room: it would stop the messages that bring room."""
    return get_ident() in callbacks


@contextmanager
def own_thread() -> "Iterator[RLock]":
    """For the life of one of our threads, on which a wait would hold up other calls.

    It yields the lock to hold whenever the thread may use a session.
    """
    callbacks.append(get_ident())
    own_threads.add(get_ident())
    try:
        with work_lock() as lock:
            yield lock
    finally:
        own_threads.discard(get_ident())
        callbacks.remove(get_ident())


def _forget_other_threads() -> None:
    callbacks[:] = [each for each in callbacks if each == get_ident()]
    own_threads.intersection_update({get_ident()})
    for thread in sends.keys() - {get_ident()}:
        del sends[thread]


if hasattr(os, "register_at_fork"):  # the child's new threads can get the same ids
    os.register_at_fork(after_in_child=_forget_other_threads)
