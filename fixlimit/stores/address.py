"""Parses the value of OrderLimitStore, and opens the store that it names."""

import importlib.util
import os
import re
import sys
import time
from typing import TYPE_CHECKING

from attrs import frozen

from fixlimit.core.policy import Policy
from fixlimit.core.processes import HEARTBEAT_SECONDS, WHOLE
from fixlimit.errors import ConfigError
from fixlimit.stores.base import MemoryStore, Store
from fixlimit.stores.journal import Journal
from fixlimit.stores.redis_url import SCHEME, parse_url
from fixlimit.stores.shared import SharedStore
from fixlimit.stores.writer import Writer

if TYPE_CHECKING:
    from fixlimit.stores.file import FileJournal
    from fixlimit.stores.redis import RedisJournal

WATCH_SECONDS = 3 * HEARTBEAT_SECONDS
"""How long a starting process watches the journal to see which holders of shares are alive."""


@frozen(repr=False)
class Address:
    """A parsed OrderLimitStore. Its repr contains no password."""

    kind: str = "memory"
    where: str = ""
    """The folder of a file store, or the URL of a Redis store."""

    def __repr__(self) -> str:
        return {"file": f"file:{self.where}", "redis": redact(self.where)}.get(self.kind, self.kind)


def redact(text: str) -> str:
    """Return a URL without its user, password and options, even if the URL is malformed."""
    scheme = re.match(r"[\w+]+:/+", text)
    prefix = scheme[0] if scheme else ""
    rest = text[len(prefix) :]
    if "?" in rest and "@" in rest[rest.index("?") :]:
        return f"{prefix}***"
    _, at, host = rest.rpartition("@")
    host = re.split(r"[?&;]", host)[0]
    if not at and scheme:  # in a URL with no host, the password is where a port would be
        port = r"\d{1,5}([/,]|$)" if "sentinel" in prefix else r"\d{1,5}(/|$)"
        host = re.sub(rf":(?!{port}|[\da-f:]*\](:{port}|[/,]|$)).*", ":***", host)
    return f"{prefix}{'***@' if at else ''}{host}"


def parse_address(text: str) -> Address:
    """Parse OrderLimitStore. Raises ValueError, with a message for the user."""
    scheme, _, rest = text.partition(":")
    scheme, rest = scheme.strip().lower(), rest.strip()
    if scheme == "memory" and not rest:
        return Address()
    if scheme == "file" and rest:
        _require_posix()
        return Address("file", os.path.abspath(os.path.expanduser(rest.removeprefix("//"))))
    if not SCHEME.fullmatch(scheme):
        raise ValueError(
            "write memory, file:DIR, redis://HOST:PORT/DB, rediss://HOST:PORT/DB, "
            "redis+sentinel://HOST:PORT,HOST:PORT/SERVICE/DB or unix:///PATH"
        )
    url = f"{scheme}:{rest}"
    parse_url(url)
    _require_posix()
    if not importlib.util.find_spec("redis"):
        raise ValueError("this store needs the redis package: install fixlimit's `redis` extra")
    return Address("redis", url)


def _require_posix() -> None:
    """Both shared stores time their leases with clock_gettime, and the file store uses flock."""
    if not (hasattr(time, "clock_gettime") and importlib.util.find_spec("fcntl")):
        raise ValueError(
            "the file and Redis stores need a POSIX system such as Linux. On Windows, "
            "write memory or run under WSL"
        )


def open_store(address: Address, account: str, policy: Policy) -> Store:
    """Open an account's store. Raises ConfigError if it cannot work as it is configured."""
    # Every store lets threads take slots without a lock, by calling next() on a shared iterator.
    # Only the GIL makes that atomic. Without it, two orders could take the same slot.
    if not getattr(sys, "_is_gil_enabled", lambda: True)():
        raise ConfigError(
            "fixlimit needs the GIL, and this Python runs without it. "
            "Use a build of Python that is not free-threaded."
        )
    journal = journal_at(address, account)
    return _open_shared(journal, policy) if journal else MemoryStore(policy)


def journal_at(address: Address, account: str) -> "FileJournal | RedisJournal | None":
    """An account's journal, not yet opened. The memory store has none."""
    # These are imported late, because the file store needs POSIX and Redis an optional package.
    if address.kind == "file":
        from fixlimit.stores.file import FileJournal

        return FileJournal(address.where, account)
    if address.kind == "redis":
        from fixlimit.stores.redis import RedisJournal

        return RedisJournal(address.where, repr(address), account)
    return None


def _open_shared(journal: Journal, policy: Policy) -> SharedStore:
    """Open a shared store on that journal, and claim this process's share if it has one."""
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
    """The sum of the live processes' shares if ours does not fit beside them, and otherwise 0.

    The exchange's time is not known yet, so a process counts as live if it writes while we watch.
    """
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
