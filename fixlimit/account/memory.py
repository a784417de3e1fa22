"""What the queue remembers of messages that have ended. Each table drops its oldest item."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from typing import TypeVar

from fixlimit.account.entry import Entry
from fixlimit.protocol.targets import Name

MAX_ITEMS = 20_000
TURN_SECONDS = 10.0
"""A key keeps its turn for this long after its message has timed out."""
_MAX_STEPS = 4

T = TypeVar("T")
_Unsent = tuple[Hashable, tuple[Name, ...]]
"""The key of an order that was never sent, and the order that it was to replace, if any."""


class Memory:
    def __init__(self) -> None:
        self.cancelled: OrderedDict[Hashable, None] = OrderedDict()
        """The names of the orders for which an owed cancel has been sent."""
        self._turns: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()
        self._latest: OrderedDict[Hashable, Name] = OrderedDict()
        self._unsent: OrderedDict[Hashable, _Unsent] = OrderedDict()
        """The latest of each key, which no busier key can push out."""
        self._older: OrderedDict[Hashable, _Unsent] = OrderedDict()

    @property
    def is_empty(self) -> bool:
        return not (self._turns or self._unsent or self._older or self.cancelled)

    def knows(self, names: Iterable[Hashable]) -> bool:
        """Whether it has anything under one of these names or keys. This changes nothing."""
        tables = self._turns, self._unsent, self._older, self.cancelled
        return any(name in table for name in names for table in tables)

    def sent(self, names: Iterable[Hashable]) -> None:
        """A message has been sent, so what was known under its key and new names is out of date."""
        for name in names:
            for table in (self._turns, self._unsent, self._older, self.cancelled):
                table.pop(name, None)

    def cancel_sent(self, old: tuple[Name, ...]) -> None:
        for name in old:
            _put(self.cancelled, name, None)

    def keep_turn(self, entry: Entry, now: float) -> None:
        _put(self._turns, entry.key, (self.take_turn(entry, now), now + TURN_SECONDS))

    def take_turn(self, entry: Entry, now: float) -> int:
        turn, until = self._turns.pop(entry.key, (entry.turn, now))
        return min(turn, entry.turn) if now <= until else entry.turn

    def not_sent(self, entry: Entry) -> None:
        """A keyed message will never be sent. An order that keeps its name is as it was."""
        for name in entry.new:
            if name not in entry.old:
                if (previous := self._latest.get(entry.key)) in self._unsent:
                    _put(self._older, previous, self._unsent.pop(previous))
                _put(self._latest, entry.key, name)
                _put(self._unsent, name, (entry.key, entry.old))

    def reused(self, entry: Entry) -> None:
        """The key's later messages mean this entry by its names, and not an earlier one."""
        for table in (self._unsent, self._older):
            for name in entry.new:
                if name in table and table[name][0] == entry.key:
                    del table[name]

    def order_before(self, entry: Entry) -> tuple[Name, ...] | None:
        """What an entry should name in place of an unsent order of its key. None if it is right."""
        old = entry.old
        for _ in range(_MAX_STEPS):
            known = (self._unsent.get(name) or self._older.get(name) for name in old)
            before = next((each[1] for each in known if each and each[0] == entry.key), None)
            if before is None:
                break
            old = before
        return None if old == entry.old else old


def _put(table: "OrderedDict[Hashable, T]", name: Hashable, value: T) -> None:
    table[name] = value
    table.move_to_end(name)
    if len(table) > MAX_ITEMS:
        table.popitem(last=False)
