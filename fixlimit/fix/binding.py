"""Two ways to spend less time in QuickFIX's Python binding."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import quickfix as fix

_python_api: Any = None
with suppress(ImportError):
    import ctypes

    _python_api = ctypes.pythonapi if hasattr(ctypes.pythonapi, "PyGILState_Ensure") else None

# The two calls that every message needs, without their Python wrappers.
message_text: Callable[[fix.Message], str] = fix._quickfix.Message___str__
"""Gives the same text as `toString()`, which takes half as long again."""
session_name: Callable[[fix.SessionID], str] = fix._quickfix.SessionID_toStringFrozen


class KeptThreadState:
    """Keeps Python's state for QuickFIX's reader thread alive from a Logon to its Logout.

    The binding brackets each callback with PyGILState_Ensure and PyGILState_Release. On a thread
    that Python did not start, that creates a thread state and destroys it again. From Python 3.11
    it also maps and unmaps the memory for the thread's frames, which costs more than most callbacks
    do. The two calls nest, so one more Ensure keeps the state until the matching Release.
    """

    def __init__(self) -> None:
        # This lives in the thread state, so no other thread can release it, even with the same id.
        self._kept = threading.local()

    def keep(self) -> None:
        """Call this inside a callback. It does nothing if Python was built without ctypes."""
        if _python_api and "token" not in vars(self._kept):
            self._kept.token = _python_api.PyGILState_Ensure()

    def release(self) -> None:
        """If another thread ends the session, the reader's state stays allocated."""
        if (token := vars(self._kept).pop("token", None)) is not None:
            _python_api.PyGILState_Release(token)
