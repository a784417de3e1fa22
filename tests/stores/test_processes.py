"""Real processes on one account, through the stub and a real store."""

import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis

from benchmarks.relay import Relay
from fixlimit import Reason
from fixlimit.testing import cancel, new_order, wait_until


@pytest.fixture(params=["file", "redis"])
def store(request, tmp_path):
    if request.param == "file":
        return f"file:{tmp_path}/state"
    return request.getfixturevalue("redis_server").url


@pytest.fixture
def bot(tmp_path, fixlimit_exchange, store):
    fixlimit_exchange.advance_to_reset(86400)
    started = []

    def start():
        name = f"BOT{len(started)}"
        (tmp_path / name).write_text(fixlimit_exchange.cfg(name, OrderLimitStore=store))
        line = [sys.executable, Path(__file__).with_name("bot.py"), tmp_path / name]
        started.append(subprocess.Popen(line, stderr=subprocess.DEVNULL))
        wait_until(lambda: name in fixlimit_exchange.sessions, 60)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.fixlimit_exchange(
    strict=False,  # the bots share their ClOrdIDs, which Binance would refuse while one is open
    limits="30/1h",
    taker_fills=0.5,
    latency=(0.005, 0.025),
    credit_delay=(0.02, 0.95),
)
def test_three_processes_place_all_that_is_allowed_and_no_more(fixlimit_exchange, bot):
    exchange = fixlimit_exchange
    for _ in range(3):
        bot()
    for window in (1, 2):
        wait_until(lambda: exchange.stats.accepted >= 59 * window, 60)  # noqa: B023
        time.sleep(1.2)
        exchange.advance_to_reset(3600)

    def all_have_traded():
        """A process that started late may have found both windows full."""
        if len({order["49"] for order in exchange.received("D")}) == 3:
            return True
        time.sleep(1.2)
        exchange.advance_to_reset(3600)

    wait_until(all_have_traded, 60)
    assert exchange.stats.limit_rejects == 0


@pytest.mark.fixlimit_exchange(limits="40/1s", taker_fills=0.5, latency=(0.005, 0.025))
def test_a_killed_process_causes_no_stuck_lock_and_no_damage(
    fixlimit_exchange, bot, store, harness, caplog
):
    exchange, rng = fixlimit_exchange, random.Random(1)
    for _ in range(4):
        victim, before = bot(), exchange.stats.accepted
        wait_until(lambda: exchange.stats.accepted > before, 30)  # noqa: B023
        time.sleep(rng.uniform(0, 0.3))
        victim.kill()
        victim.wait()
    survivor = harness(exchange=exchange, OrderLimitStore=store)
    wait_until(lambda: survivor.window().remaining == 40, 30)
    assert exchange.stats.limit_rejects == 0 and "damaged" not in caplog.text


def test_a_restarted_process_sends_no_order_before_its_first_response(harness, store):
    first = harness(OrderLimitStore=store)
    first.place("a", "b")
    first.app.close()
    first.exchange.configure(answer_queries=False)
    second = harness(exchange=first.exchange, OrderLimitStore=store, ready=False)
    assert second.window().count == 2
    assert second.app.send(new_order("c"), second.session).reason is Reason.NOT_READY
    first.exchange.configure(answer_queries=True)
    assert second.app.wait_ready(20) and second.fill_up() == 3


def check_outage(harness, begin, end):
    harness.place("a", "b")
    begin()
    for _ in range(3):
        assert harness.app.send(new_order("c"), harness.session).reason is Reason.STORE_UNAVAILABLE
    assert harness.send(cancel("a"))
    wait_until(lambda: harness.exchange.stats.cancels)
    end()
    assert harness.app.send(new_order("d"), harness.session, timeout=30)
    assert (harness.fill_up(), harness.exchange.stats.limit_rejects) == (2, 0)


@pytest.mark.fixlimit_exchange(limits="100/1s")
def test_a_stopped_process_holds_nothing_that_the_others_need(
    fixlimit_exchange, bot, store, harness
):
    victim, other = bot(), harness(exchange=fixlimit_exchange, OrderLimitStore=store)
    for number in range(10):
        victim.send_signal(signal.SIGSTOP)
        assert other.app.send(new_order(f"s{number}"), other.session, timeout=5)
        victim.send_signal(signal.SIGCONT)
        time.sleep(0.05)
    assert fixlimit_exchange.stats.limit_rejects == 0


def test_a_burst_within_the_limit_is_all_sent_despite_redis_latency(harness, redis_server):
    with Relay(redis_server.url, 0.005) as relay, ThreadPoolExecutor(4) as pool:
        first = harness(limits="100/1h", OrderLimitStore=relay.url)
        harnesses = [
            first,
            *(harness(exchange=first.exchange, OrderLimitStore=relay.url) for _ in "abc"),
        ]
        assert all(pool.map(lambda each: all(each.send() for _ in range(20)), harnesses))
        assert sum(first.send() for _ in range(30)) == 20
        first.settle()
    assert (first.exchange.stats.accepted, first.exchange.stats.limit_rejects) == (100, 0)


def test_while_redis_is_frozen_fills_arrive_and_a_leased_order_is_sent(harness, redis_server):
    harness = harness(limits="100/1h", OrderLimitStore=redis_server.url)
    harness.place("a")
    store = harness.account()._state.store
    wait_until(lambda: store.lease and not store.outbox and store.lease_until > store.clock() + 1.5)
    os.kill(redis_server.process.pid, signal.SIGSTOP)
    assert harness.send(new_order("b")) and harness.send(cancel("b"))
    harness.exchange.fill("a")
    wait_until(lambda: {"F", "4"} <= {each["150"] for each in harness.user.received("8")})
    assert harness.window().count == 1
    assert sum(harness.send() for _ in range(20)) <= 8
    os.kill(redis_server.process.pid, signal.SIGCONT)
    assert harness.app.send(new_order("c"), harness.session, timeout=10)


@pytest.mark.parametrize("outage", ["restarted empty", "slow"])
def test_trading_resumes_by_itself_after_a_redis_outage(harness, redis_server, outage):
    def send(number):
        return lambda: os.kill(redis_server.process.pid, number)

    slow = (send(signal.SIGSTOP), send(signal.SIGCONT))
    steps = slow if outage == "slow" else (redis_server.stop, redis_server.start)
    check_outage(harness(OrderLimitStore=redis_server.url), *steps)


def test_a_flush_loses_no_count(harness, redis_server):
    harness = harness(OrderLimitStore=redis_server.url)
    harness.place(*"abcd")
    redis.Redis.from_url(redis_server.url, protocol=2).flushall()
    assert harness.app.send(new_order("e"), harness.session, timeout=30)
    assert (harness.fill_up(), harness.exchange.stats.limit_rejects) == (0, 0)


def test_an_engine_can_start_before_redis(harness, redis_server):
    redis_server.stop()
    harness = harness(OrderLimitStore=redis_server.url, ready=False)
    assert harness.app.send(new_order("a"), harness.session).reason is Reason.STORE_UNAVAILABLE
    redis_server.start()
    assert harness.app.wait_ready(30) and harness.fill_up() == 5
