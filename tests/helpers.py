"""What the tests share."""

import itertools
import math
import subprocess
import sys

import quickfix as fix
from attrs import evolve

from benchmarks.redis_server import RedisServer, free_port
from fixlimit import OrderLimitApplication
from fixlimit.account.account import Account
from fixlimit.account.actions import Attempt
from fixlimit.config.rules import load_bundled
from fixlimit.core.events import Filled, LimitResponse, Placed, QuerySent, ReadUpTo, Sent
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.protocol import decode
from fixlimit.protocol.text import format_time
from fixlimit.testing import Exchange, Recorder, new_order, running, settings_from, wait_until

__all__ = ["RedisServer", "free_port"]

MIDNIGHT = 1_704_067_200
DAY = 86400
_serial = itertools.count()


def policy(maker_credit=1, **options):
    return Policy(rules=evolve(load_bundled(), maker_credit=maker_credit), **options)


def text(kind, fields="", at=None):
    """A message from `tag=value|tag=value`, stamped `at` seconds after midnight."""
    stamp = "" if at is None else f"52={format_time(MIDNIGHT + at)}|"
    return f"8=FIX.4.4|9=0|35={kind}|{stamp}{fields}|10=000|".replace("|", "\x01")


def command(*arguments, **options):
    line = [sys.executable, "-m", "fixlimit", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=120, **options)


class LedgerDriver:
    """A ledger, or a store, on a fake clock. Times are seconds after a UTC midnight."""

    def __init__(self, limits=None, *, store=None, at=0.0, synced=True, **options):
        self.limits = limits or {10: 5, DAY: 100}
        self._ledger = Ledger(policy(**options)).track_caps()
        self.store, self.now, self.trading = store, at, False
        self.connection_id = f"owner{next(_serial)}"
        if synced:
            self.respond(0)

    @property
    def ledger(self):
        return self.store.ledger if self.store else self._ledger

    def at(self, now):
        self.now = now
        self.ledger.advance(MIDNIGHT + now)
        return self

    def step(self, event):
        """Apply an event, and check the ledger's invariants.

        With a store the event is written at once, and only an order or a query can return False.
        """
        accepted = self._apply(event)
        # Not `self.ledger`: a shared store builds that on demand, and a check must have no effects.
        (self.store.agreed if self.store else self._ledger).check_invariants()
        return accepted

    def _apply(self, event):
        if not self.store:
            return self._ledger.step(event, self.time())
        if not isinstance(event, Sent | QuerySent):
            self.store.record(event, self.time())
            return self.turn()
        self.turn()
        result = self.store.decide(event, self.time())
        for _ in range(5):
            if isinstance(result, bool) or result.done.is_set or not self.turn():
                break
        return result if isinstance(result, bool) else self.store.conclude(result, self.time())

    def turn(self):
        if self.store.writer:
            self.store.writer.turn(self.time(), self.trading)
        return True

    def time(self, at=None):
        return MIDNIGHT + (self.now if at is None else at)

    def send(self, *names, seq="1", alias="", spare=0):
        return self.step(
            Sent(self.time(), self.connection_id, seq, names, alias, 1, len(names) + spare)
        )

    def ack(self, name, at=None, order=None):
        return self.step(Placed(self.time(at), order or name, name))

    def place(self, *names):
        for name in names:
            assert self.send(name)
            assert self.ack(name)
        return self

    def fill(self, name, at=None, maker=False):
        return self.step(Filled(self.time(at), name, maker))

    def respond(self, count, queries=None, at=None, day=None):
        counts = {**dict.fromkeys(self.limits, count), **({} if day is None else {DAY: day})}
        rows = tuple((span, counts[span], limit) for span, limit in self.limits.items())
        return self.step(LimitResponse(self.time(at), self.time(queries), rows))

    def count(self, seconds=10):
        return next(self.ledger.count(w) for w in self.ledger.windows if w.seconds == seconds)

    def room(self):
        return self.ledger.room()

    def reach(self, seq="99"):
        """Record that the exchange has read this connection up to that MsgSeqNum."""
        self.step(ReadUpTo(self.time(), self.connection_id, seq))
        return self


class FakeCaller:
    """What became of a message that a FakeSession submitted."""

    def __init__(self, session):
        self.post = session.posted.append
        self.decision = self.ended_at = self.ticket = None
        self.is_stuck = False

    @property
    def refusal(self):
        assert self.decision is not None
        return None if self.decision else self.decision


