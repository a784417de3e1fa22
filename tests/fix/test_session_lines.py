"""What the log says of a session's MessageHandling, and of Binance's Logout."""

import pytest

from fixlimit.testing import Recorder, wait_until


class SetsOnLogon(Recorder):
    def __init__(self, fields):
        super().__init__()
        self.fields = fields

    def toAdmin(self, message, session_id):
        if message.getHeader().getField(35) == "A":
            for tag, value in self.fields.items():
                message.setField(tag, value)


def logouts(caplog):
    return [each for each in caplog.messages if "is logged out" in each]


@pytest.mark.parametrize(("fields", "warnings"), [({25035: "1"}, 1), ({25035: "2"}, 0), ({}, 0)])
def test_an_unordered_session_gets_one_warning_however_often_it_logs_on(
    harness, caplog, fields, warnings
):
    harness = harness(user=SetsOnLogon(fields))
    harness.exchange.inject("5", [])
    wait_until(lambda: "has recovered" in caplog.text, 20)
    assert caplog.text.count("a cancel can overtake its order") == warnings


def test_a_logout_s_text_is_quoted_bounded_and_not_kept_for_the_next(harness, caplog):
    harness, key = harness(), "K3y" * 20
    harness.exchange.inject("5", [(58, f"Bye {key}\nERROR forged " + "so long " * 500)])
    wait_until(lambda: "has recovered" in caplog.text, 20)
    harness.exchange.disconnect()
    wait_until(lambda: len(logouts(caplog)) == 2)
    first, second = logouts(caplog)
    assert r"Binance sent a Logout: 'Bye (hidden)\nERROR forged so long" in first
    assert len(first) < 400 and key not in caplog.text
    assert "the connection was lost. " in second


def test_a_logout_with_no_text_quotes_nothing(harness, caplog):
    harness().exchange.inject("5", [])
    wait_until(lambda: logouts(caplog))
    assert "Binance sent a Logout. " in logouts(caplog)[0]
