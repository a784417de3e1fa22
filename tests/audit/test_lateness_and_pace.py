"""How late credits were seen to arrive, and what pacing would have done."""

import json
import random

import pytest
from helpers import command
from made_logs import Log, run, saved

from fixlimit.cli.audit_summary import summarise


def resting(orders=10):
    log = Log()
    log.query(1, 0)
    return log, [log.order(f"o{number}", 2 + number / 100) for number in range(orders)]


def delay(folder, log):
    return run(folder, log)["credit_delay"]


@pytest.mark.parametrize(("maker", "after"), [(False, 9), (True, 9), (True, 5)])
def test_a_credit_lands_between_two_answers(tmp_path, maker, after):
    log, orders = resting()
    log.fill(orders[0], 10, maker)
    log.query(12, 10)
    log.query(15, after)
    report = run(tmp_path, log)
    expected = {"seen": 1, "at_least": pytest.approx(2, abs=0.01), "at_most": 5.002}
    assert report["credit_delay"] == expected
    assert "within 5.002 s" in " ".join(summarise(report).split())


def test_no_answer_after_a_fill_shows_nothing(tmp_path):
    log, orders = resting()
    log.fill(orders[0], 10)
    assert delay(tmp_path, log) == {"seen": 0, "at_least": None, "at_most": None}


def test_an_order_that_the_log_lacks_is_no_late_credit(tmp_path):
    log, orders = resting()
    log.fill(orders[0], 10)
    for at in (11, 30, 60):
        log.query(at, 10)
    assert delay(tmp_path, log) == {"seen": 0, "at_least": None, "at_most": None}


def test_a_reset_is_no_credit(tmp_path):
    log, orders = resting()
    log.fill(orders[0], 86399)
    log.query(86401, 0)
    assert delay(tmp_path, log)["seen"] == 0


def test_one_maker_s_bonus_is_not_taken_for_five_credits(tmp_path):
    log, orders = resting(40)
    for order in orders[:5]:
        log.fill(order, 10, maker=True)
    log.query(10.1, 35)
    log.query(13, 15)
    found = delay(tmp_path, log)
    assert (found["seen"], found["at_most"]) == (5, 3.002)


@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_hold_whatever_the_delays(tmp_path, seed):
    draw, log = random.Random(seed), Log()
    slowest, bonus = draw.choice([0.05, 0.8, 4]), draw.choice([1, 5])
    log.query(0.5, 0)
    count, orders, credits, delays = 0, [], [], []
    for tick in range(10, 600):
        at, chance = tick / 10, draw.random()
        count = max(0, count - sum(size for due, size in credits if due <= at))
        credits = [(due, size) for due, size in credits if due > at]
        if chance < 0.4 and at < 50:
            orders.append(log.order(f"o{tick}", at))
            count += 1
        elif chance < 0.45 and orders and at < 50:
            log.fill(orders.pop(), at, maker := draw.random() < 0.5)
            delays.append(draw.uniform(0, slowest))
            credits.append((at + delays[-1], bonus if maker else 1))
        elif chance > 0.85:
            log.query(at, count)
    found = delay(tmp_path, log)
    assert (found["at_least"] or 0) <= max(delays)
    assert found["seen"] <= sum(each <= (found["at_most"] or 0) for each in delays)


def test_pace_holds_what_runs_ahead_of_the_allowance(tmp_path):
    log = Log()
    for start in (1, 43_201):
        log.query(start, 0 if start == 1 else 30, limit=100)
        for number in range(30):
            log.order(f"o{start}-{number}", start + 1 + number)
    path = tmp_path / "a.log"
    path.write_bytes(saved(log))
    plain = json.loads(command("audit", path, "--json").stdout)
    assert (plain["pace"], plain["would_block"]["orders"]) == (None, 0)
    paced = json.loads(command("audit", path, "--json", "--pace", "10%").stdout)
    assert paced["pace"] == {"part": 0.1, "seconds": 86400, "orders": 20}
    assert paced["would_block"]["first"][0]["cl_ord_id"] == "o1-10"
    assert "pace of 10%" in summarise(paced)
    assert "such as 10%" in command("audit", path, "--pace", "10").stderr


def test_an_order_over_the_limit_is_not_put_down_to_the_pace(tmp_path):
    report = run(tmp_path, resting(20)[0], pace=1.0)
    assert (report["would_block"]["orders"], report["pace"]["orders"]) == (8, 0)
