"""What one operation costs on a short queue and on a long one, through QuickFIX."""

import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import quickfix as fix

from benchmarks.gates import OURS, show_limits, trading
from fixlimit.cli.terminal import table
from fixlimit.fix.build import build
from fixlimit.testing import Exchange, cancel, cancel_replace, new_order

LENGTHS = (100, 9_990)
"""The second leaves room under the queue's bound for the orders that are timed."""
ROUNDS, CALLS = 5, 50
LIMITS = {86400: 100}


def _measure(length: int) -> dict[str, list[float]]:
    micros: dict[str, list[float]] = defaultdict(list)
    names = (f"o{number}" for number in itertools.count())

    def timed(name: str, call: Callable[..., object], *arguments: object, **options: object):
        started = time.perf_counter()
        result = call(*arguments, **options)
        micros[name].append((time.perf_counter() - started) * 1e6)
        return result

    with Exchange(limits=LIMITS) as exchange:
        exchange.advance_to_reset(86400)
        with trading(OURS, {}, exchange.cfg(OrderLimitReserve=99), "memory") as (app, session):
            app.send(new_order(next(names)), session)
            for _ in range(ROUNDS):
                futures = [app.submit(new_order(next(names)), session, 600) for _ in range(length)]
                for _ in range(CALLS):
                    first, second, third = itertools.islice(names, 3)
                    timed("submit", app.submit, new_order(first), session, 600, key=1)
                    replace = cancel_replace(first, second)
                    future = timed("supersede", app.submit, replace, session, 600, key=1)
                    timed("future.cancel()", future.cancel)
                    app.submit(new_order(third), session, 600)
                    timed("cancel that withdraws", fix.Session.sendToTarget, cancel(third), session)
                pull = build("q", {"11": next(names), "55": "BTCUSDT", "530": "1"})
                hedge = new_order(next(names), price=None)
                timed("mass cancel", fix.Session.sendToTarget, pull, session)
                sent = timed(
                    "hedge just after it",
                    lambda *m: app.submit(*m, priority=True).result(),
                    hedge,
                    session,
                )
                if not sent or wait(futures, 60).not_done:
                    raise RuntimeError("the hedge was not sent, or a future is not complete")
    return micros


def run() -> None:
    show_limits(LIMITS)
    with ThreadPoolExecutor(1) as pool:  # the main thread would add its hand-over to each figure
        short, long = pool.map(_measure, LENGTHS)
    rows = [
        (name, *(f"{statistics.median(each[name]):.0f}" for each in (short, long)))
        for name in short
    ]
    titles = ("operation", *(f"median µs, {length:,} waiting" for length in LENGTHS))
    print(table(titles, rows), end="\n\n", flush=True)
