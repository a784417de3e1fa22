"""The queue's contract: hedges."""

import time

import pytest
from contract import (
    CALLS,
    CANCEL,
    SENDS,
    Engine,
    Hold,
    call,
    errors,
    full,
    hedge,
    in_thread,
    mass_cancel,
    queue,
    reasons,
    requote,
    reset,
    stores,
    submit,
    wire,
)

from fixlimit import Reason
from fixlimit.testing import cancel, new_list, wait_until


@stores
def test_a_mass_cancel_leaves_the_priority_orders_that_could_not_have_rested(harness, store):
    harness = full(harness, limit=12, OrderLimitStore=store, credit_delay=100)
    names = [f"{how}-{kind}" for how in SENDS for kind in ("market", "ioc", "fok")]
    hedges = [
        queue(harness, name.split("-")[0], hedge(name, name.split("-")[1]), priority=True)
        for name in names
    ]
    others = submit(harness, "quote"), submit(harness, hedge("ordinary", "market"))
    assert harness.send(mass_cancel()) and reasons(*others) == [Reason.WITHDRAWN] * 2
    reset(harness)
    assert reasons(*hedges) == [None] * 9
    assert wire(harness) == ["q", *(f"D {name}" for name in names)]
    assert not harness.status().priority_blocked


def test_a_mass_cancel_leaves_a_hedge_that_has_its_priority_from_the_settings(harness):
    harness = full(harness, OrderLimitPriority="market")
    future = submit(harness, hedge("h", "market"), key="hedge")
    assert submit(harness, mass_cancel()).result(0)
    reset(harness)
    assert future.result(10) and wire(harness) == ["q", "D h"]


def test_a_resting_priority_order_that_a_mass_cancel_withdraws_is_an_error(harness, caplog):
    harness = full(harness)
    futures = [queue(harness, how, hedge(f"h-{how}-1", "gtc"), priority=True) for how in SENDS]
    assert harness.send(mass_cancel()) and reasons(*futures) == [Reason.WITHDRAWN] * 3
    wait_until(lambda: harness.status().priority_blocked == {Reason.WITHDRAWN: 3})
    for how in SENDS:
        wait_until(lambda h=how: any(f"h-{h}-1" in e and "withdrawn" in e for e in errors(caplog)))


@pytest.mark.parametrize("reason", ["order_limit", "logged_out", "not_ready"])
def test_a_priority_order_that_ends_unsent_is_an_error_with_its_id(harness, caplog, reason):
    harness = full(harness, ReconnectInterval=100)
    timeout = 0.02 if reason == "order_limit" else 30
    futures = [queue(harness, how, f"h-{how}-1", timeout, priority=True) for how in CALLS]
    if reason == "logged_out":
        harness.exchange.disconnect()
    elif reason == "not_ready":
        harness.app.close()
    assert reasons(*futures) == [reason] * 4
    wait_until(lambda: harness.status().priority_blocked == {reason: 4})
    for how in CALLS:
        wait_until(lambda h=how: any(f"h-{h}-1" in e and reason in e for e in errors(caplog)))


def test_a_priority_order_that_the_user_names_or_supersedes_is_no_error(harness, caplog):
    harness = full(harness)
    named, old = (submit(harness, hedge(name), priority=True, key=name) for name in ("h1", "h2"))
    assert harness.send(cancel("h1"))
    assert submit(harness, hedge("h3"), priority=True, key="h2").cancel()
    assert reasons(named, old) == [Reason.WITHDRAWN, Reason.SUPERSEDED]
    harness.app.close()
    assert not harness.status().priority_blocked
    assert not [each for each in errors(caplog) if "blocked a priority order" in each]


@pytest.mark.parametrize("how", SENDS)
def test_a_hedge_does_not_wait_while_a_mass_cancel_s_orders_are_reported(harness, how):
    """The reports are held at the first, so the hedge is sent with all the others still to do."""
    with Hold() as hold:
        harness = full(harness)
        harness.user.onOrderBlocked = hold
        quotes = [submit(harness, f"q{n}", key=n) for n in range(2000)]
        waiting = submit(harness, hedge("h1"), priority=True)
        pull = in_thread(lambda: harness.send(mass_cancel()))
        assert hold.entered.wait(10)
        reset(harness)
        assert call(harness, how, hedge("h2"), timeout=10, priority=True)
        assert waiting.result(10)
    assert pull.result(10) and set(reasons(*quotes)) == {Reason.WITHDRAWN}


@pytest.mark.parametrize("place", [0, 5000], ids=["first", "last"])
def test_a_hedge_is_sent_before_a_mass_cancel_has_worked_through_a_long_queue(harness, place):
    """There is one slot. The hedge waits only behind a priority list that needs two."""
    user, ended = Engine(h=lambda: ended.append(harness.status().blocked)), []
    harness = harness(limits="3/1h", user=user, OrderLimitReserve=2)
    assert all(call(harness, "send", name, priority=True) for name in "ab")
    harness.settle()
    quotes = [submit(harness, f"q{n}") for n in range(place)]
    quotes.append(submit(harness, new_list("L", "x", "y"), priority=True))
    quotes += [submit(harness, f"q{n}") for n in range(place, 5000)]
    future = submit(harness, hedge("h", symbol="ETHUSDT"), priority=True)
    assert not future.done() and harness.send(mass_cancel())
    assert future.result(30) and set(reasons(*quotes)) == {Reason.WITHDRAWN}
    assert ended[-1].get(Reason.WITHDRAWN, 0) < 5000


def test_a_hedge_goes_ahead_of_the_owed_cancels_of_a_long_queue(harness):
    """The hedge is submitted while the first of them is being sent."""
    user = Engine(xa0=lambda: hedges.append(submit(harness, hedge("h"), priority=True)))
    hedges = []
    harness = harness(2, limits="2/1h", user=user, OrderLimitReserve=1, **CANCEL)
    harness.place("other")
    quotes = [submit(harness, requote(f"a{n}", f"b{n}"), session=1) for n in range(500)]
    harness.exchange.disconnect(harness.names[1])
    assert set(reasons(*quotes)) == {Reason.LOGGED_OUT}
    wait_until(lambda: len(harness.exchange.received("F")) == 500)
    assert hedges[0].result(10) and wire(harness).index("D h") < wire(harness).index("F a499")


@stores
def test_a_hedge_does_not_wait_for_an_order_that_is_stuck_behind_owed_cancels(harness, store):
    harness = full(harness, OrderLimitStore=store, **CANCEL)
    harness.user.hooks.update({f"xa{n}": lambda: time.sleep(0.02) for n in range(150)})
    for n in range(150):
        submit(harness, requote(f"a{n}", f"b{n}"), timeout=0.2)
    stuck = submit(harness, "stuck")
    wait_until(lambda: "xa5" in harness.user.events)
    reset(harness)
    wait_until(lambda: "xa50" in harness.user.events)
    assert submit(harness, hedge("h"), priority=True).result(10) and stuck.result(10)
    assert wire(harness).index("D h") < wire(harness).index("F a100")
