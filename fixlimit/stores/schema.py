"""What is stored, declared apart from the classes in memory.

A record lists its stored keys, each with the shape of its value. After renaming an attribute in
`core`, keep the key and pass `renamed={"key": "attribute"}` to its record. Adding, changing or
dropping a key needs a new format and a migration, and so does a change to what a replay decides.
"""

from typing import Any

from fixlimit.core import events
from fixlimit.core.flights import Flight, Flights
from fixlimit.core.ledger import Ledger
from fixlimit.core.members import Member, Members
from fixlimit.core.policy import Policy, Rules
from fixlimit.core.schedule import Schedule
from fixlimit.core.seen import Seen
from fixlimit.core.trust import State, Trust
from fixlimit.core.voices import Voice, Voices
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
    "alive": Record(events.Alive, process=TEXT, serial=INTEGER, policy=_POLICY),
    "sent": SENT,
    "placed": Record(events.Placed, at=NUMBER, order=TEXT, cl_ord_id=TEXT, implied=FLAG),
    "filled": Record(events.Filled, at=NUMBER, order=TEXT, maker=FLAG),
    "rejected": Record(
        events.Rejected,
        at=NUMBER,
        owner=TEXT,
        cl_ord_id=TEXT,
        seq=TEXT,
        alias=TEXT,
        over_limit=FLAG,
    ),
    "asked": Record(events.Asked, pause=NUMBER),
    "reached": Record(events.Reached, at=NUMBER, owner=TEXT, seq=TEXT),
    "answered": Record(
        events.Answered,
        at=NUMBER,
        asked_at=NUMBER,
        complete=FLAG,
        owner=TEXT,
        hears_since=optional(NUMBER),
        counts=list_of(row(WINDOW_LENGTH, INTEGER, INTEGER), tuple),
    ),
    "heard": Record(events.Heard, at=NUMBER, owner=TEXT, order=TEXT),
    "leased": Record(events.Leased, slots=INTEGER),
    "recalled": Record(events.Recalled),
    "withdrawn": Record(events.Withdrawn, sent=SENT),
    "closed": Record(events.Closed, owner=TEXT),
    "assumed": Record(events.Assumed, filled_by=NUMBER),
    "lost": Record(events.Lost, at=NUMBER, hold=FLAG),
    "rewound": Record(events.Rewound, at=NUMBER),
    "leapt": Record(events.Leapt, at=NUMBER, seconds=NUMBER),
}

_STATE = one_of({State.BLIND: "blind", State.SUSPECT: "suspect", State.SURE: "sure"})
_WINDOW = Record(
    Window,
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
_MEMBER = Record(Member, seen_at=NUMBER, serial=INTEGER, lease=INTEGER)
_VOICE = Record(
    Voice,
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
    now=NUMBER,
    landed=list_of(NUMBER),
    policy=_POLICY,
    trust=Record(Trust, since=NUMBER, halted_until=NUMBER, state=_STATE),
    windows=list_of(_WINDOW),
    flights=Shape(
        list,
        encode=lambda flights: _FLIGHTS.write(flights.all()),
        decode=lambda stored: Flights.of(_FLIGHTS.read(stored)),
    ),
    seen=Record(Seen, young=table_of(NUMBER), old=table_of(NUMBER), horizon=NUMBER, ages_at=NUMBER),
    schedule=Record(
        Schedule,
        asked_at=NUMBER,
        waiting_since=optional(NUMBER),
        read_at=NUMBER,
        exact_at=NUMBER,
        hope_at=NUMBER,
    ),
    members=Record(
        Members,
        speaker=TEXT,
        leased=INTEGER,
        recalled_until=NUMBER,
        shares=table_of(NUMBER),
        by_name=table_of(_MEMBER),
    ),
    voices=Record(
        Voices,
        since=NUMBER,
        disputes=INTEGER,
        all=list_of(_VOICE),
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
