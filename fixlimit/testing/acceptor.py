"""The FIX session layer of the stand-in exchange: one connection, from Logon to Logout."""

import asyncio
import base64
import random
import re
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import simplefix

from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import Fields, pairs
from fixlimit.testing import checks
from fixlimit.testing.behaviour import Behaviour
from fixlimit.testing.book import Peer
from fixlimit.testing.connection_limits import ConnectionLimits
from fixlimit.testing.line import Line
from fixlimit.testing.reports import Refusal, encode
from fixlimit.testing.venue import Venue
from fixlimit.testing.wire import frame

MAX_MESSAGE_BYTES = 64 * 1024
MAX_UNREAD_BYTES = 64 * 1024 * 1024
MAX_RECEIVED = 10_000
NEWS_SECONDS = 10.0
_MAINTENANCE = "Closed for maintenance."
_host_time = partial(time.time)
"""The clock of QuickFIX's SendingTime. Neither `advance` nor freezegun moves it."""


class Acceptor:
    """What the connections share. It lives on one event loop."""

    def __init__(
        self,
        behaviour: Behaviour,
        seed: int,
        skew: float,
        public_keys: Mapping[str, Any],
        *,
        strict: bool,
    ) -> None:
        self.loop = asyncio.new_event_loop()
        self.rng = random.Random(seed)
        self.offset = time.time() + skew - time.monotonic()
        self.venue = Venue(
            behaviour,
            self.rng,
            self.now,
            self.loop.call_later,
            strict=strict,
            kept_fills=MAX_RECEIVED,
        )
        self.public_keys = public_keys
        self.limits = {drop_copy: ConnectionLimits() for drop_copy in (False, True)}
        self.connections: list[Connection] = []
        self.locked_until: dict[str, float] = {}
        self.received: deque[str] = deque(maxlen=MAX_RECEIVED)
        self.held: deque[Callable[[], None]] | None = None
        """While paused, the requests that have arrived and not been looked at."""

    def now(self) -> float:
        return time.monotonic() + self.offset

    def sessions(self, name: str | None = None) -> list["Connection"]:
        return [each for each in self.connections if each.online and name in (None, each.peer.name)]


