"""Reads a journal of format 1, which has a snapshot and then one accepted event on each line.

0.1.0 wrote it, under `flock`. The header and the checksums are those of format 2, in `codec.py`.
tests/stores/data/format-1.ledger is a whole example.
"""

import math
from bisect import bisect_right
from typing import Any

from fixlimit.core.connection_groups import ConnectionGroups
from fixlimit.core.flights import Flight, Flights
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.core.processes import Process
from fixlimit.core.schedule import Schedule
from fixlimit.core.seen import Seen
from fixlimit.core.trust import Trust, TrustLevel
from fixlimit.core.window import Window
from fixlimit.stores.codec import parse_checked, read_event, reading
from fixlimit.stores.schema import EVENTS, SENT
from fixlimit.stores.shapes import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    WINDOW_LENGTH,
    Record,
    list_of,
    optional,
    row,
    table_of,
)

_SENT = SENT.without("paced")
_EVENTS = {
    "sent": _SENT,
    "answered": EVENTS["answered"].without("owner", "hears_since"),
    **{
        name: EVENTS[name]
        for name in ("placed", "filled", "rejected", "asked", "lost", "rewound", "leapt")
    },
}
_TIMES = list_of(NUMBER)
_WINDOW = Record(
    dict,
    seconds=WINDOW_LENGTH,
    limit=optional(INTEGER),
    start=NUMBER,
    base=INTEGER,
    landed=_TIMES,
    orders_from=NUMBER,
    credits_from=NUMBER,
    ceiling=optional(INTEGER),
    gap=INTEGER,
)
_SNAPSHOT = Record(
    dict,
    now=NUMBER,
    windows=list_of(_WINDOW),
    flights=list_of(row(TEXT, _SENT)),
    seen=Record(dict, young=table_of(NUMBER), old=table_of(NUMBER), horizon=NUMBER),
    landed=_TIMES,
    pending=_TIMES,
    credited=_TIMES,
    synced=FLAG,
    halted_until=NUMBER,
    unsure_at=optional(NUMBER),
    doubt_until=NUMBER,
    exact_at=NUMBER,
    asked_at=NUMBER,
    read_at=NUMBER,
    tidy_at=NUMBER,
)


def read(lines: list[bytes], policy: Policy) -> Ledger:
    """Build the ledger from the lines after the header. Raises Damaged."""
    with reading("its snapshot"):
        snapshot = _SNAPSHOT.read(parse_checked(b"".join(lines[:1])))
    with reading("an event"):
        events = [read_event(parse_checked(line), _EVENTS) for line in lines[1:]]
    ledger = _snapshot(snapshot, policy).track_caps()
    for event, now in events:
        ledger.advance(now)
        ledger.apply(event)
    ledger.groups = ConnectionGroups()  # format 1 did not store a response's connection
    # The processes that sent these orders cannot write to format 2. Register each connection as a
    # process, so that it is presumed dead in due course and its orders time out.
    for flight in ledger.flights.all():
        ledger.processes.by_name[flight.sent.connection_id] = Process(ledger.now)
    return ledger


def _snapshot(record: dict[str, Any], policy: Policy) -> Ledger:
    unsure_at, seen = record["unsure_at"], record["seen"]
    level = TrustLevel.CONFIRMED if unsure_at is None else TrustLevel.SUSPECT
    level = level if record["synced"] else TrustLevel.UNKNOWN
    requests = record["flights"]
    return Ledger(
        policy,
        now=record["now"],
        trust=Trust(level, unsure_at or 0.0, record["halted_until"]),
        windows=[_window(each, record["pending"], level) for each in record["windows"]],
        flights=Flights.of(
            Flight(name, sent, {sent.connection_id: sent.seq}) for name, sent in requests
        ),
        counted_times=record["landed"],
        seen=Seen(seen["young"], seen["old"], seen["horizon"], record["tidy_at"]),
        schedule=Schedule(
            queried_at=record["asked_at"],
            read_at=record["read_at"],
            exact_at=record["exact_at"],
            requery_at=record["doubt_until"] - policy.rules.credit_delay,
        ),
    )


def _window(record: dict[str, Any], pending: list[float], level: TrustLevel) -> Window:
    """Convert a window of format 1.

    Its count was `base` plus the orders in `landed`, with the credits older than `credit_delay`
    already subtracted. `ceiling`, if set, was a second bound from a LimitResponse.
    """
    counted_times, ceiling = record["landed"], record["ceiling"]
    window = Window(
        record["seconds"],
        record["limit"],
        record["start"],
        bound=record["base"] + len(counted_times),
        orders_from=record["orders_from"],
        credits_from=record["credits_from"],
        gap=record["gap"],
    )
    for filled_at in pending:
        window.expect_credit(
            filled_at, 1, len(counted_times) - bisect_right(counted_times, filled_at)
        )
    if ceiling is not None and ceiling < window.bound:
        del window.pending_credits[: window.bound - ceiling]
        window.bound = ceiling
    if window.limit is None and level is not TrustLevel.UNKNOWN:
        window.assume(math.inf)
    return window
