"""Quote both sides as fast as the limit allows, and still be able to get out.

With no argument it starts the stub and trades there. Given a session file it trades on that
session, which must then be the stub or the testnet: the prices are made up.
"""

import argparse
import itertools
import queue
import signal
import time
from contextlib import ExitStack

import quickfix as fix

import fixlimit
from fixlimit.testing import Exchange, cancel, new_order, running, settings_from

BUY, SELL = "1", "2"
QUANTITY = "0.001"


class Quoter(fix.Application):  # type: ignore[misc]
    """An ordinary QuickFIX application, which knows nothing of limits."""

    def __init__(self) -> None:
        super().__init__()
        self.fills: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self.limit_rejects = 0

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        if message.isSetField(25016) and message.getField(25016) == "-1015":
            self.limit_rejects += 1
        filled = message.isSetField(150) and message.getField(150) == "F"
        if filled and message.getField(11).startswith("quote"):
            # A callback cannot wait for room, so the main thread does the hedging.
            self.fills.put((message.getField(54), message.getField(32)))

    def ignore(self, *arguments: object) -> None:
        pass

    onCreate = onLogon = onLogout = toAdmin = fromAdmin = toApp = ignore


def trade(settings: fix.SessionSettings, seconds: float) -> None:
    quoter = Quoter()
    names = itertools.count(int(time.time()))
    resting: dict[str, str] = {}
    quotes = exits = 0
    # By default these kill the process with no Logout, and Binance then refuses a quick restart.
    interrupted: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: interrupted.append(received))
    with fixlimit.OrderLimitApplication(quoter, settings) as app, running(app, settings) as ids:
        session = ids[0]
        if not app.wait_ready(timeout=10):
            raise SystemExit(app.logon_error(session) or "No answer from the exchange.")
        deadline = time.monotonic() + seconds
        for side in itertools.cycle((BUY, SELL)):
            while not quoter.fills.empty():
                filled_side, quantity = quoter.fills.get()
                way_out = SELL if filled_side == BUY else BUY
                order = new_order(f"exit{next(names)}", side=way_out, quantity=quantity, price=None)
                exits += bool(app.send(order, session, timeout=1, priority=True))
            if interrupted or time.monotonic() > deadline:
                break
            name = f"quote{next(names)}"
            quote = new_order(name, side=side, quantity=QUANTITY, price=99 if side == BUY else 101)
            if app.send(quote, session, timeout=0.2):
                quotes += 1
                if side in resting:
                    app.send(cancel(resting[side]), session)  # a cancel is never held back
                resting[side] = name
                time.sleep(0.02)
        for name in resting.values():
            app.send(cancel(name), session)
        blocked = sum(app.status(session).blocked.values())
    print(f"{quotes} quotes, {exits} exits, {blocked} blocked, {quoter.limit_rejects} rejected")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cfg", nargs="?")
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()
    with ExitStack() as stack:
        if options.cfg:
            settings = fixlimit.load_settings(options.cfg)
        else:
            stub = Exchange(limits="30/10s", maker_fills=0.2, maker_fill_delay=0.01)
            settings = settings_from(stack.enter_context(stub).cfg(OrderLimitReserve=5))
        trade(settings, options.seconds)


if __name__ == "__main__":
    main()
