"""Two drivers of the real queue, and the random events that they are given."""

import math
import random
from collections import Counter

from attrs import evolve
from queue_model import Message, Model

from fixlimit.account.connection import Connection, SessionOptions
from fixlimit.account.entry import Ask, Ended, Entry, Release, Send, State
from fixlimit.account.queue import Queue
from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import decode
from fixlimit.protocol.text import field

MOMENT = 1 / 4096
"""The time between two events, so that no two deadlines are equal."""


def text_of(m):
    fields = [f"35={m.kind}", "34=1"]
    if m.kind == "E":
        fields += [f"25014=list{m.n}", f"73={len(m.new)}"]
    fields += [f"11={each}" for each in m.new or ["request"]]
    fields += [f"41={m.old}"] * bool(m.old) + ["59=3"] * m.ioc + ["25038=2"] * m.must_cancel
    return "\x01".join(["8=FIX.4.4", *fields, f"55={m.symbol}", "10=000", ""])


def old_of(entry):
    return field(entry.text, "41") or None


class Driver:
    """It stands in for the gate and the engine. Nothing is answered or sent until it is told to."""

    def __init__(self, cancel_modes=(False, False)):
        options = [SessionOptions(cancel_blocked_replace=each) for each in cancel_modes]
        self.connections = [Connection(f"S{n}", o, online=True) for n, o in enumerate(options)]
        self.queue = Queue(self.connections, self.slots)
        self.now, self.room, self.reason = 0.0, 0, Reason.ORDER_LIMIT
        self.entries, self.wire, self.asks, self.sends, self.writing = [], [], [], [], []
        self.held, self.outcomes, self.ended_connections = {}, {}, Counter()
        self.promises = {}
        """The latest time at which each entry may be sent, and the connection that it is for."""

    @staticmethod
    def slots(entry):
        return len(entry.request[2]) if entry.request[4] or entry.owes_cancel else 0

    def entry(self, m):
        connection, key = self.connections[m.session], m.key and (m.key,)
        text = "" if m.kind == "claim" else text_of(evolve(m, n=len(self.entries)))
        request = decode.request(text) if text else decode.claim(m.new)
        deadline = math.inf if m.is_cancel else self.now + m.timeout
        entry = Entry(self, connection, text, request, m.priority, m.timeout, self.now, deadline)
        entry.key, entry.urgency, entry.runner = key, m.urgency, m.session or None
        self.entries.append(entry)
        self.promises[entry] = deadline + 0.3, self.ended_connections[connection]
        return entry

    def submit(self, m):
        entry = self.entry(m)
        entry.by_caller = True
        self.queue.submitted(entry, self.now)
        self.run()
        entry.by_caller = entry.state is State.SENDING
        return entry

    def direct(self, m):
        """A cancel from `sendToTarget`, of which the queue hears after the gate."""
        entry = self.entry(m)
        entry.caller, entry.passed_gate = None, entry.connection.can_send
        self.wire += [entry] * entry.passed_gate
        self.queue.adopted(entry, self.now)
        decision = Decision(None if entry.passed_gate else Reason.LOGGED_OUT)
        self.queue.attempted(entry, decision, self.now)

    def withdraw(self, entry):
        if self.queue.withdrawn(entry, self.now):
            self.conclude(entry, "future.cancel", False)

    def conclude(self, entry, result, cancel_owed):
        assert entry not in self.outcomes, "a second outcome"
        self.outcomes[entry] = result, old_of(entry), cancel_owed

    def log_out(self, session, politely):
        connection = self.connections[session]
        if politely and connection.online:
            self.ended_connections[connection] += 1
            self.queue.connection_ended(connection, self.now, at_once=True)
            self.run()
        connection.online = False
        self.ended_connections[connection] += 1
        self.queue.connection_ended(connection, self.now)

    def log_on(self, session):
        self.connections[session].online = True
        self.queue.connection_began(self.now)

    def close(self):
        self.ended_connections.update(self.connections)
        self.queue.close(self.now)

    def tick(self):
        self.queue.time_passed(self.now)
        self.run()

    def run(self):
        for _ in range(100_000):
            if not (steps := self.queue.steps(self.now)):
                return
            for step in steps:
                if isinstance(step, Ask):
                    self.on_ask(step)
                elif isinstance(step, Release):
                    self.room += self.held.pop(step.entry, 0)
                elif isinstance(step, Send):
                    self.sends.append(step.entry)
                elif isinstance(step, Ended):
                    self.conclude(step.entry, str(step.decision.reason or "sent"), step.cancel_owed)
        raise AssertionError("livelock")

    def on_ask(self, ask):
        entry = ask.entry
        assert entry not in self.held, "it has its slots already"
        if fits := self.room >= self.slots(entry) + ask.ahead:
            self.room -= self.held.setdefault(entry, self.slots(entry))
        self.queue.answered(entry, Decision() if fits else Decision(self.reason, 60), self.now)

    def gate(self, entry):
        """Take an attempt as far as the wire."""
        decision = self.queue.at_gate(entry, self.now)
        if decision and not entry.connection.can_send:
            decision = Decision(Reason.LOGGED_OUT)
        elif decision and entry not in self.held and self.room < self.slots(entry):
            decision = Decision(self.reason, 60)
        if decision:
            self.room -= self.slots(entry) - self.held.pop(entry, 0)
            self.check_may_be_sent(entry)
            self.queue.commit(entry)
            self.wire.append(entry)
        return decision

    def check_may_be_sent(self, entry):
        if not entry.is_cancel:
            latest, connection = self.promises[entry]
            assert self.now <= latest or (entry.by_caller and not entry.timeout), "late"
            assert connection == self.ended_connections[entry.connection], "its connection ended"
        for other in self.wire[-100:]:
            if other.serial > entry.serial and not (entry.is_cancel and other.is_cancel):
                assert not {*entry.names} & {*other.names}, "overtaken"

    def flush(self):
        """Make every attempt, and those that follow from it."""
        self.run()
        for _ in range(100_000):
            if not self.sends:
                return
            sends, self.sends = self.sends, []
            for entry in sends:
                self.queue.attempted(entry, self.gate(entry), self.now)
            self.run()
        raise AssertionError("livelock")

    def drain(self):
        """With room and connections, everything must end and leave nothing behind."""
        self.room = 1_000_000
        for session in (0, 1):
            self.log_on(session)
        self.tick()
        self.flush()
        while self.queue.due_at <= self.now:
            self.tick()
            self.flush()
        assert self.queue.size == self.queue.priority_size == 0
        assert self.queue.ahead == (0, 0)
        assert not self.held, "a slot was neither used nor released"
        assert max(Counter(self.wire).values(), default=1) == 1
        sent = {*self.wire}
        for entry in self.entries:
            assert (self.outcomes[entry][0] == "sent") == (entry in sent)
        parts = [self.queue, self.queue._lanes, self.queue._relations]
        left = [n for p in parts for n, v in vars(p).items() if hasattr(v, "__len__") and len(v)]
        assert sorted(left) == ["_connections", "ahead"]


