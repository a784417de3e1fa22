"""`Backtest`: the time that a day takes, and whether it agrees with QuickFIX and the stub."""

import logging
import random
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from fixlimit import Decision, OrderLimitApplication
from fixlimit.cli.terminal import table
from fixlimit.config.keywords import KEYWORDS
from fixlimit.testing import Backtest, Exchange, new_order, running, settings_from, wait_until

LIMITS = "100/10s,200000/1d"
CREDIT_DELAY = 0.1
DAY, ORDERS, MOST_SECONDS = 86_400, 200_000, 30
SECONDS, MOST_DIFFERENCE = 30, 0.02


class Live:
    """What a strategy uses of a Backtest, through QuickFIX and the stub. Time 0 is a reset."""

    def __init__(self, exchange: Exchange, app: OrderLimitApplication, session: object) -> None:
        self._exchange, self._app, self._session = exchange, app, session
        exchange.advance_to_reset()
        self._start = exchange.now() // 10 * 10

    @property
    def stats(self) -> object:
        return self._exchange.stats

    def advance_to(self, seconds: float) -> None:
        time.sleep(max(0.0, self._start + seconds - self._exchange.now()))

    def submit(self, name: str, key: Hashable = None, **terms: float) -> Future[Decision]:
        return self._app.submit(new_order(name), self._session, key=key, **terms)

    def claim(self, name: str, timeout: float = 0.0, priority: bool = False) -> Decision:
        return self._app.send(new_order(name), self._session, timeout, priority)

    def fill(self, name: str, maker: bool = True) -> None:
        wait_until(lambda: any(each["11"] == name for each in self._exchange.received("D")))
        self._exchange.fill(name, maker=maker)


@contextmanager
def live(**keys: object) -> Iterator[Live]:
    with Exchange(limits=LIMITS, credit_delay=CREDIT_DELAY, strict=True) as exchange:
        settings = settings_from(exchange.cfg(**{KEYWORDS[k]: v for k, v in keys.items()}))
        with OrderLimitApplication(None, settings) as app, running(app, settings) as [session]:
            wait_until(lambda: app.wait_ready(1), 60)
            yield Live(exchange, app, session)


def send_at_once(market: Backtest | Live) -> None:
    """25 orders a second, each dropped if it is blocked. A quarter of those placed fill."""
    draw, resting = random.Random(0), deque[str]()
    for tick in range(1, SECONDS * 25 - 10):
        market.advance_to(tick / 25)
        if len(resting) > 2:
            market.fill(resting.popleft())
        if market.claim(name := f"o{tick}") and draw.random() < 0.25:
            resting.append(name)


def queue_quotes(market: Backtest | Live) -> None:
    """One of 20 quotes is re-priced every 20 ms. Twice a second, one fills and is hedged."""
    draw, futures = random.Random(0), {}
    for tick in range(1, SECONDS * 50 - 20):
        market.advance_to(tick / 50)
        futures[f"o{tick}"] = market.submit(f"o{tick}", key=draw.randrange(20), timeout=1.0)
        if tick % 25 == 0:
            market.fill(name := next(n for n, f in futures.items() if f.done() and f.result()))
            del futures[name]
            if market.claim(f"h{tick}", priority=True):
                market.fill(f"h{tick}", maker=False)


STRATEGIES: dict[Callable[[Backtest | Live], None], dict[str, object]] = {
    send_at_once: {},
    queue_quotes: {"reserve": 5, "pace": "10%/10s"},
}


def day(fill_every: int | None) -> tuple[object, ...]:
    started = time.process_time()
    backtest = Backtest(limits=LIMITS, credit_delay=CREDIT_DELAY)
    for number in range(1, ORDERS + 1):
        backtest.advance_to((number - 1) * DAY / ORDERS)
        backtest.claim(f"o{number}")
        if fill_every and number % fill_every == 0:
            backtest.fill(f"o{number - 1}")
    backtest.advance_to(DAY)
    seconds, stats = time.process_time() - started, backtest.stats
    assert (stats.accepted, stats.limit_rejects) == (ORDERS, 0), stats
    return stats.accepted, stats.maker_fills, round(seconds, 1)


def run_day() -> None:
    logging.disable()
    row = day(fill_every=10)
    print(table(("orders in a day", "fills", "processor seconds"), [row]), end="\n\n", flush=True)
    if row[-1] >= MOST_SECONDS:
        raise SystemExit(f"a day must take under {MOST_SECONDS} s")


def run_against_quickfix() -> None:
    logging.disable()
    rows, worst = [], 0.0
    for strategy, keys in STRATEGIES.items():
        strategy(backtest := Backtest(limits=LIMITS, credit_delay=CREDIT_DELAY, **keys))
        with live(**keys) as market:
            strategy(market)
            real, simulated = market.stats, backtest.stats
        difference = simulated.accepted / real.accepted - 1
        worst, rejects = max(worst, abs(difference)), real.limit_rejects + simulated.limit_rejects
        figures = simulated.accepted, real.accepted, f"{difference:+.1%}", rejects
        rows.append((strategy.__name__.replace("_", " "), *figures))
    titles = ("strategy", "Backtest", "QuickFIX and stub", "difference", "rejects")
    print(table(titles, rows), end="\n\n", flush=True)
    if worst > MOST_DIFFERENCE or any(row[-1] for row in rows):
        raise SystemExit(f"they must agree within {MOST_DIFFERENCE:.0%}, with no reject")
