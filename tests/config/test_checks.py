"""Set-ups that QuickFIX accepts and that then fail. No test here starts an initiator."""

import logging
import subprocess
import sys

import pytest
import quickfix as fix

import fixlimit
from fixlimit import ConfigError, OrderLimitApplication, load_settings
from fixlimit.cli import main
from fixlimit.fix import initiator
from fixlimit.testing.throwaway_key import ThrowawayKey

BASE = """[DEFAULT]
ConnectionType=initiator
BeginString=FIX.4.4
TargetCompID=SPOT
SocketConnectHost=127.0.0.1
SocketConnectPort=9878
HeartBtInt=30
ResetOnLogon=Y
ReconnectInterval=15
NonStopSession=Y
AllowUnknownMsgFields=Y
ValidateUserDefinedFields=N
DataDictionary={dictionary}

[SESSION]
SenderCompID=DESK1
{lines}
"""
TIMES = "NonStopSession=N\nStartTime=00:00:00\nEndTime=00:00:00"
OTHER = "[SESSION]\nSenderCompID=a.long.name\nTargetCompID=ELSE\n"


@pytest.fixture
def write(tmp_path):
    def write(lines):
        (tmp_path / "a.cfg").write_text(BASE.format(dictionary=fixlimit.DICTIONARY, lines=lines))
        return str(tmp_path / "a.cfg")

    return write


@pytest.fixture(params=["check", "load_settings", "SessionSettings"])
def start(request, write, caplog, capsys):
    """Checks a file or starts an engine with it, and returns the warnings and errors."""

    def start(lines):
        if request.param == "check":
            if main(["check", write(lines)]):
                raise ConfigError(capsys.readouterr().err)
        else:
            load = load_settings if request.param == "load_settings" else fix.SessionSettings
            OrderLimitApplication(None, load(write(lines))).close()
        return [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]

    return start


@pytest.fixture
def tls(monkeypatch):
    return lambda present: monkeypatch.setattr("fixlimit.fix.checks.has_tls", lambda: present)


@pytest.fixture
def no_initiator(monkeypatch):
    """For files that name Binance's hosts, so that nothing can connect even if a guard fails."""
    monkeypatch.setattr(initiator, "Initiator", lambda *_: pytest.fail("an initiator was made"))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("SocketUseSSL=Y", ["SocketUseSSL", "has no TLS", "clear text", "stunnel"]),
        ("socketusessl = true # TLS", ["has no TLS"]),
        (TIMES, ["StartTime", "every day", "NonStopSession=Y"]),
        (f"{TIMES}\nStartDay=Sun\nEndDay=Sun", ["every week", "NonStopSession=Y"]),
        ("SenderCompID=ORDERENTRY1", ["SenderCompID=ORDERENTRY1", "1 to 8"]),
        ("SenderCompID=a.b\nOrderLimit=off", ["SenderCompID=a.b", "1 to 8"]),
        ("HeartBtInt=90", ["HeartBtInt=90", "5 to 60"]),
        ("ResetOnLogon=N", ["ResetOnLogon=Y", "141", "toAdmin"]),
        ("AllowUnknownMsgFields=N", ["AllowUnknownMsgFields=Y"]),
        ("MessageHandling=1", ["MessageHandling in session", "25035=1", "overtake"]),
        ("binancemessagehandling = Unordered # fast", ["25035=1"]),
        ("25035=1", ["25035=1"]),
        ("LogonTag=25036=1\nLogonTag1=25035=1", ["LogonTag1 in session", "25035=1"]),
    ],
)
def test_a_risky_set_up_starts_with_one_warning(start, tls, lines, words):
    tls(False)
    [warning] = start(lines)
    assert all(each in warning for each in words), warning


@pytest.mark.parametrize(
    "lines",
    [
        "",
        "SocketUseSSL=N",
        "MessageHandling=2\nLogonTag=25036=1",
        "MessageHandling=1\nOrderLimit=off",
        f"{OTHER}MessageHandling=1",
        "ResetOnLogon=N\nResetOnDisconnect=Y",
        "StartTime=00:00:00\nEndTime=00:00:00",
        f"{OTHER}{TIMES}\nHeartBtInt=90\nAllowUnknownMsgFields=N",
        f"{OTHER}ConnectionType=acceptor",
    ],
)
def test_a_sound_set_up_starts_in_silence(start, lines):
    assert start(lines) == []


def test_with_tls_the_warning_says_that_the_initiator_s_class_decides(start, tls):
    tls(True)
    [warning] = start("SocketUseSSL=Y")
    assert "SSLSocketInitiator" in warning and "has no TLS" not in warning


