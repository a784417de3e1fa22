"""The entries that wait for room, in the order in which they get it.

Entries that can be held up together share a lane: those of one connection, which can reach its
message limit, and of one runner, which can be stuck. A lane that is held up is passed over.

Each lane is a sorted list. Finding a place takes O(log n) comparisons, and moving the rest is one
`memmove` of a few microseconds at the queue's bound.
"""

from bisect import bisect_left
from collections.abc import Hashable, Iterator
from operator import attrgetter

from fixlimit.account.entry import Entry

_rank = attrgetter("rank")
_LAST_WITH_PRIORITY = (True,)


class Lanes:
    def __init__(self) -> None:
        self.stuck: dict[Entry, Hashable] = {}
        """The runner of each attempt that is overdue."""
        self._lanes: dict[Hashable, list[Entry]] = {}
        """An entry is there once for each of its slots, so that an index is a number of slots."""

    def add(self, entry: Entry) -> None:
        lane = self._lanes.setdefault(_lane_of(entry), [])
        index = bisect_left(lane, entry.rank, key=_rank)
        lane[index:index] = [entry] * entry.slots

    def remove(self, entry: Entry) -> None:
        lane = self._lanes[name := _lane_of(entry)]
        index = bisect_left(lane, entry.rank, key=_rank)
        del lane[index : index + entry.slots]
        if not lane:
            del self._lanes[name]

    def heads(self, now: float) -> list[Entry]:
        """The first entry of each lane that is not held up, best first."""
        return sorted([lane[0] for lane in self._open(now)], key=_rank)

    def ahead(self, entry: Entry, now: float) -> int:
        """The slots that the entries in front of this one need."""
        return sum(bisect_left(lane, entry.rank, key=_rank) for lane in self._open(now))

    def slots(self, now: float) -> tuple[int, int]:
        """The slots that all the entries need, and those that the priority orders need."""
        total = priority = 0
        for lane in self._open(now):
            total += len(lane)
            priority += lane[0].priority and bisect_left(lane, _LAST_WITH_PRIORITY, key=_rank)
        return total, priority

    def is_held_up(self, entry: Entry, now: float) -> bool:
        connection = entry.connection
        return bool(
            entry.groups[0].ended
            or connection.reader_dead
            or (entry.text and connection.message_budget.wait(now))
            or (self.stuck and entry.runner in self.stuck.values())
        )

    def _open(self, now: float) -> Iterator[list[Entry]]:
        return (lane for lane in self._lanes.values() if not self.is_held_up(lane[0], now))


def _lane_of(entry: Entry) -> Hashable:
    """Hedges are kept apart too, so that they are never behind what a mass cancel has marked."""
    return entry.groups[0], entry.runner, bool(entry.text), len(entry.groups)
