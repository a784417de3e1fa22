"""Raising DoNotSend without leaking memory.

The binding never releases an exception that a callback raises, nor its traceback, which keeps
every Python frame that the exception passed through: kilobytes for each blocked order. So we raise
one instance, again and again, and from C, after our last frame has returned. Then it has no
traceback and there is nothing to keep.

Calling a class does that. It runs `__new__`, which decides. If that returns an instance of the
class, Python goes on to `__init__`. Ours is a property whose getter is the `throw` of a finished
generator: a C function that raises its argument, here the instance.
"""

from collections.abc import Callable, Generator
from typing import Any

import quickfix as fix

Callback = Callable[[fix.Message, fix.SessionID], Any]


def _finished() -> Generator[None, None, None]:
    generator = (None for _ in range(0))
    list(generator)
    return generator


def to_app(passes: Callable[[fix.Message, fix.SessionID], bool]) -> Callback:
    """A `toApp` that raises DoNotSend whenever `passes` returns False."""

    def decide(cls: type, message: fix.Message, session_id: fix.SessionID) -> Any:
        if passes(message, session_id):
            return None
        refusal.__traceback__ = refusal.__context__ = None  # a Python caller leaves them behind
        return refusal

    members = {"__new__": decide, "__init__": property(_finished().throw)}
    blocked: Any = type("DoNotSend", (fix.DoNotSend,), members)
    refusal = fix.DoNotSend.__new__(blocked)
    fix.DoNotSend.__init__(refusal)
    callback: Callback = blocked
    return callback
