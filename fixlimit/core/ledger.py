"""An account's count: an upper bound on what the exchange will hold when the next order arrives.

An order is first *in flight*, and holds a slot in every window, across resets. A report turns it
into a time at which it had *landed*, which puts it in the right window. A first fill becomes
*pending* credits, which free slots once the credit delay has passed. A LimitResponse gives a
second bound, and the lower is kept. Whatever is unknown is rounded against us: an order landed as
late as it can have, and a credit came early enough to hit the floor yet too late to be used.

`now` is always a lower bound on the exchange's time, so a window never opens early.
"""

import math
from bisect import bisect_left, bisect_right, insort

from attrs import define, evolve, field

from fixlimit.core.events import (
    Answered,
    Asked,
    Event,
    Filled,
    Leapt,
    Lost,
    Placed,
    Rejected,
    Rewound,
    Sent,
)
from fixlimit.core.flights import Flights
from fixlimit.core.policy import Policy
from fixlimit.core.seen import Seen
from fixlimit.core.window import Window

AHEAD_SECONDS = 2.0
"""How far `now` can trail the exchange. A stamp further ahead is wild."""
MEMORY_SECONDS = 15.0
"""How long the times of orders and credits are kept, and so how late an answer can be."""
MAX_IN_FLIGHT = 50_000


