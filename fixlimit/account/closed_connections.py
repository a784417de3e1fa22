"""When a connection that has closed can no longer deliver its orders.

Closing a socket does not recall what was written to it. Orders that were stalled on the way, in a
kernel buffer or in stunnel, can reach the exchange long after we have closed the connection, and
Binance takes an order however late it is. So such orders keep their slots until one of these:

* The exchange sent a Logout on that connection, and so reads no more from it.
* The session has logged on again. Binance allows only one connection for a SenderCompID.
* Binance's heartbeat timeout has passed, so it has dropped the connection.
* The RecvWindow of every order has passed, so it would refuse them.

Only then does the ledger get `ConnectionClosed`, which starts the request timeout of those orders.
"""

import math
from collections.abc import Iterable

from attrs import frozen

from fixlimit.account.connection import Connection
from fixlimit.protocol import tags
from fixlimit.protocol.text import Malformed, field, timestamp

TIMEOUT_HEARTBEATS = 2.5
"""With HeartBtInt=30, Binance has been seen to log out a silent client after 66.7 s."""


@frozen
class _Closed:
    connection: Connection
    timeout_at: float
    """On the monotonic clock."""
    last_orders: list[str]


class ClosedConnections:
    def __init__(self) -> None:
        self._by_id: dict[str, _Closed] = {}

    def add(self, connection: Connection, monotonic: float) -> None:
        """Note that a connection has just ended."""
        if connection.online and not connection.got_logout:
            timeout_at = monotonic + TIMEOUT_HEARTBEATS * connection.heartbeat_seconds
            self._by_id[connection.id] = _Closed(connection, timeout_at, [*connection.last_orders])

    def logged_on(self, connection: Connection) -> None:
        for connection_id, closed in self._by_id.copy().items():
            if closed.connection is connection:
                self._by_id.pop(connection_id, None)

    def may_deliver(
        self, connection_id: str, seqs: Iterable[str], monotonic: float, exchange_time: float
    ) -> bool:
        """Whether any of the orders with these MsgSeqNums could still be accepted."""
        closed = self._by_id.get(connection_id)
        if not closed or monotonic >= closed.timeout_at:
            return False
        texts = {field(text, tags.MSG_SEQ_NUM): text for text in closed.last_orders}
        # A claim has no MsgSeqNum, and was never on this connection.
        return any(exchange_time <= _accepted_until(texts.get(seq, "")) for seq in seqs if seq)


def _accepted_until(order: str) -> float:
    """The end of an order's RecvWindow on the exchange's clock. Infinite if it has none."""
    try:
        milliseconds = float(field(order, tags.RECV_WINDOW))
        until = timestamp(field(order, tags.SENDING_TIME)) + milliseconds / 1000
    except (Malformed, ValueError):
        return math.inf
    return until if milliseconds > 0 else math.inf
