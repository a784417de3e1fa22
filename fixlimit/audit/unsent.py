"""Finding the orders that were logged from `toApp` and then blocked.

A blocked order does not use up its MsgSeqNum, so the next message has the same one. Of the orders
that share a number, only the last may have been sent, and only a reply shows that it was: a message
that was not logged may have taken the number. So an order is held here until that is settled.
"""

from collections import deque
from collections.abc import Iterable, Iterator

from attrs import define

from fixlimit.audit.entries import Entry
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import Exec, Msg
from fixlimit.protocol.text import field

MAX_HELD = 10_000
_ORDERS = frozenset((Msg.NEW_ORDER, Msg.NEW_LIST, Msg.CANCEL_REPLACE))
_OWN_REJECT = f"\x01{tags.TEXT}=Blocked by fixlimit"


@define
class _Order:
    entry: Entry
    shared: bool
    """An earlier order had its number."""
    sent: bool
    """The best guess so far."""
    settled: bool = False
    passed_over: bool = False
    """A later message had its number."""


class Sieve:
    def __init__(self) -> None:
        self._last: dict[str, _Order] = {}
        """By session, if the last that it sent was an order."""
        self._doubted: dict[str, _Order] = {}
        self._replies_due: dict[str, int] = {}
        """By name, the replies still due to orders that were surely sent."""
        self._has_inbound = False

    def marked(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        held: deque[tuple[Entry, _Order | None]] = deque()
        for entry in entries:
            order = None
            if entry.outbound:
                order = self._on_outbound(entry) if entry.seq else None
            elif not entry.seq and _OWN_REJECT in entry.text:
                self._on_inbound(entry, sent=False)
                continue
            elif self._doubted or self._replies_due:
                self._on_inbound(entry, sent=True)
            if not held and not order:
                yield entry
                continue
            held.append((entry, order))
            while held and (not (first := held[0][1]) or first.settled or len(held) > MAX_HELD):
                entry = held.popleft()[0]
                if first and not (first.settled and first.sent):
                    self._release(first)
                yield entry
        for entry, order in held:
            if order:
                self._release(order)
            yield entry

    def _on_outbound(self, entry: Entry) -> _Order | None:
        last = self._last.pop(entry.session, None)
        shared = last is not None and last.entry.seq == entry.seq and entry.kind != Msg.LOGON
        if last and not last.settled:
            if shared:
                last.sent, last.passed_over = False, True
            elif not last.shared:
                self._forget(last)
                self._replies_due[last.entry.name] = self._replies_due.get(last.entry.name, 0) + 1
            else:  # with no replies to go by, take the number as its own
                last.sent = not self._has_inbound and entry.seq > last.entry.seq
        if entry.kind not in _ORDERS:
            return None
        if len(self._replies_due) > MAX_HELD or len(self._last) > MAX_HELD:
            self._replies_due, self._last = {}, {}
        # A number that is known to have been used can come again only on a new connection.
        shared = shared and last is not None and not last.sent
        order = self._last[entry.session] = _Order(entry, shared, not shared)
        self._doubted[entry.name] = order
        if entry.kind != Msg.NEW_ORDER:
            self._doubted.update(dict.fromkeys(_names(entry), order))
        return order

    def _on_inbound(self, entry: Entry, sent: bool) -> None:
        self._has_inbound, kind, name, order = True, entry.kind, entry.name, None
        if kind == Msg.EXECUTION_REPORT:
            if entry.fields.get(tags.EXEC_TYPE) not in (Exec.NEW, Exec.REJECTED):
                return
        elif kind == Msg.REJECT:
            self._replies_due.clear()  # it may be the reply to any of them
            seq = field(entry.text, tags.REF_SEQ_NUM)
            orders = [*self._doubted.values(), self._last.get(entry.session)]
            for each in filter(None, orders):
                named = each.entry.session == entry.session and str(each.entry.seq) == seq
                if named and not each.passed_over:
                    order = each
        elif kind in (Msg.LOGON, Msg.LOGOUT):
            if (last := self._last.pop(entry.session, None)) and not last.shared:
                self._forget(last)
            return
        elif kind not in (Msg.LIST_STATUS, Msg.CANCEL_REJECT):
            return
        if sent and name in self._replies_due:
            if due := self._replies_due.pop(name) - 1:
                self._replies_due[name] = due
        elif (order := order or self._doubted.get(name)) and not order.settled:
            order.sent = sent
            self._forget(order)

    def _forget(self, order: _Order) -> None:
        order.settled, entry = True, order.entry
        for name in (entry.name,) if entry.kind == Msg.NEW_ORDER else _names(entry):
            if self._doubted.get(name) is order:
                del self._doubted[name]

    def _release(self, order: _Order) -> None:
        self._forget(order)
        order.entry.unsent = not order.sent


def _names(entry: Entry) -> set[str]:
    """The ClOrdIDs that a reply to a list or a cancel-replace can carry."""
    cancel = field(entry.text, tags.CANCEL_CL_ORD_ID) or entry.name
    return {entry.name, cancel, *decode.request(entry.text)[2]}
