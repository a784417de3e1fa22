"""The stored format, declared separately from the classes in memory.

Each `Record` lists its stored keys, with the shape of each value. Many keys differ from the names
of their attributes, because a key must never change. After renaming an attribute in `core`, keep
the key and pass `renamed={"key": "attribute"}` to its record. Adding, changing or dropping a key
needs a new format and a migration, and so does a change to what a replay decides.
"""

from typing import Any

from fixlimit.core import events
from fixlimit.core.connection_groups import ConnectionGroup, ConnectionGroups
from fixlimit.core.flights import Flight, Flights
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy, Rules
from fixlimit.core.processes import Process, Processes
from fixlimit.core.schedule import Schedule
from fixlimit.core.seen import Seen
from fixlimit.core.trust import Trust, TrustLevel
from fixlimit.core.window import Window
from fixlimit.stores.shapes import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    WINDOW_LENGTH,
    Record,
    Shape,
    by_window,
    list_of,
    one_of,
    optional,
    row,
    table_of,
)

FORMAT = 2

_CONNECTION_KEY = {"owner": "connection_id"}

_RULES = Record(
    Rules,
    cost=table_of(INTEGER),
    taker_credit=INTEGER,
    maker_credit=INTEGER,
    credit_delay=NUMBER,
    request_timeout=NUMBER,
)
_POLICY = Record(
    Policy,
    reserve=INTEGER,
    sync_interval=NUMBER,
    fail_open=FLAG,
    pace=optional(NUMBER),
    share=NUMBER,
    caps=by_window(INTEGER),
    rules=_RULES,
)
SENT = Record(
    events.Sent,
    renamed=_CONNECTION_KEY,
    at=NUMBER,
    owner=TEXT,
    seq=TEXT,
    alias=TEXT,
    cost=INTEGER,
    needs=INTEGER,
    paced=INTEGER,
    cl_ord_ids=list_of(TEXT, tuple),
)

EVENTS = {
    "alive": Record(events.ProcessAlive, process=TEXT, serial=INTEGER, policy=_POLICY),
    "sent": SENT,
    "placed": Record(events.Placed, at=NUMBER, order=TEXT, cl_ord_id=TEXT, implied=FLAG),
    "filled": Record(events.Filled, at=NUMBER, order=TEXT, maker=FLAG),
    "rejected": Record(
        events.Rejected,
        renamed=_CONNECTION_KEY,
        at=NUMBER,
        owner=TEXT,
        cl_ord_id=TEXT,
        seq=TEXT,
        alias=TEXT,
        over_limit=FLAG,
    ),
    "asked": Record(events.QuerySent, pause=NUMBER),
    "reached": Record(events.ReadUpTo, renamed=_CONNECTION_KEY, at=NUMBER, owner=TEXT, seq=TEXT),
    "answered": Record(
        events.LimitResponse,
        renamed={**_CONNECTION_KEY, "asked_at": "queried_at", "hears_since": "compared_since"},
        at=NUMBER,
        asked_at=NUMBER,
        complete=FLAG,
        owner=TEXT,
        hears_since=optional(NUMBER),
        counts=list_of(row(WINDOW_LENGTH, INTEGER, INTEGER), tuple),
    ),
    "heard": Record(
        events.OrderReported, renamed=_CONNECTION_KEY, at=NUMBER, owner=TEXT, order=TEXT
    ),
    "leased": Record(events.LeaseRequested, slots=INTEGER),
    "recalled": Record(events.LeasesRecalled),
    "withdrawn": Record(events.Unsent, sent=SENT),
    "closed": Record(events.ConnectionClosed, renamed=_CONNECTION_KEY, owner=TEXT),
    "assumed": Record(events.CreditsAssumed, filled_by=NUMBER),
    "lost": Record(events.ReportsMissed, at=NUMBER, hold=FLAG),
    "rewound": Record(events.ClockSetBack, at=NUMBER),
    "leapt": Record(events.ClockJumped, at=NUMBER, seconds=NUMBER),
}

_LEVEL = one_of(
    {TrustLevel.UNKNOWN: "blind", TrustLevel.SUSPECT: "suspect", TrustLevel.CONFIRMED: "sure"}
)
_WINDOW = Record(
    Window,
    renamed={"owed": "pending_credits"},
    seconds=WINDOW_LENGTH,
    limit=optional(INTEGER),
    start=NUMBER,
    bound=INTEGER,
    owed=list_of(NUMBER),
    orders_from=NUMBER,
    credits_from=NUMBER,
    gap=INTEGER,
    used=table_of(INTEGER),
)
_FLIGHTS = list_of(Record(Flight, cl_ord_id=TEXT, unread=table_of(TEXT), read_by=NUMBER, sent=SENT))
_ARRIVALS = table_of(list_of(row(NUMBER, optional(table_of(TEXT))), tuple, empty=False))
_PROCESS = Record(Process, seen_at=NUMBER, serial=INTEGER, lease=INTEGER)
_GROUP = Record(
    ConnectionGroup,
    renamed={
        "asked_at": "queried_at",
        "answered_at": "responded_at",
        "called_at": "wanted_since",
        "strikes": "disagreements",
    },
    asked_at=NUMBER,
    answered_at=NUMBER,
    called_at=optional(NUMBER),
    strikes=INTEGER,
    connections=list_of(TEXT, tuple),
    limits=by_window(INTEGER),
    slack=by_window(row(NUMBER, INTEGER)),
)

_LEDGER = Record(
    Ledger,
    renamed={"landed": "counted_times", "members": "processes", "voices": "groups"},
    now=NUMBER,
    landed=list_of(NUMBER),
    policy=_POLICY,
    trust=Record(
        Trust, renamed={"state": "level"}, since=NUMBER, halted_until=NUMBER, state=_LEVEL
    ),
    windows=list_of(_WINDOW),
    flights=Shape(
        list,
        encode=lambda flights: _FLIGHTS.write(flights.all()),
        decode=lambda stored: Flights.of(_FLIGHTS.read(stored)),
    ),
    seen=Record(Seen, young=table_of(NUMBER), old=table_of(NUMBER), horizon=NUMBER, ages_at=NUMBER),
    schedule=Record(
        Schedule,
        renamed={"asked_at": "queried_at", "hope_at": "requery_at"},
        asked_at=NUMBER,
        waiting_since=optional(NUMBER),
        read_at=NUMBER,
        exact_at=NUMBER,
        hope_at=NUMBER,
    ),
    members=Record(
        Processes,
        renamed={"speaker": "writer"},
        speaker=TEXT,
        leased=INTEGER,
        recalled_until=NUMBER,
        shares=table_of(NUMBER),
        by_name=table_of(_PROCESS),
    ),
    voices=Record(
        ConnectionGroups,
        renamed={"heard": "reported"},
        since=NUMBER,
        disputes=INTEGER,
        all=list_of(_GROUP),
        heard=table_of(row(TEXT, NUMBER)),
    ),
)


def _write_ledger(ledger: Ledger) -> dict[str, Any]:
    return {**_LEDGER.write(ledger), "arrivals": _ARRIVALS.write(ledger.flights.arrivals)}


def _read_ledger(record: dict[str, Any]) -> Ledger:
    arrivals = _ARRIVALS.read(record.pop("arrivals", None))
    ledger: Ledger = _LEDGER.read(record)
    ledger.flights.arrivals = arrivals
    return ledger


LEDGER = Shape(dict, encode=_write_ledger, decode=_read_ledger)
