"""The simulation catches each mutant, and passes through each rare coincidence."""

import logging

import pytest
from find_seeds import CASES
from seeds import find, saved


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.CRITICAL, "fixlimit")


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].is_mutant])
def test_the_simulation_catches_it_when(name):
    assert find(name, saved().get(name)) is not None


@pytest.mark.parametrize("name", [name for name in CASES if not CASES[name].is_mutant])
def test_a_run_passes_in_which(name):
    assert find(name, saved().get(name)) is not None


def test_each_case_has_a_saved_seed():
    assert saved().keys() == CASES.keys(), "run: make mutants ARGS=--keep"
