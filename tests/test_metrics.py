"""The Prometheus collector, and the alert rules that watch it."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from conftest import needed
from prometheus_client import CollectorRegistry

from fixlimit import Reason
from fixlimit.prometheus import OrderLimitCollector
from fixlimit.testing import new_order

ROOT = Path(__file__).parent.parent
RULES = ROOT / "cfg/alerts.yml"
CASES = ROOT / "tests/alert_cases.yml"


def reader(harness):
    registry = CollectorRegistry()
    registry.register(OrderLimitCollector(harness.app))
    return lambda name, **labels: registry.get_sample_value(
        f"fixlimit_{name}", {"account": "default", **labels}
    )


def samples(harness):
    return [
        each for family in OrderLimitCollector(harness.app).collect() for each in family.samples
    ]


def rules():
    [group] = yaml.safe_load(RULES.read_text())["groups"]
    return group["rules"]


def test_sent_orders_and_blocked_priority_orders_are_counted(harness):
    harness = harness(OrderLimitReserve=2)
    value, session = reader(harness), harness.session.toString()
    assert (value("available", window="1h"), value("remaining", window="1h")) == (3, 5)
    assert harness.fill_up() == 3
    assert (value("available", window="1h"), value("remaining", window="1h")) == (0, 2)
    sent = [harness.app.send(new_order(name), harness.session, priority=True) for name in "xyz"]
    assert list(map(bool, sent)) == [True, True, False]
    assert value("orders_total", session=session, priority="false") == 3
    assert value("orders_total", session=session, priority="true") == 2
    assert value("priority_blocked_total", reason="order_limit") == 1
    assert value("blocked_total", reason="order_limit") == 2


@pytest.mark.parametrize(("mode", "enforcing"), [("enforce", 1), ("observe", 0)])
def test_each_session_says_whether_it_enforces(harness, mode, enforcing):
    harness = harness(2, OrderLimit=mode)
    value = reader(harness)
    assert [value("enforcing", session=s.toString()) for s in harness.sessions] == [enforcing] * 2


def test_counters_exist_at_zero_before_the_limits_are_known(harness):
    harness = harness(ready=False, answer_queries=False)
    value, session = reader(harness), harness.session.toString()
    assert (value("ready"), value("limit_rejects_total")) == (0, 0)
    assert {value("orders_total", session=session, priority=p) for p in ("true", "false")} == {0}
    assert {
        value("priority_blocked_total", reason=r.value) for r in {*Reason} - {Reason.VETOED}
    } == {0}


def test_trading_adds_no_counter_series(harness):
    harness = harness()

    def series():
        return [(each.name, each.labels) for each in samples(harness) if "_total" in each.name]

    before = series()
    for number in range(10):
        harness.app.send(new_order(f"a{number}", symbol=f"S{number}"), harness.session, 0, True)
    assert series() == before


def test_the_rules_use_only_metrics_labels_and_reasons_that_are_exported(harness):
    harness = harness()
    harness.fill_up()  # `fixlimit_runs_out_at` is absent while every window will last
    exported = samples(harness)
    named = set(re.findall(r"fixlimit_\w+", RULES.read_text() + CASES.read_text()))
    assert len(named) >= 5 and named <= {each.name for each in exported}
    for rule in rules():
        used = re.findall(r"fixlimit_\w+", rule["expr"])
        labels = {label for each in exported if each.name in used for label in each.labels}
        assert set(re.findall(r"\$labels\.(\w+)", str(rule["annotations"]))) <= labels
    [reasons] = re.findall(r'reason!~"(.*?)"', RULES.read_text())
    assert set(reasons.split("|")) <= {each.value for each in Reason}


def test_every_rule_has_a_case_that_fires_and_one_that_stays_quiet():
    tests = yaml.safe_load(CASES.read_text())["tests"]
    cases = {(c["alertname"], bool(c["exp_alerts"])) for t in tests for c in t["alert_rule_test"]}
    assert cases == {(rule["alert"], fires) for rule in rules() for fires in (True, False)}


@pytest.mark.parametrize(
    ("verb", "path"), [("check", RULES), ("test", CASES)], ids=["check", "test"]
)
def test_promtool_passes_the_rules(verb, path):
    line = [needed(shutil.which("promtool"), "promtool"), verb, "rules", path]
    result = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0 and "SUCCESS" in result.stdout, result.stdout + result.stderr
