"""What the tests of the queue's contract share. They look at fixlimit only as an engine can."""

import asyncio
import itertools
import threading
from concurrent.futures import Future

import pytest
import quickfix as fix

from fixlimit.testing import Recorder, new_order, wait_until

HOUR = 3600
FILLER = "FILLUSDT"
"""The symbol of the orders that only use up a window."""
KEEP, CANCEL = ({"OrderLimitBlockedReplace": mode} for mode in ("keep", "cancel"))
SENDS = ("submit", "send", "send_async")
CALLS = (*SENDS, "claim")

stores = pytest.mark.parametrize("store", ["memory", "file"], indirect=True)
modes = pytest.mark.parametrize("mode", [KEEP, CANCEL], ids=["keep", "cancel"])
_serial = itertools.count()


class Engine(Recorder):
    """Lists what passes `toApp`, and runs `hooks[ClOrdID]` there."""

    def __init__(self, **hooks):
        super().__init__()
        self.hooks, self.events = hooks, []

    def toApp(self, message, session_id):
        if message.isSetField(11):
            self.events.append(name := message.getField(11))
            self.hooks.get(name, lambda: None)()

    def onLogon(self, session_id):
        self.events.append("onLogon")
        super().onLogon(session_id)


class Hold:
    """A hook that keeps its thread until the `with` block ends."""

    def __init__(self):
        self.entered, self.released = threading.Event(), threading.Event()

    def __call__(self, *_):
        self.entered.set()
        self.released.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.released.set()


def veto():
    raise fix.DoNotSend()


# Requests


def request(kind, fields):
    message = fix.Message()
    message.getHeader().setField(35, kind)
    for tag, value in fields.items():
        message.setField(tag, str(value))
    return message


def requote(old, new, price=1, symbol="BTCUSDT"):
    """A cancel-replace that places the new order even if the old one has gone."""
    terms = {11: new, 55: symbol, 54: 1, 38: 10, 40: 2, 44: price, 59: 1}
    return request("XCN", {41: old, 25033: 2, 25034: f"x{old}", **terms})


def mass_cancel(symbol="BTCUSDT"):
    return request("q", {11: "all", 55: symbol, 530: 1})


def hedge(name, kind="ioc", symbol="BTCUSDT"):
    message = new_order(name, symbol=symbol, side="2", price=None if kind == "market" else 100)
    if kind != "market":
        message.setField(59, {"gtc": "1", "ioc": "3", "fok": "4"}[kind])
    return message


def filler():
    return new_order(f"filler{next(_serial)}", symbol=FILLER)


# Acting


def full(harness, *live, limit=5, **options):
    """An engine that has placed the `live` orders, and has no room until `reset`."""
    harness = harness(limits=f"{limit}/1h", **{"user": Engine(), **options})
    harness.limit = limit
    for message in (*map(new_order, live), *(filler() for _ in range(limit - len(live)))):
        assert harness.app.send(message, harness.session, 10)
    harness.settle()
    return harness


def reset(harness):
    harness.exchange.advance_to_reset(HOUR)


def submit(harness, message, session=0, **options):
    message = new_order(message) if isinstance(message, str) else message
    return harness.app.submit(message, harness.sessions[session], **options)


def call(harness, how, message, **options):
    """Make one of CALLS, and return its Decision."""
    if how == "submit":
        return submit(harness, message, **options).result(30)
    if isinstance(message, str) and how != "claim":
        message = new_order(message)
    result = getattr(harness.app, how)(message, harness.session, **options)
    return asyncio.run(result) if how == "send_async" else result


def in_thread(work):
    def run():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    future = Future()
    threading.Thread(target=run, daemon=True).start()
    return future


def queue(harness, how, message, timeout=30, **options):
    """Make one of CALLS at a full window, and return a future once the order is waiting."""
    if how == "submit":
        return submit(harness, message, timeout=timeout, **options)
    before = waiting(harness)
    future = in_thread(lambda: call(harness, how, message, timeout=timeout, **options))
    wait_until(lambda: waiting(harness) > before or future.done())
    return future


def drop(harness, session=0):
    """Cut a session's line, and wait until the engine knows."""
    harness.exchange.disconnect(harness.names[session])
    wait_until(lambda: harness.sessions[session].toString() not in harness.user.online)


# Looking


def waiting(harness):
    """How many slots the waiting orders need, at a full window.

    `retry_after` allows for them. So of the claims of each size up to a whole window, one more
    is put off to a later window for each slot that is waited for.
    """
    ids = [f"probe{n}" for n in range(harness.limit)]
    refusals = (harness.app.claim(ids[: n + 1], harness.session) for n in range(harness.limit))
    return sum(round(each.retry_after / HOUR) - 1 for each in refusals)


def reasons(*futures):
    return [future.result(10).reason for future in futures]


def flush(harness):
    """Wait until the exchange has read all that the engine has written."""

    def answered():
        replies = {each["49"] for each in exchange.received("0") if each.get("112") == mark}
        return replies >= online & {*exchange.sessions}

    exchange, mark = harness.exchange, f"flush{next(_serial)}"
    online = {*exchange.sessions}
    exchange.inject("1", [(112, mark)])
    wait_until(answered)


def requests(harness):
    """The orders, cancels and amends that reached the exchange, without the fillers."""
    flush(harness)
    return [each for each in harness.exchange.received() if each.get("55", FILLER) != FILLER]


def wire(harness):
    """`requests` in short: `D new`, `XCN old new`, `XAK old new`, `F old`, `E` and `q`."""
    shown = {"D": ["11"], "F": ["41"], "XCN": ["41", "11"], "XAK": ["41", "11"]}
    return [
        " ".join(each.get(tag, "?") for tag in ["35", *shown.get(each["35"], [])])
        for each in requests(harness)
    ]


def book(harness):
    """The ClOrdID and price of each open order, without the fillers."""
    flush(harness)
    orders = harness.exchange.open_orders()
    return sorted((each["11"], each["44"]) for each in orders if each["55"] != FILLER)


def live(harness):
    return [name for name, _ in book(harness)]


def errors(caplog):
    return [each.getMessage() for each in caplog.records if each.levelname == "ERROR"]
