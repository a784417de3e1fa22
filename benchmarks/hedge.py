"""Fill to hedge: from the exchange's writing a fill to its reading the order that `fromApp` sent.

This process is the exchange. It acknowledges each hedge at once and fills it 2 ms later, so each
fill is the first of a new order. Each gate has a process, and they take turns in short rounds.
"""

import itertools
import select
import socket
import statistics
import time
from contextlib import ExitStack
from multiprocessing.connection import Connection

import quickfix as fix

from benchmarks.child import child
from benchmarks.gates import UNLIMITED, USUAL, choose, show_limits, trading
from benchmarks.options import Options
from benchmarks.sink import LIMITS, Client
from fixlimit.cli.terminal import table
from fixlimit.fix.idle import Idle
from fixlimit.testing import Exchange, new_order

ROUNDS, ROUND_SECONDS = 45, 0.1
PAUSE_SECONDS = 0.002
GIVE_UP_SECONDS = 1.0
WARM_UP = 2
"""The fills at the start of a round that are not timed: the process has been idle."""


class Hedger(Idle):
    """Does as little as a hedger can, so that its own work does not hide the limiter's."""

    def __init__(self) -> None:
        super().__init__()
        self._order, self._numbers = new_order("now", side="2"), itertools.count()

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        if message.getField(150) == "F":
            self._order.setField(11, f"now-hedge-{next(self._numbers):012}")
            self._order.setField(38, message.getField(32))
            fix.Session.sendToTarget(self._order, session_id)


def _trade(parent: Connection, gate: str, cfg: str, store: str) -> None:
    with trading(gate, LIMITS, cfg, store, Hedger()):
        parent.send("ready")
        parent.recv()


class _Venue:
    def __init__(self) -> None:
        self._clients: dict[socket.socket, Client] = {}

    def admit(self, listener: socket.socket, pipe: Connection) -> socket.socket:
        """The connection of a new process, once that is ready to trade."""
        listener.settimeout(60)
        connection = listener.accept()[0]
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients[connection] = Client()
        while not pipe.poll():
            self._serve(0.01)
        pipe.recv()
        return connection

    def round(self, connection: socket.socket) -> list[float | None]:
        """The seconds that each hedge took, or None if it never came."""
        times: list[float | None] = []
        end = time.perf_counter() + ROUND_SECONDS
        while time.perf_counter() < end:
            fill = self._clients[connection].fill()
            written = time.perf_counter()
            connection.sendall(fill)
            read = self._serve(GIVE_UP_SECONDS, connection)
            if read is None:
                return [*times[WARM_UP:], None]
            times.append(read - written)
            self._serve(read + PAUSE_SECONDS - time.perf_counter())
        return times[WARM_UP:]

    def _serve(self, seconds: float, awaited: socket.socket | None = None) -> float | None:
        """Answer everyone for a time, or until an order comes on `awaited`, and say when it did."""
        end = time.perf_counter() + seconds
        while (wait := end - time.perf_counter()) > 0:
            for connection in select.select(self._clients, [], [], wait)[0]:
                data, read = connection.recv(1 << 16), time.perf_counter()
                if not data:
                    raise RuntimeError("a trading process failed")
                connection.sendall(self._clients[connection].answer(data))
                if connection is awaited and b"\x0135=D\x01" in data:
                    return read
        return None


def run(options: Options) -> None:
    show_limits(LIMITS, shared=True)
    with ExitStack() as stack:
        choices = choose(stack, options, (*USUAL, "plain"), redis_away=0.002)
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        template, venue, connections = stack.enter_context(Exchange()), _Venue(), {}
        template.port = listener.getsockname()[1]
        for choice in choices:
            cfg = template.cfg("H", OrderLimitStore=choice.store)
            pipe = stack.enter_context(child(_trade, choice.gate, cfg, choice.store))
            connections[choice.name] = stack.enter_context(venue.admit(listener, pipe))
        samples: dict[str, list[float | None]] = {name: [] for name in connections}
        for _ in range(options.rounds(ROUNDS)):
            for name, connection in connections.items():
                samples[name] += venue.round(connection)
    micros = {name: [each * 1e6 for each in times if each] for name, times in samples.items()}
    medians = {name: statistics.median(times) for name, times in micros.items()}
    p99s = {name: statistics.quantiles(times, n=100)[98] for name, times in micros.items()}
    rows = [
        (
            name,
            *(f"{each[name]:.0f}" for each in (medians, p99s)),
            *(f"{each[name] / each[UNLIMITED]:.2f}" for each in (medians, p99s)),
            len(times),
            samples[name].count(None),
        )
        for name, times in micros.items()
    ]
    titles = ("median µs", "p99 µs", "median ratio", "p99 ratio", "hedges", "not sent")
    print(table(("fill to hedge", *titles), rows), end="\n\n", flush=True)
