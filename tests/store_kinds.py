"""Stores of every kind, with no background thread: a test takes each writer's turns itself."""

import shutil

import pytest
import redis
from helpers import LedgerDriver, policy

from fixlimit.core.trust import TrustLevel
from fixlimit.stores.address import open_store, parse_address
from fixlimit.testing import wait_until

TABLES = {"young", "old", "by_name", "shares", "used", "unread", "heard", "arrivals", "cost"}
"""The stored objects whose keys are data, such as ClOrdIDs, and not part of the format."""


class StoreLocation:
    """A place to keep a ledger. Each call of `driver` stands for another process."""

    def __init__(self, kind, request):
        self.kind, self.stores = kind, []
        self.folder = request.getfixturevalue("tmp_path") / "state"
        self.server = request.getfixturevalue("redis_server") if kind == "redis" else None
        self.address = self.server.url if self.server else f"file:{self.folder}"

    def driver(self, account="a", limits=None, synced=None, **options):
        if self.kind != "memory" or not self.stores:
            address = parse_address("memory" if self.kind == "memory" else self.address)
            self.stores.append(open_store(address, account, policy(**options)))
        store = self.stores[-1]
        unknown = store.ledger.trust.level is TrustLevel.UNKNOWN
        driver = LedgerDriver(limits, store=store, synced=unknown if synced is None else synced)
        driver.connection_id = f"{store.process}.{driver.connection_id}"
        return driver

    def client(self):
        return redis.Redis.from_url(self.address, protocol=2)

    def read(self):
        if self.server:
            return self.client().lrange("fixlimit:a", 0, -1)
        return next(self.folder.glob("*.ledger")).read_bytes().replace(b"\x1e", b"").splitlines()

    def write(self, lines):
        """Replace the journal with these lines. With no lines, delete it."""
        if self.server:
            self.client().flushall()
            if lines:
                self.client().rpush("fixlimit:a", *lines)
        else:
            path = next(self.folder.glob("*.ledger"))
            shutil.rmtree(self.folder)
            if lines:
                self.folder.mkdir()
                path.write_bytes(b"\n".join(lines) + b"\n")


def store_fixture(*kinds):
    @pytest.fixture(params=kinds)
    def fixture(request):
        place = StoreLocation(request.param, request)
        yield place
        for store in place.stores:
            if store.writer:
                store.writer.journal.close()

    return fixture


def take_turns(*drivers):
    for driver in drivers:
        driver.turn()


def recover(*drivers):
    take_turns(*drivers)
    wait_until(lambda: take_turns(*drivers) or all(driver.store.available for driver in drivers))
    for _ in range(4):
        take_turns(*drivers)
