"""The examples, each in its own process, against the strict stub."""

import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from fixlimit.testing import wait_until

ROOT = Path(__file__).parent.parent
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
MARKET_MAKER = ROOT / "examples/market_maker.py"
signals = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda n: n.name)


@contextmanager
def started(example, cfg, folder):
    (folder / "cfg").write_text(cfg)
    line = [sys.executable, example, folder / "cfg", "--seconds", "100"]
    pipe = subprocess.PIPE
    with subprocess.Popen(line, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def stop(process, number):
    process.send_signal(number)
    output, errors = process.communicate(timeout=30)
    assert process.returncode == 0 and "Traceback" not in errors, errors
    return output


def market_maker_cfg(exchange):
    """The shipped file, with the stub's port and the key that signs the Logon."""
    keys = "".join(line for line in exchange.cfg().splitlines(True) if line.startswith("Binance"))
    shipped = (ROOT / "cfg/market-maker.cfg").read_text()
    return shipped.replace("Port=9878\n", f"Port={exchange.port}\n{keys}")


def resting(exchange):
    stats = exchange.stats
    return stats.accepted - stats.cancels - stats.maker_fills - stats.taker_fills


@signals
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_a_signal_makes_an_example_cancel_and_log_out(fixlimit_exchange, tmp_path, example, number):
    with started(example, fixlimit_exchange.cfg(), tmp_path) as process:
        wait_until(lambda: fixlimit_exchange.stats.accepted, 60)
        stop(process, number)
    assert fixlimit_exchange.received("5") and resting(fixlimit_exchange) == 0


def test_the_market_maker_hedges_every_fill_while_its_quotes_wait(fixlimit_exchange, tmp_path):
    exchange = fixlimit_exchange
    exchange.configure(credit_delay=(0.02, 0.3))
    with started(MARKET_MAKER, market_maker_cfg(exchange), tmp_path) as process:
        wait_until(lambda: exchange.stats.accepted >= 30, 60)
        for order in exchange.received("XCN")[-3:]:
            with suppress(LookupError):
                exchange.fill(order["11"])
        output = stop(process, signal.SIGTERM)
    stats = exchange.stats
    assert stats.maker_fills == stats.taker_fills > 0
    assert (stats.limit_rejects, resting(exchange)) == (0, 0)
    *withdrawn, totals = output.splitlines()
    assert totals == f"{stats.maker_fills} fills, {stats.maker_fills} hedges, 0 rejected with -1015"
    assert all("(withdrawn)" in line for line in withdrawn)


@pytest.mark.fixlimit_exchange(
    limits="5000/10s", latency=(0.005, 0.025), maker_fills=0.3, maker_fill_delay=(0.07, 0.11)
)
def test_no_quote_is_doubled_or_left_when_fills_race_with_replaces(fixlimit_exchange, tmp_path):
    exchange = fixlimit_exchange

    def has_filled_enough():
        assert resting(exchange) <= 20
        return exchange.stats.maker_fills >= 60

    with started(MARKET_MAKER, market_maker_cfg(exchange), tmp_path) as process:
        wait_until(has_filled_enough, 60)
        exchange.disconnect()  # the quotes stay live, and the cancels cannot be sent
        assert "Some quotes may still be live." in stop(process, signal.SIGTERM)
    assert resting(exchange) > 0
    fills = exchange.stats.maker_fills
    with started(MARKET_MAKER, market_maker_cfg(exchange), tmp_path) as process:
        wait_until(lambda: has_filled_enough() and exchange.stats.maker_fills >= fills + 60, 60)
        stop(process, signal.SIGINT)
    assert (exchange.stats.limit_rejects, resting(exchange)) == (0, 0)
