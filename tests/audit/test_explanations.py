"""The audit says what a log cannot show, and which rejects fixlimit never prevents."""

import pytest
from made_logs import Log, run, trading

from fixlimit.cli.audit_summary import summarise
from fixlimit.testing import amend, cancel_replace, new_order, wait_until


def words(report):
    return " ".join(summarise(report).split())


def engine_log(folder):
    [log] = folder.glob("FIX*messages*")
    return run(folder, log.read_bytes(), limits={3600: 5})


def test_a_guarded_engine_s_log_says_that_its_blocked_orders_are_missing(harness, tmp_path):
    harness = harness(logs=tmp_path)
    assert harness.fill_up() == 5 and not harness.send()
    report = engine_log(tmp_path)
    assert report["fixlimit_running"] and report["would_block"]["orders"] == 0
    assert "never reaches QuickFIX's message log" in words(report)
    assert "fixlimit_blocked_total" in words(report)
    assert "would have blocked no order" not in words(report)


def test_a_log_with_no_query_of_fixlimit_s_says_so_only_if_nothing_would_be_blocked(tmp_path):
    quiet, busy = (run(tmp_path, trading(), limits={10: limit}) for limit in (1000, 3))
    assert not quiet["fixlimit_running"] and "never reaches" in words(quiet)
    assert "never reaches" not in words(busy) and "25038" not in words(busy)


def test_rejects_of_requests_that_are_never_blocked_are_explained(harness, tmp_path):
    harness = harness(logs=tmp_path, amends_need_room=True)
    harness.place(*"abcde")
    assert harness.send(cancel_replace("a", "r", cancel_at_limit=True))
    assert harness.send(cancel_replace("unknown", "s", cancel_at_limit=True))
    assert harness.send(amend("b", "t", 1)) and not harness.send(new_order("u"))
    wait_until(lambda: harness.user.errors["-1015"] == 3)
    report = engine_log(tmp_path)
    assert report["limit_rejects"] == 3
    assert report["never_blocked"] == {"cancel_replace_rejects": 2, "amend_rejects": 1}
    assert "25038=2 drew 2 of the 3 rejects" in words(report)
    assert "Amends drew 1 of the 3 rejects" in words(report)


@pytest.mark.parametrize(("mode", "explained"), [("|25038=2", 1), ("|25038=1", 0), ("", 0)])
@pytest.mark.parametrize("reply", ["8", "3"])
def test_only_25038_2_explains_a_reject(tmp_path, mode, explained, reply):
    log = Log()
    log.send("XCN", 1, f"11=r|41=a|55=X{mode}")
    log.receive(reply, 1.1, "11=r|150=8|25016=-1015" if reply == "8" else "45=1|25016=-1015")
    assert run(tmp_path, log)["never_blocked"]["cancel_replace_rejects"] == explained


def test_a_new_order_that_reuses_a_cancel_replace_s_id_is_not_explained(tmp_path):
    log = Log()
    log.send("XCN", 1, "11=r|41=a|55=X|25038=2")
    log.receive("8", 1.1, "11=r|37=1|55=X|150=0")
    log.send("D", 2, "11=r|55=X")
    log.receive("8", 2.1, "11=r|150=8|25016=-1015")
    assert run(tmp_path, log)["never_blocked"]["cancel_replace_rejects"] == 0


def test_the_summary_fits_80_columns_with_the_longest_ids(tmp_path):
    log = Log("LONGNAME")
    log.query(1, 0)
    for number in range(3):
        log.fill(log.order(f"{number}" * 36, 2 + number, "1000SATSFDUSD"), 2.5 + number)
    log.query(6, 0)
    summary = summarise(run(tmp_path, log, limits={10: 0}, pace=0.1))
    assert "1" * 36 in summary and max(map(len, summary.splitlines())) <= 80
