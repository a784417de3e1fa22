"""logrotate's copytruncate and a crash both leave runs of NULs in a log."""

import gzip
import tracemalloc

import pytest
from made_logs import PACKERS, SOH, figures, run, saved, trading

from fixlimit.audit.findings import Findings
from fixlimit.audit.reader import MAX_LINE, LogFile
from fixlimit.audit.report import audit
from fixlimit.config.rules import load_bundled
from fixlimit.errors import ConfigError

LOG = trading()
LENGTHS = [1, 2, 5, 301, 8190, MAX_LINE - 50, MAX_LINE, MAX_LINE + 1, 3 * MAX_LINE + 7]


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("place", [0, 20, len(LOG)], ids=["start", "middle", "end"])
def test_a_run_of_nuls_between_lines_changes_nothing(tmp_path, place, length):
    data = saved(LOG[:place]) + bytes(length) + saved(LOG[place:])
    assert run(tmp_path, data) == run(tmp_path, LOG)


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("length", [300, 8190, 100_000])
def test_nuls_in_front_do_not_hide_the_encoding(tmp_path, encoding, packer, length):
    data = bytes(length) + saved(LOG).decode().encode(encoding)
    assert run(tmp_path, PACKERS[packer](data)) == run(tmp_path, LOG)


def test_nuls_after_a_short_first_line_do_not_hide_the_encoding(tmp_path):
    data = ("\n" * 30 + "\0" * 1000 + saved(LOG).decode()).encode("utf-16-le")
    assert run(tmp_path, data) == run(tmp_path, LOG)


def test_the_halves_of_two_messages_around_a_run_are_not_joined(tmp_path):
    broken = LOG[20][:50] + "\0" * 4096 + LOG[21][50:]
    report = run(tmp_path, [*LOG[:20], broken, *LOG[22:]])
    assert figures(report) == figures(run(tmp_path, LOG[:20] + LOG[22:]))
    assert report["skipped_lines"] == 2


@pytest.mark.parametrize("prefix", ["", "20260102-03:04:05 : "])
def test_a_single_nul_can_end_each_line_of_a_long_log(tmp_path, prefix):
    log = trading(orders=600)
    data = "".join(f"{prefix}{line}\0" for line in log).encode()
    assert len(data) > 2 * MAX_LINE and run(tmp_path, data) == run(tmp_path, log)


def test_a_single_nul_can_still_separate_fields(tmp_path):
    assert run(tmp_path, [line.replace(SOH, "\0") for line in LOG]) == run(tmp_path, LOG)


def test_a_long_line_after_a_run_is_still_refused_by_its_number(tmp_path):
    with pytest.raises(ConfigError, match=r"line 2: .*64 KiB"):
        run(tmp_path, b"title\n" + bytes(200_000) + b"x" * (MAX_LINE + 1))


def test_a_file_of_nuls_says_so(tmp_path):
    with pytest.raises(ConfigError, match="only NUL bytes"):
        run(tmp_path, bytes(200_000))


def test_a_file_of_nuls_among_others_is_only_noted(tmp_path):
    assert "only NUL bytes" in run(tmp_path, LOG, bytes(200_000))["notes"][0]


def test_a_compressed_file_cut_short_after_nuls_gives_what_it_has(tmp_path):
    report = run(tmp_path, gzip.compress(bytes(1000) + saved(LOG))[:-100])
    assert report["orders"] > 20 and "cut short" in report["notes"][0]


@pytest.mark.parametrize("place", [0, 20])
def test_memory_does_not_grow_with_a_run(tmp_path, place):
    def peak(length):
        (tmp_path / "a").write_bytes(saved(LOG[:place]) + bytes(length) + saved(LOG[place:]))
        tracemalloc.start()
        try:
            audit([LogFile(str(tmp_path / "a"))], load_bundled(), {}, Findings())
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20 << 20) < peak(1 << 20) + 500_000
