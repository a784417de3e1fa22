"""What engines do in their callbacks and with the wrapper, through real QuickFIX."""

import gc
import time
import weakref

import pytest
import quickfix as fix

from fixlimit import OrderLimitApplication
from fixlimit.testing import Exchange, Recorder, cancel, new_order, wait_until


class Diary(Recorder):
    """Sends from onLogon, and notes the order of its callbacks."""

    def __init__(self):
        super().__init__()
        self.events = []

    def onLogon(self, session_id):
        sent = fix.Session.sendToTarget(new_order(f"o{len(self.events)}"), session_id)
        self.events.append(f"logon {sent}")
        super().onLogon(session_id)

    def onLogout(self, session_id):
        self.events.append("logout")

    def fromApp(self, message, session_id):
        self.events.append(message.getField(11))


@pytest.mark.parametrize("store", ["memory", "file"])
def test_an_order_from_on_logon_leaves_at_each_logon(harness, tmp_path, store):
    store = f"file:{tmp_path}" if store == "file" else store
    harness = harness(user=Diary(), latency=0.02, OrderLimitStore=store)
    assert harness.user.events[0] == "logon True"
    wait_until(lambda: len(harness.user.events) == 2)
    harness.exchange.disconnect()
    wait_until(lambda: harness.user.events.count("logon True") == 2, 20)
    assert "logon False" not in harness.user.events


def test_a_subclass_s_on_logon_is_held_too(harness):
    class Engine(OrderLimitApplication):
        def onLogon(self, session_id):
            super().onLogon(session_id)
            self.sent = self.send(new_order("a"), session_id)

    assert harness(wrapper=Engine, latency=0.02).app.sent


def held(harness):
    """An engine that has logged on, and whose first query is still to be answered."""
    user = Diary()
    user.online.add("so that the fixture does not wait")
    harness = harness(user=user, ready=False, answer_queries=False)
    wait_until(lambda: harness.exchange.received("XLQ"))
    return harness


def test_on_logon_comes_without_an_answer_too(harness):
    harness = held(harness)
    assert harness.user.events == []
    wait_until(lambda: harness.user.events == ["logon False"])


def test_on_logon_comes_before_a_report_and_a_logout(harness):
    first, second = held(harness), held(harness)
    second.exchange.disconnect()
    first.exchange.place_outside()
    wait_until(lambda: len(first.user.events) == 2 and len(second.user.events) >= 2)
    assert first.user.events[0] == "logon False"
    assert second.user.events[:2] == ["logon False", "logout"]


def test_a_send_from_to_app_takes_a_sequence_number_of_its_own(harness):
    class Engine(Recorder):
        def toApp(self, message, session_id):
            if message.getField(11) == "outer":
                fix.Session.sendToTarget(new_order("inner"), session_id)

    harness = harness(user=Engine())
    harness.place("outer")
    assert [each["11"] for each in harness.exchange.received("D")] == ["inner", "outer"]
    assert harness.exchange.stats.accepted == 2


def test_the_engine_s_own_methods_and_attributes_are_passed_on(harness):
    class Engine(Recorder):
        symbol = "A"

        def run(self):
            return self.symbol

    engine = Engine()
    app = harness(user=engine).app
    app.symbol = "B"
    assert (app.run(), engine.symbol, app.application) == ("B", "B", engine)
    with pytest.raises(AttributeError, match="walk"):
        app.walk()


def test_an_engine_written_before_submit_existed_still_reaches_its_own(harness, caplog):
    class Engine(Recorder):
        def submit(self, order, session_id):
            return "the engine's"

    harness = harness(user=Engine())
    app, arguments = harness.app, (new_order("a"), harness.session)
    assert app.submit(*arguments) == "the engine's"
    assert "OrderLimitApplication.submit(app, " in caplog.text
    assert OrderLimitApplication.submit(app, *arguments).result(10)


