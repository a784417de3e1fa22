"""A Limiter with no session, in the count that another process's session keeps."""

import asyncio
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from text_engine import TextEngine

from fixlimit import Limiter, Reason
from fixlimit.testing import Exchange, wait_until

DAY = 86400
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def desk(tmp_path):
    """`keeper` has the session, and `rest` has none."""

    def make(limits="5/1h", clock_skew=0.0, **keys):
        exchange = stack.enter_context(Exchange(limits=limits, clock_skew=clock_skew))
        exchange.advance_to_reset(DAY)
        keeper = stack.enter_context(Limiter(store=f"file:{tmp_path}"))
        engine = TextEngine(exchange, keeper)
        rest = stack.enter_context(Limiter(store=f"file:{tmp_path}", **keys))
        assert keeper.wait_ready(10) and rest.wait_ready(10)
        return SimpleNamespace(exchange=exchange, keeper=keeper, engine=engine, rest=rest)

    with ExitStack() as stack:
        yield make


def place(desk, *names):
    for name in names:
        assert desk.rest.claim(name)
        desk.exchange.place_outside(cl_ord_id=name)
    wait_until(lambda: not desk.rest.status().in_flight)


def remaining(limiter):
    return limiter.status().windows[0].remaining


def test_claims_and_another_process_s_orders_share_one_limit(desk):
    desk = desk()
    place(desk, "r1", "r2")
    assert sum(bool(desk.engine.order(f"f{n}")) for n in range(9)) == 3
    refusal = desk.rest.claim("r3")
    assert (refusal.reason, refusal.window) == (Reason.ORDER_LIMIT, 3600)
    assert 3500 < refusal.retry_after <= 3601
    desk.exchange.fill("r1")
    assert desk.rest.claim("r3", timeout=10)
    assert desk.exchange.stats.limit_rejects == 0


@pytest.mark.parametrize("clock_skew", [-5000.0, 5000.0])
def test_the_window_resets_by_binance_s_clock_and_not_by_this_host_s(desk, clock_skew):
    desk = desk(clock_skew=clock_skew)
    place(desk, *"abcde")
    waiting = desk.rest.submit("f")
    desk.exchange.advance(3600 - desk.exchange.now() % 3600 - 1.0)
    assert waiting.result(10)
    assert desk.exchange.now() % 3600 < 5
    assert desk.rest.status().exchange_time <= desk.exchange.now()


def test_the_reserve_priority_and_caps_apply(desk):
    rest = desk("50/1h", caps="4/1h", reserve=1, priority="id:hedge-*").rest
    assert [bool(rest.claim(name)) for name in "abcd"] == [True, True, True, False]
    assert rest.claim("hedge-1") and not rest.claim("e", priority=True)
    assert rest.status().priority_blocked == {Reason.ORDER_LIMIT: 1}


def test_the_pace_applies(desk):
    rest = desk("100/1d", pace="10%").rest
    assert [rest.claim(f"o{n}").reason for n in range(11)] == [None] * 10 + [Reason.PACED]


def test_its_share_is_kept_for_it_while_the_other_process_floods(desk):
    desk = desk("20/1h", share="25%")
    assert sum(bool(desk.engine.order(f"f{n}")) for n in range(40)) == 15
    assert sum(bool(desk.rest.claim(f"r{n}")) for n in range(9)) == 5


def test_waiting_claims_keep_the_queue_s_contract(desk):
    desk = desk("2/1h")
    place(desk, "a", "b")
    submit = desk.rest.submit
    old, late = submit("old", key=1), submit("late", timeout=0.1)
    calm, urgent = submit("calm", key=1, urgency=1), submit("urgent", urgency=2)
    hedge, dropped = submit("hedge", priority=True, urgency=0), submit("dropped")
    assert dropped.cancel()
    assert (old.result(10).reason, late.result(10).reason) == ("superseded", "order_limit")
    desk.exchange.advance_to_reset(3600)
    assert hedge.result(10) and urgent.result(10) and not calm.done()
    desk.rest.close()
    assert calm.done() and calm.result().reason is Reason.NOT_READY
    assert desk.rest.claim("after").reason is Reason.NOT_READY and not desk.rest.wait_ready()


