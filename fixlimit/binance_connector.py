"""Puts a client of Binance's own `binance-fix-connector` under a `Limiter`.

That package has no callbacks, so `attach` replaces the methods in `_HOOKED` on the one client.
"""

import re
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from simplefix import FixMessage

from fixlimit.core.decision import Decision, Reason
from fixlimit.limiter.limiter import Limiter
from fixlimit.locking import monotonic
from fixlimit.protocol import tags
from fixlimit.protocol.tags import SOH, Msg

WAIT_SECONDS = 2.0
"""The longest wait for the reply to a Logon, or for the connector's reader thread to end."""
MAX_OPEN_QUERIES = 1024

_BUFFER = "_BinanceFixConnector__data"
_HOOKED = (
    *("send_message", "parse_server_response", "connect", "disconnect"),
    *("schedule_restart", "reconnect"),
)
_USED = (
    *("sock", "receive_thread", "is_connected", "logger", "endpoint", "api_key", _BUFFER),
    *("sender_comp_id", "target_comp_id", "heart_bt_int", "message_handling", "response_mode"),
    *("drop_copy_flag", "msg_seq_num", "messages_sent", "queue_msg_received", "restart_flag"),
    *("restart_session", "logon", "logout", "current_utc_time", "generate_signature"),
    *("create_fix_message_with_basic_header", "get_all_new_messages_received"),
)
_whole_messages = re.compile(rb".*\x0110=\d{3}\x01", re.DOTALL).match


def attach(client: Any, limiter: Limiter) -> None:
    """Make `client.send_message` block the orders that do not fit, and return a Decision.

    Call it before other threads use the client. It waits up to 2 s for the reply to the Logon.
    A second call with the same limiter does nothing.

    Args:
        client: An order-entry or drop-copy session of `binance-fix-connector`.
        limiter: The account's `Limiter`. Several clients may share it.

    Raises:
        TypeError: An argument is of the wrong type, or the client lacks something that is needed.
        ValueError: The client is for market data, or has another limiter.
    """
    try:
        from binance_fix_connector.fix_connector import BinanceFixConnector
    except ModuleNotFoundError as error:
        text = "attach needs Binance's connector. Run: pip install binance-fix-connector"
        raise ModuleNotFoundError(text, name=error.name) from error
    if not (isinstance(client, BinanceFixConnector) and isinstance(limiter, Limiter)):
        given = f"{type(client).__name__} and {type(limiter).__name__}"
        raise TypeError(f"attach takes a BinanceFixConnector and a Limiter, not {given}")
    if hooks := getattr(client, "_fixlimit", None):
        if hooks.limiter is not limiter:
            raise ValueError(f"{client.sender_comp_id} is already attached to another Limiter")
        return
    if missing := [name for name in (*_HOOKED, *_USED) if not hasattr(client, name)]:
        raise TypeError(
            f"this version of binance-fix-connector has no {', '.join(missing)}. "
            "Run: pip install binance-fix-connector==1.2.0"
        )
    if getattr(client.send_message, "__func__", None) is not BinanceFixConnector.send_message:
        raise TypeError("attach would bypass your own send_message. Wrap it after attach instead.")
    if "fix-md." in client.endpoint or client.response_mode is client.drop_copy_flag is None:
        raise ValueError(f"{client.sender_comp_id} is for market data, which has no order limit")
    _Hooks(client, limiter, client.sender_comp_id).install()


