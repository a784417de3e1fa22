"""A burst of fills: the time from writing 40 fills at once to reading the last hedge.

This process is the exchange. Every session is sent every report, and hedges the fills of its own
orders. The hedges are acknowledged once the last has been read, and the next burst fills them. Each
gate has a process, and they take turns.
"""

import itertools
import select
import socket
import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

import quickfix as fix

from benchmarks import sink
from benchmarks.child import child
from benchmarks.gates import (
    OURS,
    REAL_LIMITS,
    UNLIMITED,
    Choice,
    Limits,
    choose,
    show_limits,
    trading,
)
from benchmarks.options import Options
from fixlimit.account.account import Account
from fixlimit.cli.terminal import table
from fixlimit.fix.idle import Idle
from fixlimit.protocol.text import field
from fixlimit.testing import Exchange, new_order
from fixlimit.testing.wire import frame

FILLS = 40
ROUNDS, TURN_SECONDS = 20, 0.1
PAUSE_SECONDS = 0.03
"""After each burst, so that the engine has dealt with the acknowledgements before the next."""
REAL_ROUNDS, REAL_ROUND_SECONDS = 12, 5.1
"""At most two bursts fall in any 10 s, so every hedge fits, even with no credit for the fills."""
GIVE_UP_SECONDS = 1.0
DIRECT, SUBMIT, FAIL_OPEN = "", ", by submit", ", failing open"
"""The ways to hedge, each as it ends a row's name. All but SUBMIT use `sendToTarget`."""
FAIL_OPEN_KEYS = {"OrderLimitPriority": "id:*-hedge-*", "OrderLimitPriorityFailOpen": "Y"}

Order = tuple[str, int, float]
"""Its ClOrdID, which starts with its session's SenderCompID, its OrderID, and when it came."""


class Hedger(Idle):
    """Does as little as a hedger can, so that its own work does not hide the limiter's."""

    def __init__(self) -> None:
        super().__init__()
        self.refused = 0
        self.send: Callable[[fix.Message, fix.SessionID], object] = fix.Session.sendToTarget
        self._order, self._numbers = new_order("hedge", side="2"), itertools.count()
        self._senders: dict[str, str] = {}

    def onCreate(self, session_id: fix.SessionID) -> None:
        self._senders[session_id.toString()] = session_id.getSenderCompID().getValue()

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        if message.getField(150) == "F":
            sender = self._senders[session_id.toString()]
            if message.getField(11).startswith(sender):
                self._order.setField(11, f"{sender}-hedge-{next(self._numbers):012}")
                self._order.setField(38, message.getField(32))
                self.refused += not self.send(self._order, session_id)


def _trade(parent: Connection, choice: Choice, limits: Limits, cfg: str) -> None:
    hedger, waited, finish = Hedger(), 0, Account.finish

    def counting_finish(*arguments: Any, **keywords: Any) -> Any:
        """fixlimit calls `finish` only for an order that a shared store has to decide."""
        nonlocal waited
        waited += 1
        return finish(*arguments, **keywords)

    Account.finish = counting_finish
    with trading(choice.gate, limits, cfg, choice.store, hedger) as (app, _):
        if choice.name.endswith(SUBMIT):
            hedger.send = app.submit
        parent.send("ready")
        while parent.recv():
            parent.send({"waited": waited, "refused": hedger.refused})
            waited = hedger.refused = 0


class _Session:
    """The exchange's end of one connection."""

    def __init__(self, connection: socket.socket, account: "_Account") -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection, self.account, self.name = connection, account, ""
        self._rest, self._seq = "", itertools.count(1)

    def fileno(self) -> int:
        return self.connection.fileno()

    def framed(self, messages: Iterable[tuple[str, str]]) -> bytes:
        now = time.time()
        return b"".join(frame(kind, self.name, next(self._seq), now, b) for kind, b in messages)

    def read(self) -> None:
        data, now, account = self.connection.recv(1 << 16), time.perf_counter(), self.account
        if not data:
            raise RuntimeError("a trading process failed")
        *messages, self._rest = (self._rest + data.decode()).split("\x0110=")
        for text in messages:
            if (kind := field(text, "35")) == "D":
                account.hedges.append((field(text, "11"), next(sink.order_ids), time.time()))
                account.last_hedge_at = now
                account.count(1)
            elif kind == "XLQ":
                reply = sink.limit_response(text, account.limits, account.count(0))
                self.connection.sendall(self.framed([reply]))
            elif kind == "A":
                self.name = field(text, "49")
                self.connection.sendall(self.framed([(kind, sink.LOGON)]))


class _Account:
    """One engine's account at the exchange. A fill's credit is applied at once."""

    def __init__(self, choice: Choice, limits: Limits, pipe: Connection) -> None:
        self.choice, self.limits, self.pipe = choice, limits, pipe
        self.sessions: list[_Session] = []
        self.hedges: list[Order] = []
        self.last_hedge_at = 0.0
        self.seconds: list[float] = []
        """The time of each burst in which no hedge was refused."""
        self.totals = Counter[str]()
        self._counts = dict.fromkeys(limits, (0.0, 0))

    def count(self, change: int) -> dict[int, int]:
        """Change the count of every window, and return the counts."""
        for seconds, (window, count) in self._counts.items():
            now = time.time() // seconds
            self._counts[seconds] = now, max(0, (count if now == window else 0) + change)
        return {seconds: count for seconds, (_, count) in self._counts.items()}

    def report(self, orders: list[Order], state: str) -> float:
        """Send the same reports on every session, and return when the writing began."""
        reports = [sink.report(name, order_id, state, came) for name, order_id, came in orders]
        batches = [(each.connection, each.framed(reports)) for each in self.sessions]
        started = time.perf_counter()
        for connection, batch in batches:
            connection.sendall(batch)
        return started


