"""--from and --to narrow the report and the plot. The count still runs from the log's start."""

import json

import pytest
from helpers import DAY, MIDNIGHT, command
from made_logs import Log, run, saved, trading

from fixlimit.audit import plot
from fixlimit.audit.findings import Findings, Series
from fixlimit.audit.period import Period, parse_time
from fixlimit.audit.reader import LogFile
from fixlimit.audit.report import audit
from fixlimit.config.rules import load_bundled
from fixlimit.errors import ConfigError

TOTALS = ("orders", "accepted", "first_fills", "limit_rejects")


def period(start=None, end=None):
    return Period(*(each and parse_time(each) for each in (start, end)))


def steady():
    """A daily limit of 12, and an order at 10, 20, ... 150 s after midnight."""
    log = Log()
    log.query(1, 0, limit=12)
    for number in range(1, 16):
        log.order(f"o{number}", 10 * number, "EARLY" if number < 10 else "LATE")
    return log


def test_the_count_includes_the_orders_before_the_period(tmp_path):
    report = run(tmp_path, steady(), limits={DAY: 12}, period=period("00:01:55", "00:02:15"))
    assert (report["orders"], report["windows"][0]["peak"]) == (2, 12)
    assert [each["cl_ord_id"] for each in report["would_block"]["first"]] == ["o13"]
    assert [each["symbol"] for each in report["symbols"]] == ["LATE"]
    assert report["period"] == {
        "from": "2024-01-01T00:01:55.000Z",
        "to": "2024-01-01T00:02:15.000Z",
        "messages": 4,
    }


def test_a_period_with_no_order_shows_the_count_that_it_began_with(tmp_path):
    log = steady()[:12]
    log_end = Log()
    log_end.received = 50
    log_end.receive("0", 200, "112=x")
    report = run(tmp_path, log + log_end, limits={DAY: 12}, period=period("00:03"))
    assert (report["orders"], report["windows"][0]["peak"]) == (0, 5)


def test_the_limits_are_those_in_force_in_the_period(tmp_path):
    log = steady()
    log.query(200, 15, limit=500)
    report = run(tmp_path, log, period=period("00:00:30", "00:01"))
    assert report["windows"][-1]["limit"] == 12


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_two_periods_add_up_to_the_whole(tmp_path, seed, order):
    log, middle = trading(seed=seed)[::order], f"00:00:{4 + seed:02}.001"
    whole, first, second = (
        run(tmp_path, log, limits={10: 5}, period=each)
        for each in (None, period(end=middle), period(middle))
    )
    assert whole["period"] is None and first["orders"] and second["orders"]
    assert [first[key] + second[key] for key in TOTALS] == [whole[key] for key in TOTALS]
    for key, part in (("would_block", "first"), ("limit_responses", "checks")):
        assert first[key][part] + second[key][part] == whole[key][part]
    for key in ("from", "to", "messages", "maker_credit", "credit_delay", "notes"):
        assert first[key] == second[key] == whole[key]


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-01T01:30",
        "2024-01-01 01:30:00",
        "2024-01-01T01:30:00.000Z",
        "2024-01-01T09:30+08:00",
        "2023-12-31T20:30:00-0500",
        "20240101-01:30:00.000000000",
        "01:30",
        "1:30:00",
    ],
)
def test_a_time_may_be_written_as_logs_and_people_write_it(text):
    assert period(text).resolve(MIDNIGHT + 7200)[0] == MIDNIGHT + 5400


@pytest.mark.parametrize("text", ["", "noon", "01/02/2024", "25:00", "2024-13-01", "1:30+08:00"])
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(ValueError, match="2026-01-31T14:30"):
        parse_time(text)


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("00:02", "00:01", "--to must be later than --from"),
        ("2030-01-01", None, "no message.*runs from 2024-01-01T00:00:01"),
        (None, "2020-01-01", "no message"),
    ],
)
def test_an_empty_period_is_an_error(tmp_path, start, end, words):
    with pytest.raises(ConfigError, match=words):
        run(tmp_path, steady(), period=period(start, end))


def test_a_time_with_no_date_is_refused_for_a_log_of_several_days(tmp_path):
    log = steady()
    log.order("next", DAY + 5)
    with pytest.raises(ConfigError, match="more than one day"):
        run(tmp_path, log, period=period("00:00"))
    assert run(tmp_path, log, period=period("2024-01-02"))["orders"] == 1


def test_the_plot_covers_the_period_and_starts_from_the_count_so_far(tmp_path):
    from matplotlib.dates import num2date

    (tmp_path / "a").write_bytes(saved(steady()))
    findings, picture = Findings(series=Series()), str(tmp_path / "a.png")
    logs, chosen = [LogFile(str(tmp_path / "a"))], period("00:00:55", "00:01:25")
    audit(logs, load_bundled(), {}, findings, period=chosen)
    plot.draw(figure := plot.new_figure(picture), findings, picture)
    edges = [num2date(each).timestamp() - MIDNIGHT for each in figure.axes[0].get_xlim()]
    assert edges == pytest.approx([55, 85], abs=1)
    assert list(figure.axes[0].lines[0].get_ydata()) == [5, 6, 7, 8, 8]


def test_the_command_takes_both_flags(tmp_path):
    (tmp_path / "a").write_bytes(saved(steady()))
    line = ("audit", tmp_path / "a", "--from", "00:00:55", "--to", "2024-01-01 00:01:25")
    assert json.loads(command(*line, "--json").stdout)["orders"] == 3
    assert "6 messages from 2024-01-01T00:00:55.000Z to" in command(*line).stdout
    refused = command("audit", tmp_path / "a", "--from", "noon")
    assert refused.returncode == 2 and "2026-01-31T14:30" in refused.stderr
