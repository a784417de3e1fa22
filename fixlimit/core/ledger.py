"""An account's count: an upper bound on what the exchange will hold when the next order arrives.

An order may leave if, in every window, `bound + in flight + the order <= limit`. That is safe
because an order is always in one of the two terms, and only evidence takes anything out of them.

    sent --> IN FLIGHT ----------- a report says when it landed -----------> in BOUND
             holds a slot in       or the exchange has had it for its        of its own
             every window          whole timeout, and has answered since     window

* In flight, it may land at any time. The exchange's timeout starts only once its connection has
  answered something later, or has closed, or its process is gone. A leased slot is in flight too.
* `bound` falls at a reset, or to an answer's count plus every order that may have landed since the
  query left. A first fill does not lower it: the credit is only *owed*, which shows in `count` and
  is a reason to ask. The one guess is `CreditsAssumed`, for an exchange that has stopped answering.
* Orders that we never heard of can make `bound` too low. Any sign of that takes `trust` from SURE
  to SUSPECT or BLIND, until the answer to a later query replaces the bound.

`now` is a lower bound on the exchange's time, so a window never opens early. The same events at the
same times always give the same ledger, which is how processes share one.
"""

import math
from bisect import bisect_left, bisect_right, insort

from attrs import define, evolve, field

from fixlimit.core import pace, responses
from fixlimit.core.clock import AHEAD_SECONDS
from fixlimit.core.connection_groups import ConnectionGroups
from fixlimit.core.events import (
    ClockJumped,
    ClockSetBack,
    ConnectionClosed,
    CreditsAssumed,
    Event,
    Filled,
    LeaseRequested,
    LeasesRecalled,
    LimitResponse,
    OrderReported,
    Placed,
    ProcessAlive,
    QuerySent,
    ReadUpTo,
    Rejected,
    ReportsMissed,
    Sent,
    Unsent,
)
from fixlimit.core.flights import Flight, Flights
from fixlimit.core.policy import Policy
from fixlimit.core.processes import RECALL_SECONDS, Processes
from fixlimit.core.schedule import Schedule
from fixlimit.core.seen import Seen
from fixlimit.core.trust import Trust, TrustLevel
from fixlimit.core.window import Window

MEMORY_SECONDS = 30.0
"""How long the times of orders are kept, and so how late an answer can be."""
MAX_IN_FLIGHT = 50_000
_UNDATED = "\x01"
"""No report can name it."""
_CONFIRMED = TrustLevel.CONFIRMED  # an Enum's attribute is slow to look up


