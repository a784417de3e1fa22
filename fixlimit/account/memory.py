"""What the queue remembers of each key and each order. Each table drops its oldest item."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from typing import TypeVar

from fixlimit.account.entry import Entry, Link
from fixlimit.protocol.targets import Name

MAX_ITEMS = 20_000
TURN_SECONDS = 10.0
"""A key keeps its turn for this long after its message has timed out."""

T = TypeVar("T")


class Memory:
    def __init__(self) -> None:
        self.cancelled: OrderedDict[Hashable, None] = OrderedDict()
        """The names of the orders for which an owed cancel has been sent."""
        self._turns: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()
        self._latest: OrderedDict[Hashable, tuple[Name, ...]] = OrderedDict()
        """The new names of each key's latest message."""
        self._newest: OrderedDict[Hashable, Link] = OrderedDict()
        """By those names, so that a busier key cannot push them out."""
        self._older: OrderedDict[Hashable, Link] = OrderedDict()
        self.is_empty = True
        """If so, it knows no name. Every order reads this, so it is not a property."""

    def knows(self, names: Iterable[Hashable]) -> bool:
        """Whether it has anything under one of these names or keys. This changes nothing."""
        tables = self._turns, self._newest, self._older, self.cancelled
        return any(name in table for name in names for table in tables)

    def sent(self, entry: Entry) -> None:
        """A message has been sent, so what was known under its key and new names is out of date."""
        self._turns.pop(entry.key, None)
        if entry.link:
            entry.link.before = None
        for name in entry.new:
            self.cancelled.pop(name, None)
            link = self._link_of(name)
            if link and (link is entry.link or (link.unsent and link.key != entry.key)):
                self._newest.pop(name, None)
                self._older.pop(name, None)
        self.is_empty = not (self._turns or self._newest or self._older or self.cancelled)

    def cancel_sent(self, old: tuple[Name, ...]) -> None:
        for name in old:
            self._put(self.cancelled, name, None)

    def keep_turn(self, entry: Entry, now: float) -> None:
        self._put(self._turns, entry.key, (self.take_turn(entry, now), now + TURN_SECONDS))

    def take_turn(self, entry: Entry, now: float) -> int:
        turn, until = self._turns.pop(entry.key, (entry.turn, now))
        return min(turn, entry.turn) if now <= until else entry.turn

    def link(self, entry: Entry) -> Link:
        """Connect a keyed message with the one that gave its old order that name."""
        earlier = filter(None, map(self._link_of, entry.old))
        link = Link(entry.key, entry.old, next((e for e in earlier if e.key == entry.key), None))
        if entry.new:
            for name in self._latest.get(entry.key, ()):
                if name in self._newest and self._newest[name].key == entry.key:
                    self._put(self._older, name, self._newest.pop(name))
            self._put(self._latest, entry.key, entry.new)
        for name in entry.new:
            self._older.pop(name, None)
            self._put(self._newest, name, link)
        return link

    def _link_of(self, name: Name) -> Link | None:
        return self._newest.get(name) or self._older.get(name)

    def _put(self, table: "OrderedDict[Hashable, T]", name: Hashable, value: T) -> None:
        self.is_empty, table[name] = False, value
        table.move_to_end(name)
        if len(table) > MAX_ITEMS:
            table.popitem(last=False)
