"""However a log was saved, it gives the same figures or a message with the true cause."""

import gzip
import json
import lzma
import random
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import pytest
from made_logs import (
    PACKERS,
    SECRET,
    SEPARATORS,
    SOH,
    WRAPPERS,
    Log,
    coloured,
    figures,
    frame,
    notes,
    reprinted,
    run,
    saved,
    trading,
    zipped,
)

from fixlimit.audit.findings import Findings
from fixlimit.audit.layouts import Layouts
from fixlimit.audit.reader import LogFile
from fixlimit.audit.report import audit
from fixlimit.cli.audit_summary import summarise
from fixlimit.config.rules import load_bundled
from fixlimit.errors import ConfigError
from fixlimit.protocol import decode

LOG = trading()


@pytest.fixture
def same(tmp_path):
    def check(*files, log=LOG):
        report = run(tmp_path, *files)
        assert figures(report) == figures(run(tmp_path, log))
        assert "altered" not in notes(report)
        return report

    return check


@pytest.fixture
def short_memory(monkeypatch):
    """So that a small log is as hard as a long one."""
    monkeypatch.setattr("fixlimit.audit.repeats.REMEMBERED", 16)
    monkeypatch.setattr("fixlimit.audit.spool.BLOCK", 7)
    monkeypatch.setattr("fixlimit.audit.report.BATCH", 5)


@pytest.mark.parametrize("separator", SEPARATORS)
def test_any_separator(same, separator):
    same([line.replace(SOH, separator) for line in LOG])


