"""Threads that quote, cancel and hedge at once through real QuickFIX, judged by the wire."""

import itertools
import math
import random
import time
from collections import Counter
from concurrent.futures import Future
from concurrent.futures import wait as wait_for
from dataclasses import dataclass
from datetime import datetime, timezone

import pytest
from contract import (
    HOUR,
    Engine,
    book,
    filler,
    hedge,
    in_thread,
    mass_cancel,
    modes,
    requests,
    requote,
    reset,
    stores,
    submit,
)

from fixlimit import Reason
from fixlimit.testing import cancel, new_order, wait_until

LIMIT, THREADS, STEPS = 8, 3, 250
TIMEOUTS = (None, None, 0, 0.002, 0.01, 0.05)
LATE_SECONDS = 0.3


@dataclass
class Request:
    tag: str
    """What tells it from every other on the wire: an order's price, or a cancel's ClOrdID."""
    kind: str
    key: str | None
    name: str
    future: Future
    deadline: float

    @property
    def decision(self):
        return None if self.future.cancelled() else self.future.result(0)


class Trader:
    """One thread's symbol. Two of its quotes keep one ClOrdID, and two take a new one each time."""

    serial = itertools.count(1)

    def __init__(self, harness, number, seed):
        self.harness, self.symbol = harness, f"COIN{number}"
        self.rng = random.Random(f"{seed} {number}")
        self.keys = [f"{style}{number}{side}" for style in ("same", "new") for side in "ba"]
        self.latest = {}
        """The ClOrdID that each quote was last given, whatever became of that order."""
        self.requests = []

    def trade(self):
        rng = self.rng
        for _ in range(STEPS):
            draw, key = rng.random(), rng.choice(self.keys)
            if draw < 0.72:
                self.quote(key, rng.choice(TIMEOUTS), urgency=rng.choice((1, 2, math.inf)))
            elif draw < 0.82 and key in self.latest:
                self.pull(cancel(self.latest[key], symbol=self.symbol), key)
            elif draw < 0.84:
                self.pull(mass_cancel(self.symbol), None)
            elif draw < 0.88:
                self.hedge()
            elif quotes := [each for each in self.requests[-4:] if each.kind == "quote"]:
                rng.choice(quotes).future.cancel()
            time.sleep(rng.choice((0, 0, 0.001, 0.01)))

    def quote(self, key, timeout, **options):
        price = str(next(self.serial))
        name = key if key.startswith("same") else f"{key}-{price}"
        if key in self.latest:
            message = requote(self.latest[key], name, price, self.symbol)
        else:
            message = new_order(name, symbol=self.symbol, price=price)
        self.latest[key] = name
        self.submit(message, price, "quote", key, timeout, **options)

    def pull(self, message, key):
        message.setField(11, tag := f"pull{next(self.serial)}")
        future = self.submit(message, tag, "cancel" if key else "mass cancel", key)
        assert future.done()

    def hedge(self):
        message = hedge(f"hedge{next(self.serial)}", self.rng.choice(("ioc", "fok")), self.symbol)
        message.setField(44, price := str(next(self.serial)))
        self.submit(message, price, "hedge", None, priority=True)

    def submit(self, message, tag, kind, key, timeout=None, **options):
        future = submit(self.harness, message, key=key, timeout=timeout, **options)
        deadline = math.inf if timeout is None else time.time() + timeout
        self.requests.append(Request(tag, kind, key, message.getField(11), future, deadline))
        return future

    def believes(self):
        """Its open orders, from its Decisions alone."""
        orders = {}
        for request in self.requests:
            if not request.future.done() or (decision := request.decision) is None:
                continue
            if decision or decision.old_order_cancelled:
                orders.pop(decision.old_order, None)
            if decision and request.kind == "quote":
                orders[request.name] = request.tag
            elif decision and request.kind == "mass cancel":
                orders.clear()
        return orders.items()


