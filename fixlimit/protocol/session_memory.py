"""What one session must remember of earlier messages in order to interpret later ones."""

from typing import TypeVar

from attrs import define, field

from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field as text_field
from fixlimit.protocol.text import pairs

MAX_CANCELS = 10_000
"""The size of each of two generations. It covers a whole interval of the message limit."""
MAX_PENDING_LEGS = 10_000
MAX_CLAIMED = MAX_LISTS = 1000
MAX_REFUSED = 10_000
SECOND_REFUSAL_SECONDS = 10.0
"""Binance answers a request within this time, so two refusals further apart are of two requests."""
ALLOW_CANCEL_FAILURE = "2"
"""The cancel-replace mode in which the new order is attempted even if the cancel fails."""

T = TypeVar("T")


def cancel_names(text: str, id_tag: str) -> list[str]:
    """The keys that identify a cancel, best first: its own id, OrigClOrdID, Symbol and OrderID."""
    names = {
        "cancel": text_field(text, id_tag),
        "cancel of": text_field(text, tags.ORIG_CL_ORD_ID),
        f"cancel in {text_field(text, tags.SYMBOL)} of": text_field(text, tags.ORDER_ID),
    }
    return [f"{kind} {name}" for kind, name in names.items() if name]


def list_alias(text: str) -> str:
    name = text_field(text, tags.CL_LIST_ID)
    return f"list {name}" if name else ""


@define
class SessionMemory:
    pending_legs: dict[str, None] = field(factory=dict)
    """The legs of order lists that are PENDING_NEW, as an ordered set.

    Binance reports such a leg as new a second time when it is released, but counts it only once.
    """
    claimed: dict[str, tuple[str, ...]] = field(factory=dict)
    """By MsgSeqNum: the ClOrdIDs of a recent request whose slots were taken before it had one."""
    _cancels: dict[str, str] = field(factory=dict)
    """By cancel key: the ClOrdID of the new order that is not attempted if this cancel fails.

    It is empty if an OrderCancelReject for that key ends no order.
    """
    _older_cancels: dict[str, str] = field(factory=dict)
    _lists: dict[str, str] = field(factory=dict)
    """By alias: the text of a recent order list."""
    _refused: dict[str, tuple[int, float]] = field(factory=dict)
    """By ClOrdID: its other refusals less its rejected ExecutionReports, and the last time."""

    def cancelling(self, kind: str, text: str) -> None:
        """Remember a cancel or a cancel-replace that is being sent.

        Several can have the same key. Unless an OrderCancelReject would end the same ClOrdID for
        each of them, it is taken to end none, because it does not say which it is for.
        """
        if kind == Msg.CANCEL:
            name, ends = f"cancel {text_field(text, tags.CL_ORD_ID)}", ""
        else:
            name = "".join(cancel_names(text, tags.CANCEL_CL_ORD_ID)[:1])
            is_final = text_field(text, tags.CANCEL_REPLACE_MODE) != ALLOW_CANCEL_FAILURE
            ends = text_field(text, tags.CL_ORD_ID) if is_final else ""
        self._cancels[name] = ends if self._ends(name) in (None, ends) else ""
        if len(self._cancels) >= MAX_CANCELS:
            self._older_cancels, self._cancels = self._cancels, {}

    def refused_replace(self, cancel_reject: str, at: float) -> str:
        """The alias of the cancel-replace that this OrderCancelReject ends, or an empty string."""
        for name in cancel_names(cancel_reject, tags.CL_ORD_ID):
            if (cl_ord_id := self._ends(name)) is not None:
                return name if cl_ord_id and self._is_first_refusal(cl_ord_id, 1, at) else ""
        return ""

    def refused_leg(self, cl_ord_id: str, at: float) -> bool:
        """Whether a rejected ListStatus ends this leg."""
        return self._is_first_refusal(cl_ord_id, 1, at)

    def refused_order(self, cl_ord_id: str, at: float) -> str:
        """The ClOrdID of the order that a rejected ExecutionReport ends, or an empty string."""
        return cl_ord_id if self._is_first_refusal(cl_ord_id, -1, at) else ""

    def _is_first_refusal(self, cl_ord_id: str, step: int, at: float) -> bool:
        """Binance refuses a cancel-replace or a list as a whole, and also each order of it.

        Only the first may end an order, because the engine may reuse the ClOrdID in between.
        """
        balance, last_at = self._refused.pop(cl_ord_id, (0, at))
        if at > last_at + SECOND_REFUSAL_SECONDS:
            balance = 0
        if balance + step:
            _put(self._refused, cl_ord_id, (balance + step, at), MAX_REFUSED)
        return balance * step >= 0

    def list_sent(self, text: str) -> None:
        if alias := list_alias(text):
            _put(self._lists, alias, text, MAX_LISTS)

    def legs_of(self, alias: str) -> list[str]:
        """The ClOrdIDs of a list that was sent, which its ListStatus need not repeat."""
        return [value for tag, value in pairs(self._lists.get(alias, "")) if tag == tags.CL_ORD_ID]

    def sent_on_claim(self, seq: str, cl_ord_ids: tuple[str, ...]) -> None:
        _put(self.claimed, seq, cl_ord_ids, MAX_CLAIMED)

    def leg_is_pending(self, order: str) -> None:
        _put(self.pending_legs, order, None, MAX_PENDING_LEGS)

    def _ends(self, name: str) -> str | None:
        return self._cancels.get(name, self._older_cancels.get(name))


def _put(table: dict[str, T], key: str, value: T, most: int) -> None:
    table[key] = value
    if len(table) > most:
        del table[next(iter(table))]