class _Hooks:
    """The methods that replace those of one client."""

    def __init__(self, client: Any, limiter: Limiter, name: str) -> None:
        self.limiter, self._client, self._name = limiter, client, name
        self._original = {method: getattr(client, method) for method in _HOOKED}
        self._lock = threading.RLock()
        """Held to number, count and write a message. A signal handler may take it again."""
        self._connection = limiter.connect(name, self._send_query)
        self._socket: socket.socket | None = None
        """The client's socket, from when it carries a Logon until it closes."""
        self._seq = 0
        """The last MsgSeqNum that was written. The client's own counts what was built."""
        self._queries: deque[str] = deque(maxlen=MAX_OPEN_QUERIES)
        self._partial = b""

    def install(self) -> None:
        client, queue = self._client, self._client.queue_msg_received
        # `unfinished_tasks` counts every message that has arrived, even if the user has taken it.
        has_logon = bool(client.messages_sent or queue.unfinished_tasks)
        deadline = monotonic() + WAIT_SECONDS
        while has_logon and self._is_open and not queue.unfinished_tasks and monotonic() < deadline:
            time.sleep(0.001)
        with self._lock:
            vars(client).update({name: getattr(self, name) for name in _HOOKED}, _fixlimit=self)
            if has_logon:
                self._take_over()
        if client.receive_thread:
            self._watch_reader()
        self._attach_restart_session()

    def _take_over(self) -> None:
        """Tell the limiter of the session that began before `attach`."""
        client, queue = self._client, self._client.queue_msg_received
        sent: list[FixMessage] = []
        for message in client.messages_sent[:]:
            if _value(message, tags.MSG_TYPE) == Msg.LOGON:
                sent.clear()
            sent.append(message)
        logon = {  # the user may have emptied `messages_sent`, which otherwise grows for ever
            tags.MSG_TYPE: Msg.LOGON,
            tags.USERNAME: client.api_key,
            tags.HEART_BT_INT: client.heart_bt_int,
            tags.MESSAGE_HANDLING: client.message_handling,
            tags.RESPONSE_MODE: client.response_mode,
            tags.DROP_COPY_FLAG: client.drop_copy_flag,
        }
        self._connection.outbound("".join(f"{tag}={value}{SOH}" for tag, value in logon.items()))
        with queue.mutex:
            first = queue.queue[0] if 0 < len(queue.queue) == queue.unfinished_tasks else None
        if first and _value(first, tags.MSG_TYPE) in (Msg.REJECT, Msg.LOGOUT):
            self._connection.inbound(first.encode(raw=True))  # this logs why it was refused
        elif self._is_open:
            self._socket = client.sock
            self._seq = int(sent[-1].get(tags.MSG_SEQ_NUM)) if sent else client.msg_seq_num
            self._connection.joined_late(_value(each, tags.SENDING_TIME) for each in sent)

    @property
    def _is_open(self) -> bool:
        reader = self._client.receive_thread
        return bool(self._client.is_connected and reader and reader.is_alive())

    @property
    def _has_connection(self) -> bool:
        """False once a newer client with the same SenderCompID has taken it."""
        return self._connection.send_query == self._send_query

    # Writing

    def send_message(self, message: FixMessage, *, raw: bool = False) -> Decision:
        """`raw` is ignored, since a new MsgSeqNum needs a new BodyLength and CheckSum."""
        if not isinstance(message, FixMessage):
            raise TypeError(f"the message is a {type(message).__name__}, and must be a FixMessage")
        is_logon = _value(message, tags.MSG_TYPE) == Msg.LOGON
        with self._lock:
            if is_logon and self._socket:  # as after `reconnect`, which has sent one
                return Decision()
            if is_logon and self._is_open:
                self._connection = self.limiter.connect(self._name, self._send_query)
                self._socket, self._seq = self._client.sock, 0
            if decision := self._write(message):
                self._client.messages_sent.append(message)
                shown = "Logon" if is_logon else message  # a Logon holds the key and the signature
                self._client.logger.info("Client=>Server: %s", shown)
        return decision

    def _send_query(self, req_id: str) -> None:
        query = self._client.create_fix_message_with_basic_header(Msg.LIMIT_QUERY)
        query.append_pair(tags.REQ_ID, req_id)
        self._queries.append(req_id)
        with self._lock:
            self._write(query)

    def _write(self, message: FixMessage) -> Decision:
        """The caller holds the lock. The connector's own method would swallow a socket error."""
        if not self._has_connection:
            return Decision(Reason.LOGGED_OUT)
        seq = self._seq
        data = self._stamp(message)
        if not (decision := self._connection.outbound(data)):
            return decision
        if not (sock := self._socket):
            return Decision(Reason.LOGGED_OUT, old_order=decision.old_order)
        if self._seq != seq:  # a signal handler has sent a message meanwhile
            data = self._stamp(message)
        try:
            self._seq += 1
            sock.sendall(data)
        except BaseException as error:
            # Some or all of it may have gone. So it keeps its slot, and nothing can follow it.
            self._close(sock)
            if not isinstance(error, OSError):
                raise
            self._client.logger.error("Error sending message: %s", error)
            return Decision(Reason.LOGGED_OUT, old_order=decision.old_order)
        return decision

    def _stamp(self, message: FixMessage) -> bytes:
        """Change the message itself, so that the user can match a Reject's RefSeqNum to it."""
        client, seq, now = self._client, self._seq + 1, self._client.current_utc_time()
        _set(message, tags.MSG_SEQ_NUM, str(seq))
        _set(message, tags.SENDING_TIME, now)
        if _value(message, tags.MSG_TYPE) == Msg.LOGON and message.get(tags.RAW_DATA):
            names = client.sender_comp_id, client.target_comp_id
            _set(message, tags.RAW_DATA, client.generate_signature(*names, seq, now))
        return bytes(message.encode())

    # Reading

    def parse_server_response(self) -> list[FixMessage]:
        """Count what has arrived before the user can see it, and keep back our LimitResponses."""
        # If a read ends inside its second or a later message, the connector loses that message.
        data = self._partial + getattr(self._client, _BUFFER)
        end = whole.end() if (whole := _whole_messages(data)) else 0
        self._partial = data[end:]
        setattr(self._client, _BUFFER, data[:end])
        theirs = []
        for message in self._original["parse_server_response"]():
            if self._socket and self._has_connection:
                with suppress(ValueError):  # it is the end of a message that began before `attach`
                    self._connection.inbound(message.encode(raw=True))
            is_response = _value(message, tags.MSG_TYPE) == Msg.LIMIT_RESPONSE
            if not (is_response and _value(message, tags.REQ_ID) in self._queries.copy()):
                theirs.append(message)
        return theirs

    # Opening and closing

    def connect(self) -> None:
        client = self._client
        self._close(client.sock)
        # The connector starts a new reader only if the last one has ended.
        if client.receive_thread not in (None, threading.current_thread()):
            client.receive_thread.join(WAIT_SECONDS)
        self._partial = b""
        self._original["connect"]()
        self._watch_reader()

    def disconnect(self) -> None:
        client = self._client
        by_connector = threading.current_thread() is client.receive_thread
        if not (by_connector or client.restart_session is client):
            client.restart_flag = False  # or `reconnect` would log on after the user has stopped
        self._close(client.sock)
        self._original["disconnect"]()

    def _watch_reader(self) -> None:
        """The end of the reader thread is the only sign that the socket has closed."""
        reader, sock = self._client.receive_thread, self._client.sock

        def watch() -> None:
            reader.join()
            self._close(sock)

        threading.Thread(target=watch, name="fixlimit-connector", daemon=True).start()

    def _close(self, sock: socket.socket | None) -> None:
        if not sock:
            return
        # This frees a writer that is stuck with the lock. SSLSocket.shutdown would first turn TLS
        # off, and another thread's write could then go as plain text.
        with suppress(OSError):
            socket.socket.shutdown(sock, socket.SHUT_RDWR)
        with self._lock:
            if sock is self._client.sock:
                self._socket = None
                if self._has_connection:
                    self._connection.closed()

    # Maintenance

    def schedule_restart(self) -> None:
        self._original["schedule_restart"]()
        self._attach_restart_session()

    def _attach_restart_session(self) -> None:
        second = self._client.restart_session
        if second and not hasattr(second, "_fixlimit"):
            _Hooks(second, self.limiter, f"{self._name}-restart").install()

    def reconnect(self) -> None:
        """End both sessions, and log this client on again.

        The connector would reopen the second session's socket, send no Logon on it, and copy that
        session's `__dict__` over the client's. Its reader would then serve an object that the user
        does not hold. So the client is made its own restart session, and the copy changes nothing.
        """
        client, second = self._client, self._client.restart_session
        if not (client.restart_flag and second):
            self._original["reconnect"]()  # it only warns
            return
        client.logout()
        while second:  # it has a restart session of its own if it too has had News
            second.logout()
            second.disconnect()
            for message in second.get_all_new_messages_received():
                if _value(message, tags.MSG_TYPE) == Msg.EXECUTION_REPORT:
                    client.queue_msg_received.put(message)
            second = second.restart_session
        client.restart_session = client
        try:
            self._original["reconnect"]()
        finally:
            client.restart_session = None
        client.logon()


def _value(message: FixMessage, tag: str) -> str:
    return bytes(message.get(tag) or b"").decode(errors="replace")


def _set(message: FixMessage, tag: str, value: str) -> None:
    """Replace a field where it stands, or else add it to the header."""
    for index, (name, _) in enumerate(message.pairs):
        if name == tag.encode():
            message.pairs[index] = name, value.encode()
            return
    message.append_pair(tag, value, header=True)
