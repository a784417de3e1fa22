"""QuickFIX's other callbacks: fixlimit's part of each, around the user's."""

import logging
import threading
from collections.abc import Callable, Container, Mapping
from functools import partial
from time import monotonic, sleep
from typing import Any

import quickfix as fix

from fixlimit.fix.desk import Desk
from fixlimit.fix.here import here
from fixlimit.fix.logon import Signer
from fixlimit.fix.session import Session
from fixlimit.notices import log
from fixlimit.protocol import tags
from fixlimit.protocol.tags import EXEC_TYPE, SOH, Exec, Msg
from fixlimit.protocol.text import field

LOGON_SECONDS = 1.8
REPORT_SECONDS = 0.25
MAX_HELD = 10_000
_FILL = f"{SOH}{EXEC_TYPE}={Exec.TRADE}{SOH}"
_FAULTS = (fix.FieldNotFound, fix.IncorrectDataFormat, fix.IncorrectTagValue)
_SURVIVED = {
    "fromApp": (*_FAULTS, fix.UnsupportedMessageType),
    "fromAdmin": (*_FAULTS, fix.RejectLogon),
}


class Callbacks:
    def __init__(
        self,
        desk: Desk,
        user: Callable[[str], Callable[..., object]],
        known: Container[str],
        signers: Mapping[str, Signer],
    ) -> None:
        """`user` gives the user's callback of that name."""
        self._desk, self._user, self._known, self._signers = desk, user, known, signers
        self._opening = threading.Lock()

    def by_name(self) -> dict[str, Callable[..., None]]:
        own: dict[str, Callable[..., None]] = {
            "onCreate": self._on_create,
            "onLogon": self._on_logon,
            "onLogout": self._on_logout,
            "toAdmin": self._to_admin,
            "fromAdmin": self._from_admin,
            "fromApp": self._from_app,
        }
        return {name: partial(self._call, name, work) for name, work in own.items()}

    def _call(self, name: str, work: Callable[..., None], *arguments: Any) -> None:
        here.callbacks += 1
        try:
            work(*arguments)
        except Exception as error:
            if not isinstance(error, _SURVIVED.get(name, ())):
                self._engine_died(name, error)
            raise
        finally:
            here.callbacks -= 1

    def _engine_died(self, name: str, error: Exception) -> None:
        """The binding then exits on QuickFIX's thread, where Python waits for the main one."""
        for session in self._desk.sessions.values():
            session.link.deaf, session.link.asked_at = True, None
        for account in self._desk.accounts.values():
            account.notices.say(
                f"your {name} raised {type(error).__name__}",
                "QuickFIX hears nothing more, so the account is not ready and only cancels leave. "
                "Catch exceptions in your callbacks, and restart the engine.",
                monotonic(),
                logging.ERROR,
            )

    def _on_create(self, session_id: fix.SessionID) -> None:
        if session_id.toString() not in self._known:
            log.error("%s is not guarded: it is not in fixlimit's settings", session_id.toString())
        self._user("onCreate")(session_id)

    def _on_logon(self, session_id: fix.SessionID) -> None:
        session = self._desk.sessions.get(session_id.toStringFrozen())
        if not session:
            self._user("onLogon")(session_id)
            return
        # Held before the session counts as online, so that `wait_ready` returns after it.
        session.held.add("onLogon", partial(self._user("onLogon"), session.id), LOGON_SECONDS)
        session.safely(session.on_logon)
        if self._desk.closed or session.link.drop_copy:
            session.held.run_now()
        else:
            self._desk.tickers[session.account.name].wake.ring()

    def _on_logout(self, session_id: fix.SessionID) -> None:
        session = self._desk.sessions.get(session_id.toStringFrozen())
        if not session:
            self._user("onLogout")(session_id)
            return
        session.safely(session.on_logout)
        session.held.add("onLogout", partial(self._user("onLogout"), session.id))
        session.held.hurry(0.0)
        # QuickFIX holds the session's mutex here, so a held report must not wait for its turn.
        if not (self._desk.reject_reports and len(session.held.calls) > 2):
            session.held.run_now()

    def _to_admin(self, message: fix.Message, session_id: fix.SessionID) -> None:
        name = session_id.toStringFrozen()
        if self._desk.dormant:
            with self._opening:
                if self._desk.dormant:
                    self._desk.open()
        self._user("toAdmin")(message, session_id)
        text, session = message.toString(), self._desk.sessions.get(name)
        is_logon = field(text, tags.MSG_TYPE) == Msg.LOGON
        if is_logon and name in self._signers:
            try:
                self._signers[name].sign(message)
            except Exception:
                log.exception("the Logon of %s could not be signed", name)
        if session:
            session.safely(session.to_admin, text)
            if field(text, tags.POSS_DUP_FLAG) != "Y":
                seq = int(field(text, tags.MSG_SEQ_NUM) or 0)
                while seq and not is_logon:  # as in `outbound`
                    if seq > session.last_seq:
                        session.last_seq = seq
                        return
                    seq = session.renumber(message)
                session.last_seq = seq

    def _from_admin(self, message: fix.Message, session_id: fix.SessionID) -> None:
        session = self._desk.sessions.get(session_id.toStringFrozen())
        if not session or session.safely(session.from_admin, message):
            self._user("fromAdmin")(message, session_id)

    def _from_app(self, message: fix.Message, session_id: fix.SessionID) -> None:
        session = self._desk.sessions.get(session_id.toStringFrozen())
        if not session:
            self.deliver(message, session_id)
            return
        text, arrived_at = message.__str__(), monotonic()
        if session.held.calls:
            self._behind_logon(session, message, text, arrived_at)
        elif _FILL in text:
            # A fill can only make room, so a hedge need not wait for it to be counted.
            session.link.fill_in_hand, session.link.deaf = text, False
            try:
                self.deliver(message, session_id)
            finally:
                session.safely(session.from_app, text, arrived_at)
        elif session.safely(session.from_app, text, arrived_at):
            self.deliver(message, session_id)

    def _behind_logon(self, session: Session, message: fix.Message, text: str, at: float) -> None:
        if session.safely(session.from_app, text, at):
            session.held.add("fromApp", partial(self.deliver, fix.Message(message), session.id))
            session.held.hurry(REPORT_SECONDS)
        while len(session.held.calls) > MAX_HELD:  # as QuickFIX would wait for a slow callback
            sleep(0.01)
        if session.link.answered:
            session.held.run_now()

    def deliver(self, message: fix.Message, session_id: fix.SessionID) -> None:
        if self._desk.reject_reports:
            with self._desk.from_app_lock:
                self._user("fromApp")(message, session_id)
        else:
            self._user("fromApp")(message, session_id)
