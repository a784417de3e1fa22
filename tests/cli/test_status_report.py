"""The figures and the text of `fixlimit status`, on a fake clock."""

import json

import pytest
from helpers import DAY, MIDNIGHT, policy, text
from store_kinds import store_fixture, take_turns

from fixlimit import Status, WindowStatus
from fixlimit.account.connection import SessionOptions
from fixlimit.cli import status_symbols
from fixlimit.cli.status_output import to_json, to_text
from fixlimit.cli.status_report import Held, Reporter
from fixlimit.cli.status_symbols import SymbolCounter, SymbolUse
from fixlimit.cli.terminal import redraw, table
from fixlimit.config.sessions import SessionConfig
from fixlimit.core.events import LimitResponse, Rejected
from fixlimit.core.policy import EVERY_WINDOW, Amount
from fixlimit.stores.address import parse_address

place = store_fixture("file")
LIMITS = {10: 100, DAY: 1000}


def report(place, at=0.0, messages=(), ready=True, mode="enforce", **options):
    """What the command reports at that time, if the exchange's count is 7."""
    config = SessionConfig(
        name="S",
        mode=mode,
        account="a",
        store=parse_address(place.address),
        policy=policy(**options),
        reject_reports=False,
        api_key=None,
        private_key_file=None,
        options=SessionOptions(),
    )
    windows = tuple(
        WindowStatus(seconds=seconds, limit=limit, count=7, remaining=0, resets_at=0, gap=0)
        for seconds, limit in LIMITS.items()
    )
    reporter = Reporter(config)
    for message in messages:
        reporter.symbols.on_message(message)
    try:
        return reporter.report(Status(ready=ready, windows=windows, exchange_time=MIDNIGHT + at))
    finally:
        reporter.close()


def logged_on(place, **options):
    """A process on the store whose connection has had a LimitResponse."""
    driver = place.driver(limits=LIMITS, synced=False, **options)
    counts = tuple((seconds, 0, limit) for seconds, limit in LIMITS.items())
    driver.step(LimitResponse(MIDNIGHT, MIDNIGHT, counts, connection_id=driver.connection_id))
    return driver


def words(report):
    return " ".join(to_text([report], 80, bars=True, symbols=True).split())


def placed(symbol, fields="150=0"):
    return text("8", f"11=a|37=1|55={symbol}|{fields}")


def test_every_slot_is_counted_held_or_available(place):
    ours = logged_on(place, reserve=5)
    dead, holder = logged_on(place, reserve=5), place.driver(reserve=5, share=0.2)
    dead.trading = True
    take_turns(dead, dead)
    lease = dead.store.lease
    for now in (1, 2, 3):
        for driver in (ours, holder):
            driver.at(now).reach()
    ours.place("a", "b", "c").fill("a")
    assert ours.send("d", "e")
    result = report(place, 3, reserve=5)
    window = result.windows[0]
    assert lease > 0 and (result.processes, result.from_store) == (3, True)
    assert window.held == Held(
        in_flight=2, unconfirmed_credits=1, leases=lease, shares=20, reserve=5, pace=0
    )
    assert (window.count, window.available) == (4, 100 - 4 - 1 - lease - 20 - 5)
    assert window.available == result.available == ours.ledger.ordinary_room()
    assert "2 by orders in flight, 1 by unconfirmed credits" in words(result)
    assert report(place, 3, reserve=5, share=0.2).available == window.available + 20


def test_a_running_process_s_lease_counts_as_free(place):
    driver = logged_on(place)
    driver.trading = True
    take_turns(driver, driver)
    result = report(place)
    assert (result.leased, result.available) == (driver.store.lease, 100) and result.leased > 0


def test_the_running_engine_s_settings_are_used_and_not_the_file_s(place):
    logged_on(place, caps={3600: 2}).place("a", "b")
    result = report(place)
    assert result.available == 0 and "other settings than this file" in words(result)
    assert "other settings" not in words(report(place, caps={3600: 2}))


def test_after_a_reject_nothing_is_available(place):
    driver = logged_on(place)
    driver.step(Rejected(driver.time(), driver.connection_id, over_limit=True))
    result = report(place)
    assert (result.stopped_by, result.available, result.ready) == ("limit_reject", 0, True)
    assert "BLOCKED after -1015" in words(result)
    assert "would be BLOCKED" in words(report(place, mode="observe"))


def test_an_engine_with_no_count_is_not_ready(place):
    place.driver(synced=False).turn()
    result = report(place)
    assert (result.stopped_by, result.available, result.ready) == ("not_ready", 0, False)


