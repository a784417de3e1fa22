"""The docs' Python runs as printed, and their links lead somewhere."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import prometheus_client
import pytest
import quickfix as fix

import fixlimit
from fixlimit import Decision, OrderLimitApplication, load_settings
from fixlimit.config.sessions import KEYS
from fixlimit.testing import Recorder, new_order, running, settings_from, wait_until

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def snippets(name, language="python"):
    text = (ROOT / name).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.fixlimit_exchange(strict=True, taker_fills=1)  # so that its one ClOrdID is free again
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("loop", [None, "fix.Session.sendToTarget(order, session_id)"])
def test_the_whole_engine_trades_and_logs_out_on_a_signal(
    fixlimit_exchange, tmp_path, number, loop
):
    (tmp_path / "session.cfg").write_text(fixlimit_exchange.cfg("README"))
    given = (
        "import logging, quickfix\n"
        "from fixlimit.testing import Recorder as MyApplication, new_order\n"
        "logging.disable(logging.WARNING)\n"
        "order, session_id = new_order('a'), quickfix.SessionID('FIX.4.4', 'README', 'SPOT')\n"
    )
    code, _ = snippets("docs/engines.md")
    line = [
        sys.executable,
        "-c",
        given + code.replace("time.sleep(0.1)", loop or "time.sleep(0.1)"),
    ]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: fixlimit_exchange.stats.accepted >= (20 if loop else 2), 60)
            process.send_signal(number)
            _, errors = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, errors) == (0, "") and fixlimit_exchange.received("5")


def test_the_readme_s_two_lines_block_what_does_not_fit(fixlimit_exchange, tmp_path, monkeypatch):
    fixlimit_exchange.configure(limits="1/1d")
    fixlimit_exchange.advance_to_reset(86400)
    (tmp_path / "session.cfg").write_text(fixlimit_exchange.cfg())
    monkeypatch.chdir(tmp_path)
    [diff] = snippets("README.md", "diff")
    names = {"MyApplication": Recorder}
    exec("\n".join(re.findall(r"(?m)^\+ (.*)", diff)), names)
    with names["app"] as app, running(app, names["settings"]) as [session]:
        assert app.wait_ready(10)
        assert [fix.Session.sendToTarget(new_order(n), session) for n in "ab"] == [True, False]


def test_the_recipe_s_cfg_lines_work(fixlimit_exchange, tmp_path):
    [lines] = snippets("docs/market-making.md", "ini")
    (tmp_path / "session.cfg").write_text(
        fixlimit_exchange.cfg().replace("[DEFAULT]\n", "[DEFAULT]\n" + lines)
    )
    settings = load_settings(tmp_path / "session.cfg")
    with OrderLimitApplication(None, settings) as app, running(app, settings) as [session]:
        assert app.wait_ready(10)
        short = app.status(session).windows[0]
        assert 10 <= short.available <= short.remaining - 5


def test_the_troubleshooting_page_quotes_only_lines_that_fixlimit_logs():
    page = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8").partition("### Blocks")[2]
    source = "".join(each.read_text("utf-8") for each in (ROOT / "fixlimit").rglob("*.py"))
    source = re.sub(r'"\s*\n\s*f?"', "", source)
    quoted = re.findall(r"`(.*?)`", "".join(re.findall(r"(?m)^\| `.*? \|", page)))
    built_from_parts = ("blocked a", "your fromApp", "SocketUseSSL")
    missing = [each for each in quoted if each not in source]
    assert len(quoted) > 40 and not [
        each for each in missing if not each.startswith(built_from_parts)
    ]


def test_the_asyncio_snippet_sends_its_order(harness, capsys):
    harness = harness()
    _, code = snippets("docs/engines.md")
    exec(code, {"app": harness.app, "order": new_order("a"), "session_id": harness.session})
    assert capsys.readouterr().out == f"{Decision()}\n"
    wait_until(lambda: harness.exchange.stats.accepted == 1)


def test_the_collector_s_snippet_registers_the_metrics(harness, monkeypatch):
    registry = prometheus_client.CollectorRegistry()
    monkeypatch.setattr(prometheus_client, "REGISTRY", registry)
    exec(*snippets("docs/monitoring.md"), {"app": harness().app})
    assert registry.get_sample_value("fixlimit_ready", {"account": "default"}) == 1


def test_a_rest_process_claims_from_the_engine_s_count(fixlimit_exchange, tmp_path):
    cfg = tmp_path / "session.cfg"
    cfg.write_text(fixlimit_exchange.cfg(OrderLimitStore="file:order-count"))
    settings = load_settings(cfg)
    rest, _ = snippets("docs/without-quickfix.md")
    with OrderLimitApplication(None, settings) as app, running(app, settings) as [session]:
        assert app.wait_ready(10)
        result = subprocess.run([sys.executable, "-c", rest], cwd=tmp_path, capture_output=True)
        assert b"now send it" in result.stdout, result
        wait_until(lambda: app.status(session).in_flight == 1)


def test_the_backtest_s_snippet_waits_for_the_credit():
    _, code = snippets("docs/without-quickfix.md")
    exec(code, names := {})
    assert names["backtest"].now >= 0.3 and names["backtest"].stats.accepted == 2


def test_the_configuration_page_s_snippets_work(fixlimit_exchange, tmp_path):
    section = fix.Dictionary()
    exec(*snippets("docs/configuration.md"), {"section": section, "fixlimit": fixlimit})
    assert Path(section.getString("DataDictionary")).exists()
    (tmp_path / "rules.yaml").write_text(*snippets("docs/configuration.md", "yaml"))
    assert settings_from(fixlimit_exchange.cfg(OrderLimitRules=tmp_path / "rules.yaml")).size() == 1


def test_no_page_has_a_snippet_that_this_file_does_not_run():
    found = {
        page.stem: count
        for page in PAGES
        if (count := len(snippets(page)) + len(snippets(page, "ini")))
    }
    assert found == {
        **dict.fromkeys(["configuration", "monitoring", "testing"], 1),
        **dict.fromkeys(["engines", "market-making", "queue", "without-quickfix"], 2),
    }


def test_the_queue_s_snippets_run(harness, capsys):
    harness = harness()
    with_room, without_room = snippets("docs/queue.md")
    names = {"app": harness.app, "order": new_order("a"), "session_id": harness.session}
    printed = []
    exec(with_room, {**names, "print": printed.append})
    wait_until(lambda: printed)
    assert printed == [Decision()]
    while harness.app.send(new_order("b"), harness.session):
        pass
    exec(without_room, names)
    assert capsys.readouterr().out == "superseded\nTrue\n"


def test_the_urgency_recipe_sends_the_price_that_is_most_wrong_first(harness):
    harness = harness(limits="1/1h")
    assert harness.app.send(new_order("first"), harness.session)
    [recipe] = snippets("docs/market-making.md")
    for name, weight, wanted in [("quiet", 1, 100.5), ("far", 1, 98), ("heavy", 10, 101)]:
        given = {"name": name, "weight": weight, "wanted": wanted, "resting": 100}
        given |= {"app": harness.app, "order": new_order(name), "session_id": harness.session}
        exec(recipe, given)
    for sent, name in enumerate(["first", "heavy", "far"], 1):
        wait_until(lambda sent=sent: harness.exchange.stats.accepted == sent)
        harness.exchange.fill(name)


def test_the_market_making_page_shows_the_lines_of_the_shipped_cfg():
    [shown] = snippets("docs/market-making.md", "ini")
    shipped = (ROOT / "cfg/market-maker.cfg").read_text(encoding="utf-8")
    assert {*shown.split()} == {*re.findall(r"(?m)^(?:OrderLimit|Persist).*", shipped)}


def test_the_sample_test_passes_in_a_user_s_own_folder(tmp_path):
    (tmp_path / "test_mine.py").write_text(*snippets("docs/testing.md"))
    result = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True)
    assert b"1 passed" in result.stdout, result


def test_every_key_is_documented():
    page = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\| `(\w+)` \|", page) == list(KEYS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        if path.startswith("https:"):
            continue
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_manual_has_at_most_21_000_words():
    pages = [page for page in PAGES if page.name != "CONTRIBUTING.md"]
    assert sum(len(page.read_text("utf-8").split()) for page in pages) <= 21_000