def test_threads_and_tasks_together_get_exactly_the_limit(desk):
    rest = desk("1000/1h").rest

    async def tasks():
        futures = (rest.submit(f"t{n}", timeout=3) for n in range(1000))
        return await asyncio.gather(*map(asyncio.wrap_future, futures))

    with ThreadPoolExecutor(8) as pool:
        by_thread = pool.map(rest.claim, (f"c{n}" for n in range(16)), [3] * 16)
        assert sum(map(bool, [*asyncio.run(tasks()), *by_thread])) == 1000


def test_release_frees_an_unsent_claim_once_and_nothing_else(desk):
    desk = desk()
    rest = desk.rest
    place(desk, "reported")
    assert rest.claim("unsent") and rest.claim(["leg1", "leg2", "leg3"])
    waiting = rest.submit("next")
    assert not rest.release("reported") and not rest.release("unknown") and not waiting.done()
    assert rest.release("unsent") and waiting.result(10)
    assert not rest.release("unsent") and remaining(rest) == 0
    assert rest.release("leg2") and not rest.release("leg2") and remaining(rest) == 1
    desk.exchange.place_outside(cl_ord_id="leg1")
    wait_until(lambda: rest.status().in_flight == 2)
    assert not rest.release("leg1") and rest.release("leg3")
    wait_until(lambda: remaining(desk.keeper) == 2)


def test_a_claim_that_stands_for_a_stalled_order_of_its_id_is_not_released(desk):
    desk = desk()
    with desk.exchange.paused():
        assert desk.engine.order("same") and desk.rest.claim("same")
        desk.exchange.place_outside(cl_ord_id="same")
        wait_until(lambda: desk.rest.status().in_flight == 1)
        assert not desk.rest.release("same") and remaining(desk.rest) == 3


def test_with_no_session_on_the_store_a_claim_is_not_ready_and_the_log_says_why(desk, caplog):
    desk = desk()
    desk.exchange.disconnect()
    wait_until(lambda: not desk.rest.status().ready)
    assert desk.rest.claim("a").reason is Reason.NOT_READY and not desk.rest.wait_ready(0)
    waiting = desk.rest.submit("b")
    desk.engine.reader.join(10)
    desk.engine.log_on()
    assert waiting.result(10)
    desk.keeper.close()
    wait_until(lambda: not desk.rest.status().ready)
    desk.rest.close()
    assert caplog.text.count("no process on this store has a FIX session") == 2


def test_a_line_that_drops_with_an_order_in_flight_is_no_session_either(desk):
    desk = desk()
    with desk.exchange.paused():
        assert desk.engine.order("on its way")
        desk.exchange.disconnect()
    wait_until(lambda: not desk.rest.status().ready)
    assert desk.rest.claim("a").reason is Reason.NOT_READY and desk.rest.status().in_flight == 1


def test_the_count_of_a_process_that_has_gone_is_not_used(desk, tmp_path):
    desk().keeper.close()
    with Limiter(store=f"file:{tmp_path}") as rest:
        assert not rest.wait_ready(0.7) and rest.claim("a").reason is Reason.NOT_READY


def test_the_memory_store_with_no_session_is_named_as_the_cause(caplog):
    with Limiter() as limiter:
        assert limiter.claim("a").reason is Reason.NOT_READY
    assert "the memory store is not shared" in caplog.text


def test_a_slow_callback_delays_no_claim(desk):
    rest, stuck = desk().rest, threading.Event()
    rest.submit("a").add_done_callback(lambda _: stuck.wait(30))
    assert not wait([rest.submit(name) for name in "bcd"], 10).not_done
    stuck.set()


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_forked_child_is_granted_nothing(desk):
    rest = desk().rest
    if (child := os.fork()) == 0:
        reasons = {rest.claim("a").reason, rest.submit("b").result(10).reason}
        os._exit(reasons != {Reason.NOT_READY})
    assert os.waitpid(child, 0)[1] == 0 and rest.claim("c")


def test_the_rest_example_claims_its_orders_on_the_engine_s_store(desk, tmp_path):
    desk = desk()
    (tmp_path / "session.cfg").write_text(desk.exchange.cfg(OrderLimitStore=f"file:{tmp_path}"))
    line = [sys.executable, EXAMPLES / "rest_bot.py", tmp_path / "session.cfg"]
    result = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr, result.stdout.count("POST")) == (0, "", 3)
    wait_until(lambda: remaining(desk.keeper) == 2)
