"""The audit, on logs that real QuickFIX writes against the stub, whose true figures are known."""

import gzip
import json
import os
import pty
import re
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from helpers import Harness, command, text
from hypothesis import given
from hypothesis import strategies as st

from fixlimit.audit import findings, lines, reader
from fixlimit.audit.report import audit
from fixlimit.cli.audit_summary import summarise
from fixlimit.config.rules import load_bundled
from fixlimit.errors import ConfigError
from fixlimit.fix.build import build
from fixlimit.fix.logon import Signer
from fixlimit.testing import Recorder, cancel_replace, new_list, new_order, wait_until

SECRET = "S3CR3T" * 10


def run(*paths, limits=None):
    logs = [reader.LogFile(str(path)) for path in paths]
    return audit(logs, load_bundled(), limits or {}, findings.Findings())


def write(folder, messages):
    lines = []
    for kind, at, fields in messages:
        sides = "49=A|56=SPOT" if kind in ("D", "XLQ") else "49=SPOT|56=A"
        lines.append(text(kind, f"{sides}|34={len(lines)}|{fields}", at))
    (folder / "made.log").write_text("\n".join(lines))
    return folder / "made.log"


def order(name, at, symbol="X", skew=0):
    return [
        ("D", at + skew, f"11={name}|55={symbol}"),
        ("8", at, f"11={name}|37={name}|55={symbol}|150=0"),
    ]


def answer(at, count):
    return ("XLR", at, f"6136=q|25003=1|25004=1|25005={count}|25006=100|25007=1|25008=d")


@pytest.fixture(scope="module")
def unguarded(tmp_path_factory):
    """Two sessions with fixlimit off, a skewed clock, a maker credit of 5, and -1015."""

    class User(Recorder):
        def toAdmin(self, message, session_id):
            if message.getHeader().getField(35) == "A":
                Signer(SECRET, lambda _: bytes(64)).sign(message)

    folder = tmp_path_factory.mktemp("logs")
    with ExitStack() as stack:
        options = {"limits": "30/1m,1000/1d", "maker_credit": 5, "credit_delay": 0.5}
        harness = Harness(
            stack, 2, user=User(), ready=False, logs=folder, OrderLimit="off", **options
        )
        exchange = harness.exchange

        def send(message, session=0):
            before = exchange.stats.messages
            harness.send(message, session)
            wait_until(lambda: exchange.stats.messages > before)
            harness.drain()

        def ask():
            exchange.advance(2)
            harness.drain()
            send(build("XLQ", {"6136": f"q{exchange.now()}"}))

        exchange.advance_to_reset(60)
        ask()
        for number in range(36):
            send(new_order(f"a{number}", symbol="ETHBTC" if number % 3 else "币安USDT"), number % 2)
        send(new_list("L", "l1", "l2"))
        send(cancel_replace("a0", "r"))
        ask()
        exchange.advance(1)  # an answer may include a fill of its own millisecond
        exchange.fill("a0", 1)
        exchange.fill("a0")
        exchange.fill("a3")
        exchange.fill("a6", maker=False)
        exchange.advance(1)
        harness.drain()
        exchange.place_outside(2)
        ask()
        exchange.advance_to_reset(60)
        harness.drain()
        send(new_list("M", "m1", "m2", "m3"), 1)
        ask()
        stats = exchange.stats
    return sorted(folder.glob("FIX*messages*")), stats


def test_the_figures_are_the_exchange_s(unguarded):
    logs, stats = unguarded
    report = run(*logs)
    assert (report["orders"], report["accepted"], report["orders_from_elsewhere"]) == (42, 33, 2)
    assert report["limit_rejects"] == stats.limit_rejects == 8
    assert (report["first_fills"], report["maker_fills"], report["taker_fills"]) == (3, 2, 1)
    assert [(each["peak"], each["limit"]) for each in report["windows"]] == [(30, 30), (30, 1000)]
    busiest = [
        (use["peak"], use["orders"], use["limit_rejects"])
        for use in report["windows"][0]["busiest"]
    ]
    assert busiest == [(30, 32, 8), (3, 3, 0)]
    symbols = [(row["symbol"], row["unfilled"]) for row in report["symbols"]]
    assert symbols == [("ETHBTC", 20), ("币安USDT", 7), ("BTCUSDT", 5)]
    assert (report["skipped_lines"], report["malformed_messages"], report["notes"]) == (0, 0, [])


def test_the_blocks_are_the_orders_that_were_rejected(unguarded):
    blocks = run(*unguarded[0])["would_block"]
    names = [*(f"a{number}" for number in range(30, 36)), "l1", "l2", "r"]
    assert [block["cl_ord_id"] for block in blocks["first"]] == names
    assert (blocks["limit_rejects_covered"], blocks["accepted_by_the_exchange"]) == (8, 0)


