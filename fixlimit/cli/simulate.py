"""`fixlimit simulate`: run many seeds, or replay one."""

import argparse
import gc
import logging
import multiprocessing
import os
import sys
import time
from collections import Counter
from collections.abc import Mapping
from functools import partial

from attrs import asdict

from fixlimit.cli.terminal import argument
from fixlimit.config import values
from fixlimit.simulation import Budget, Cause, Justification, Outcome, draw_plan, simulate


def configure(parser: argparse.ArgumentParser) -> None:
    whole, positive = argument(values.whole), argument(partial(values.whole, least=1))
    parser.add_argument("--seeds", type=positive, default=1000, help="how many to run (1000)")
    parser.add_argument("--first", type=whole, default=0, help="the first of them (0)")
    parser.add_argument("--jobs", type=positive, default=os.cpu_count(), help="processes to use")
    parser.add_argument("--replay", type=whole, metavar="SEED", help="trace this one seed")


def run(options: argparse.Namespace) -> int:
    _set_up_process()
    if options.replay is not None:
        for name, value in asdict(draw_plan(options.replay)).items():
            print(f"{name}: {value}")
        failure = simulate(options.replay, print).failure
        print(f"Seed {options.replay}: {failure or 'passed'}.")
        return 1 if failure else 0
    started = time.monotonic()
    failures = accepted = 0
    causes: Counter[Cause] = Counter()
    justifications: Counter[Justification] = Counter()
    plans: Counter[Budget] = Counter()
    judged, reached = plans.copy(), plans.copy()
    seeds = range(options.first, options.first + options.seeds)
    with multiprocessing.Pool(options.jobs, _set_up_process) as pool:
        for done, outcome in enumerate(pool.imap(_one, seeds, chunksize=20), 1):
            accepted += outcome.accepted
            causes += outcome.causes
            justifications += outcome.justifications
            plans.update(outcome.budgets)
            judged.update(outcome.judged)
            reached.update(outcome.reached)
            if outcome.failure:
                failures += 1
                print(f"Seed {outcome.seed}: {outcome.failure}.", flush=True)
            if sys.stderr.isatty() and done % 100 == 0:
                print(f"{done:,} of {options.seeds:,}", end="\r", file=sys.stderr)
    print(
        f"{options.seeds:,} seeds and {accepted:,} orders in {time.monotonic() - started:.0f} s: "
        f"{failures} failed."
    )
    _print_totals(
        "-1015 rejects that fixlimit could not prevent", {c.value: causes[c] for c in Cause}
    )
    _print_totals(
        "Orders that it was right to refuse", {v.value: justifications[v] for v in Justification}
    )
    for each in Budget:
        print(
            f"Orders were judged against {each.value} in {judged[each]:,} of the {plans[each]:,} "
            f"plans with one, and reached it in {reached[each]:,}."
        )
    if failures:
        print("Trace one with: fixlimit simulate --replay SEED")
    return 1 if failures else 0


def _print_totals(title: str, totals: Mapping[str, int]) -> None:
    print(f"{title}: {sum(totals.values()):,}")
    for why, total in totals.items():
        print(f"{total:>12,}  {why}")


def _set_up_process() -> None:
    logging.getLogger("fixlimit").setLevel(logging.CRITICAL)
    gc.set_threshold(100_000)  # fewer collections make a seed about a tenth faster


def _one(seed: int) -> Outcome:
    try:
        return simulate(seed)
    except Exception as error:
        return Outcome(seed, f"raised {error!r}")
