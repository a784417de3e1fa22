"""The queue of orders that are waiting for room in one account.

Priority orders come first, and then the order of arrival decides. Only the first waiter looks for
room, and the rest sleep. A new order may use only the slots that the waiters in front of it do not
need, so a stream of single orders cannot starve a list.

Every change to the queue is one atomic step on a dict or a list, so it needs no lock, and a signal
handler or a callback can join without waiting. A race between two changes can affect only whose
turn it is. The gate alone decides whether an order fits.
"""

import itertools
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from operator import attrgetter
from threading import get_ident

from attrs import define

from fixlimit.account.connection import Connection
from fixlimit.core.decision import Decision, Reason
from fixlimit.locking import do_nothing, monotonic
from fixlimit.protocol.targets import Names, Target
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS

_POLL_SECONDS = 0.0001
_SPACING = 1 << 40
"""The gap between two ranks, which leaves room for the waiters that supersede the first."""
_ORDINARY = 1 << 100
"""Added to the rank of a waiter without priority."""


@define(eq=False, kw_only=True)
class Waiter:
    """An order, a list or a claim that may wait for room."""

    connection: Connection
    slots: int
    priority: bool
    names: Names
    """What a cancel would name it by."""
    deadline: float = 0.0
    """On the monotonic clock."""
    replaces: Target | None = None
    """The order that it cancels, if it is a cancel-replace."""
    old_order: Names | None = None
    """If this is set, a plain cancel of that order withdraws the cancel-replace too."""
    old_order_cancelled: bool = False
    """Whether the request that withdrew this cancel-replace also cancels its old order."""
    uses_message: bool = True
    """False for a claim, to which the message limit does not apply."""
    wake: Callable[[], object] = do_nothing
    """Ends its sleep. Any thread may call this. It raises RuntimeError if it can never run."""
    runner: object = None
    """What runs it: its event loop, for one. If that is stuck, so are all of its other waiters."""
    rank: int = 0
    """Its place in the queue. The lowest goes first."""
    room_since: float | None = None
    """Since when there has been room for it that it has not come to take."""
    withdrawn: Reason | None = None
    """Why it must not be sent any more."""
    sending_on: int = 0
    """The thread that is sending it, from when the gate takes it up until that attempt ends."""
    last_try: bool = False
    logged: bool = False
    """Whether the log has said that it must wait for a long window to reset."""
    refusal: Decision | None = None
    """Why the gate refused its latest attempt."""

    @property
    def ids(self) -> set[str]:
        """Every id by which a cancel could withdraw it."""
        old = (*self.old_order.cl_ord_ids, self.old_order.order_id) if self.old_order else ()
        return {*self.names.cl_ord_ids, self.names.list_id, *old} - {""}

    @property
    def sending_elsewhere(self) -> bool:
        return self.sending_on not in (0, get_ident())


