"""Whether the connections that answer all speak for one Binance account.

Nothing in an answer names its account, and two are easily given one name. So connections are one
*voice* only once they have heard the same order. Until then, each voice's answer shows only how far
its own count lies below the bound, and the bound falls no further than all allow. With one voice,
which is the rule from the first order on, none of this does anything.
"""

from collections.abc import Callable

from attrs import define, evolve, field

from fixlimit.core.events import LimitResponse, OrderReported
from fixlimit.core.window import Window

MAX_REPORTED = 256
SAME_SECONDS = 0.005
"""Two reports of one order agree this well on its time."""
REPORT_SECONDS = 1.0
"""How long every connection is given to hear of an order."""


@define
class ConnectionGroup:
    connections: tuple[str, ...]
    queried_at: float = 0.0
    """When its last answered query left."""
    responded_at: float = 0.0
    wanted_since: float | None = None
    """Since when its answer has been wanted, if it is."""
    limits: dict[int, int] = field(factory=dict)
    slack: dict[int, tuple[float, int]] = field(factory=dict)
    """By window: its start, and how far this voice's count lies below the bound."""
    disagreements: int = 0
    """How many answers in a row held more orders than its own count can explain."""

    def below(self, window: Window) -> int:
        start, slack = self.slack.get(window.seconds, (None, 0))
        return slack if start == window.start else 0


@define
class ConnectionGroups:
    all: list[ConnectionGroup] = field(factory=list)
    """The one that answered last comes first."""
    reported: dict[str, tuple[str, float]] = field(factory=dict)
    """Who first heard each order since the newest voice came, and the order's time."""
    since: float = 0.0
    disputes: int = 0
    """How many answers have shown that the accounts differ."""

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
        """Drop connections that are gone, and voices that left such an early call unanswered."""
        for group in self.all:
            group.connections = tuple(each for each in group.connections if not is_gone(each))
        self.all = [
            group
            for group in self.all
            if group.connections and (group.wanted_since is None or group.wanted_since >= wanted_by)
        ]

    def rewind(self, now: float) -> None:
        """The clock was set back. Who speaks for which account is as it was."""
        self.reported, self.since = {}, now
        self.all = [ConnectionGroup(each.connections, limits=each.limits) for each in self.all]

    # An answer: `begin`, then `floor` and `note` for each window, then `end`

    def begin(self, answer: LimitResponse, now: float) -> None:
        group = self.of(answer.connection_id)
        if not group:
            group, self.reported, self.since = ConnectionGroup((answer.connection_id,)), {}, now
        self.all = [group, *(each for each in self.all if each is not group)]
        group.queried_at, group.responded_at = answer.queried_at, answer.at
        group.limits = {seconds: limit for seconds, _, limit in answer.counts}

    def limit(self, seconds: int) -> int:
        return min(group.limits[seconds] for group in self.all if seconds in group.limits)

    def floor(self, window: Window) -> int:
        """The lowest bound that the other voices allow."""
        return max((window.bound - group.below(window) for group in self.all[1:]), default=0)

    def note(self, window: Window, before: int, bound: int) -> None:
        """The window's bound was `before`, and the answer alone would have made it `bound`."""
        for group in self.all[1:]:
            slack = max(0, group.below(window) + window.bound - before)
            group.slack[window.seconds] = window.start, slack
        self.all[0].slack[window.seconds] = window.start, max(0, window.bound - bound)

    def end(
        self, answer: LimitResponse, windows: list[Window], unsettled: int, traded_at: float
    ) -> None:
        """Call on each other voice that holds the bound up or has yet to show whose it is."""
        group, *others = self.all
        if (
            group.wanted_since is not None
            and answer.queried_at < group.wanted_since - REPORT_SECONDS
        ):
            group.disagreements = 0  # a count from before the disagreement cannot bear it out
        was_wanted, group.wanted_since = group.wanted_since is not None, None
        counts = {seconds: count - unsettled for seconds, count, _ in answer.counts}
        windows = [each for each in windows if each.seconds in counts and each.holds(answer)]
        held = any(group.below(window) for window in windows)
        for other in others:
            if other.wanted_since is not None:
                continue
            # A count can be higher because it was read earlier, before a credit.
            beyond = answer.queried_at >= other.responded_at and any(
                counts[each.seconds] > each.bound - other.below(each) for each in windows
            )
            other.disagreements = other.disagreements + 1 if beyond else 0
            self.disputes += other.disagreements > 1
            untested = traded_at > other.queried_at - 2 * REPORT_SECONDS
            # A prompt reply calls nobody back, or two accounts would call each other for ever.
            replies = was_wanted and answer.queried_at < other.responded_at + REPORT_SECONDS
            if beyond or (not replies and (held or untested or group.limits != other.limits)):
                other.wanted_since = answer.at
        self.disputes += bool(others) and self._misses_reports(group, answer)

    def _misses_reports(self, group: ConnectionGroup, answer: LimitResponse) -> bool:
        if answer.compared_since is None:
            return False
        since = max(answer.compared_since, self.since) + REPORT_SECONDS
        return any(
            since < at < answer.queried_at - REPORT_SECONDS
            and self.of(connection_id) not in (group, None)
            for connection_id, at in self.reported.values()
        )
