"""When LimitQuery was last sent and responded to, and whether there is a reason to query again.

`queries.py` works out the time of the next query from this.
"""

from attrs import define


@define
class Schedule:
    queried_at: float = 0.0
    """When the latest query was sent, by any process."""
    waiting_since: float | None = None
    """When the first query since the last response was sent. None if there has been none."""
    read_at: float = 0.0
    """When the latest query that has had a response was sent."""
    exact_at: float = 0.0
    """Like `read_at`, but only for a response that gave the exact count.

    That is one that spans no reset, with no order sent or counted around the time of its query.
    """
    requery_at: float = 0.0
    """The time of the latest reason to query again.

    A reason is anything that may have left the exchange's count below the bound, so that another
    LimitResponse could free slots: a first fill, a rejection, an order that timed out, or a
    response that could not give the exact count. While room is short, queries are frequent just
    after a reason, and slow down as it gets older.
    """

    def note_query(self, now: float) -> None:
        self.queried_at = now
        if self.waiting_since is None:
            self.waiting_since = now

    def note_requery(self, at: float) -> None:
        """Record a reason to query again that arose at `at`. Only the latest is kept."""
        if at > self.requery_at:
            self.requery_at = at
