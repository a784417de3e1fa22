"""Runs the benchmarks, each in a fresh process."""

import argparse
import multiprocessing
import os
import platform
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

from benchmarks import (
    backtest,
    budget,
    burst,
    bursts,
    capacity,
    hedge,
    memory,
    queue,
    quoting,
    speed,
    urgency,
    waits,
)
from benchmarks.gates import CHOICES
from benchmarks.options import Options

EXAMPLE = """\
--gates and --scale apply to hedge, burst, burst-real, send, busy and rates. A quick run:
python -m benchmarks burst --gates memory,limits --sessions 1 --scale 0.3"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", epilog=EXAMPLE)
    add = parser.add_argument
    add("only", nargs="*", help="the parts to run; by default, all")
    add("--chart", metavar="FILE", help="draw the capacity results")
    add("--gates", default="", help=f"compare only these with no limiter: {','.join(CHOICES)}")
    add("--sessions", type=int, help="the number of sessions in burst, burst-real and rates")
    add("--scale", type=float, default=1.0, help="multiply the number of rounds by this")
    given = parser.parse_args()
    gates = tuple(filter(None, given.gates.split(",")))
    options = Options(gates, given.sessions, given.scale, given.chart)
    parts: dict[str, Callable[[], None]] = {
        "hedge": partial(hedge.run, options),
        "burst": partial(burst.run, options),
        "burst-real": partial(burst.run_at_real_limit, options),
        "send": partial(speed.send_times, options),
        "busy": partial(speed.send_times_when_busy, options),
        "main": partial(speed.main_thread, options),
        "rates": partial(speed.rates, options),
        "queue": queue.run,
        "quoting": partial(quoting.run, options),
        "urgency": urgency.run,
        "urgency-live": urgency.run_through_quickfix,
        "backtest": backtest.run_day,
        "backtest-live": backtest.run_against_quickfix,
        "capacity": partial(capacity.run, options.chart),
        "shared": capacity.run_shared,
        "bursts": bursts.run,
        "budget": budget.run,
        "waits": waits.run,
        "blocked": memory.blocked,
        "long": memory.long_run,
        "audit": memory.audit,
    }
    if set(given.only) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if set(gates) - set(CHOICES):
        parser.error(f"the gates are {', '.join(CHOICES)}")
    peers = ", ".join(f"{name} {version(name)}" for name in ("limits", "pyrate-limiter"))
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {peers}\n", flush=True)
    for name in given.only or parts:
        print(f"== {name}", flush=True)
        started = time.monotonic()
        process = multiprocessing.get_context("spawn").Process(target=parts[name])
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"the {name} benchmark failed")
        print(f"{name} took {time.monotonic() - started:.0f} s.\n", flush=True)


if __name__ == "__main__":
    main()