def test_our_count_is_checked_and_a_maker_credit_of_5_is_recovered(unguarded):
    report = run(*unguarded[0])
    checks = [each for each in report["limit_responses"]["checks"] if each["seconds"] == 60]
    assert [(each["exchange"], each["ours"]) for each in checks] == [(30, 30), (21, 29), (3, 3)]
    assert (report["limit_responses"]["too_low"], report["maker_credit"]["credit"]) == (0, 5)


@pytest.mark.parametrize(("limit", "blocked"), [(10, 29), (100, 0)])
def test_limits_ask_what_if(unguarded, limit, blocked):
    assert run(*unguarded[0], limits={60: limit})["would_block"]["orders"] == blocked


def test_a_guarded_run_under_latency_is_never_too_low_and_gives_up_its_maker_credit(
    harness, tmp_path
):
    options = {"latency": (0.005, 0.025), "credit_delay": (0.02, 0.95), "clock_skew": 3}
    harness = harness(
        limits="50/2s,9999/1d",
        maker_fills=0.12,
        maker_credit=5,
        logs=tmp_path,
        OrderLimitSyncInterval=1,
        **options,
    )
    while harness.exchange.stats.accepted < 300:
        harness.send()
        time.sleep(0.004)
    time.sleep(3)
    report, stats = run(*tmp_path.glob("FIX*messages*")), harness.exchange.stats
    assert (report["orders"], report["first_fills"]) == (stats.accepted, stats.maker_fills)
    assert report["limit_responses"]["compared"] > 10 and report["limit_responses"]["too_low"] == 0
    assert (report["windows"][0]["peak"], report["maker_credit"]["credit"]) == (50, 5)
    assert report["would_block"]["orders"] < 15  # a replay only estimates when each order left


def bare(log):
    return re.sub(r"(?m)^.* : ", "", log)


