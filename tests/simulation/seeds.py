"""Cases that only some seeds show, and the search for such a seed.

Any change to fixlimit can shift what a seed does. So `seeds.json` only says which to try first.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pytest

from fixlimit.simulation import draw_plan, simulate

SAVED = Path(__file__).with_name("seeds.json")
SEARCHED = range(3000)


class Case(NamedTuple):
    shown_by: Callable[[int], object]
    is_mutant: bool


CASES: dict[str, Case] = {}


def mutant(caught_as, is_worth_running=bool):
    """A seed catches it by failing with `caught_as` in the reason, and passing without it."""

    def register(fault):
        def shown_by(seed):
            if not is_worth_running(draw_plan(seed)):
                return False
            with pytest.MonkeyPatch.context() as patch:
                fault(patch)
                failure = simulate(seed).failure or ""
            return caught_as in failure and not simulate(seed).failure

        CASES[fault.__name__] = Case(shown_by, is_mutant=True)

    return register


def having(setting):
    return lambda plan: getattr(plan, setting)


def with_fault(*names):
    return lambda plan: any(name in names for _, name in plan.faults)


def several_processes(plan):
    return plan.processes > 1


def saved():
    return json.loads(SAVED.read_text())


def find(name, try_first=None):
    """A seed that shows the case, or None."""
    seeds = SEARCHED if try_first is None else (try_first, *SEARCHED)
    return next((seed for seed in seeds if CASES[name].shown_by(seed)), None)
