"""Rule 7 of the queue's contract: a replace that ends unsent has its old order cancelled once."""

from collections import defaultdict

from attrs import define, field

from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field as text_field
from fixlimit.simulation.backlog import Backlog
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.records import Call, Order
from fixlimit.simulation.run import Run

_Name = tuple[str, str]
"""A Symbol and a ClOrdID."""


@define
class _Record:
    """What one process has done since it started."""

    changes: dict[_Name, list[Order]] = field(factory=lambda: defaultdict(list))
    """The messages that may name each order. A mass cancel is under an empty ClOrdID."""
    last_written: dict[_Name, int] = field(factory=dict)
    """The latest call whose message named or placed each order on the wire."""
    cancelled: set[_Name] = field(factory=set)
    """Those for which an owed cancel has been sent since they were placed."""
    cancelled_since_logout: set[_Name] = field(factory=set)
    paid: set[Order] = field(factory=set)
    debts: dict[Order, _Name] = field(factory=dict)


class OwedJudge:
    def __init__(self, run: Run, backlog: Backlog) -> None:
        self._run, self._backlog = run, backlog
        self._records: dict[Process, _Record] = {}
        self._void: set[Order] = set()
        """Those that were submitted on a session that was logged out."""

    def started(self, process: Process) -> None:
        self._records[process] = _Record()

    def submitted(self, order: Order) -> None:
        if order.old or order.is_cancel:
            for old in {*order.olds()} if order.kind == Msg.MASS_CANCEL else {*order.olds()} - {""}:
                self._records[order.process].changes[order.symbol, old].append(order)
            if not order.session.logged_on:
                self._void.add(order)

    def disconnected(self, process: Process) -> None:
        self._records[process].cancelled_since_logout.clear()

    def written(self, order: Order, text: str) -> None:
        record, old = self._records[order.process], text_field(text, tags.ORIG_CL_ORD_ID)
        placed = {(order.symbol, each) for each in order.new}
        record.cancelled -= placed
        record.cancelled_since_logout -= placed
        for name in {(order.symbol, old)} | (placed if order.key is not None else set()):
            record.last_written[name] = max(order.serial, record.last_written.get(name, 0))

    def judge_cancel(self, session: Session, text: str) -> None:
        """fixlimit has written a cancel of its own."""
        fail, record = self._run.fail, self._records[session.process]
        name = text_field(text, tags.SYMBOL), text_field(text, tags.ORIG_CL_ORD_ID)
        if session.process.monotonic() < session.full_until:
            fail("rule 7: an owed cancel breached the message limit")
        if not (owners := self._owners(record, name, text_field(text, tags.CL_ORD_ID))):
            fail("rule 7: an order was cancelled, and no replace owed that")
            return
        owner = owners[-1]
        record.paid.add(owner)
        if owner.call is Call.SUBMIT and record.last_written.get(name, 0) > owner.serial:
            fail("rule 7: an owed cancel was sent after a later message had named its order")
        if owner.key is not None and name in record.cancelled_since_logout:
            fail("rule 7: a keyed replace repeated a cancel")
        decision = owner.decision if len(owners) == 1 else None
        if decision is not None and not decision.old_order_cancelled:
            fail("rule 7: an order was cancelled, and the Decision said otherwise")
        record.cancelled.add(name)
        record.cancelled_since_logout.add(name)

    def _owners(self, record: _Record, name: _Name, cl_ord_id: str) -> list[Order]:
        """The messages that may owe a cancel. An amend does if a cancel names its new ClOrdID."""
        kinds = (Msg.AMEND, *[Msg.CANCEL_REPLACE] * self._run.plan.cancel_blocked_replace)
        cancel_id = "" if cl_ord_id.startswith("cancel-") else cl_ord_id
        return [
            each
            for each in record.changes[name]
            if each.kind in kinds and text_field(each.body, tags.CANCEL_CL_ORD_ID) == cancel_id
            if not (each.written or each.cancelled or each.reason is Reason.VETOED)
            if not (cancel_id and each in record.paid)
        ]

    def judge_outcome(self, order: Order, decision: Decision) -> None:
        owes = order.kind == Msg.CANCEL_REPLACE and self._run.plan.cancel_blocked_replace
        owes = owes and decision.reason not in (None, Reason.VETOED)
        if decision.old_order_cancelled and not (owes or order.kind == Msg.AMEND):
            self._run.fail("rule 7: a Decision promised a cancel that is not owed")
        if decision.old_order and (owes or decision.old_order_cancelled):
            self._records[order.process].debts[order] = order.symbol, decision.old_order

    def judge_debts(self, process: Process, when: str) -> None:
        """Once a session can take it, each owed cancel has been sent, or is on its way."""
        record, now = self._records[process], process.monotonic()
        if not record.debts or self._backlog.owed_attempts[process] or process.closed:
            return
        sessions = self._run.sessions_of(process)
        if not any(
            e.logged_on and e.kind != "drop copy" and now > e.crowded_until for e in sessions
        ):
            return
        for order, name in [*record.debts.items()]:
            if not self._backlog.follows_another(order):
                del record.debts[order]
                if not self._is_settled(record, order, name):
                    self._run.log(f"{order.session.name} was given", order.text)
                    self._run.fail(f"rule 7: an owed cancel was not sent {when}")

    def _is_settled(self, record: _Record, order: Order, name: _Name) -> bool:
        if order in record.paid or name in record.cancelled:
            return True
        # A later replace owes the cancel in its turn, even if its session is down.
        return any(
            (each.serial > order.serial or not 0 < each.returned < order.returned)
            and (each not in self._void or each.kind == Msg.CANCEL_REPLACE)
            for each in (*record.changes[name], *record.changes[order.symbol, ""])
            if each is not order
        )
