"""The market maker of examples/: its hedges, its rejects, and the error and age of its prices.

The error of a resting price is its distance from the one that the engine wants, which is a random
walk. Its age is the time since the exchange accepted it. Urgency lowers the error, and lets a price
that is still right grow old. The exchange's book is sampled at fixed intervals, and a mean is over
every resting quote in every sample. A quote that has filled and not yet been replaced has neither
figure, so the table also counts resting quotes.
"""

import logging
import math
import multiprocessing
import random
import re
import statistics
import tempfile
import time
from collections.abc import Callable, MutableSequence
from contextlib import ExitStack
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import quickfix as fix

from benchmarks.child import child
from benchmarks.gates import OURS, REAL_LIMITS, THEIRS, UNLIMITED, show_limits, trading
from benchmarks.options import Options
from examples.market_maker import (
    BUY,
    SELL,
    MarketMaker,
    Quote,
    fields_of,
    ids,
    make_quotes,
    request,
)
from fixlimit.cli.terminal import table
from fixlimit.fix.idle import Idle
from fixlimit.protocol.text import timestamp
from fixlimit.testing import Exchange, running, settings_from, wait_until
from fixlimit.testing.reports import Order

CFG = Path(__file__).parent.parent / "cfg" / "market-maker.cfg"
EXAMPLE = f"{OURS}, submit and {CFG.name}"
PLAIN = {UNLIMITED: UNLIMITED, THEIRS: THEIRS, f"{OURS}, the two lines": OURS}
"""The rows of `_PlainMaker`, each with its gate."""
EXAMPLES = {f"{EXAMPLE}, without fail-open": "N", EXAMPLE: "Y"}
"""The rows of the example, each with its OrderLimitPriorityFailOpen."""
QUOTES, TICK = 20, 0.01
WINDOW_SECONDS, WINDOWS = min(REAL_LIMITS), 3
FILLS, FILL_EVERY_SECONDS = 3, 3.0
SAMPLE_SECONDS = 0.02
START_UP_SECONDS = 4


class _PlainMaker(Idle):
    """Sends the example's quotes with `sendToTarget`, and tries each hedge once, from `fromApp`."""

    def __init__(self, quotes: list[Quote]) -> None:
        super().__init__()
        self._quotes = {quote.name: quote for quote in quotes}

    def run(self, session: fix.SessionID, stop: Callable[[], object]) -> None:
        while not stop():
            for quote in self._quotes.values():
                quote.move()
                message = quote.replace()
                message.removeField(25038)  # fixlimit would not block it
                fix.Session.sendToTarget(message, session)
            time.sleep(0.1 - time.monotonic() % 0.1)

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        report = fields_of(message)
        if report.get(150) == "F" and report[11] in self._quotes:
            side = SELL if report[54] == BUY else BUY
            hedge = {11: next(ids), 55: report[55], 54: side, 38: report[32], 40: "1"}
            fix.Session.sendToTarget(request("D", hedge), session_id)


def _trade(parent: Connection, name: str, cfg: str, wanted: MutableSequence[float]) -> None:
    def publish_and_poll() -> bool:
        wanted[:] = [quote.wanted for quote in quotes]
        return parent.poll()

    random.seed(0)
    quotes = make_quotes(QUOTES)
    with ExitStack() as stack:
        if name in PLAIN:
            plain = _PlainMaker(quotes)
            _, session = stack.enter_context(
                trading(PLAIN[name], REAL_LIMITS, cfg, "memory", plain)
            )
            run = partial(plain.run, session)
        else:
            logging.disable()  # the table shows what the example would report
            settings = settings_from(cfg)
            maker = stack.enter_context(MarketMaker(settings, quotes))
            stack.enter_context(running(maker, settings))
            wait_until(lambda: maker.wait_ready(1), 60)
            run = maker.run
        parent.send("ready")
        parent.recv()
        run(publish_and_poll)


def _example_cfg(port: int, store: str, fail_open: str) -> str:
    keys = {"SocketConnectPort": port, "OrderLimitStore": f"file:{store}"}
    cfg = CFG.read_text()
    for key, value in {**keys, "OrderLimitPriorityFailOpen": fail_open}.items():
        cfg = re.sub(f"(?m)^{key}=.*", f"{key}={value}", cfg)
    return cfg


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
        self.squared_errors: list[float] = []
        self.wanted = multiprocessing.RawArray("d", QUOTES)
        """The engine writes the price that it wants for each quote here."""
        self._places = [(quote.symbol, quote.side) for quote in make_quotes(QUOTES)]
        self._random = random.Random(0)

    def sample(self) -> None:
        orders, wanted = (
            self._call(self._resting),
            dict(zip(self._places, self.wanted, strict=True)),
        )
        self.samples.append([self.now() - timestamp(order.created) for order in orders])
        for order in orders:
            error = float(order.price) - wanted[order.terms["55"], order.terms["54"]]
            self.squared_errors.append(error**2)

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
        resting = f"{len(ages) / len(self.samples):.1f} of {QUOTES}"
        hedges = f"{stats.taker_fills} of {stats.maker_fills}"
        error = math.sqrt(statistics.fmean(self.squared_errors)) / TICK
        figures = f"{error:.1f}", f"{statistics.mean(ages):.2f}", f"{max(ages):.2f}"
        return hedges, stats.limit_rejects, *figures, resting


def run(options: Options) -> None:
    """The engines run side by side, each with its own exchange. The first window is a warm-up."""
    show_limits(REAL_LIMITS)
    start = time.time() + START_UP_SECONDS
    with ExitStack() as stack:
        markets, pipes = (
            {name: stack.enter_context(_Market(start)) for name in PLAIN | EXAMPLES},
            [],
        )
        for name, market in markets.items():
            cfg = market.cfg()
            if name in EXAMPLES:
                store = stack.enter_context(tempfile.TemporaryDirectory())
                cfg = _example_cfg(market.port, store, EXAMPLES[name])
            pipes.append(stack.enter_context(child(_trade, name, cfg, market.wanted)))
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
    titles = (
        "hedges accepted",
        "rejects",
        "RMS error, ticks",
        "mean age s",
        "oldest s",
        "quotes resting",
    )
    print(table(("market maker", *titles), rows), end="\n\n", flush=True)
