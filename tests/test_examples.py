"""The examples, each in its own process, against the strict stub."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from fixlimit.testing import wait_until

ROOT = Path(__file__).parent.parent
ENGINES = [p for p in sorted(ROOT.glob("examples/*.py")) if "import quickfix" in p.read_text()]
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


def resting(exchange):
    stats = exchange.stats
    return stats.accepted - stats.cancels - stats.maker_fills - stats.taker_fills


@signals
@pytest.mark.parametrize("example", ENGINES, ids=lambda path: path.name)
def test_a_signal_makes_an_example_cancel_and_log_out(fixlimit_exchange, tmp_path, example, number):
    with started(example, fixlimit_exchange.cfg(), tmp_path) as process:
        wait_until(lambda: fixlimit_exchange.stats.accepted, 60)
        stop(process, number)
    assert fixlimit_exchange.received("5") and resting(fixlimit_exchange) == 0
