"""Every QuickFIX callback but `toApp`: fixlimit's part of it, and then the user's.

Engines send their first orders from `onLogon`, before the limits are known. So the user's `onLogon`
is held until the first LimitResponse, and the session's later callbacks are held behind it.
"""

import logging
import threading
from collections.abc import Callable, Container, Mapping
from functools import partial
from threading import get_ident
from time import sleep
from typing import Any

import quickfix as fix

from fixlimit.fix.binding import message_text, session_name
from fixlimit.fix.logon import Signer
from fixlimit.fix.runtime import Runtime
from fixlimit.fix.session import Session
from fixlimit.fix.thread_state import callbacks
from fixlimit.notices import log_later
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field

LOGON_SECONDS = 1.8
"""The longest that `onLogon` is held."""
REPORT_SECONDS = 0.25
"""The longest that a report is held behind `onLogon`."""
MAX_HELD = 10_000
"""With more reports held than this, we stop reading, as QuickFIX does for a slow callback."""
_FIELD_ERRORS = (fix.FieldNotFound, fix.IncorrectDataFormat, fix.IncorrectTagValue)
_CAUGHT_BY_QUICKFIX = {
    "fromApp": (*_FIELD_ERRORS, fix.UnsupportedMessageType),
    "fromAdmin": (*_FIELD_ERRORS, fix.RejectLogon),
}


