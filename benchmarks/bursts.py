"""Many processes send a burst of orders that fits the limit, through a distant Redis."""

import math
import statistics
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path

import quickfix as fix

from benchmarks.child import child
from benchmarks.gates import OURS, REAL_LIMITS, THEIRS, show_limits, trading
from benchmarks.redis_server import RedisServer
from benchmarks.relay import Relay
from fixlimit import OrderLimitApplication
from fixlimit.cli.terminal import table
from fixlimit.testing import Exchange, new_order, wait_until

ORDERS, BURSTS = 80, 4
TEAMS = [(gate, size, away) for size, away in ((10, 2), (2, 5)) for gate in (OURS, THEIRS)]
"""A gate, its processes, and the milliseconds to Redis and back."""
TURN_SECONDS = min(REAL_LIMITS) / len(TEAMS)


def _trade(parent: Connection, gate: str, cfg: str, store: str) -> None:
    with trading(gate, REAL_LIMITS, cfg, store) as (app, session):
        parent.send("ready")
        while True:
            start, names = parent.recv()
            orders, refusals, last = [new_order(name) for name in names], Counter[str](), start
            time.sleep(max(0, start - time.time()))
            for order in orders:
                if isinstance(app, OrderLimitApplication):
                    reason: object = app.send(order, session).reason
                else:
                    reason = None if fix.Session.sendToTarget(order, session) else "order_limit"
                if reason:
                    refusals[str(reason)] += 1
                else:
                    last = time.time()
            parent.send((refusals, last - start))


class _Team:
    def __init__(self, stack: ExitStack, gate: str, size: int, store: str) -> None:
        self._exchange = stack.enter_context(Exchange(limits=REAL_LIMITS, latency=(0.005, 0.025)))
        cfgs = [self._exchange.cfg(f"P{number}", OrderLimitStore=store) for number in range(size)]
        self.pipes = [stack.enter_context(child(_trade, gate, cfg, store)) for cfg in cfgs]
        self._refusals = Counter[str]()
        self._seconds: list[float] = []

    def burst(self, start: float) -> None:
        names = [f"b{len(self._seconds)}-{number}" for number in range(ORDERS)]
        for number, pipe in enumerate(self.pipes):
            pipe.send((start, names[number :: len(self.pipes)]))
        refusals, seconds = zip(*(pipe.recv() for pipe in self.pipes), strict=True)
        self._refusals = sum(refusals, self._refusals)
        self._seconds.append(max(seconds))

    def row(self) -> tuple[object, ...]:
        wanted, exchange = ORDERS * len(self._seconds), self._exchange
        sent = wanted - self._refusals.total()
        wait_until(lambda: exchange.stats.accepted + exchange.stats.limit_rejects == sent)
        refusals = ", ".join(f"{count} {reason}" for reason, count in self._refusals.items())
        last = f"{statistics.median(self._seconds) * 1000:.0f}"
        return f"{sent} of {wanted}", refusals or "none", exchange.stats.limit_rejects, last


def run() -> None:
    """Each team has its own exchange and its own part of a window, so one bursts at a time."""
    show_limits(REAL_LIMITS, shared=True)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        server, teams = stack.enter_context(RedisServer(Path(folder))), {}
        for number, (gate, size, away) in enumerate(TEAMS):
            relay = stack.enter_context(Relay(f"{server.url[:-1]}{number}", away / 1000))
            team = teams[f"{size}, {away} ms away, {gate}"] = _Team(stack, gate, size, relay.url)
            for pipe in team.pipes:
                pipe.recv()
        for number in range(BURSTS):
            for team in teams.values():
                turn = math.ceil(time.time() / TURN_SECONDS) * TURN_SECONDS
                # Later each time, since a window of `limits` starts at its first order.
                team.burst(turn + 0.3 * (number + 1))
        rows = [(name, *team.row()) for name, team in teams.items()]
    titles = (
        f"processes, bursts of {ORDERS}",
        "sent",
        "refused",
        "rejects",
        "ms until the last is sent",
    )
    print(table(titles, rows), end="\n\n", flush=True)
