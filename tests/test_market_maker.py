"""examples/market_maker.py in its own process, judged by the strict stub's book and fills."""

import re
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress
from decimal import Decimal
from pathlib import Path

import pytest

from fixlimit import testing

ROOT = Path(__file__).parent.parent
ROOMY = pytest.mark.fixlimit_exchange(limits="5000/10s")
# No window ends during a test, and only the reserve holds quotes back.
SCARCE = {"OrderLimitPace": "off", "OrderLimitReserve": 2, "OrderLimitPriorityFailOpen": "N"}
FULL = pytest.mark.fixlimit_exchange(limits="22/1d", credit_delay=float("inf"))


def wait_until(condition, timeout=60):
    """It polls slowly, since the stub shares this process."""
    testing.wait_until(lambda: condition() or time.sleep(0.02), timeout)


class Maker:
    def __init__(self, process, log):
        self.process, self.log = process, log

    def end(self, status=0):
        output = self.process.communicate(timeout=60)[0]
        errors = self.log.read_text()
        assert self.process.returncode == status and "Traceback" not in errors, errors
        return output

    def stop(self, status=0):
        self.process.send_signal(signal.SIGTERM)
        return self.end(status)

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log.read_text())


@pytest.fixture
def exchange(fixlimit_exchange):
    fixlimit_exchange.advance_to_reset(86400)
    return fixlimit_exchange