class Callbacks:
    def __init__(
        self,
        runtime: Runtime,
        application: Any,
        subclass: Mapping[str, Callable[..., object]],
        known: Container[str],
        signers: Mapping[str, Signer],
    ) -> None:
        """`subclass` has the callbacks that a subclass overrides. `known` has every session."""
        self._runtime, self._application, self._subclass = runtime, application, subclass
        self._known, self._signers = known, signers
        self._opening = threading.Lock()

    def by_name(self) -> dict[str, Callable[..., None]]:
        """The functions for QuickFIX to call."""
        own: dict[str, Callable[..., None]] = {
            "onCreate": self._on_create,
            "onLogon": self._on_logon,
            "onLogout": self._on_logout,
            "toAdmin": self._to_admin,
            "fromAdmin": self._from_admin,
        }
        wrapped: dict[str, Callable[..., None]] = {
            name: partial(self._call, name, work) for name, work in own.items()
        }
        return {**wrapped, "fromApp": self._from_app}

    def _user(self, name: str) -> Callable[..., object]:
        callback: Callable[..., object] = self._subclass.get(name) or getattr(
            self._application, name
        )
        return callback

    def _call(self, name: str, work: Callable[..., None], *arguments: Any) -> None:
        callbacks.append(thread := get_ident())
        try:
            work(*arguments)
        except Exception as error:
            self._user_raised(name, error)
            raise
        finally:
            callbacks.remove(thread)

    def _user_raised(self, name: str, error: Exception) -> None:
        """Unless QuickFIX expects the exception, the binding tries to exit the process.

        From Python 3.13 it succeeds. Before that, the exit waits for the main thread, so the
        process lives on and can send, but nothing reads its sockets.
        """
        if isinstance(error, _CAUGHT_BY_QUICKFIX.get(name, ())):
            return
        for account in self._runtime.accounts.values():
            account.error(
                f"your {name} raised {type(error).__name__}",
                "QuickFIX reads no more messages, so the account is not ready. Cancels are still "
                "sent. Catch exceptions in your callbacks, and restart the engine.",
            )
            account.reader_died()  # last, so that an engine which then exits has logged the cause

    def _on_create(self, session_id: fix.SessionID) -> None:
        self._runtime.session_created(name := session_id.toString())
        if name not in self._known:
            log_later(logging.ERROR, f"{name} is not guarded: it is not in fixlimit's settings")
        self._user("onCreate")(session_id)

    def _on_logon(self, session_id: fix.SessionID) -> None:
        session = self._runtime.sessions.get(session_id.toStringFrozen())
        if not session:
            self._user("onLogon")(session_id)
            return
        # Held before the session counts as online, so that `wait_ready` returns after it has run.
        session.held.add("onLogon", partial(self._user("onLogon"), session.id), LOGON_SECONDS)
        session.safely(session.on_logon)
        if self._runtime.closed or session.connection.drop_copy:
            session.held.run_now()

    def _on_logout(self, session_id: fix.SessionID) -> None:
        session = self._runtime.sessions.get(session_id.toStringFrozen())
        if not session:
            self._user("onLogout")(session_id)
            return
        session.safely(session.on_logout)
        session.held.add("onLogout", partial(self._user("onLogout"), session.id))
        session.held.hurry(0.0)
        # A held report would wait for `from_app_lock` here, under the session's mutex. The holder
        # of that lock may need the mutex, so in that case the dispatcher makes the calls.
        has_report = any(call.name == "fromApp" for call in session.held.calls.copy())
        if not (self._runtime.reject_reports and has_report):
            session.held.run_now()

    def _to_admin(self, message: fix.Message, session_id: fix.SessionID) -> None:
        name = session_id.toStringFrozen()
        if self._runtime.dormant:
            with self._opening:
                if self._runtime.dormant:
                    self._runtime.open()
        self._user("toAdmin")(message, session_id)
        text, session = message.toString(), self._runtime.sessions.get(name)
        is_logon = field(text, tags.MSG_TYPE) == Msg.LOGON
        if is_logon and name in self._signers:
            try:
                self._signers[name].sign(message)
            except Exception:
                problem = f"the Logon of {name} could not be signed"
                log_later(logging.ERROR, problem, with_traceback=True)
        if session:
            session.safely(session.to_admin, text)
            if field(text, tags.POSS_DUP_FLAG) != "Y":
                seq = int(field(text, tags.MSG_SEQ_NUM) or 0)
                while seq and not is_logon:  # `Outbound._to_app` explains this loop
                    if seq > session.last_seq:
                        session.last_seq = seq
                        return
                    seq = session.renumber(message)
                session.last_seq = seq

    def _from_admin(self, message: fix.Message, session_id: fix.SessionID) -> None:
        session = self._runtime.sessions.get(session_id.toStringFrozen())
        if not session or session.safely(session.from_admin, message.toString()):
            self._user("fromAdmin")(message, session_id)

    def _from_app(self, message: fix.Message, session_id: fix.SessionID) -> None:
        """Every hedge waits for this, so it does the work of `_call` and `safely` inline."""
        runtime, for_user = self._runtime, True
        if session := runtime.only_session or runtime.sessions.get(session_name(session_id)):
            text = message_text(message)
            try:
                if session.account.on_message(session.connection, text):
                    for_user = not session.is_own_query(text)
            except Exception:
                session.account.internal_error()
        callbacks.append(thread := get_ident())
        try:
            if session and session.held.calls:
                self._hold(session, message if for_user else None)
            elif for_user and runtime.reject_reports:
                self.user_from_app(message, session_id)
            elif for_user:
                (self._subclass.get("fromApp") or self._application.fromApp)(message, session_id)
        except Exception as error:
            self._user_raised("fromApp", error)
            raise
        finally:
            callbacks.remove(thread)

    def _hold(self, session: Session, message: fix.Message | None) -> None:
        """Queue a message behind `onLogon`. If the limits are now known, make the queued calls."""
        if message is not None:
            copy = fix.Message(message)
            session.held.add("fromApp", partial(self.user_from_app, copy, session.id))
            session.held.hurry(REPORT_SECONDS)
        while len(session.held.calls) > MAX_HELD:
            sleep(0.01)
        if session.connection.has_count:
            session.held.run_now()

    def user_from_app(self, message: fix.Message, session_id: fix.SessionID) -> None:
        """Call the user's `fromApp`, with a message from the exchange or a local rejection."""
        if self._runtime.reject_reports:
            with self._runtime.engine.from_app_lock:
                self._user("fromApp")(message, session_id)
        else:
            self._user("fromApp")(message, session_id)