@pytest.mark.parametrize("separator", [SOH, "|"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_escapes_are_undone_and_colours_dropped(same, wrapper, separator):
    for paint in (str, coloured):
        report = same([WRAPPERS[wrapper](paint(line.replace(SOH, separator))) for line in LOG])
        assert "币安USDT" in summarise(report)


@pytest.mark.parametrize("symbol", [r"a\u5e01\x41\\", 'a"b""', "a b,c;d", "007"])
@pytest.mark.parametrize("wrapper", [str, json.dumps, lambda line: line.replace(SOH, " ")])
def test_text_that_only_looks_escaped_stays(tmp_path, symbol, wrapper):
    (log := Log()).order("a", 1, symbol)
    assert run(tmp_path, map(wrapper, log))["symbols"][0]["symbol"] == symbol


@pytest.mark.parametrize("packer", PACKERS)
def test_compressed_under_the_same_limits(same, tmp_path, packer):
    same(PACKERS[packer](saved(LOG).decode().encode("utf-16")))
    with pytest.raises(ConfigError, match="64 KiB"):
        run(tmp_path, PACKERS[packer](b"x" * 200_000))


@pytest.mark.parametrize("packer", ["gzip", "xz", "bzip2"])
def test_compressed_files_joined(same, packer):
    same(PACKERS[packer](saved(LOG[:20])) + PACKERS[packer](saved(LOG[20:])))


@pytest.mark.parametrize("packer", ["gzip", "xz", "bzip2", "zip"])
def test_compressed_data_that_is_damaged_or_cut(tmp_path, packer):
    data = PACKERS[packer](saved(LOG))
    for bad in (data[:30], data[:100] + bytes(50) + data[150:]):
        with pytest.raises(ConfigError, match=r"damaged|cut short"):
            run(tmp_path, bad)


def test_each_member_of_a_zip_is_a_log(tmp_path):
    (other := Log("B")).order("z", 4)
    report = run(tmp_path, zipped(saved(LOG), gzip.compress(saved(other)), b"Created session"))
    assert figures(report) == figures(run(tmp_path, LOG, other))


@pytest.mark.parametrize("packer", PACKERS)
def test_a_pipe_newest_first(tmp_path, packer):
    line = [sys.executable, "-m", "fixlimit", "audit", "-", "--json", "--limits", "12/10s"]
    printed = subprocess.check_output(line, input=PACKERS[packer](saved(LOG[::-1])))
    assert figures(json.loads(printed)) == figures(run(tmp_path, LOG))


def test_twice_by_a_screen_log_and_a_print(same):
    report = same([each for line in LOG for each in (line.replace(SOH, "|"), reprinted(line))])
    assert report["duplicates"] == len(LOG) and "counted once" in notes(report)


def test_twice_by_a_handler_that_lags(same):
    same([line for start in range(0, len(LOG), 25) for line in LOG[start : start + 25] * 2])


@pytest.mark.parametrize("files", [[LOG * 2], [LOG, LOG], [LOG[30:] + LOG], [LOG + LOG[::-1]]])
def test_joined_to_its_copy(same, short_memory, monkeypatch, files):
    assert same(*files)["duplicates"] == sum(map(len, files)) - len(LOG)


def test_a_resend_a_reused_id_and_a_new_connection_are_no_duplicates(tmp_path):
    log = Log()
    for at in (1, 2):
        log.logon(at)
        log.order("a", at + 0.1)
        log.send("D", at + 0.1, "11=a|55=X")
        log.sent -= 1
        log.send("D", at + 0.1, "43=Y|11=a|55=X")
    report = run(tmp_path, log)
    assert (report["orders"], report["duplicates"], report["orders_not_sent"]) == (4, 0, 0)


def test_newest_first(same):
    assert "newest first" in notes(same(LOG[::-1]))


def test_parts_joined_in_the_wrong_order(same):
    cut = next(n for n, line in enumerate(LOG) if n > 40 and "35=D" in line and "43=" not in line)
    same(LOG[cut:] + LOG[:cut])


def test_blocked_orders_were_not_sent(same):
    log = trading(blocked=True)
    report = same(log)
    assert report["orders_not_sent"] == len(log) - len(LOG) > 0 and "not sent" in notes(report)


@pytest.mark.parametrize("name", ["b{}", "a"])
@pytest.mark.parametrize("ending", ["nothing", "answer", "reject", "heartbeat", "gap", "logon"])
def test_the_last_to_use_a_number_was_sent_only_if_it_was_answered(tmp_path, ending, name):
    log = Log()
    log.send("D", 1, "11=a|55=X")
    for number in range(5):
        log.send("D", 1.1 + number / 100, f"11={name.format(number)}|55=X", sent=False)
    log.receive("8", 1.2, "11=a|37=1|55=X|150=0")
    if ending == "answer":
        log.receive("8", 1.3, f"11={name.format(4)}|37=2|55=X|150=0")
    elif ending == "reject":
        log.receive("3", 1.3, "45=2")
    elif ending == "heartbeat":
        log.send("0", 2, "112=x")
    elif ending == "gap":  # a message that was not logged took the number
        log.sent += 1
        log.send("F", 2, "11=c")
    elif ending == "logon":
        log.logon(2)
    report, sent = run(tmp_path, log), 1 + (ending in ("answer", "reject"))
    assert (report["orders"], report["orders_not_sent"]) == (sent, 6 - sent)


def test_one_number_on_two_connections_whose_logons_were_not_logged(tmp_path):
    log = Log()
    for at in (1, 9):
        log.sent = log.received = 1
        log.order("a", at)
    assert run(tmp_path, log)["accepted"] == 2


def test_fixlimit_s_own_reject_is_not_the_exchange_s(tmp_path):
    log = Log()
    log.order("a", 1)
    log.send("D", 2, "11=b|55=X", sent=False)
    log.received = -1
    log.receive("8", 2, "11=b|150=8|25016=-1015|58=Blocked by fixlimit (order_limit): never left.")
    report = run(tmp_path, log)
    assert (report["orders"], report["orders_not_sent"], report["limit_rejects"]) == (1, 1, 0)


def greedy_xz():
    data = bytearray(lzma.compress(b"x", preset=0))
    data[16] = 38  # a dictionary of 2 GiB
    data[20:24] = zlib.crc32(data[12:20]).to_bytes(4, "little")
    return bytes(data)


def locked_zip():
    data = bytearray(zipped(b"x"))
    data[data.rindex(b"PK\x01\x02") + 8] |= 1
    return bytes(data)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"20260102-03:04:05 : Created session\n", "event log"),
        (b"Dear diary\n", "8=FIX"),
        (saved(line.replace(SOH, "") for line in LOG), "separators have been removed"),
        (saved(line[:60] for line in LOG), "CheckSum"),
        (saved(line.replace(SOH, "\n") for line in LOG), "one field a line"),
        (saved(line[10:] for line in LOG), "BeginString"),
        (saved([frame(["35=8", "49=X", "52=20260102-03:04:05", "150=2"], "4.2")]), r"FIX\.4\.2"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (greedy_xz(), "memory"),
        (locked_zip(), "password"),
        (zipped(b"x", method=zipfile.ZIP_BZIP2), "deflate"),
    ],
    ids=range(12),
)
def test_an_error_names_the_true_cause(tmp_path, content, words):
    with pytest.raises(ConfigError, match=words) as error:
        run(tmp_path, content)
    assert ("event log" in str(error.value)) == (words == "event log")
    assert SECRET not in str(error.value)


