"""Format 2 is its stored keys and its replay rules. These journals detect a change to either.

0.2.0 wrote each `NAME.ledger.gz` in `data/format-2`, and `NAME.json` holds what 0.2.0 decided:

    fitted    Y or n for each `sent` event, in order. A line that is repeated counts once.
    counts    The final count of each window, by its length in seconds.
    states    A CRC-32 of the snapshot after each line, which shows where a replay first differs.
    snapshot  The final snapshot.

A failure here means that this build would disagree with 0.2.0 about a journal that they share.
Do not change the data. See "The stored format" in CONTRIBUTING.md.
"""

import gzip
import json
import zlib
from collections import defaultdict
from pathlib import Path

import pytest
from store_kinds import TABLES, store_fixture

from fixlimit.core.ledger import Ledger
from fixlimit.stores import codec, schema

place = store_fixture("file", "redis")
DATA = Path(__file__).parent / "data/format-2"
NAMES = sorted(path.stem for path in DATA.glob("*.json"))


# Only this section uses names from core/ and stores/. The rest knows stored keys alone.


def stored_snapshot(ledger):
    return codec.write_snapshot(ledger)


def stored_event(event):
    return codec.write_batch([(event, 0.0)])


def rewritten(lines):
    return [
        codec.write_header(codec.read_header(lines[0])),
        codec.write_snapshot(codec.read_snapshot(lines[1])),
        *(codec.write_batch(codec.read_batch(line)) for line in lines[2:]),
    ]


def kinds_of_event():
    return {*schema.EVENTS}


def replay(place, monkeypatch, observe):
    """Open the store, calling `observe` after each event. Returns the counts and the snapshot."""
    step = Ledger.step

    def observed(ledger, event, now):
        accepted = step(ledger, event, now)
        ledger.check_invariants()
        observe(ledger, event, accepted)
        return accepted

    monkeypatch.setattr(Ledger, "step", observed)
    driver = place.driver(synced=False)
    assert driver.store.available
    counts = {str(window.seconds): driver.count(window.seconds) for window in driver.ledger.windows}
    return counts, stored_snapshot(driver.store.agreed)


# The tests


def journal(name):
    return gzip.decompress((DATA / f"{name}.ledger.gz").read_bytes()).splitlines()


def parsed(line):
    """Whether a number is written as 1 or as 1.0 is not compared."""
    return json.loads(line[9:], parse_int=float)


def checksum(snapshot):
    return f"{zlib.crc32(json.dumps(snapshot, sort_keys=True).encode()):08x}"


@pytest.mark.parametrize("name", NAMES)
def test_a_journal_of_0_2_0_replays_as_it_did_in_0_2_0(place, monkeypatch, name):
    lines, expected = journal(name), json.loads((DATA / f"{name}.json").read_text())
    lengths = iter(len(parsed(line)) for line in lines[2:])
    fitted, states, left = [], [], 0

    def observe(ledger, event, accepted):
        nonlocal left
        [[kind, _, _]] = parsed(stored_event(event))
        if kind == "alive":
            length = next(lengths)
            left = length if accepted else 1
        if kind == "sent":
            fitted.append("Y" if accepted else "n")
        left -= 1
        if not left:
            states.append(parsed(stored_snapshot(ledger)))

    place.driver()
    place.write(lines)
    counts, snapshot = replay(place, monkeypatch, observe)
    assert place.read() == lines
    assert "".join(fitted) == expected["fitted"]
    assert counts == expected["counts"]
    assert states[-1] == expected["snapshot"]
    assert [*map(checksum, states)] == expected["states"].split()
    # After a replay, a process puts its own name and settings into its copy.
    kept = parsed(snapshot)
    kept["policy"] = expected["snapshot"]["policy"]
    kept["members"]["speaker"] = expected["snapshot"]["members"]["speaker"]
    assert kept == expected["snapshot"]


@pytest.mark.parametrize("name", NAMES)
def test_this_build_writes_the_lines_that_0_2_0_wrote(name):
    header, *lines = journal(name)
    our_header, *ours = rewritten([header, *lines])
    assert json.loads(our_header) == json.loads(header)
    assert [*map(parsed, ours)] == [*map(parsed, lines)]


def test_an_order_stamped_too_far_ahead_keeps_its_slot_in_the_next_window():
    """The expectation is spelt out because a build before 0.2.0 let the second order fit."""
    events = [parsed(line)[1][0] for line in journal("stamp-in-doubt")[2:]]
    assert events == ["answered", "sent", "placed", "sent"]
    assert json.loads((DATA / "stamp-in-doubt.json").read_text())["fitted"] == "Yn"


def collect(value, path, found):
    """Gather the values under each key. Lists and tables are gathered whole, and item by item."""
    is_table = isinstance(value, dict) and (path[-1] in TABLES or "arrivals" in path)
    is_table = is_table and len(path) > 1  # `heard` is also a kind of event
    if isinstance(value, dict) and not is_table:
        for key, item in value.items():
            collect(item, (*path, key), found)
        return
    found[path].add(json.dumps(value))
    if isinstance(value, dict | list):
        for item in value.values() if is_table else value:
            collect(item, (*path, "*"), found)


def test_the_journals_use_every_kind_of_event_and_every_key():
    """A reader refuses a record that lacks a key, so a record that is here has all of its keys.

    Each key has two values or more. So one is not its default, and no list is always empty, which
    would hide the records inside it.
    """
    found, kinds = defaultdict(set), set()
    for _, snapshot, *batches in map(journal, NAMES):
        collect(parsed(snapshot), ("snapshot",), found)
        for kind, _, fields in (event for line in batches for event in parsed(line)):
            kinds.add(kind)
            collect(fields, (kind,), found)
    assert kinds == kinds_of_event()
    assert ("snapshot", "voices", "all", "*", "strikes") in found
    assert [path for path, values in found.items() if len(values) < 2] == []