def test_with_no_engine_the_store_gives_only_the_cap_s_window(place):
    logged_on(place, caps={3600: 9}).place("a", "b")
    result = report(place, 60, caps={3600: 9})
    assert [each.count for each in result.windows] == [7, 2, 7]
    assert (result.processes, result.from_store, result.available) == (0, False, None)


def test_a_count_that_no_limit_response_has_renewed_is_not_shown(place):
    logged_on(place).at(60).reach()
    result = report(place, 60)
    assert (result.processes, result.windows[0].count, result.available) == (1, 7, None)
    assert "Is the engine logged on?" in words(result)


@pytest.mark.parametrize(
    ("lines", "state", "said"),
    [
        ([], "absent", "has no journal"),
        ([b"\x1b[2J"], "damaged", "is damaged"),
        ([b'{"format":3}'], "newer_format", "it is in format 3"),
    ],
)
def test_a_store_that_gives_no_count_is_described(place, lines, state, said):
    place.driver()
    place.write(lines)
    result = report(place)
    [account] = json.loads(to_json([result]))["accounts"]
    assert (account["store"]["state"], account["available"]) == (state, None)
    assert account["windows"][0]["count"] == 7 and said in words(result)


def test_with_fail_open_an_unavailable_store_leaves_the_room_unknown(place):
    place.folder.write_text("not a folder")
    assert (report(place).available, report(place, fail_open=True).available) == (0, None)


def test_with_no_connection_and_no_store_the_counts_are_unknown(place):
    result = report(place, ready=False)
    assert {each.count for each in result.windows} == {None} and "not connected" in words(result)


def test_only_acknowledgements_and_first_fills_are_counted_by_symbol():
    counter, created = SymbolCounter(), "25018=20240101-00:00:00.000"
    for fields in (
        "150=0|39=A",
        "150=0|39=0",  # a list's pending leg is acknowledged twice
        f"150=F|14=1|32=1|{created}",
        f"150=F|14=2|32=1|{created}",
        "150=F|14=x|32=y",
        "150=4",
        "150=8",
    ):
        counter.on_message(placed("A", fields))
    assert counter.busiest(5) == [SymbolUse("A", 1, 1)]


def test_symbols_take_bounded_memory_and_the_busiest_is_kept(monkeypatch):
    monkeypatch.setattr(status_symbols, "MAX_SYMBOLS", 10)
    counter = SymbolCounter()
    for symbol in ["Z" * 1000] * 3 + list(range(100)):
        counter.on_message(placed(symbol))
    uses = counter.busiest(1000)
    assert len(uses) <= 10 and uses[0] == SymbolUse("Z" * 64, 3)


def test_a_symbol_cannot_steer_the_terminal(place):
    result = report(place, messages=[placed("\x1b[2J\nX\udcff"), placed("\x07" * 99)])
    lines = to_text([result], 80, symbols=True).split("\n")
    assert all(line.isprintable() and len(line) <= 80 for line in lines)
    assert lines[-1].startswith(r"\x1b[2J\nX\udcff")


def test_a_wide_symbol_keeps_the_columns_aligned():
    assert table(("symbol", "n"), [("币安U", 1)]) == "symbol  n\n币安U   1"


def test_a_paced_window_is_not_forecast_to_run_out(place):
    logged_on(place, pace=0.002).place("a", "b")
    said = words(report(place, pace=0.002))
    assert "BLOCKED by the pace of the 1d window" in said and "00 min paced" in said


def test_a_redraw_fits_the_terminal(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "50")
    monkeypatch.setenv("LINES", "5")
    redraw("\n".join(["x" * 99] * 9))
    shown = capsys.readouterr().out
    assert shown.count("\n") == 4 and "6 more lines" in shown and "x" * 51 not in shown


def test_a_reserve_that_is_neither_stored_nor_in_the_file_leaves_the_room_unknown(place):
    half = {"reserves": {EVERY_WINDOW: Amount(part=0.5)}}
    logged_on(place, **half).place("a")
    assert report(place, **half).available == 49
    for result in report(place), report(place, reserves={10: Amount(1)}):
        assert result.available is None and result.windows[0].held.reserve is None
        assert "does not record" in words(result)


def test_the_file_s_reserve_is_not_applied_to_an_engine_that_has_none(place):
    logged_on(place).place("a")
    result = report(place, reserves={10: Amount(50)})
    assert result.available == 99 and "other settings than this file" in words(result)


def test_a_forecast_from_one_reading_says_that_it_uses_the_average_rate(place):
    driver = logged_on(place)
    assert "average" not in words(report(place))
    driver.place("a")
    assert "average rate since the window began" in words(report(place))
