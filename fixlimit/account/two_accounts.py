"""Finding out whether an account's connections really lead to two Binance accounts.

The ledger treats each new connection as a separate account until it has received the report of an
order that another connection also received: see `core/connection_groups.py`. This module gives the
ledger that evidence, and logs an error if the evidence shows two accounts.
"""

from fixlimit.account.connection import Connection
from fixlimit.account.state import AccountState
from fixlimit.core.events import OrderReported
from fixlimit.protocol import tags
from fixlimit.protocol.text import Fields, timestamp


class TwoAccountsCheck:
    def __init__(self, state: AccountState) -> None:
        self._state = state
        self._disputes = state.store.agreed.groups.disputes

    def tick(self) -> None:
        """Start or stop comparing reports, and log any new dispute. The caller holds the lock."""
        state = self._state
        in_doubt = state.store.ledger.groups.several
        for connection in state.connections:
            if connection.online and not connection.market_data:
                since = connection.compared_since or state.now()
                connection.compared_since = since if in_doubt else None
        before, self._disputes = self._disputes, state.store.agreed.groups.disputes
        if self._disputes > before:
            state.error(
                "its connections seem to be to different accounts",
                "they do not receive each other's orders, or disagree about the count. The highest "
                "count is kept for all. Give each Binance account an OrderLimitAccount of its own.",
            )


def evidence(connection: Connection, report: Fields, sending_time: float) -> OrderReported:
    """The event which says that this connection received the report of a new order.

    It uses only the report's body, so that every connection that received it gives the same values.
    """
    get, stamp = report.get, report.get(tags.TRANSACT_TIME)
    order = f"{get(tags.SYMBOL)} {get(tags.ORDER_ID)} {get(tags.CL_ORD_ID)} {get(tags.ORD_STATUS)}"
    return OrderReported(timestamp(stamp) if stamp else sending_time, connection.id, order)