SAVINGS = {
    "no times": lambda log: bare(log).encode(),
    "quickfix/j": lambda log: re.sub(r"(?m)^.* : ", "20200101-01:02:03.456: ", log).encode(),
    "pipes": lambda log: log.replace("\x01", "|").encode(),
    "no last pipe": lambda log: log.replace("\x01", "|").replace("|\n", "\n").encode(),
    "carets": lambda log: log.replace("\x01", "^A").encode(),
    "crlf and mark": lambda log: bare(log).replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "utf-16": lambda log: log.encode("utf-16"),
    "gzip of utf-16": lambda log: gzip.compress(log.encode("utf-16-be")),
    "two to a line": lambda log: re.sub(r"\n(.*\n)", r"\1", bare(log)).encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_log_saved_any_way_gives_the_same_report(unguarded, tmp_path, saving):
    for log in unguarded[0]:
        (tmp_path / log.name).write_bytes(SAVINGS[saving](log.read_text(encoding="utf-8")))
    assert run(*sorted(tmp_path.iterdir(), reverse=True)) == run(*unguarded[0])


def test_a_title_and_a_last_line_cut_short_are_skipped_and_counted(unguarded, tmp_path):
    first, second = unguarded[0]
    (tmp_path / "a").write_bytes(
        b"Caf\xe9 log\n" + first.read_bytes() + b"8=FIX.4.4\x019=5\x0135=D"
    )
    report = run(tmp_path / "a", second)
    assert report["skipped_lines"] == 2 and "cut short" in report["notes"][0]
    assert {**report, "skipped_lines": 0, "notes": []} == run(first, second)


@pytest.mark.parametrize("encoding", ["utf-8", "gbk"])
def test_a_symbol_garbled_by_a_code_page_is_noted(tmp_path, encoding):
    log = write(tmp_path, order("a", 1, "SYMBOL"))
    log.write_bytes(log.read_bytes().replace(b"SYMBOL", "币安USDT".encode(encoding)))
    report = run(log)
    assert report["accepted"] == 1
    assert ("UTF-8" in report["notes"][0]) == (encoding == "gbk")


def test_quickfix_s_empty_global_log_is_only_noted(unguarded):
    report = run(*unguarded[0][0].parent.glob("*.messages.current.log"))
    assert report["orders"] == 42 and report["notes"][0].endswith("current.log is empty.")


def test_a_gzip_file_cut_short_gives_what_it_has(tmp_path):
    log = write(tmp_path, [each for n in range(5000) for each in order(f"o{n}", n)])
    log.write_bytes(gzip.compress(log.read_bytes())[:-2000])
    assert 4000 < run(log)["orders"] < 5000


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no whole FIX message"),
        (b"Created session\n", "no whole FIX message"),
        (b"title\n" + b"x" * 100_000, "line 2.*64 KiB"),
        (b"\x1f\x8bnot gzip at all", "damaged"),
        (b"8=FIX.4.4|35=D|10=000|", "SendingTime"),
        (None, "No such file"),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_log_is_a_clear_error(tmp_path, content, words):
    if content is not None:
        (tmp_path / "a").write_bytes(content)
    with pytest.raises(ConfigError, match=words):
        run(tmp_path / "a")


def test_with_no_limits_it_says_so_and_limits_serve(tmp_path):
    log = write(tmp_path, [each for n in range(8) for each in order(f"o{n}", 1 + n)])
    report = run(log)
    assert report["would_block"] is None and report["windows"][0]["peak"] == 8
    assert "--limits" in summarise(report) and "too little evidence" in summarise(report)
    assert run(log, limits={10: 5})["would_block"]["orders"] == 3


def test_a_skewed_client_and_a_wild_stamp_move_no_order_to_another_window(tmp_path):
    messages = [each for n in range(30) for each in order(f"o{n}", 0.5 + n, skew=-4)]
    messages.insert(9, ("0", 90_000, "112=wild"))
    report = run(write(tmp_path, messages), limits={10: 10})
    assert [use["peak"] for use in report["windows"][0]["busiest"]] == [10, 10, 10]
    assert report["would_block"]["orders"] == 0


def test_a_wild_report_holds_no_slot_for_an_answer_that_the_log_lacks(tmp_path):
    messages = [each for n in range(30) for each in order(f"o{n}", 0.5 + n)]
    messages[7] = ("8", 3.5, "11=o3|37=o3|55=X|150=0|60=20990101-00:00:00.000")
    report = run(write(tmp_path, messages), limits={10: 10})
    assert [use["peak"] for use in report["windows"][0]["busiest"]] == [10, 10, 10]
    assert report["would_block"]["orders"] == 0


def test_a_count_that_was_too_low_is_flagged(tmp_path):
    report = run(write(tmp_path, [answer(1, 0), *order("a", 2), answer(5, 4)]))
    assert report["limit_responses"]["too_low"] == 1
    assert re.search(r"1d +4 +1 +1 +TOO LOW", summarise(report))


def test_a_credit_that_hit_the_floor_is_only_a_least(tmp_path):
    fill = ("8", 4, "11=a|37=a|55=X|150=F|14=1|32=1|1057=N")
    report = run(
        write(tmp_path, [answer(1, 0), *order("a", 2), *order("b", 3), fill, answer(9, 0)])
    )
    assert "too little evidence. It is 2 or more" in summarise(report)


def test_the_command_prints_a_summary_json_and_a_picture(unguarded, tmp_path):
    logs = unguarded[0]
    summary = command("audit", *logs, logs[0], "--plot", tmp_path / "a.png").stdout
    assert re.search(r"Orders sent +42", summary) and "the log implies 5" in summary
    assert "cannot know what the strategy would have done" in " ".join(summary.split())
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with logs[0].open("rb") as first:
        printed = command("audit", "-", logs[1], "--json", stdin=first).stdout
    assert json.loads(printed) == run(*logs)
    assert SECRET in logs[0].read_text(encoding="utf-8") and SECRET not in summary + printed


def test_no_control_character_reaches_the_terminal(tmp_path):
    nasty = "\x1b[2J\x07\x9b\u202e\x7f"
    log = write(tmp_path, [*order(f"a{nasty}", 1, nasty), *order(f"b{nasty}", 2, nasty)])
    for flags in ([], ["--json"]):
        output = command("audit", log, "--limits", "1/10s", *flags).stdout
        assert "[2J" in output and output.replace("\n", "").isprintable()


def test_a_terminal_gets_a_progress_bar(tmp_path):
    log = write(tmp_path, [("0", n, "112=x") for n in range(10_000)])
    ours, theirs = pty.openpty()
    line = [sys.executable, "-m", "fixlimit", "audit", log]
    subprocess.run(line, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    assert re.search(rb"\[#+ *\] +\d+%  10,000 messages", os.read(ours, 1000))
    assert command("audit", log).stderr == ""


PIECES = st.sampled_from(
    ["8=FIX.4.4", "\x01", "|", "^A", "10=", "123", "\n", "\r", "=", "35=8", "\0"]
)


@given(st.lists(PIECES | st.text(max_size=3)).map("".join))
def test_the_line_reader_finds_only_whole_messages_and_misses_none(junk):
    for message, _ in lines.split(junk)[0]:
        assert re.fullmatch(r"8=FIX\.4\.4\x01.*10=\d{3}\x01", message, re.DOTALL)
    whole = text("D", "11=a")
    assert lines.split(junk.replace("8=FIX", "") + whole) == ([(whole, "BodyLength")], False)


@given(st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.binary(max_size=3)), max_size=30))
def test_no_damage_to_a_log_raises(unguarded, tmp_path_factory, edits):
    data = bytearray(unguarded[0][0].read_bytes())
    for place, replacement in edits:
        start = 2 + int(place * len(data))  # the first two could make it a gzip file
        data[start : start + 2] = replacement
    path = tmp_path_factory.getbasetemp() / "damaged.log"
    path.write_bytes(data)
    report = run(path)
    assert report["orders"] <= 42 and summarise(report).replace("\n", "").isprintable()
