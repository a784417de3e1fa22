"""The stand-in exchange as a test sees it. Every method can be called from any thread."""

import asyncio
import math
import os
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING, TypeVar

from attrs import evolve

from fixlimit.protocol import tags
from fixlimit.protocol.tags import SOH, Exec
from fixlimit.protocol.text import Fields, pairs
from fixlimit.testing.acceptor import Acceptor, Connection
from fixlimit.testing.behaviour import Arguments, Behaviour
from fixlimit.testing.book import Stats
from fixlimit.testing.reports import Expiry, Order, encode, execution_fields
from fixlimit.testing.throwaway_key import ThrowawayKey

if TYPE_CHECKING:
    from typing_extensions import Unpack  # `typing` has it from Python 3.11

HOST = "127.0.0.1"
CONFIRM_SECONDS = 2.0
"""How long `advance` waits for a client that does not reply, such as a bare socket."""

T = TypeVar("T")
File = str | os.PathLike[str]


class Exchange:
    """A FIX acceptor for one account, on loopback, listening from the moment it is made.

    Keyword arguments beyond those named here are the fields of `Behaviour`.
    """

    def __init__(
        self,
        *,
        port: int = 0,
        clock_skew: float = 0.0,
        seed: int = 0,
        tls: tuple[File, File] | None = None,
        public_keys: Mapping[str, bytes] | None = None,
        strict: bool = False,
        **behaviour: "Unpack[Arguments]",
    ) -> None:
        """`tls` is a certificate file and its key file. `public_keys` is PEM by API key.

        `strict` also refuses the messages and connections that Binance would.
        """
        keys = {name: _public_key(pem) for name, pem in (public_keys or {}).items()}
        context = None
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            context.sni_callback = _require_server_name
            context.num_tickets = 0  # a client that writes while it reads one can crash OpenSSL
        acceptor = Acceptor(Behaviour(**behaviour), seed, clock_skew, keys, strict=strict)
        self._acceptor, self._venue, self._loop = acceptor, acceptor.venue, acceptor.loop
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        serve = self._loop.create_server(lambda: Connection(acceptor), HOST, port, ssl=context)
        try:
            self._server = asyncio.run_coroutine_threadsafe(serve, self._loop).result()
        except BaseException:
            self._stop_loop()
            raise
        self.port: int = self._server.sockets[0].getsockname()[1]
        self._key = ThrowawayKey() if strict and not keys else None

    def close(self) -> None:
        if self._thread.is_alive():
            # asyncio leaks a connection that is half accepted when its server closes.
            self._call(lambda: self._loop.remove_reader(self._server.sockets[0].fileno()))
            self._call(self._server.close)
            for connection in self._acceptor.connections[:]:
                self._call(connection.drop)
            self._stop_loop()
        if self._key:
            self._key.remove()

    def __enter__(self) -> "Exchange":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # Set-up

    def cfg(self, *senders: str, **keys: object) -> str:
        """The text of a session file with a session for each SenderCompID, and extra keys.

        For a strict stub it has fixlimit sign the Logon, unless the keys say how that is done.
        """
        if self._key and not keys.keys() & {"BinanceApiKey", "BinancePrivateKeyFile"}:
            keys = {"BinanceApiKey": "stub", "BinancePrivateKeyFile": self._key.path, **keys}
        defaults = {
            "ConnectionType": "initiator",
            "BeginString": "FIX.4.4",
            "TargetCompID": "SPOT",
            "SocketConnectHost": HOST,
            "SocketConnectPort": self.port,
            "SocketNodelay": "Y",
            "NonStopSession": "Y",
            "HeartBtInt": 30,
            "ReconnectInterval": 1,
            "ResetOnLogon": "Y",
            "CheckLatency": "N",
            **keys,
        }
        lines = ["[DEFAULT]", *(f"{key}={value}" for key, value in defaults.items())]
        for sender in senders or ("CLIENT",):
            lines += ["", "[SESSION]", f"SenderCompID={sender}"]
        return "\n".join(lines) + "\n"

    def configure(self, **changes: "Unpack[Arguments]") -> None:
        """Change the `Behaviour` while running."""
        self._venue.behaviour = evolve(self._venue.behaviour, **changes)

    # Looking

    def now(self) -> float:
        return self._acceptor.now()

    def count(self, seconds: int = 10) -> int:
        """The exchange's own count in the window of that length."""
        return self._call(self._venue.counts)[seconds]

    @property
    def stats(self) -> Stats:
        return self._call(lambda: evolve(self._venue.stats))

    @property
    def sessions(self) -> list[str]:
        """The SenderCompIDs that are logged on."""
        return self._call(lambda: [peer.name for peer in self._venue.peers])

    def received(self, kind: str | None = None) -> list[Fields]:
        """The latest messages after Logon, of one MsgType or of all."""
        texts = self._call(lambda: list(self._acceptor.received))
        found = [dict(pairs(text)) for text in texts]
        return [fields for fields in found if kind in (None, fields.get(tags.MSG_TYPE))]

    def open_orders(self) -> list[Fields]:
        """The book, oldest order first. Each has the fields that its ExecutionReport would have."""
        return self._call(lambda: [_as_reported(order) for order in self._venue.open.values()])

    def fills(self) -> list[Fields]:
        """The ExecutionReports of the latest fills, oldest first, even if no session heard them."""
        texts = self._call(lambda: list(self._venue.fill_reports))
        return [dict(pairs(SOH + text)) for text in texts]

    # Acting by hand

    def fill(self, cl_ord_id: str, quantity: float | str | None = None, maker: bool = True) -> None:
        """Fill an open order, whole or in part."""
        amount = None if quantity is None else Decimal(str(quantity))
        if amount is not None and amount <= 0:
            raise ValueError(f"a fill's quantity must be above zero, not {quantity}")
        self._call(lambda: self._venue.fill(self._order(cl_ord_id), amount, maker=maker))

    def cancel(self, cl_ord_id: str) -> None:
        self._call(lambda: self._venue.cancel(self._order(cl_ord_id)))

    def expire(self, cl_ord_id: str) -> None:
        self._call(lambda: self._venue.expire(self._order(cl_ord_id), Expiry.EXCHANGE_CANCELED))

    def place_outside(
        self, orders: int = 1, symbol: str = "BTCUSDT", cl_ord_id: str | None = None
    ) -> list[str]:
        """Place orders as another client would, and return the ClOrdIDs of those accepted."""
        if cl_ord_id is not None and (not cl_ord_id or SOH in cl_ord_id):
            raise ValueError(f"cl_ord_id must be text without SOH, not {cl_ord_id!r}")
        place = self._venue.place_outside
        names = self._call(lambda: [place(symbol, cl_ord_id) for _ in range(orders)])
        return [name for name in names if name]

    def advance(self, seconds: float) -> None:
        """Put the exchange's clock forward, and wait until each session has seen the new time.

        Sessions need CheckLatency=N, as `cfg` sets.
        """

        def move() -> list[threading.Event | None]:
            # In one step of the loop, so that no report carries the new time before it is believed.
            self._acceptor.offset += seconds
            return [each.announce_time() for each in self._acceptor.sessions()]

        confirmations = self._call(move)
        deadline = time.monotonic() + CONFIRM_SECONDS + 2 * self._venue.behaviour.latency[1]
        for confirmed in filter(None, confirmations):
            confirmed.wait(deadline - time.monotonic())

    def advance_to_reset(self, seconds: int = 10) -> None:
        """Go to just after the start of the next window of that length."""
        self.advance(seconds - self.now() % seconds + 0.01)

    def inject(
        self,
        kind: str,
        fields: Iterable[tuple[int, object]],
        session: str | None = None,
        sending_time: float | None = None,
    ) -> None:
        """Send any message, to one session or to all."""
        body = encode([(str(tag), value) for tag, value in fields])
        self._each(session, lambda each: each.send(kind, body, sending_time))

    def disconnect(self, session: str | None = None) -> None:
        """Cut connections without a Logout."""
        self._each(session, Connection.drop)

    def maintenance(self, session: str | None = None, notice: float = 0.0) -> None:
        """Send News, and log out `notice` seconds later. It does not wait for that.

        A connection that is made meanwhile is not affected, as if it had reached another server.
        """
        if not 0 <= notice < math.inf:
            raise ValueError(f"notice must be seconds, not {notice}")
        self._each(session, lambda each: each.announce_maintenance(notice))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep requests in flight until the block ends."""

        def resume() -> None:
            held, self._acceptor.held = self._acceptor.held, None
            for handle in held or ():
                handle()

        self._acceptor.held = deque()
        try:
            yield
        finally:
            self._call(resume)

    @contextmanager
    def stalled(self, session: str | None = None) -> Iterator[None]:
        """Hold a connection's messages, both ways, until the block ends or the connection does."""
        connections = self._each(session, Connection.stall)
        try:
            yield
        finally:
            for connection in connections:
                self._call(connection.resume)

    def _order(self, cl_ord_id: str) -> Order:
        order = self._venue.find(cl_ord_id)
        if not order:
            raise LookupError(f"no open order has ClOrdID {cl_ord_id!r}. Has it arrived yet?")
        return order

    def _each(self, session: str | None, action: Callable[[Connection], None]) -> list[Connection]:
        def run() -> list[Connection]:
            connections = self._acceptor.sessions(session)
            if session and not connections:
                raise LookupError(f"no session {session!r} is logged on")
            for connection in connections:
                action(connection)
            return connections

        return self._call(run)

    def _call(self, work: Callable[[], T]) -> T:
        async def run() -> T:
            return work()

        if not self._thread.is_alive():
            return work()
        return asyncio.run_coroutine_threadsafe(run(), self._loop).result()

    def _stop_loop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.call_soon, self._loop.stop)
        self._thread.join()
        self._loop.close()


def _as_reported(order: Order) -> Fields:
    body = execution_fields(order, Exec.NEW, "1" if order.filled else "0", None)
    return {tag: str(value) for tag, value in body if value is not None and tag != tags.EXEC_TYPE}


def _require_server_name(_: object, name: str | None, context: object) -> int | None:
    return None if name else ssl.ALERT_DESCRIPTION_UNRECOGNIZED_NAME


def _public_key(pem: bytes) -> object:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    key = load_pem_public_key(pem)
    if not isinstance(key, Ed25519PublicKey):
        raise ValueError("a public key must be Ed25519")
    return key
