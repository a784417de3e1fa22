"""What follows a final refusal: a blocked replace's cancel, the log, the hook and the rejection."""

from collections.abc import Callable
from functools import partial

import quickfix as fix

from fixlimit.account.wait_queue import Waiter
from fixlimit.core.decision import Decision, Reason
from fixlimit.fix.do_not_send import Callback
from fixlimit.fix.local_rejects import rejections
from fixlimit.fix.replaces import cancel_of
from fixlimit.fix.runtime import Runtime
from fixlimit.fix.sending import Send
from fixlimit.fix.session import Session
from fixlimit.fix.thread_state import SendContext
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import Target
from fixlimit.protocol.text import field

MAX_REJECTIONS = 100_000
REJECTION_SECONDS = 0.005
"""A local rejection is this late, so that the engine has time to note the order as sent."""

Hook = Callable[[fix.Message, fix.SessionID, Decision], object]


class Blocks:
    def __init__(self, runtime: Runtime, on_order_blocked: Hook, from_app: Callback) -> None:
        self._runtime, self._on_order_blocked, self._from_app = runtime, on_order_blocked, from_app

    def report(self, context: SendContext, session: Session, *, later: bool = False) -> None:
        """Act on the final refusal in `context`. Never raises.

        With `later`, the dispatcher calls `onOrderBlocked`, so the message must be our own copy.
        """
        session.safely(self._report, context, session, later)

    def _report(self, context: SendContext, session: Session, later: bool) -> None:
        message, refusal, priority = context.message, context.refusal, context.priority
        assert refusal is not None
        text = message.__str__()
        # A second cancel would come late, and could hit a new order that reuses the ClOrdID.
        cancel_sent = bool(context.waiter and context.waiter.old_order_cancelled)
        if not cancel_sent and refusal.reason is not Reason.LOGGED_OUT:
            cancel_sent = self.cancel_old_order(text, session, context.waiter)
        if session.account.block_log.message_refused(session.connection, text, refusal, priority):
            hook = partial(self._call_hook, message, session, refusal)
            if later:
                self._runtime.call_user("onOrderBlocked", hook)
            else:
                hook()
        if session.config.reject_reports:
            self._reject_locally(text, session, refusal, cancel_sent)

    def cancel_old_order(self, text: str, session: Session, waiter: Waiter | None = None) -> bool:
        """With `OrderLimitBlockedReplace=cancel`, send only the cancel of a cancel-replace.

        `waiter` is given if the replace has waited. Its cancel then withdraws nothing, because the
        orders that are waiting now may have come after it.
        """
        if not session.connection.options.cancel_blocked_replace:
            return False
        if field(text, tags.MSG_TYPE) != Msg.CANCEL_REPLACE:
            return False
        # Cancels are never blocked, so retries of one replace could breach the message limit.
        connection, target = session.connection, Target.of(text)
        orders = sum(connection.orders_sent)
        if not connection.message_budget.wait(session.account.state.monotonic()):
            session.cancelled.clear()
        elif session.cancelled.get(target) == orders:  # no order since can have reused its id
            return False
        session.cancelled[target] = orders
        cancel = Send(cancel_of(text), session.id, session, priority=False)
        cancel.context.waiter = waiter
        cancel.attempt()
        if cancel.context.refusal is not None:
            self.report(cancel.context, session)
        return bool(cancel.decision)

    def _call_hook(self, message: fix.Message, session: Session, refusal: Decision) -> None:
        try:
            self._on_order_blocked(message, session.id, refusal)
        except Exception as error:
            session.account.state.error("onOrderBlocked raised", repr(error))

    def _reject_locally(
        self, text: str, session: Session, refusal: Decision, cancel_sent: bool
    ) -> None:
        def deliver() -> None:
            for report in rejections(text, session.id, refusal, cancel_sent):
                self._from_app(report, session.id)

        runtime, error = self._runtime, session.account.state.error
        if runtime.closed:
            error("rejection dropped", "fixlimit is closed")
        elif len(runtime.rejections.calls) >= MAX_REJECTIONS:
            error("rejection dropped", f"{MAX_REJECTIONS} are waiting for fromApp")
        else:
            runtime.rejections.add("fromApp", deliver, REJECTION_SECONDS)
