"""Five minutes of quoting at Binance's order limit, on simulated time.

    python examples/backtest.py

It needs no QuickFIX, and prints the same figures every time.
"""

import logging
import random
from concurrent.futures import Future
from functools import partial

from fixlimit import Decision
from fixlimit.testing import Backtest


def main() -> None:
    logging.getLogger("fixlimit").setLevel(logging.ERROR)  # blocks are expected here
    backtest = Backtest(limits="100/10s,200000/1d", credit_delay=0.3, reserve=5, pace="10%/10s")
    market, resting = random.Random(1), {}

    def placed(symbol: int, order: str, future: Future[Decision]) -> None:
        if future.result():  # or else a newer price has superseded it
            if symbol in resting:
                backtest.cancel(resting[symbol])
            resting[symbol] = order

    for tick in range(6000):  # your market data goes here
        backtest.advance_to(tick * 0.05)
        symbol, order = market.randrange(20), f"quote-{tick}"
        backtest.submit(order, key=symbol).add_done_callback(partial(placed, symbol, order))
        if symbol in resting and market.random() < 0.02:  # and your model of fills
            backtest.fill(resting.pop(symbol))
            if backtest.claim(f"hedge-{tick}", priority=True):
                backtest.fill(f"hedge-{tick}", maker=False)

    stats = backtest.stats
    print(f"{stats.accepted} orders, {stats.maker_fills} fills, {stats.taker_fills} hedges")
    print(f"{stats.limit_rejects} rejected with -1015")


if __name__ == "__main__":
    main()
