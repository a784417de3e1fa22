"""Finding the -1015 rejects of requests that fixlimit sends even when the limit is reached."""

from collections.abc import Iterable

from fixlimit.protocol.tags import Msg

MAX_REMEMBERED = 10_000
CANCEL_REPLACE, AMEND = "cancel_replace_rejects", "amend_rejects"


class NeverBlocked:
    def __init__(self) -> None:
        self._cancel_only: dict[tuple[str, str], None] = {}
        """The connection and ClOrdID of the latest cancel-replaces with 25038=2, oldest first."""

    def sent(self, connection: str, cl_ord_ids: Iterable[str], cancel_only: bool) -> None:
        for cl_ord_id in cl_ord_ids if cancel_only or self._cancel_only else ():
            self._cancel_only.pop((connection, cl_ord_id), None)  # a ClOrdID can be reused
            if cancel_only:
                self._cancel_only[connection, cl_ord_id] = None
        if len(self._cancel_only) > 2 * MAX_REMEMBERED:
            self._cancel_only = dict.fromkeys(list(self._cancel_only)[MAX_REMEMBERED:])

    def cause(self, kind: str, connection: str, cl_ord_ids: Iterable[str]) -> str | None:
        """The total that a -1015 belongs to, given its MsgType and the orders that it names."""
        if kind == Msg.AMEND_REJECT:
            return AMEND
        if any((connection, cl_ord_id) in self._cancel_only for cl_ord_id in cl_ord_ids):
            return CANCEL_REPLACE
        return None
