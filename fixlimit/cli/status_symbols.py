"""Counts an account's orders by symbol, from the ExecutionReports that every session receives."""

import threading
from collections.abc import Mapping

import quickfix as fix
from attrs import define, evolve

from fixlimit.core.events import Filled, Placed
from fixlimit.fix.idle import Idle
from fixlimit.protocol import decode, tags
from fixlimit.protocol.session_memory import SessionMemory
from fixlimit.protocol.text import Malformed

MAX_SYMBOLS = 4096
"""When there are this many, the less busy half is forgotten."""
MAX_SYMBOL_LENGTH = 64


@define
class SymbolUse:
    symbol: str
    placed: int = 0
    first_fills: int = 0


class SymbolCounter:
    """QuickFIX's thread adds to it while the main thread reads it."""

    def __init__(self) -> None:
        self._uses: dict[str, SymbolUse] = {}
        self._memory = SessionMemory()
        self._lock = threading.Lock()

    def on_message(self, text: str) -> None:
        fields = decode.inbound(text)
        try:
            events = decode.reports(text, fields, 0.0, "", self._memory)
        except Malformed:  # the account has logged it
            return
        # An implied order has an acknowledgement of its own, which is the one to count.
        placed = sum(isinstance(each, Placed) and not each.implied for each in events)
        first_fills = sum(isinstance(each, Filled) for each in events)
        if not (placed or first_fills):
            return
        symbol = fields[tags.SYMBOL][:MAX_SYMBOL_LENGTH]
        with self._lock:
            if symbol not in self._uses and len(self._uses) >= MAX_SYMBOLS:
                self._uses = {each.symbol: each for each in self._ranked()[: MAX_SYMBOLS // 2]}
            use = self._uses.setdefault(symbol, SymbolUse(symbol))
            use.placed += placed
            use.first_fills += first_fills

    def busiest(self, count: int) -> list[SymbolUse]:
        """The symbols with the most orders placed, busiest first."""
        with self._lock:
            return [evolve(each) for each in self._ranked()[:count]]

    def _ranked(self) -> list[SymbolUse]:
        return sorted(self._uses.values(), key=lambda u: (-u.placed, -u.first_fills, u.symbol))


class Listener(Idle):
    """An Application that gives each session's messages to its counter."""

    def __init__(self, counters: Mapping[str, SymbolCounter]) -> None:
        super().__init__()
        self._counters = counters

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self._counters[session_id.toString()].on_message(message.toString())
