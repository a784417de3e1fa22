"""What fixlimit has been shown so far, worked out from the messages that it sent and received.

The judges use it to tell what fixlimit could have known at a given moment. The time allowances
here follow from the plan's latencies and from docs/rejects.md and docs/stores.md.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator

from attrs import Factory, define

from fixlimit.core.clock import AHEAD_SECONDS
from fixlimit.core.processes import GONE_SECONDS, HEARTBEAT_SECONDS, LEASE_SECONDS
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Exec, Msg
from fixlimit.protocol.text import field
from fixlimit.simulation.plan import TICK_SECONDS, TIMEOUT_SECONDS
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.records import Message, Query, Request
from fixlimit.simulation.run import Run
from fixlimit.stores import journal, lease
from fixlimit.stores.writer import QUARANTINE_SECONDS, RETRY_SECONDS
from fixlimit.testing.book import Peer

DRIFT_SECONDS = 0.03
"""What fixlimit's clock loses between two prompt messages: up to 600 ppm of 50 s."""
NOTICE_SECONDS = 0.5
"""How long fixlimit may take to act on a connection that has opened or closed."""
QUERY_SHARE = 0.015
"""The part of a connection's message limit to which queries are rationed."""
STORE_RECOVERY_SECONDS = journal.TIMEOUT_SECONDS + RETRY_SECONDS + 4 * TICK_SECONDS
"""After an outage, the last write times out, and the process reconnects, reads and writes."""
_PLACED = f"{tags.SOH}{tags.EXEC_TYPE}={Exec.NEW}{tags.SOH}"
_OVER_LIMIT = f"{tags.SOH}{tags.ERROR_CODE}={tags.TOO_MANY_ORDERS}{tags.SOH}"


@define
class ProcessEvidence:
    """What one process has been shown since it started."""

    started_at: float
    clock_known: bool = False
    """Two messages in a row have come promptly, so it knows the time to within `clock_lag`."""
    last_was_prompt: bool = False
    clock_behind: bool = False
    """Its clock may be seconds behind, because of a leap or because all messages came late."""
    has_count_since: float = math.inf
    """When it received its first usable LimitResponse since it last had no connection."""
    exec_ids: set[str] = Factory(set)
    rejected_at: float = 0.0
    """When the exchange wrote the last -1015 that it has received."""


@define(eq=False)
class ConnectionGroup:
    """Connections that have received the same order, and so are known to be of one account."""

    peers: list[Peer]
    queried_at: float = -math.inf
    """When the latest query with a usable response was sent."""