class Prompt:
    """Gives each event to the queue and to the model, and compares them."""

    def __init__(self, cancel_modes):
        self.real, self.model = Driver(cancel_modes), Model(cancel_modes)

    def play(self, name, *arguments):
        self.wait(MOMENT)
        getattr(self, name)(*arguments)
        self.compare()

    def compare(self):
        real, model = self.real, self.model
        real.flush()
        model.settle()
        if any(m.replace and m.since == model.now and model.leaders(m) for m in model.queue):
            self.pause(0.3125)  # a replace is told of its cancel once that is sent, or is stuck
        wire = [
            (e.serial - 1, e.kind if e.text else "claim", old_of(e), e.connection.name)
            for e in real.wire
        ]
        expected = [(m.n, m.kind, m.old, f"S{m.session}") for m in model.wire]
        # One slot appears at a time, so comparing after each event checks the order of the turns.
        assert sorted(wire) == sorted(expected)
        outcomes = [real.outcomes.get(entry) for entry in real.entries]
        assert outcomes == [m.result and (m.result, m.old, m.cancelled) for m in model.history]
        assert real.room == model.room

    def submit(self, m):
        self.real.submit(m)
        self.model.submit(evolve(m))

    def requote(self, key, timeout, seconds):
        """A key that is used as the manual says, so that it is often superseded or times out."""
        self.wait(seconds)
        ids = [m.new[0] for m in self.model.history if m.key == key] or [key]
        self.submit(Message("XCN", (f"{key}{len(self.model.history)}",), ids[-1], key, timeout))

    def direct(self, m):
        self.real.direct(m)
        self.model.submit(evolve(m))

    def withdraw(self, index):
        if pending := [m for m in self.model.queue if not m.replace]:
            m = pending[index % len(pending)]
            self.real.withdraw(self.real.entries[m.n])
            self.model.end(m, "future.cancel", owing=False)

    def room(self, slots):
        for _ in range(slots):
            self.real.room = self.model.room = min(self.model.room + 1, 2)
            self.real.tick()
            self.compare()

    def reason(self, reason):
        self.real.reason, self.model.reason = Reason(reason), reason
        self.real.tick()

    def wait(self, seconds):
        """The queue is given the time only when it asks for it."""
        until = self.model.now + seconds
        while (due := min(self.real.queue.due_at, self.model.due_at())) <= until:
            self.real.now = self.model.now = max(due, self.model.now)
            if self.real.queue.due_at <= due:
                self.real.tick()
            self.compare()
        self.real.now = self.model.now = max(until, self.model.now)

    def pause(self, seconds):
        self.real.now = self.model.now = self.model.now + seconds
        self.real.tick()

    def log_out(self, session, politely):
        model = self.model
        model.up[session] &= politely
        model.cancelled.clear()
        ending = [m for m in model.queue if m.session == session and not m.replace]
        model.end_all(ending, "logged_out")
        if model.up[session]:
            self.real.ended_connections[self.real.connections[session]] += 1
            self.real.queue.connection_ended(
                self.real.connections[session], model.now, at_once=True
            )
            self.compare()
            model.cancelled.clear()
        model.up[session] = False
        self.real.log_out(session, False)

    def log_on(self, session):
        self.real.log_on(session)
        self.model.up[session] = True

    def close(self):
        self.real.close()
        self.model.closed = True
        self.model.end_all([m for m in self.model.queue if not m.replace], "not_ready")

    def finish(self):
        self.real.drain()


