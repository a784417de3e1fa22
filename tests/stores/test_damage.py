"""Damage is found when a line is decoded. An exception from the ledger is a bug, and not damage."""

import json
import logging
import math
import zlib
from pathlib import Path

import pytest
from helpers import DAY
from store_kinds import TABLES, recover, store_fixture, take_turns

from fixlimit.core.ledger import Ledger
from fixlimit.stores import codec, schema, writer

place, in_file = store_fixture("file", "redis"), store_fixture("file")
FORMAT_1 = (Path(__file__).parent / "data/format-1.ledger").read_bytes().splitlines()
RESPONSE = {"at": 0, "asked_at": 0, "complete": True, "owner": "", "hears_since": None}


def with_checksum(record):
    text = json.dumps(record).encode()
    return b"%08x %s" % (zlib.crc32(text), text)


def was_set_aside(place):
    if place.server:
        return bool(place.client().exists("fixlimit:a:damaged"))
    return any(place.folder.glob("*.damaged-*"))


@pytest.fixture
def break_ledger(monkeypatch):
    """Makes the ledger raise after it has applied the report of one order."""
    monkeypatch.setattr(writer, "BUG_RETRY_SECONDS", 0)
    apply = Ledger.apply

    def start(order, error=ValueError):
        def apply_with_a_bug(ledger, event):
            apply(ledger, event)
            if getattr(event, "order", None) == order:
                raise error("the planted bug")

        monkeypatch.setattr(Ledger, "apply", apply_with_a_bug)
        return lambda: monkeypatch.setattr(Ledger, "apply", apply)

    return start


@pytest.mark.parametrize("error", [ValueError, TypeError, KeyError, ZeroDivisionError])
def test_a_ledger_bug_blocks_orders_and_keeps_the_journal(place, break_ledger, caplog, error):
    one, two = place.driver().place("a"), place.driver()
    two.ack("b")
    repair = break_ledger("b", error)
    take_turns(one)
    lines = place.read()
    assert not one.store.available and not one.send("c")
    take_turns(*[one] * 20)
    assert place.read() == lines and not was_set_aside(place)
    [record] = caplog.records
    assert record.levelno == logging.ERROR and "bug in fixlimit" in record.message
    assert "apply_with_a_bug" in caplog.text and "the planted bug" in caplog.text
    repair()
    recover(one)
    assert one.count() == 2 and one.send("c")


def test_a_half_applied_ledger_is_not_used_or_stored(place, break_ledger):
    one, two = place.driver(fail_open=True).place(*"abc"), place.driver()
    two.ack("d")
    break_ledger("d")
    take_turns(one, one)
    assert one.count() == 3
    assert [one.send(name) for name in "efg"] == [True, True, False]
    place.write([])  # A process that finds no journal starts one from its own copy.
    take_turns(one, one)
    assert [*json.loads(place.read()[1][9:])["seen"]["young"]] == ["a", "b", "c"]


def test_a_ledger_bug_ends_the_lease(in_file, break_ledger):
    one, two = in_file.driver(limits={DAY: 1000}), in_file.driver()
    one.trading = True
    take_turns(one, one)
    assert one.store.lease
    two.ack("a")
    break_ledger("a")
    take_turns(one)
    assert not one.store.lease and not one.send("b")


def test_a_ledger_that_cannot_be_restored_is_emptied(in_file):
    one, two = in_file.driver().place("a"), in_file.driver()
    two.ack("b")
    apply = Ledger.apply
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Ledger, "apply", lambda ledger, event: apply(ledger, event) or 1 / 0)
        take_turns(one)
    assert not one.store.available and not one.ledger.windows and one.room() == 0
    recover(one)
    assert one.count() == 2


def test_a_bug_on_an_event_that_is_not_written_yet_blocks_orders(in_file, break_ledger, caplog):
    driver = in_file.driver().place("a")
    break_ledger("b")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "turn", lambda: True)
        driver.ack("b")
        driver.ack("c")
        assert driver.count() == 2 and not driver.send("d")
    take_turns(driver)
    assert "the planted bug" in caplog.text and not was_set_aside(in_file)


@pytest.mark.parametrize("format_1", [False, True])
def test_a_ledger_bug_at_the_start_keeps_the_journal(place, break_ledger, caplog, format_1):
    place.driver().place("e")
    lines = FORMAT_1 if format_1 else place.read()
    place.write(lines)
    repair = break_ledger("e")
    driver = place.driver(synced=False)
    assert not driver.store.available and not driver.send("x")
    assert place.read() == lines and not was_set_aside(place)
    assert "the planted bug" in caplog.text
    repair()
    recover(driver)
    assert driver.count(DAY) == (40 if format_1 else 1)


def test_a_schema_that_does_not_match_its_class_is_a_bug(in_file, monkeypatch, caplog):
    in_file.driver().place("a")
    monkeypatch.setattr(schema.EVENTS["placed"].kind, "__init__", lambda self: None)
    assert not in_file.driver(synced=False).store.available
    assert "bug in fixlimit" in caplog.text and not was_set_aside(in_file)


def corrupted(value, key=None):
    """Copies of a JSON value, each with one wrong type, missing key or unknown key."""
    yield 7 if isinstance(value, str | bool) else "seven"
    if isinstance(value, float):
        yield math.nan
    if isinstance(value, dict):
        yield []
        if key not in TABLES:
            yield {**value, "unknown": 0}
            yield from ({k: v for k, v in value.items() if k != name} for name in value)
        for name, item in value.items():
            yield from ({**value, name: each} for each in corrupted(item, name))
    if isinstance(value, list):
        yield {}
        for index, item in enumerate(value):
            yield from ([*value[:index], each, *value[index + 1 :]] for each in corrupted(item))


def is_damage(place, lines):
    place.write(lines)
    place.driver(synced=False)
    place.stores.pop().writer.journal.close()
    return was_set_aside(place)


@pytest.mark.parametrize("format_1", [False, True])
def test_every_wrong_type_and_wrong_key_is_damage(in_file, format_1):
    driver = in_file.driver(caps={60: 9}).place("a")
    driver.fill("a")
    driver.send("b")
    header, _, *batches = in_file.read()
    snapshot = codec.write_snapshot(driver.store.agreed)
    lines = FORMAT_1 if format_1 else [header, snapshot, batches[0], batches[-1]]
    assert not is_damage(in_file, lines)
    for index, line in enumerate(lines[1:], 1):
        for record in corrupted(json.loads(line[9:])):
            assert is_damage(in_file, [*lines[:index], with_checksum(record)]), record


@pytest.mark.parametrize(
    "events",
    [
        [["unknown", 0, {}]],
        [["recalled", 0]],
        [["recalled", 0, {}, 0]],
        [["leased", 0, {"slots": 1.5}]],
        [["leased", 0, {"slots": None}]],
        [["answered", 0, {**RESPONSE, "counts": [[10, 1]]}]],
        [["answered", 0, {**RESPONSE, "counts": [[10, 1, 5, 0]]}]],
        [["answered", 0, {**RESPONSE, "counts": [[0, 1, 5]]}]],
    ],
)
def test_an_event_of_the_wrong_shape_is_damage(place, events):
    place.driver()
    lines = place.read()
    alive = json.loads(lines[2][9:])[0]
    assert is_damage(place, [*lines, with_checksum([alive, *events])])


@pytest.mark.parametrize("batch", [[], [["recalled", 0, {}]]])
def test_a_line_that_does_not_name_its_writer_is_damage(place, batch):
    place.driver()
    assert is_damage(place, [*place.read(), with_checksum(batch)])
