"""The market maker of examples/: its hedges, its rejects, and the age of its resting prices.

The age of a price is the time since the exchange accepted the order that carries it. The exchange's
book is sampled at fixed intervals, and the mean is over every resting quote in every sample. A
quote that has filled and not yet been replaced has no age, so the table also counts resting quotes.
"""

import os
import random
import statistics
import time
from contextlib import ExitStack, redirect_stdout
from multiprocessing.connection import Connection
from pathlib import Path

import quickfix as fix

from benchmarks.child import child
from benchmarks.gates import OURS, REAL_LIMITS, THEIRS, UNLIMITED, show_limits, trading
from benchmarks.options import Options
from examples.market_maker import QUOTES, MarketMaker
from fixlimit.cli.terminal import table
from fixlimit.protocol.text import timestamp
from fixlimit.testing import Exchange
from fixlimit.testing.reports import Order

CFG = Path(__file__).parent.parent / "cfg" / "market-maker.cfg"
EXAMPLE = f"{OURS}, submit and {CFG.name}"
ENGINES = {UNLIMITED: UNLIMITED, THEIRS: THEIRS, f"{OURS}, the two lines": OURS, EXAMPLE: OURS}
"""Each one's gate. All but the example send their quotes with `sendToTarget`."""
WINDOW_SECONDS, WINDOWS = min(REAL_LIMITS), 3
FILLS, FILL_EVERY_SECONDS = 3, 3.0
SAMPLE_SECONDS = 0.02
START_UP_SECONDS = 4


def _trade(parent: Connection, name: str, cfg: str) -> None:
    def send_to_target(message: fix.Message, session: fix.SessionID, **_: object) -> None:
        fix.Session.sendToTarget(message, session)

    maker = MarketMaker()
    with (
        Path(os.devnull).open("w") as nowhere,
        redirect_stdout(nowhere),  # the engine prints each rejection
        trading(ENGINES[name], REAL_LIMITS, cfg, "memory", maker) as (app, session),
    ):
        parent.send("ready")
        parent.recv()
        maker.quote(app.submit if name == EXAMPLE else send_to_target, session, parent.poll)


class _Market(Exchange):
    def __init__(self, start: float) -> None:
        """A window begins just before `start`, so that those of `limits` line up with its own."""
        super().__init__(
            limits=REAL_LIMITS,
            latency=(0.005, 0.025),
            credit_delay=(0.02, 0.3),
            clock_skew=0.02 - start % WINDOW_SECONDS,
        )
        self.samples: list[list[float]] = []
        """For each sample, the age of every resting quote."""
        self._random = random.Random(0)

    def sample(self) -> None:
        def ages() -> list[float]:
            return [self.now() - timestamp(order.created) for order in self._resting()]

        self.samples.append(self._call(ages))

    def fill_some(self) -> None:
        def fill() -> None:
            resting = self._resting()
            for order in self._random.sample(resting, min(FILLS, len(resting))):
                self._venue.fill(order, None, maker=True)

        self._call(fill)

    def _resting(self) -> list[Order]:
        return list(self._venue.open.values())  # the hedges are market orders, and never rest

    def row(self) -> tuple[object, ...]:
        stats, ages = self.stats, [age for sample in self.samples for age in sample]
        resting = f"{len(ages) / len(self.samples):.1f} of {len(QUOTES)}"
        hedges = f"{stats.taker_fills} of {stats.maker_fills}"
        figures = f"{statistics.mean(ages):.2f}", f"{max(ages):.2f}"
        return hedges, stats.limit_rejects, *figures, resting


def run(options: Options) -> None:
    """The engines run side by side, each with its own exchange. The first window is a warm-up."""
    show_limits(REAL_LIMITS)
    start = time.time() + START_UP_SECONDS
    with ExitStack() as stack:
        markets, pipes = {name: stack.enter_context(_Market(start)) for name in ENGINES}, []
        for name, market in markets.items():
            example_cfg = CFG.read_text().replace("Port=9878", f"Port={market.port}")
            cfg = example_cfg if name == EXAMPLE else market.cfg()
            pipes.append(stack.enter_context(child(_trade, name, cfg)))
        for pipe in pipes:
            pipe.recv()
        time.sleep((start - time.time()) % WINDOW_SECONDS)
        for pipe in pipes:
            pipe.send("go")
        time.sleep(WINDOW_SECONDS)
        started, seconds = time.monotonic(), options.rounds(WINDOWS) * WINDOW_SECONDS
        ticks_per_fill = round(FILL_EVERY_SECONDS / SAMPLE_SECONDS)
        for tick in range(round(seconds / SAMPLE_SECONDS)):
            time.sleep(max(0.0, started + tick * SAMPLE_SECONDS - time.monotonic()))
            for market in markets.values():
                if tick % ticks_per_fill == ticks_per_fill // 2:
                    market.fill_some()
                market.sample()
        rows = [(name, *market.row()) for name, market in markets.items()]
    titles = ("hedges accepted", "rejects", "mean age s", "oldest s", "quotes resting")
    print(table(("market maker", *titles), rows), end="\n\n", flush=True)
