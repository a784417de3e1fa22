"""`audit --pace` and `--reserve` take the cfg file's forms, and block what the gate would."""

import json

import pytest
from made_logs import Log, saved

from fixlimit.cli import main


@pytest.fixture
def audit(tmp_path, capsys):
    """Audits 60 orders in the first 0.1 s of a window of 100 in 10 s, at noon of a day of 1,000."""
    log = Log()
    log.logon(43_190)
    for number in range(60):
        log.order(f"o{number}", 43_200.01 + number / 1000)
    (path := tmp_path / "a.log").write_bytes(saved(log))

    def audit(*options):
        assert main(["audit", str(path), "--limits", "100/10s,1000/1d", *options]) == 0
        output = capsys.readouterr().out
        return json.loads(output) if "--json" in options else " ".join(output.split())

    return audit


@pytest.mark.parametrize(
    ("options", "paced", "reserved"),
    [
        ("--pace 10%", 0, None),
        ("--pace off --reserve 0", None, None),
        ("--pace 10%/10s,5%/1d", 50, None),
        ("--pace 30%/10s", 30, None),
        ("--reserve 45", None, 5),
        ("--reserve 50%", None, 10),
        ("--reserve 5/10s,980/1d", None, 40),
        ("--reserve 90%/10s", None, 50),
        ("--reserve 80 --pace 10%/10s", 50, 0),
        ("--reserve 95 --pace 10%/10s", 0, 55),
    ],
)
def test_each_block_is_put_down_to_the_pace_or_the_reserve(audit, options, paced, reserved):
    report = audit("--json", *options.split())
    found = [report[key] and report[key]["orders"] for key in ("pace", "reserve")]
    assert found == [paced, reserved]
    assert report["would_block"]["orders"] == (paced or 0) + (reserved or 0)


def test_a_pace_by_window_reports_the_longest_and_names_them_all(audit):
    options = "--pace", "10%/10s, 5%/1day", "--reserve", "5%"
    report, summary = audit("--json", *options), audit(*options)
    assert report["pace"] == {"part": 0.05, "seconds": 86400, "orders": 50}
    assert report["settings"] == {"pace": "10%/10s,5%/1d", "reserve": "5%"}
    assert "pace of 10%/10s,5%/1d, 50 of" in summary and "reserve of 5%, 0 of" in summary


@pytest.mark.parametrize("flag", ["--pace", "--reserve"])
def test_a_window_with_no_limit_is_said_to_have_no_effect(audit, flag):
    assert f"{flag} names a window of 1m" in audit(flag, "10%/1m")
    assert "names a window" not in audit(flag, "10%/10s")


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--pace", "10/10s", "10%/10s,5%/1d or off"),
        ("--pace", "10%/10s,5%", "a window after each percentage"),
        ("--reserve", "100%", "leaves nothing"),
        ("--reserve", "five", "5, 5% or 5/10s,500/1d"),
    ],
)
def test_a_bad_value_gets_the_cfg_file_s_error(audit, capsys, flag, value, words):
    with pytest.raises(SystemExit):
        audit(flag, value)
    assert words in capsys.readouterr().err
