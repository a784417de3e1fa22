"""A store that cannot work on this platform or interpreter raises ConfigError."""

import subprocess
import sys

import pytest

from fixlimit import ConfigError, OrderLimitApplication
from fixlimit.testing import settings_from

# This takes away what the standard library lacks on Windows, before fixlimit is imported.
LIKE_WINDOWS = """
import os, sys, time
sys.modules["fcntl"] = None
for module, names in (
    (time, "clock_gettime CLOCK_MONOTONIC CLOCK_BOOTTIME"),
    (os, "fork register_at_fork pread O_NOFOLLOW O_CLOEXEC"),
):
    for name in names.split():
        vars(module).pop(name, None)

import fixlimit
try:
    fixlimit.OrderLimitApplication(None, fixlimit.load_settings("session.cfg")).close()
    print("opened")
except fixlimit.ConfigError as error:
    print(error)
"""


@pytest.fixture
def open_like_windows(fixlimit_exchange, tmp_path):
    def run(store):
        cfg = fixlimit_exchange.cfg(OrderLimitStore=store, BinancePrivateKeyFile="")
        (tmp_path / "session.cfg").write_text(cfg)
        line = [sys.executable, "-c", LIKE_WINDOWS]
        result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


@pytest.mark.parametrize("store", ["file:state", "redis://:hunter2@127.0.0.1:{port}/0"])
def test_a_shared_store_on_windows_is_a_config_error(open_like_windows, fixlimit_exchange, store):
    error = open_like_windows(store.format(port=fixlimit_exchange.port))
    assert "OrderLimitStore" in error and "Windows" in error and "hunter2" not in error


def test_the_memory_store_needs_nothing_that_windows_lacks(open_like_windows):
    assert open_like_windows("memory") == "opened\n"


def test_no_store_opens_while_the_gil_is_disabled(fixlimit_exchange, monkeypatch):
    settings = settings_from(fixlimit_exchange.cfg())
    monkeypatch.setattr(sys, "_is_gil_enabled", lambda: False, raising=False)
    with pytest.raises(ConfigError, match="needs the GIL"):
        OrderLimitApplication(None, settings)
