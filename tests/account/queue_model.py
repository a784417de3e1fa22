"""The queue's contract as plain lists and scans, for a driver that does everything at once."""

import math

from attrs import define, evolve

GRACE, TURN_SECONDS = 0.28, 10


@define(eq=False)
class Message:
    kind: str
    new: tuple = ()
    old: str | None = None
    key: str | None = None
    timeout: float = math.inf
    session: int = 0
    symbol: str = "X"
    priority: bool = False
    urgency: float = math.inf
    ioc: bool = False
    must_cancel: bool = False
    """A cancel-replace with 25038=2."""
    # The model sets the rest.
    named: str | None = None
    """`old` as it was submitted."""
    n: int = 0
    turn: int = 0
    since: float = 0.0
    deadline: float = math.inf
    result: str | None = None
    doomed: bool = False
    expired: bool = False
    cancelled: bool = False
    replace: "Message | None" = None
    """Set if this is an owed cancel."""

    @property
    def is_cancel(self):
        return self.kind in ("F", "q")

    @property
    def names(self):
        return {(self.symbol, each) for each in (*self.new, self.old) if each} | {self.key} - {None}


class Model:
    def __init__(self, cancel_modes):
        self.modes, self.up, self.closed = cancel_modes, [True, True], False
        self.now, self.room, self.reason = 0.0, 0, "order_limit"
        self.history, self.queue, self.wire = [], [], []
        self.turns, self.cancelled = {}, set()

    def owes(self, m):
        return m.kind == "XCN" and self.modes[m.session]

    def slots(self, m):
        free = m.is_cancel or m.kind == "XAK" or (m.must_cancel and m.old and not self.owes(m))
        return 0 if free else len(m.new)

    def leaders(self, m):
        return [e for e in self.queue if e.n < m.n and e.names & m.names]

    def waiting(self):
        """Those that lack only room, best first."""
        found = [m for m in self.queue if self.slots(m) and not self.leaders(m)]
        return sorted(found, key=lambda m: (not m.priority, -m.urgency, m.turn, m.n))

    def needs(self, m, waiting):
        """The room for a waiting message and for those in front of it."""
        return sum(map(self.slots, waiting[: waiting.index(m) + 1])) if m in waiting else 0

    def deals_with(self, later, earlier):
        """Whether the later message takes over the earlier one's old order."""
        will_act = (
            (self.up[later.session] and not later.doomed) or later.replace or self.owes(later)
        )
        return will_act and later.old and (later.symbol, later.old) == (earlier.symbol, earlier.old)

    def submit(self, m):
        m.n, m.turn, m.named = len(self.history), len(self.history), m.old
        m.since, m.deadline = self.now, math.inf if m.is_cancel else self.now + m.timeout
        self.history.append(m)
        self.queue.append(m)
        self.correct(m)
        self.displace(m)
        if m.kind == "q":
            rest = [e for e in self.queue if e.symbol == m.symbol and not (e.priority and e.ioc)]
            rest = [e for e in rest if e is not m and (self.up[m.session] or not e.replace)]
            self.end_all(rest, "withdrawn", owing=not self.up[m.session])
        if not self.up[m.session]:
            self.end(m, "logged_out")
        elif m.is_cancel:
            self.end(m, "sent")

    def correct(self, m):
        old = m.named
        for e in reversed(self.history[: m.n] if m.key else []):
            if (e.key, e.symbol) == (m.key, m.symbol) and old in e.new:
                if e.result in (None, "sent"):
                    break
                old = e.named
        if old:
            m.old = old
        elif m.kind == "XCN":
            m.kind, m.old = "D", None

    def displace(self, m):
        waiting = self.waiting()
        while found := [
            (e, r) for e in self.queue if e.n < m.n and (r := self.ends(m, e, waiting))
        ]:
            self.end(*found[-1])

    def ends(self, m, e, waiting):
        if e.is_cancel:
            return self.deals_with(m, e) and "withdrawn"
        if m.kind == "XAK":
            return None
        if m.key and m.key == e.key and (m.is_cancel or e.kind != "XAK"):
            return "superseded"
        names_it = m.old in e.new and e.symbol in (m.symbol, "")
        same_order = m.old and (m.symbol, m.old) == (e.symbol, e.old)
        if m.is_cancel:
            return (names_it or same_order) and "withdrawn"
        overtakes = m.priority > e.priority or not self.slots(m)
        return e in waiting and (names_it or (same_order and overtakes)) and "withdrawn"

    def end_all(self, messages, result, owing=True):
        for m in messages:
            m.doomed = True
        for m in messages:
            self.end(m, result, owing)

    def end(self, m, result, owing=True):
        self.queue.remove(m)
        m.result, order = result, (m.symbol, m.old)
        if result == "sent":
            self.wire.append(m)
            self.room -= self.slots(m)
            self.cancelled -= {(m.symbol, each) for each in m.new}
        if m.replace:
            self.cancelled |= {order} if result == "sent" else set()
            m.replace.cancelled &= result == "sent" or m.since < self.now  # unless it has been told
        elif result == "sent":
            self.turns.pop(m.key, None)
        else:
            if m.key and result in ("superseded", self.reason):
                self.turns[m.key] = self.turn_of(m), self.now + TURN_SECONDS
            for later in self.queue:
                if later.n > m.n and later.key == m.key:
                    self.correct(later)
            if owing and m.old and (self.owes(m) or (m.kind, result) == ("XAK", "withdrawn")):
                self.owe_cancel(m, order)

    def turn_of(self, m):
        turn, until = self.turns.pop(m.key, (m.turn, self.now))
        return min(turn, m.turn) if self.now <= until else m.turn

    def owe_cancel(self, m, order):
        if heirs := [e for e in self.queue if e.n > m.n and self.deals_with(e, m)]:
            heir = heirs[-1]
            m.cancelled = bool(heir.replace)
            if m.key and (heir.key, heir.kind) == (m.key, m.kind):
                heir.since = min(heir.since, m.since)
                heir.deadline = max(self.now, heir.since + heir.timeout)
        elif m.key and order in self.cancelled:
            m.cancelled = True
        elif any(self.up) or not self.closed:
            m.cancelled = True
            cancel = evolve(m, kind="F", new=(), replace=m, result=None, doomed=False, ioc=False)
            cancel.since, cancel.deadline = self.now, math.inf
            self.queue = sorted([*self.queue, cancel], key=lambda e: e.n)

    def due_at(self):
        times = [t for m in self.queue for t in (m.deadline, m.deadline + GRACE) if t > self.now]
        return min(times, default=math.inf)

    def settle(self):
        while late := [m for m in self.queue if m.deadline + GRACE <= self.now]:
            self.end(min(late, key=lambda m: m.deadline), self.reason)
        while self.step():
            pass

    def step(self):
        """Change one thing, or send all that can go together. False if nothing is left to do."""
        size = len(self.wire), [*self.queue]
        for cancel in [m for m in self.queue if m.replace]:
            self.displace(cancel)
        for m in self.waiting():
            m.turn = self.turn_of(m)
        waiting, room = self.waiting(), self.room
        for m in self.queue:
            ahead = self.needs(m, waiting)
            if self.closed and (ahead or (m.replace and not any(self.up))):
                self.end(m, "not_ready")
                return True
            is_held = ahead > room or any(e in waiting for e in self.leaders(m))
            if m.deadline <= self.now and is_held and (ahead or not m.expired):
                self.end(m, self.reason)
                return True
        for m in self.queue:
            m.expired = m.deadline <= self.now
        for m in [m for m in waiting[:3] if self.needs(m, waiting) > room][:1]:
            for name in sorted(m.names, key=str):  # it has no room, so the next may now end it
                later = [e for e in self.queue if e.n > m.n and name in e.names]
                if later and (result := self.ends(later[0], m, waiting)):
                    self.end(m, result)
                    return True
        free = [m for m in self.queue if not self.slots(m) and not self.leaders(m) and any(self.up)]
        for m in free + [m for m in waiting[:1] if self.slots(m) <= room]:
            m.session = m.session if self.up[m.session] else 1 - m.session
            self.end(m, "sent")
        return size != (len(self.wire), self.queue)
