"""Entries that share a key or name the same order: which comes first, and which ends which."""

from bisect import bisect_left, insort
from collections.abc import Hashable, Iterator
from itertools import islice
from operator import attrgetter

from fixlimit.account.entry import Entry, State
from fixlimit.core.decision import Reason
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import Name

_serial = attrgetter("serial")


class Relations:
    def __init__(self) -> None:
        self._by_name: dict[Hashable, list[Entry]] = {}
        """By each name and key, in the order of submission."""

    def add(self, entry: Entry) -> None:
        for name in _indexes(entry):
            insort(self._by_name.setdefault(name, []), entry, key=_serial)

    def remove(self, entry: Entry) -> list[Entry]:
        """Returns the entries that may now have nothing to follow."""
        firsts = []
        for name in _indexes(entry):
            same = self._by_name[name]
            del same[bisect_left(same, entry.serial, key=_serial)]
            firsts += same[:1]
            if not same:
                del self._by_name[name]
        return firsts

    def concern(self, entry: Entry) -> bool:
        return any(name in self._by_name for name in _lookups(entry))

    def leaders(self, entry: Entry) -> list[Entry]:
        """The first entry under each of its names, unless that is the entry itself."""
        return [first for name in entry.names if (first := self._by_name[name][0]) is not entry]

    def displaced_by(self, later: Entry) -> tuple[Entry, Reason] | None:
        """An earlier entry that this one ends, and why.

        The latest is given first, before the end of an earlier one can correct what it names.
        """
        found: list[tuple[Entry, Reason]] = []
        for name in _lookups(later):
            same = self._by_name.get(name, [])
            # Between the two ends there are only entries that follow, which it would follow too.
            candidates = reversed(same) if later.at_once else (*same[-2:-1], *same[:1])
            found += islice(((e, r) for e in candidates if (r := _displaces(later, e))), 1)
        return max(found, key=lambda each: each[0].serial, default=None)

    def displacing(self, earlier: Entry) -> Reason | None:
        """Why an entry must end, now that it has lost the room for which another followed it."""
        followers = (each for name in earlier.names for each in self._by_name[name][1:2])
        return next(filter(None, (_displaces(later, earlier) for later in followers)), None)

    def naming(self, entry: Entry) -> list[Entry]:
        """The later entries of an entry's key that name the order which it would have placed."""
        found = []
        for name in entry.new:
            same = self._by_name.get(name, [])
            for index in range(bisect_left(same, entry.serial, key=_serial), len(same)):
                if (later := same[index]).link and later.link.before is entry.link:
                    found.append(later)
                if later.key == entry.key and name in later.new:
                    break  # from here on the name is that entry's
        return found

    def places(self, names: tuple[Name, ...]) -> bool:
        """Whether the first entry under one of these names will place an order with that name."""
        return any(name in each.new for name in names for each in self._by_name.get(name, [])[:1])

    def heirs(self, entry: Entry) -> Iterator[Entry]:
        """The later entries that will act on an entry's old order, or owe its cancel in turn."""
        for name in entry.old:
            for later in reversed(self._by_name.get(name, [])):
                if later.serial < entry.serial:
                    break
                if name in later.old and _takes_effect(later):
                    yield later


def _displaces(later: Entry, earlier: Entry) -> Reason | None:
    """Why a later message ends an earlier one. None if it follows it, or they are unrelated."""
    state = earlier.state
    if earlier.serial >= later.serial or state is State.COMMITTED:
        return None
    names_same = any(name in earlier.old for name in later.old)
    if earlier.is_cancel:
        # Its first attempt is followed, or a quote that is re-priced often might never be pulled.
        is_under_way = state is State.SENDING and earlier.replace is not None
        dropped = earlier.is_owed and names_same and (later.at_once or not is_under_way)
        return Reason.WITHDRAWN if dropped and _takes_effect(later) else None
    if later.kind == Msg.AMEND:
        return None
    # One that is under way is followed, or a quote that is re-priced often might never be sent.
    is_idle = state not in (State.ASKING, State.SENDING) and earlier.kind != Msg.AMEND
    if later.key and later.key == earlier.key and (later.at_once or is_idle):
        return Reason.SUPERSEDED
    names_it = any(name in earlier.new or _as_claim(name) in earlier.new for name in later.old)
    if later.at_once:
        return Reason.WITHDRAWN if names_it or names_same else None
    would_overtake = not later.slots or later.priority > earlier.priority
    if state is State.WAITING and (names_it or (names_same and would_overtake)):
        return Reason.WITHDRAWN
    return None


def _takes_effect(entry: Entry) -> bool:
    """Whether its old order will be dealt with: by the message, or by the cancel that it owes."""
    can_go = entry.connection.can_send and not any(group.ended for group in entry.groups)
    return can_go or entry.is_owed or entry.owes_cancel


def _indexes(entry: Entry) -> list[Hashable]:
    """A key's orders are also listed without its amends, so that no amend hides an old price."""
    return [*entry.names, *[("orders", entry.key)] * bool(entry.key and entry.kind != Msg.AMEND)]


def _lookups(entry: Entry) -> list[Hashable]:
    return [*_indexes(entry), *map(_as_claim, entry.old)]


def _as_claim(name: Name) -> Name:
    return "", name[1], name[2]
