"""Two Binance accounts under one name, and one account that must not be taken for two."""

import time

import pytest
from helpers import DAY, FakeSession

from fixlimit.testing import Exchange, new_order, wait_until


class Pair(FakeSession):
    """Two connections, each of which is answered with a count and a limit of its own."""

    def __init__(self, counts, limits=(5, 5), logon="", start=1.0, **options):
        super().__init__(logon, start=start, window=DAY, **options)
        first, self.connection = self.connection, self.account.add_connection("T")
        self.log_on(logon)
        self.connections, self.counts, self.limits = [first, self.connection], counts, limits
        self.run(0.1)

    def respond(self, req_id, count, at, connection):
        self.limit = self.limits[self.connections.index(connection)]
        super().respond(req_id, self.counts[self.connections.index(connection)], at, connection)

    def place(self, name, sender, receivers):
        self.connection = self.connections[sender]
        if self.send(name) is not None:
            return False
        for each in receivers:
            self.counts[each] += 1
            self.receive("8", f"11={name}|37={name}|55=X|150=0", connection=self.connections[each])
        return True


@pytest.mark.parametrize("busy", [0, 1])
@pytest.mark.parametrize("logon", ["", "25036=2"])
def test_the_idle_account_s_answers_free_none_of_the_busy_one_s_slots(busy, logon, caplog):
    pair = Pair([0, 0], logon=logon)
    for number in range(8):
        pair.place(f"o{number}", busy, [busy])
        pair.run(3)
    assert pair.counts[busy] == 5 and "OrderLimitAccount" in caplog.text
    pair.counts[busy] = 3
    pair.run(5.5)
    assert pair.window().remaining == 2


@pytest.mark.parametrize("counts", [[4, 0], [0, 4]])
def test_the_higher_of_two_counts_found_at_the_logon_holds(counts, caplog):
    pair = Pair(counts)
    for _ in range(12):
        assert pair.window().remaining == 1
        pair.run(1)
    assert "OrderLimitAccount" in caplog.text


def test_the_lower_of_two_limits_holds():
    pair = Pair([0, 0], limits=(50, 100))
    pair.run(11)
    assert pair.window().limit == 50


def test_a_raised_limit_is_used_within_a_sync_after_one_connection_lost_answers():
    pair = Pair([0, 0], sync_interval=1.0)
    pair.stalled.append(pair.connections[1])
    pair.limits = 10, 10
    pair.run(5.2)
    assert pair.window().limit == 5
    pair.stalled.clear()
    pair.run(1.1)
    assert pair.window().limit == 10


def test_two_accounts_with_equal_counts_are_noticed_by_what_they_do_not_hear(caplog):
    pair = Pair([0, 0])
    pair.run(1.5)
    assert pair.place("a", 0, [0]) and pair.place("b", 1, [1])
    pair.run(6)
    assert "OrderLimitAccount" in caplog.text


def test_an_answer_from_before_the_count_rose_does_not_make_one_account_two(caplog):
    pair = Pair([0, 0])
    slow = pair.connections[1]
    pair.stalled.append(slow)
    pair.run(2.5)
    read_at = pair.now
    pair.query("old", slow)
    pair.counts[0] = 4
    pair.run(2.5)
    assert pair.window().count == 4
    pair.respond("old", 0, read_at, slow)
    pair.counts[1] = 4
    pair.stalled.clear()
    pair.run(6)
    assert pair.window().remaining == 1 and "OrderLimitAccount" not in caplog.text


def test_connections_that_hear_one_order_are_asked_as_one(caplog):
    pair = Pair([0, 0])
    assert pair.run(20.5) == 4
    assert pair.place("a", 0, [0, 1])
    pair.counts[:] = 0, 0
    assert pair.run(20) == 4 and pair.window().remaining == 5 and not caplog.records


@pytest.mark.parametrize("busy", [0, 1])
def test_a_clock_set_back_does_not_make_two_accounts_one(busy):
    pair = Pair([0, 0], start=100)
    for number in range(5):
        assert pair.place(f"o{number}", busy, [busy])
    for _ in range(600):
        pair.run(0.02, skew=-20)
        assert pair.window().remaining == 0
    assert pair.status().ready


@pytest.mark.parametrize("lead", [0, 0.5, -0.5])
@pytest.mark.parametrize("store", ["memory", "file"])
def test_two_exchanges_under_one_name_draw_no_reject(harness, tmp_path, caplog, store, lead):
    """`lead` is how far the idle one's clock is ahead."""
    keys, limits = {"OrderLimitSyncInterval": 0.2}, "5/1h,100/1d"
    skew = 100 - time.time() % DAY + DAY
    with (
        Exchange(limits=limits, clock_skew=skew + lead, strict=True) as idle,
        Exchange(limits=limits, clock_skew=skew, strict=True) as exchange,
    ):
        if store == "file":
            keys["OrderLimitStore"] = f"file:{tmp_path}"
            harness(exchange=idle, **keys)
            busy = harness(exchange=exchange, **keys)
        else:
            port = f"SocketConnectPort={idle.port}\n"
            busy = harness(
                2, exchange=exchange, edit=lambda cfg: cfg.rstrip() + "\n" + port, **keys
            )
            busy.session = next(each for each in busy.sessions if busy.names[0] in each.toString())
        names = (f"o{number}" for number in range(10**6))

        def push(times=1):
            for _ in range(times):
                busy.app.send(new_order(next(names)), busy.session)
                time.sleep(0.05)
            return exchange.stats.accepted

        wait_until(lambda: push() == 5, 30)
        assert push(40) == 5
        exchange.fill(busy.sent()[0])
        wait_until(lambda: push() == 6 and "OrderLimitAccount" in caplog.text, 30)
        assert (push(20), exchange.stats.limit_rejects) == (6, 0)
