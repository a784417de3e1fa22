"""What one session must remember of earlier messages in order to interpret later ones."""

from attrs import define, field

from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field as text_field

MAX_CANCELS = 10_000
"""The size of each of two generations. It covers a whole interval of the message limit."""
MAX_PENDING_LEGS = 10_000
MAX_CLAIMED = 1000
ALLOW_CANCEL_FAILURE = "2"
"""The cancel-replace mode in which the new order is attempted even if the cancel fails."""


def cancel_names(text: str, id_tag: str) -> list[str]:
    """The keys that identify a cancel, best first: its own id, OrigClOrdID, Symbol and OrderID."""
    names = {
        "cancel": text_field(text, id_tag),
        "cancel of": text_field(text, tags.ORIG_CL_ORD_ID),
        f"cancel in {text_field(text, tags.SYMBOL)} of": text_field(text, tags.ORDER_ID),
    }
    return [f"{kind} {name}" for kind, name in names.items() if name]


@define
class SessionMemory:
    pending_legs: dict[str, None] = field(factory=dict)
    """The legs of order lists that are PENDING_NEW, as an ordered set.

    Binance reports such a leg as new a second time when it is released, but counts it only once.
    """
    claimed: dict[str, tuple[str, ...]] = field(factory=dict)
    """By MsgSeqNum: the ClOrdIDs of a recent request whose slots were taken before it had one."""
    _cancels: dict[str, bool] = field(factory=dict)
    """By cancel key: whether an OrderCancelReject for it is the end of a cancel-replace.

    If so, the new order is not attempted, and gets no report of its own.
    """
    _older_cancels: dict[str, bool] = field(factory=dict)

    def cancelling(self, kind: str, text: str) -> None:
        """Remember a cancel or a cancel-replace that is being sent.

        Several can have the same key. If an OrderCancelReject would not end one of them, it is
        taken to end none, because it does not say which it is for.
        """
        if kind == Msg.CANCEL:
            name, final = f"cancel {text_field(text, tags.CL_ORD_ID)}", False
        else:
            name = "".join(cancel_names(text, tags.CANCEL_CL_ORD_ID)[:1])
            final = text_field(text, tags.CANCEL_REPLACE_MODE) != ALLOW_CANCEL_FAILURE
        self._cancels[name] = final and self._is_final(name) is not False
        if len(self._cancels) >= MAX_CANCELS:
            self._older_cancels, self._cancels = self._cancels, {}

    def refused_replace(self, cancel_reject: str) -> str:
        """The alias of the cancel-replace that this OrderCancelReject ends, or an empty string."""
        for name in cancel_names(cancel_reject, tags.CL_ORD_ID):
            if (final := self._is_final(name)) is not None:
                return name if final else ""
        return ""

    def sent_on_claim(self, seq: str, cl_ord_ids: tuple[str, ...]) -> None:
        self.claimed[seq] = cl_ord_ids
        if len(self.claimed) > MAX_CLAIMED:
            del self.claimed[next(iter(self.claimed))]

    def leg_is_pending(self, order: str) -> None:
        self.pending_legs[order] = None
        if len(self.pending_legs) > MAX_PENDING_LEGS:
            del self.pending_legs[next(iter(self.pending_legs))]

    def _is_final(self, name: str) -> bool | None:
        return self._cancels.get(name, self._older_cancels.get(name))
