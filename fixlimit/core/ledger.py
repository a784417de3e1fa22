"""The ledger: an upper bound on the unfilled order count that Binance keeps for one account.

Binance counts orders in windows that are aligned to the clock, such as 10 s and one day. A new
order adds one to every window, and is rejected with -1015 if any window is full. An order's first
fill takes one off again, or more for a maker. We call that a *credit*. Binance does not say when it
applies a credit, and sends no message when it does. A *slot* is one unit of a window's limit.

The simplest limiter copies that rule: add one for each order sent, subtract one for each first
fill, and start from zero at each reset. It draws rejects in four ways, and the design is the remedy
for each in turn.

First, the fill's ExecutionReport can arrive before Binance has applied the credit, so an order that
is sent at once finds the window still full. So the ledger keeps an upper `bound` for each window,
which a fill does not lower. The fill is noted as a *pending credit*, which is a reason to send a
LimitQuery. The bound falls only on evidence: a reset, or a LimitResponse with a lower count.

Second, an order that is sent just before a reset can be counted just after it. So an order is *in
flight* until a report says when it was counted, and meanwhile it holds a slot in every window,
across resets. `now` is a lower bound on the exchange's time, so the ledger never resets early.

    sent --> IN FLIGHT --------- its ExecutionReport arrives, ---------> in the BOUND
             holds a slot in     or its timeout ends and a later         of the window that
             every window        LimitQuery has had its response         counted it

Third, a LimitResponse is already out of date when it arrives. So the bound that it proves is its
count plus every order that may have been counted since the query was sent. See `responses.py`.

Fourth, there can be orders that we do not know of, from another client or in a lost report. Any
sign of them, such as -1015, lowers `trust`. The response to a later query then replaces the bound,
even if that raises it.

An order may therefore be sent if, in every window,

    bound + orders in flight + leased slots + this order <= limit

Leased slots exist only if processes share the ledger: see `processes.py`. Here is an example with a
limit of 5 orders in 10 s. "Binance" is the true count, which we cannot see.

    time  event                           Binance  bound  in flight  pending  room
     0.0  LimitResponse says 0               0       0        0         0       5
     1.0  orders A to E are sent             0       0        5         0       0
     1.1  their ExecutionReports arrive      5       5        0         0       0
     2.0  A fills                            5       5        0         1       0
     2.1  LimitResponse says 5               5       5        0         1       0
     3.5  Binance applies A's credit         4       5        0         1       0
     3.6  LimitResponse says 4               4       4        0         0       1
     9.9  order F is sent                    4       4        1         0       0
    10.0  the window resets                  0       0        1         0       4
    10.1  F's report is stamped 10.05        1       1        0         0       4

The simple limiter would have sent F at 2.0 and drawn -1015, and would have allowed five more orders
at 10.0 when there was room for four. In every row, `bound + in flight` is at least Binance's count.

That is why a late credit cannot cause a reject. Pending credits are not in the inequality, so A's
slot is used again only after Binance itself has reported the lower count. If the credit came a
minute later, or never, the row for 2.1 would repeat until the reset: that costs capacity, and not
safety.

The ledger lowers the bound without evidence in two cases. If no LimitQuery has had a response for a
whole `request_timeout`, `CreditsAssumed` frees the slots of old fills, and the account logs a
warning. And in a window that only a cap defines, a first fill frees its slot at once. Outside the
ledger, OrderLimitPriorityFailOpen=Y can send an order that the ledger has refused.

The ledger does no I/O and reads no clock. The same events at the same times always give the same
ledger, so processes can share one by replaying a journal. That makes the rules here part of the
stored format: see CONTRIBUTING.md before you change what they decide.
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
from fixlimit.core.processes import MAX_LEASE, RECALL_SECONDS, Processes
from fixlimit.core.schedule import Schedule
from fixlimit.core.seen import Seen
from fixlimit.core.trust import Trust, TrustLevel
from fixlimit.core.window import Window

MEMORY_SECONDS = 30.0
"""How long the times of counted orders are kept. An older LimitResponse or fill is ignored."""
MAX_UNMATCHED = 100
MAX_IN_FLIGHT = 50_000
_UNDATED = "\x01"
"""This placeholder ClOrdID is SOH, so no ExecutionReport can match it. See `_keep_undated`."""
_CONFIRMED = TrustLevel.CONFIRMED  # an Enum's attribute is slow to look up


@define
class Ledger:
    """One account's count. Change it with `step`, and read it with `room` and `count`.

    It is not thread-safe. All times are Unix seconds on the exchange's clock.
    """

    policy: Policy
    now: float = 0.0
    trust: Trust = field(factory=Trust)
    windows: list[Window] = field(factory=list)
    """Shortest first."""
    flights: Flights = field(factory=Flights)
    counted_times: list[float] = field(factory=list)
    """When the exchange counted each recent order, in ascending order, with one entry per slot."""
    seen: Seen = field(factory=Seen)
    schedule: Schedule = field(factory=Schedule)
    processes: Processes = field(factory=Processes)
    groups: ConnectionGroups = field(factory=ConnectionGroups)
    unmatched: dict[str, float] = field(init=False, factory=dict, eq=False)
    """The ClOrdIDs of recent orders that no process on this ledger is known to have sent, each with
    the time when it was placed. It is only for a warning: it is not stored, and decides nothing."""
    _due: float = field(init=False, default=0.0, eq=False)
    """`advance` has nothing to do before this time, because no window ends earlier."""

    def track_caps(self) -> "Ledger":
        """Add a window for each of the user's caps that has none yet, and return the ledger."""
        for seconds in self.policy.caps:
            self.window(seconds)
        return self

    def window(self, seconds: int) -> Window:
        """Return the window of that length, adding it if there is none."""
        for window in self.windows:
            if window.seconds == seconds:
                return window
        window = Window(seconds, credits_from=-1.0)
        window.roll(self.now, self.counted_times)
        insort(self.windows, window, key=lambda each: each.seconds)
        self._due = min(self._due, window.end)
        return window

    def copy(self) -> "Ledger":
        """Return a ledger that can be changed without affecting this one."""
        return Ledger(
            self.policy,
            self.now,
            evolve(self.trust),
            [window.copy() for window in self.windows],
            self.flights.copy(),
            self.counted_times[:],
            evolve(self.seen, young=dict(self.seen.young)),  # `old` is never changed in place
            evolve(self.schedule),
            self.processes.copy(),
            self.groups.copy(),
        )

    def check_invariants(self) -> None:
        """Raise AssertionError if the ledger contradicts itself.

        This reads the whole ledger, so it is for tests and the simulation, and not the order path.
        """
        flights, processes = self.flights, self.processes
        assert flights.slots == sum(each.sent.cost for each in flights.all()), (
            "the slots in flight are not the sum of the orders in flight"
        )
        for cl_ord_id, same_id in flights.by_id.items():
            assert {each.cl_ord_id for each in same_id} == {cl_ord_id}, (
                "the index of orders in flight has an empty or misfiled entry"
            )

        leases = [each.lease for each in processes.by_name.values()]
        assert processes.leased == sum(leases), "the leased slots are not the sum of the leases"
        assert all(0 <= lease <= MAX_LEASE for lease in leases), "a lease is out of range"
        assert processes.shares.keys() <= processes.by_name.keys(), "a share has no process"

        connections = [each for group in self.groups.all for each in group.connections]
        assert len(connections) == len({*connections}), "a connection is in two groups"
        assert all(group.connections for group in self.groups.all), "a group has no connection"

        assert self.counted_times == sorted(self.counted_times), "the counted times are not sorted"
        lengths = [window.seconds for window in self.windows]
        assert lengths == sorted({*lengths}), "the windows are not in order of length"
        for window in self.windows:
            name, pending = f"the {window.seconds} s window", window.pending_credits
            assert window.start % window.seconds == 0, f"{name} is not aligned to the clock"
            assert window.start <= self.now < window.end, f"{name} is not the current one"
            assert self._due <= window.end, f"{name} would be reset late"
            assert window.bound >= 0, f"{name} has a negative bound"
            assert len(pending) <= window.bound, f"{name} has more pending credits than its bound"
            assert pending == sorted(pending), f"{name} has pending credits that are not sorted"

    # Reading the count

    def limit(self, window: Window) -> int | None:
        """The lower of the exchange's limit and the user's cap."""
        cap = self.policy.caps.get(window.seconds)
        if cap is None or window.limit is None:
            return cap or window.limit
        return min(cap, window.limit)

    def limits(self) -> list[tuple[Window, int]]:
        """Each window that has a limit, with that limit. The shortest is first."""
        return [(each, limit) for each in self.windows if (limit := self.limit(each)) is not None]

    def count(self, window: Window) -> int:
        """What the count will be once every order in flight and every pending credit is applied."""
        return window.expected + self.flights.slots

    @property
    def has_pending_credits(self) -> bool:
        return any(window.pending_credits for window in self.windows)

    def free(self, window: Window, limit: int) -> int:
        """The free slots of one window, less other processes' shares. It can be negative."""
        processes = self.processes
        free = limit - window.bound - self.flights.slots - processes.leased
        return processes.usable(free, limit, window.used, self.now) if processes.shares else free

    def room(self) -> float:
        """How many orders may be sent now, before the reserve and the pace are considered."""
        trust, policy, room = self.trust, self.policy, math.inf
        if trust.level is not _CONFIRMED and trust.stops(self.now, policy.fail_open):
            return 0
        for window in self.windows:
            limit = self.limit(window) if policy.caps else window.limit
            if limit is not None and (free := self.free(window, limit)) < room:
                room = free
        return room if room > 0 else 0

    def paced_window(self) -> tuple[Window, int] | None:
        """The longest window that has a limit, and that limit. None if no pace is configured."""
        for window in reversed(self.windows) if self.policy.pace is not None else ():
            if (limit := self.limit(window)) is not None:
                return window, limit
        return None

    def pace_left(self) -> float:
        """How many more orders the pace allows now. It is infinite if there is no pace."""
        if self.policy.pace is None or not (paced := self.paced_window()):
            return math.inf
        allowance = pace.allowance(*paced, self.policy.pace, self.now)
        return allowance - self.count(paced[0]) - self.processes.leased

    def ordinary_room(self) -> float:
        """How many orders without priority may be sent now. It can be negative."""
        room = self.room() - self.policy.reserve
        return room if self.policy.pace is None else min(room, self.pace_left())

    def smallest_limit(self) -> int:
        return min((each for each in map(self.limit, self.windows) if each is not None), default=0)

    def leasable(self, process: str, room: float | None = None) -> int:
        """The largest lease that a process may hold now.

        All leases together stay under a tenth of the smallest limit. They shrink when less than
        another tenth is free, so that an idle process does not hold a window's last slots.
        `room` is the free slots, if the caller counts fewer than `ordinary_room`.
        """
        tenth = (self.smallest_limit() - 1) // 10
        room = self.ordinary_room() if room is None else room
        pool = min(tenth, room + self.processes.leased - tenth) if room > 0 else 0
        return self.processes.portion(process, int(pool), self.now)

    def deadline(self, flight: Flight) -> float:
        """The time by which the exchange has either counted an order in flight or dropped it.

        The exchange's timeout starts when it reads the request. We know that it has done so, or
        never will, once the order's connection has had the response to a later query, or has
        closed, or its process is presumed dead. Until then the deadline is infinite, or in a shared
        ledger it moves forward with each line that the process writes.
        """
        read_by = max([flight.read_by, *map(self.processes.gone_at, flight.unread)])
        return read_by + self.policy.rules.request_timeout

    # Applying events

    def step(self, event: Event, now: float) -> bool:
        """Apply the event if `accepts` allows it, and return whether it did."""
        if self.accepts(event, now):
            self.apply(event)
            return True
        return False

    def accepts(self, event: Event, now: float) -> bool:
        """Advance the time to `now`, and return whether the event should be applied.

        It refuses an order that does not fit, a duplicate report, a fill with an implausible time,
        a query that is not due, an outdated LimitResponse, a CreditsAssumed that comes too early,
        and the start of a journal line that was written twice.
        """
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
            plausible = self.now - MEMORY_SECONDS < event.at <= self.now + AHEAD_SECONDS
            return plausible and not self.seen.has("+" + event.order, event.at)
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
        """Apply an event without checking it. The three frequent kinds are tested first."""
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
                    event.connection_id, event.seq, max(self.now, self._clamped(event.at))
                )
            case LimitResponse():
                responses.take(self, evolve(event, at=self._checked_time(event.at)))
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
        """Move the time forward: reset the windows that have ended, and drop old history."""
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
            if self.unmatched:
                self.unmatched.pop(cl_ord_id, None)
        if (sender := self.processes.writer) in self.processes.shares:
            for window in self.windows:
                slots = event.cost * len(event.cl_ord_ids) * (event.at >= window.start)
                window.used[sender] = window.used.get(sender, 0) + slots
        # This bounds memory when orders are sent regardless of the count and get no reports.
        if self.flights.slots > MAX_IN_FLIGHT:
            for flight in self.flights.all()[: MAX_IN_FLIGHT // 2]:
                self.settle(flight, self.now)

    def _placed(self, event: Placed) -> None:
        at = self._checked_time(event.at)
        self.seen.add(event.order, at)
        flight = self.flights.placed(event.cl_ord_id, event.at)
        if at < event.at:
            self._keep_undated(flight, at)
        elif flight:
            self.settle(flight, at if at > flight.sent.at else self._clamped(flight.sent.at))
        else:
            self.count_order(at, self.policy.rules.cost.get("D", 1))
            if len(self.unmatched) < MAX_UNMATCHED:
                self.unmatched[event.cl_ord_id] = at
        if len(self.processes.by_name) > 1:
            self.flights.arrived(event.cl_ord_id, at, flight)

    def _leased(self, process: str, slots: int) -> None:
        """Set a process's lease. It can always shrink, but grows only as far as `leasable`."""
        if slots > (held := self.processes.lease_of(process)):
            slots = max(held, min(slots, self.leasable(process)))
        self.processes.lease(process, slots)

    def _filled(self, event: Filled) -> None:
        at, rules = event.at, self.policy.rules
        self.seen.add("+" + event.order, at)
        self.schedule.note_requery(at)
        later = len(self.counted_times) - bisect_right(self.counted_times, at)
        for window in self.windows:
            window.expect_credit(
                at, rules.maker_credit if event.maker else rules.taker_credit, later
            )
            if window.limit is None and self.trust.level is not TrustLevel.UNKNOWN:
                # Only a cap defines this window, so no LimitResponse will ever show the credit.
                window.assume(math.inf)

    def _rejected(self, event: Rejected) -> None:
        at = self._checked_time(event.at)
        for flight in self.flights.rejected(event):
            # Binance may count a rejected order, so its slot stays taken until a LimitResponse.
            if at < event.at:
                self._keep_undated(flight, at)
            else:
                self.settle(flight, max(at, self._clamped(flight.sent.at)))
            self.schedule.note_requery(at)
        if event.over_limit:
            self._halt(at if at > self.now - AHEAD_SECONDS else self.now)

    def _halt(self, at: float) -> None:
        """After -1015, leave no room until the shortest window resets or trust is restored."""
        self.trust.lower(TrustLevel.SUSPECT, at)
        shortest = next((window.seconds for window in self.windows if window.limit is not None), 0)
        reset = (at // shortest + 1) * shortest if shortest else at + MEMORY_SECONDS
        self.trust.halted_until = max(self.trust.halted_until, reset)

    def settle(self, flight: Flight, at: float) -> None:
        """Take an order out of flight, and treat it as counted by the exchange at `at`."""
        self.count_order(at, flight.sent.cost)
        self.flights.remove(flight)

    def count_order(self, at: float, slots: int) -> None:
        """Add slots that the exchange counted at `at` to the bound of each window they are in."""
        for _ in range(slots):
            insort(self.counted_times, at)
            for window in self.windows:
                window.count_order(at)

    # Clocks

    def _clamped(self, at: float) -> float:
        """Limit a timestamp to the furthest that the exchange's clock can be ahead of `now`."""
        return min(at, self.now + AHEAD_SECONDS)

    def _checked_time(self, at: float) -> float:
        """Clamp a timestamp, and lower trust if it was too far ahead.

        Such a timestamp may be right and our clock wrong, so a new LimitResponse is needed.
        """
        if at < self.now + AHEAD_SECONDS:
            return at
        self.trust.lower(TrustLevel.SUSPECT, self.now)
        return self._clamped(at)

    def _keep_undated(self, flight: Flight | None, clamped_at: float) -> None:
        """Keep an order in flight although it was reported, because the report's time is in doubt.

        It may have been counted in any window, so it holds a slot in all of them. Its deadline is
        `clamped_at`, so the response to a query sent after that settles it.
        """
        rules = self.policy.rules
        cost = flight.sent.cost if flight else rules.cost.get("D", 1)
        if flight:
            self.flights.remove(flight)
        sent = Sent(clamped_at, "", "", (_UNDATED,), "", cost, 0)
        self.flights.add(Flight(_UNDATED, sent, {}, read_by=clamped_at - rules.request_timeout))

    def _clock_set_back(self, now: float) -> None:
        """Discard or clamp every stored time, and keep the bounds until the next LimitResponse."""
        self.now, self._due = now, 0.0
        self.trust = Trust(TrustLevel.UNKNOWN, now)
        self.schedule, self.counted_times = Schedule(), []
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
        """Move running timeouts forward with the clock, so that the jump does not end them."""

        def moved(began: float) -> float:
            later = began + event.seconds
            return min(later, event.at) if later < event.at + AHEAD_SECONDS else began

        for flight in self.flights.all():
            if flight.cl_ord_id != _UNDATED:  # an undated order was reported, so has no timeout
                flight.read_by = moved(flight.read_by)
        if self.schedule.waiting_since is not None:
            self.schedule.waiting_since = moved(self.schedule.waiting_since)
        # An order reported during the jump may have been counted in a window that has now ended.
        if self.trust.level is not TrustLevel.CONFIRMED:
            self.trust.lower(TrustLevel.UNKNOWN, event.at)