class Slow(Driver):
    """Asks and attempts stay open until an event picks one.

    The key `quote` is used as the manual says: each of its messages names the id before it.
    """

    def __init__(self, cancel_modes):
        super().__init__(cancel_modes)
        self.is_slow, self.quoted, self.book, self.booked = True, None, set(), 0

    def play(self, name, *arguments):
        self.now += MOMENT
        getattr(self, {"room": "add_room", "reason": "set_reason"}.get(name, name))(*arguments)
        self.run()
        self.check_book()

    def check_book(self):
        """A replace is placed even if its cancel fails, so a wrong name doubles the quote."""
        for entry in self.wire[self.booked :]:
            is_live = old_of(entry) in self.book
            self.book -= {old_of(entry)}
            if entry.key == ("quote",) and (
                entry.kind in ("D", "XCN") or (entry.kind == "XAK" and is_live)
            ):
                self.book.add(field(entry.text, "11"))
            assert len(self.book) <= 1, "two live orders"
        self.booked = len(self.wire)

    def quote(self, m, keeps_id):
        m = evolve(m, key="quote", symbol="X", old=self.quoted, kind=m.kind if self.quoted else "D")
        if m.kind != "F":
            self.quoted = (keeps_id and self.quoted) or f"q{len(self.entries)}"
            m.new = (self.quoted,)
        self.submit(m)

    def withdraw(self, index):
        if pending := [each for each in self.entries if each not in self.outcomes]:
            super().withdraw(pending[index % len(pending)])

    def add_room(self, slots):
        self.room += slots
        self.tick()

    def set_reason(self, reason):
        self.reason = Reason(reason)

    def wait(self, seconds):
        self.now += seconds
        self.tick()

    def pause(self, seconds):
        self.now += seconds

    def on_ask(self, ask):
        if self.is_slow:
            self.asks.append(ask)
        else:
            super().on_ask(ask)

    def answer(self, index):
        if self.asks:
            super().on_ask(self.asks.pop(index % len(self.asks)))

    def store(self, is_slow):
        self.is_slow = is_slow

    def attempt(self, index, how):
        if not self.sends:
            return
        entry = self.sends.pop(index % len(self.sends))
        if how == "veto":
            decision = Decision(Reason.VETOED)
        elif how == "refuse" and self.slots(entry):
            decision = self.queue.at_gate(entry, self.now) and Decision(Reason.MESSAGE_LIMIT, 1)
        elif how == "needs store" and self.slots(entry) and entry not in self.held:
            decision = None
        elif (decision := self.gate(entry)) and how == "write slowly":
            self.writing.append(entry)
            return
        self.queue.attempted(entry, decision, self.now)

    def written(self):
        if self.writing:
            self.queue.attempted(self.writing.pop(0), Decision(), self.now)

    def finish(self):
        self.is_slow = False
        while self.asks or self.writing:
            self.answer(0)
            self.written()
            self.run()
        self.drain()
        self.check_book()


