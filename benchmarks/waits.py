"""How soon a waiting order is sent after a reset, and what is delayed when Redis stops."""

import itertools
import signal
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from queue import SimpleQueue

import quickfix as fix

from benchmarks.gates import OURS, show_limits, trading
from benchmarks.redis_server import RedisServer
from fixlimit.cli.terminal import table
from fixlimit.fix.idle import Idle
from fixlimit.testing import Exchange, new_order, wait_until

WAITERS, STOPS = 10, 3
EXPIRY_SECONDS = 2.1
"""A lease is valid for 2 s after its holder's last write."""

Wait = tuple[str, float, str]
"""What waited, for how many seconds, and what became of it."""


class Fills(Idle):
    def __init__(self) -> None:
        super().__init__()
        self.received_at: SimpleQueue[float] = SimpleQueue()

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        if message.isSetField(150) and message.getField(150) == "F":
            self.received_at.put(time.perf_counter())


def _waiters(store: str) -> Iterator[Wait]:
    show_limits(limits := {1: 1}, shared=True)
    with Exchange(limits=limits) as exchange:
        cfg = exchange.cfg("W", OrderLimitStore=store, OrderLimitAccount="waiters")
        with trading(OURS, {}, cfg, store) as (app, session):
            for number in range(WAITERS + 1):
                if not app.send(new_order(f"w{number}"), session, timeout=5):
                    raise RuntimeError("a waiter timed out")
                if number:
                    yield "waiting order, after a reset", exchange.now() % 1, "sent"


def _stops(server: RedisServer) -> Iterator[Wait]:
    user, names = Fills(), (f"s{number}" for number in itertools.count())

    def order() -> tuple[float, str]:
        message, started = new_order(next(names)), time.perf_counter()
        decision = app.send(message, session)
        return time.perf_counter() - started, str(decision.reason or "sent")

    def rest() -> str:
        name = next(names)
        wait_until(lambda: app.send(new_order(name), session), 30)
        time.sleep(0.2)  # for its acknowledgement, and for the lease to be filled
        return name

    def fill(name: str) -> tuple[float, str]:
        started = time.perf_counter()
        exchange.fill(name)
        return user.received_at.get(timeout=10) - started, "received"

    show_limits(limits := {10: 1000}, shared=True)
    with Exchange(limits=limits) as exchange:
        cfg = exchange.cfg("S", OrderLimitStore=server.url)
        with trading(OURS, {}, cfg, server.url, user) as (app, session):
            for lease in ("spent", "expired") * STOPS:
                yield "fill to fromApp, Redis running", *fill(rest())
                resting = rest()
                server.process.send_signal(signal.SIGSTOP)
                yield "fill to fromApp, Redis stopped", *fill(resting)
                yield "order, Redis stopped, leased slot", *order()
                time.sleep(EXPIRY_SECONDS if lease == "expired" else 0)
                seconds, outcome = order()
                while lease == "spent" and outcome == "sent":
                    seconds, outcome = order()
                yield f"order, Redis stopped, lease {lease}", seconds, outcome
                server.process.send_signal(signal.SIGCONT)


def run() -> None:
    millis: dict[str, list[float]] = defaultdict(list)
    outcomes: dict[str, Counter[str]] = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder)) as server:
        for name, seconds, outcome in itertools.chain(_waiters(server.url), _stops(server)):
            millis[name].append(seconds * 1000)
            outcomes[name][outcome] += 1
    rows = []
    for name, times in millis.items():
        told = ", ".join(f"{count} {outcome}" for outcome, count in outcomes[name].items())
        rows.append((name, f"{statistics.median(times):.1f}", f"{max(times):.1f}", told))
    print(table(("wait", "median ms", "longest ms", "outcome"), rows), end="\n\n", flush=True)
