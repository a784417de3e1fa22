"""Putting a log's messages on the exchange's clock, and merging logs by it.

The time before a logged line is ignored: it may be absent, local or skewed. An inbound message has
the exchange's own stamp. An outbound one has the client's, which is corrected by the replies
and kept between the inbound messages on either side of it.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from operator import attrgetter

from fixlimit.audit.entries import Entry
from fixlimit.protocol import tags
from fixlimit.protocol.text import field

LEAD_SECONDS = 0.01
"""Another session's report of an order can be stamped a little before the sender's own."""
BACKWARDS_SECONDS = 60.0
MAX_HELD = 2000


class Timeline:
    def __init__(self, totals: Counter[str]) -> None:
        self._totals = totals

    def merge(self, logs: Iterable[Iterable[Entry]]) -> Iterator[Entry]:
        placed = [self._place(log) for log in logs]
        return placed[0] if len(placed) == 1 else heapq.merge(*placed, key=attrgetter("rank"))

    def _place(self, log: Iterable[Entry]) -> Iterator[Entry]:
        now = 0.0
        for batch, skew, until in self._batches(log):
            for entry in batch:
                if entry.outbound:
                    guess = entry.stamp + skew
                    at = until if until < guess else guess
                    entry.at = at if at > now else now
                    entry.arrives = guess + 0.001 if guess < until + 1 else until
                    entry.rank = at - LEAD_SECONDS if at - LEAD_SECONDS > now else now
                else:
                    if until > now:
                        now = until
                    elif entry.stamp < now - BACKWARDS_SECONDS:
                        self._totals["out_of_order"] += 1
                    entry.at = entry.rank = now
                yield entry

    def _batches(self, log: Iterable[Entry]) -> Iterator[tuple[list[Entry], float, float]]:
        """Each inbound message with the outbound ones before it, the skew, and its time."""
        sent_at: dict[str, float] = {}
        skew, replied = 0.0, False
        waiting: list[Entry] = []
        held: tuple[list[Entry], float, float] | None = None
        for entry in log:
            waiting.append(entry)
            name = entry.name or field(entry.text, tags.REQ_ID)
            if entry.outbound:
                if len(sent_at) > MAX_HELD:
                    sent_at.clear()
                if name and not entry.unsent:
                    sent_at[name] = entry.stamp
                if len(waiting) < MAX_HELD:
                    continue
            elif name in sent_at:
                # Follow the fastest replies, and a step of the client's clock at once.
                sample = entry.stamp - sent_at.pop(name)
                skew = min(sample, skew + 1e-4) if replied and sample < skew + 1 else sample
                replied = True
            until = math.inf if entry.outbound else entry.stamp
            if held:  # a stamp far past the next is wild
                yield held if held[2] < until + 1 else (held[0], held[1], min(held[2], until))
            held, waiting = (waiting, skew, until), []
        if held:
            yield held
        yield waiting, skew, math.inf
