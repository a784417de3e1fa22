"""A market maker that keeps 20 quotes fresh and hedges every fill, inside the order limit.

    fixlimit exchange --maker-fills 0.1
    python examples/market_maker.py cfg/market-maker.cfg

The prices are made up, so run it only against the stub. docs/market-making.md explains it.
"""

import argparse
import itertools
import math
import random
import signal
import threading
import time
from collections.abc import Callable

import quickfix as fix

import fixlimit

BUY, SELL = "1", "2"
COINS = ("BTC", "ETH", "BNB", "SOL", "XRP", "ADA", "DOGE", "TRX", "LINK", "LTC")
QUOTES = {f"quote-{coin}-{side}": (f"{coin}USDT", side) for coin in COINS for side in (BUY, SELL)}
"""Each quote's ClOrdID, symbol and side. A quote keeps its ClOrdID when it is replaced."""
STALE_SECONDS = 10.0
"""If a quote's new prices find no room for this long, fixlimit cancels the old one."""


def request(kind: str, fields: dict[int, str]) -> fix.Message:
    message = fix.Message()
    message.getHeader().setField(35, kind)
    for tag, value in fields.items():
        message.setField(tag, value)
    return message


def replace(name: str, symbol: str, side: str) -> fix.Message:
    """Cancel the order called `name`, if there is one, and place a new one with the same name.

    So the engine need not track which order is live, and no fill, rejection or reconnect can make
    it lose or double a quote.
    """
    price = (99 if side == BUY else 101) + random.uniform(-0.5, 0.5)
    return request(
        "XCN",
        {
            41: name,  # OrigClOrdID
            25033: "2",  # place the new order even if the old one has gone
            25034: f"old-{name}",  # the ClOrdID of the cancel
            11: name,  # ClOrdID
            55: symbol,
            54: side,
            38: "1",  # OrderQty
            40: "2",  # a limit order
            44: f"{price:.2f}",
            59: "1",  # good till cancelled
        },
    )


class MarketMaker(fix.Application):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.fills = self.hedges = 0
        self._numbers = itertools.count(time.time_ns())
        self._pulled = threading.Semaphore(0)

    def quote(
        self, submit: Callable[..., object], session: fix.SessionID, stop: Callable[[], object]
    ) -> None:
        """Re-price every quote ten times a second, until `stop()` is true."""
        while not stop():
            if fix.Session.lookupSession(session).isLoggedOn():
                for name, (symbol, side) in QUOTES.items():
                    # If the quote's last price is still waiting for room, this one takes its place.
                    submit(replace(name, symbol, side), session, timeout=STALE_SECONDS, key=name)
            time.sleep(0.1 - time.monotonic() % 0.1)

    def pull_quotes(self, session: fix.SessionID) -> bool:
        """Cancel every quote, and wait for the replies, so that the last fills are hedged too."""
        # Each cancel also withdraws the price that is waiting under that name.
        sent = [
            fix.Session.sendToTarget(
                request("F", {11: f"pull-{name}", 41: name, 55: symbol}), session
            )
            for name, (symbol, _) in QUOTES.items()
        ]
        return all(sent) and all(self._pulled.acquire(timeout=5) for _ in QUOTES)

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        def get(tag: int) -> str:
            return str(message.getField(tag)) if message.isSetField(tag) else ""

        if get(150) == "F" and get(11) in QUOTES:  # a fill, whole or partial
            side = SELL if get(54) == BUY else BUY
            hedge = {
                11: f"hedge-{next(self._numbers)}",
                55: get(55),
                54: side,
                38: get(32),
                40: "1",
            }
            self.fills += 1
            # It is a market order, so OrderLimitPriority=market lets it use the reserve.
            self.hedges += fix.Session.sendToTarget(request("D", hedge), session_id)
        elif get(150) == "8":  # Binance rejected an order, or fixlimit blocked it
            print(f"{get(11)} was rejected: {get(58)}")
        elif get(11).startswith("pull-"):
            self._pulled.release()

    def ignore(self, *arguments: object) -> None:
        pass

    onCreate = onLogon = onLogout = toAdmin = fromAdmin = toApp = ignore


def main() -> None:
    parser = argparse.ArgumentParser(description="A market maker for the stub exchange.")
    parser.add_argument("cfg")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long")
    options = parser.parse_args()

    # By default these kill the process with no Logout, and Binance then refuses a quick restart.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))

    settings, maker = fixlimit.load_settings(options.cfg), MarketMaker()
    [session] = settings.getSessions()
    app = fixlimit.OrderLimitApplication(maker, settings)
    initiator = fix.SocketInitiator(app, fix.NullStoreFactory(), settings)
    initiator.start()
    try:
        if not app.wait_ready(timeout=10):
            raise SystemExit(app.logon_error(session) or "The exchange did not answer.")
        end = time.monotonic() + options.seconds
        try:
            maker.quote(app.submit, session, stop=lambda: signals or time.monotonic() > end)
        finally:
            if not maker.pull_quotes(session):
                print("Some quotes may still be live.")
    finally:
        initiator.stop()
        app.close()
    rejects = app.status(session).limit_rejects
    print(f"{maker.fills} fills, {maker.hedges} hedges, {rejects} rejected with -1015")


if __name__ == "__main__":
    main()
