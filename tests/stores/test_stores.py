"""Rules that hold for all three stores, and then those that apply only to a shared one."""

import fcntl
import os
import signal
import stat
import threading
from pathlib import Path

import pytest
from helpers import DAY, LedgerDriver, RedisServer, policy
from store_kinds import recover, store_fixture, take_turns

from fixlimit import ConfigError
from fixlimit.core.events import (
    ClockSetBack,
    ConnectionClosed,
    LeaseRequested,
    LimitResponse,
    OrderReported,
    ProcessAlive,
    QuerySent,
    Rejected,
    Sent,
)
from fixlimit.core.trust import TrustLevel
from fixlimit.stores import codec, replica, shared
from fixlimit.stores.address import open_store, parse_address
from fixlimit.stores.journal import StoreError

anywhere, place = store_fixture("memory", "file", "redis"), store_fixture("file", "redis")
in_file, in_redis = store_fixture("file"), store_fixture("redis")


def test_two_processes_share_one_window(anywhere):
    one, two = anywhere.driver(), anywhere.driver()
    assert [driver.send(f"o{n}") for n, driver in enumerate([one, two] * 4)] == [True] * 5 + [
        False
    ] * 3


def test_a_report_that_every_process_receives_counts_once(anywhere):
    one, two = anywhere.driver(), anywhere.driver()
    assert one.send("a") and one.send("b")
    for driver, name in ((two, "a"), (one, "a"), (one, "b"), (two, "b")):
        driver.ack(name)
    one.fill("a")
    two.fill("a")
    assert one.count() == two.count() == 1


def test_two_processes_can_use_one_cl_ord_id(anywhere):
    one, two = anywhere.driver(), anywhere.driver()
    assert one.send("a") and two.send("a")
    two.step(Rejected(two.time(), two.connection_id, cl_ord_id="a"))
    assert [each.sent.connection_id for each in two.ledger.flights.all()] == [one.connection_id]
    two.ack("a", order="X 1")
    assert (two.count(), two.ledger.flights.slots) == (2, 0)


def test_one_process_s_query_and_response_serve_all(anywhere):
    one, two = anywhere.driver().place(*"abcde").at(6), anywhere.driver().at(6)
    assert [one.step(QuerySent(5)), two.step(QuerySent(5))] == [True, False]
    one.respond(4)
    assert two.send("f") and not one.send("g")


def test_a_slow_clock_does_not_turn_the_window_back(anywhere):
    fast, slow = anywhere.driver(), anywhere.driver()
    fast.at(10.1).place(*"abcde")
    assert not slow.at(9.9).send("f")


def test_an_order_from_a_host_that_was_suspended_is_not_timed_out_at_once(place):
    awake, woken = place.driver(), place.driver()
    awake.at(61).respond(0)
    assert woken.send(*"abcde")
    awake.at(61.1).respond(0)
    assert not awake.send("f")


