"""`Ledger.check_invariants` finds each kind of corruption, and the tests' driver calls it."""

import pytest
from helpers import DAY, LedgerDriver
from store_kinds import store_fixture

from fixlimit.core.connection_groups import ConnectionGroup
from fixlimit.core.events import ProcessAlive

anywhere = store_fixture("memory", "file")

CORRUPTIONS = {
    "sum of the orders in flight": lambda it: it.flights.by_id.clear(),
    "empty or misfiled": lambda it: it.flights.by_id.update(x=[]),
    "sum of the leases": lambda it: setattr(it.processes, "leased", 1),
    "lease is out of range": lambda it: it.processes.lease("p", -1),
    "share has no process": lambda it: it.processes.shares.update(q=0.5),
    "in two groups": lambda it: it.groups.all.append(it.groups.all[0]),
    "has no connection": lambda it: it.groups.all.append(ConnectionGroup(())),
    "counted times are not sorted": lambda it: it.counted_times.reverse(),
    "order of length": lambda it: it.windows.reverse(),
    "not aligned": lambda it: setattr(it.windows[0], "start", it.windows[0].start + 1),
    "not the current one": lambda it: setattr(it, "now", it.now + 10),
    "reset late": lambda it: setattr(it, "_due", it.now + DAY),
    "negative bound": lambda it: setattr(it.windows[0], "bound", -1),
    "more pending credits": lambda it: setattr(it.windows[0], "bound", 1),
    "credits that are not sorted": lambda it: it.windows[0].pending_credits.reverse(),
}


@pytest.mark.parametrize("message", CORRUPTIONS)
def test_a_corrupted_ledger_fails_the_check(message):
    driver = LedgerDriver().place("a").at(1).place("b")
    driver.step(ProcessAlive("p", 1, driver.ledger.policy))
    assert driver.at(2).fill("a") and driver.at(3).fill("b") and driver.send("c")
    CORRUPTIONS[message](driver.ledger)
    with pytest.raises(AssertionError, match=message):
        driver.ledger.check_invariants()


def test_the_driver_checks_the_ledger_after_a_step():
    driver = LedgerDriver()
    driver.ledger.flights.slots += 1
    with pytest.raises(AssertionError, match="orders in flight"):
        driver.send("a")


def test_the_driver_checks_a_store_s_ledger_after_a_step(anywhere):
    driver = anywhere.driver().place("a")
    driver.store.agreed.flights.slots += 1
    with pytest.raises(AssertionError, match="orders in flight"):
        driver.send("b")
