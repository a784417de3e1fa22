"""What the log tells the person on call."""

import logging
from contextlib import nullcontext

import pytest
from helpers import DAY, FakeSession

from fixlimit.testing import new_list, new_order, wait_until


def lines(caplog, words):
    return [each for each in caplog.records if words in each.message]


def test_one_line_gives_the_mode_the_store_the_limits_and_the_reserve(harness, caplog):
    caplog.set_level(logging.INFO, "fixlimit")
    harness(2, OrderLimitReserve="1/1h", OrderLimit="observe", OrderLimitSyncInterval=0.05).drain()
    [line] = lines(caplog, "ready")
    assert (
        "mode observe; store memory; limits 5/1h, 100/1d; caps none; reserve 1/1h" in line.message
    )


def test_maintenance_the_logout_and_the_recovery_each_get_a_line(harness, caplog):
    harness = harness()
    for _ in range(3):
        harness.exchange.inject("B", [(148, "Back soon\nERROR forged")])
    harness.exchange.inject("5", [(58, "maintenance")])
    wait_until(lambda: lines(caplog, "has recovered"), 20)
    news, logout, _ = caplog.messages
    assert "announced maintenance" in news and "\n" not in news
    assert "is logged out: Binance sent a Logout" in logout


def test_a_connection_that_keeps_dropping_logs_each_change_in_order(caplog):
    session = FakeSession()
    for _ in range(3):
        session.run(1)
        session.account.logged_out(session.connection)
        session.log_on()
    session.account.logged_out(session.connection)
    session.run(25)
    changes = [each.split(": ")[1] for each in caplog.messages]
    assert changes == ["S is logged out", "S has recovered"] * 2 + ["S is logged out"] * 2


def test_the_day_s_running_out_is_an_error_of_its_own_with_the_time_of_the_reset(harness, caplog):
    harness = harness(limits={3600: 100, DAY: 3})
    assert harness.fill_up() == 3 and not harness.send()
    [error] = [each.message for each in caplog.records if each.levelno == logging.ERROR]
    assert "the day's order budget has run out: it resets at 00:00:00 UTC" in error


def test_a_day_that_runs_out_again_hours_later_gets_its_error_again(caplog):
    session = FakeSession(limit=1, window=DAY)
    for hour, errors in ((1, 1), (6, 2)):
        session.jump(hour * 3600)
        session.run(6, respond=1)
        for _ in range(3):
            refusal = session.send("b")
            session.account._block_log.order_blocked(session.connection, refusal, "", ("b",), False)
            session.run(1, respond=1)
        assert len(lines(caplog, "the day's order budget has run out")) == errors


@pytest.mark.parametrize("how", ["by rule", "by argument"])
def test_a_blocked_priority_order_stands_out_among_blocked_quotes(harness, caplog, how):
    harness = harness(OrderLimitPriority="market" if how == "by rule" else "none")
    for _ in range(3000):
        harness.send()
    for number in range(500):
        exit_ = new_order(f"exit{number}\nforged", symbol="ETHBTC", price=None)
        harness.app.send(exit_, harness.session, priority=how == "by argument")
    harness.app.close()
    *each, summary = lines(caplog, "blocked a priority order")
    assert len(each) == 10 and "490 more" in summary.message
    assert r"ClOrdID 'exit0\nforged', symbol 'ETHBTC'" in each[0].message
    assert {line.levelname for line in (*each, summary)} == {"ERROR"}
    assert harness.status().priority_blocked == {"order_limit": 500}


def test_the_status_counts_each_session_s_orders_by_priority(harness):
    harness = harness(2, OrderLimitPriority="market")
    assert harness.send() and harness.send(new_order("h", price=None)) and harness.send()
    counts = sorted((each.orders, each.priority_orders) for each in harness.status().sessions)
    assert counts == [(0, 0), (2, 1)]


@pytest.mark.parametrize(
    ("theirs", "words"),
    [
        ({"OrderLimitCaps": "4/1h"}, "OrderLimitCaps is 4/1h there and none here"),
        ({"OrderLimitReserve": 2}, "OrderLimitReserve is 2 there and 0 here"),
        ({"OrderLimitPace": "90%/1h"}, "OrderLimitReserve or OrderLimitPace differs"),
    ],
)
def test_processes_with_different_budgets_are_warned_of(harness, caplog, tmp_path, theirs, words):
    first = harness(OrderLimitStore=f"file:{tmp_path}")
    harness(exchange=first.exchange, OrderLimitStore=f"file:{tmp_path}", **theirs)
    wait_until(lambda: len(lines(caplog, "different settings")) == 2)
    assert words in caplog.text