def trade(harness, traders):
    """Run the traders while the window keeps resetting, and then until nothing waits."""
    threads = [in_thread(trader.trade) for trader in traders]
    while wait_for(threads, 0.02).not_done:
        reset(harness)
    for thread in threads:
        thread.result()
    futures = [request.future for trader in traders for request in trader.requests]
    wait_until(lambda: not wait_for(futures, 0.02).not_done or reset(harness), 30)


def check_book(harness, traders):
    """An owed cancel may still be on its way."""
    believed = sorted(order for trader in traders for order in trader.believes())
    deadline = time.monotonic() + 10
    while book(harness) != believed and time.monotonic() < deadline:
        time.sleep(0.05)
    assert book(harness) == believed


def disconnect(harness, traders):
    """Cut the line with every quote waiting and nothing in flight, which would be lost."""
    check_book(harness, traders)
    while harness.exchange.count(HOUR) < LIMIT:
        harness.app.send(filler(), harness.session, 0.05)
        harness.settle()
    for trader in traders:
        for key in trader.keys:
            trader.quote(key, None)
    harness.exchange.disconnect()
    waiting = [request for trader in traders for request in trader.requests[-len(trader.keys) :]]
    assert {each.future.result(10).reason for each in waiting} == {Reason.LOGGED_OUT}
    trade(harness, traders)
    wait_until(lambda: harness.user.events.count("onLogon") == 2)


def sent_at(fields):
    stamp = datetime.strptime(fields["52"], "%Y%m%d-%H:%M:%S.%f")
    return stamp.replace(tzinfo=timezone.utc).timestamp()


def check_wire(messages, trader, may_log_out):
    messages = [each for each in messages if each["55"] == trader.symbol]
    tags = [each.get("44", each["11"]) for each in messages]
    sent = [request for request in trader.requests if request.decision]
    theirs = [tag for tag in tags if not tag.startswith("x")]  # the rest are owed cancels
    assert Counter(theirs) == Counter(request.tag for request in sent)
    for request in sent:
        fields = messages[tags.index(request.tag)]
        assert sent_at(fields) <= request.deadline + LATE_SECONDS, request
        assert fields.get("41") == request.decision.old_order, request
    for key in trader.keys:
        mine = [each for each in sent if each.key == key or each.kind == "mass cancel"]
        places = [tags.index(request.tag) for request in mine]
        assert places == sorted(places), key
    for request in trader.requests:
        if request.kind != "quote" and not request.decision:
            assert may_log_out and request.decision.reason is Reason.LOGGED_OUT, request


def check_one_live_order_for_each_key(messages):
    open_orders = []
    for fields in messages:
        if fields["35"] == "q":
            open_orders = [each for each in open_orders if each["55"] != fields["55"]]
        open_orders = [each for each in open_orders if each["11"] != fields.get("41")]
        if fields.get("59") == "1":
            key = fields["11"].partition("-")[0]
            assert not [each for each in open_orders if each["11"].startswith(key)], fields
            open_orders.append(fields)


@stores
@modes
@pytest.mark.parametrize(("seed", "line"), [(1, "steady"), (2, "steady"), (3, "cut")])
def test_the_futures_agree_with_the_wire_and_the_engine_with_the_book(
    harness, store, mode, seed, line
):
    harness = harness(limits=f"{LIMIT}/1h", user=Engine(), OrderLimitStore=store, **mode)
    traders = [Trader(harness, number, seed) for number in range(THREADS)]
    trade(harness, traders)
    if line == "cut":
        disconnect(harness, traders)
        trade(harness, traders)
    messages = requests(harness)
    for trader in traders:
        check_wire(messages, trader, may_log_out=line == "cut")
    check_one_live_order_for_each_key(messages)
    check_book(harness, traders)
    assert not harness.exchange.stats.limit_rejects and not harness.user.received("3")
    decisions = [request.decision for trader in traders for request in trader.requests]
    outcomes = {"cancelled" if each is None else each.reason for each in decisions}
    assert outcomes >= {None, "cancelled", Reason.ORDER_LIMIT, Reason.SUPERSEDED}
