"""The count and the queue on simulated time."""

import concurrent.futures
import gc
import math
import os
import random
import re
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from fixlimit import ConfigError, Reason
from fixlimit.account.account import Account
from fixlimit.testing import Backtest, book

ROOT = Path(__file__).parents[2]
DAY = 86_400


def full(limits="2/10s", **keys):
    backtest = Backtest(limits=limits, **keys)
    assert backtest.claim("a") and backtest.claim("b")
    return backtest


def ended_at(backtest, future):
    times = []
    future.add_done_callback(lambda _: times.append(backtest.now))
    return times


@pytest.mark.parametrize("start", [0.0, 3.25, 999_999_995, 1_700_000_003.123456, 4e9 + 9.999999])
@pytest.mark.parametrize("window", [10, 7, DAY])
def test_a_window_resets_at_its_very_end_and_no_sooner(start, window):
    backtest, end = full({window: 2}, start=start), (start // window + 1) * window
    status = backtest.status()
    assert (status.ready, status.exchange_time, status.windows[0].resets_at) == (True, start, end)
    times = ended_at(backtest, waiting := backtest.submit("c"))
    backtest.advance_to(end - 1e-6)
    assert backtest.claim("d").reason is Reason.ORDER_LIMIT and not waiting.done()
    backtest.advance_to(end)
    assert times == [end] and waiting.result() and backtest.claim("d")
    assert (backtest.stats.accepted, backtest.stats.limit_rejects) == (4, 0)


@pytest.mark.parametrize("timeout", [0.000001, 0.1, 2.5, 3600, 50_000.3])
def test_a_timeout_ends_at_its_simulated_moment(timeout):
    backtest = full("2/1d")
    times = ended_at(backtest, future := backtest.submit("c", timeout))
    backtest.advance_to(60_000)
    assert times == [timeout] and future.result().reason is Reason.ORDER_LIMIT


def test_a_claim_that_waits_lets_time_pass_and_keeps_its_turn():
    backtest = full("2/10s")
    earlier = [ended_at(backtest, backtest.submit(name)) for name in "cd"]
    assert not backtest.claim("e") and backtest.now == 0
    assert not backtest.claim("e", timeout=4) and backtest.now == 4
    assert backtest.claim("e", timeout=None) and backtest.now == 20
    assert earlier == [[10], [10]]
    assert backtest.claim(["x", "y", "z"], timeout=None).retry_after is None and backtest.now == 20


def test_waiting_for_a_future_lets_time_pass():
    future = (backtest := full()).submit("c")
    with pytest.raises(concurrent.futures.TimeoutError):
        future.exception(3)
    assert backtest.now == 3 and future.result() and backtest.now == 10


@pytest.mark.parametrize(
    ("delay", "priority"),
    [(0, False), (0.5, False), (3, False), (200, False), (0, True), (3, True)],
)
def test_a_fill_makes_room_soon_after_its_credit_and_never_before(delay, priority):
    backtest = full("2/1d", credit_delay=delay)
    backtest.advance_to(100)
    backtest.fill("a")
    assert backtest.claim("c", None, priority)
    slack = 0.011 if priority else min(5, 0.11 + delay * 0.12)
    assert delay <= backtest.now - 100 <= delay + slack
    assert not backtest.claim("d", 1000) and backtest.stats.limit_rejects == 0


def test_a_fill_at_the_moment_of_its_order_comes_off_the_count():
    backtest = Backtest(limits="2/10s")
    for n in range(1, 100):
        backtest.advance_to(n * 3_000_000.123457)
        assert backtest.claim(["a", "b"])
        backtest.fill("a")
        assert backtest.status().windows[0].count == 1


def test_a_credit_that_never_comes_makes_no_room():
    backtest = full("2/1d", credit_delay=math.inf)
    backtest.fill("a")
    assert backtest.claim("c", None) and backtest.now == DAY


@pytest.mark.parametrize(("maker", "room"), [(True, 5), (False, 1)])
def test_only_a_maker_gets_the_maker_credit(maker, room):
    backtest = Backtest(limits="10/1d", maker_credit=5)
    assert backtest.claim([*"abcdefghij"])
    backtest.fill("a", maker)
    backtest.cancel("b")
    backtest.advance_to(1)
    assert backtest.status().windows[0].remaining == room


@pytest.mark.parametrize("asks_on_the_grid", [False, True])
def test_the_pace_spreads_waiting_orders_over_the_window(asks_on_the_grid):
    backtest = Backtest(pace="0%/10s")
    times = [ended_at(backtest, backtest.submit(f"o{n}")) for n in range(90)]
    for tenth in range(100 * asks_on_the_grid):
        backtest.advance_to(tenth / 10)
        backtest.submit("last", key=1)
    backtest.advance_to(10)
    assert [at for [at] in times] == pytest.approx([n / 10 for n in range(1, 91)], abs=0.001)


def test_the_reserve_and_caps_apply():
    backtest = full("100/10s", reserve=1, caps="3/1m")
    assert not backtest.claim("c") and backtest.claim("c", priority=True)
    assert backtest.claim("d", None) and backtest.now == 60


@pytest.mark.parametrize("mode", ["observe", "off"])
def test_without_enforcement_the_exchange_rejects(mode):
    backtest = full(mode=mode)
    assert backtest.claim("c") and backtest.stats.limit_rejects == 1
    backtest.advance_to(30)
    assert backtest.status().in_flight == 0 and backtest.status().windows[0].remaining == 2


def test_idle_time_takes_no_work_even_while_an_order_waits(monkeypatch):
    ticks, tick = [], Account.tick
    monkeypatch.setattr(Account, "tick", lambda self: ticks.append(1) or tick(self))
    backtest = full("100/10s,2/365d")
    future = backtest.submit("c")
    backtest.advance_to(10 * 365 * DAY)
    assert future.result() and len(ticks) < 100
    assert backtest.claim(["d", "e"]) and not backtest.claim("f")
    backtest.fill("c")
    assert backtest.claim("f", 1) and backtest.stats.limit_rejects == 0


def test_it_uses_no_thread_or_socket(monkeypatch):
    monkeypatch.delattr(threading.Thread, "start")
    monkeypatch.delattr(socket, "socket")
    assert full().submit("c").result()


# Callbacks


def test_a_long_chain_of_callbacks_may_submit_and_fill():
    backtest, times = Backtest(limits="2000/10s"), []

    def again(_):
        times.append(backtest.now)
        if len(times) < 5000:
            backtest.submit(f"o{len(times)}").add_done_callback(again)
        else:
            backtest.fill("o4999")

    backtest.submit("o0").add_done_callback(again)
    backtest.advance_to(100)
    assert times == [0] * 2000 + [10] * 2000 + [20] * 1000 and backtest.stats.maker_fills == 1


def test_a_callback_that_waits_delays_the_next_and_time_never_goes_back():
    backtest = full()
    backtest.submit("c").add_done_callback(lambda _: backtest.claim("e", None))
    times = ended_at(backtest, backtest.submit("d"))
    backtest.advance_to(12)
    assert times == [20] and backtest.now == 20 and backtest.stats.accepted == 5


@pytest.mark.parametrize("wait", [lambda b: b.advance_to(50), lambda b: b.claim("e", None)])
def test_what_a_callback_raises_stops_the_time_and_loses_nothing(wait):
    backtest = full()
    backtest.submit("c").add_done_callback(lambda _: 1 / 0)
    times = ended_at(backtest, backtest.submit("d"))
    with pytest.raises(ZeroDivisionError):
        wait(backtest)
    assert backtest.now == 10
    backtest.advance_to(50)
    assert times == [10] and backtest.stats.accepted == 4


def test_a_cancelled_future_places_no_order():
    future = (backtest := full()).submit("c")
    times = ended_at(backtest, future)
    assert future.cancel() and future.cancel() and times == [0]
    granted = backtest.submit("d")
    backtest.advance_to(50)
    assert not granted.cancel() and backtest.stats.accepted == 3


# Urgency


@pytest.mark.parametrize(("newer", "first"), [(1, "other"), (9, "new")])
@pytest.mark.parametrize("older", [0, math.inf])
def test_a_newer_claim_of_a_key_brings_its_own_urgency(older, newer, first):
    backtest = full("2/10s")
    backtest.submit("takes one slot", priority=True)
    old = backtest.submit("old", key=1, urgency=older)
    futures = {"other": backtest.submit("other", key=2, urgency=5)}
    futures["new"] = backtest.submit("new", key=1, urgency=newer)
    backtest.advance_to(10)
    assert old.result().reason is Reason.SUPERSEDED
    assert [name for name, future in futures.items() if future.done()] == [first]


@pytest.mark.parametrize(
    ("urgency", "error"), [(math.nan, ValueError), ("1", TypeError), (None, TypeError)]
)
def test_a_bad_urgency_supersedes_nothing(urgency, error):
    waiting = (backtest := full()).submit("c", key=1)
    with pytest.raises(error, match="urgency"):
        backtest.submit("d", key=1, urgency=urgency)
    assert waiting.result() and not backtest.status().blocked


@pytest.mark.parametrize("is_repriced", [False, True])
def test_a_quiet_quote_times_out_unsent_unless_a_newer_price_restarts_its_timeout(is_repriced):
    backtest = Backtest(pace="0%/10s")
    times = ended_at(backtest, quiet := backtest.submit("quiet", 5, key="quiet", urgency=0.1))
    for tick in range(200):
        backtest.advance_to(tick / 10)
        for key in range(3):
            backtest.submit(f"busy-{tick}-{key}", key=key, urgency=1)
        if is_repriced:
            assert not quiet.done()
            quiet = backtest.submit(f"quiet-{tick}", 5, key="quiet", urgency=0.1)
    if not is_repriced:
        assert times == [5] and quiet.result().reason is Reason.PACED


def growth(step, rounds):
    """The objects that a third run of so many steps adds."""
    sizes = []
    for run in range(3):
        for n in range(run * rounds, (run + 1) * rounds):
            step(n)
        gc.collect()
        sizes.append(len(gc.get_objects()))
    return sizes[2] - sizes[1]


def test_superseded_claims_do_not_pile_up(monkeypatch):
    monkeypatch.setattr("fixlimit.account.memory.MAX_ITEMS", 100)
    backtest, draw = full("2/1d"), random.Random(0).random
    assert growth(lambda n: backtest.submit(f"o{n}", 1000, key=n % 20, urgency=draw()), 1000) < 100


def test_orders_that_never_fill_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(book, "MAX_OPEN_ORDERS", 100)
    backtest = Backtest()
    assert growth(lambda n: backtest.claim(f"o{n}", None), 1000) < 100
    with pytest.raises(LookupError, match="newest open orders"):
        backtest.fill("o0")


# The same results


def play(seed, steps_between=0):
    draw, log = random.Random(seed), []
    backtest = Backtest(limits="20/10s,150/1m", credit_delay=(0, 2), reserve=2, pace="30%/10s")
    resting, now = [], 0.0

    def note(name, future):
        log.append((name, backtest.now, future.result()))
        resting.extend([name] * bool(future.result()))

    for n in range(600):
        gap = draw.choice([0, 0.01, 0.1, 0.3] * 20 + [40])
        for step in range(steps_between):
            backtest.advance_to(now + gap * step / steps_between)
            backtest.status()
        backtest.advance_to(now := now + gap)
        terms = draw.choice([None, 0, 1]), draw.random() < 0.1, f"k{draw.randrange(9)}"
        future = backtest.submit(f"o{n}", *terms, urgency=draw.randrange(3))
        future.add_done_callback(lambda future, n=n: note(f"o{n}", future))
        if resting and draw.random() < 0.2:
            backtest.fill(resting.pop(draw.randrange(len(resting))), draw.random() < 0.5)
    backtest.advance_to(now + 1000)
    assert len(log) == 600 and backtest.stats.accepted > 100 and not backtest.stats.limit_rejects
    return log, backtest.status()


@pytest.mark.parametrize("seed", range(3))
def test_the_results_do_not_depend_on_the_steps_that_time_takes(seed):
    assert play(seed) == play(seed, steps_between=3)


def run(*words, hash_seed="0"):
    environment = {**os.environ, "PYTHONHASHSEED": hash_seed, "PYTHONPATH": str(ROOT)}
    line = [sys.executable, "-c", "import sys, runpy; sys.modules['quickfix'] = None\n" + words[0]]
    return subprocess.check_output([*line, *words[1:]], env=environment, text=True, timeout=120)


def test_every_process_gives_the_same_results():
    code = "print(runpy.run_path(sys.argv[1])['play'](0))"
    assert {run(code, __file__, hash_seed=each) for each in "12"} == {f"{play(0)}\n"}


def test_the_example_uses_the_limit_and_hedges_every_fill():
    output = run("runpy.run_path(sys.argv[1], run_name='__main__')", ROOT / "examples/backtest.py")
    orders, fills, hedges, rejects = map(int, re.findall(r"(\d+) [a-z]", output))
    assert orders > 0.95 * 95 * 30 and fills == hedges > 50 and rejects == 0


# Bad input


@pytest.mark.parametrize(
    ("time", "error", "words"),
    [
        (4.9, ValueError, "cannot go back from 5.0 to 4.9"),
        (math.nan, ValueError, "not nan"),
        (math.inf, ValueError, "not inf"),
        (1.7e12, ValueError, "must be Unix seconds"),
        ("6", TypeError, "is a str"),
    ],
)
def test_a_bad_time_is_refused_and_changes_nothing(time, error, words):
    backtest = Backtest(start=5)
    with pytest.raises(error, match=words):
        backtest.advance_to(time)
    assert backtest.now == 5 and backtest.claim("a")


def test_only_an_open_order_can_be_filled_or_cancelled():
    backtest = full()
    backtest.submit("waiting"), backtest.fill("a"), backtest.cancel("b")
    for name in ("a", "b", "waiting", "unknown"):
        for method in (backtest.fill, backtest.cancel):
            with pytest.raises(LookupError, match=f"no open order has the id '{name}'"):
                method(name)
    with pytest.raises(ValueError, match="SOH"):
        backtest.claim("a\x01150=F")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"store": "file:count"}, "cannot share a store"),
        ({"pase": "10%"}, "Did you mean pace"),
        ({"pace": "fast"}, "OrderLimitPace=fast in the keywords of Backtest"),
        ({"maker_credit": -1}, "OrderLimitMakerCredit=-1"),
        ({"limits": "100"}, "limits=100 .* write orders/window"),
        ({"limits": ""}, "limits= .* write orders/window"),
        ({"limits": {10: 0}}, "limits=0/10s"),
        ({"credit_delay": math.nan}, "credit_delay=nan"),
        ({"credit_delay": "1s"}, "credit_delay='1s'"),
    ],
)
def test_a_bad_keyword_is_named(keys, words):
    with pytest.raises(ConfigError, match=words):
        Backtest(**keys)


@pytest.mark.parametrize("start", [-1, math.nan, 1.7e12])
def test_a_bad_start_is_named(start):
    with pytest.raises(ValueError, match="start must be Unix seconds"):
        Backtest(start=start)
