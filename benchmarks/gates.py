"""The limiters under comparison, each as a QuickFIX Application around the user's."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import limits
import pyrate_limiter
import quickfix as fix

from benchmarks.options import Options
from benchmarks.redis_server import RedisServer
from benchmarks.relay import Relay
from fixlimit import OrderLimitApplication
from fixlimit.config.rules import load_bundled
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.durations import window_name
from fixlimit.fix.binding import KeptThreadState
from fixlimit.fix.idle import Idle
from fixlimit.testing import running, settings_from, wait_until

Limits = Mapping[int, int]
REAL_LIMITS = {10: 100, 86400: 200_000}
UNLIMITED = "no limiter"
PLAIN = "no limiter, thread state not kept"
OURS = "fixlimit"
THEIRS = "limits, fixed window"

logging.getLogger("fixlimit").addHandler(logging.NullHandler())  # the tables show the blocks


class Unlimited(Idle):
    """Keeps QuickFIX's thread state as fixlimit does, so a ratio shows the cost of counting."""

    def __init__(self) -> None:
        super().__init__()
        self._reader_state = KeptThreadState()

    def onLogon(self, session_id: fix.SessionID) -> None:
        self._reader_state.keep()

    def onLogout(self, session_id: fix.SessionID) -> None:
        self._reader_state.release()


class Gate(Unlimited):
    def __init__(self, allows: Callable[[], object]) -> None:
        super().__init__()
        self._allows = allows

    def toApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        if message.getHeader().getField(35) in ("D", "XCN") and not self._allows():
            raise fix.DoNotSend()


class PlainCounter(Gate):
    """Counts as Binance's tables say, on the local clock, and applies each credit at once."""

    def __init__(self, windows: Limits) -> None:
        super().__init__(self._take)
        self._limits = windows
        self._counts = dict.fromkeys(windows, (0.0, 0))

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        if message.isSetField(150) and message.getField(150) == "F":
            self._add(-(message.getField(14) == message.getField(32)))

    def _take(self) -> bool:
        self._add(0)
        room = all(self._counts[span][1] < limit for span, limit in self._limits.items())
        self._add(room)
        return room

    def _add(self, change: int) -> None:
        for span, (interval, count) in self._counts.items():
            now = time.time() // span
            self._counts[span] = now, max(0, (count if now == interval else 0) + change)


def limits_gate(strategy: type, windows: Limits, storage: str = "memory://") -> Gate:
    limiter = strategy(limits.storage.storage_from_string(storage))
    limiter.hit(limits.RateLimitItemPerSecond(1), "warm-up")  # connects, and loads its script
    short, long = (limits.RateLimitItemPerSecond(most, span) for span, most in windows.items())
    return Gate(lambda: limiter.hit(short, "account") and limiter.hit(long, "account"))


def pyrate_gate(windows: Limits) -> Gate:
    rates = [pyrate_limiter.Rate(most, span * 1000) for span, most in windows.items()]
    limiter = pyrate_limiter.Limiter(pyrate_limiter.InMemoryBucket(rates))
    return Gate(lambda: limiter.try_acquire("account", blocking=False))


FIXED, MOVING = limits.strategies.FixedWindowRateLimiter, limits.strategies.MovingWindowRateLimiter
GATES: dict[str, Callable[[Limits, fix.SessionSettings], fix.Application]] = {
    UNLIMITED: lambda windows, settings: Unlimited(),
    PLAIN: lambda windows, settings: Idle(),
    OURS: lambda windows, settings: OrderLimitApplication(Idle(), settings),
    "plain counter": lambda windows, settings: PlainCounter(windows),
    THEIRS: lambda windows, settings: limits_gate(FIXED, windows),
    "limits, moving window": lambda windows, settings: limits_gate(MOVING, windows),
    "pyrate-limiter": lambda windows, settings: pyrate_gate(windows),
}


CHOICES = {
    "none": (UNLIMITED, "memory"),
    "plain": (PLAIN, "memory"),
    "memory": (OURS, "memory"),
    "file": (OURS, "file"),
    "redis": (OURS, "redis"),
    "limits": (THEIRS, "memory"),
    "limits-redis": (THEIRS, "redis"),
    "limits-moving": ("limits, moving window", "memory"),
    "pyrate": ("pyrate-limiter", "memory"),
}
"""The names that `--gates` takes, each with a gate and a kind of store."""
USUAL = ("memory", "file", "redis", "limits", "limits-redis")


@dataclass(frozen=True)
class Choice:
    """A gate with a store that no other gate uses."""

    name: str
    gate: str
    store: str

    @property
    def always_asks_store(self) -> bool:
        return self.gate != OURS and self.store != "memory"


def choose(
    stack: ExitStack, options: Options, usual: tuple[str, ...] = USUAL, redis_away: float = 0.0
) -> list[Choice]:
    """The engine with no limiter, and then the gates to compare. It starts the stores they need."""
    keys = list(dict.fromkeys(("none", *(options.gates or usual))))
    folder, redis = stack.enter_context(tempfile.TemporaryDirectory()), ""
    if any(CHOICES[key][1] == "redis" for key in keys):
        redis = stack.enter_context(RedisServer(Path(folder))).url
        redis = stack.enter_context(Relay(redis, redis_away)).url if redis_away else redis
    distance = f" {redis_away * 1000:g} ms away" if redis_away else ""
    choices = []
    for number, (gate, kind) in enumerate(CHOICES[key] for key in keys):
        name, store = {
            "memory": (gate, "memory"),
            "file": (f"{gate}, file store", f"file:{folder}/{number}"),
            "redis": (f"{gate}, Redis{distance}", f"{redis[:-1]}{number}"),
        }[kind]
        choices.append(Choice(name, gate, store))
    return choices


def show_limits(windows: Limits, *, shared: bool = False) -> None:
    """Print a benchmark's limits. With `shared`, add the lease that fixlimit derives from them."""
    line = " and ".join(f"{most:,} per {window_name(span)}" for span, most in windows.items())
    if shared:
        ledger = Ledger(Policy(rules=load_bundled(), caps=dict(windows))).track_caps()
        lease = ledger.leasable("only", min(windows.values()))
        line += f". On a shared store, a process that is alone leases up to {lease} slots"
    print(f"Limit: {line}.", flush=True)


def guard(
    gate: str,
    windows: Limits,
    settings: fix.SessionSettings,
    store: str,
    user: fix.Application | None = None,
) -> fix.Application:
    """The Application for the initiator. `user` gets its `onCreate` and `fromApp`."""
    if gate == OURS:
        return OrderLimitApplication(user, settings)
    if gate == THEIRS and store != "memory":
        app = limits_gate(FIXED, windows, store)
    else:
        app = GATES[gate](windows, settings)
    if user:  # QuickFIX looks for a callback on the instance first
        app.__dict__.update(onCreate=user.onCreate, fromApp=user.fromApp)
    return app


@contextmanager
def trading(
    gate: str, windows: Limits, cfg: str, store: str, user: fix.Application | None = None
) -> Iterator[tuple[fix.Application, fix.SessionID]]:
    """Yields the Application and its first session, once every session is ready to trade."""
    settings = settings_from(cfg)
    app = guard(gate, windows, settings, store, user)
    with ExitStack() as stack:
        if gate == OURS:
            stack.enter_context(app)
        sessions = stack.enter_context(running(app, settings))
        wait_until(lambda: all(fix.Session.lookupSession(s).isLoggedOn() for s in sessions), 60)
        if gate == OURS:
            wait_until(lambda: app.wait_ready(1), 60)
        yield app, sessions[0]