def test_an_engine_that_answers_to_any_name_does_not_hide_submit(harness):
    class Engine(Recorder):
        def __getattr__(self, name):
            return print if name == "submit" else super().__getattribute__(name)

    harness = harness(user=Engine())
    assert harness.app.submit(new_order("a"), harness.session).result(10)


def test_a_plain_function_named_like_a_callback_can_wait(harness):
    harness = harness(limits="1/1s")

    def fromApp():
        return [
            bool(harness.app.send(new_order(name), harness.session, timeout=5)) for name in "abc"
        ]

    assert fromApp() == [True] * 3


def test_a_local_rejection_keeps_none_of_its_sender_s_locals(harness):
    class Slow(Recorder):
        def fromApp(self, message, session_id):
            time.sleep(0.2 * message.isSetField(25016))

    class Large:
        pass

    harness = harness(user=Slow(), OrderLimitRejectReports="Y")
    harness.fill_up()

    def strategy():
        large = Large()
        assert not harness.send()
        return weakref.ref(large)

    references = [strategy() for _ in range(3)]
    gc.collect()
    assert not any(each() for each in references)


def test_an_exception_that_an_outer_application_catches_costs_one_round_trip(harness):
    class Buggy(Recorder):
        def fromApp(self, message, session_id):
            raise KeyError

    def wrapper(user, settings):
        app = OrderLimitApplication(user, settings)
        inner = app.fromApp

        def from_app(*arguments):
            try:
                inner(*arguments)
            except KeyError:
                user.errors["caught"] += 1

        app.fromApp = from_app
        return app

    harness = harness(user=Buggy(), wrapper=wrapper)
    assert harness.send()
    wait_until(lambda: harness.user.errors["caught"] and harness.status().ready, 3)


@pytest.mark.parametrize("wrong", [None, "FIX.4.4:A->SPOT"])
def test_a_session_id_that_is_none_gets_a_clear_error(harness, wrong):
    app = harness().app
    for call in (app.status, app.logon_error, lambda each: app.send(new_order("a"), each)):
        with pytest.raises(TypeError, match=r"session_id is .* must be a quickfix.SessionID"):
            call(wrong)


def test_cancels_near_the_message_limit_draw_a_warning(harness, caplog):
    harness = harness(message_limit="50/1h", OrderLimitSyncInterval=100)
    assert all(harness.send(cancel("a")) for _ in range(30)) and "message limit" not in caplog.text
    assert all(harness.send(cancel("a")) for _ in range(10)) and "is a logout" in caplog.text


def test_an_unguarded_session_to_binance_is_signed(harness):
    """The strict stub takes no other Logon."""
    harness = harness(OrderLimit="off", ready=False)
    assert harness.exchange.sessions and not harness.exchange.received("XLQ")


def test_a_market_data_session_that_was_left_guarded_takes_no_queries(harness, caplog):
    with Exchange(strict=True, answer_queries=False) as market_data:
        port = f"SocketConnectPort={market_data.port}\n"
        harness = harness(2, edit=lambda cfg: f"{cfg.rstrip()}\n{port}", OrderLimitSyncInterval=0.1)
        wait_until(lambda: market_data.received("XLQ"))
        limit = [(25003, 1), (25004, 2), (25005, 1), (25006, 2000), (25007, 60), (25008, "s")]
        market_data.inject("XLR", [(6136, market_data.received("XLQ")[0]["6136"]), *limit])
        wait_until(lambda: "taken for market data" in caplog.text)
        asked = harness.exchange.stats.queries
        wait_until(lambda: harness.exchange.stats.queries > asked + 2)
        before = len(market_data.received("XLQ"))
        wait_until(lambda: harness.exchange.stats.queries > asked + 8)
        assert len(market_data.received("XLQ")) == before and "malformed" not in caplog.text
        harness.exchange.disconnect()
        wait_until(lambda: not harness.status().ready)
