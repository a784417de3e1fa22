"""A market maker that re-prices far more often than the limit allows, and hedges every fill.

The prices are made up, so run it only against the stub. In a folder from `fixlimit init`:

    fixlimit exchange --maker-fills 0.1
    python market_maker.py market-maker.cfg --quotes 200

The callbacks only queue their work for the main thread, so nothing here needs a lock.
"""

import argparse
import itertools
import logging
import math
import queue
import random
import re
import secrets
import signal
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial

import quickfix as fix

import fixlimit

BUY, SELL = "1", "2"
COINS = ("BTC", "ETH", "BNB", "SOL", "XRP", "ADA", "DOGE", "TRX", "LINK", "LTC")
ENDED = ("2", "4", "8", "C")  # OrdStatus: filled, cancelled, rejected, expired
MISSING_ERROR = 1.0  # a quote that is not in the book counts as this far from its price
STALE_SECONDS = 60.0  # a quote whose new prices find no room for this long is cancelled
PAUSE_SECONDS = 5.0  # after a quote is rejected, since rejections use up the limit too
HEDGE_TRIES, HEDGE_TIMEOUT, RETRY_SECONDS = 6, 2.0, 0.5  # the tries outlast a 10 s window
ANSWER_SECONDS = 20.0  # longer than HEDGE_TIMEOUT, RecvWindow and Binance's own 10 s together
STOP_SECONDS = 25.0  # enough for a reconnect, or for the next window

PROCESS = secrets.token_hex(4)  # in every id, so that another copy's orders are never ours
ids = (f"{PROCESS}-{number}" for number in itertools.count())
log = logging.getLogger("market_maker")


def request(kind: str, fields: dict[int, str]) -> fix.Message:
    message = fix.Message()
    message.getHeader().setField(35, kind)
    if kind != "F":  # RecvWindow: an order that a stalled line delivers late is refused
        message.getHeader().setField(25000, "5000")
    for tag, value in fields.items():
        message.setField(tag, value)
    return message


def fields_of(message: fix.Message) -> dict[int, str]:
    return {int(tag): value for tag, value in re.findall("([0-9]+)=(.*?)\x01", message.toString())}


@dataclass
class Quote:
    symbol: str
    side: str
    wanted: float  # the price that it should have
    weight: float = 1.0  # how much an error in this price costs
    name: str = field(default_factory=lambda: next(ids))
    resting: float | None = None  # its price in the book, by Binance's reports
    submitted: Future[fixlimit.Decision] | None = None  # None once a pull has been answered
    pull_id: str = ""
    pull_again_at: float = 0.0
    paused_until: float = 0.0

    def move(self) -> None:
        self.wanted += random.gauss(0, 0.01)  # your pricing goes here

    def may_be_live(self) -> bool:
        return self.submitted is not None or self.resting is not None

    def replace(self) -> fix.Message:
        """Every price has the same ClOrdID, so no fill, loss or reconnect can double a quote."""
        cancel = {41: self.name, 25034: f"old-{self.name}"}
        order = {11: self.name, 55: self.symbol, 54: self.side, 38: "1", 44: f"{self.wanted:.2f}"}
        # 25033=2: place the new order even if the old one has gone.
        # 25038=2: cancel the old order even if Binance has no room for the new one.
        return request("XCN", {**cancel, **order, 40: "2", 59: "1", 25033: "2", 25038: "2"})


def make_quotes(count: int) -> list[Quote]:
    """Bids below 100 and offers above it, on as many levels as it takes."""
    places = ((n, coin, side) for n in itertools.count(1) for coin in COINS for side in (BUY, SELL))
    return [
        Quote(f"{coin}USDT", side, 100 - level / 2 if side == BUY else 100 + level / 2)
        for level, coin, side in itertools.islice(places, count)
    ]


@dataclass
class Hedge:
    symbol: str
    side: str
    quantity: Decimal
    session: str  # the one that heard the fill first, so its line was working
    tries: int = 0
    due: float = 0.0  # when to send it, and then when to give up on an answer


