"""Dictionaries that are as strict as the one that Binance publishes."""

import logging
import re
import tempfile
from pathlib import Path

import pytest
import quickfix as fix

from fixlimit import OrderLimitApplication, load_settings
from fixlimit.config.files import bundled
from fixlimit.config.venues import seems_market_data
from fixlimit.fix.settings import getters
from fixlimit.testing import Recorder, new_order, running, wait_until

OURS = bundled("spec/order-entry.xml")
LONG = "98765432109"


def strict(*, additions=False):
    """Our dictionary with 32-bit ids, a closed enum, a required field and a missing message."""
    text = re.sub(
        r'(name="(OrderID|ExecID|TradeID|\w+UpdateID)" type=)"STRING"', r'\1"INT"', OURS.read_text()
    )
    text = text.replace(
        'name="ExecType" type="STRING"/>',
        'name="ExecType" type="CHAR"><value enum="0" description="NEW"/></field>',
    )
    text = text.replace(
        '<field name="LastPx" required="N"/>', '<field name="LastPx" required="Y"/>'
    )
    text = re.sub(r'(?s)<message name="News".*?</message>', "", text)
    if additions:
        text = (
            text.replace(
                "</messages>",
                '<message name="Mine" msgtype="U1" msgcat="app"><component name="Notes"/></message>'
                "</messages>",
            )
            .replace(
                "</components>",
                '<component name="Notes"><group name="NoNotes" required="Y">'
                '<field name="Note"/><field name="OrderID"/></group></component></components>',
            )
            .replace(
                "</fields>",
                '<field number="9001" name="NoNotes" type="NUMINGROUP"/>'
                '<field number="9002" name="Note" type="INT"/></fields>',
            )
        )
    return text


@pytest.fixture
def cfg(fixlimit_exchange, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def cfg(xml, name="spot-fix-oe.xml", **keys):
        (tmp_path / name).write_bytes(xml if isinstance(xml, bytes) else xml.encode())
        keys = {"DataDictionary": tmp_path / name, **keys}
        (tmp_path / "a.cfg").write_text(fixlimit_exchange.cfg(**keys))
        return str(tmp_path / "a.cfg")

    return cfg


def used(settings):
    [get] = getters(settings).values()
    return Path(get("DataDictionary"))


def errors(caplog):
    return [each.getMessage() for each in caplog.records if each.levelno >= logging.ERROR]


@pytest.mark.parametrize("additions", [False, True])
def test_every_report_reaches_from_app(cfg, fixlimit_exchange, caplog, additions):
    settings, user = load_settings(cfg(strict(additions=additions))), Recorder()
    with OrderLimitApplication(user, settings) as app, running(app, settings) as [session]:
        assert app.wait_ready(10) and app.send(new_order("a", price=None), session)
        wait_until(lambda: len(user.received("8")) == 2)
        fixlimit_exchange.inject("B", [(148, "maintenance")])
        wait_until(lambda: user.received("B"))
        fixlimit_exchange.disconnect()
    assert int(user.received("8")[1]["37"]) > 2**31 and errors(caplog) == []


@pytest.mark.parametrize("unknown_tags", ["Y", "N"])
def test_the_user_s_own_messages_and_groups_are_kept(cfg, fixlimit_exchange, unknown_tags):
    counts = []

    class Reader(Recorder):
        def fromApp(self, message, session_id):
            counts.append(message.groupCount(9001))

    path = cfg(xml := strict(additions=True), AllowUnknownMsgFields=unknown_tags)
    settings = load_settings(path)
    with OrderLimitApplication(Reader(), settings) as app, running(app, settings):
        assert app.wait_ready(10)
        fixlimit_exchange.inject("U1", [(9001, 2), *[(9002, LONG), (37, LONG)] * 2])
        wait_until(lambda: counts)
        fixlimit_exchange.disconnect()
    assert counts == [2] and Path(path).with_name("spot-fix-oe.xml").read_text() == xml
    assert list(used(settings).parent.iterdir()) == [used(load_settings(path))]


def test_market_data_with_long_ids_reaches_from_app(cfg, fixlimit_exchange):
    settings, user = load_settings(cfg(strict(), "spot-fix-md.xml", OrderLimit="off")), Recorder()
    with OrderLimitApplication(user, settings) as app, running(app, settings):
        wait_until(lambda: user.online)
        fixlimit_exchange.inject("W", [(55, "X"), (25044, LONG), (268, 1), (269, 0), (270, 1)])
        wait_until(lambda: user.received("W"))
        fixlimit_exchange.disconnect()
    assert user.received("W")[0]["25044"] == LONG
    assert all(map(seems_market_data, getters(settings).values()))


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace(
            "</fields>", '<field number="9009" name="Unused" type="INT"/></fields>'
        ),
        lambda text: text.encode("utf-16"),
        lambda text: f'\n<?xml version="1.0"?><!-- café -- R&D -->{text}'.encode("cp1252"),
    ],
)
def test_a_copy_with_no_additions_is_replaced_by_ours_and_nothing_is_written(cfg, tmp_path, save):
    assert used(load_settings(cfg(save(strict())))) == OURS and not (tmp_path / "cache").exists()


def test_a_lenient_dictionary_and_another_venue_s_are_used_as_they_are(cfg, tmp_path):
    own = tmp_path / "spot-fix-oe.xml"
    assert used(load_settings(cfg(OURS.read_text()))) == own
    assert used(load_settings(cfg(strict(), TargetCompID="ELSE", OrderLimit="off"))) == own


def test_components_that_contain_themselves_are_left_to_quickfix(cfg, tmp_path):
    xml = strict(additions=True).replace('<field name="Note"/>', '<component name="Notes"/>' * 2)
    assert used(load_settings(cfg(xml))) == tmp_path / "spot-fix-oe.xml"


def test_without_a_cache_the_copy_is_temporary_and_without_that_it_is_an_error(
    cfg, tmp_path, monkeypatch, caplog
):
    path = cfg(strict(additions=True))
    (tmp_path / "cache").write_text("a file, so no folder can be made")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert used(load_settings(path)).parent.parent == tmp_path
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "cache"))
    OrderLimitApplication(None, load_settings(path)).close()
    assert "cannot write" in caplog.text and "32 bits" in errors(caplog)[0]


@pytest.mark.parametrize("mode", ["enforce", "off"])
def test_plain_settings_log_an_error_before_the_first_order(cfg, caplog, mode):
    OrderLimitApplication(None, fix.SessionSettings(cfg(strict(), OrderLimit=mode))).close()
    [error] = errors(caplog)
    assert all(each in error for each in ("OrderID", "32 bits", "fixlimit.DICTIONARY"))