@define
class Ledger:
    policy: Policy
    now: float = 0.0
    windows: list[Window] = field(factory=list)
    flights: Flights = field(factory=Flights)
    seen: Seen = field(factory=Seen)
    landed: list[float] = field(factory=list)
    """When recent orders landed, whether or not a credit has cancelled them since."""
    pending: list[float] = field(factory=list)
    """The time of the fill behind each slot of credit that may not have landed yet."""
    credited: list[float] = field(factory=list)
    """The same for recent credits that have."""
    synced: bool = False
    halted_until: float = 0.0
    unsure_at: float | None = 0.0
    """The tally may be too low. The first answer to a later query replaces it."""
    doubt_until: float = 0.0
    """Up to this time the exchange's count may fall below the tally."""
    exact_at: float = 0.0
    """When the last query left whose answer no order blurred."""
    asked_at: float = 0.0
    read_at: float = 0.0
    """When the last answered query left."""
    tidy_at: float = 0.0
    # The rest is derived, and cached for the order path.
    _limits: list[tuple[Window, int]] = field(init=False, factory=list)
    _stopped: bool = field(init=False, default=True)
    _edge: float = field(init=False, default=0.0)
    _headroom: float = field(init=False, default=0.0)
    _due: float = field(init=False, default=0.0)

    def __attrs_post_init__(self) -> None:
        for seconds in self.policy.caps:
            self._window(seconds)
        self._review()

    def step(self, event: Event, now: float) -> bool:
        """Apply the event if it is to be applied, and say whether it was."""
        if self.accepts(event, now):
            self.apply(event)
            return True
        return False

    def accepts(self, event: Event, now: float) -> bool:
        """False for an order with no room, a report heard before, or a needless query."""
        if now >= self._due:
            self.advance(now)
        elif now > self.now:
            self.now = now
        if type(event) is Sent:
            return event.needs <= self._headroom - self.flights.slots or not event.needs
        if type(event) is Placed:
            if event.implied and not self.flights.placed(event.cl_ord_id, event.at):
                return False
            return not self.seen.has(event.order, event.at)
        if type(event) is Filled:
            wild = event.at > self.now + AHEAD_SECONDS
            return not wild and not self.seen.has("+" + event.order, event.at)
        if type(event) is Asked:
            return self.now >= self.asked_at + event.pause
        if type(event) is Answered:
            return event.asked_at >= max(self.read_at, self.now - MEMORY_SECONDS)
        return True

    def apply(self, event: Event) -> None:
        """Record an event that this ledger, or another process's copy of it, has accepted."""
        if type(event) is Sent:
            self.flights.add(event)
            if self.flights.slots > MAX_IN_FLIGHT:  # only if nothing is being blocked or answered
                for cl_ord_id, sent in self.flights.all()[: MAX_IN_FLIGHT // 2]:
                    self._settle(cl_ord_id, sent, self.now)
                self._refresh()
            return
        if type(event) is Placed:
            self._placed(event)
            self._refresh()
        elif type(event) is Filled:
            self._filled(event)
            self._refresh()
        else:
            self._apply_rare(event)
            self._review()

    def _apply_rare(self, event: Event) -> None:
        match event:
            case Rejected():
                self._rejected(event)
            case Answered():
                self._answered(event)
            case Asked():
                self.asked_at = self.now
            case Lost():
                self._unsure(event.at)
                self.synced = self.synced and not event.hold
            case Rewound():
                self._rewound(event.at)
            case Leapt():
                self._leapt(event)

    def advance(self, now: float) -> None:
        """Let time pass: open new windows and let credits land."""
        if now > self.now:
            self.now = now
        if self.now < self._due:
            return
        ripe_at = self.now - self.policy.rules.credit_delay
        at_edge = self.now >= self._edge
        for window in self.windows if at_edge else ():
            if self.now >= window.end:
                window.roll(self.now)
        ripe = bisect_right(self.pending, ripe_at)
        for filled_at in self.pending[:ripe]:
            insort(self.credited, filled_at)
            for window in self.windows:
                window.credit(filled_at)
        del self.pending[:ripe]
        if self.now >= self.tidy_at:
            self._tidy(ripe_at - MEMORY_SECONDS)
        if at_edge:
            self._review()
        else:
            self._refresh()

    # What the ledger knows

    def limit(self, window: Window) -> int | None:
        """The lower of the exchange's limit and the user's cap."""
        cap = self.policy.caps.get(window.seconds)
        if cap is None or window.limit is None:
            return cap or window.limit
        return min(cap, window.limit)

    def count(self, window: Window) -> int:
        """The count once every pending credit has landed."""
        return window.bound(-len(window.worth(self.pending))) + self.flights.slots

    def room(self) -> float:
        """How many orders may go out now."""
        return max(0, self._headroom - self.flights.slots)

    def retry_after(self, needs: int) -> float | None:
        """Seconds until `needs` slots should be free. None if they never will be."""
        free_at = max(self.now, self.halted_until)
        for window in self.windows:
            limit = self.limit(window)
            if limit is None or window.bound() + self.flights.slots + needs <= limit:
                continue
            if needs > limit:
                return None
            short = window.base + len(window.landed) + self.flights.slots + needs - limit
            credits = window.worth(self.pending)
            by_credit = credits[short - 1] if short <= len(credits) else math.inf
            free_at = max(free_at, min(window.end, by_credit + self.policy.rules.credit_delay))
        return free_at - self.now

    def in_doubt(self) -> bool:
        """Whether an answer now might show more room than the tally does."""
        if self.doubt_until > self.exact_at:
            return True
        oldest = next(iter(self.flights.by_id.values()), None)
        return oldest is not None and self.now > oldest[0].at + self.policy.rules.request_timeout

    # Reports

    def _placed(self, event: Placed) -> None:
        at = self._believed(event.at)
        self.seen.add(event.order, at)
        sent = self.flights.placed(event.cl_ord_id, event.at)
        if sent:
            self._settle(event.cl_ord_id, sent, at)
        else:
            self._land(at, self.policy.rules.cost.get("D", 1))

    def _filled(self, event: Filled) -> None:
        rules = self.policy.rules
        self.seen.add("+" + event.order, event.at)
        index = bisect_right(self.pending, event.at)
        credit = rules.maker_credit if event.maker else rules.taker_credit
        self.pending[index:index] = [event.at] * credit
        self._doubt(event.at + rules.credit_delay)

    def _rejected(self, event: Rejected) -> None:
        at = self._believed(event.at)
        for cl_ord_id, sent in self.flights.rejected(event):
            self._settle(cl_ord_id, sent, at)  # it may have counted, so nothing is refunded
            self._doubt(at)
        if event.over_limit:
            self._halt(at if at > self.now - AHEAD_SECONDS else self.now)

    def _believed(self, at: float) -> float:
        """A stamp, held back if too far ahead. If it was true after all, the tally is wrong."""
        if at < self.now + AHEAD_SECONDS:
            return at
        self._unsure(self.now)
        return self.now + AHEAD_SECONDS

    def _unsure(self, at: float) -> None:
        self.unsure_at = max(self.unsure_at or 0.0, at)

    def _halt(self, at: float) -> None:
        self._unsure(at)
        shortest = next((window.seconds for window in self.windows if window.limit is not None), 0)
        reset = (at // shortest + 1) * shortest if shortest else at + MEMORY_SECONDS
        self.halted_until = max(self.halted_until, reset)

    def _settle(self, cl_ord_id: str, sent: Sent, at: float) -> None:
        self.flights.remove(cl_ord_id, sent)
        self._land(at if at > sent.at else sent.at, sent.cost)

    def _land(self, at: float, slots: int) -> None:
        for _ in range(slots):
            insort(self.landed, at)
            for window in self.windows:
                window.land(at)

    def _doubt(self, until: float) -> None:
        if until > self.doubt_until:
            self.doubt_until = until

    # Answers

    def _answered(self, event: Answered) -> None:
        event = evolve(event, at=self._believed(event.at))
        self.read_at = event.asked_at
        self.asked_at = max(self.asked_at, event.asked_at)  # the first left at no known time
        self._time_out(event)
        fresh = self.unsure_at is not None and event.asked_at >= self.unsure_at
        later = self._landed_since(event.asked_at)
        clear = [self._read(event, *entry, later, fresh) for entry in event.counts]
        if event.complete:
            named = {seconds for seconds, _, _ in event.counts}
            for window in self.windows:
                if window.seconds not in named:
                    window.limit = None
        recent = event.asked_at - AHEAD_SECONDS
        if all(clear) and not later and all(sent.at < recent for _, sent in self.flights.all()):
            self.exact_at = event.asked_at
        if fresh:
            self.synced, self.unsure_at, self.halted_until = True, None, 0.0

    def _time_out(self, event: Answered) -> None:
        """Settle the orders that the exchange had counted or dropped before it was asked."""
        # A request's own time trails the exchange's by less than the query's round trip.
        patience = self.policy.rules.request_timeout + event.at - event.asked_at
        for cl_ord_id, sent in self.flights.all():
            if sent.at + patience < event.asked_at:
                self._settle(cl_ord_id, sent, sent.at + patience)
                self._doubt(event.asked_at)
            elif sent.at > self.now + AHEAD_SECONDS:  # it left while a wild stamp was all we had
                self.flights.restamp(cl_ord_id, sent, self.now)

    def _landed_since(self, asked_at: float) -> list[float]:
        return self.landed[bisect_left(self.landed, asked_at) :]

    def _read(
        self, event: Answered, seconds: int, count: int, limit: int, later: list[float], fresh: bool
    ) -> bool:
        """Weigh one window's answer against its tally. False if it may be of another window."""
        window = self._window(seconds)
        replace = fresh or window.limit is None
        window.limit = limit
        clear = window.holds(event)
        if not clear and not replace:
            return False
        window.gap = window.bound() + self.flights.slots - count if self.synced else 0
        answer = self._tally(window, event, count, later)
        # Credits that we have applied may not have landed yet when the count was read.
        early = bisect_left(self.credited, event.asked_at - self.policy.rules.credit_delay)
        explained = window.bound(len(self.credited) - early) + self.flights.slots
        if replace or count > explained:
            window.adopt(answer)
            if later or self.flights.slots or not clear or not replace:
                self._doubt(event.at)
        elif self.count(answer) < self.count(window):
            window.adopt(answer)
        elif window.ceiling is None or answer.bound() < window.ceiling:
            window.ceiling = answer.bound()
        return clear

    def _tally(self, window: Window, event: Answered, count: int, later: list[float]) -> Window:
        """The answer as a tally. It may include any credit for a fill before it was written."""
        return Window(
            window.seconds,
            base=count,
            landed=later[bisect_left(later, window.start) :],
            orders_from=max(event.asked_at, window.start),
            credits_from=max(event.at, window.start),
        )

    # Housekeeping

    def _window(self, seconds: int) -> Window:
        for window in self.windows:
            if window.seconds == seconds:
                return window
        window = Window(seconds, landed=self.landed[:])
        window.roll(self.now)
        insort(self.windows, window, key=lambda each: each.seconds)
        return window

    def _rewound(self, now: float) -> None:
        """Every time that we hold is in doubt. Keep the counts until the exchange gives its own."""
        self.now = self.unsure_at = now
        self.synced = False
        self.halted_until = self.doubt_until = self.exact_at = 0.0
        self.asked_at = self.read_at = self.tidy_at = 0.0
        self.landed, self.pending, self.credited = [], [], []
        self.seen = Seen(dict.fromkeys([*self.seen.old, *self.seen.young], now))
        flights, self.flights = self.flights.all(), Flights()
        for cl_ord_id, sent in flights:
            self.flights.add_one(cl_ord_id, evolve(sent, at=min(sent.at, now)))
        for window in self.windows:
            window.adopt(Window(window.seconds, base=window.bound(), credits_from=now))
            window.roll(now)

    def _leapt(self, event: Leapt) -> None:
        """Orders in flight only look overdue, so those stamped by the old clock move with it."""
        for cl_ord_id, sent in self.flights.all():
            moved = sent.at + event.seconds
            if moved < event.at + AHEAD_SECONDS:
                self.flights.restamp(cl_ord_id, sent, min(moved, event.at))
        if self.unsure_at is not None:  # an order may have been put in a window that is gone
            self._unsure(event.at)
            self.synced = False

    def _tidy(self, before: float) -> None:
        self.tidy_at = self.now + MEMORY_SECONDS
        self.seen.age()
        for times in (self.landed, self.credited):
            del times[: bisect_left(times, before)]
        for window in self.windows:
            window.forget(before)

    def _review(self) -> None:
        """Work out afresh what changes only with an answer, a halt or the end of a window."""
        limits = [(window, self.limit(window)) for window in self.windows]
        self._limits = [(window, limit) for window, limit in limits if limit is not None]
        self._edge = min([self.tidy_at, *(window.end for window in self.windows)])
        halted = self.now < self.halted_until
        if halted:
            self._edge = min(self._edge, self.halted_until)
        self._stopped = halted or not (self.synced or self.policy.fail_open)
        self._refresh()

    def _refresh(self) -> None:
        headroom, due = 0 if self._stopped else math.inf, self._edge
        for window, limit in self._limits:
            if (room := limit - window.bound()) < headroom:
                headroom = room
        if self.pending and (lands := self.pending[0] + self.policy.rules.credit_delay) < due:
            due = lands
        self._headroom, self._due = headroom, due
