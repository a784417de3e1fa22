"""Makes it safe for Python to destroy a QuickFIX initiator.

The C++ initiator holds plain references to its application, store factory and log factory, and its
destructor calls both factories. The Python binding keeps those objects as attributes of the Python
initiator, beside `this`, which owns the C++ initiator. It relies on Python to release `this` first.
Python 3.14 and later release `this` last, and the process ends with a segmentation fault. In a
reference cycle, such as an application that holds its own initiator, no version promises an order.

Python calls `__del__` before it releases any attribute of an object, and before it clears any
member of a cycle. So a `__del__` that releases `this` gives the right order in every case.

The destructor also frees the sessions, even if another thread is inside `sendToTarget`. The user
cannot know when one of our threads is, so `__del__` waits until none of them is at work.

It is added to QuickFIX's own classes because users construct their initiators themselves.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import quickfix as fix

WAIT_SECONDS = 2.0
"""The longest wait for each thread, which may be waiting for the thread that runs `__del__`."""

_work_locks: "list[threading.RLock]" = []
if hasattr(os, "register_at_fork"):  # their threads do not exist in a child
    os.register_at_fork(after_in_child=_work_locks.clear)


@contextmanager
def work_lock() -> "Iterator[threading.RLock]":
    """For the life of one of our threads: a lock to hold whenever it may use a session."""
    _work_locks.append(lock := threading.RLock())
    try:
        yield lock
    finally:
        _work_locks.remove(lock)


def fix_destructor_order() -> None:
    """Apply the fix to every initiator and acceptor in this process. Safe to call again."""
    for base in (fix.Initiator, fix.Acceptor):
        if not hasattr(base, "__del__"):
            base.__del__ = _destroy_cpp_object


def _destroy_cpp_object(
    self: object, locks: "list[threading.RLock]" = _work_locks, seconds: float = WAIT_SECONDS
) -> None:
    """This reads no global, because at exit Python may have set them all to None already."""
    held = [lock for lock in locks[:] if lock.acquire(timeout=seconds)]
    try:
        self.__dict__.pop("this", None)  # there is none if the constructor raised
    finally:
        for lock in held:
            lock.release()