class WaitQueue:
    def __init__(self) -> None:
        self.waiters: dict[int, Waiter] = {}
        """All of them, by rank. Iterate over a copy."""
        self.line: list[int] = []
        """Sorted ranks of the waiters that can use room now, each repeated once for each slot."""
        self._parked: dict[object, list[Waiter]] = {}
        """The waiters that are out of the line, by the runner or connection that holds them."""
        self._by_name: dict[tuple[str, int], Waiter] = {}
        """By each of its ids and a number, which tells apart the waiters that share that id."""
        self._numbers_used = {0}
        self._to_wake: list[Waiter] = []
        self._serial = itertools.count(1)

    def join(self, waiter: Waiter, place: int = 0) -> None:
        """Add a waiter behind all others of its priority, or just behind the rank `place`."""
        if place and (place < _ORDINARY) == waiter.priority:
            waiter.rank = place + 1
        else:
            waiter.rank = next(self._serial) * _SPACING + (0 if waiter.priority else _ORDINARY)
        self.waiters[waiter.rank] = waiter
        for name in waiter.ids:
            for number in itertools.count():
                self._numbers_used.add(number)
                if self._by_name.setdefault((name, number), waiter) is waiter:
                    break
        self._enter_line(waiter)

    def leave(self, waiter: Waiter) -> None:
        """Remove a waiter for good. If it was the first, wake the next."""
        was_first = waiter.rank in self.waiters and not self.ahead(waiter.priority, waiter)
        self._remove(waiter)
        if was_first:
            self.wake_first()

    def first(self) -> Waiter | None:
        """The waiter whose turn it is."""
        for rank in iter(lambda: self.line[:1], []):
            if (waiter := self.waiters.get(rank[0])) and not waiter.withdrawn:
                return waiter
            self._leave_line(rank[0])  # it left while another thread was putting it back
        return None

    def ahead(self, priority: bool, waiter: Waiter | None = None) -> int:
        """The slots that the waiters in front of this waiter, or of a new order, need."""
        if waiter:
            return bisect_left(self.line, waiter.rank)
        return bisect_left(self.line, _ORDINARY) if priority else len(self.line)

    def wake_first(self) -> None:
        while (first := self.first()) and not self._wake(first):
            pass

    def wake_all(self) -> None:
        for waiter in sorted(self.waiters.copy().values(), key=attrgetter("rank")):
            self._wake(waiter)

    # Waiters that cannot use room now

    def expire(self, waiter: Waiter) -> None:
        """Take a waiter whose time is up out of the line. It still makes its last attempt."""
        self._leave_line(waiter.rank)
        self._wake(waiter)

    def park(self, cause: object) -> None:
        """Take all waiters of a runner or a connection out of the line. They keep their ranks."""
        held = [
            each
            for each in self.waiters.copy().values()
            if each.runner is cause or (each.connection is cause and each.uses_message)
        ]
        for waiter in held:
            self._leave_line(waiter.rank)
        self._parked[cause] = held
        # Whichever of a runner's waiters runs first shows that the runner works, and unparks all.
        self._wake_each(each for each in held if each.runner is cause)

    def unpark(self, cause: object) -> None:
        """Put back the waiters that `park` took out for this cause."""
        for waiter in self._parked.pop(cause, ()):
            waiter.room_since = None
            self._enter_line(waiter)

    # Cancels

    def named_by(self, target: Target) -> list[Waiter]:
        """The waiters that a cancel names, in their order. Only a mass cancel looks at them all."""
        if target.everything:
            candidates = {*self.waiters.copy().values()}
        else:
            ids = target.cl_ord_id, target.order_id, target.list_id
            keys = itertools.product(ids, self._numbers_used.copy())
            candidates = {waiter for key in keys if (waiter := self._by_name.get(key))}
        return [
            each
            for each in sorted(candidates, key=attrgetter("rank"))
            if target.covers(each.names)
            or (target.is_plain_cancel and each.old_order and target.covers(each.old_order))
        ]

    def withdraw(self, target: Target, own: Waiter | None = None) -> Iterator[float]:
        """Withdraw the waiters that a cancel names, other than `own`.

        Returns the pauses that the cancel must make. There are some only while another thread is
        sending one of those orders, which has to reach the wire before its cancel does.

        Only the first waiter is woken here. `wake_withdrawn` does the rest, so that a mass cancel
        does not wait for thousands of wake-ups.
        """
        found = [each for each in self.named_by(target) if each is not own and not each.withdrawn]
        for waiter in found:
            if old := waiter.replaces.names if waiter.replaces else waiter.old_order:
                waiter.old_order_cancelled = target.covers(old)
            waiter.withdrawn = Reason.WITHDRAWN
            self._leave_line(waiter.rank)
        self._to_wake += found[1:]
        self._wake_each(found[:1])
        return _pauses_while_sending(found)

    def wake_withdrawn(self) -> None:
        count = len(self._to_wake)
        self._wake_each(self._to_wake[:count])
        del self._to_wake[:count]

    def _wake_each(self, waiters: Iterable[Waiter]) -> None:
        for waiter in waiters:
            self._wake(waiter)

    def _wake(self, waiter: Waiter) -> bool:
        """Wake a waiter. If its event loop has been closed, remove it and return False."""
        try:
            waiter.wake()
        except RuntimeError:
            self._remove(waiter)
            return False
        return True

    def _remove(self, waiter: Waiter) -> None:
        self.waiters.pop(waiter.rank, None)
        self._leave_line(waiter.rank)
        for name in waiter.ids:
            for number in sorted(self._numbers_used):
                if self._by_name.get((name, number)) is waiter:
                    self._by_name.pop((name, number), None)
                    break

    def _enter_line(self, waiter: Waiter) -> None:
        if waiter.rank in self.waiters and not (waiter.withdrawn or self._in_line(waiter.rank)):
            for _ in range(waiter.slots):
                insort(self.line, waiter.rank)

    def _leave_line(self, rank: int) -> None:
        with suppress(ValueError):  # another thread was first
            while self._in_line(rank):
                self.line.remove(rank)

    def _in_line(self, rank: int) -> bool:
        index = bisect_left(self.line, rank)
        return self.line[index : index + 1] == [rank]


def _pauses_while_sending(waiters: list[Waiter]) -> Iterator[float]:
    deadline = monotonic() + 2 * STORE_TIMEOUT_SECONDS
    for waiter in waiters:
        while waiter.sending_elsewhere and monotonic() < deadline:
            yield _POLL_SECONDS
