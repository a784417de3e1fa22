"""Engines as people write them, each in its own process, against the strict stub."""

import subprocess
import sys
from pathlib import Path

import pytest

stores = pytest.mark.parametrize("store", ["memory", "file"])


@pytest.fixture
def engine(fixlimit_exchange, tmp_path):
    fixlimit_exchange.advance_to_reset(86400)

    def run(habit, store="memory", status=0, **keys):
        store = f"file:{tmp_path}" if store == "file" else store
        (tmp_path / "cfg").write_text(fixlimit_exchange.cfg(OrderLimitStore=store, **keys))
        line = [sys.executable, Path(__file__).with_name("engines.py"), habit, tmp_path / "cfg"]
        result = subprocess.run(line, capture_output=True, text=True, timeout=120)
        assert result.returncode == status, result.stderr
        return result.stdout.split(), result.stderr

    return run


@stores
@pytest.mark.fixlimit_exchange(limits="2500/1d", message_limit="100000/1s")
def test_a_signal_handler_can_trade_at_any_instant(engine, fixlimit_exchange, store):
    [sent], log = engine("trades_in_a_signal_handler", store)
    stats = fixlimit_exchange.stats
    assert (int(sent), stats.accepted, stats.limit_rejects) == (2500, 2500, 0)
    assert "internal error" not in log and "logged_out" not in log


@stores
def test_a_signal_handler_can_stop_the_engine(engine, fixlimit_exchange, store):
    assert engine("stops_in_a_signal_handler", store)[0] == ["True"]
    assert fixlimit_exchange.received("5")


@pytest.mark.fixlimit_exchange(limits="1/1d", taker_fills=1, credit_delay=(1.5, 1.5))
def test_a_signal_handler_does_not_wait_behind_the_send_that_it_interrupted(engine):
    assert engine("waits_in_a_signal_handler")[0] == ["True"]


def test_the_start_says_that_monkey_patched_threads_do_not_work(engine):
    assert "patch_all(thread=False, queue=False)" in engine("gevent_patches_all")[1]


@pytest.mark.fixlimit_exchange(limits="200000/1d")
def test_gevent_works_if_it_leaves_threads_alone(engine):
    assert engine("gevent_leaves_threads_alone", "file", OrderLimitReserve=199_999) == (["100"], "")


@stores
def test_quickfix_can_run_on_the_main_thread(engine, store):
    assert engine("blocks_on_the_main_thread", store)[0] == ["True", "1"]


@stores
def test_an_older_atexit_hook_can_send_a_closing_order(engine, fixlimit_exchange, store):
    assert engine("closes_at_exit", store) == (["True"], "")
    assert fixlimit_exchange.stats.accepted == 1


@stores
@pytest.mark.fixlimit_exchange(limits="5/1d")
def test_an_application_made_before_a_fork_works_in_the_child(engine, fixlimit_exchange, store):
    assert engine("daemonises", store)[0] == ["5"] and not fixlimit_exchange.stats.limit_rejects


@stores
def test_a_worker_forked_from_a_running_engine_is_refused_and_told_why(engine, store):
    output, log = engine("forks_a_worker", store)
    assert output == ["False", "not_ready", "False", "True"]
    assert "forked from a running engine" in log


@pytest.mark.skipif(sys.version_info < (3, 13), reason="the exit waits for the main thread")
def test_the_cause_is_logged_before_an_exception_in_from_app_ends_the_process(engine):
    output, log = engine("raises_in_from_app", status=1)
    assert not output and "your fromApp raised KeyError" in log


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the process exits")
def test_an_engine_whose_from_app_has_raised_is_not_ready(engine):
    output, log = engine("raises_in_from_app")
    assert output == ["not_ready"] and "your fromApp raised KeyError" in log
