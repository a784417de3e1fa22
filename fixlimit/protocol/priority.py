"""`OrderLimitPriority`: which orders have priority, judged from the text of the request."""

import fnmatch
import re
from collections.abc import Iterable

from fixlimit.protocol import tags
from fixlimit.protocol.tags import SOH, Msg

KINDS = {
    "market": f"{tags.ORD_TYPE}=1",
    "ioc": f"{tags.TIME_IN_FORCE}=3",
    "fok": f"{tags.TIME_IN_FORCE}=4",
    "stop": f"{tags.ORD_TYPE}=[34]",  # Binance sends take-profit orders as these types too
    "list": f"{tags.MSG_TYPE}={Msg.NEW_LIST}",
}
"""The field that marks each kind of order. In a cancel-replace, only the new order has these."""


class PriorityRule:
    def __init__(self, kinds: Iterable[str] = (), id_patterns: Iterable[str] = ()) -> None:
        """`kinds` are keys of KINDS, and `id_patterns` are shell patterns for the ClOrdID."""
        fields = "|".join(KINDS[kind] for kind in kinds)
        patterns = "|".join(map(fnmatch.translate, id_patterns))
        self._has_field = re.compile(f"{SOH}(?:{fields}){SOH}").search if fields else None
        self._is_id = re.compile(patterns).match if patterns else None

    def matches(self, text: str, cl_ord_ids: tuple[str, ...]) -> bool:
        """Whether the request's order has priority. A list has it if any of its legs has."""
        if self._has_field and self._has_field(text):
            return True
        return self._is_id is not None and any(map(self._is_id, cl_ord_ids))
