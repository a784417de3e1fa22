"""How much of the limit each limiter uses, and how many orders the exchange rejects."""

import math
import multiprocessing
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import quickfix as fix

from benchmarks import chart
from benchmarks.gates import (
    GATES,
    OURS,
    PLAIN,
    REAL_LIMITS,
    THEIRS,
    UNLIMITED,
    show_limits,
    trading,
)
from benchmarks.redis_server import RedisServer
from benchmarks.relay import Relay
from fixlimit.cli.terminal import table
from fixlimit.testing import Exchange, new_order
from fixlimit.testing.book import Stats

SECONDS = 30
PACE_SECONDS = 0.004
SKEW = -0.3
COMMON = {"limits": REAL_LIMITS, "latency": (0.005, 0.025)}
TAKER = "60% fill as taker"
BURSTS = "bursts across the reset"
WORKLOADS: dict[str, dict[str, Any]] = {
    "no fills": COMMON,
    TAKER: {**COMMON, "taker_fills": 0.6},
    "12% fill as maker, credit 5": {**COMMON, "maker_fills": 0.12, "maker_credit": 5},
    BURSTS: {"limits": {3: 40, 86400: 200_000}, "latency": (0.08, 0.2), "taker_fills": 0.3},
    "taker, credits 1.5 to 4 s late": {**COMMON, "taker_fills": 0.6, "credit_delay": (1.5, 4)},
    "taker, credits never applied": {**COMMON, "taker_fills": 0.6, "credit_delay": math.inf},
}


def trade(gate: str, workload: str, cfg: str, store: str, parent: Connection) -> None:
    windows = WORKLOADS[workload]["limits"]
    with trading(gate, windows, cfg, store) as (_, session):
        parent.send("ready")
        start = parent.recv()
        time.sleep(start - time.time())
        # Stop just before a reset, so that no client can use the next window.
        while (elapsed := time.time() - start) < SECONDS - 0.6:
            if workload != BURSTS or not 0.5 < elapsed % min(windows) < min(windows) - 0.5:
                fix.Session.sendToTarget(new_order(f"o{elapsed:.6f}"), session)
            time.sleep(PACE_SECONDS - (time.time() - start) % PACE_SECONDS)


def race(workload: str, teams: dict[str, tuple[str, int, str]]) -> dict[str, Stats]:
    """Run teams at once, each on its own exchange. A team is a gate, its processes and a store."""
    options = {"clock_skew": SKEW, "credit_delay": (0.02, 0.95), **WORKLOADS[workload]}
    context, children = multiprocessing.get_context("spawn"), {}
    with ExitStack() as stack:
        exchanges = {name: stack.enter_context(Exchange(**options)) for name in teams}
        for name, (gate, size, store) in teams.items():
            for number in range(size):
                cfg = exchanges[name].cfg(f"P{number}", OrderLimitStore=store)
                ours, theirs = context.Pipe()
                arguments = gate, workload, cfg, store, theirs
                children[ours] = context.Process(target=trade, args=arguments)
                children[ours].start()
                theirs.close()
        for pipe in children:
            pipe.recv()
        window = min(options["limits"])
        start = ((time.time() + 2) // window + 1) * window - SKEW + 0.02
        for pipe in children:
            pipe.send(start)
        for process in children.values():
            process.join()
            if process.exitcode:
                raise RuntimeError("a trading process failed")
        return {name: exchange.stats for name, exchange in exchanges.items()}


def show(title: str, results: dict[str, Stats]) -> None:
    unlimited = results[UNLIMITED].accepted
    rows = [
        (name, each.accepted, f"{each.accepted / unlimited:.1%}", each.limit_rejects, each.queries)
        for name, each in results.items()
    ]
    print(
        table((title, "accepted", "of no limiter", "rejects", "queries"), rows),
        end="\n\n",
        flush=True,
    )


def run(chart_file: str | None) -> None:
    """Two workloads run at once, except for the bursts, whose result depends on exact timing."""
    teams = {gate: (gate, 1, "memory") for gate in GATES if gate != PLAIN}
    with ThreadPoolExecutor(2) as pool:
        races = {name: pool.submit(race, name, teams) for name in WORKLOADS if name != BURSTS}
    results = {
        name: races[name].result() if name in races else race(name, teams) for name in WORKLOADS
    }
    for workload in WORKLOADS:
        show_limits(WORKLOADS[workload]["limits"])
        show(workload, results[workload])
    if chart_file:
        chart.draw(results, chart_file)


def run_shared() -> None:
    """It takes two runs, because two cores can keep up with only about twenty processes."""
    show_limits(REAL_LIMITS, shared=True)
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder)) as server:
        database = server.url[:-1]
        with Relay(f"{database}1", 0.005) as far:
            few = {
                UNLIMITED: (UNLIMITED, 1, "memory"),
                "3, memory (not shared)": (OURS, 3, "memory"),
                "3, file": (OURS, 3, f"file:{folder}/3"),
                "3, Redis": (OURS, 3, f"{database}3"),
                "3, Redis 5 ms away": (OURS, 3, far.url),
                f"3, Redis 5 ms away, {THEIRS}": (THEIRS, 3, far.url),
            }
            results = race(TAKER, few)
        many = {
            "10, file": (OURS, 10, f"file:{folder}/10"),
            "10, Redis": (OURS, 10, f"{database}10"),
        }
        results |= race(TAKER, many)
    show(f"processes, {TAKER}", results)