def test_processes_that_agree_and_share_a_store_draw_no_warning(harness, caplog, tmp_path):
    keys = {"OrderLimitStore": f"file:{tmp_path}", "OrderLimitReserve": "5%"}
    first = harness(limits="1000000/1h", **keys)
    second = harness(exchange=first.exchange, **keys)
    for _ in range(200):
        assert first.send() and second.send()
    started = first.status().exchange_time
    wait_until(lambda: first.status().exchange_time > started + 1.5)
    assert not caplog.records


def test_a_second_application_on_the_memory_store_is_warned_of_when_it_is_made(harness, caplog):
    first = harness()
    harness(exchange=first.exchange, OrderLimitAccount="other")
    assert not caplog.records
    harness(exchange=first.exchange)
    [warning] = caplog.messages
    assert "OrderLimitStore" in warning and "OrderLimitAccount" in warning


def test_an_order_that_no_process_sent_is_warned_of_before_any_reject(harness, caplog, store):
    harness = harness(OrderLimitStore=store)
    harness.place("ours")
    assert not caplog.records
    harness.exchange.place_outside(2)
    wait_until(lambda: caplog.records)
    [warning] = caplog.messages
    assert "no process on this store sent" in warning and not harness.exchange.stats.limit_rejects
    assert "OrderLimitStore" in warning and "OrderLimitAccount" in warning


def test_after_a_restart_an_outside_order_is_warned_of_before_the_old_process_times_out(
    harness, caplog, tmp_path
):
    old = harness(OrderLimitStore=f"file:{tmp_path}")
    old.app.close()
    new = harness(exchange=old.exchange, OrderLimitStore=f"file:{tmp_path}")
    new.exchange.place_outside(1)
    wait_until(lambda: lines(caplog, "no process on this store sent"), 8)


def test_a_leg_of_a_list_from_before_the_start_is_not_taken_for_an_outside_order(harness, caplog):
    old = harness()
    assert old.send(new_list("L", "working", "pending", "other"))
    old.settle()
    old.app.close()
    old.exchange.advance(5)
    new = harness(exchange=old.exchange)
    new.exchange.fill("working")
    new.drain()
    wait_until(lambda: not new.account()._state.store.agreed.unmatched)
    assert not lines(caplog, "no process on this store sent")


def test_orders_that_are_queued_until_midnight_are_logged(harness, caplog):
    harness = harness(limits={3600: 100, DAY: 1})
    harness.place("a")
    harness.app.submit(new_order("quote"), harness.session)
    wait_until(lambda: lines(caplog, "the day's order budget has run out"))
    harness.app.submit(new_order("exit"), harness.session, priority=True)
    queries = harness.exchange.stats.queries
    wait_until(lambda: harness.exchange.stats.queries > queries)
    [error] = lines(caplog, "a priority order is waiting")
    assert error.levelno == logging.ERROR and "'exit'" in error.message
    assert "1d window" in error.message and "BTCUSDT" in error.message


@pytest.mark.parametrize("same", [True, False])
def test_two_api_keys_in_logons_that_the_engine_signs_are_warned_of(caplog, same):
    session = FakeSession(logon="553=first-secret")
    session.connection = session.account.add_connection("T")
    for _ in range(2):
        session.log_on("553=first-secret" if same else "553=second-secret")
    assert len(lines(caplog, "different API keys")) == (not same) and "secret" not in caplog.text


def test_in_observe_a_reserve_of_a_whole_window_is_not_said_to_hold_orders_back(harness, caplog):
    harness(OrderLimit="observe", OrderLimitReserve=5)
    wait_until(lambda: lines(caplog, "only priority orders could be sent"))


@pytest.mark.parametrize("stalled", [True, False])
def test_leaving_a_shared_store_with_stalled_orders_is_an_error(harness, caplog, tmp_path, stalled):
    harness = harness(OrderLimitStore=f"file:{tmp_path}", ReconnectInterval=100)
    with harness.exchange.stalled() if stalled else nullcontext():
        assert harness.send()
        if not stalled:
            harness.settle()
        harness.account().logged_out(*harness.account()._state.connections)
        harness.app.close()
    assert len(lines(caplog, "may still reach Binance")) == stalled
