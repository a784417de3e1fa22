"""Withdrawing a waiting order, `send_async` and `claim`, through real QuickFIX."""

import asyncio
import threading

import pytest

from fixlimit import Reason
from fixlimit.fix.build import build
from fixlimit.testing import Recorder, cancel, cancel_replace, new_list, new_order, wait_until


def test_a_cancel_withdraws_its_waiting_order_and_the_others_keep_their_places(
    harness, wait, store
):
    harness = harness(2, limits="2/1h", OrderLimitStore=store)
    harness.fill_up()
    a, b, c, d = (wait(harness, new_order(name)) for name in "abcd")
    assert harness.send(cancel("a"), session=1)
    assert a.result(10).reason is Reason.WITHDRAWN
    harness.exchange.advance_to_reset(3600)
    harness.drain()
    assert b.result(10) and c.result(10)
    wait_until(lambda: harness.sent()[2:] == ["b", "c"])
    assert harness.exchange.received("F") and not d.done()
    harness.app.close()


@pytest.mark.parametrize(
    ("request_", "withdrawn"),
    [
        (lambda: cancel("y"), "L"),
        (lambda: build("F", {"11": "k", "25015": "L", "55": "BTCUSDT"}), "L"),
        (lambda: cancel_replace("a", "n"), "a"),
        (lambda: cancel("rest"), "r"),
        (lambda: cancel("a", symbol="ETHBTC"), ""),
        (lambda: build("q", {"11": "m", "55": "BTCUSDT", "530": "1"}), "aL"),
    ],
)
def test_what_a_cancel_withdraws(harness, wait, request_, withdrawn):
    harness = harness()
    harness.fill_up()
    orders = new_order("a"), new_list("L", "x", "y"), new_order("e", symbol="ETHBTC"), "rest"
    futures = {name: wait(harness, order) for name, order in zip("aLer", orders, strict=True)}
    harness.send(request_())
    wait_until(lambda: len(harness.waiting()) == 4 - len(withdrawn))
    harness.app.close()
    reasons = {name: future.result(10).reason for name, future in futures.items()}
    assert "".join(name for name in reasons if reasons[name] is Reason.WITHDRAWN) == withdrawn


def test_a_waiting_cancel_replace_withdraws_at_once(harness, wait):
    harness = harness()
    harness.fill_up()
    first, second = wait(harness, new_order("a")), wait(harness, cancel_replace("a", "a"))
    assert first.result(10).reason is Reason.WITHDRAWN and not second.done()
    harness.app.close()


def test_an_order_whose_cancel_comes_during_its_attempt_stays_behind(harness, caplog):
    class Engine(Recorder):
        def toApp(self, message, session_id):
            if message.getField(11) == "a":
                other = threading.Thread(target=harness.send, args=(cancel("a"), 1))
                other.start()
                other.join()

    harness = harness(2, user=Engine())
    assert harness.app.send(new_order("a"), harness.session, timeout=5).reason is Reason.WITHDRAWN
    assert harness.window().count == 0 and "internal error" not in caplog.text


def test_an_order_behind_waiters_is_given_a_time(harness, wait):
    harness = harness(limits="2/1h")
    harness.fill_up()
    for name in "abc":
        wait(harness, new_order(name))
    assert 7000 < harness.app.send(new_order("d"), harness.session).retry_after < 7300
    harness.app.close()


def test_500_tasks_wait_on_no_thread_and_hold_up_no_exit(harness, store):
    harness = harness(limits="6/1h", OrderLimitReserve=1, OrderLimitStore=store)
    harness.fill_up()
    app, session = harness.app, harness.session

    async def main():
        threads = threading.active_count()
        grid = [app.send_async(new_order(f"g{n}"), session, None) for n in range(500)]
        tasks = [*map(asyncio.create_task, grid)]
        await asyncio.sleep(0)
        assert len(harness.waiting()) == 500 and threading.active_count() <= threads
        assert await app.send_async(new_order("exit"), session, priority=True)
        tasks[0].cancel()
        assert await app.send_async(cancel("g2"), session)
        assert (await tasks[2]).reason is Reason.WITHDRAWN
        harness.settle()
        harness.exchange.advance_to_reset(3600)
        harness.drain()
        assert all(await asyncio.gather(tasks[1], *tasks[3:7]))

    asyncio.run(main())
    harness.settle()
    assert harness.sent()[5:] == ["exit", "g1", "g3", "g4", "g5", "g6"] and not harness.waiting()


