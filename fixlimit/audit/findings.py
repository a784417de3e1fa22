"""What a replay finds. Every table is bounded, so that memory stays flat."""

import heapq
import math
from collections import Counter

from attrs import define, field, fields, frozen

MAX_LISTED = 10_000
MAX_SYMBOLS = 5000
MAX_BUCKETS = 1200
BUSIEST = 5


@define(order=True)
class Use:
    """One interval of one window."""

    peak: int = 0
    limit_rejects: int = 0
    orders: int = 0
    start: float = 0.0
    limit: int | None = field(default=None, order=False)


@define
class WindowUse:
    current: Use = field(factory=Use)
    _busiest: list[Use] = field(factory=list)

    def begin(self, start: float) -> Use:
        self._busiest, self.current = self.busiest(), Use(start=start)
        return self.current

    def busiest(self) -> list[Use]:
        uses = heapq.nlargest(BUSIEST, [*self._busiest, self.current])
        return [use for use in uses if use.peak or use.orders or use.limit_rejects]


@frozen
class Check:
    """One window of one LimitResponse, beside our own figures just before it."""

    at: float
    seconds: int
    exchange: int
    ours: int
    bound: int
    """The count that orders are checked against: `ours`, plus the pending credits."""

    @property
    def too_low(self) -> bool:
        return self.bound < self.exchange


@define
class Block:
    at: float
    session: str
    cl_ord_id: str
    symbol: str
    drew_limit_reject: bool = False


@define
class Bucket:
    counts: dict[int, tuple[int, int | None]] = field(factory=dict)
    """The highest count, and the limit, by window length."""
    marks: Counter[str] = field(factory=Counter)


@define
class Series:
    """The log over time, in buckets that double in width as it grows."""

    width: float = 1 / 64
    buckets: dict[int, Bucket] = field(factory=dict)

    def at(self, time: float) -> Bucket:
        while len(self.buckets) > MAX_BUCKETS:
            fine, self.buckets, self.width = self.buckets, {}, self.width * 2
            for index, bucket in fine.items():
                coarse = self.buckets.setdefault(index // 2, Bucket())
                coarse.marks += bucket.marks
                for seconds, (count, limit) in bucket.counts.items():
                    coarse.counts[seconds] = max(count, coarse.counts.get(seconds, (0,))[0]), limit
        index = int(time / self.width)
        if index not in self.buckets:
            self.buckets[index] = Bucket()
        return self.buckets[index]


@define
class Findings:
    """The totals and tables are of the period that is reported. The rest is of the whole log."""

    first: float = 0.0
    last: float = 0.0
    start: float = -math.inf
    end: float = math.inf
    """The period."""
    totals: Counter[str] = field(factory=Counter)
    windows: dict[int, WindowUse] = field(factory=dict)
    limits: dict[int, int] = field(factory=dict)
    """Those in force at the end of the period."""
    placed: Counter[str] = field(factory=Counter)
    filled: Counter[str] = field(factory=Counter)
    checks: list[Check] = field(factory=list)
    too_low: list[Check] = field(factory=list)
    blocks: list[Block] = field(factory=list)
    series: Series | None = None
    has_inbound: bool = False
    has_order_reply: bool = False
    """Whether any order was acknowledged or rejected."""
    has_own_query: bool = False
    """Whether any LimitQuery is fixlimit's, which shows that it was running."""

    @property
    def span(self) -> tuple[float, float]:
        """The part of the period that the log covers."""
        return max(self.start, self.first), min(self.end, self.last)

    def clear(self) -> None:
        fresh = Findings(series=self.series and Series())
        for each in fields(Findings):
            setattr(self, each.name, getattr(fresh, each.name))

    def count_symbol(self, table: Counter[str], order: str) -> None:
        symbol = order.rpartition(" ")[0][:40]
        table[symbol if symbol in table or len(table) < MAX_SYMBOLS else "(others)"] += 1

    def add_check(self, check: Check) -> None:
        self.totals["checks"] += 1
        self.totals["too_low"] += check.too_low
        for kept in (self.checks, self.too_low)[: 1 + check.too_low]:
            if len(kept) < MAX_LISTED:
                kept.append(check)

    def mark(self, at: float, what: str) -> None:
        if self.series:
            self.series.at(at).marks[what] += 1