class MarketMaker(fixlimit.OrderLimitApplication):
    def __init__(self, settings: fix.SessionSettings, quotes: list[Quote]) -> None:
        self.sessions = {each.toString(): each for each in settings.getSessions()}
        self.quotes = {quote.name: quote for quote in quotes}
        self.inbox: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.online: list[str] = []  # oldest first, and that one sends the quotes
        self.closing: set[str] = set()  # the sessions that have had News of maintenance
        self.filled: dict[tuple[str, str], Decimal] = {}  # CumQty by Symbol and OrderID
        self.unsent: list[Hedge] = []
        self.sent: dict[str, Hedge] = {}  # by ClOrdID
        self.sent_as: dict[tuple[str, str], str] = {}  # those ClOrdIDs by session and MsgSeqNum
        self.problems: list[str] = []
        self.fills = self.hedges = 0
        super().__init__(None, settings)

    # The main loop

    def run(self, stop: Callable[[], object]) -> None:
        """Quote until `stop()` is true. Then pull the quotes and finish the hedges."""
        try:
            while not stop():
                self.step(quoting=True)
        finally:
            deadline = time.monotonic() + STOP_SECONDS
            while (self.live() or self.unsent or self.sent) and time.monotonic() < deadline:
                self.step(quoting=False)

    def step(self, quoting: bool) -> None:
        next_step = time.monotonic() + 0.1
        for quote in self.quotes.values():
            self.work(until=0)  # so that a hedge waits for one quote at most
            quote.move()
            if not self.online:
                break
            if quoting and not self.closing and time.monotonic() >= quote.paused_until:
                self.reprice(quote)
            elif quote.may_be_live():
                self.pull(quote)
        self.work(until=next_step)

    def work(self, until: float) -> None:
        """Do what the callbacks have queued, and send each hedge as soon as it is due."""
        while True:
            self.send_hedges()
            try:
                job = self.inbox.get(timeout=max(0, until - time.monotonic()))
            except queue.Empty:
                return
            job()

    def live(self) -> list[str]:
        return [quote.name for quote in self.quotes.values() if quote.may_be_live()]

    def alarm(self, problem: str) -> None:
        log.critical(problem)  # page someone here
        self.problems.append(problem)

    # Quotes

    def reprice(self, quote: Quote) -> None:
        error = MISSING_ERROR if quote.resting is None else round(quote.wanted, 2) - quote.resting
        if error:  # if its last price is still waiting for room, this one takes its place
            session, urgency = self.sessions[self.online[0]], quote.weight * error**2
            quote.pull_id, quote.pull_again_at = "", 0.0
            quote.submitted = self.submit(
                quote.replace(), session, timeout=STALE_SECONDS, key=quote.name, urgency=urgency
            )
        elif quote.submitted:
            quote.submitted.cancel()  # the resting price is right again

    def pull(self, quote: Quote) -> None:
        """Cancel it, and its waiting price. A mass cancel would take another copy's quotes too."""
        if time.monotonic() >= quote.pull_again_at:
            quote.pull_id, quote.pull_again_at = quote.pull_id or next(ids), time.monotonic() + 1
            cancel = request("F", {11: quote.pull_id, 41: quote.name, 55: quote.symbol})
            self.submit(cancel, self.sessions[self.online[0]])

    def on_quote_report(self, quote: Quote, report: dict[int, str], session: str) -> None:
        is_gone = report.get(39) in ENDED or report.get(25016) == "-2011"  # no such order
        if report.get(150) == "8":
            log.warning("a quote on %s was rejected: %s", quote.symbol, report.get(58))
            quote.paused_until = max(quote.paused_until, time.monotonic() + PAUSE_SECONDS)
        elif report.get(11) == quote.pull_id and is_gone:
            quote.resting = quote.submitted = None
        elif report[35] == "8":
            quote.resting = None if is_gone else float(report[44])
        # Both sessions hear each fill, so hedge only the part of CumQty that is new.
        order = quote.symbol, report.get(37, "")
        if (new := Decimal(report.get(14, 0)) - self.filled.get(order, 0)) > 0:
            self.filled[order] = Decimal(report[14])
            if len(self.filled) > 100_000:
                del self.filled[next(iter(self.filled))]
            self.fills += 1
            side = SELL if quote.side == BUY else BUY
            self.unsent.append(Hedge(quote.symbol, side, new, session))

    # Hedges

    def send_hedges(self) -> None:
        now = time.monotonic()
        for hedge in [each for each in self.unsent if each.due <= now and self.online]:
            self.unsent.remove(hedge)
            name, hedge.tries, hedge.due = next(ids), hedge.tries + 1, now + ANSWER_SECONDS
            self.sent[name] = hedge
            order = {11: name, 55: hedge.symbol, 54: hedge.side, 38: f"{hedge.quantity:f}", 40: "1"}
            session = hedge.session if hedge.session in self.online else self.online[0]
            message, session_id = request("D", order), self.sessions[session]
            future = self.submit(message, session_id, timeout=HEDGE_TIMEOUT, priority=True)
            future.add_done_callback(partial(self.later, self.on_hedge_decided, name))
        for name in [name for name, hedge in self.sent.items() if hedge.due <= now]:
            self.give_up(self.sent.pop(name), f"{name} got no answer, and may have traded")

    def on_hedge_decided(self, name: str, future: Future[fixlimit.Decision]) -> None:
        if not (decision := future.result()):  # it was never sent, so Binance will report nothing
            self.on_hedge_ended(name, {58: f"blocked: {decision.reason}"})

    def on_hedge_ended(self, name: str, report: dict[int, str]) -> None:
        if not (hedge := self.sent.pop(name, None)):
            return  # the other session has reported it, or it is not ours
        if not self.sent:
            self.sent_as.clear()
        hedge.quantity -= Decimal(report.get(14, 0))
        if not hedge.quantity:
            self.hedges += 1
        elif report.get(25016) in ("-1006", "-1007"):  # another try could hedge it twice
            self.give_up(hedge, f"Binance does not know whether {name} traded")
        elif hedge.tries >= HEDGE_TRIES:
            self.give_up(hedge, f"{hedge.tries} tries failed: {report.get(58, 'expired')}")
        else:
            hedge.due = time.monotonic() + RETRY_SECONDS
            self.unsent.append(hedge)

    def give_up(self, hedge: Hedge, why: str) -> None:
        """Report it, and stop quoting its symbol, or the position could grow without bound."""
        verb = "buy" if hedge.side == BUY else "sell"
        self.alarm(f"NOT HEDGED: {verb} {hedge.quantity.normalize():f} {hedge.symbol} ({why})")
        for quote in self.quotes.values():
            if quote.symbol == hedge.symbol:
                quote.paused_until = math.inf

    # Sessions

    def on_message(self, message: dict[int, str], session: str) -> None:
        name = message.get(41) or message.get(11, "")  # a cancel's report has the order's id in 41
        if message[35] == "B":
            log.warning("%s will close for maintenance, so the quotes are pulled", session)
            self.closing.add(session)
        elif message[35] == "3":  # a Reject names its request only by MsgSeqNum
            log.warning("a request was rejected: %s", message.get(58))
            if message.get(372) == "D":
                self.on_hedge_ended(self.sent_as.get((session, message[45]), ""), message)
        elif name in self.quotes:
            self.on_quote_report(self.quotes[name], message, session)
        elif message.get(39) in ENDED:
            self.on_hedge_ended(name, message)

    def on_logout(self, session: str) -> None:
        self.closing.discard(session)
        if session in self.online:
            self.online.remove(session)
            if not self.online and self.live():
                self.alarm("FILLS MAY BE MISSED: no session was up while quotes were live")

    def later(self, job: Callable[..., object], *arguments: object) -> None:
        self.inbox.put(partial(job, *arguments))

    def onLogon(self, session_id: fix.SessionID) -> None:
        self.later(self.online.append, session_id.toString())

    def onLogout(self, session_id: fix.SessionID) -> None:
        self.later(self.on_logout, session_id.toString())

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self.later(self.on_message, fields_of(message), session_id.toString())

    fromAdmin = fromApp

    def toApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        super().toApp(message, session_id)
        if (sent := fields_of(message))[35] == "D":
            self.later(self.sent_as.update, {(session_id.toString(), sent[34]): sent[11]})


