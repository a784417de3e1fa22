"""The Application that users hold and QuickFIX calls."""

import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import quickfix as fix

from fixlimit.account.account import Account
from fixlimit.core.decision import Decision, Status
from fixlimit.errors import ConfigError
from fixlimit.fix.callbacks import Callbacks
from fixlimit.fix.desk import Desk
from fixlimit.fix.here import Ticket, here
from fixlimit.fix.idle import Idle
from fixlimit.fix.lifetime import open_desks
from fixlimit.fix.logon import load_signers
from fixlimit.fix.outbound import Outbound
from fixlimit.fix.sender import Errand, attempt
from fixlimit.fix.session import Session
from fixlimit.fix.settings import session_configs
from fixlimit.protocol import decode
from fixlimit.protocol.targets import CANCELS, Names, Target

CALLBACKS = ("onCreate", "onLogon", "onLogout", "toAdmin", "toApp", "fromAdmin", "fromApp")
POLL_SECONDS = 0.01
STRAGGLER_SECONDS = 2.0
"""How long `wait_ready` gives the remaining sessions to log on, once the limits are known."""
_PRIVATE = "_OrderLimitApplication__"


class OrderLimitApplication(fix.Application):  # type: ignore[misc]
    """Wraps an Application, and blocks each order that would exceed a limit.

    The engine's own methods and attributes are passed on. A subclass calls `super()` in every
    callback that it overrides, and may pass None to wrap.
    """

    def __init__(self, application: Any, settings: fix.SessionSettings) -> None:
        super().__init__()
        if not isinstance(settings, fix.SessionSettings):
            raise ConfigError(
                "settings must be a SessionSettings: use fixlimit.load_settings(path)"
            )
        self.__user = user = Idle() if application is None else application
        for name in CALLBACKS:
            if not callable(getattr(user, name, None)):
                raise ConfigError(f"the application has no {name}. Pass a quickfix.Application.")
        self.__configs, signers = session_configs(settings), load_signers(settings)
        own = {
            name: partial(method, self)
            for name in CALLBACKS
            if (method := getattr(type(self), name)) is not getattr(OrderLimitApplication, name)
        }

        def callback(name: str) -> Callable[..., object]:
            return own.get(name) or getattr(user, name)

        self.__desk = desk = Desk(filter(None, self.__configs.values()))
        callbacks = Callbacks(desk, callback, self.__configs, signers)
        self.__outbound = Outbound(
            desk,
            user,
            own.get("toApp"),
            lambda *each: self.onOrderBlocked(*each),
            callbacks.deliver,
        )
        # QuickFIX finds a callback on the instance first, so ours go around a subclass's too.
        self.__dict__.update(callbacks.by_name())
        self.__dict__["toApp"] = self.__outbound.to_app
        if not hasattr(type(self), "application"):
            self.__dict__.setdefault("application", application)
        open_desks.add(desk)

    # The user's side

    def wait_ready(self, timeout: float | None = None) -> bool:
        """Wait until the limits of every account are known, and say whether they are."""
        deadline = time.monotonic() + self.__patience(timeout, "wait_ready")
        desk, shortened = self.__desk, False
        while not desk.closed:
            now = time.monotonic()
            ready = all(account.ready for account in desk.accounts.values())
            if ready and not shortened:
                deadline, shortened = min(deadline, now + STRAGGLER_SECONDS), True
            greeted = all(s.link.online and not s.held.calls for s in desk.sessions.values())
            if now >= deadline or (ready and greeted):
                return ready
            time.sleep(POLL_SECONDS)
        return False

    def send(
        self,
        message: fix.Message,
        session_id: fix.SessionID,
        timeout: float | None = 0.0,
        priority: bool = False,
    ) -> Decision:
        """Send a message, waiting up to `timeout` seconds for room, and say what became of it."""
        session, ticket = self.__session(session_id), Ticket(message, priority)
        errand = self.__errand(session, ticket, timeout, "send") if timeout != 0 else None
        decision = errand.wait() if errand else attempt(ticket, session_id, session)
        if session and ticket.decision is not None:
            self.__outbound.report(message, session, decision)
        return decision

    async def send_async(
        self,
        message: fix.Message,
        session_id: fix.SessionID,
        timeout: float | None = 0.0,
        priority: bool = False,
    ) -> Decision:
        """`send` for asyncio, in the same queue. If the task is cancelled, nothing leaves."""
        session, ticket = self.__session(session_id), Ticket(message, priority)
        errand = self.__errand(session, ticket, timeout, "send_async") if timeout != 0 else None
        decision = await errand.wait_async() if errand else attempt(ticket, session_id, session)
        if session and ticket.decision is not None:
            self.__outbound.report(message, session, decision)
        return decision

    def claim(
        self,
        client_order_id: str | Iterable[str],
        session_id: fix.SessionID,
        timeout: float | None = 0.0,
        priority: bool = False,
    ) -> Decision:
        """Take the slot of an order, or those of a list, that will go by REST or WebSocket."""
        ids, session = _client_order_ids(client_order_id), self.__session(session_id)
        if not session:
            return Decision()
        ticket, slots = Ticket(None, priority), session.cost_of(ids) * len(ids)
        take = partial(session.claim, ids, ticket)
        if slots and session.enforcing and (patience := self.__patience(timeout, "claim")):
            decision = Errand(session, ticket, take, slots, Names(ids), patience).wait()
        else:
            decision = take()
        if not decision:
            session.safely(session.note, decision)
        return decision

    def status(self, session_id: fix.SessionID) -> Status:
        """The state of a session's account. With `OrderLimit=off` it has no windows."""
        session = self.__session(session_id)
        return _status(session.account) if session else Status()

    def statuses(self) -> list[Status]:
        """The state of every account."""
        return [*map(_status, self.__desk.accounts.values())]

    def logon_error(self, session_id: fix.SessionID) -> str | None:
        """Why the session's last Logon was refused, if it was."""
        session = self.__session(session_id)
        return session.logon_error if session else None

    def close(self) -> None:
        """Stop fixlimit's threads and release the waiters. From then on only cancels leave."""
        open_desks.discard(self.__desk)
        self.__desk.close(wait=not here.callbacks)

    def __enter__(self) -> "OrderLimitApplication":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getattr__(self, name: str) -> Any:
        user = self.__dict__.get(f"{_PRIVATE}user")
        if user is None or name == "this" or name.startswith(("__", _PRIVATE)):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(user, name)

    def __setattr__(self, name: str, value: object) -> None:
        ours = name == "this" or name.startswith(_PRIVATE) or name in self.__dict__
        if ours or type(self) is not OrderLimitApplication or hasattr(type(self), name):
            super().__setattr__(name, value)
        else:
            setattr(self.__user, name, value)

    # What a subclass reaches by `super()`

    def onOrderBlocked(
        self, message: fix.Message, session_id: fix.SessionID, decision: Decision
    ) -> None:
        hook = getattr(self.__user, "onOrderBlocked", None)
        if hook:
            hook(message, session_id, decision)

    def onCreate(self, session_id: fix.SessionID) -> None:
        self.__user.onCreate(session_id)

    def onLogon(self, session_id: fix.SessionID) -> None:
        self.__user.onLogon(session_id)

    def onLogout(self, session_id: fix.SessionID) -> None:
        self.__user.onLogout(session_id)

    def toAdmin(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self.__user.toAdmin(message, session_id)

    def fromAdmin(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self.__user.fromAdmin(message, session_id)

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self.__user.fromApp(message, session_id)

    def toApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self.__outbound.gate_for_subclass(message, session_id)

    def __errand(
        self, session: Session | None, ticket: Ticket, timeout: float | None, call: str
    ) -> Errand | None:
        """None if the message need not wait, or may not."""
        text = ticket.message.toString()
        slots = session.slots(text) if session else 0
        if not (session and slots and (patience := self.__patience(timeout, call))):
            return None
        kind, _, ids, _, _ = decode.request(text)
        send, replaces = partial(attempt, ticket, session.id, session), kind in CANCELS
        names, target = Names.of(text, ids), Target.of(text) if replaces else None
        return Errand(session, ticket, send, slots, names, patience, target)

    def __patience(self, timeout: float | None, call: str) -> float:
        if timeout is not None and not timeout > 0:
            return 0.0
        if here.callbacks:
            for account in list(self.__desk.accounts.values())[:1]:
                detail = "the wait would stop the engine, so the timeout is ignored"
                topic = f"{call} cannot wait inside a QuickFIX callback"
                account.notices.say(topic, detail, time.monotonic())
            return 0.0
        return math.inf if timeout is None else timeout

    def __session(self, session_id: fix.SessionID) -> Session | None:
        if not isinstance(session_id, fix.SessionID):
            given = "None" if session_id is None else f"a {type(session_id).__name__}"
            raise TypeError(
                f"session_id is {given}, and must be a quickfix.SessionID. If your onLogon sets "
                "it, call wait_ready first, or take it from settings.getSessions()."
            )
        name = session_id.toString()
        if name not in self.__configs:
            raise ValueError(f"no session {name}. The settings have {', '.join(self.__configs)}.")
        return self.__desk.sessions.get(name)


def _client_order_ids(given: str | Iterable[str]) -> tuple[str, ...]:
    ids = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(each, str) for each in ids):
        raise TypeError("client_order_id must be a str, or several for the legs of a list")
    if not ids or not all(ids):
        raise ValueError("client_order_id is empty. Give the id that the order will be sent with.")
    return ids


def _status(account: Account) -> Status:
    return account.clerk.call(account.status, time.monotonic())
