"""The seeded simulation passes, and its seeds reach what they are meant to."""

import logging
from collections import Counter

import pytest
from attrs import evolve
from plain_plans import without_settings

from fixlimit.cli import main
from fixlimit.simulation import Cause, Justification, draw_plan, simulate
from fixlimit.simulation.faults import Faults
from fixlimit.simulation.world import World

SETTINGS = (
    *("reserve", "priority", "caps", "fail_open", "by_window", "short_pace", "keys"),
    *("priority_by_rule", "priority_fail_open", "cancel_blocked_replace", "claims_by_fix"),
)


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.CRITICAL, "fixlimit")


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_never_rejected_and_never_idle(first):
    outcomes = [simulate(seed) for seed in range(first, first + 50)]
    assert [each for each in outcomes if each.failure] == []
    assert sum(each.accepted for each in outcomes) > 1000
    assert sum(each.blocked > 0 for each in outcomes) > 45
    for each in outcomes:
        assert each.causes.total() == each.limit_rejects
        assert each.justifications.total() == each.blocked


def test_the_seeds_reach_every_cause_and_justification():
    missing = {*Cause, *Justification} - {Cause.WRONG_TIMESTAMP}  # the next test has that one
    for outcome in map(simulate, range(400)):
        if not (missing := missing - {*outcome.causes, *outcome.justifications}):
            break
    assert not missing


def test_a_report_that_is_stamped_too_early_after_a_stall_can_cause_a_reject():
    changes = {"seconds": 26.0, "sessions": ("orders",), "processes": 1, "late_responses": 0}
    faults = (2.0, "stall"), (2.5, "wild_timestamp")
    plans = (evolve(without_settings(seed), faults=faults, **changes) for seed in range(84, 400))
    outcomes = (World(plan).simulate() for plan in plans)
    outcome = next(each for each in outcomes if each.causes[Cause.WRONG_TIMESTAMP])
    assert outcome.failure is None


@pytest.mark.parametrize(
    "faults",
    [
        ((0.0, "wild_timestamp"),),
        ((2.0, "leap_exchange_clock"), (2.05, "disconnect")),
        ((1.95, "disconnect"), (2.0, "leap_exchange_clock")),
        ((1.0, "stall"), (5.0, "leap_exchange_clock")),
    ],
    ids=lambda faults: ", ".join(name for _, name in faults),
)
def test_rare_coincidences(faults):
    plans = [evolve(draw_plan(seed), faults=faults) for seed in range(40)]
    assert [plan.seed for plan in plans if World(plan).simulate().failure] == []


def test_a_seed_replays_exactly():
    first, second = [], []
    assert simulate(7, first.append) == simulate(7, second.append) == simulate(7)
    assert first == second
    assert any("exchange handles" in line for line in first)


def test_the_seeds_reach_every_fault():
    plans = [draw_plan(seed) for seed in range(600)]
    faults = {name for name in vars(Faults) if not name.startswith("_")}
    assert {name for plan in plans for _, name in plan.faults} == faults
    assert max(len(plan.sessions) for plan in plans) == 10


def test_the_seeds_have_every_setting():
    plans = [draw_plan(seed) for seed in range(400)]
    for setting in SETTINGS:
        assert {plan.shared for plan in plans if getattr(plan, setting)} == {False, True}
    windows = {(span in plan.behaviour.limits) for plan in plans for span in plan.caps}
    assert windows == {False, True}


def test_the_command_totals_the_rejects_by_cause(capsys):
    causes = sum((simulate(seed).causes for seed in range(8)), Counter())
    assert len(causes) > 1
    assert main(["simulate", "--seeds", "8", "--jobs", "1"]) == 0
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    for cause in Cause:
        assert f"{causes[cause]}  {cause.value}" in lines
