"""The commands, the example and the collector, run as a user runs them."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import command, free_port
from prometheus_client import CollectorRegistry
from raw_client import Client

from fixlimit.config.files import bundled
from fixlimit.prometheus import OrderLimitCollector
from fixlimit.testing import wait_until

ROOT = Path(__file__).parents[2]


@pytest.fixture
def start():
    processes = []

    def start(*arguments):
        line = [sys.executable, "-m", "fixlimit", *map(str, arguments)]
        processes.append(subprocess.Popen(line, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def interrupt(process):
    process.send_signal(signal.SIGINT)
    return process.stdout.read(), process.wait(30)


def row(output, name):
    return [
        int(cell.replace(",", "")) for cell in re.search(f"(?m)^{name}  +(.*)", output)[1].split()
    ]


def test_the_demo_draws_rejects_only_without_fixlimit(tmp_path):
    result = command("demo", "--seconds", 6, cwd=tmp_path)
    assert result.returncode == 0, result
    _, blocked, rejects = row(result.stdout, "without fixlimit")
    assert blocked == 0 < rejects
    accepted, blocked, rejects = row(result.stdout, "with fixlimit")
    assert accepted > 100 and blocked > 0 == rejects


def test_the_demo_fails_if_the_guarded_run_is_rejected():
    broken = "import fixlimit.account.gate as g, fixlimit.cli as c; "
    broken += "g.Gate.decide = lambda *arguments: g.SEND; "
    broken += "raise SystemExit(c.main(['demo', '--seconds', '6']))"
    result = subprocess.run([sys.executable, "-c", broken], capture_output=True, text=True)
    assert result.returncode == 1 and "guarded run drew -1015" in result.stderr


def test_ctrl_c_ends_the_demo_with_its_table(start):
    demo = start("demo")
    assert any(" s  " in line for line in demo.stdout)
    output, status = interrupt(demo)
    assert status == 130 and "Logging out" in output and row(output, "with fixlimit")[0] > 0


def test_status_reads_the_stub_run_alone(start, tmp_path):
    # Lenient, since the sample session file has no key.
    exchange = start("exchange", "--port", 0, "--limits", "7/10s,90/1d", "--clock-skew=-2")
    port = re.search(r":(\d+)", exchange.stdout.readline())[1]
    (tmp_path / "a.cfg").write_text(bundled("cfg/sample.cfg").read_text().replace("9878", port))
    result = command("status", tmp_path / "a.cfg")
    assert result.stdout.startswith("Account default: at most 7 orders without priority")
    assert re.search(r"\n10s +0 +7 +7 +7 +[\d.]+ s +lasts\n1d +0 +90 +90 +90", result.stdout)
    assert "in use" in command("exchange", "--port", port).stderr
    output, status = interrupt(exchange)
    assert (status, row(output, "logons")) == (0, [1])


def test_the_stub_run_alone_can_be_strict(start):
    exchange = start("exchange", "--port", 0, "--strict")
    stub = SimpleNamespace(port=int(re.search(r":(\d+)", exchange.stdout.readline())[1]))
    assert Client(stub).order("a b")["25016"] == "-1100"


def test_status_leaves_the_engine_s_comp_id_and_store_alone_and_logs_out(harness, tmp_path, start):
    harness = harness()
    harness.place("a", "b")
    cfg = tmp_path / "a.cfg"
    cfg.write_text(harness.exchange.cfg(*harness.names, OrderLimitStore="file:state"))
    watch = start("status", cfg, "--watch", "--json")

    def count():
        return json.loads(watch.stdout.readline())["accounts"][0]["windows"][0]["count"]

    assert count() == 2
    harness.place("c")
    wait_until(lambda: count() == 3)
    assert interrupt(watch)[1] == 0
    assert len(harness.exchange.received("5")) == 1 and harness.exchange.sessions == harness.names
    assert not (tmp_path / "state").exists()


def test_status_says_why_it_got_no_answer(fixlimit_exchange, tmp_path):
    cfg = tmp_path / "a.cfg"
    cfg.write_text(fixlimit_exchange.cfg(HeartBtInt=90, BinancePrivateKeyFile=""))
    refused = command("status", cfg)
    assert refused.returncode == 1 and "HeartBtInt must be" in refused.stderr
    cfg.write_text(fixlimit_exchange.cfg(SocketConnectPort=free_port()))
    assert "listening at SocketConnect" in command("status", cfg, "--timeout", 2).stderr
    fixlimit_exchange.configure(answer_queries=False)
    cfg.write_text(fixlimit_exchange.cfg())
    silent = command("status", cfg, "--timeout", 0.5)
    assert silent.returncode == 1 and "no LimitResponse within 0.5 s" in silent.stderr


@pytest.mark.parametrize(
    ("keys", "status", "words"),
    [
        ({"OrderLimitStore": "redis://:hunter2@127.0.0.1:1/0"}, 0, "redis://***@127.0.0.1:1/0"),
        ({"OrderLimitCapz": "1/1s"}, 2, "Did you mean OrderLimitCaps?"),
        ({"SocketConnectPort": 70000}, 2, "SocketConnectPort=70000"),
        ({"HeartBtInt": "-1"}, 2, "HeartBtInt"),
        ({"NonStopSession": "N"}, 2, "StartTime"),
    ],
)
def test_check_works_offline(fixlimit_exchange, tmp_path, keys, status, words):
    (tmp_path / "a.cfg").write_text(fixlimit_exchange.cfg(**keys))
    result = command("check", tmp_path / "a.cfg")
    output = result.stdout + result.stderr
    assert (result.returncode, fixlimit_exchange.stats.logons) == (status, 0)
    assert words in output and "hunter2" not in output and "Traceback" not in output


def test_simulate_runs_many_seeds_and_traces_one():
    assert re.match(r"30 seeds .* 0 failed", command("simulate", "--seeds", 30).stdout)
    trace = command("simulate", "--replay", 3).stdout
    assert "exchange handles S0" in trace and trace.endswith("Seed 3: passed.\n")


def test_only_the_plugin_imports_quickfix():
    code = "import sys, fixlimit.cli.audit, fixlimit.cli.exchange, fixlimit.cli.simulate; "
    code += "from fixlimit.testing import Exchange; sys.exit('quickfix' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.fixlimit_exchange(limits="30/10s", maker_fills=0.2, maker_fill_delay=0.01)
@pytest.mark.parametrize("stub", ["its own", "strict"])
def test_the_quoting_example_is_never_rejected_and_gets_out(fixlimit_exchange, tmp_path, stub):
    line = [sys.executable, ROOT / "examples/quoter.py", "--seconds", "4"]
    if stub == "strict":
        (tmp_path / "a.cfg").write_text(fixlimit_exchange.cfg(OrderLimitReserve=5))
        line.append(tmp_path / "a.cfg")
    output = subprocess.run(line, capture_output=True, text=True, check=True).stdout
    quotes, exits, blocked, rejected = map(int, re.findall(r"\d+", output))
    assert quotes >= 25 and exits > 0 and blocked > 0 == rejected


def test_the_collector_shows_the_budget(harness):
    harness = harness(OrderLimitCaps="4/1h", OrderLimitSyncInterval=0.1)
    registry = CollectorRegistry()
    registry.register(OrderLimitCollector(harness.app))
    harness.fill_up()

    def value(name, **labels):
        return registry.get_sample_value(f"fixlimit_{name}", {"account": "default", **labels})

    wait_until(lambda: value("gap", window="1h") == 0)
    assert [value(name, window="1h") for name in ("count", "limit", "remaining")] == [4, 4, 0]
    assert value("remaining", window="1d") == 96
    assert (value("blocked_total", reason="order_limit"), value("limit_rejects_total")) == (1, 0)
    assert 0 <= value("sync_age_seconds") < 10 and value("ready") == 1


def test_the_asyncio_example_quotes_waits_and_hedges():
    line = [sys.executable, ROOT / "examples/async_grid.py", "--seconds", "2"]
    words = subprocess.run(line, capture_output=True, text=True, check=True).stdout.split()
    quotes, withdrawn, hedges, rejected = map(int, words[::2])
    assert quotes + withdrawn == 200 and min(quotes, withdrawn, hedges) > 0 and not rejected


def test_check_can_expand_environment_variables(tmp_path, monkeypatch):
    cfg = (ROOT / "cfg/sample.cfg").read_text().replace("Reserve=0", "Reserve=${RESERVE}")
    (tmp_path / "cfg").write_text(cfg)
    monkeypatch.setenv("RESERVE", "7")
    assert command("check", tmp_path / "cfg").returncode == 2
    assert re.search(r"Reserve +7", command("check", "--resolve-env-vars", tmp_path / "cfg").stdout)