@pytest.fixture
def start(exchange, tmp_path):
    """Runs the example on the shipped cfg file. Keywords replace its keys, or its constants."""

    def start(quotes=20, resting=None, **changes):
        constants = {name: changes.pop(name) for name in [*changes] if name.isupper()}
        cfg = (ROOT / "cfg/market-maker.cfg").read_text()
        for key, value in {"SocketConnectPort": exchange.port, **changes}.items():
            cfg, found = re.subn(f"(?m)^{key}=.*", f"{key}={value}", cfg)
            assert found == 1
        stub = "".join(re.findall(r"(?m)^(?:Binance|CheckLatency).*\n", exchange.cfg()))
        (tmp_path / "cfg").write_text(cfg.replace("[DEFAULT]\n", f"[DEFAULT]\n{stub}"))
        code = (
            f"import sys; sys.path.append({str(ROOT / 'examples')!r}); import market_maker as m; "
            f"vars(m).update({constants}); sys.exit(m.main())"
        )
        line = [sys.executable, "-c", code, "cfg", "--quotes", str(quotes)]
        sessions = len(exchange.sessions) + 2
        log = tmp_path / f"{sessions}.log"
        errors = stack.enter_context(log.open("w"))
        process = subprocess.Popen(
            line, cwd=tmp_path, stdout=subprocess.PIPE, stderr=errors, text=True
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        wait_until(lambda: len(exchange.sessions) == sessions)
        wait_until(lambda: len(exchange.open_orders()) >= (resting or quotes))
        return Maker(process, log)

    with ExitStack() as stack:
        yield start


def book(exchange):
    return {order["11"] for order in exchange.open_orders()}


def bids(exchange, count):
    """Each is on a symbol of its own, so no two of their fills cancel out."""
    return sorted(order["11"] for order in exchange.open_orders() if order["54"] == "1")[:count]


def position(exchange):
    net = Counter()
    for fill in exchange.fills():
        net[fill["55"]] += Decimal(fill["32"]) * (1 if fill["54"] == "1" else -1)
    return {symbol: quantity for symbol, quantity in net.items() if quantity}


def hedges(exchange):
    return [Decimal(order["38"]) for order in exchange.received("D")]


def quoting_session(exchange):
    return exchange.received("XCN")[-1]["49"]


def try_to_fill(exchange, name):
    with suppress(LookupError):
        exchange.fill(name)
        return True
    return False


def assert_clean(exchange):
    assert (book(exchange), position(exchange), exchange.stats.limit_rejects) == (set(), {}, 0)


@pytest.mark.fixlimit_exchange(limits="5000/10s", lock_comp_ids=True)
def test_the_second_session_takes_over_and_the_first_is_back_within_20_s(exchange, start):
    maker = start(quotes=10)
    first, names = quoting_session(exchange), bids(exchange, 5)
    exchange.disconnect(first)
    dropped = time.monotonic()
    for name in names:  # one whose new price was waiting is cancelled, and then placed again
        wait_until(lambda name=name: try_to_fill(exchange, name))
    wait_until(lambda: not position(exchange) and len(book(exchange)) == 10)
    assert first not in exchange.sessions and quoting_session(exchange) != first
    wait_until(lambda: first in exchange.sessions, dropped + 20 - time.monotonic())
    assert maker.stop() == "5 fills, 5 hedges, 0 rejected with -1015\n"
    assert_clean(exchange)


@ROOMY
def test_a_fill_is_hedged_while_the_quoting_session_is_silently_stalled(exchange, start):
    maker = start(quotes=2)
    with exchange.stalled(quoting_session(exchange)):
        exchange.fill(*bids(exchange, 1))
        wait_until(lambda: not position(exchange))
    maker.stop()
    assert hedges(exchange) == [1]
    assert_clean(exchange)


@ROOMY
def test_a_gap_in_both_sessions_is_reported_and_the_quotes_are_still_pulled(exchange, start):
    maker = start(ReconnectInterval=2)
    exchange.disconnect()
    maker.wait_for_log("CRITICAL FILLS MAY BE MISSED")
    assert "FILLS MAY BE MISSED" in maker.stop(status=1)
    assert_clean(exchange)


@ROOMY
def test_a_stop_with_no_session_names_the_quotes_that_are_left(exchange, start):
    maker = start(ReconnectInterval=1000, STOP_SECONDS=0.2)
    exchange.disconnect()
    left = maker.stop(status=1).partition("Some quotes may still be live. ClOrdIDs:")[2]
    assert {*left.split()} == book(exchange) != set()


@ROOMY
def test_news_pulls_the_quotes_before_the_logout_and_they_return_after_it(exchange, start):
    maker = start(ReconnectInterval=1)
    exchange.fill(*bids(exchange, 1))
    exchange.maintenance(notice=4)
    wait_until(lambda: not book(exchange) and not position(exchange))
    assert (len(exchange.sessions), exchange.stats.logons) == (2, 2)
    wait_until(lambda: book(exchange))
    assert exchange.stats.logons > 2
    wait_until(lambda: len(book(exchange)) == 20)
    maker.stop()
    assert_clean(exchange)


@ROOMY
def test_a_hedge_that_expires_part_filled_is_retried_for_what_is_left(exchange, start):
    maker = start(quotes=2, RETRY_SECONDS=0)
    exchange.configure(liquidity=0.4)
    exchange.fill(*bids(exchange, 1))
    wait_until(lambda: not position(exchange))
    assert maker.stop() == "1 fills, 1 hedges, 0 rejected with -1015\n"
    assert hedges(exchange) == [1, Decimal("0.6"), Decimal("0.2")]


@ROOMY
@pytest.mark.parametrize("session_rejects", [False, True])
def test_a_rejected_hedge_is_tried_six_times_and_then_reported(exchange, start, session_rejects):
    maker = start(quotes=2, RETRY_SECONDS=0)
    with exchange.paused():
        exchange.configure(filter_failures=1, session_rejects=session_rejects)
        exchange.fill(*bids(exchange, 1), "0.5")
    maker.wait_for_log("CRITICAL NOT HEDGED: sell 0.5 BTCUSDT (6 tries failed")
    assert "NOT HEDGED: sell 0.5 BTCUSDT" in maker.stop(status=1)
    assert hedges(exchange) == [Decimal("0.5")] * 6 and not book(exchange)


@ROOMY
def test_a_symbol_that_cannot_be_hedged_is_no_longer_quoted(exchange, start):
    maker = start(quotes=4, RETRY_SECONDS=0)
    exchange.configure(liquidity=0)
    exchange.fill(*bids(exchange, 1))
    maker.wait_for_log("NOT HEDGED: sell 1 BTCUSDT")
    wait_until(lambda: [order["55"] for order in exchange.open_orders()] == ["ETHUSDT"] * 2)


@ROOMY
@pytest.mark.parametrize("code", [None, -1007])
def test_a_hedge_whose_fate_is_unknown_is_reported_and_not_sent_again(exchange, start, code):
    maker = start(quotes=2, RETRY_SECONDS=0, ANSWER_SECONDS=60 if code else 1)
    with exchange.paused():
        exchange.fill(*bids(exchange, 1))
        wait_until(lambda: hedges(exchange))
        if code:
            [sent] = exchange.received("D")
            exchange.inject("3", [(45, sent["34"]), (372, "D"), (25016, code)], sent["49"])
        maker.wait_for_log("NOT HEDGED: sell 1 BTCUSDT")
    assert " traded)" in maker.stop(status=1)
    assert hedges(exchange) == [1]


@FULL
@pytest.mark.parametrize("room_comes", [True, False])
def test_a_stop_after_a_burst_sends_the_last_hedges_or_says_what_is_left(
    exchange, start, room_comes
):
    tries = 1000 if room_comes else 2
    maker = start(resting=10, **SCARCE, HEDGE_TIMEOUT=0.3, RETRY_SECONDS=0, HEDGE_TRIES=tries)
    wait_until(lambda: exchange.count(86400) == 20)
    for name in bids(exchange, 5):
        exchange.fill(name)
    maker.process.send_signal(signal.SIGTERM)
    maker.wait_for_log("blocked a priority order")
    if room_comes:
        wait_until(lambda: not book(exchange))
        assert len(position(exchange)) == 3 and maker.process.poll() is None
        exchange.advance_to_reset(86400)
        assert maker.end() == "5 fills, 5 hedges, 0 rejected with -1015\n"
        assert_clean(exchange)
    else:
        left = re.findall(r"NOT HEDGED: sell 1 (\w+)", maker.end(status=1))
        assert len(left) == 3 and position(exchange) == dict.fromkeys(left, 1)
    assert not book(exchange) and len(exchange.received("5")) == 2


@pytest.mark.fixlimit_exchange(limits="300/10s")
def test_two_copies_share_the_count_and_each_hedges_and_pulls_only_its_own(exchange, start):
    old = start()
    olds = book(exchange)
    new = start(resting=40)
    news = book(exchange) - olds
    for name in [*sorted(olds)[:6], *sorted(news)[:6]]:
        exchange.fill(name)
    wait_until(lambda: len(hedges(exchange)) >= 12 and book(exchange) == olds | news)
    cancels = len(exchange.received("F"))
    assert old.stop() == "6 fills, 6 hedges, 0 rejected with -1015\n"
    assert book(exchange) == news and not exchange.received("q")
    assert {cancel["41"] for cancel in exchange.received("F")[cancels:]} == olds
    assert new.stop() == "6 fills, 6 hedges, 0 rejected with -1015\n"
    assert hedges(exchange) == [1] * 12
    assert_clean(exchange)


@FULL
def test_the_next_slot_goes_to_the_quote_that_is_most_wrong(exchange, start):
    start(**SCARCE)
    exchange.configure(credit_delay=2)
    exchange.fill(missing := exchange.open_orders()[10]["11"])
    wait_until(lambda: len(exchange.received("XCN")) > 20)
    assert exchange.received("XCN")[20]["11"] == missing


@FULL
def test_a_replace_that_binance_has_no_room_for_still_cancels_the_stale_price(exchange, start):
    exchange.configure(limits="1000/1d")
    start(quotes=1, OrderLimitPace="off", OrderLimitReserve=0)
    with exchange.paused():
        sent = len(exchange.received("XCN"))
        wait_until(lambda: len(exchange.received("XCN")) > sent)
        exchange.configure(limits="1/1d")
        held = exchange.stats.cancels
    assert exchange.stats.limit_rejects and exchange.stats.cancels == held + 1
    assert not book(exchange)


@pytest.mark.fixlimit_exchange(limits="500/10s", maker_fills=0.1, latency=(0.005, 0.025))
def test_200_quotes_are_placed_hedged_and_stopped_cleanly(exchange, start):
    maker = start(quotes=200, resting=150)
    wait_until(lambda: len({order["11"] for order in exchange.received("XCN")}) == 200)
    totals = maker.stop()
    made = exchange.stats.maker_fills
    assert made and totals == f"{made} fills, {made} hedges, 0 rejected with -1015\n"
    assert_clean(exchange)


@pytest.mark.fixlimit_exchange(
    limits="5000/10s", latency=(0.005, 0.025), maker_fills=0.3, maker_fill_delay=(0.07, 0.11)
)
def test_no_quote_is_doubled_or_left_when_fills_race_with_replaces(exchange, start):
    def has_filled_enough():
        assert len(exchange.open_orders()) <= 20
        return exchange.stats.maker_fills >= 60

    maker = start(resting=1)
    wait_until(has_filled_enough)
    maker.stop()
    assert_clean(exchange)