def test_racing_processes_never_exceed_the_limit(place):
    drivers = [place.driver(limits={DAY: 300}) for _ in range(4)]
    sent = []
    threads = [
        threading.Thread(target=lambda b=driver: sent.extend(b.send("a") for _ in range(300)))
        for driver in drivers
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sum(sent) == 300


def test_a_step_and_the_journal_stay_small_all_day(place, monkeypatch):
    monkeypatch.setattr(replica, "COMPACT_BYTES", 4000)
    one, two = place.driver(limits={10: 100, DAY: 10**6}), place.driver()
    sizes = []
    for number in range(1500):
        one.at(number).place(f"o{number}")
        take_turns(one)
        lines = place.read()
        sizes.append(sum(map(len, lines)))
        assert all(len(line) < 500 for line in lines[2:])
    assert max(sizes[1000:]) < 1.2 * max(sizes[:500]) < 16_000
    take_turns(two, two)
    assert two.store.available
    assert one.count(DAY) == two.count(DAY) == place.driver().count(DAY) == 1500


def test_a_dead_process_s_order_is_settled_like_any_other(place):
    place.driver().send("lost")
    restarted = place.driver()
    for second in range(1, 15):
        restarted.at(second).respond(0)
    assert restarted.room() == 4
    for second in (15, 16):
        restarted.at(second).respond(0)
    assert restarted.room() == 5


@pytest.mark.parametrize("loss", ["all", "the last writes", "damage", "header only"])
def test_lost_writes_restore_orders_in_flight_and_need_a_new_response(place, caplog, loss):
    one, two = place.driver(), place.driver()
    lines = place.read()
    assert one.send("a") and two.send("b")
    garbled = [*lines[:2], lines[2].replace(b"answered", b"ansvered")]
    place.write({"all": [], "damage": garbled, "header only": lines[:1]}.get(loss, lines))
    assert not one.send("c")
    recover(one, two)
    one.at(2.5).respond(0)
    assert not two.send("c")
    one.at(3.1).respond(1)
    assert [two.send(name) for name in "cde"] == [True, True, False]
    if loss == "damage":
        assert "fails its checksum" in caplog.text
        if place.server:
            assert place.client().lrange("fixlimit:a:damaged", 0, -1) == garbled
        else:
            assert next(place.folder.glob("*.damaged-*")).read_bytes().splitlines() == garbled


@pytest.mark.parametrize("junk", [b"\x80\x04pickle", b"[]", b'{"format":"x"}', b"[" * 100_000])
def test_junk_found_at_the_start_is_set_aside(place, caplog, junk):
    place.driver()
    place.write([junk])
    assert place.driver().send("a")
    assert "damaged" in caplog.text


def test_a_newer_format_is_refused_untouched(place):
    running = place.driver()
    newer = [b'{"format":3,"anything":"else"}', b"more"]
    place.write(newer)
    with pytest.raises(ConfigError, match=r"format 3.*Upgrade"):
        place.driver()
    take_turns(running, running)
    assert not running.send("a") and place.read() == newer


def test_format_1_still_opens(place):
    place.driver()
    place.write((Path(__file__).parent / "data/format-1.ledger").read_bytes().splitlines())
    driver = place.driver(synced=False)
    assert (driver.count(), driver.count(DAY), driver.ledger.flights.slots) == (4, 40, 2)
    driver.ack("a")
    driver.fill("a")
    assert (driver.count(), driver.room()) == (4, 0)


def test_format_1_keeps_the_counts_of_windows_that_only_a_cap_has(place):
    """650a437 wrote this journal, and counted as the test expects."""
    place.driver()
    place.write((Path(__file__).parent / "data/format-1-caps.ledger").read_bytes().splitlines())
    for caps in ({}, {60: 40, 3600: 90}):  # the first to open it need not have them
        driver = place.driver(synced=False, caps=caps)
        assert [driver.count(span) for span in (10, 60, 3600, DAY)] == [5, 10, 26, 26]
    assert place.read()[0].startswith(b'{"format":2')


def test_a_snapshot_holds_the_whole_ledger():
    driver = LedgerDriver(caps={1: 9}).place("a", "b")
    driver.send("c\n", "币\udcff", alias="list L")
    driver.fill("a")
    driver.at(0.5).respond(2)
    for process in "pq":
        driver.step(ProcessAlive(process, 1, driver.ledger.policy))
        driver.step(
            LimitResponse(driver.time(), driver.time(), ((10, 3, 5),), connection_id=f"{process}.1")
        )
        driver.step(OrderReported(driver.time(), f"{process}.1", process))
    driver.ledger.processes.lease("p", 2)
    driver.ack("c\n")
    driver.ack("stray")
    before = codec.write_snapshot(driver.ledger)
    copy = driver.ledger.copy()
    assert copy == driver.ledger
    for event in (
        ProcessAlive("p", 2, copy.policy),
        LeaseRequested(0),
        ConnectionClosed("q.1"),
        ClockSetBack(driver.time(0)),
    ):
        copy.step(event, driver.time(1))
    assert codec.write_snapshot(driver.ledger) == before
    assert codec.read_snapshot(codec.write_snapshot(driver.ledger)) == driver.ledger


def test_account_names_neither_collide_nor_escape(place):
    names = ["a", "A", "../a", "..", "a/b", "a%2Fb", "a:damaged", "{a}*", "é" * 32]
    for name in names:
        place.driver(name).place(*"abcde")
    if place.server:
        keys = place.client().keys()
        assert len(keys) == len(names) and all(place.client().ttl(key) > DAY for key in keys)
    else:
        assert [each.name for each in place.folder.parent.iterdir()] == ["state"]
        modes = [
            stat.S_IMODE(each.stat().st_mode) for each in (place.folder, *place.folder.iterdir())
        ]
        assert modes == [0o700] + [0o600] * len(names)


def test_a_half_written_last_line_is_ignored(in_file, caplog):
    one = in_file.driver().place("a")
    with next(in_file.folder.iterdir()).open("ab") as file:
        file.write(b'01234567 ["sent",' + b"1" * 500)
    assert one.send("b") and in_file.driver().count() == 2
    assert not caplog.records


def test_a_held_lock_delays_only_the_migration_from_format_1(in_file, caplog):
    driver, path = in_file.driver(), next(in_file.folder.iterdir())
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert driver.send("a")
    in_file.write((Path(__file__).parent / "data/format-1.ledger").read_bytes().splitlines())
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        restarted = in_file.driver(synced=False)
        assert not restarted.store.available and "holds its lock" in caplog.text
    recover(restarted)
    assert restarted.count(DAY) == 40


@pytest.mark.parametrize("stops_before", ["_append", "_finish", "rename"])
def test_a_process_that_stops_while_compacting_blocks_no_other(in_file, monkeypatch, stops_before):
    """The other process trades from inside the call at which the first is stopped."""
    one, two = in_file.driver(limits={DAY: 100}), in_file.driver()
    one.place("a")
    two.place("b")  # after the lines that the snapshot covers
    journal = one.store.writer.journal
    holder = os if stops_before == "rename" else journal
    original = getattr(holder, stops_before)

    def stopped(*arguments):
        monkeypatch.setattr(holder, stops_before, original)
        two.place(*"cde")
        return original(*arguments)

    monkeypatch.setattr(holder, stops_before, stopped)
    one.store.writer._replica._spare_bytes = -1
    one.store.writer._replica.compact_if_long(one.store.agreed)
    recover(one, two)
    assert b'"generation":1' in in_file.read()[0] and len([*in_file.folder.iterdir()]) == 1
    assert one.count(DAY) == two.count(DAY) == in_file.driver().count(DAY) == 5
    assert one.send("f")


def test_a_seal_whose_successor_is_missing_is_ignored(in_file, caplog):
    one = in_file.driver().place("a")
    with next(in_file.folder.iterdir()).open("ab") as file:
        file.write(b"\x1eseal 0123456789abcdef 10 10\n")
    assert one.send("b") and in_file.driver().count() == 2 and not caplog.records


def test_a_folder_that_cannot_be_made_is_a_config_error(in_file):
    in_file.folder.write_text("a file")
    with pytest.raises(ConfigError, match=r"OrderLimitStore.*Give a folder"):
        in_file.driver()


@pytest.mark.parametrize("fail_open", [False, True])
@pytest.mark.parametrize("outage", ["down", "stopped"])
def test_an_outage_blocks_unless_fail_open_and_loses_no_order(in_redis, outage, fail_open):
    driver, server = in_redis.driver(fail_open=fail_open), in_redis.server
    driver.send("settled")
    server.stop() if outage == "down" else os.kill(server.process.pid, signal.SIGSTOP)
    driver.ack("settled")
    assert driver.send("a") == fail_open and not driver.store.available
    server.start() if outage == "down" else os.kill(server.process.pid, signal.SIGCONT)
    recover(driver)
    other = in_redis.driver(synced=False)
    assert (other.count(), other.ledger.flights.slots) == (1 + fail_open, fail_open)


def test_an_order_with_no_lease_is_one_round_trip_whatever_others_have_written(in_redis):
    driver, other, client = in_redis.driver(), in_redis.driver(), in_redis.client()
    assert other.send("a") and other.send("b")
    client.config_resetstat()
    request = driver.store.decide(
        Sent(driver.time(), driver.connection_id, "1", ("c",), "", 1, 1), driver.time()
    )
    driver.turn()
    assert request.result and driver.count() == 3
    assert client.info("commandstats")["cmdstat_evalsha"]["calls"] == 1


def test_a_long_outage_fills_no_queue_and_loses_no_order(in_redis, monkeypatch, caplog):
    monkeypatch.setattr(shared, "MAX_OUTBOX", 10)
    driver = in_redis.driver(limits={DAY: 100}, fail_open=True)
    driver.store.writer.fail(StoreError("cut off"))
    monkeypatch.setattr(driver, "turn", lambda: True)
    driver.place(*(f"o{number}" for number in range(20)))
    assert driver.send("last") and driver.count(DAY) == 21 and len(driver.store.outbox) == 10
    monkeypatch.undo()
    recover(driver)
    other = in_redis.driver(synced=False)
    assert [each.cl_ord_id for each in other.ledger.flights.all()] == ["last"]
    assert (
        other.ledger.trust.level is TrustLevel.UNKNOWN and "longer than its writes" in caplog.text
    )


def test_a_password_is_used_and_never_shown(redis_server, tmp_path, caplog):
    with RedisServer(tmp_path, "--requirepass", "op@n sesame") as server:
        address = server.url.replace("//", "//:op%40n%20sesame@")
        driver = LedgerDriver(store=open_store(parse_address(address), "a", policy()))
        assert driver.send("a")
        with pytest.raises(ConfigError, match="refuses the user or password") as error:
            open_store(parse_address(address.replace("op%", "x%")), "a", policy())
    take_turns(driver)
    assert "unavailable" in caplog.text and "sesame" not in caplog.text + str(error.value)
