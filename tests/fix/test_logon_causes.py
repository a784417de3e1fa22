"""When a session does not come up, the log names the cause."""

import logging
import time

import pytest
import quickfix as fix
from helpers import free_port

from fixlimit import OrderLimitApplication
from fixlimit.protocol import tags
from fixlimit.protocol.logon_errors import explain_logon_refusal, explain_refusal
from fixlimit.testing import Exchange, Recorder, running, settings_from, wait_until


def logon_error(cfg, user=None):
    settings = settings_from(cfg)
    with OrderLimitApplication(user, settings) as app, running(app, settings) as [session]:
        wait_until(lambda: app.logon_error(session))
        return app.logon_error(session)


def test_wait_ready_says_once_that_the_initiator_has_the_inner_application(
    fixlimit_exchange, caplog
):
    settings, user = settings_from(fixlimit_exchange.cfg()), Recorder()
    with OrderLimitApplication(user, settings) as app, running(user, settings):
        assert not app.wait_ready(0.05) and not app.wait_ready(0.05)
    assert caplog.text.count("probably given your own application") == 1


def test_a_wait_with_no_timeout_says_so_too(fixlimit_exchange, monkeypatch):
    class Closer(logging.Handler):
        def emit(self, record):
            lines.append(record.getMessage())
            app.close()

    lines = []
    monkeypatch.setattr("fixlimit.fix.startup.QUIET_SECONDS", 0.05)
    monkeypatch.setattr(logging.getLogger("fixlimit"), "handlers", [Closer()])
    app = OrderLimitApplication(None, settings_from(fixlimit_exchange.cfg()))
    assert not app.wait_ready() and "no callback" in lines[0]


def test_wait_ready_names_the_address_when_no_logon_was_sent(
    fixlimit_exchange, caplog, monkeypatch
):
    monkeypatch.setattr("fixlimit.fix.startup.QUIET_SECONDS", 0.0)
    settings = settings_from(fixlimit_exchange.cfg("IDLE"))
    with OrderLimitApplication(None, settings) as app:
        never_started = fix.SocketInitiator(app, fix.NullStoreFactory(), settings)
        assert not app.wait_ready(0.1)
        del never_started
    assert f"127.0.0.1:{fixlimit_exchange.port}" in caplog.text and "no callback" not in caplog.text


def test_a_wait_for_a_slow_exchange_blames_nothing(harness, caplog, monkeypatch):
    monkeypatch.setattr("fixlimit.fix.startup.QUIET_SECONDS", 0.0)
    assert not harness(answer_queries=False, ready=False).app.wait_ready(0.05)
    assert "wait_ready" not in caplog.text


def test_a_logon_with_no_key_points_to_the_key_file(fixlimit_exchange):
    assert "BinancePrivateKeyFile" in logon_error(fixlimit_exchange.cfg(BinancePrivateKeyFile=""))


def test_a_logon_that_the_user_signed_does_not(fixlimit_exchange):
    class Signs(Recorder):
        def toAdmin(self, message, session_id):
            for tag, value in ((tags.USERNAME, "k"), (95, "3"), (tags.RAW_DATA, "sig")):
                message.setField(int(tag), value)

    cause = logon_error(fixlimit_exchange.cfg(BinancePrivateKeyFile=""), Signs())
    assert "the exchange says" in cause and "BinancePrivateKeyFile" not in cause


def test_a_failed_connection_names_the_host_and_port(fixlimit_exchange):
    port = free_port()
    assert f"127.0.0.1:{port}" in logon_error(fixlimit_exchange.cfg(SocketConnectPort=port))


@pytest.mark.parametrize(
    ("skew", "keys", "words"),
    [
        (300, {}, "behind"),
        (-300, {"HeartBtInt": 90}, "ahead of"),
        (50, {"MaxLatency": 9}, "behind"),
    ],
    ids=["logon accepted", "logon refused", "a lower MaxLatency"],
)
def test_a_wrong_clock_is_named_and_the_session_stays_down(skew, keys, words):
    seen = []

    class Engine(Recorder):
        def onLogon(self, session_id):
            seen.append("onLogon")

    with Exchange(clock_skew=skew) as exchange:
        cause = logon_error(exchange.cfg(CheckLatency="Y", **keys), Engine())
    assert cause.startswith("this host's clock is") and f" s {words} " in cause and not seen


@pytest.mark.parametrize(("skew", "check"), [(100, "Y"), (300, "N")])
def test_a_clock_that_quickfix_accepts_logs_on_with_check_latency_as_set(harness, skew, check):
    with Exchange(clock_skew=skew) as exchange:
        session = harness(exchange=exchange, CheckLatency=check).session
        assert fix.Session.lookupSession(session).getCheckLatency() == (check == "Y")


def test_a_clock_that_goes_wrong_later_is_named_too(harness, fixlimit_exchange, caplog):
    harness(exchange=fixlimit_exchange, CheckLatency="Y")
    fixlimit_exchange.inject("B", [(148, "news")], sending_time=time.time() + 300)
    wait_until(lambda: "this host's clock" in caplog.text)
    assert "dictionary" not in caplog.text


def test_a_logon_that_keeps_its_sequence_numbers_is_not_blamed_on_the_key(fixlimit_exchange):
    cause = logon_error(fixlimit_exchange.cfg(BinancePrivateKeyFile="", ResetOnLogon="N"))
    assert "-1175" in cause and "ResetOnLogon=Y" in cause and "key" not in cause


def reject(code, text="No."):
    return f"|35=3|58={text}|25016={code}|".replace("|", tags.SOH)


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize(
    ("code", "words"),
    [
        (-1003, "ReconnectInterval"),
        (-1008, "overloaded"),
        (-1021, "clock"),
        (-1033, "SenderCompID"),
        (-1034, "IP address"),
        (-1172, "header"),
        (-1175, "ResetOnLogon=Y"),
        (-1179, "MsgSeqNum"),
        (-1184, "fix-dc"),
        (-1185, "9406=Y"),
    ],
)
def test_a_code_that_is_not_about_keys_has_its_own_remedy(code, words, signed):
    cause = explain_logon_refusal(reject(code), signed=signed)
    assert words in cause and "key" not in cause.lower()


@pytest.mark.parametrize("code", [-1002, -1022, -1102, -2014, -2015])
def test_a_code_that_a_missing_key_can_cause_says_whether_it_was_missing(code):
    assert "BinancePrivateKeyFile" in explain_logon_refusal(reject(code), signed=False)
    assert "BinancePrivateKeyFile" not in explain_logon_refusal(reject(code), signed=True)


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("code", ["-1999", ""])
def test_an_unknown_code_gets_the_exchange_s_words_and_no_remedy(code, signed):
    words = f"{code} No.".strip()
    assert explain_logon_refusal(reject(code), signed=signed) == f"the exchange says '{words}'."


def test_a_rejected_limit_query_gets_no_remedy_that_is_for_a_logon():
    assert explain_refusal(reject(-1102)) == "the exchange says '-1102 No.'."
    assert "clock" in explain_refusal(reject(-1021))
