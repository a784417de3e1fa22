"""Joining a shared store."""

import time

from fixlimit.core.policy import Policy
from fixlimit.core.processes import HEARTBEAT_SECONDS, WHOLE
from fixlimit.errors import ConfigError
from fixlimit.stores.journal import Journal
from fixlimit.stores.shared import SharedStore
from fixlimit.stores.writer import Writer

WATCH_SECONDS = 3 * HEARTBEAT_SECONDS


def join(journal: Journal, policy: Policy) -> SharedStore:
    """A store on that journal. Raises ConfigError if it cannot work as it is set up."""
    store = SharedStore(policy)
    writer = Writer(store, journal)
    if policy.share and (taken := _shares_in_the_way(store, writer)):
        writer.close(0.0)
        raise ConfigError(
            f"OrderLimitShare={policy.share * 100:g}%: running processes hold {taken * 100:g}% of "
            f"store {journal.name}, and the shares may add up to 100% at most. Lower one."
        )
    return store


def _shares_in_the_way(store: SharedStore, writer: Writer) -> float:
    """The exchange's time is not known yet, so the living are told by their writing."""
    serials = {name: each.serial for name, each in store.agreed.processes.by_name.items()}
    deadline = time.monotonic() + WATCH_SECONDS
    while time.monotonic() < deadline:
        writer.turn(0.0, trading=False)
        processes = store.agreed.processes
        if store.process in processes.shares or not store.available:
            break
        taken = sum(
            share
            for name, share in processes.shares.items()
            if processes.by_name[name].serial > serials.get(name, 0)
        )
        if taken + store.policy.share > WHOLE:
            return taken
        time.sleep(0.02)
    return 0.0