@define
class Ledger:
    policy: Policy
    now: float = 0.0
    trust: Trust = field(factory=Trust)
    windows: list[Window] = field(factory=list)
    flights: Flights = field(factory=Flights)
    counted_times: list[float] = field(factory=list)
    """When recent orders landed."""
    seen: Seen = field(factory=Seen)
    schedule: Schedule = field(factory=Schedule)
    processes: Processes = field(factory=Processes)
    groups: ConnectionGroups = field(factory=ConnectionGroups)
    _due: float = field(init=False, default=0.0, eq=False)
    """No window ends before this."""

    def track_caps(self) -> "Ledger":
        """Count in each window that the policy caps, from now on."""
        for seconds in self.policy.caps:
            self.window(seconds)
        return self

    def window(self, seconds: int) -> Window:
        """The window of that length, which is begun if there is none."""
        for window in self.windows:
            if window.seconds == seconds:
                return window
        window = Window(seconds, credits_from=-1.0)
        window.roll(self.now, self.counted_times)
        insort(self.windows, window, key=lambda each: each.seconds)
        self._due = min(self._due, window.end)
        return window

    def copy(self) -> "Ledger":
        seen = evolve(self.seen, young=dict(self.seen.young))  # nothing changes the old keys
        windows, flights = [window.copy() for window in self.windows], self.flights.copy()
        counted = (
            evolve(self.trust),
            windows,
            flights,
            self.counted_times[:],
            seen,
            evolve(self.schedule),
        )
        return Ledger(self.policy, self.now, *counted, self.processes.copy(), self.groups.copy())

    # What it knows

    def limit(self, window: Window) -> int | None:
        """The lower of the exchange's limit and the user's cap."""
        cap = self.policy.caps.get(window.seconds)
        if cap is None or window.limit is None:
            return cap or window.limit
        return min(cap, window.limit)

    def count(self, window: Window) -> int:
        """The count once every credit has landed."""
        return window.expected + self.flights.slots

    def free(self, window: Window, limit: int) -> int:
        """The slots of one window that are free and no other's share. It can be below zero."""
        processes = self.processes
        free = limit - window.bound - self.flights.slots - processes.leased
        return processes.usable(free, limit, window.used, self.now) if processes.shares else free

    def room(self) -> float:
        """How many orders may go out now."""
        trust, policy, room = self.trust, self.policy, math.inf
        if trust.level is not _CONFIRMED and trust.stops(self.now, policy.fail_open):
            return 0
        for window in self.windows:
            limit = self.limit(window) if policy.caps else window.limit
            if limit is not None and (free := self.free(window, limit)) < room:
                room = free
        return room if room > 0 else 0

    def paced_window(self) -> tuple[Window, int] | None:
        """The longest window and its limit, if there is a pace."""
        for window in reversed(self.windows) if self.policy.pace is not None else ():
            if (limit := self.limit(window)) is not None:
                return window, limit
        return None

    def pace_left(self) -> float:
        if self.policy.pace is None or not (paced := self.paced_window()):
            return math.inf
        allowance = pace.allowance(*paced, self.policy.pace, self.now)
        return allowance - self.count(paced[0]) - self.processes.leased

    def ordinary_room(self) -> float:
        """How many orders without priority may go out now. It can be below zero."""
        room = self.room() - self.policy.reserve
        return room if self.policy.pace is None else min(room, self.pace_left())

    def smallest_limit(self) -> int:
        return min((each for each in map(self.limit, self.windows) if each is not None), default=0)

    def leasable(self, process: str) -> int:
        """What a process may hold ahead. All hold under a tenth, and only while as much is free."""
        tenth, room = (self.smallest_limit() - 1) // 10, self.ordinary_room()
        pool = min(tenth, room + self.processes.leased - tenth) if room > 0 else 0
        return self.processes.portion(process, int(pool), self.now)

    def deadline(self, flight: Flight) -> float:
        """When the exchange has counted an order or never will, as far as is known yet."""
        read_by = max([flight.read_by, *map(self.processes.gone_at, flight.unread)])
        return read_by + self.policy.rules.request_timeout

    # What happens to it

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
            fits = not event.needs or event.needs <= self.room()
            return fits and (not event.paced or event.paced <= self.pace_left())
        if type(event) is Placed:
            if event.implied and not self.flights.placed(event.cl_ord_id, event.at):
                return False
            return not self.seen.has(event.order, event.at)
        if type(event) is Filled:
            believable = self.now - MEMORY_SECONDS < event.at <= self.now + AHEAD_SECONDS
            return believable and not self.seen.has("+" + event.order, event.at)
        if type(event) is QuerySent:
            return self.now >= self.schedule.queried_at + event.pause
        if type(event) is LimitResponse:
            group = self.groups.of(event.connection_id)
            return event.queried_at >= max(
                group.queried_at if group else 0, self.now - MEMORY_SECONDS
            )
        if type(event) is CreditsAssumed:
            waiting_since, timeout = self.schedule.waiting_since, self.policy.rules.request_timeout
            return waiting_since is not None and self.now >= waiting_since + timeout
        if type(event) is ProcessAlive:
            entry = self.processes.by_name.get(event.process)
            return not entry or event.serial > entry.serial
        return True

    def apply(self, event: Event) -> None:
        if type(event) is Sent:
            self._sent(event)
        elif type(event) is Placed:
            self._placed(event)
        elif type(event) is Filled:
            self._filled(event)
        else:
            self._apply_rare(event)

    def _apply_rare(self, event: Event) -> None:
        match event:
            case Rejected():
                self._rejected(event)
            case QuerySent():
                self.schedule.note_query(self.now)
            case ReadUpTo():
                self.schedule.waiting_since = None
                self.flights.reached(
                    event.connection_id, event.seq, max(self.now, self._held(event.at))
                )
            case LimitResponse():
                responses.take(self, evolve(event, at=self._believed(event.at)))
            case OrderReported():
                self.groups.note_report(event)
            case ConnectionClosed():
                self.flights.closed(event.connection_id.__eq__, self.now)
                self.groups.forget(event.connection_id.__eq__)
            case CreditsAssumed():
                for window in self.windows:
                    window.assume(event.filled_by)
            case ProcessAlive():
                self.processes.note_alive(event.process, self.now).serial = event.serial
                self.processes.claim_share(event.process, event.policy.share, self.now)
                self.policy = event.policy
                self.track_caps()
            case LeaseRequested():
                self._leased(self.processes.writer, event.slots)
            case LeasesRecalled():
                self.processes.recalled_until = self.now + RECALL_SECONDS
            case Unsent():
                self.flights.withdraw(event.sent)
            case ReportsMissed():
                self.trust.lower(TrustLevel.UNKNOWN if event.hold else TrustLevel.SUSPECT, event.at)
            case ClockSetBack():
                self._clock_set_back(event.at)
            case ClockJumped():
                self._clock_jumped(event)

    def advance(self, now: float) -> None:
        """Let time pass: open new windows, and forget what is too old to matter."""
        if now > self.now:
            self.now = now
        if self.now < self._due:
            return
        for window in self.windows:
            if self.now >= window.end:
                window.roll(self.now, self.counted_times)
        if self.now >= self.seen.ages_at:
            self.seen.age(self.now + MEMORY_SECONDS)
            del self.counted_times[: bisect_left(self.counted_times, self.now - MEMORY_SECONDS)]
        self._due = min([self.seen.ages_at, *(window.end for window in self.windows)])

    # Orders and their reports

    def _sent(self, event: Sent) -> None:
        add = self.flights.add if event.needs else self.flights.add_late
        for cl_ord_id in event.cl_ord_ids:
            add(Flight(cl_ord_id, event, {event.connection_id: event.seq}))
        if (sender := self.processes.writer) in self.processes.shares:
            for window in self.windows:
                slots = event.cost * len(event.cl_ord_ids) * (event.at >= window.start)
                window.used[sender] = window.used.get(sender, 0) + slots
        if self.flights.slots > MAX_IN_FLIGHT:  # only if nothing is being blocked or answered
            for flight in self.flights.all()[: MAX_IN_FLIGHT // 2]:
                self.settle(flight, self.now)

    def _placed(self, event: Placed) -> None:
        at = self._believed(event.at)
        self.seen.add(event.order, at)
        flight = self.flights.placed(event.cl_ord_id, event.at)
        if at < event.at:
            self._keep_undated(flight, at)
        elif flight:
            self.settle(flight, at if at > flight.sent.at else self._held(flight.sent.at))
        else:
            self.count_order(at, self.policy.rules.cost.get("D", 1))
        if len(self.processes.by_name) > 1:
            self.flights.arrived(event.cl_ord_id, at, flight)

    def _leased(self, process: str, slots: int) -> None:
        if slots > (held := self.processes.lease_of(process)):
            slots = max(held, min(slots, self.leasable(process)))
        self.processes.lease(process, slots)

    def _filled(self, event: Filled) -> None:
        at, rules = event.at, self.policy.rules
        self.seen.add("+" + event.order, at)
        self.schedule.note_reason(at)
        later = len(self.counted_times) - bisect_right(self.counted_times, at)
        for window in self.windows:
            window.expect_credit(
                at, rules.maker_credit if event.maker else rules.taker_credit, later
            )
            if window.limit is None and self.trust.level is not TrustLevel.UNKNOWN:
                window.assume(math.inf)  # the user's own window, which no answer will name

    def _rejected(self, event: Rejected) -> None:
        at = self._believed(event.at)
        for flight in self.flights.rejected(event):
            # It may have counted, so nothing is refunded.
            if at < event.at:
                self._keep_undated(flight, at)
            else:
                self.settle(flight, max(at, self._held(flight.sent.at)))
            self.schedule.note_reason(at)
        if event.over_limit:
            self._halt(at if at > self.now - AHEAD_SECONDS else self.now)

    def _halt(self, at: float) -> None:
        self.trust.lower(TrustLevel.SUSPECT, at)
        shortest = next((window.seconds for window in self.windows if window.limit is not None), 0)
        reset = (at // shortest + 1) * shortest if shortest else at + MEMORY_SECONDS
        self.trust.halted_until = max(self.trust.halted_until, reset)

    def settle(self, flight: Flight, at: float) -> None:
        self.count_order(at, flight.sent.cost)
        self.flights.remove(flight)

    def count_order(self, at: float, slots: int) -> None:
        for _ in range(slots):
            insort(self.counted_times, at)
            for window in self.windows:
                window.count_order(at)

    # Clocks

    def _held(self, at: float) -> float:
        return min(at, self.now + AHEAD_SECONDS)

    def _believed(self, at: float) -> float:
        """A stamp, held back if too far ahead. It may be true after all, so the count is asked."""
        if at < self.now + AHEAD_SECONDS:
            return at
        self.trust.lower(TrustLevel.SUSPECT, self.now)
        return self._held(at)

    def _keep_undated(self, flight: Flight | None, held: float) -> None:
        """With its stamp in doubt, an order may be in any window, until a later answer holds it."""
        rules = self.policy.rules
        cost = flight.sent.cost if flight else rules.cost.get("D", 1)
        if flight:
            self.flights.remove(flight)
        sent = Sent(held, "", "", (_UNDATED,), "", cost, 0)
        self.flights.add(Flight(_UNDATED, sent, {}, read_by=held - rules.request_timeout))

    def _clock_set_back(self, now: float) -> None:
        """Every time that we hold is in doubt. Keep the counts until the exchange gives its own."""
        self.now, self._due = now, 0.0
        self.trust, self.schedule, self.counted_times = (
            Trust(TrustLevel.UNKNOWN, now),
            Schedule(),
            [],
        )
        self.flights.arrivals, self.processes.recalled_until = {}, 0.0
        self.groups.rewind(now)
        self.seen = Seen(dict.fromkeys([*self.seen.old, *self.seen.young], now))
        for flight in self.flights.all():
            flight.sent = evolve(flight.sent, at=min(flight.sent.at, now))
            flight.read_by = min(flight.read_by, now)
        for entry in self.processes.by_name.values():
            entry.seen_at = now
        for window in self.windows:
            window.credits_from = now
            window.roll(now, [])

    def _clock_jumped(self, event: ClockJumped) -> None:
        """A timeout that began by the old clock only looks over, so it moves with the clock."""

        def moved(began: float) -> float:
            later = began + event.seconds
            return min(later, event.at) if later < event.at + AHEAD_SECONDS else began

        for flight in self.flights.all():
            if flight.cl_ord_id != _UNDATED:  # that one has landed, and waits for no timeout
                flight.read_by = moved(flight.read_by)
        if self.schedule.waiting_since is not None:
            self.schedule.waiting_since = moved(self.schedule.waiting_since)
        if self.trust.level is not TrustLevel.CONFIRMED:  # an order may be in a window that is gone
            self.trust.lower(TrustLevel.UNKNOWN, event.at)
