"""The client's side of a test."""

import tempfile
from collections import Counter, deque
from pathlib import Path
from typing import TYPE_CHECKING

import quickfix as fix

from fixlimit.core.decision import Decision
from fixlimit.fix.initiator import running
from fixlimit.fix.settings import load_settings
from fixlimit.protocol import tags
from fixlimit.protocol.text import Fields, pairs

if TYPE_CHECKING:
    # QuickFIX has no types, and mypy accepts any attribute of a class with an untyped base.
    class Idle:
        def onCreate(self, session_id: fix.SessionID) -> None: ...
        def toAdmin(self, message: fix.Message, session_id: fix.SessionID) -> None: ...
        def toApp(self, message: fix.Message, session_id: fix.SessionID) -> None: ...

else:
    from fixlimit.fix.idle import Idle

__all__ = ["Recorder", "running", "settings_from"]

KEPT = 10_000


class Recorder(Idle):
    """An Application that keeps the latest of what it is told, as plain values."""

    def __init__(self) -> None:
        super().__init__()
        self.online: set[str] = set()
        self.messages: deque[Fields] = deque(maxlen=KEPT)
        """Inbound, both admin and application."""
        self.blocked: deque[Decision] = deque(maxlen=KEPT)
        self.errors: Counter[str] = Counter()
        """How often each ErrorCode has come."""

    def received(self, kind: str) -> list[Fields]:
        return [fields for fields in self.messages.copy() if fields[tags.MSG_TYPE] == kind]

    def onLogon(self, session_id: fix.SessionID) -> None:
        self.online.add(session_id.toString())

    def onLogout(self, session_id: fix.SessionID) -> None:
        self.online.discard(session_id.toString())

    def fromAdmin(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self._keep(message)

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self._keep(message)

    def onOrderBlocked(
        self, message: fix.Message, session_id: fix.SessionID, decision: Decision
    ) -> None:
        self.blocked.append(decision)

    def _keep(self, message: fix.Message) -> None:
        fields = dict(pairs(message.toString()))
        if tags.ERROR_CODE in fields:
            self.errors[fields[tags.ERROR_CODE]] += 1
        self.messages.append(fields)


def settings_from(text: str) -> fix.SessionSettings:
    """`load_settings` for the text of a file. Paths in it must be absolute."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "session.cfg")
        path.write_text(text, encoding="utf-8")
        return load_settings(path)
