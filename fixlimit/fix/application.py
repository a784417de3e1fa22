"""The Application that users hold and QuickFIX calls."""

import asyncio
import logging
import math
import time
from collections.abc import Hashable, Iterable
from concurrent.futures import Future
from functools import partial
from inspect import getattr_static
from typing import TYPE_CHECKING, Any

import quickfix as fix

from fixlimit.account import arguments
from fixlimit.account.calls import Submission, Waiting, completed
from fixlimit.core.decision import Decision, Status
from fixlimit.errors import ConfigError
from fixlimit.fix.binding import message_text
from fixlimit.fix.callbacks import Callbacks
from fixlimit.fix.checks import AT_START, check_settings
from fixlimit.fix.engine import Engine
from fixlimit.fix.idle import Idle
from fixlimit.fix.outbound import Outbound
from fixlimit.fix.runtime import Runtime
from fixlimit.fix.sending import Outgoing, send_unguarded
from fixlimit.fix.session import Session
from fixlimit.fix.startup import StartupWatch
from fixlimit.fix.thread_state import in_callback
from fixlimit.notices import log_later

CALLBACKS = ("onCreate", "onLogon", "onLogout", "toAdmin", "toApp", "fromAdmin", "fromApp")
POLL_SECONDS = 0.01
STRAGGLER_SECONDS = 2.0
"""How long `wait_ready` gives the remaining sessions to log on, once the limits are known."""
LATER_NAMES = ("submit", "release")
"""Early releases passed these on to the engine like any other name, and it may rely on that."""
OWN_NAME = (
    "your application has its own {0}, so app.{0} calls that. For fixlimit's, call "
    "OrderLimitApplication.{0}(app, ...)."
)
_PRIVATE = "_OrderLimitApplication__"

if TYPE_CHECKING:
    # QuickFIX has no types, and mypy accepts any attribute of a class with an untyped base.
    class _Application:
        application: Any

else:
    _Application = fix.Application


