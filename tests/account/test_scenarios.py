"""Binance's worked tables: every row on the ledger, and again through QuickFIX over a socket."""

import pytest
import yaml
from helpers import DAY, FakeSession

from fixlimit.config import values
from fixlimit.config.files import bundled
from fixlimit.protocol.text import format_time
from fixlimit.testing import cancel, wait_until

NAMES = ["taker", "maker", "cancel-and-expiry", "filled-next-day", "first-edition", "market-order"]


def load(name):
    scenario = yaml.safe_load(bundled(f"spec/scenarios/{name}.yaml").read_text())
    for step in scenario["steps"]:
        hours, minutes, seconds = map(int, step["at"].split(":"))
        step["at"] = hours * 3600 + minutes * 60 + seconds
    return (
        scenario["steps"],
        int(values.seconds(scenario["window"])),
        scenario.get("maker_credit", 1),
    )


def test_every_scenario_is_run():
    assert sorted(path.stem for path in bundled("spec/scenarios").iterdir()) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_each_row_on_the_ledger(name):
    steps, seconds, maker_credit = load(name)
    session = FakeSession(limit=100, maker_credit=maker_credit, start=0.1, window=seconds)
    session.run(0.02)
    filled = {}

    def report(order, fields):
        session.now += 0.002
        session.receive(
            "8", f"11={order}|37={order}|55=X|60={format_time(session.exchange_time)}|{fields}"
        )

    for step in steps:
        session.jump(step["at"] + 0.001)
        for order in step.get("place", ()):
            assert session.send(order) is None
            report(order, "150=0")
        for side, flag in (("take", "Y"), ("make", "N")):
            for order in step.get(side, ()):
                last = step.get("quantity", 10 - filled.get(order, 0))
                filled[order] = filled.get(order, 0) + last
                report(order, f"150=F|14={filled[order]}.0|32={last}|1057={flag}")
        for ending, code in (("cancel", "4"), ("expire", "C")):
            for order in step.get(ending, ()):
                report(order, f"150={code}")
        assert session.window().count == step["count"], step


@pytest.mark.parametrize("name", NAMES)
def test_each_row_through_quickfix(name, harness):
    steps, seconds, maker_credit = load(name)
    harness = harness(
        limits={seconds: 100},
        maker_credit=maker_credit,
        OrderLimitMakerCredit=maker_credit,
        OrderLimitSyncInterval="100d",  # so that the count is the ledger's own work
    )
    exchange = harness.exchange
    exchange.advance_to_reset(DAY)
    midnight = exchange.now() // DAY * DAY
    for step in steps:
        exchange.advance(max(0.002, midnight + step["at"] + 0.01 - exchange.now()))
        harness.drain()
        harness.place(*step.get("place", ()))
        for side in ("take", "make"):
            for order in step.get(side, ()):
                exchange.fill(order, step.get("quantity"), maker=side == "make")
        for order in step.get("expire", ()):
            exchange.expire(order)
        for order in step.get("cancel", ()):
            cancels = exchange.stats.cancels
            assert harness.send(cancel(order))
            wait_until(lambda: exchange.stats.cancels > cancels)  # noqa: B023
        harness.drain()
        assert harness.window().count == exchange.count(seconds) == step["count"], step
    assert exchange.stats.queries == 1