def random_message(draw, kinds):
    kind = draw.choice(kinds)
    m = Message(kind, session=draw.choice([0, 0, 1]), symbol=draw.choice("XXXXXXXY"))
    m.key = draw.choice([None, None, "k", "k", "k", "l"])
    ids = {None: "de", "k": "abc", "l": "fg"}[m.key]  # a message may name any, but keys share none
    m.old = draw.choice(ids * 3 + "abcdef") if kind in ("F", "XCN", "XAK") else None
    if not m.is_cancel:
        m.new = tuple(draw.sample(ids, 2 if kind == "E" else 1))
        m.timeout = draw.choice([0, 1, 1, 3, 20, math.inf, math.inf])
        m.priority, m.urgency = draw.random() < 0.2, draw.choice([math.inf] * 4 + [1, 2])
        m.ioc = kind in ("D", "XCN") and draw.random() < 0.3
        m.must_cancel = kind == "XCN" and draw.random() < 0.15
    if kind == "claim":
        m.symbol = ""
    return m


def random_event(seed, slow=False):
    draw = random.Random(seed)
    kinds = ["D"] * 4 + ["XCN"] * 8 + ["XAK"] * 3 + ["F", "F", "q", "E", "claim"]
    hows = ["send"] * 5 + ["write slowly", "veto", "refuse", "needs store"]
    quote = ["XCN"] * 4 + ["XAK"] * 3 + ["F"]
    events = [
        (50, lambda: ("submit", random_message(draw, kinds))),
        (3, lambda: ("direct", evolve(random_message(draw, "FFFq"), key=None))),
        (5, lambda: ("withdraw", draw.randrange(-3, 3))),
        (8, lambda: ("room", draw.choice([1, 1, 2, 3]))),
        (1, lambda: ("reason", draw.choice(["order_limit", "paced", "store_unavailable"]))),
        (6, lambda: ("wait", draw.choice([0.125, 0.5, 1, 4, 12]))),
        (2, lambda: ("pause", draw.choice([0.5, 2.5, 30.5]))),
        (3, lambda: ("log_out", draw.randrange(2), draw.random() < 0.5)),
        (9, lambda: ("log_on", draw.randrange(2))),
        (0.3, lambda: ("close",)),
        (25 * (not slow), lambda: ("requote", draw.choice("pq"), *draw.choices([0.5, 3], k=2))),
        (30 * slow, lambda: ("quote", random_message(draw, quote), draw.random() < 0.1)),
        (25 * slow, lambda: ("answer", draw.choice([0, 0, 0, 1, -1]))),
        (30 * slow, lambda: ("attempt", draw.randrange(4), draw.choice(hows))),
        (5 * slow, lambda: ("written",)),
        (5 * slow, lambda: ("store", draw.random() < 0.4)),
        (8 * slow, lambda: ("room", 2)),
    ]
    weights, makers = zip(*events, strict=True)
    return draw.choices(makers, weights)[0]()
