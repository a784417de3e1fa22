"""The seeded simulation passes, and its seeds reach what they are meant to."""

import logging
from collections import Counter

import pytest
from attrs import evolve
from plain_plans import without_settings

from fixlimit.cli import main
from fixlimit.simulation import Budget, Cause, Justification, Plan, draw_plan, simulate
from fixlimit.simulation.families import FAMILIES
from fixlimit.simulation.faults import Faults
from fixlimit.simulation.plan import draw_mixed
from fixlimit.simulation.world import World
from fixlimit.testing.behaviour import Behaviour

SETTINGS = (
    *("reserve", "priority", "caps", "fail_open", "by_window", "short_pace", "keys"),
    *("priority_by_rule", "priority_fail_open", "cancel_blocked_replace", "claims_by_fix"),
)


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.CRITICAL, "fixlimit")


@pytest.mark.parametrize("first", range(0, 500, 50))
def test_never_rejected_and_never_idle(first):
    outcomes = [simulate(seed) for seed in range(first, first + 50)]
    assert [each for each in outcomes if each.failure] == []
    assert sum(each.accepted for each in outcomes) > 1000
    assert sum(each.blocked > 0 for each in outcomes) > 40
    for each in outcomes:
        assert each.causes.total() == each.limit_rejects
        assert each.justifications.total() == each.blocked


def test_the_seeds_reach_every_cause_and_justification():
    missing = {*Cause, *Justification} - {Cause.WRONG_TIMESTAMP}  # the next test has that one
    for outcome in map(simulate, range(0, 2500, 5)):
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
    plans = [evolve(draw_mixed(seed), faults=faults) for seed in range(40)]
    assert [plan.seed for plan in plans if World(plan).simulate().failure] == []


def test_a_failover_during_a_stall_loses_no_order_of_a_shared_cl_ord_id():
    behaviour = Behaviour(
        limits={5: 22, 86400: 100_000},
        message_limit={10: 2000},
        credit_delay=(0, 1),
        maker_fills=0.2508854272737207,
        maker_fill_delay=(0.0, 3.0),
        session_rejects=True,
        testnet_replies=False,
    )
    plan = Plan(
        seed=96907,
        behaviour=behaviour,
        start=1798761582.2361522,
        seconds=28.519373844756444,
        processes=3,
        shared=True,
        store_latency=0.005,
        sessions=("orders", "orders", "orders", "drop copy"),
        latency=0.0,
        unordered=False,
        skew=-4.140275805555493,
        drift=9.626534316552311e-05,
        sync_interval=5.0,
        maker_credit_known=False,
        orders_per_second=28.400000000000002,
        bursts=True,
        reuse_ids=True,
        lost_responses=0,
        late_responses=0,
        faults=(
            (0.2644568929980865, "disconnect"),
            (1.3837766985942863, "disconnect"),
            (2.808158475349899, "stall"),
            (2.9993920836410335, "failover"),
            (10.324759005171147, "disconnect"),
        ),
        interference=False,
        pace=None,
        share=0.2,
        claims=0.0,
        waits=0.0,
        reserve=1,
        priority=0.2,
        by_window=True,
    )
    plans = [evolve(plan, seed=plan.seed + n) for n in range(10)]
    assert [each.seed for each in plans if World(each).simulate().failure] == []


def test_each_family_has_many_of_the_first_seeds():
    families = Counter(draw_plan(seed).family for seed in range(500))
    assert all(families[each.__name__] >= 20 for each in FAMILIES)


@pytest.mark.parametrize(("budget", "setting"), [(Budget.PACE, "paces"), (Budget.SHARE, "share")])
def test_a_budget_is_judged_in_plans_with_fills_and_faults(budget, setting):
    plans = (plan for plan in map(draw_mixed, range(3000)) if getattr(plan, setting))
    plans = [plan for plan in plans if plan.faults and plan.behaviour.taker_fills][:10]
    assert sum(budget in World(plan).simulate().judged for plan in plans) >= 8


def test_a_queued_order_frees_a_claim_that_another_process_s_report_seemed_to_settle():
    """In this seed two processes use one ClOrdID within a millisecond, each on its lease."""
    plan = draw_plan(47225)
    assert (plan.processes, plan.reuse_ids, plan.waits > 0) == (2, True, True)
    assert not simulate(47225).failure


def test_a_seed_replays_exactly():
    first, second = [], []
    assert simulate(7, first.append) == simulate(7, second.append) == simulate(7)
    assert first == second
    assert any("exchange handles" in line for line in first)


def test_the_seeds_reach_every_fault():
    plans = [draw_plan(seed) for seed in range(3000)]
    faults = {name for name in vars(Faults) if not name.startswith("_")}
    assert {name for plan in plans for _, name in plan.faults} == faults
    assert max(len(plan.sessions) for plan in plans) == 10


def test_the_seeds_have_every_setting():
    plans = [draw_plan(seed) for seed in range(2000)]
    for setting in SETTINGS:
        assert {plan.shared for plan in plans if getattr(plan, setting)} == {False, True}
    windows = {(span in plan.behaviour.limits) for plan in plans for span in plan.caps}
    assert windows == {False, True}


def test_the_command_totals_the_rejects_by_cause(capsys):
    causes = sum((simulate(seed).causes for seed in range(50)), Counter())
    assert len(causes) > 1
    assert main(["simulate", "--seeds", "50", "--jobs", "1"]) == 0
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    for cause in Cause:
        assert f"{causes[cause]}  {cause.value}" in lines
