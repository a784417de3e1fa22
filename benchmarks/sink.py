"""A minimal acceptor. It has its own process, so that its work is not part of any timing.

It acknowledges an order at once if its ClOrdID starts with `now`, and otherwise at the next cancel.
A mass cancel whose ClOrdID is a number brings that many reports of other clients' orders.
"""

import itertools
import multiprocessing
import selectors
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import cast

from fixlimit.protocol.text import field, format_time
from fixlimit.testing import Exchange
from fixlimit.testing.wire import frame

LIMITS = {10: 10**8, 86400: 10**9}
LOGON = "98=0\x01108=30\x01"
NEW = "150=0|39=0|14=0.00000000|32=0.00000000|151=5.00000000|25017=0.00000000"
_TRADE = (
    "150=F|39=2|14=5.00000000|32=5.00000000|151=0.00000000|25017=50.00000000|31=10.00000000|"
    "1003=4294967296|136=1|137=0.00500000|138=BTC|139=4"
)
_FILL, MAKER_FILL = f"1057=Y|{_TRADE}", f"1057=N|{_TRADE}"
order_ids = itertools.count(2**32)


def report(name: str, order_id: int, state: str, created: float = 0.0) -> tuple[str, str]:
    now = format_time(time.time() // 0.001 / 1000)  # Binance gives these in whole milliseconds
    since = format_time(created // 0.001 / 1000) if created else now
    body = (
        f"17={order_id}|11={name}|37={order_id}|38=5.00000000|40=2|54=1|55=BTCUSDT|44=10.00000000|"
        f"59=1|60={now}|25018={since}|25001=1|636=Y|25023={since}|{state}|"
    )
    return "8", body.replace("|", "\x01")


def limit_response(
    query: str, limits: Mapping[int, int], counts: Mapping[int, int]
) -> tuple[str, str]:
    """Its message limit is too high to matter."""
    rows = [(2, 0, 10**7, 10), *((1, counts.get(span, 0), n, span) for span, n in limits.items())]
    entries = "".join(
        f"25004={kind}|25005={count}|25006={limit}|25007={span}|25008=s|"
        for kind, count, limit, span in rows
    )
    return "XLR", f"6136={field(query, '6136')}|25003={len(rows)}|{entries}".replace("|", "\x01")


class Client:
    def __init__(self) -> None:
        self._rest, self._seq = "", itertools.count(1)
        self._held: list[str] = []
        self._sender, self._resting = "", ("web", next(order_ids), time.time())

    def answer(self, data: bytes) -> bytes:
        *messages, self._rest = (self._rest + data.decode()).split("\x0110=")
        return b"".join(
            frame(kind, field(text, "49"), next(self._seq), time.time(), body)
            for text in messages
            for kind, body in self._replies(text)
        )

    def fill(self) -> bytes:
        """The report that the last order to be acknowledged at once has filled, as maker."""
        name, order_id, created = self._resting
        kind, body = report(name, order_id, MAKER_FILL, created)
        return frame(kind, self._sender, next(self._seq), time.time(), body)

    def _replies(self, text: str) -> Iterator[tuple[str, str]]:
        kind, name = field(text, "35"), field(text, "11")
        if kind == "D" and name.startswith("now"):
            self._resting = _, order_id, created = name, next(order_ids), time.time()
            yield report(name, order_id, NEW, created)
        elif kind == "D":
            self._held.append(name)
        elif kind == "F":
            held, self._held = self._held, []
            yield from (report(each, next(order_ids), NEW) for each in held)
        elif kind == "q":
            for order_id in itertools.islice(order_ids, int(name) // 2):
                yield from (report("web", order_id, state) for state in (NEW, _FILL))
        elif kind == "XLQ":
            yield limit_response(text, LIMITS, {})
        elif kind in ("A", "5"):
            self._sender = field(text, "49")
            yield kind, LOGON * (kind == "A")


def _serve(listener: socket.socket) -> None:
    selector = selectors.DefaultSelector()
    selector.register(listener, selectors.EVENT_READ)
    while True:
        replies = []
        for key, _ in selector.select():
            connection = cast(socket.socket, key.fileobj)
            if connection is listener:
                connection = listener.accept()[0]
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(connection, selectors.EVENT_READ, Client())
            elif data := connection.recv(1 << 20):
                replies.append((connection, key.data.answer(data)))
            else:
                selector.unregister(connection)
        for connection, reply in replies:
            connection.sendall(reply)


@contextmanager
def sink() -> Iterator[Exchange]:
    """Yields an Exchange whose `cfg` connects to the sink."""
    with socket.create_server(("127.0.0.1", 0)) as listener, Exchange() as template:
        template.port = listener.getsockname()[1]
        process = multiprocessing.get_context("spawn").Process(target=_serve, args=(listener,))
        process.start()
        try:
            yield template
        finally:
            process.kill()
