"""From asyncio: lay a grid that is larger than the limit, let it wait, and hedge each fill.

With no argument it starts the stub and trades there. Given a session file it trades on that
session, which must then be the stub or the testnet: the prices are made up.
"""

import argparse
import asyncio
import itertools
import signal
import time
from contextlib import ExitStack

import quickfix as fix

import fixlimit
from fixlimit.testing import Exchange, cancel, new_order, running, settings_from

BUY, SELL = "1", "2"
LEVELS = 200
QUANTITY = "0.001"


class Engine(fix.Application):  # type: ignore[misc]
    """Passes each fill of the grid from QuickFIX's thread to the event loop."""

    def __init__(self) -> None:
        super().__init__()
        self.loop = asyncio.get_running_loop()
        self.fills: asyncio.Queue[str] = asyncio.Queue()

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        filled = message.isSetField(150) and message.getField(150) == "F"
        if filled and message.getField(11).startswith("grid"):
            self.loop.call_soon_threadsafe(self.fills.put_nowait, message.getField(32))

    def ignore(self, *arguments: object) -> None:
        pass

    onCreate = onLogon = onLogout = toAdmin = fromAdmin = toApp = ignore


async def trade(settings: fix.SessionSettings, seconds: float) -> None:
    engine, stop = Engine(), asyncio.Event()
    # By default these kill the process with no Logout, and Binance then refuses a quick restart.
    for number in (signal.SIGINT, signal.SIGTERM):
        engine.loop.add_signal_handler(number, stop.set)
    numbers, hedges = itertools.count(int(time.time())), []
    with fixlimit.OrderLimitApplication(engine, settings) as app, running(app, settings) as ids:
        session = ids[0]
        if not await asyncio.to_thread(app.wait_ready, 10):
            raise SystemExit(app.logon_error(session) or "No answer from the exchange.")

        async def quote(name: str, price: int) -> fixlimit.Decision:
            order = new_order(name, side=BUY, quantity=QUANTITY, price=price)
            return await app.send_async(order, session, timeout=None)

        async def hedge() -> None:
            while quantity := await engine.fills.get():
                order = new_order(f"hedge{next(numbers)}", side=SELL, quantity=quantity, price=None)
                hedges.append(await app.send_async(order, session, timeout=1, priority=True))

        names = [f"grid{next(numbers)}" for _ in range(LEVELS)]
        grid = asyncio.gather(*(quote(name, 1000 - level) for level, name in enumerate(names)))
        hedger = asyncio.create_task(hedge())
        engine.loop.call_later(seconds, stop.set)
        await stop.wait()
        for name in names:  # a cancel takes back an order that is still waiting, too
            await app.send_async(cancel(name), session)
        decisions = await grid
        hedger.cancel()
        rejected = app.status(session).limit_rejects
    placed = sum(map(bool, decisions))
    withdrawn = sum(each.reason is fixlimit.Reason.WITHDRAWN for each in decisions)
    hedged = sum(map(bool, hedges))
    print(f"{placed} quotes, {withdrawn} withdrawn, {hedged} hedges, {rejected} rejected")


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
        asyncio.run(trade(settings, options.seconds))


if __name__ == "__main__":
    main()