def load(path: str) -> fix.SessionSettings:
    """Read the cfg file. Each SenderCompID is padded at random, so that two copies can log on."""
    given, settings = fixlimit.load_settings(path), fix.SessionSettings()
    settings.set(given.get())
    for session in given.getSessions():
        keys = given.get(session)
        keys.setString("OrderLimitBlockedReplace", "cancel")  # or 25038=2 would never be blocked
        sender = (keys.getString("SenderCompID") + PROCESS)[:8]
        settings.set(fix.SessionID("FIX.4.4", sender, "SPOT"), keys)
    return settings


def main() -> int:
    parser = argparse.ArgumentParser(description="A market maker for the stub exchange.")
    parser.add_argument("cfg")
    parser.add_argument("--quotes", type=int, default=20, help="how many quotes to keep (20)")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long")
    options = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")

    signals: list[int] = []  # by default these kill the process, and leave its quotes live
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))

    settings = load(options.cfg)
    first = settings.getSessions()[0]
    with MarketMaker(settings, make_quotes(options.quotes)) as maker:
        initiator = fix.SocketInitiator(maker, fix.NullStoreFactory(), settings)
        initiator.start()
        try:
            if not maker.wait_ready(timeout=10):
                raise SystemExit(maker.logon_error(first) or "The exchange did not answer.")
            end = time.monotonic() + options.seconds
            maker.run(stop=lambda: signals or time.monotonic() > end)
        finally:
            initiator.stop()
    maker.work(until=0)  # the reports that came during the Logout
    for hedge in [*maker.unsent, *maker.sent.values()]:
        maker.give_up(hedge, "unsent or unanswered at the stop")
    if maker.live():
        maker.alarm(f"Some quotes may still be live. ClOrdIDs: {' '.join(maker.live())}")
    rejects = maker.status(first).limit_rejects
    print(f"{maker.fills} fills, {maker.hedges} hedges, {rejects} rejected with -1015")
    for problem in maker.problems:
        print(problem)
    return 1 if maker.problems else 0


if __name__ == "__main__":
    raise SystemExit(main())