class Connection(asyncio.Protocol):
    def __init__(self, acceptor: Acceptor) -> None:
        self.peer = Peer("UNKNOWN", self.send)
        self.online = False
        self._acceptor, self._venue = acceptor, acceptor.venue
        self._inbound, self._outbound = Line(acceptor.loop), Line(acceptor.loop)
        self._parser = simplefix.FixParser()
        self._unparsed = 0
        self._seq = self._arrivals = self._heartbeat = self._interval = 0
        self._received_at = self._sent_at = time.monotonic()
        self._logged_on = self._done = self._probed = False
        self._unconfirmed: dict[str, threading.Event] = {}
        """By TestReqID, the announcements of a new time that the client has not replied to."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._acceptor.connections.append(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._acceptor.connections.remove(self)
        self.resume(wholly=True)
        if self.online and self._venue.behaviour.lock_comp_ids:
            self._acceptor.locked_until[self.peer.name] = time.monotonic() + 2 * self._heartbeat
        self._go_offline()
        for confirmed in self._unconfirmed.values():
            confirmed.set()

    def data_received(self, data: bytes) -> None:
        self._received_at, self._probed = time.monotonic(), False
        # The parser copies its whole buffer for each field, so it is fed a little at a time.
        for start in range(0, len(data), 1024):
            self._parser.append_buffer(data[start : start + 1024])
            self._unparsed += len(data[start : start + 1024])
            try:
                while message := self._parser.get_message():
                    self._unparsed = 0
                    text = message.encode(raw=True).decode(errors="surrogateescape")
                    self._put(self._inbound, partial(self._arrive, text))
            except simplefix.errors.ParsingError:
                self._unparsed = MAX_MESSAGE_BYTES
            if self._unparsed >= MAX_MESSAGE_BYTES:
                self.log_out("That is not a FIX message.")
                return

    def send(self, kind: str, body: str, sending_time: float | None = None) -> None:
        if self._done or self._transport.is_closing():
            return
        self._seq += 1
        self._sent_at = time.monotonic()
        data = frame(kind, self.peer.name, self._seq, sending_time or self._acceptor.now(), body)
        late = self._venue.behaviour.answer_delay
        wait = self._acceptor.rng.uniform(*late) if kind == Msg.LIMIT_RESPONSE and late[1] else 0
        self._put(self._outbound, partial(self._write, data), wait)

    def announce_time(self) -> threading.Event | None:
        """Send the two messages that fixlimit needs before it believes a new time.

        The second is a TestRequest, and the event is set when the client replies: it has then read
        both. Returns None if no reply is to be expected soon.
        """
        expected = not (self._unconfirmed or self._inbound.stalls)
        self.send(Msg.HEARTBEAT, "")
        test_req_id = f"advance-{self._seq}"
        self.send(Msg.TEST_REQUEST, encode([(tags.TEST_REQ_ID, test_req_id)]))
        confirmed = self._unconfirmed[test_req_id] = threading.Event()
        return confirmed if expected else None

    def announce_maintenance(self, notice: float) -> None:
        """Send News now and every 10 s, and log out when the notice has run out."""
        if not self.online:
            return
        headline = f"This connection will close in {notice:.0f} seconds. Connect again."
        self.send(Msg.NEWS, encode([(tags.HEADLINE, headline)]))
        later, log_out = self._acceptor.loop.call_later, partial(self.log_out, _MAINTENANCE)
        if notice > NEWS_SECONDS:
            later(NEWS_SECONDS, self.announce_maintenance, notice - NEWS_SECONDS)
        elif notice:
            later(notice, log_out)
        else:
            log_out()

    def log_out(self, text: str) -> None:
        self.send(Msg.LOGOUT, encode([(tags.TEXT, text)]))
        self._done = True
        self._go_offline()
        self._put(self._outbound, self._transport.close)

    def drop(self) -> None:
        """Cut the connection. Requests already on their way still arrive."""
        if not self._venue.behaviour.lock_comp_ids:
            self._go_offline()
        self._transport.abort()

    def stall(self) -> None:
        """The socket is still read, so that a close is noticed, but nothing is looked at."""
        self._inbound.stalls += 1
        self._outbound.stalls += 1

    def resume(self, *, wholly: bool = False) -> None:
        self._received_at = time.monotonic()
        self._outbound.resume(wholly=wholly)
        self._inbound.resume(wholly=wholly)

    def _put(self, line: Line, action: Callable[[], None], wait: float = 0) -> None:
        line.put(action, wait + self._acceptor.rng.uniform(*self._venue.behaviour.latency))
        if line.overflowing:
            self._transport.abort()

    def _write(self, data: bytes) -> None:
        if self._transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(data)

    def _go_offline(self) -> None:
        if self.online:
            self.online = False
            self._venue.peers.remove(self.peer)

    def _arrive(self, text: str) -> None:
        if self._done:
            return
        fields = dict(pairs(text))
        kind, strict = fields.get(tags.MSG_TYPE), self._venue.strict
        self._arrivals += 1
        if not self._logged_on:
            self._log_on(text, fields)
            return
        if kind == Msg.HEARTBEAT and fields.get(tags.TEST_REQ_ID) in self._unconfirmed:
            # Binance would not have asked for this message, so it is not counted or recorded.
            self._unconfirmed.pop(fields[tags.TEST_REQ_ID]).set()
            return
        self._acceptor.received.append(text)
        if not self._within_message_limit():
            self._venue.stats.message_limit_breaches += 1
            self.log_out("Too many messages on this connection.")
        elif strict and (refusal := checks.envelope(text, fields, self.peer.name, self._arrivals)):
            self._turn_away(fields, refusal)  # with no resends, the sequence cannot recover
        elif strict and (refusal := checks.request(text, fields)):
            self._in_turn(partial(self._venue.reject, self.peer, fields, refusal))
        elif kind == Msg.LOGON:
            self._venue.reject(self.peer, fields, ("-1176", "This session is already logged on."))
        elif kind == Msg.LOGOUT:
            self.log_out("Goodbye.")
        elif kind == Msg.TEST_REQUEST:
            self.send(Msg.HEARTBEAT, encode([(tags.TEST_REQ_ID, fields.get(tags.TEST_REQ_ID))]))
        elif kind in (Msg.HEARTBEAT, Msg.REJECT):
            pass
        elif refusal := checks.recv_window(fields, _host_time()):
            self._in_turn(partial(self._venue.reject, self.peer, fields, refusal))
        else:
            self._in_turn(partial(self._venue.handle, self.peer, text))

    def _in_turn(self, handle: Callable[[], None]) -> None:
        if self._acceptor.held is None:
            handle()
        else:
            self._acceptor.held.append(handle)

    def _turn_away(self, fields: Fields, refusal: Refusal) -> None:
        self._venue.reject(self.peer, fields, refusal)
        self.log_out(refusal[1])

    def _within_message_limit(self) -> bool:
        [(length, limit)] = self._venue.message_limit(self.peer).items()
        interval = int(self._acceptor.now() // length)
        if interval != self._interval:
            self._interval, self.peer.messages = interval, 0
        self.peer.messages += 1
        self._venue.stats.messages += 1
        return self.peer.messages <= limit

    def _log_on(self, text: str, fields: Fields) -> None:
        self.peer.name = fields.get(tags.SENDER_COMP_ID, self.peer.name)
        self.peer.drop_copy = fields.get(tags.DROP_COPY_FLAG) == "Y"
        if self._venue.strict:
            refusal = (
                self._check_connections()
                or self._check_logon(fields)
                or checks.envelope(text, fields, self.peer.name, self._arrivals)
                or checks.logon(text, fields)
            )
        else:
            refusal = self._check_logon(fields)
        if refusal := refusal or self._check_signature(fields):
            self._turn_away(fields, refusal)
            return
        if self._transport.is_closing():
            return
        self.peer.acks_only = fields.get(tags.RESPONSE_MODE) == "2"
        self._heartbeat = int(fields[tags.HEART_BT_INT])
        self._logged_on = self.online = True
        self._venue.peers.append(self.peer)
        self._venue.stats.logons += 1
        reply = [(tags.ENCRYPT_METHOD, 0), (tags.HEART_BT_INT, self._heartbeat)]
        self.send(Msg.LOGON, encode([*reply, (tags.UUID, uuid.uuid4())]))
        self._beat()

    def _check_connections(self) -> Refusal | None:
        """At the Logon, since only that says which of Binance's endpoints is meant."""
        drop_copy = self.peer.drop_copy
        connected = sum(peer.drop_copy == drop_copy for peer in self._venue.peers)
        return self._acceptor.limits[drop_copy].attempt(self._acceptor.now(), connected)

    def _check_logon(self, fields: Fields) -> Refusal | None:
        name, heartbeat = self.peer.name, fields.get(tags.HEART_BT_INT, "")
        locked = self._acceptor.locked_until.get(name, 0) > time.monotonic()
        if fields.get(tags.MSG_TYPE) != Msg.LOGON:
            return "-1180", "The first message must be Logon."
        if fields.get(tags.TARGET_COMP_ID) != "SPOT":
            return "-1102", "TargetCompID must be SPOT."
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,8}", name):
            return "-1100", "SenderCompID must be 1 to 8 letters, digits, - or _."
        if not re.fullmatch("[0-9]{1,2}", heartbeat) or not 5 <= int(heartbeat) <= 60:
            return "-1102", "HeartBtInt must be from 5 to 60."
        if fields.get(tags.RESET_SEQ_NUM_FLAG) != "Y":
            return "-1175", "ResetSeqNumFlag must be Y."
        if locked or self._acceptor.sessions(name):
            return "-1033", "That SenderCompID is in use."
        return None

    def _check_signature(self, fields: Fields) -> Refusal | None:
        if not self._acceptor.public_keys:
            return None
        from cryptography.exceptions import InvalidSignature

        key = self._acceptor.public_keys.get(fields.get(tags.USERNAME, ""))
        if key is None:
            return "-2015", "That API key is unknown."
        if fields.get(tags.MESSAGE_HANDLING) not in ("1", "2"):
            return "-1102", "MessageHandling must be 1 or 2."
        payload = tags.SOH.join(fields.get(tag, "") for tag in ("35", "49", "56", "34", "52"))
        try:
            key.verify(base64.b64decode(fields.get(tags.RAW_DATA, "")), payload.encode())
        except (InvalidSignature, ValueError):
            return "-1022", "The signature does not match."
        return None

    def _beat(self) -> None:
        if not self.online:
            return
        now = time.monotonic()
        if self._inbound.stalls:
            pass
        elif now - self._received_at > 2.5 * self._heartbeat:
            self.log_out("No answer to TestRequest.")
        elif now - self._received_at > 1.5 * self._heartbeat and not self._probed:
            self._probed = True
            self.send(Msg.TEST_REQUEST, encode([(tags.TEST_REQ_ID, self._seq)]))
        elif now - self._sent_at >= self._heartbeat - 1:
            self.send(Msg.HEARTBEAT, "")
        self._acceptor.loop.call_later(1, self._beat)
