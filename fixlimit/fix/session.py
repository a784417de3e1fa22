"""The QuickFIX side of one guarded session: its Logon, its MsgSeqNum and our own LimitQuery.

What the count needs to know about the session is in `connection`.
"""

import itertools
import math
import secrets
from collections import deque
from collections.abc import Callable

import quickfix as fix

from fixlimit.account.account import Account
from fixlimit.account.calls import perform
from fixlimit.account.dispatcher import Dispatcher
from fixlimit.config.sessions import SessionConfig
from fixlimit.fix.binding import KeptThreadState
from fixlimit.fix.build import build
from fixlimit.fix.engine import Engine
from fixlimit.fix.logon_attempt import LogonAttempt
from fixlimit.fix.thread_state import own_thread
from fixlimit.protocol import decode, tags
from fixlimit.protocol.logon_errors import explain_refusal
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field

_RESEND_REQUEST = "2"
_BAD_SENDING_TIME = "10"
"""A SessionRejectReason."""


class Session:
    def __init__(self, config: SessionConfig, account: Account, engine: Engine) -> None:
        self.config = config
        self.account, self.engine = account, engine
        self.connection = account.add_connection(config.name, config.options)
        self.id = fix.SessionID()
        """Our own copy. The SessionID that a callback gets is valid only during the callback."""
        self.id.fromString(config.name)
        self.held = engine.dispatcher.new_queue()
        """The user's `onLogon` while it waits for the limits, and the callbacks that follow it."""
        self._reader_state = KeptThreadState()
        self.sender = Dispatcher("fixlimit-sender", own_thread)
        """The user's `toApp` can hold the session's mutex, so each session has its own thread."""
        self.hedges, self.sends = self.sender.new_queue(), self.sender.new_queue()
        self.hedges.hurry(-math.inf)
        self.logon = LogonAttempt(config, self.id)
        self.logon_error: str | None = None
        self.last_seq = 0
        """The MsgSeqNum of the last message that was sent."""
        self.may_be_query = False
        """Whether `toApp` must check for our own LimitQuery, which the user's must not see."""
        self._resending = False
        self._query_prefix = f"fixlimit-{secrets.token_hex(4)}-"
        self._query_numbers = itertools.count(1)
        self._query_seqs: deque[str] = deque(maxlen=16)

    # Outbound

    def renumber(self, message: fix.Message) -> int:
        """Give a message the next MsgSeqNum, because another message has taken its own."""
        self.last_seq = 0  # done first, so that the caller notices a send which interrupts this
        engine = fix.Session.lookupSession(self.id)
        seq: int = engine.getExpectedSenderNum() if engine else 1
        message.getHeader().setField(int(tags.MSG_SEQ_NUM), str(seq))
        return seq

    def to_admin(self, text: str) -> None:
        kind = field(text, tags.MSG_TYPE)
        if kind == Msg.LOGON:
            self.logon.sent(text)
            self._query_seqs.clear()
        elif kind == Msg.LOGOUT:  # what is sent from here goes ahead of it
            perform(self.account.logging_out(self.connection))
        elif kind == Msg.REJECT and field(text, tags.SESSION_REJECT_REASON) == _BAD_SENDING_TIME:
            self.account.lost_report(
                "QuickFIX rejected an inbound message for its SendingTime",
                f"on {self.config.name}, it was more than MaxLatency (120 s by default) from this "
                "host's clock, so QuickFIX logs out. Set the clock, for example by NTP. If the "
                "clock is right, a slow callback delayed the message.",
            )
        elif kind == Msg.REJECT:
            self.account.lost_report(
                "QuickFIX rejected an inbound message",
                f"35={field(text, tags.REF_MSG_TYPE)!r}, tag {field(text, tags.REF_TAG_ID)!r}, on "
                f"{self.config.name}: {field(text, tags.TEXT)[:200]!r}. Neither fixlimit nor your "
                "fromApp got it. Use fixlimit's dictionary (fixlimit.load_settings with no "
                "DataDictionary key), or in yours type the ids as STRING, leave the enums open, "
                "and set AllowUnknownMsgFields=Y and ValidateUserDefinedFields=N.",
            )
        self.account.admin_sent(self.connection, text)

    # Our own LimitQuery

    def send_query(self) -> None:
        """Only the session's sender thread calls this."""
        req_id = f"{self._query_prefix}{next(self._query_numbers)}"
        self.may_be_query = True
        try:
            if not self.account.closed:
                fix.Session.sendToTarget(build(Msg.LIMIT_QUERY, {tags.REQ_ID: req_id}), self.id)
        except fix.SessionNotFound:  # the initiator has been destroyed
            perform(self.account.logged_out(self.connection))
        finally:
            self.may_be_query = self._resending
            self.account.query_done(self.connection)

    def is_own_query(self, text: str) -> bool:
        """Whether this is our LimitQuery or the LimitResponse to it."""
        return self._query_prefix in text

    def own_query_to_app(self, text: str) -> int | None:
        """Return the query's MsgSeqNum, or None if it is a resend, which must not be sent."""
        if field(text, tags.POSS_DUP_FLAG) == "Y":
            return None
        self._query_seqs.append(seq := field(text, tags.MSG_SEQ_NUM))
        self.safely(self.account.outbound, self.connection, text, decode.request(text))
        return int(seq or 0)

    # Inbound

    def from_admin(self, text: str) -> bool:
        """Count a message, and return whether the user's `fromAdmin` should get it."""
        self.account.on_message(self.connection, text)
        kind = field(text, tags.MSG_TYPE)
        if kind == _RESEND_REQUEST:
            self.may_be_query = self._resending = True
        elif self.logon.pending:
            if cause := self.logon.replied(text):
                self._logon_refused(cause)
                if kind == Msg.LOGON:  # QuickFIX would have dropped it, but for LogonAttempt
                    raise fix.RejectLogon("SendingTime accuracy problem")
        elif kind == Msg.REJECT and field(text, tags.REF_SEQ_NUM) in self._query_seqs:
            self.account.error("LimitQuery rejected", explain_refusal(text))
            return False
        return True

    def on_logon(self) -> None:
        self._reader_state.keep()
        self.logon.pending, self.logon_error = False, None
        perform(self.account.logged_on(self.connection))

    def on_logout(self) -> None:
        self._reader_state.release()
        if cause := self.logon.closed():
            self._logon_refused(cause)
        perform(self.account.logged_out(self.connection))

    def _logon_refused(self, cause: str) -> None:
        self.logon_error = cause
        self.account.error(f"logon of {self.config.name} refused", cause)

    def safely(self, work: Callable[..., object], *arguments: object) -> bool:
        """Call our own code from a callback, where an exception would end the process.

        Returns False only if `work` does. An exception is logged as a bug.
        """
        try:
            return work(*arguments) is not False
        except fix.RejectLogon:  # QuickFIX expects this one from `fromAdmin`
            raise
        except Exception:
            self.account.internal_error()
            return True
