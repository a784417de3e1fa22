"""Rejects let through and capacity used, over real sockets, by one process and by many."""

import multiprocessing
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import quickfix as fix

from benchmarks import chart
from benchmarks.gates import GATES, OURS, UNLIMITED
from benchmarks.redis_server import RedisServer
from fixlimit.terminal import table
from fixlimit.testing import Exchange, new_order, running, settings_from
from fixlimit.testing.venue import Stats

SECONDS = 30
PACE_SECONDS = 0.004
SKEW = -0.3
COMMON = {"limits": {10: 100, 86400: 200_000}, "latency": (0.005, 0.025)}
TAKER = "60% fill as taker"
BURSTS = "bursts across the reset"
WORKLOADS: dict[str, dict[str, Any]] = {
    "no fills": COMMON,
    TAKER: {**COMMON, "taker_fills": 0.6},
    "12% fill as maker, credit 5": {**COMMON, "maker_fills": 0.12, "maker_credit": 5},
    BURSTS: {"limits": {3: 40, 86400: 200_000}, "latency": (0.08, 0.2), "taker_fills": 0.3},
}


def trade(gate: str, workload: str, cfg: str, start: float) -> None:
    windows, settings = WORKLOADS[workload]["limits"], settings_from(cfg)
    with running(GATES[gate](windows, settings), settings) as [session]:
        # It stops just short of a reset, so that no client gets a part of a further window.
        for number in range(int((SECONDS - 0.6) / PACE_SECONDS)):
            elapsed = number * PACE_SECONDS
            time.sleep(max(0, start + elapsed - time.time()))
            if workload != BURSTS or not 0.5 < elapsed % min(windows) < min(windows) - 0.5:
                fix.Session.sendToTarget(new_order(f"o{number}"), session)


def race(workload: str, teams: dict[str, tuple[str, int, str]]) -> dict[str, Stats]:
    """Run teams at once, each on its own exchange. A team is a gate, its processes and a store."""
    options = {"clock_skew": SKEW, "credit_delay": (0.02, 0.95), **WORKLOADS[workload]}
    window, warm_up = min(options["limits"]), 3 + sum(team[1] for team in teams.values())
    start = ((time.time() + warm_up) // window + 1) * window - SKEW + 0.02
    context, processes = multiprocessing.get_context("spawn"), []
    with ExitStack() as stack:
        exchanges = {name: stack.enter_context(Exchange(**options)) for name in teams}
        for name, (gate, size, store) in teams.items():
            for number in range(size):
                cfg = exchanges[name].cfg(f"P{number}", OrderLimitStore=store)
                processes.append(context.Process(target=trade, args=(gate, workload, cfg, start)))
                processes[-1].start()
        for process in processes:
            process.join()
            if process.exitcode:
                raise RuntimeError("a trading process failed")
        return {name: exchange.stats for name, exchange in exchanges.items()}


def show(title: str, results: dict[str, Stats]) -> None:
    yardstick = results[UNLIMITED].accepted
    rows = [
        (name, each.accepted, f"{each.accepted / yardstick:.1%}", each.limit_rejects, each.queries)
        for name, each in results.items()
    ]
    print(table((title, "accepted", "share", "rejects", "queries"), rows), end="\n\n", flush=True)


def run(chart_file: str | None) -> None:
    results = {}
    for workload in WORKLOADS:
        results[workload] = race(workload, {gate: (gate, 1, "memory") for gate in GATES})
        show(workload, results[workload])
    if chart_file:
        chart.draw(results, chart_file)


def run_shared() -> None:
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder)) as server:
        results = race(
            TAKER, {UNLIMITED: (UNLIMITED, 1, "memory"), "3, unshared": (OURS, 3, "memory")}
        )
        for size in (3, 10):
            stores = {"file": f"file:{folder}/{size}", "redis": f"{server.url[:-1]}{size}"}
            for name, store in stores.items():
                results |= race(TAKER, {f"{size}, {name}": (OURS, size, store)})
    show(f"processes, {TAKER}", results)
