"""OrderLimitPace on a greedy strategy, and OrderLimitShare on a quiet one beside greedy ones."""

import multiprocessing
import tempfile
import time
from collections import Counter
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack

import quickfix as fix

from benchmarks.capacity import COMMON, PACE_SECONDS, SECONDS
from benchmarks.gates import OURS, UNLIMITED, show_limits, trading
from fixlimit.cli.terminal import table
from fixlimit.testing import Exchange, new_order

LONG_LIMIT, PARTS = 300, 5
PACED_LIMITS = {10: 1000, SECONDS: LONG_LIMIT}
QUIET_RATES = (0.75, 1.8)
"""Orders a second. A share of 20% is 2."""


def trade(gate: str, cfg: str, start: float, every: float, seconds: float) -> list[float | None]:
    """Return the time at which each order was sent, or None for one that was blocked."""
    times: list[float | None] = []
    with trading(gate, COMMON["limits"], cfg, "memory") as (_, session):
        time.sleep(start - time.time())
        while (elapsed := time.time() - start) < seconds:
            sent = fix.Session.sendToTarget(new_order(f"o{elapsed:.6f}"), session)
            times.append(elapsed if sent else None)
            time.sleep(every - (time.time() - start) % every)
    return times


def run() -> None:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        pool = stack.enter_context(ProcessPoolExecutor(12, multiprocessing.get_context("spawn")))
        start = time.time() + 10

        def exchange(**options: object) -> Exchange:
            """Its windows begin just before the start."""
            skew = 0.02 - start % SECONDS
            return stack.enter_context(Exchange(**{**COMMON, **options}, clock_skew=skew))

        def go(gate: str, cfg: str, every: float = PACE_SECONDS) -> Future[list[float | None]]:
            return pool.submit(trade, gate, cfg, start, every, SECONDS - 0.6)

        paced = {pace: exchange(limits=PACED_LIMITS) for pace in ("off", "10%")}
        pace_runs = {pace: go(OURS, each.cfg(OrderLimitPace=pace)) for pace, each in paced.items()}
        unlimited = exchange()
        runs = [go(UNLIMITED, unlimited.cfg())]
        shared, quiet = {}, {}
        for team in (("0%", QUIET_RATES[1]), *(("20%", rate) for rate in QUIET_RATES)):
            shared[team], store = exchange(), f"file:{folder}/{len(shared)}"
            runs += [go(OURS, shared[team].cfg(name, OrderLimitStore=store)) for name in "AB"]
            cfg = shared[team].cfg("Q", OrderLimitStore=store, OrderLimitShare=team[0])
            quiet[team] = go(OURS, cfg, 1 / team[1])
        for each in (*runs, *quiet.values(), *pace_runs.values()):
            each.result()
        rows = []
        for pace, result in pace_runs.items():
            parts = Counter(int(at * PARTS / SECONDS) for at in result.result() if at is not None)
            stats, spread = paced[pace].stats, " ".join(str(parts[n]) for n in range(PARTS))
            rows.append((pace, spread, f"{stats.accepted / LONG_LIMIT:.1%}", stats.limit_rejects))
        show_limits(PACED_LIMITS)
        print(table(("pace", "orders in each fifth", "used", "rejects"), rows), end="\n\n")
        rows = []
        for (share, rate), result in quiet.items():
            times, stats = result.result(), shared[share, rate].stats
            placed = f"{len(times) - times.count(None)} of {len(times)}"
            together = f"{stats.accepted / unlimited.stats.accepted:.1%}"
            rows.append((f"{share}, {rate} a second", placed, together, stats.limit_rejects))
        titles = (
            "quiet process's share and rate",
            "its orders sent",
            "all three, of no limiter",
            "rejects",
        )
        show_limits(COMMON["limits"], shared=True)
        print(table(titles, rows), end="\n\n", flush=True)
