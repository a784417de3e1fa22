"""Keeping the bound safe when connections under one account name lead to two Binance accounts.

A LimitResponse does not say whose count it holds, and it is easy to give two accounts the same
OrderLimitAccount. A low count from one must not then lower the bound for the other.

So each connection starts in a *group* of its own. Two groups merge when both receive the report of
the same order, which proves that they are on one account. While there are several groups, each
one's response only sets its *slack*, which is how far its count is below the bound. The bound falls
only as far as every group allows. If it is 10, and one group reports 4, it stays at 10. If the
other then reports 7, it falls to 7, and the first group is left with a slack of 3.

Normally the first order merges all the groups, and from then on this module has no effect.
"""

from collections.abc import Callable

from attrs import define, evolve, field

from fixlimit.core.events import LimitResponse, OrderReported
from fixlimit.core.window import Window

MAX_REPORTED = 256
SAME_SECONDS = 0.005
"""Two reports are of the same order only if their times differ by less than this."""
REPORT_SECONDS = 1.0
"""The time allowed for an order's report to reach every connection of its account."""


@define
class ConnectionGroup:
    """Connections that are known to be on the same Binance account."""

    connections: tuple[str, ...]
    queried_at: float = 0.0
    """When the query behind its latest response was sent."""
    responded_at: float = 0.0
    wanted_since: float | None = None
    """Since when a new LimitResponse has been needed from this group, or None."""
    limits: dict[int, int] = field(factory=dict)
    """The limits in its latest response, by window length."""
    slack: dict[int, tuple[float, int]] = field(factory=dict)
    """By window length: the window's start, and how far this group's count is below the bound."""
    disagreements: int = 0
    """How many responses in a row from other groups had more orders than its count explains."""

    def below(self, window: Window) -> int:
        """Its slack in the window, which is 0 if the window has reset since it was recorded."""
        start, slack = self.slack.get(window.seconds, (None, 0))
        return slack if start == window.start else 0


@define
class ConnectionGroups:
    all: list[ConnectionGroup] = field(factory=list)
    """The group with the most recent response comes first."""
    reported: dict[str, tuple[str, float]] = field(factory=dict)
    """By order: the first connection that reported it, and its time. A new group clears this."""
    since: float = 0.0
    """When `reported` was last cleared."""
    disputes: int = 0
    """How often a response has indicated different accounts. The account logs each rise."""

    def copy(self) -> "ConnectionGroups":
        groups = [evolve(each, limits={**each.limits}, slack={**each.slack}) for each in self.all]
        return ConnectionGroups(groups, dict(self.reported), self.since, self.disputes)

    @property
    def several(self) -> bool:
        return len(self.all) > 1

    def of(self, connection_id: str) -> ConnectionGroup | None:
        for group in self.all:
            if connection_id in group.connections:
                return group
        return None

    def note_report(self, event: OrderReported) -> None:
        """Record a report, and merge two groups if both have now reported that order."""
        if len(self.reported) >= MAX_REPORTED and event.order not in self.reported:
            return
        first, at = self.reported.get(event.order, (event.connection_id, event.at))
        ours, theirs = self.of(event.connection_id), self.of(first)
        if ours:
            self.reported.setdefault(event.order, (event.connection_id, event.at))
        if ours and theirs and ours is not theirs and abs(at - event.at) < SAME_SECONDS:
            older, newer = sorted((ours, theirs), key=lambda group: group.queried_at)
            newer.connections += older.connections
            self.all.remove(older)

    def forget(self, is_gone: Callable[[str], bool], wanted_by: float = 0.0) -> None:
        """Drop closed connections, and groups whose `wanted_since` is before `wanted_by`."""
        for group in self.all:
            group.connections = tuple(each for each in group.connections if not is_gone(each))
        self.all = [
            group
            for group in self.all
            if group.connections and (group.wanted_since is None or group.wanted_since >= wanted_by)
        ]

    def rewind(self, now: float) -> None:
        """After the clock was set back, keep the groups and their limits, and drop all times."""
        self.reported, self.since = {}, now
        self.all = [ConnectionGroup(each.connections, limits=each.limits) for each in self.all]

    # To apply a response, call `begin`, then `floor` and `note` for each window, and then `end`.

    def begin(self, response: LimitResponse, now: float) -> None:
        """Move the responding group to the front, creating it if its connection is new."""
        group = self.of(response.connection_id)
        if not group:
            group, self.reported, self.since = ConnectionGroup((response.connection_id,)), {}, now
        self.all = [group, *(each for each in self.all if each is not group)]
        group.queried_at, group.responded_at = response.queried_at, response.at
        group.limits = {seconds: limit for seconds, _, limit in response.counts}

    def limit(self, seconds: int) -> int:
        """The lowest limit that any group has reported for the window."""
        return min(group.limits[seconds] for group in self.all if seconds in group.limits)

    def floor(self, window: Window) -> int:
        """The lowest bound that the groups other than the responding one allow."""
        return max((window.bound - group.below(window) for group in self.all[1:]), default=0)

    def note(self, window: Window, before: int, bound: int) -> None:
        """Update every group's slack after a response.

        The window's bound was `before`, and this response alone would have made it `bound`.
        """
        for group in self.all[1:]:
            slack = max(0, group.below(window) + window.bound - before)
            group.slack[window.seconds] = window.start, slack
        self.all[0].slack[window.seconds] = window.start, max(0, window.bound - bound)

    def end(
        self, response: LimitResponse, windows: list[Window], unsettled: int, traded_at: float
    ) -> None:
        """Count disagreements, and mark the other groups that should send a LimitQuery.

        A group should if its count or limits may differ from this response's, or if an order was
        counted around or after its last query. `unsettled` is the slots in flight or leased, and
        `traded_at` is when the latest order was counted.
        """
        group, *others = self.all
        if (
            group.wanted_since is not None
            and response.queried_at < group.wanted_since - REPORT_SECONDS
        ):
            group.disagreements = 0  # a count from before the disagreement cannot confirm it
        was_wanted, group.wanted_since = group.wanted_since is not None, None
        counts = {seconds: count - unsettled for seconds, count, _ in response.counts}
        windows = [each for each in windows if each.seconds in counts and each.holds(response)]
        has_slack = any(group.below(window) for window in windows)
        for other in others:
            if other.wanted_since is not None:
                continue
            # A count can be higher because it was read earlier, before a credit.
            exceeds = response.queried_at >= other.responded_at and any(
                counts[each.seconds] > each.bound - other.below(each) for each in windows
            )
            other.disagreements = other.disagreements + 1 if exceeds else 0
            self.disputes += other.disagreements > 1
            untested = traded_at > other.queried_at - 2 * REPORT_SECONDS
            # If this response was itself requested, and came promptly, it requests no other.
            # Otherwise two accounts would trigger each other's queries for ever.
            was_requested = was_wanted and response.queried_at < other.responded_at + REPORT_SECONDS
            if exceeds or (
                not was_requested and (has_slack or untested or group.limits != other.limits)
            ):
                other.wanted_since = response.at
        self.disputes += bool(others) and self._misses_reports(group, response)

    def _misses_reports(self, group: ConnectionGroup, response: LimitResponse) -> bool:
        """Whether another group reported an order that this one should have received by now."""
        if response.compared_since is None:
            return False
        since = max(response.compared_since, self.since) + REPORT_SECONDS
        return any(
            since < at < response.queried_at - REPORT_SECONDS
            and self.of(connection_id) not in (group, None)
            for connection_id, at in self.reported.values()
        )
