"""How wrong the resting prices are when quotes take turns, and when the most wrong goes first.

Each quote's wanted price is a random walk. Its error is its weight times the squared distance from
its resting price. Both ways of queueing get the same prices.

Prices move in steps. The error is sampled just before each move, when the orders for the last
prices have been placed. The mean over time also takes in the error just after each move.
"""

import logging
import math
import random
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from statistics import fmean

from benchmarks.backtest import CREDIT_DELAY, LIMITS, Live, live
from fixlimit import Decision
from fixlimit.cli.terminal import table
from fixlimit.testing import Backtest

KEYS = {"reserve": 5, "pace": "0%/10s"}
MOST_RATIO = 0.4
HEAVY, WEIGHT, SIGMA = 4, 10, 0.5
ROWS = {20: (0.1, 10, 180), 200: (0.5, 30, 120)}
"""By the number of quotes: the seconds between prices, to warm up, and to measure."""
LIVE_SECONDS, FILL_EVERY_SECONDS = 30, 2


class Quote:
    def __init__(self, key: int, weight: float, volatility: float) -> None:
        self.key, self.weight, self.volatility = key, weight, volatility
        self.wanted = self.resting = 0.0
        self.order: str | None = None
        self.sent_at = self.longest_wait = 0.0
        self.waiting: tuple[Future[Decision], str, float] | None = None

    @property
    def error(self) -> float:
        return self.weight * (self.wanted - self.resting) ** 2

    def read_future(self, now: float) -> None:
        if self.waiting and self.waiting[0].done():
            (future, order, price), self.waiting = self.waiting, None
            if future.result():
                self.order, self.resting = order, price
                self.longest_wait, self.sent_at = max(self.longest_wait, now - self.sent_at), now


def quotes_of(count: int, mixed: bool) -> list[Quote]:
    draw = random.Random(0)
    return [
        Quote(key, WEIGHT if key < HEAVY else 1, draw.lognormvariate(0, SIGMA))
        if mixed
        else Quote(key, 1, 1)
        for key in range(count)
    ]


def quoting(
    market: Backtest | Live, quotes: list[Quote], urgent: bool, seconds: float
) -> Iterator[tuple[float, float, float]]:
    """Re-price every quote at each step. Yields the time, and the mean error before and after."""
    draw, step, weights = random.Random(1), ROWS[len(quotes)][0], sum(q.weight for q in quotes)
    for tick in range(round(seconds / step) - 1):
        market.advance_to(now := tick * step + 0.05)  # between two of the pace's slots
        before = after = 0.0
        for quote in quotes:
            quote.read_future(now)
            before += quote.error
            quote.wanted += draw.gauss(0, quote.volatility * math.sqrt(step))
            after += (error := quote.error)
            order = f"q{quote.key}-{tick}"
            future = market.submit(order, key=quote.key, urgency=error if urgent else math.inf)
            quote.read_future(now)  # through QuickFIX, the last order may have gone just now
            quote.waiting = future, order, quote.wanted
        yield now, before / weights, after / weights


def simulated(count: int, mixed: bool, urgent: bool) -> tuple[float, float, float]:
    """The mean error as sampled, the mean over time, and the longest that a quote waited."""
    logging.disable()
    quotes, (_, warm_up, seconds) = quotes_of(count, mixed), ROWS[count]
    steps = quoting(Backtest(limits=LIMITS, **KEYS), quotes, urgent, end := warm_up + seconds)
    before, after = zip(*(errors for now, *errors in steps if now > warm_up), strict=True)
    wait = max(max(each.longest_wait, end - each.sent_at) for each in quotes)
    return fmean(before), fmean(before + after), wait


def with_fills(market: Backtest | Live) -> tuple[float, int, int, int]:
    """20 mixed quotes, with fills to hedge. The mean error, fills, hedges and rejects."""
    quotes, draw, errors, fills = quotes_of(20, True), random.Random(2), [], 0
    for now, error, _ in quoting(market, quotes, True, LIVE_SECONDS):
        errors += [error] * (now > ROWS[20][1])
        if now >= (fills + 1) * FILL_EVERY_SECONDS:
            quote, fills = draw.choice([each for each in quotes if each.order]), fills + 1
            market.fill(quote.order)
            quote.order = None
            if market.claim(f"hedge-{fills}", priority=True):
                market.fill(f"hedge-{fills}", maker=False)
    stats = market.stats
    rejects = stats.limit_rejects + stats.other_rejects
    return fmean(errors), stats.maker_fills, stats.taker_fills, rejects


def run() -> None:
    rows, worst = [], 0.0
    with ProcessPoolExecutor(2) as pool:
        for count in ROWS:
            for mixed in (False, True):
                turns, urgent = pool.map(partial(simulated, count, mixed), (False, True))
                ratios = urgent[0] / turns[0], urgent[1] / turns[1]
                figures = (f"{each:.2f}" for each in (turns[0], urgent[0], *ratios))
                rows.append((f"{count}, {'mixed' if mixed else 'alike'}", *figures, int(urgent[2])))
                worst = max(worst, ratios[0])
    titles = ("quotes", "by turns", "by urgency", "ratio", "ratio over time", "longest wait s")
    print(table(titles, rows), end="\n\n", flush=True)
    if worst > MOST_RATIO:
        raise SystemExit(f"each ratio must be at most {MOST_RATIO}")


def run_through_quickfix() -> None:
    logging.disable()
    results = {"Backtest": with_fills(Backtest(limits=LIMITS, credit_delay=CREDIT_DELAY, **KEYS))}
    with live(**KEYS) as market:
        results["QuickFIX and stub"] = with_fills(market)
    rows = [
        (name, f"{error:.2f}", f"{hedges} of {fills}", rejects)
        for name, (error, fills, hedges, rejects) in results.items()
    ]
    print(table(("20 mixed quotes", "error", "hedges", "rejects"), rows), end="\n\n", flush=True)
    if any(rejects or hedges != fills for _, fills, hedges, rejects in results.values()):
        raise SystemExit("every hedge must be sent, with no reject")
