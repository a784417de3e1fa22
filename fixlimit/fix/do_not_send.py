"""Raising DoNotSend without leaking memory.

The binding never releases an exception that a callback raises. The exception's traceback keeps
every Python frame that it passed through, which is kilobytes for each blocked order. So we always
raise the same instance, and we raise it from C after our last frame has returned. It then has no
traceback, and nothing accumulates.

To raise from C, `toApp` is a class. Calling a class runs `__new__`, which is our function. If that
returns an instance of the class, Python goes on to look up `__init__`. Our `__init__` is a property
whose getter is the `throw` method of a finished generator. That is a C function which raises its
argument, and its argument here is the instance.
"""

from collections.abc import Callable, Generator
from typing import Any

import quickfix as fix

Callback = Callable[[fix.Message, fix.SessionID], Any]


def _finished_generator() -> Generator[None, None, None]:
    generator = (None for _ in range(0))
    list(generator)
    return generator


class LeakFreeToApp:
    def __init__(self, decide: Callable[[type, fix.Message, fix.SessionID], object]) -> None:
        """`decide` returns None to send the message, or the result of `do_not_send()`."""
        raise_instance = property(_finished_generator().throw)
        members = {"__new__": staticmethod(decide), "__init__": raise_instance}
        exception_class: Any = type("DoNotSend", (fix.DoNotSend,), members)
        self.callback: Callback = exception_class
        self._error = fix.DoNotSend.__new__(exception_class)
        fix.DoNotSend.__init__(self._error)

    def do_not_send(self) -> object:
        # A caller that is written in Python, such as a test, leaves these behind.
        self._error.__traceback__ = self._error.__context__ = None
        return self._error