def test_a_task_that_is_cancelled_after_room_has_come_sends_nothing(harness):
    harness = harness(limits="1/1h")
    harness.fill_up()

    async def main():
        task = asyncio.create_task(harness.app.send_async(new_order("a"), harness.session, 30))
        await asyncio.sleep(0)
        harness.exchange.advance_to_reset(3600)
        harness.drain()
        task.cancel()
        await asyncio.wait([task])

    asyncio.run(main())
    assert harness.fill_up() == 1 and "a" not in harness.sent()


def test_a_task_times_out_and_a_paced_order_can_wait(harness):
    harness = harness(limits="40/20s", OrderLimitPace="0%")
    while (refusal := harness.app.send(new_order("a"), harness.session)).reason is None:
        pass
    assert refusal.reason is Reason.PACED and 0 < refusal.retry_after < 0.6
    assert asyncio.run(harness.app.send_async(new_order("b"), harness.session, timeout=10))
    too_many = harness.app.send_async(new_list("L", *"xyz"), harness.session, timeout=0.01)
    assert asyncio.run(too_many).reason is Reason.PACED


def test_a_claim_takes_a_slot_and_its_report_counts_once(harness, store):
    harness = harness(OrderLimitStore=store)
    assert harness.app.claim("web1", harness.session) and harness.app.claim(
        ["web2", "web3"], harness.session
    )
    assert (harness.status().in_flight, harness.window().remaining) == (3, 2)
    for number in (1, 2, 3):
        report = {11: f"web{number}", 37: number, 55: "X", 150: 0, 39: 0, 14: 0, 32: 0}
        harness.exchange.inject("8", [*report.items(), (40, 2), (54, 1)])
    harness.settle()
    assert harness.window().count == 3 and harness.fill_up() == 2
    refusal = harness.app.claim("web4", harness.session)
    assert refusal.reason is Reason.ORDER_LIMIT and refusal.retry_after > 3000


@pytest.mark.parametrize("timeout", [0, 5])
def test_an_order_sent_by_fix_under_a_claimed_id_uses_its_claim(harness, store, timeout):
    harness = harness(OrderLimitStore=store)
    assert harness.app.claim(["a", "b", "c"], harness.session)
    assert harness.send() and harness.send() and not harness.send()
    for name in "bac":
        assert harness.app.send(new_order(name), harness.session, timeout)
        assert harness.window().count == 5
    assert not harness.send(new_order("a"))
    harness.settle()
    assert harness.window().count == harness.exchange.count(3600) == 5


def test_a_list_needs_free_slots_only_for_its_legs_that_were_not_claimed(harness, store):
    harness = harness(limits="4/1h", OrderLimitStore=store)
    assert harness.app.claim(["x", "other", "y"], harness.session)
    assert harness.send(new_list("L", "x", "y", "z")) and not harness.send()
    assert harness.send(new_order("other"))
    harness.settle()
    assert harness.window().count == harness.exchange.count(3600) == 4


def test_a_claim_waits_in_the_same_queue(harness, wait):
    harness = harness(limits="1/1h")
    harness.fill_up()
    claim, order = wait(harness, "web"), wait(harness, new_order("a"))
    harness.exchange.advance_to_reset(3600)
    harness.drain()
    assert claim.result(10) and not order.done()
    harness.app.close()


def test_in_observe_nothing_waits_and_all_is_noted(harness):
    harness = harness(limits="10/1h", OrderLimit="observe", OrderLimitPace="10%")
    assert harness.app.claim("web", harness.session) and harness.app.claim(
        "web2", harness.session, 1000
    )
    assert asyncio.run(harness.app.send_async(new_order("a"), harness.session, 1000))
    assert harness.status().observed == {Reason.PACED: 2} and harness.window().count == 3


@pytest.mark.parametrize("wrong", ["", [], None, 7, ["a", 7], b"a"])
def test_a_claim_needs_its_ids(harness, wrong):
    harness = harness()
    with pytest.raises((TypeError, ValueError), match="client_order_id"):
        harness.app.claim(wrong, harness.session)
