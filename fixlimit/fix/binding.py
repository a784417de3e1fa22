"""The two calls into QuickFIX that every message needs, without the binding's Python wrappers."""

from collections.abc import Callable

import quickfix as fix

message_text: Callable[[fix.Message], str] = fix._quickfix.Message___str__
"""Gives the same text as `toString()`, which takes half as long again."""
session_name: Callable[[fix.SessionID], str] = fix._quickfix.SessionID_toStringFrozen
