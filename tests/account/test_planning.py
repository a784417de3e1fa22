"""The pace, the time behind waiters and the outlook, on a fake clock."""

import pytest
from helpers import DAY, FakeSession

from fixlimit import Reason
from fixlimit.core.policy import EVERY_WINDOW, Amount


class Trader(FakeSession):
    def __init__(self, **options):
        super().__init__(**options)
        self.count = 0
        self.run(0.02)

    def place(self, **place):
        refusal = self.send(f"o{self.count}", **place)
        if refusal is None:
            self.receive("8", f"11=o{self.count}|37={self.count}|55=X|150=0")
            self.count += 1
        return refusal

    def place_all(self):
        while (refusal := self.place()) is None:
            pass
        return refusal


def test_a_greedy_strategy_trades_all_through_a_paced_window_and_uses_it_up():
    trader, counts = Trader(limit=1000, window=DAY, pace=0.1), []
    for hour in range(24):
        trader.jump(hour * 3600)
        assert trader.place_all().reason is Reason.PACED
        counts.append(trader.count)
    trader.jump(DAY - 60)
    trader.place_all()
    assert counts[:3] == [100, 137, 175] and counts[-1] in (961, 962) and trader.count >= 998


def test_a_paced_order_is_told_when_it_may_leave_and_a_priority_order_is_not_paced():
    trader = Trader(limit=100, window=900, pace=0.1)
    wait = trader.place_all().retry_after
    assert trader.count == 10 and wait == pytest.approx(900 / 90 - trader.now, abs=0.02)
    trader.now += wait - 0.01
    assert trader.place().reason is Reason.PACED
    trader.now += 0.011
    assert trader.place() is None
    assert [trader.place(priority=True) is None for _ in range(90)] == [True] * 89 + [False]
    assert trader.place().reason is Reason.ORDER_LIMIT


def test_only_the_longest_window_is_paced():
    trader = Trader(limit=1000, window=DAY, pace=0.1, caps={10: 50})
    assert trader.place_all().reason is Reason.ORDER_LIMIT and trader.count == 50


@pytest.mark.parametrize(("ahead", "resets"), [(0, 1), (4, 1), (5, 2), (12, 3)])
def test_an_order_behind_waiters_is_given_the_time(ahead, resets):
    trader = Trader()
    trader.place_all()
    trader.queue(ahead)
    wait = trader.place().retry_after
    assert wait == pytest.approx(10 * resets - trader.now, abs=0.05)


def trade(trader, seconds, every):
    for _ in range(round(seconds / every)):
        trader.place()
        trader.run(every, respond=trader.count)


def test_the_outlook_goes_by_the_recent_rate_and_warns_once(caplog):
    trader = Trader(limit=1000, window=DAY, start=40_000)
    assert trader.window().runs_out_at is None
    trade(trader, 20, every=1)
    assert trader.window().runs_out_at - trader.exchange_time == pytest.approx(980, rel=0.06)
    assert caplog.text.count("the day's order limit will not last") == 1
    trader.run(320, respond=trader.count)
    assert trader.window().runs_out_at is None


def test_an_opening_grid_draws_no_warning(caplog):
    trader = Trader(limit=200_000, window=DAY)
    trade(trader, 2, every=0.02)
    trader.run(120, respond=trader.count)
    assert not caplog.records


def test_fills_count_against_the_rate():
    trader = Trader(limit=1000, window=DAY)
    for number in range(20):
        trader.place()
        trader.receive("8", f"11=o{number}|37={number}|55=X|150=F|14=1|32=1|1057=Y")
        trader.run(1)
    assert trader.window().runs_out_at is None


def test_with_no_history_the_rate_is_that_since_the_window_began():
    session = FakeSession(limit=1000, window=DAY, start=3600)
    session.run(0.02, respond=250)
    assert session.window().runs_out_at - session.exchange_time == pytest.approx(3 * 3600, rel=0.01)


def two_windows(**options):
    """Binance's limit is 1,000 a day, and a cap adds 100 in 10 s."""
    return Trader(limit=1000, window=DAY, caps={10: 100}, start=0.0, **options)


def test_the_short_window_can_be_paced_on_its_own():
    trader, counts = two_windows(paces={10: 0.1}), []
    for now in (0.03, 5.01, 9.99, 10.01):
        trader.jump(now)
        refusal = trader.place_all()
        assert (refusal.reason, refusal.window) == (Reason.PACED, 10)
        counts.append(trader.count)
    assert counts == [10, 55, 99, 109] and refusal.retry_after == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(
    ("reserves", "ordinary", "window"),
    [
        ({10: Amount(5), DAY: Amount(500)}, 95, 10),
        ({10: Amount(5), DAY: Amount(950)}, 50, DAY),
        ({EVERY_WINDOW: Amount(part=0.055)}, 94, 10),
        ({DAY: Amount(part=0.97)}, 30, DAY),
    ],
)
def test_each_window_has_its_own_reserve(reserves, ordinary, window):
    trader = two_windows(reserves=reserves)
    assert min(each.available for each in trader.status().windows) == ordinary
    refusal = trader.place_all()
    assert (trader.count, refusal.reason, refusal.window) == (ordinary, Reason.ORDER_LIMIT, window)
    assert refusal.retry_after == pytest.approx(window, rel=0.01)
    while trader.place(priority=True) is None:
        pass
    assert trader.count == 100


def test_available_is_what_the_pace_allows_and_remaining_is_what_the_limit_allows():
    trader = Trader(limit=1000, window=DAY, pace=0.01)
    trader.place()
    assert (trader.window().available, trader.window().remaining) == (9, 999)


def test_a_reserve_for_a_window_that_does_not_exist_is_reported_once(caplog):
    Trader(reserves={60: Amount(2)}).run(20)
    assert caplog.text.count("names a window of 1m, and has no effect there. Binance has 10s") == 1


def test_no_forecast_is_logged_for_a_day_that_has_already_run_out(caplog):
    trader = Trader(limit=100, window=DAY)
    trader.run(1.5)
    trader.place_all()
    trader.run(2, respond=100)
    assert "will not last" not in caplog.text


@pytest.mark.parametrize("pace", [{"pace": 0.1}, {"paces": {10: 0.1}}])
@pytest.mark.parametrize(
    ("lag", "at", "burst"),
    [(0.02, 10.002, 10), (0.02, 9.99, 10), (0.02, 9.5, 95), (0.3, 9.5, 10), (0.3, 8.35, 82)],
)
def test_a_burst_that_may_be_counted_after_the_reset_keeps_to_the_next_window_s_pace(
    pace, lag, at, burst
):
    """Each message takes `lag` to travel, so our clock is that far behind. `at` is Binance's."""
    session = FakeSession(limit=100, start=1.0, **pace)
    session.query("q")
    session.now += 2 * lag
    session.respond("q", at=1.0 + 2 * lag)
    session.now = at - lag
    session.account.tick()
    assert sum(session.send(f"o{n}") is None for n in range(100)) == burst
    refusal = session.send()
    assert refusal.reason is Reason.PACED and refusal.retry_after > 0


def test_with_a_pace_of_nothing_orders_go_one_at_a_time_before_the_reset():
    trader = Trader(limit=100, pace=0.0)
    trader.jump(9.99)
    assert trader.place() is None and trader.send("a") is None
    assert trader.send("b").reason is Reason.PACED
