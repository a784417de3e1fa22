"""The exchange model without sockets, as the simulation drives it."""

import argparse
import math
import tracemalloc

import pytest
from helpers import DAY, MIDNIGHT
from model import LIST, Model, states

from fixlimit.cli import exchange as command
from fixlimit.protocol.text import timestamp
from fixlimit.testing import Behaviour


def test_a_credit_that_is_never_applied_is_not_kept():
    model = Model(limits="9999/1d", credit_delay=math.inf, taker_fills=1)
    tracemalloc.start()
    try:
        sizes = []
        for _ in range(2):
            for _ in range(1000):
                model.request("D", "11=a|55=X")
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    model.now += DAY - 1
    assert model.venue.counts() == {DAY: 2000}
    assert sizes[1] - sizes[0] < 10_000


def test_the_command_takes_never_for_a_credit_delay():
    parser = argparse.ArgumentParser()
    command.configure(parser)
    delay = parser.parse_args(["--credit-delay", "never"]).credit_delay
    assert Behaviour(credit_delay=delay) == Behaviour(credit_delay=math.inf)


@pytest.mark.parametrize("options", [{"credit_delay": (1, math.inf)}, {"latency": math.inf}])
def test_no_other_time_is_endless(options):
    with pytest.raises(ValueError, match="must be seconds"):
        Behaviour(**options)


@pytest.mark.parametrize("wanted", [True, False])
def test_creation_times_can_be_left_out(wanted):
    reports = Model(creation_times=wanted, taker_fills=1).request("D", "11=a|55=X")
    assert ["25018" in each for each in reports] == [wanted, wanted]


def test_pending_legs_are_released_by_the_last_fill_however_late():
    model = Model()
    assert states(model.request("E", LIST)) == ["w00", "p0A", "q0A"]
    assert states(model.fill("w", 1)) == ["wF1"]
    model.now += 7200
    reports = model.fill("w")
    assert states(reports) == ["wF2", "p00", "q00"]
    assert [timestamp(reports[1][tag]) - MIDNIGHT for tag in ("25018", "60")] == [0, 7200]


def test_pending_legs_are_released_once_by_a_fill_on_arrival():
    assert states(Model(taker_fills=1).request("E", LIST))[3:] == ["wF2", "p00", "q00"]


def test_a_cancelled_leg_is_not_released():
    model = Model()
    model.request("E", LIST)
    model.venue.cancel(model.venue.find("p"))
    assert states(model.fill("w")) == ["wF2", "q00"]


@pytest.mark.parametrize(
    ("limit", "need_room", "reply"),
    [(1, True, ("XAR", "-1015")), (2, True, ("8", None)), (1, False, ("8", None))],
)
def test_an_amend_costs_nothing_and_can_be_refused_at_the_limit(limit, need_room, reply):
    model = Model(limits={DAY: limit}, amends_need_room=need_room)
    model.request("D", "11=a|55=X|38=2")
    [answer] = model.request("XAK", "11=b|41=a|55=X|38=1")
    assert (answer["35"], answer.get("25016"), model.venue.counts()) == (*reply, {DAY: 1})
    assert model.venue.stats.limit_rejects == bool(model.venue.find("a")) == (reply[0] == "XAR")
