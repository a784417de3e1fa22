"""The messages that have been submitted and have not ended, and the order of their turns.

All of it follows from the calls, the wire and the outcomes. None of it is read from the queue.
"""

import math
from collections import Counter, defaultdict
from itertools import count

from fixlimit.core.decision import Reason
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.records import Call, Order
from fixlimit.simulation.run import Run

TURN_SECONDS = 10.0
"""A key keeps its turn for this long after a timeout."""
_CATCH_UP_SECONDS = 0.3
"""After a delay, the attempts that built up may each wait for a shared store."""
TIMEOUT_REASONS = frozenset(
    {
        Reason.ORDER_LIMIT,
        Reason.PACED,
        Reason.MESSAGE_LIMIT,
        Reason.NOT_READY,
        Reason.STORE_UNAVAILABLE,
    }
)


class Backlog:
    def __init__(self, run: Run) -> None:
        self.open: dict[Process, list[Order]] = {each: [] for each in run.processes}
        """Oldest first."""
        self._by_key: dict[Process, dict[int, list[Order]]] = defaultdict(dict)
        self._serials = count(1)
        self.owed_attempts: Counter[Process] = Counter()
        """The owed cancels that the driver has been told to send, and has yet to try."""
        self._delayed_until: dict[Process | Session, float] = defaultdict(lambda: -math.inf)

    def started(self, process: Process) -> None:
        self.open[process], self._by_key[process] = [], {}
        self.owed_attempts[process] = 0

    def submitted(self, order: Order) -> None:
        process = order.process
        order.serial, order.submitted_at = next(self._serials), process.monotonic()
        order.waiting_since, order.earliest_deadline = order.submitted_at, order.deadline
        if order.key is not None:
            earlier = self._by_key[process].setdefault(order.key, [])
            order.before = earlier[-1] if earlier else None
            earlier.append(order)
            # A replace's timeout includes the wait of the replace that it supersedes.
            for each in order.earlier_of_key():
                if each.is_open or each.reason is Reason.SUPERSEDED:
                    order.waiting_since = each.waiting_since
                    deadline = each.waiting_since + order.timeout
                    order.earliest_deadline = min(deadline, each.earliest_deadline)
                    break
        self.open[process].append(order)

    def returned(self, order: Order) -> None:
        order.returned = next(self._serials)

    def written(self, order: Order) -> None:
        order.written = next(self._serials)

    def ended(self, order: Order) -> None:
        order.ended_at = order.process.monotonic()
        self.open[order.process].remove(order)

    def delayed(self, process: Process, seconds: float, session: Session | None = None) -> None:
        """One of a process's threads is stuck for that long. It sends for `session`, if given."""
        for each in (process, session or process):
            self._delayed_until[each] = max(
                self._delayed_until[each], process.monotonic() + seconds
            )

    def was_delayed(self, process: Process, since: float) -> bool:
        return max(self._delayed_until[process], process.resumed_at) + _CATCH_UP_SECONDS > since

    def is_held_up(self, session: Session) -> bool:
        """Whether its orders may be passed over, for a stuck thread or for its message limit."""
        process = session.process
        until = max(self._delayed_until[session], process.resumed_at) + _CATCH_UP_SECONDS
        return process.monotonic() < max(until, session.crowded_until)

    def follows_another(self, order: Order) -> bool:
        """Whether an earlier message that shares a key or a name may be keeping it back."""
        names = {*order.new, *order.olds()} - {""}
        if self.owed_attempts[order.process] and (order.old or order.key is not None):
            return True
        return any(
            (order.key is not None and each.key == order.key)
            or not names.isdisjoint((*each.new, *each.olds()))
            for each in self.open[order.process]
            if each.serial < order.serial
        )

    def waiting(self, process: Process) -> list[Order]:
        """Those that may be waiting for room."""
        return [each for each in self.open[process] if each.slots and each.call is not Call.DIRECT]

    def slots_ahead(self, order: Order) -> int:
        """The slots of the same process's waiting orders that may go first."""
        waiting = [each for each in self.waiting(order.process) if each is not order]
        if order.call is Call.DIRECT or not order.timeout:
            return sum(e.slots for e in waiting if e.timeout and e.priority >= order.priority)
        return sum(each.slots for each in waiting if not goes_before(order, each))


def goes_before(first: Order, second: Order) -> bool:
    """Whether the contract leaves no doubt that `first` gets room before `second`."""
    if (first.priority, first.urgency) != (second.priority, second.urgency):
        return (first.priority, first.urgency) > (second.priority, second.urgency)
    return _latest_turn(first) < _earliest_turn(second)


def _earliest_turn(order: Order) -> int:
    """That of its key's first message since one was sent."""
    turn = order.serial
    for each in order.earlier_of_key():
        if each.written:
            break
        turn = each.serial
    return turn


def _latest_turn(order: Order) -> int:
    """The turn that its key is sure to have kept."""
    sent = next((each.written for each in order.earlier_of_key() if each.written), 0)
    for each in order.earlier_of_key():
        is_soon = order.submitted_at < min(each.ended_at, each.earliest_deadline) + TURN_SECONDS
        keeps_turn = each.reason is Reason.SUPERSEDED or each.reason in TIMEOUT_REASONS
        if not (is_soon and keeps_turn and each.serial > sent):
            break
        order = each
    return order.serial