class _Venue:
    def __init__(self, stack: ExitStack) -> None:
        self.accounts: list[_Account] = []
        self._stack, self._sessions = stack, list[_Session]()

    def start(self, choice: Choice, limits: Limits, sessions: int) -> None:
        """Start an engine, and serve it until it is ready to trade."""
        stack, names = self._stack, [f"S{number}" for number in range(sessions)]
        with socket.create_server(("127.0.0.1", 0)) as listener, Exchange() as template:
            template.port = listener.getsockname()[1]
            keys = FAIL_OPEN_KEYS if choice.name.endswith(FAIL_OPEN) else {}
            cfg = template.cfg(*names, OrderLimitStore=choice.store, **keys)
            pipe = stack.enter_context(child(_trade, choice, limits, cfg))
            self.accounts.append(account := _Account(choice, limits, pipe))
            while not pipe.poll():
                if select.select([listener], [], [], 0)[0]:
                    account.sessions.append(
                        _Session(stack.enter_context(listener.accept()[0]), account)
                    )
                    self._sessions.append(account.sessions[-1])
                self.serve(0.01)
        pipe.recv()

    def serve(self, seconds: float, awaited: _Account | None = None) -> None:
        """Answer every session for a time, or until `awaited` has hedged a whole burst."""
        end = time.perf_counter() + seconds
        while (wait := end - time.perf_counter()) > 0:
            for session in select.select(self._sessions, [], [], wait)[0]:
                session.read()
            if awaited and len(awaited.hedges) == FILLS:
                return

    def burst(self, account: _Account, *, timed: bool) -> None:
        resting, account.hedges = account.hedges, []
        # At the start, and after a refusal, some orders date from before the engine logged on.
        for session in itertools.islice(itertools.cycle(account.sessions), FILLS - len(resting)):
            order_id = next(sink.order_ids)
            resting.append((f"{session.name}-old-{order_id}", order_id, time.time() - 60))
        # Mix the sessions' orders, as a sweep through the book would.
        owned = [[o for o in resting if o[0].startswith(each.name)] for each in account.sessions]
        resting = [order for row in itertools.zip_longest(*owned) for order in row if order]
        account.count(-FILLS)
        written_at = account.report(resting, sink.MAKER_FILL)
        self.serve(GIVE_UP_SECONDS, account)
        account.report(account.hedges, sink.NEW)
        self.serve(PAUSE_SECONDS)
        account.pipe.send("totals")
        totals = account.pipe.recv()
        if len(account.hedges) + totals["refused"] != FILLS:
            raise RuntimeError(f"{account.choice.name} neither sent nor refused a hedge")
        if timed:
            account.totals.update(totals, hedges=FILLS)
            if not totals["refused"]:
                account.seconds.append(account.last_hedge_at - written_at)


def _start(stack: ExitStack, options: Options, limits: Limits, *other_ways: str) -> _Venue:
    """The other ways to hedge are tried with one session."""
    venue = _Venue(stack)
    for sessions in [options.sessions] if options.sessions else [1, 4]:
        for way in (DIRECT, *other_ways) if sessions == 1 else (DIRECT,):
            for choice in choose(stack, options, redis_away=0.002):
                if way == DIRECT or choice.gate == OURS:
                    venue.start(replace(choice, name=choice.name + way), limits, sessions)
    return venue


def run(options: Options) -> None:
    show_limits(sink.LIMITS, shared=True)
    with ExitStack() as stack:
        venue = _start(stack, options, sink.LIMITS)
        for turn in range(options.rounds(ROUNDS) + 1):  # the first round warms up
            for account in venue.accounts:
                end = time.perf_counter() + TURN_SECONDS
                while time.perf_counter() < end:
                    venue.burst(account, timed=turn > 0)
    _show(venue.accounts)


def run_at_real_limit(options: Options) -> None:
    show_limits(REAL_LIMITS, shared=True)
    with ExitStack() as stack:
        venue = _start(stack, options, REAL_LIMITS, SUBMIT, FAIL_OPEN)
        for turn in range(options.rounds(REAL_ROUNDS) + 1):  # the first round warms up
            for account in venue.accounts:
                end = time.perf_counter() + REAL_ROUND_SECONDS / len(venue.accounts)
                venue.burst(account, timed=turn > 0)
                venue.serve(end - time.perf_counter())
    _show(venue.accounts)


def _show(accounts: list[_Account]) -> None:
    for sessions, group in itertools.groupby(accounts, lambda each: len(each.sessions)):
        by_name, rows = {each.choice.name: each for each in group}, []
        base = statistics.median(by_name[UNLIMITED].seconds)
        for name, account in by_name.items():
            times, totals, figures = account.seconds, account.totals, ("-", "-", "-")
            if times:
                median = statistics.median(times)
                figures = f"{median * 1e3:.2f}", f"{max(times) * 1e3:.2f}", f"{median / base:.2f}"
            waited = totals["hedges" if account.choice.always_asks_store else "waited"]
            waited = "-" if name.endswith(SUBMIT) else waited  # it never waits, but its order may
            rows.append((name, *figures, totals["hedges"], waited, totals["refused"]))
        title = f"{FILLS} fills, {sessions} session{'s' * (sessions > 1)}"
        titles = ("median ms", "longest ms", "ratio", "hedges", "waited for the store", "refused")
        print(table((title, *titles), rows), end="\n\n", flush=True)