class FakeSession:
    """A connection of an Account, fed text on a fake clock that reads as the exchange's."""

    def __init__(self, logon="", limit=5, start=1.0, window=10, session=None, **options):
        """`session` is its SessionOptions. The other options are the account's Policy."""
        self.now, self.clock_error = start, 0.0
        self.account = Account(
            "test", policy(**options), monotonic=lambda: self.now + self.clock_error
        )
        self.connection = self.account.add_connection("S", session)
        self.limit, self.seconds, self.queries = limit, window, []
        self.seq, self.stalled, self.posted = itertools.count(2), [], []
        self.log_on(logon)

    def log_on(self, logon=""):
        self.account.admin_sent(self.connection, text("A", logon))
        self.receive("A")
        self.account.logged_on(self.connection)

    def stall(self):
        """Leave this connection unanswered, and go on with a second. Returns the first."""
        self.stalled.append(self.connection)
        self.connection = self.account.add_connection("T")
        self.log_on()
        return self.stalled[-1]

    @property
    def exchange_time(self):
        return MIDNIGHT + self.now

    def jump(self, now):
        """Go forward, with the heartbeats that a real connection would have brought."""
        self.now = max(self.now, now)
        self.receive("0")
        self.receive("0")

    def receive(self, kind, fields="", at=None, connection=None):
        message = text(kind, fields, self.now if at is None else at)
        self.account.on_message(connection or self.connection, message)

    def respond(self, req_id, count=0, at=None, connection=None):
        rows = "25004=2|25005=1|25006=10000|25007=10|25008=s|"
        rows += f"25004=1|25005={count}|25006={self.limit}|25007={self.seconds}|25008=s"
        self.receive("XLR", f"6136={req_id}|25003=2|{rows}", at, connection)

    def run(self, seconds, respond=0, hungry=False, skew=0):
        """Let time pass, and return how many queries left. With None they go unanswered."""
        before = len(self.queries)
        end = self.now + round(seconds / 0.02) * 0.02 - 1e-6
        while self.now < end:
            self.now += self.account.tick_seconds
            if hungry:
                self.send()
            for connection in self.account.tick():
                self.queries.append(f"q{len(self.queries)}")
                self.query(self.queries[-1], connection)
                if respond is not None and connection not in self.stalled:
                    self.respond(self.queries[-1], respond, self.now + skew, connection)
            self.perform()
        return len(self.queries) - before

    def query(self, req_id, connection=None):
        self.outbound(text("XLQ", f"34={next(self.seq)}|6136={req_id}"), connection)

    def send(self, name="a", kind="D", fields="", **options):
        """None if it was sent, and otherwise the refusal."""
        message = text(kind, f"34={next(self.seq)}|11={name}|{fields}")
        return self.outbound(message, **options)

    def outbound(self, message, connection=None, priority=False):
        connection = connection or self.connection
        if priority:
            return self.submit(message, 0.0, connection, priority=True).refusal
        decision = self.account.outbound(connection, message, decode.request(message)).decision
        return None if decision else decision

    def submit(self, message, timeout=math.inf, connection=None, **options):
        """`message` is text, or the ids of a claim."""
        caller = FakeCaller(self)
        caller.ticket = self.account.ticket(
            caller, connection or self.connection, message, timeout, **options
        )
        self.perform(self.account.submit(caller.ticket))
        return caller

    def claim(self, *cl_ord_ids):
        return self.submit(cl_ord_ids, 0.0).refusal

    def queue(self, count=1, **options):
        """Submit orders that may wait without limit."""
        return [self.submit(text("D", f"11=w{next(_serial)}"), **options) for _ in range(count)]

    def perform(self, actions=()):
        """Carry out these actions, and those that have been posted."""
        self.posted += actions
        while self.posted:
            action = self.posted.pop(0)
            if not action.caller:
                continue
            if not isinstance(action, Attempt):
                action.caller.decision, action.caller.ended_at = action.decision, self.now
            elif not action.caller.is_stuck:
                self.posted += self.account.attempted(action.ticket, self._attempt(action))

    def _attempt(self, attempt):
        if not attempt.text:
            return self.account.claim(attempt)
        request = decode.request(attempt.text)
        return self.account.outbound(
            attempt.connection, attempt.text, request, attempt.ticket
        ).decision

    def status(self):
        return self.account.status()

    def window(self):
        return self.status().windows[0]


class Harness:
    """A real engine with fixlimit, logged on to a stub whose window has just begun."""

    def __init__(
        self,
        stack,
        sessions=1,
        *,
        user=None,
        wrapper=OrderLimitApplication,
        exchange=None,
        ready=True,
        logs=None,
        edit=lambda cfg: cfg,
        **options,
    ):
        keys = {key: options.pop(key) for key in list(options) if key[0].isupper()}
        if exchange is None:
            options = {"limits": "5/1h,100/1d", "strict": True, **options}
            exchange = stack.enter_context(Exchange(**options))
            exchange.advance_to_reset(DAY)
        self.exchange = exchange
        self.names = [f"C{next(_serial):04}" for _ in range(sessions)]
        self.settings = settings_from(edit(exchange.cfg(*self.names, **keys)))
        self.user = user or Recorder()
        self.app = stack.enter_context(wrapper(self.user, self.settings))
        self.sessions = stack.enter_context(running(self.app, self.settings, logs))
        stack.callback(exchange.disconnect)  # QuickFIX takes a second more to log out
        self.session = self.sessions[0]
        if ready:
            assert self.app.wait_ready(10)
        else:
            wait_until(lambda: len(self.user.online) == sessions)

    def send(self, message=None, session=0):
        message = message or new_order(f"n{next(_serial)}")
        return fix.Session.sendToTarget(message, self.sessions[session])

    def place(self, *names):
        for name in names:
            assert self.send(new_order(name))
        self.settle()

    def fill_up(self, session=0):
        """Send until blocked, and return how many left."""
        sent = next(n for n in range(10_000) if not self.send(session=session))
        self.settle()
        return sent

    def settle(self):
        """Wait until nothing is in flight and all that the exchange has said has been heard."""
        wait_until(lambda: not self.status().in_flight)
        self.drain()

    def drain(self):
        mark = f"mark{next(_serial)}"
        self.exchange.inject("0", [(112, mark)])
        wait_until(
            lambda: sum(m.get("112") == mark for m in self.user.received("0")) == len(self.names)
        )

    def status(self):
        return self.app.status(self.session)

    def window(self):
        return self.status().windows[0]

    def waiting(self):
        """The messages in the queue, by the order of their submission."""
        account = self.account()

        def entries():
            groups = [*account._queue._groups.values(), *account._queue._ending]
            return {entry.serial for group in groups for entry in group.entries}

        return account._state.lock.run(entries)

    def account(self):
        return self.app._OrderLimitApplication__runtime.accounts["default"]

    def sent(self):
        """The ClOrdIDs of the single orders that reached the exchange."""
        return [each["11"] for each in self.exchange.received("D")]