def test_only_the_fork_of_quickfix_is_found_to_have_tls():
    assert initiator.has_tls() == hasattr(fix, "ThreadedSSLSocketInitiator")


@pytest.mark.parametrize(
    "lines",
    [
        "SocketConnectHost=fix-oe.binance.com\nSocketUseSSL=Y",
        "SocketConnectHost=FIX-OE.testnet.binance.vision.",
        "SocketConnectHost=fix-md.binance.com\nOrderLimit=off",
    ],
)
def test_binance_s_own_host_is_refused_without_tls(start, tls, no_initiator, lines):
    tls(False)
    with pytest.raises(ConfigError, match=r"SocketConnectHost=.*clear text.*stunnel"):
        start(lines)


@pytest.mark.parametrize(
    ("lines", "present", "logged"),
    [
        ("SocketConnectHost=fix-oe.binance.com", True, False),
        ("SocketConnectHost=binance.com.tunnel.test", False, False),
        ("SocketConnectHost1=fix-oe.binance.com\nSocketConnectPort1=9000", False, True),
    ],
)
def test_a_set_up_that_can_reach_binance_still_starts(write, tls, caplog, lines, present, logged):
    tls(present)
    OrderLimitApplication(None, load_settings(write(lines))).close()
    assert ("clear text" in caplog.text) == logged


def test_fixlimit_s_own_initiator_never_goes_to_binance_s_host(write, tls, no_initiator):
    tls(True)
    settings = load_settings(write("SocketConnectHost=fix-oe.binance.com"))
    with pytest.raises(ConfigError, match="clear text"), initiator.running(None, settings):
        pass


@pytest.mark.parametrize(
    ("second", "warns"),
    [
        ("BinanceApiKey=hunter2", True),
        ("", True),
        ("BinanceApiKey=hunter1", False),
        ("BinanceApiKey=hunter2\nOrderLimitAccount=b", False),
    ],
)
def test_two_api_keys_under_one_account_name_are_noticed(start, monkeypatch, second, warns):
    monkeypatch.setenv("BINANCE_API_KEY", "hunter3")
    key = ThrowawayKey()
    signs = f"BinancePrivateKeyFile={key.path}\n"
    found = "".join(
        start(f"{signs}BinanceApiKey=hunter1\n[SESSION]\nSenderCompID=DESK2\n{signs}{second}")
    )
    key.remove()
    assert ("different API keys" in found) == warns and "hunter" not in found


def test_a_bad_address_fails_the_check_and_is_logged_by_an_engine(write, caplog):
    OrderLimitApplication(None, load_settings(path := write("SocketConnectPort=70000"))).close()
    assert "SocketConnectPort=70000" in caplog.text and main(["check", path]) == 2


@pytest.mark.parametrize("lines", ["", "StartTime=00:00:00", "EndTime=00:00:00", OTHER])
def test_a_session_with_no_schedule_is_told_to_add_non_stop_session(write, caplog, capsys, lines):
    path = write(f"{lines}\nNonStopSession=N")
    assert main(["check", path]) == 2 and "Add NonStopSession=Y" in capsys.readouterr().err
    OrderLimitApplication(None, fix.SessionSettings(path)).close()
    assert "Add NonStopSession=Y" in caplog.text


@pytest.mark.parametrize("name", ["sample", "testnet", "production"])
def test_the_shipped_files_keep_no_sent_messages(pytestconfig, name):
    settings = fix.SessionSettings(str(pytestconfig.rootpath / f"cfg/{name}.cfg"))
    assert not settings.get(settings.getSessions()[0]).getBool("PersistMessages")


def test_the_dictionary_s_path_needs_no_quickfix():
    code = "import os, sys, fixlimit; path = fixlimit.DICTIONARY; "
    code += "print(type(path) is str, os.path.isfile(path), 'quickfix' in sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert output.stdout.split() == ["True", "True", "False"], output


def test_a_file_store_that_the_engine_cannot_open_fails_the_check(write, tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["check", write(f"OrderLimitStore=file:{tmp_path}/new/folder")]) == 0
    assert not (tmp_path / "new").exists()
    path = write(f"OrderLimitStore=file:{tmp_path}/taken/state")
    assert main(["check", path]) == 2
    assert "taken is not a folder that this user can write to" in capsys.readouterr().err
    with pytest.raises(ConfigError, match="OrderLimitStore"):
        OrderLimitApplication(None, load_settings(path))
