"""`fixlimit status` beside a running engine."""

import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from helpers import command

from fixlimit.testing import new_order, wait_until


@pytest.fixture
def engine(harness, tmp_path):
    """Starts an engine, and writes its session file to `a.cfg`."""

    def start(limits="100/1h,1000/1d", **keys):
        engine = harness(limits=limits, **keys)
        engine.cfg = tmp_path / "a.cfg"
        engine.cfg.write_text(engine.exchange.cfg(*engine.names, **keys))
        return engine

    return start


def account_of(engine):
    result = command("status", engine.cfg, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    [account] = json.loads(result.stdout)["accounts"]
    return account


def text_of(engine):
    result = command("status", engine.cfg)
    assert result.returncode == 0 and "\x1b" not in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80
    return " ".join(result.stdout.split())


@pytest.mark.parametrize("store", ["file", "redis"], indirect=True)
def test_a_full_cap_is_read_from_the_shared_store(engine, store):
    engine = engine("1000/1d", OrderLimitStore=store, OrderLimitCaps="10/1h")
    assert engine.fill_up() == 10
    account = account_of(engine)
    hour, day = account["windows"]
    assert (hour["count"], hour["remaining"], day["remaining"]) == (10, 0, 990)
    assert (account["available"], account["source"], account["ready"]) == (0, "store", True)
    assert (account["store"]["state"], account["store"]["processes"]) == ("ok", 1)
    assert "BLOCKED by the cap of the 1h window" in text_of(engine)


def test_a_cap_s_window_is_unknown_on_the_memory_store(engine):
    engine = engine("1000/1d", OrderLimitCaps="10/1h")
    engine.fill_up()
    assert "1h (cap) ? 10 ? ? " in text_of(engine)
    account = account_of(engine)
    hour, day = account["windows"]
    assert (hour["known"], hour["remaining"], hour["available"]) == (False, 0, None)
    assert (day["known"], day["count"], day["held"]["in_flight"]) == (True, 10, None)
    assert account["available"] is None


@pytest.mark.parametrize("store", ["memory", "file"], indirect=True)
@pytest.mark.parametrize("pace", ["1%", "1%/1d"])
def test_a_pace_that_allows_nothing_is_named(engine, store, pace):
    engine = engine(OrderLimitStore=store, OrderLimitPace=pace, OrderLimitReserve=5)
    assert engine.fill_up() == 10
    day = account_of(engine)["windows"][1]
    assert (day["remaining"], day["available"]) == (990, 0)
    assert (day["held"]["reserve"], day["held"]["pace"]) == (5, 985)


@pytest.mark.parametrize("store", ["file", "redis"], indirect=True)
def test_an_engine_that_is_logged_out_is_not_shown_as_ready(engine, store):
    engine = engine(OrderLimitStore=store, ReconnectInterval=1000)
    engine.exchange.disconnect()
    wait_until(lambda: not engine.account()._state.store.agreed.groups.all)
    account = account_of(engine)
    assert (account["ready"], account["available"], account["source"]) == (False, None, "exchange")
    assert "Is the engine logged on?" in text_of(engine)


def test_it_warns_of_a_logon_in_clear_text_as_the_engine_does(engine):
    result = command("status", engine(SocketUseSSL="Y").cfg, "--json")
    assert result.returncode == 0 and json.loads(result.stdout)["accounts"]
    [warning] = result.stderr.splitlines()
    assert "SocketUseSSL=Y" in warning and "clear text" in warning


def test_a_dead_redis_leaves_no_room(engine, redis_server):
    engine = engine(OrderLimitStore=redis_server.url)
    engine.place("a")
    redis_server.stop()
    wait_until(lambda: not engine.status().ready)
    account = account_of(engine)
    assert [(each["count"], each["remaining"]) for each in account["windows"]] == [(1, 0), (1, 0)]
    assert (account["ready"], account["available"]) == (False, 0)
    assert (account["store"]["state"], account["store"]["processes"]) == ("unavailable", None)
    assert "BLOCKED by the store" in text_of(engine)


def test_watch_redraws_in_place_with_bars_and_the_busiest_symbols(engine):
    engine = engine()
    terminal, screen = pty.openpty()
    line = [sys.executable, "-m", "fixlimit", "status", engine.cfg, "--watch"]
    shown = b""

    def shows(text):
        nonlocal shown
        shown += os.read(terminal, 65536)
        return text in b" ".join(shown.split())

    with subprocess.Popen(line, stdout=screen, env={**os.environ, "TERM": "xterm"}) as watch:
        os.close(screen)
        try:
            wait_until(lambda: shows(b"[......"), 30)
            for number in range(20):
                assert engine.send(new_order(f"a{number}", symbol="ETHUSDT"))
            assert engine.send(new_order("b", symbol="BNBUSDT", price=None))
            wait_until(
                lambda: shows(b"ETHUSDT 20 0") and b"BNBUSDT 1 1" in b" ".join(shown.split())
            )
            wait_until(lambda: b"[####" in shown or shows(b"[####"))
        finally:
            watch.send_signal(signal.SIGINT)
    os.close(terminal)
    assert watch.returncode == 0 and b"[####" in shown and shown.count(b"\x1b[H") >= 2
