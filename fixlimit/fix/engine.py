"""The calls into the user's code that fixlimit starts: the hook, rejections and futures."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Protocol

import quickfix as fix

from fixlimit.account.account import Account
from fixlimit.account.actions import Outcome
from fixlimit.account.dispatcher import Dispatcher
from fixlimit.config.sessions import SessionConfig
from fixlimit.core.decision import Decision
from fixlimit.fix.do_not_send import Callback
from fixlimit.fix.local_rejects import rejections
from fixlimit.fix.thread_state import own_thread

MAX_REJECTIONS = 100_000
REJECTION_SECONDS = 0.005
"""A local rejection is this late, so that the engine has time to note the order as sent."""

Hook = Callable[[fix.Message, fix.SessionID, Decision], object]


class _Session(Protocol):
    id: fix.SessionID
    config: SessionConfig
    account: Account


class Engine:
    def __init__(self, on_order_blocked: Hook, from_app: Callback) -> None:
        self._on_order_blocked, self._from_app = on_order_blocked, from_app
        self.dispatcher = Dispatcher("fixlimit-dispatcher", own_thread)
        self._rejections = self.dispatcher.new_queue()
        self.call_user = self.dispatcher.new_queue().add_for_user
        self.futures = Dispatcher("fixlimit-futures", own_thread)
        """It runs none of the user's code, so a slow callback delays no future's result."""
        self.outcomes = self.futures.new_queue()
        self.from_app_lock = threading.RLock()
        """With local rejections on, it keeps two threads from being in `fromApp` at once."""

    def report(
        self, session: _Session, message: fix.Message, outcome: Outcome, later: bool
    ) -> None:
        """With `later`, the dispatcher calls `onOrderBlocked`, so the message must be our copy."""
        text = str(message) if outcome.is_rejected and session.config.reject_reports else ""
        hook = partial(self._call_hook, session, message, outcome.decision)
        if outcome.is_block and later:
            self.call_user("onOrderBlocked", hook)
        elif outcome.is_block:
            hook()
        if text and self.dispatcher.closed:
            session.account.error("rejection dropped", "fixlimit is closed")
        elif text and len(self._rejections.calls) >= MAX_REJECTIONS:
            session.account.error("rejection dropped", f"{MAX_REJECTIONS} are waiting for fromApp")
        elif text:
            work = partial(
                self._reject, session.id, text, outcome.decision, outcome.cancel_answered
            )
            self._rejections.add("fromApp", work, REJECTION_SECONDS)

    def _call_hook(self, session: _Session, message: fix.Message, refusal: Decision) -> None:
        try:
            self._on_order_blocked(message, session.id, refusal)
        except BaseException as error:  # it may be inside `toApp`, which nothing may escape
            session.account.error("onOrderBlocked raised", repr(error))

    def _reject(self, id_: fix.SessionID, text: str, refusal: Decision, answered: bool) -> None:
        for report in rejections(text, id_, refusal, answered):
            self._from_app(report, id_)
