"""What one session must remember of its earlier messages to read a later one."""

from attrs import define, field

from fixlimit.protocol import tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field as text_field

MAX_CANCELS = 10_000
"""In each of two generations: a whole interval of the message limit."""
MAX_PENDING_LEGS = 10_000
ALLOW_CANCEL_FAILURE = "2"


def cancel_names(text: str, id_tag: str) -> list[str]:
    """What names a cancel, best first: its own id, and then the order that it is aimed at."""
    names = {
        "cancel": text_field(text, id_tag),
        "cancel of": text_field(text, tags.ORIG_CL_ORD_ID),
        f"cancel in {text_field(text, tags.SYMBOL)} of": text_field(text, tags.ORDER_ID),
    }
    return [f"{kind} {name}" for kind, name in names.items() if name]


@define
class SessionMemory:
    pending_legs: dict[str, None] = field(factory=dict)
    """A pending leg of a list is reported as new again when it is released, and is not."""
    _cancels: dict[str, bool] = field(factory=dict)
    """By name: whether its refusal is the last that we hear of a cancel-replace."""
    _older_cancels: dict[str, bool] = field(factory=dict)

    def cancelling(self, kind: str, text: str) -> None:
        """A cancel or a cancel-replace is leaving. Several can be aimed at one order."""
        if kind == Msg.CANCEL:
            name, final = f"cancel {text_field(text, tags.CL_ORD_ID)}", False
        else:
            name = "".join(cancel_names(text, tags.CANCEL_CL_ORD_ID)[:1])
            final = text_field(text, tags.CANCEL_REPLACE_MODE) != ALLOW_CANCEL_FAILURE
        self._cancels[name] = final and self._is_final(name) is not False
        if len(self._cancels) >= MAX_CANCELS:
            self._older_cancels, self._cancels = self._cancels, {}

    def refused_replace(self, cancel_reject: str) -> str:
        """The alias of the cancel-replace that an OrderCancelReject ends, or nothing."""
        for name in cancel_names(cancel_reject, tags.CL_ORD_ID):
            if (final := self._is_final(name)) is not None:
                return name if final else ""
        return ""

    def leg_is_pending(self, order: str) -> None:
        self.pending_legs[order] = None
        if len(self.pending_legs) > MAX_PENDING_LEGS:
            del self.pending_legs[next(iter(self.pending_legs))]

    def _is_final(self, name: str) -> bool | None:
        return self._cancels.get(name, self._older_cancels.get(name))