class Evidence:
    def __init__(self, run: Run) -> None:
        self._run, plan = run, run.plan
        self.clock_lag = plan.latency + DRIFT_SECONDS
        """How far fixlimit's clock may trail the exchange's, once it is known."""
        self.store_lag = plan.shared * 2 * (TICK_SECONDS + 2 * plan.store_latency)
        """How long it takes one process to write an event and another to read it."""
        self._follow_lag = HEARTBEAT_SECONDS + TICK_SECONDS + self.store_lag
        self.requests: list[Request] = []
        """All that were sent, and the other clients' orders."""
        self.unsent: list[Request] = []
        """Those that hold slots or held them for a time: in the queue, or while a store decided."""
        self.travelling: dict[Request, Peer] = {}
        """Those that have been written to a connection, and have yet to reach the exchange."""
        self.responses: list[Query] = []
        """In the order in which they were received."""
        self.processes: dict[Process, ProcessEvidence] = {}
        self.closed_at: dict[Peer, float] = {}
        self.limit_rejects: list[float] = []
        """When each -1015 was received, and for a misdated one also the latest that it can seem."""
        self.wild_at = -math.inf
        """When the last message with a wrong timestamp was received."""
        self.disturbed_until = -math.inf
        """Because of a fault, the response to a query sent before this may be of no use."""
        self.outages: list[tuple[float, float]] = []
        """The periods in which some process could not use the store."""
        self._losses: list[tuple[float, float]] = []
        """The periods whose events a shared store may have lost."""
        self._responses_held_until = -math.inf
        self._quarantine, self._leapt_at = 0.0, -math.inf
        self._groups: list[ConnectionGroup] = []
        self._newest_group_at = self._merged_at = -math.inf
        self._forgotten: set[Peer] = set()
        self._first_receiver: dict[tuple[str, str], Peer] = {}
        self._counted: list[tuple[float, float]] = []
        self._offers: dict[Process, list[Request]] = {each: [] for each in run.processes}
        self._killed: list[tuple[float, Process]] = []

    # What the judges read

    def counted_at(self, time: float) -> float:
        """When the latest query was sent whose figures fixlimit had to go by at `time`.

        While connections may be of different accounts, the highest of their counts holds. So this
        is the oldest of each group's latest query. It is minus infinity if a group has none.
        """
        index = bisect_right(self._counted, (time - self.store_lag, math.inf))
        return self._counted[index - 1][1] if index else -math.inf

    def in_outage(self, start: float, end: float) -> bool:
        return any(began <= end and start <= ended for began, ended in self.outages)

    def lag_at(self, time: float) -> float:
        """For how long after learning something a process may still act on its old count."""
        # While the store is out of reach, a process goes on spending the slots that it has leased.
        return self.store_lag + LEASE_SECONDS * self.in_outage(time - LEASE_SECONDS, time)

    def has_count(self, process: Process, time: float) -> bool:
        """Whether a usable LimitResponse has come since the process's logon and the last fault."""
        shown = self.processes[process]
        since = shown.has_count_since
        if process.follows:  # it needs a line that was written since then
            since = max(shown.started_at, min(e.has_count_since for e in self.processes.values()))
            since += self._follow_lag
        known = since <= time and self._clocks_known()
        return known and self.counted_at(time) > self.disturbed_until

    def clock_lag_of(self, process: Process | None) -> float:
        """A process with no session reads the time in the store."""
        return self.clock_lag + self.store_lag * bool(process and process.follows)

    def count_overdue(self, process: Process, time: float, *, knows_it: bool) -> bool:
        """Whether the last fault ended so long ago that a count must have been asked for and come.

        A process that `knows_it` has no count must ask at once. Others wait for the routine query.
        """
        plan = self._run.plan
        [(span, limit)] = plan.behaviour.message_limit.items()
        rationed = span / (QUERY_SHARE * limit) * len(plan.sessions)
        pause = min(plan.sync_interval, NOTICE_SECONDS + rationed)
        time -= self._follow_lag * process.follows
        if not (knows_it and self._clocks_known()):  # it takes two messages to move a clock
            pause = plan.sync_interval * (1 if self._clocks_known() else 2)
        # Queries that get no response are sent ever less often, down to one a sync interval.
        ended_at = max(
            self.disturbed_until,
            self.processes[process].started_at,
            self._responses_held_until + plan.sync_interval,
        )
        # A Logon, a query that sets the clock and a query that counts each take a round trip.
        return time > ended_at + pause + 6 * plan.latency + self.store_lag + 2 * NOTICE_SECONDS

    def knows_time(self, process: Process) -> bool:
        return (process.follows or self.processes[process].clock_known) and self._clocks_known()

    def knows_limits(self, process: Process, time: float) -> bool:
        """Whether it has had a usable LimitResponse that no store can have lost."""
        started_at = self.processes[process].started_at
        return any(
            each.usable and each.process is process and started_at <= each.received_at < time
            for each in self.responses
            if not any(began <= each.received_at <= ended for began, ended in self._losses)
        )

    def is_own(self, request: Request, process: Process) -> bool:
        """Whether the process sent it, and has not been restarted since."""
        started_at = self.processes[process].started_at
        return request.process is process and request.decided_at >= started_at

    def was_killed(self, process: Process) -> bool:
        return any(each is process for _, each in self._killed)

    def written_by(self, time: float) -> float:
        """What any process did before the result, all could read in the store at `time`."""
        time -= self.store_lag
        for began, ended in reversed(self.outages):  # during one, events wait to be written
            if began < time + self.store_lag and time <= ended:
                time = min(time, began - self.store_lag)
        return time

    def may_be_lost(self, request: Request) -> bool:
        return any(
            request.offered_at <= ended and (request.in_flight_after(began) or not request.order)
            for began, ended in self._losses
        )

    def on_the_way(self) -> Iterator[Request]:
        """The requests that the exchange has yet to read from an open connection, or by REST."""
        for request, peer in self.travelling.items():
            if request.order and (request.order.by_rest or request.order.session.peer is peer):
                yield request

    def most_leased(self) -> int:
        """A dead process keeps the lease that it got, even if the limit has been lowered since."""
        plan = self._run.plan
        limits = [plan.behaviour.limits, self._run.venue.behaviour.limits]
        if plan.interference:
            limits += [each.limits for each in self.responses]
        return plan.shared * (max(min(each.values()) for each in limits) // 10)

    def most_extended(self, refused: Request) -> int:
        """The slots by which other processes may have extended their leases, for recent orders.

        One that was killed, or is away from the store, keeps the extension that it had then.
        """
        run, at = self._run, refused.offered_at
        half, total = min(run.venue.behaviour.limits.values()) // 2, 0
        away = [began for began, ended in self.outages if began <= refused.decided_at]
        for process in run.processes:
            if process is not refused.process:
                total += min(half, max(self._burst(process, each) for each in (at, *away)))
        return total + sum(min(half, self._burst(each, when)) for when, each in self._killed)

    def _burst(self, process: Process, time: float) -> int:
        since, until = time - self.burst_seconds, time + self.store_lag
        offers = self._offers[process]
        return lease.GROWTH * sum(
            e.slots for e in offers if e.decided_at >= since and e.offered_at <= until
        )

    @property
    def burst_seconds(self) -> float:
        """How long after its last order a process may still have an extension."""
        return lease.BURST_SECONDS + self.store_lag + TICK_SECONDS

    def is_idle(self, process: Process) -> bool:
        """Whether it has had the time and the store to give back an extension."""
        now = self._run.timeline.now
        since = now - self.burst_seconds
        is_busy = self._leapt_at >= since or any(
            e.decided_at >= since for e in self._offers[process]
        )
        return not (is_busy or self.in_outage(since, now))

    def _clocks_known(self) -> bool:
        return not any(each.clock_behind for each in self.processes.values())

    # What happens

    def offered(self, request: Request, process: Process) -> None:
        self.unsent.append(request)
        self._offers[process].append(request)

    def started(self, process: Process) -> None:
        now = self._run.timeline.now
        if process in self.processes:  # it was killed, perhaps before it wrote its latest reports
            self.reports_lost(now - self.store_lag, process)
            self._killed.append((now, process))
            if self.in_outage(now, now):  # it cannot tell whether the store has lost writes
                self._expect_recount()
        self.processes[process] = ProcessEvidence(now)

    def logged_out(self, session: Session) -> None:
        if not any(each.logged_on for each in self._run.sessions_of(session.process)):
            self.processes[session.process].has_count_since = math.inf

    def clock_leapt(self, seconds: float) -> None:
        self._leapt_at = self._run.timeline.now
        before = self._leapt_at - seconds
        self.outages = [
            (began, ended + seconds * (ended + LEASE_SECONDS > before))
            for began, ended in self.outages
        ]
        self.disturbed_until += seconds
        self._responses_held_until += seconds
        self.disturb(0)
        for process, each in self.processes.items():
            if not process.follows:
                each.clock_known, each.last_was_prompt, each.clock_behind = False, False, True

    def disturb(self, seconds: float) -> None:
        """A fault makes the LimitResponses of the next `seconds` useless."""
        until = self._run.timeline.now + seconds + self.store_lag + self.clock_lag
        self.disturbed_until = max(self.disturbed_until, until)

    def responses_held(self, seconds: float) -> None:
        """A fault has lost a LimitResponse, or keeps one from arriving for that long."""
        until = self._run.timeline.now + seconds
        self._responses_held_until = max(self._responses_held_until, until)

    def outage(self, seconds: float) -> None:
        now = self._run.timeline.now
        self.outages.append((now, now + seconds + STORE_RECOVERY_SECONDS))
        self.disturb(seconds + STORE_RECOVERY_SECONDS + self._quarantine)

    def writes_lost(self, since: float) -> None:
        """Each process that finds this out stops all orders for a few seconds."""
        self.reports_lost(since - self.store_lag)
        self._losses.append((self.written_by(since), self._run.timeline.now + self.store_lag))
        self._forgotten.update(peer for group in self._groups for peer in group.peers)
        self._expect_recount()
        self.outage(0)

    def _expect_recount(self) -> None:
        self._quarantine = QUARANTINE_SECONDS
        self.disturbed_until += QUARANTINE_SECONDS  # a process that is away finds out later

    def reports_lost(self, since: float, process: Process | None = None) -> None:
        """The store may lack the reports that a process, or any, has received since then."""
        for began, ended in reversed(self.outages):  # during one, reports wait to be written
            if began < since <= ended:
                since = began - self.store_lag
        for request in self.requests:
            reporter = request.reporter and request.reporter.process
            if request.order and process in (None, request.process, reporter):
                request.untraceable |= request.in_flight_after(since)

    def sent(self, request: Request, process: Process) -> None:
        self.requests.append(request)
        # Another process may write its report long before this one can write the order.
        now = self._run.timeline.now
        request.untraceable |= bool(request.unchecked) and self.in_outage(now, now)
        shown = self.processes[process]
        if not shown.clock_known and self.wild_at >= shown.started_at:  # it may be misdated itself
            self._count_twice(request.slots)

    def written(self, message: Message) -> None:
        request = message.reply_to
        if isinstance(request, Request) and request.order:
            if not request.reporter:
                session = request.order.session
                request.reporter = session if session.is_fix else message.session
            request.replies_due += request.reporter is message.session

    def received(self, message: Message) -> None:
        now, process = self._run.timeline.now, message.session.process
        shown, reply_to = self.processes[process], message.reply_to
        delay = now - message.written_at
        prompt = not message.wild and delay <= self._run.plan.latency + 1e-6
        shown.clock_behind |= not shown.clock_known and delay > AHEAD_SECONDS - DRIFT_SECONDS
        counts = self._moves_the_clock(message, shown)
        if counts and prompt and shown.last_was_prompt and not shown.clock_known:
            if shown.clock_behind or self.wild_at >= shown.started_at:  # its queries are void
                self.disturb(0)
            shown.clock_known, shown.clock_behind = True, False
        shown.last_was_prompt = prompt and (counts or shown.last_was_prompt)
        if message.wild:
            self.wild_at = now
            self.disturb(0)
        if isinstance(reply_to, Query):
            self._response_received(reply_to, message)
            return
        if _OVER_LIMIT in message.text:
            self.limit_rejects.append(now)
            if message.wild:  # the ledger dates it as late as the exchange's clock can be
                self.limit_rejects.append(now + AHEAD_SECONDS)
            if not self.has_count(process, now):  # the query that it waits for is now too old
                self.disturb(0)
            shown.rejected_at = max(shown.rejected_at, message.written_at)
        misdated = message.wild or shown.clock_behind
        if message.wild and message.kind != Msg.LOGON:
            self._count_twice(3 if message.kind == Msg.LIST_STATUS else 1)
        if reply_to:
            reply_to.untraceable |= misdated
            if misdated:
                reply_to.misdated_at, reply_to.wild = now, reply_to.wild or message.wild
            if reply_to.reporter is message.session:
                reply_to.replies_due -= 1
                if not reply_to.replies_due:
                    reply_to.acknowledged_at = now
        if _PLACED in message.text:
            if reply_to and not misdated:
                reply_to.reported_at.setdefault(process, now)
            if len(self._groups) > 1 and not misdated:
                self._join_groups(message)

    def _moves_the_clock(self, message: Message, shown: ProcessEvidence) -> bool:
        """fixlimit need not read a cancel's report, or a second copy of any report."""
        if message.kind != Msg.EXECUTION_REPORT:
            return True
        exec_id, known = field(message.text, tags.EXEC_ID), len(shown.exec_ids)
        shown.exec_ids.add(exec_id)
        is_new = not exec_id or len(shown.exec_ids) > known
        return is_new and field(message.text, tags.EXEC_TYPE) != Exec.CANCELED

    def _count_twice(self, slots: int) -> None:
        """A misdated report may not be matched with its order, and then both are counted."""
        self.requests.append(Request(None, slots, self._run.timeline.now, untraceable=True))

    def _response_received(self, query: Query, message: Message) -> None:
        now, shown = self._run.timeline.now, self.processes[query.process]
        query.received_at = now
        query.usable = (
            shown.clock_known
            and not message.wild
            and query.sent_at > self.disturbed_until
            and self._clocks_known()
        )
        self.responses.append(query)
        if now - query.sent_at > TIMEOUT_SECONDS - NOTICE_SECONDS:
            self._forgotten.add(query.peer)  # its connection has been silent for the whole timeout
        group = self._regroup(query.peer)
        if query.usable:
            self._forgotten.discard(query.peer)
            shown.has_count_since = min(shown.has_count_since, now)
            # If groups have just merged, fixlimit ignores a response that a later one overtook. And
            # a process that has yet to read of the merge still waits for the other group's count.
            if now > self._merged_at + self.store_lag and all(
                each.sent_at <= query.sent_at for each in self.responses[-4:]
            ):
                group.queried_at = max(group.queried_at, query.sent_at)
            self._drop_closed_groups(query.sent_at - NOTICE_SECONDS)
        self._counted.append((now, min(each.queried_at for each in self._groups)))

    def _drop_closed_groups(self, closed_by: float) -> None:
        if self._run.plan.shared:
            # A killed process cannot say that its connections have closed. It counts as gone once
            # it has been silent for a while in which the others were not.
            closed_by -= GONE_SECONDS + 1
            joined_at = max(e.has_count_since for p, e in self.processes.items() if not p.follows)
            if closed_by < max(self.disturbed_until, joined_at):
                return
        self._groups = [
            group
            for group in self._groups
            if any(self.closed_at.get(peer, math.inf) > closed_by for peer in group.peers)
        ]

    def _regroup(self, peer: Peer) -> ConnectionGroup:
        """The group of a connection that has given a response. A new one starts on its own."""
        now = self._run.timeline.now
        for each in self._groups:  # fixlimit forgets a group that is silent for the whole timeout
            if now - each.queried_at > TIMEOUT_SECONDS - NOTICE_SECONDS:
                self._forgotten.update(each.peers)
        group = self._group_of(peer)
        if group and peer not in self._forgotten:
            return group
        self._newest_group_at = now
        if group and len(group.peers) == 1:
            return group
        if group:
            group.peers.remove(peer)
        self._groups.append(ConnectionGroup([peer]))
        return self._groups[-1]

    def _join_groups(self, message: Message) -> None:
        since = max(self._newest_group_at + NOTICE_SECONDS + self.store_lag, self.disturbed_until)
        group = self._group_of(message.peer)
        if not group or group.queried_at == -math.inf or message.written_at < since:
            return
        order = field(message.text, tags.EXEC_ID), str(self._newest_group_at)
        other = self._group_of(self._first_receiver.setdefault(order, message.peer))
        if other and other is not group:
            group.peers += other.peers
            group.queried_at = min(group.queried_at, other.queried_at)
            self._groups.remove(other)
            self._merged_at = self._run.timeline.now

    def _group_of(self, peer: Peer) -> ConnectionGroup | None:
        return next((group for group in self._groups if peer in group.peers), None)
