import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from helpers import Harness, RedisServer
from hypothesis import settings

from fixlimit import notices
from fixlimit.testing import wait_until

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Our own `fixlimit_exchange` is strict, unless a test's mark says otherwise."""
    for item in items:
        mark = item.get_closest_marker("fixlimit_exchange")
        arguments = {"strict": True, **(mark.kwargs if mark else {})}
        item.add_marker(pytest.mark.fixlimit_exchange(**arguments), append=False)


@pytest.fixture
def caplog(caplog):
    """pytest's own, but reading it first waits for the records that are still queued."""

    class Flushing(type(caplog)):
        @property
        def handler(self):
            notices.flush()
            return super().handler

    caplog.__class__ = Flushing
    return caplog


@pytest.fixture
def harness():
    """Makes an engine that is logged on to a stub. Capitalised arguments are cfg keys."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: Harness(stack, *arguments, **options)


@pytest.fixture
def wait():
    """Starts a waiting send or claim, and returns its future once it has joined the queue."""

    def start(harness, message, session=0, **options):
        before = harness.waiting()
        call = harness.app.claim if isinstance(message, str) else harness.app.send
        future = pool.submit(call, message, harness.sessions[session], 30, **options)
        wait_until(lambda: harness.waiting() - before)
        return future

    with ThreadPoolExecutor(8) as pool:
        yield start


@pytest.fixture(params=["memory", "file", "redis"])
def store(request, tmp_path):
    """A value of OrderLimitStore for each kind of store."""
    if request.param == "redis":
        return request.getfixturevalue("redis_server").url
    return f"file:{tmp_path}" if request.param == "file" else "memory"


def needed(found, name):
    """A missing tool skips a test on a developer's machine, and fails it in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


@pytest.fixture
def stunnel_path():
    return needed(shutil.which("stunnel") or shutil.which("stunnel4"), "stunnel")


@pytest.fixture
def redis_server(tmp_path):
    needed(shutil.which("redis-server"), "redis-server")
    with RedisServer(tmp_path) as server:
        yield server
