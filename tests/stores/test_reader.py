"""Reading a store from outside gives the engines' count, and changes nothing."""

import json
from pathlib import Path

import pytest
from helpers import policy
from store_kinds import store_fixture

from fixlimit.stores import reader, replica
from fixlimit.stores.address import parse_address
from fixlimit.stores.reader import StoreReader, StoreState

place = store_fixture("file", "redis")
FORMAT_1 = (Path(__file__).parent / "data/format-1.ledger").read_bytes().splitlines()


def contents(place):
    """All that the store holds. Redis's count of changes shows even a write that was undone."""
    if place.server:
        client = place.client()
        keys = {key: client.dump(key) for key in client.scan_iter()}
        return keys, client.info("persistence")["rdb_changes_since_last_save"]
    paths = [place.folder.parent, *place.folder.parent.rglob("*")]
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}


def read(place, account="a"):
    """Read twice, and check that the store is as it was."""
    before, outsider = contents(place), StoreReader(parse_address(place.address), account, policy())
    first, second = outsider.read(), outsider.read()
    outsider.close()
    assert contents(place) == before and first == second
    return first


def count(reading):
    return reading.ledger.count(reading.ledger.windows[0])


def test_it_gives_the_count_and_each_process_s_settings(place):
    first, second = place.driver(reserve=1), place.driver(reserve=2)
    first.place("a", "b")
    assert second.send("c")
    reading = read(place)
    assert (reading.state, count(reading), reading.ledger.flights.slots) == (StoreState.OK, 3, 1)
    assert sorted(each.reserve for each in reading.policies.values()) == [1, 2]


def test_an_absent_store_is_not_created(place):
    assert read(place).state is StoreState.ABSENT and not place.folder.exists()
    place.driver()
    assert read(place, "other").state is StoreState.ABSENT


@pytest.mark.parametrize("line", [0, 1, -1])
def test_a_damaged_journal_is_not_set_aside(place, line):
    place.driver().place("a")
    lines = place.read()
    lines[line] = b"x" + lines[line][1:]
    place.write(lines)
    reading = read(place)
    assert (reading.state, reading.ledger) == (StoreState.DAMAGED, None) and reading.error


def test_format_1_is_read_and_not_migrated(place):
    place.driver()
    place.write(FORMAT_1)
    reading = read(place)
    assert reading.state is StoreState.FORMAT_1 and count(reading) > 0


def test_a_newer_format_is_named(place):
    place.driver()
    place.write([json.dumps({"format": 99}).encode(), b"anything"])
    reading = read(place)
    assert reading.state is StoreState.NEWER_FORMAT and "format 99" in reading.error


def test_a_long_journal_is_not_compacted(place, monkeypatch):
    place.driver().place("a", "b", "c")
    monkeypatch.setattr(replica, "COMPACT_BYTES", 1)
    assert count(read(place)) == 3


@pytest.mark.parametrize("place", ["file"], indirect=True)
@pytest.mark.parametrize(("void", "expected"), [(False, 1), (True, 2)])
def test_an_unfinished_compaction_is_left_and_ends_the_file_unless_void(place, void, expected):
    driver = place.driver().place("a")
    path, token = Path(driver.store.writer.journal.name), "ab" * 8
    before = path.read_bytes()
    driver.place("b")
    seal = f"\x1eseal {token} {len(before)} 0\n".encode()
    path.write_bytes(before + seal + path.read_bytes()[len(before) :] + b"\x1ehalf a li")
    if not void:
        Path(f"{path}.next-{token}").touch()
    assert count(read(place)) == expected


@pytest.mark.parametrize("place", ["redis"], indirect=True)
def test_a_redis_user_that_may_only_read_is_enough(place):
    place.driver().place("a")
    place.client().execute_command(*["ACL", "SETUSER", "r", "on", ">p", "~fixlimit:*", "+lrange"])
    outsider = StoreReader(parse_address(place.address.replace("//", "//r:p@")), "a", policy())
    assert count(outsider.read()) == 1
    outsider.close()


def test_it_reconnects_after_an_outage(redis_server):
    outsider = StoreReader(parse_address(redis_server.url), "a", policy())
    assert outsider.read().state is StoreState.ABSENT
    redis_server.stop()
    assert outsider.read().state is StoreState.UNAVAILABLE
    redis_server.start()
    assert outsider.read().state is StoreState.ABSENT
    outsider.close()


def test_a_bug_in_the_replay_is_not_called_damage(place, monkeypatch):
    place.driver()
    monkeypatch.setattr(reader, "replay", lambda *_: 1 / 0)
    reading = read(place)
    assert reading.state is StoreState.UNAVAILABLE and "ZeroDivisionError" in reading.error
