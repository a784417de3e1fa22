"""`check` and `status` on files with many sessions."""

import pytest
from helpers import command

from fixlimit.config.connection_limits import breaches
from fixlimit.config.files import bundled
from fixlimit.fix.settings import getters
from fixlimit.testing import Exchange, settings_from

SAMPLE = bundled("cfg/sample.cfg").read_text().replace("Interval=8", "Interval=15")


def sample(count, interval=None, lines=""):
    text = SAMPLE + "".join(f"[SESSION]\nSenderCompID=S{n}\n{lines}\n" for n in range(count - 1))
    return text.replace("Interval=15", f"Interval={interval}") if interval else text


@pytest.mark.parametrize(
    ("count", "interval", "lines", "words"),
    [
        (5, None, "", ""),
        (5, 5, "", "35 connection attempts in 30 s, and Binance allows 15. Set it to 11 "),
        (5, 11, "", ""),
        (10, 30, "", "Set it to 31 "),
        (10, 31, "", ""),
        (11, 60, "", "allows 10 at once"),
        (3, 60, "ReconnectInterval=0", "ReconnectInterval=1 "),
        (6, 15, "SocketConnectPort=2", ""),
        (6, 15, "OrderLimitAccount=b", ""),
        (12, 15, "TargetCompID=ELSE\nUseDataDictionary=N", ""),
        (12, 15, "SocketConnectPort=2\nOrderLimit=off", ""),
        (16, 15, "SocketConnectPort=2\nOrderLimit=off", "in 300 s, and Binance allows 300"),
    ],
)
def test_each_endpoint_has_its_own_connection_limits(count, interval, lines, words):
    sessions = getters(settings_from(sample(count, interval, lines)))
    found = "".join(breaches(list(sessions.values())))
    assert words in found and bool(found) == bool(words)


def test_check_warns_and_says_what_is_left_alone(tmp_path):
    other = "[SESSION]\nSenderCompID=A\nTargetCompID=ELSE\nUseDataDictionary=N\n"
    (tmp_path / "a.cfg").write_text(sample(5, 5) + other)
    result = command("check", tmp_path / "a.cfg")
    assert result.returncode == 0 and "35 connection attempts" in result.stderr
    assert "off: another venue" in result.stdout and "TargetCompID is not SPOT" in result.stdout


@pytest.mark.parametrize(("name", "logons"), [("MD1", 0), ("PRICES", 1)])
def test_status_gets_past_a_session_that_gives_no_order_limit(tmp_path, name, logons):
    with Exchange(answer_queries=False) as prices, Exchange(limits="77/10s") as orders:
        text = prices.cfg(name) + f"\n[SESSION]\nSenderCompID=OE\nSocketConnectPort={orders.port}"
        (tmp_path / "a.cfg").write_text(text)
        result = command("status", tmp_path / "a.cfg", "--timeout", 3)
        assert " 77 " in result.stdout and prices.stats.logons == logons, result