def test_another_venue_s_messages_are_left_out(same):
    (other := Log("A", "ELSE", "4.2")).order("z", 4)
    assert "FIX.4.2" in notes(same(other + LOG))


def test_missing_acknowledgements_get_their_true_cause(tmp_path):
    def said(answer, venue="SPOT"):
        (log := Log(venue=venue)).send("D", 1, "11=a|55=X")
        if answer:
            log.receive("8", 1, f"11=a|37=1|55=X|{answer}")
        return notes(run(tmp_path, log))

    assert "inbound" in said("") and said("150=8") == ""
    assert "another venue" in said("150=2", "ELSE") and "inbound" not in said("150=2", "ELSE")


@pytest.mark.parametrize(("new", "sign"), [("S3CR3X", "checksum"), ("***", "BodyLength")])
def test_an_altered_message_is_used_and_noted(tmp_path, new, sign):
    report = run(tmp_path, [LOG[0].replace("S3CR3T", new), *LOG[1:]])
    assert report["altered_messages"] == 1 and report["orders"] == 30
    assert sign in notes(report) and "line 1" in notes(report) and "S3CR3" not in notes(report)


def test_a_long_message_is_not_taken_for_an_altered_one(same):
    (log := Log()).order("币" * 900, 1, "z" * 900)
    same(log, log=log)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_shapes(same, short_memory, seed):
    draw = random.Random(seed)

    def handler():
        separator, wrap = draw.choice(SEPARATORS), draw.choice(list(WRAPPERS.values()))
        paint, order = draw.choice([str, coloured]), draw.choice([str, reprinted])
        return lambda line: wrap(paint(order(line).replace(SOH, separator)))

    handlers = [handler() for _ in range(draw.choice([1, 2]))]
    log = trading(seed=seed, blocked=draw.random() < 0.5)
    lines = [each(line) for line in log for each in handlers] * draw.choice([1, 2])
    text = saved(lines[:: draw.choice([1, -1])]).decode()
    data = draw.choice(list(PACKERS.values()))(text.encode(draw.choice(["utf-8", "utf-16"])))
    report = same(*[data] * draw.choice([1, 1, 2]), log=trading(seed=seed))
    assert report["duplicates"] == report["messages"] - len(log)
    assert report["orders"] == 30 and SECRET not in json.dumps(report) + summarise(report)


def test_memory_is_flat_for_a_compressed_copy_newest_first(tmp_path, short_memory, monkeypatch):
    monkeypatch.setattr("fixlimit.audit.spool.BLOCK", 64)

    def peak(messages):
        log = Log()
        for at in range(messages):
            log.receive("0", at, "112=x")
        (tmp_path / "a").write_bytes(gzip.compress(saved(log[::-1] * 2)))
        tracemalloc.start()
        audit([LogFile(str(tmp_path / "a"))], load_bundled(), {}, Findings())
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        # From Python 3.12, gzip reads up to 128 KiB at once, which here is the whole file.
        return highest - min((tmp_path / "a").stat().st_size, getattr(gzip, "READ_BUFFER_SIZE", 0))

    assert peak(4000) < peak(1000) + 60_000


def test_a_learnt_layout_gives_the_decoder_s_fields():
    layouts = Layouts()
    odd = [frame(["35=E", "34=1", "11=a", f"{tag}=b", "x"]) for tag in range(11, 60)]
    for text in [*LOG, *map(reprinted, LOG), *odd] * 2:
        fields = layouts.fields(text)
        assert fields.pop("34") and fields == decode.inbound(text)


def test_lists_and_replaces_that_were_blocked(tmp_path):
    log = Log()
    log.send("E", 1, "73=2|11=a|55=X|11=b|55=X|25014=L", sent=False)
    log.send("XCN", 2, "11=c|41=z|55=X|25034=k", sent=False)
    log.send("XCN", 3, "11=d|41=z|55=X|25034=m")
    log.receive("9", 3.1, "11=m|41=z|55=X")
    report = run(tmp_path, log)
    assert (report["orders"], report["orders_not_sent"], report["other_rejects"]) == (1, 3, 1)


def test_a_reject_names_only_the_last_to_use_its_number(tmp_path):
    log = Log()
    log.send("D", 1, "11=a|55=X", sent=False)
    log.send("F", 2, "11=c")
    log.receive("3", 3, "45=1")
    assert run(tmp_path, log)["orders"] == 0


def test_two_separators_in_one_line(same):
    pairs = zip(LOG[::2], [*LOG[1::2], ""], strict=False)
    same([first.replace(SOH, "|") + second for first, second in pairs])
