"""One session of any FIX engine, which passes its messages to the account as text."""

import itertools
import secrets
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

from fixlimit.account.account import Account
from fixlimit.account.actions import Outcome
from fixlimit.account.connection import Connection
from fixlimit.account.dispatcher import Dispatcher
from fixlimit.config.sessions import SessionConfig
from fixlimit.core.decision import Decision, Reason
from fixlimit.locking import monotonic
from fixlimit.protocol import decode, tags
from fixlimit.protocol.logon_errors import explain_refusal
from fixlimit.protocol.tags import SOH, Msg
from fixlimit.protocol.text import Malformed, field, timestamp

SendQuery = Callable[[str], object]

QUERY_SECONDS = 1.0
"""If the engine has not written a query this long after `send_query`, it is asked again."""
_SESSION_LEVEL = frozenset("012345A")


class _Runtime(Protocol):
    account: Account
    config: SessionConfig


class FixConnection:
    """What `Limiter.connect` returns. Any thread may call it, and it lasts through reconnects."""

    def __init__(
        self, runtime: _Runtime, connection: Connection, send_query: SendQuery, sender: Dispatcher
    ) -> None:
        self.send_query = send_query
        self._runtime, self._connection = runtime, connection
        self._queries, self._timeouts = sender.new_queue(), sender.new_queue()
        self._query_prefix, self._numbers = f"fixlimit-{secrets.token_hex(4)}-", itertools.count(1)

    def outbound(self, text: str | bytes) -> Decision:
        """Call this for every message, the Logon too, just before you write it.

        Hold the lock under which you number and write your messages. It can wait 0.25 s for a
        shared store, and never waits for room.

        Returns:
            A Decision. If it is false, do not write the message, and use its MsgSeqNum again.

        Raises:
            TypeError, ValueError: It is not the text of a FIX message.
        """
        text, kind = _parsed(text)
        account, connection = self._runtime.account, self._connection
        if self._runtime.config.mode == "off":
            return Decision()
        if kind in _SESSION_LEVEL:
            if kind == Msg.LOGON:
                self.closed()
            account.admin_sent(connection, text)
            return Decision()
        if not field(text, tags.MSG_SEQ_NUM):  # the ledger needs the order of the messages
            text += f"{SOH}{tags.MSG_SEQ_NUM}={next(self._numbers)}{SOH}"
        request = decode.request(text)
        try:
            verdict = account.outbound(connection, text, request)
            if verdict.pending:
                verdict = account.finish(verdict, wait=True)
        except Exception:
            account.internal_error()
            return Decision(Reason.NOT_READY if account.is_order(connection, request) else None)
        for action in verdict.actions:
            if isinstance(action, Outcome) and action.caller is None:
                return action.decision
        if kind in (Msg.CANCEL, Msg.AMEND, Msg.CANCEL_REPLACE):
            return Decision(old_order=field(text, tags.ORIG_CL_ORD_ID) or None)
        return verdict.decision

    def inbound(self, text: str | bytes) -> None:
        """Call this for every message that you read, in order, before you act on it.

        Raises:
            TypeError, ValueError: It is not the text of a FIX message.
        """
        text, kind = _parsed(text)
        account, connection = self._runtime.account, self._connection
        if self._runtime.config.mode == "off":
            return
        account.on_message(connection, text)
        if connection.online:
            return
        if kind == Msg.LOGON and connection.id:
            account.logged_on(connection)
        elif kind == Msg.LOGON:
            detail = "pass your own Logon to outbound too. Until then every order is blocked."
            account.error(f"{connection.name} has a reply to an unknown Logon", detail)
        elif kind in (Msg.REJECT, Msg.LOGOUT):
            account.error(f"logon of {connection.name} refused", explain_refusal(text))

    def joined_late(self, sending_times: Iterable[str]) -> None:
        """Stands in for the reply to the Logon, if the engine read that before `connect`.

        It calls `send_query` on this thread. The exchange's time is believed only after two
        messages, and the reply to the Logon is usually the first.

        Args:
            sending_times: That of each message sent so far, in order, for the message limit.
        """
        if self._runtime.config.mode == "off":
            return
        sent, now, host_time = self._connection.message_budget.sent, monotonic(), time.time()
        sent.clear()
        for sending_time in sending_times:
            try:
                sent.append(now - max(0.0, host_time - timestamp(sending_time)))
            except Malformed:
                sent.append(now)
        self._query()
        self._runtime.account.logged_on(self._connection)

    def closed(self) -> None:
        """Call this when the socket has closed, for whatever reason."""
        if self._connection.online:
            self._runtime.account.logged_out(self._connection)

    def query_due(self) -> None:
        """The account's thread calls this, so the engine's code is left to another."""
        self._queries.add("send_query", self._query)

    def _query(self) -> None:
        account = self._runtime.account
        if not account.closed:
            done = partial(account.query_done, self._connection)
            self._timeouts.add("send_query", done, QUERY_SECONDS)
            self.send_query(f"{self._query_prefix}{next(self._numbers)}")


def _parsed(message: str | bytes) -> tuple[str, str]:
    """The text of one message, and its MsgType. An error never quotes it: a Logon holds a key."""
    if isinstance(message, bytes | bytearray):
        message = message.decode(errors="replace")
    if not isinstance(message, str):
        raise TypeError(f"the message is a {type(message).__name__}, and must be str or bytes")
    text = message if message.startswith("8=") else SOH + message
    if not (kind := field(text, tags.MSG_TYPE)):
        raise ValueError("the message has no MsgType (35). Pass it with SOH between its fields.")
    if text.count(f"{SOH}{tags.MSG_TYPE}=") > 1:
        raise ValueError("the text holds several messages. Pass them one at a time.")
    return text, kind