class OrderLimitApplication(_Application):
    """Wraps your Application, and blocks each order that would exceed a limit.

    Give this object to the initiator in place of yours. It passes every callback on to yours, and
    also any other attribute that you read or set. You can subclass it instead: then pass None for
    `application`, and call `super()` in every callback that you override.

    A type checker knows only this class's own names, so that it can find a typo in one. In typed
    code, reach your attributes through your own object, or through `application`.

    Args:
        application: Your `quickfix.Application`, or None.
        settings: The initiator's settings. fixlimit reads its own keys from them.

    Raises:
        ConfigError: A setting is wrong, or a store cannot work as it is set up.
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
        self.__configs, signers = check_settings(settings, AT_START)
        own = {
            name: partial(method, self)
            for name in CALLBACKS
            if (method := getattr(type(self), name)) is not getattr(OrderLimitApplication, name)
        }

        def new_engine() -> Engine:
            return Engine(
                lambda *each: self.onOrderBlocked(*each),
                lambda *each: callbacks.user_from_app(*each),
            )

        self.__runtime = runtime = Runtime(filter(None, self.__configs.values()), new_engine)
        callbacks = Callbacks(runtime, user, own, self.__configs, signers)
        self.__outbound = Outbound(runtime, user, own.get("toApp"))
        # QuickFIX looks for a callback on the instance first, so ours wrap a subclass's too.
        self.__dict__.update(callbacks.by_name())
        self.__startup = StartupWatch(self.__dict__["onCreate"])
        self.__dict__["onCreate"] = self.__startup.on_create
        self.__dict__["toApp"] = self.__outbound.to_app
        if not hasattr(type(self), "application"):
            self.__dict__.setdefault("application", application)
        for name in LATER_NAMES:
            inherited = getattr(type(self), name) is getattr(OrderLimitApplication, name)
            if inherited and getattr_static(user, name, None) is not None:
                self.__dict__[name] = getattr(user, name)
                log_later(logging.WARNING, OWN_NAME.format(name))

    # What the engine calls

    def wait_ready(self, timeout: float | None = None) -> bool:
        """Wait until the limits of every account are known and each session's `onLogon` has run.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Returns:
            Whether the limits are known. False after `close`.
        """
        deadline = time.monotonic() + self.__seconds_to_wait(timeout, "wait_ready")
        runtime, shortened = self.__runtime, False
        while not runtime.closed:
            now = time.monotonic()
            ready = all(account.ready for account in runtime.accounts.values())
            if ready and not shortened:
                deadline, shortened = min(deadline, now + STRAGGLER_SECONDS), True
            sessions = runtime.sessions.values()
            logged_on = all(each.connection.online and not each.held.calls for each in sessions)
            if not ready:
                self.__startup.not_ready(sessions, timed_out=now >= deadline)
            if now >= deadline or (ready and logged_on):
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
        """Send a message like `sendToTarget`, but wait for room, and say why if it is not sent.

        Args:
            message: Any application message. Only one that places orders can wait.
            session_id: A session in the settings.
            timeout: The most seconds to wait for room, or None for no limit. Inside a QuickFIX
                callback it is ignored, and the call does not wait.
            priority: Whether the order may use the reserve, ignore the pace, and go ahead of the
                waiting orders that have no priority.

        Returns:
            A Decision, which is true if the message was sent.

        Raises:
            TypeError: `session_id` is not a SessionID, or `timeout` is not a number.
            ValueError: The settings have no such session.
        """
        seconds = self.__seconds_to_wait(timeout, "send")
        if not (session := self.__session(session_id)):
            return send_unguarded(message, session_id)
        call = Waiting(session.account, Outgoing(session, message))
        return call.wait(
            session.account.ticket(call, session.connection, _text(message), seconds, priority)
        )

    async def send_async(
        self,
        message: fix.Message,
        session_id: fix.SessionID,
        timeout: float | None = 0.0,
        priority: bool = False,
    ) -> Decision:
        """`send` for asyncio, with the same arguments, result, errors and queue.

        If the task is cancelled while it waits, the order is not sent.
        """
        seconds = self.__seconds_to_wait(timeout, "send_async")
        if not (session := self.__session(session_id)):
            return send_unguarded(message, session_id)
        call, loop = (
            Waiting(session.account, Outgoing(session, message)),
            asyncio.get_running_loop(),
        )
        text, connection = _text(message), session.connection
        return await call.wait_async(
            session.account.ticket(call, connection, text, seconds, priority, runner=loop)
        )

    def submit(
        self,
        message: fix.Message,
        session_id: fix.SessionID,
        timeout: float | None = None,
        priority: bool = False,
        key: Hashable = None,
        urgency: float = math.inf,
    ) -> Future[Decision]:
        """Send a message now if there is room, and otherwise queue a copy of it. Never waits.

        Unlike `send`, this lets an order from a QuickFIX callback wait for room.

        Args:
            message: Any application message. You may change or reuse it afterwards.
            session_id: A session in the settings.
            timeout: The most seconds that the order may stay in the queue, or None for no limit.
                With OrderLimitBlockedReplace=cancel, this includes the wait of the cancel-replace
                that it supersedes.
            priority: As for `send`.
            key: Any hashable name, such as a symbol and a side. If a message with this key is
                waiting in the account, it ends as `superseded` and this one takes its place.
            urgency: Among waiting orders of equal priority, the highest is sent first.

        Returns:
            A future of the Decision. If its `cancel()` returns True, the order is never sent.

        Raises:
            TypeError: `session_id` is not a SessionID, `key` is not hashable, or `timeout` or
                `urgency` is not a number.
            ValueError: The settings have no such session, or `urgency` is NaN.
        """
        seconds, text = arguments.seconds(timeout), _text(message)
        key, urgency = arguments.key(key), arguments.urgency(urgency)
        if not (session := self.__session(session_id)):
            return completed(self.send(message, session_id))
        account, connection = session.account, session.connection
        call = Submission(account, Outgoing(session, fix.Message(message), is_shared=True))
        return call.start(
            account.ticket(
                call, connection, text, seconds, priority, key, urgency, session, session.hedges
            )
        )

    def claim(
        self,
        client_order_id: str | Iterable[str],
        session_id: fix.SessionID,
        timeout: float | None = 0.0,
        priority: bool = False,
    ) -> Decision:
        """Take the slots for orders that you will send by REST or WebSocket, or by FIX within 8 s.

        Args:
            client_order_id: The id that the order will have, or one id for each leg of a list.
            session_id: A session of the account that is logged on.
            timeout: As for `send`.
            priority: As for `send`.

        Returns:
            A Decision, which is true if you may send the orders.

        Raises:
            TypeError: An id is not a str, or `session_id` is not a SessionID.
            ValueError: An id is empty, or the settings have no such session.
        """
        ids, seconds = (
            arguments.client_order_ids(client_order_id),
            self.__seconds_to_wait(timeout, "claim"),
        )
        if not (session := self.__session(session_id)):
            return Decision()
        call = Waiting(session.account, Outgoing(session, None))
        return call.wait(session.account.ticket(call, session.connection, ids, seconds, priority))

    def release(self, client_order_id: str | Iterable[str], session_id: fix.SessionID) -> bool:
        """Give back a claim whose order was never sent. Returns whether that freed a slot.

        Do not call it if the order may have reached Binance, as after a timeout or a rejection.
        Raises the same errors as `claim`.
        """
        ids, session = arguments.client_order_ids(client_order_id), self.__session(session_id)
        return session.account.release(ids) if session else False

    def status(self, session_id: fix.SessionID) -> Status:
        """Return the state of a session's account. With `OrderLimit=off` it has no windows.

        Raises the same errors as `send`.
        """
        session = self.__session(session_id)
        return session.account.status() if session else Status()

    def statuses(self) -> list[Status]:
        """Return the state of every account."""
        return [account.status() for account in self.__runtime.accounts.values()]

    def logon_error(self, session_id: fix.SessionID) -> str | None:
        """Return why the session's last Logon failed, or None if it did not.

        Raises the same errors as `send`.
        """
        session = self.__session(session_id)
        return session.logon_error if session else None

    def close(self) -> None:
        """Stop fixlimit's threads, release the waiting orders, and flush the log.

        From then on every order is blocked, and cancels are still sent.
        """
        self.__runtime.close(wait=not in_callback())

    def __enter__(self) -> "OrderLimitApplication":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    if not TYPE_CHECKING:  # mypy would accept any name on a class that has these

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
        """Called once for each order that is finally blocked. It calls yours, if you have one."""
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

    def __seconds_to_wait(self, timeout: float | None, call: str) -> float:
        if (seconds := arguments.seconds(timeout)) and in_callback():
            for account in list(self.__runtime.accounts.values())[:1]:
                detail = "the wait would stop the engine, so the timeout is ignored"
                account.warn(f"{call} cannot wait inside a QuickFIX callback", detail)
            return 0.0
        return seconds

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
        return self.__runtime.sessions.get(name)


def _text(message: fix.Message) -> str:
    if not isinstance(message, fix.Message):
        raise TypeError(f"message is a {type(message).__name__}, and must be a quickfix.Message")
    return message_text(message)
