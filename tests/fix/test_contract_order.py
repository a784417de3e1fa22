"""The queue's contract: one outcome, order, turns and deadlines."""

import asyncio
import math
import random
import time

import pytest
from contract import (
    CALLS,
    CANCEL,
    SENDS,
    Engine,
    Hold,
    book,
    call,
    full,
    in_thread,
    mass_cancel,
    modes,
    queue,
    reasons,
    requote,
    reset,
    stores,
    submit,
    veto,
    wire,
)

from fixlimit import Reason
from fixlimit.testing import amend, cancel, new_list, new_order, wait_until

BAD_ARGUMENTS = [
    ({"timeout": "5"}, TypeError),
    ({"timeout": [5]}, TypeError),
    ({"key": ["bid"]}, TypeError),
    ({"key": ("bid", [])}, TypeError),
    ({"urgency": "high"}, TypeError),
    ({"urgency": None}, TypeError),
    ({"urgency": math.nan}, ValueError),
]

# One outcome


@stores
def test_a_bad_argument_leaves_the_waiting_order_as_it_was(harness, store):
    harness = full(harness, "A", OrderLimitStore=store, **CANCEL)
    waiting = submit(harness, requote("A", "B"), key="bid")
    for options, error in BAD_ARGUMENTS:
        for message in (requote("B", "C"), cancel("B"), mass_cancel()):
            with pytest.raises(error):
                submit(harness, message, **{"key": "bid", **options})
    for how in ("send", "send_async"):
        for message in (requote("B", "C"), cancel("B")):
            with pytest.raises(TypeError):
                call(harness, how, message, timeout="5")
    assert not waiting.done()
    reset(harness)
    assert waiting.result(10) and wire(harness) == ["D A", "XCN A B"]


def test_a_bad_argument_sends_nothing_and_takes_no_slot_when_there_is_room(harness):
    harness = harness()
    for options, error in BAD_ARGUMENTS:
        with pytest.raises(error):
            submit(harness, "a", **options)
    for how in CALLS:
        with pytest.raises(TypeError):
            call(harness, how, "a", timeout="5")
    assert wire(harness) == [] and harness.window().remaining == 5


def test_a_negative_or_nan_timeout_means_no_wait(harness):
    harness = full(harness)
    for how in CALLS:
        for timeout in (0, -1, -math.inf, math.nan):
            decision = in_thread(lambda h=how, t=timeout: call(harness, h, "a", timeout=t))
            assert reasons(decision) == [Reason.ORDER_LIMIT]


@pytest.mark.parametrize(
    ("reason", "keys"), [("order_limit", {}), ("paced", {"OrderLimitPace": "20%/1h"})]
)
def test_a_message_that_times_out_ends_once_with_the_reason_for_which_it_waited(
    harness, reason, keys
):
    harness = harness(limits="5/1h", **keys)
    harness.fill_up()
    before = wire(harness)
    assert [call(harness, how, how, timeout=0.05).reason for how in CALLS] == [reason] * 4
    reset(harness)
    assert call(harness, "submit", "next") and wire(harness) == [*before, "D next"]
    harness.app.close()
    assert harness.status().blocked == {reason: 1 + len(CALLS)}
    assert len(harness.user.blocked) == 1 + len(SENDS)


def test_a_decision_says_which_order_its_message_named(harness):
    harness = full(harness, "A")
    for how in SENDS:
        messages = "new", requote("A", "B"), cancel("C"), amend("D", "E", 1), mass_cancel("ETHBTC")
        decisions = [call(harness, how, each, timeout=0) for each in messages]
        assert [each.old_order for each in decisions] == [None, "A", "C", "D", None]
        assert not any(each.old_order_cancelled for each in decisions)
    assert call(harness, "claim", "new").old_order is None


def test_a_local_rejection_says_in_plain_words_why_the_request_never_left(harness):
    def text_for(name):
        def found():
            return [each for each in list(harness.user.messages) if each.get("11") == name]

        wait_until(found)
        return found()[0]["58"], found()[0]["25016"]

    harness = full(harness, OrderLimitRejectReports="Y", ReconnectInterval=100)
    futures = submit(harness, "late", timeout=0), submit(harness, "pulled"), submit(harness, "cut")
    assert harness.send(cancel("pulled"))
    wait_until(lambda: harness.user.errors["-1015"] == 2)
    harness.exchange.disconnect()
    assert reasons(*futures) == ["order_limit", "withdrawn", "logged_out"]
    assert not harness.send(cancel("gone"))
    for name, reason, words, code in [
        ("late", "order_limit", "", "-1015"),
        ("pulled", "withdrawn", "withdrew", "-1015"),
        ("cut", "logged_out", "logged out", "-1015"),
        ("xgone", "logged_out", "logged out", "-1001"),
    ]:
        text, error_code = text_for(name)
        assert text.startswith(f"Blocked by fixlimit ({reason})") and error_code == code
        assert "never left" in text and words in text


# Order


@stores
@modes
def test_a_quote_that_is_pulled_and_placed_again_ends_at_its_second_price(harness, store, mode):
    harness, rng = harness(limits="9/1h", OrderLimitStore=store, **mode), random.Random(1)
    names = [f"q{n:02}" for n in range(40)]
    for name in names:
        reset(harness)
        first = submit(harness, requote(name, name, 1), key=name)
        time.sleep(rng.random() / 1000)
        pull = submit(harness, cancel(name), key=name)
        second = submit(harness, requote(name, name, 2), key=name)
        assert reasons(pull, second) == [None, None]
        assert reasons(first)[0] in (None, Reason.WITHDRAWN, Reason.SUPERSEDED)
    assert book(harness) == [(name, "2") for name in names]


@stores
@pytest.mark.parametrize("key", [None, "bid"], ids=["by name", "by key"])
def test_with_room_a_chain_of_messages_reaches_the_exchange_in_order(harness, store, key):
    harness = harness(limits="100/1h", OrderLimitStore=store)
    messages = "a", amend("a", "b", 5), requote("b", "c"), amend("c", "d", 4), requote("d", "e")
    futures = [submit(harness, each, key=key) for each in messages]
    assert reasons(*futures) == [None] * 5
    assert wire(harness) == ["D a", "XAK a b", "XCN b c", "XAK c d", "XCN d e"]


@stores
def test_an_amend_follows_a_waiting_message_that_shares_its_key_or_its_order(harness, store):
    harness = full(harness, "A", "K", "Z", OrderLimitStore=store)
    firsts = [submit(harness, "n"), submit(harness, requote("A", "B")), submit(harness, "k", key=1)]
    amends = [
        submit(harness, amend("n", "n2", 1)),
        submit(harness, amend("A", "A2", 1)),
        submit(harness, amend("K", "K2", 1), key=1),
    ]
    assert submit(harness, amend("Z", "Z2", 1), key=2).result(10)
    assert wire(harness)[3:] == ["XAK Z Z2"]
    reset(harness)
    assert reasons(*firsts, *amends) == [None] * 6
    place = wire(harness).index
    assert place("D n") < place("XAK n n2") and place("D k") < place("XAK K K2")
    assert place("XCN A B") < place("XAK A A2")


@pytest.mark.parametrize("options", [{"priority": True}, {"urgency": 9}], ids=str)
def test_neither_priority_nor_urgency_reorders_two_replaces_of_one_order(harness, options):
    """A replace that must not wait for an earlier one may withdraw it instead."""
    harness = full(harness, "A")
    first = submit(harness, requote("A", "B"), urgency=1)
    second = submit(harness, requote("A", "C"), **options)
    reset(harness)
    assert second.result(10) and reasons(first)[0] in (None, Reason.WITHDRAWN)
    assert wire(harness) == ["D A", *(["XCN A B"] if first.result() else []), "XCN A C"]


@stores
@pytest.mark.parametrize("pull", [lambda: cancel("a"), mass_cancel], ids=["F", "q"])
def test_a_cancel_withdraws_what_came_before_it_by_any_call_and_nothing_later(harness, store, pull):
    harness = full(harness, OrderLimitStore=store)
    for how in CALLS if "41=" in str(pull()) else SENDS:  # a claim has no symbol
        earlier = queue(harness, how, "a")
        assert submit(harness, pull(), timeout=0).result(0)
        assert reasons(earlier) == [Reason.WITHDRAWN]
    assert submit(harness, pull()).result(0)
    later = submit(harness, "a")
    reset(harness)
    assert later.result(10)
    assert wire(harness).count("D a") == 1 and wire(harness)[-1] == "D a"


def test_a_cancel_ends_the_messages_of_its_order_and_of_its_key_and_no_others(harness):
    harness = full(harness, "A", "K")
    same_order = submit(harness, requote("A", "B")), submit(harness, amend("A", "A2", 1))
    same_key, other = submit(harness, "k", key="bid"), submit(harness, "other", key="ask")
    assert submit(harness, cancel("A")).result(0)
    assert submit(harness, cancel("K"), key="bid").result(0)
    assert reasons(*same_order, same_key) == ["withdrawn", "withdrawn", "superseded"]
    reset(harness)
    assert other.result(10) and wire(harness)[2:] == ["F A", "F K", "D other"]


@stores
def test_a_keyed_message_that_is_being_sent_is_followed_and_not_superseded(harness, store):
    with Hold() as hold:
        harness = full(harness, "A", user=Engine(B=hold), OrderLimitStore=store)
        first = submit(harness, requote("A", "B"), key="bid")
        in_thread(lambda: reset(harness))
        assert hold.entered.wait(10)
        second = submit(harness, requote("B", "C"), key="bid")
    assert reasons(first, second) == [None, None]
    assert wire(harness) == ["D A", "XCN A B", "XCN B C"]


def test_a_future_that_is_cancelled_during_to_app_agrees_with_the_wire(harness):
    with Hold() as hold:
        harness = full(harness, user=Engine(a=hold))
        future, behind = submit(harness, "a"), submit(harness, "b")
        in_thread(lambda: reset(harness))
        assert hold.entered.wait(10)
        stopped = future.cancel()
    assert behind.result(10) and (stopped or future.result(10))
    assert wire(harness) == (["D b"] if stopped else ["D a", "D b"])


# Turns


@stores
def test_every_call_waits_in_one_queue_with_priority_first(harness, store):
    harness = full(harness, limit=1, OrderLimitStore=store)
    ordinary = {how: queue(harness, how, how) for how in CALLS}
    urgent = {f"p-{how}": queue(harness, how, f"p-{how}", priority=True) for how in CALLS}
    futures = {**urgent, **ordinary}
    for name in list(futures):
        reset(harness)
        assert futures.pop(name).result(10) and not any(each.done() for each in futures.values())
        if name.endswith("claim"):
            assert harness.send(new_order(name))
        harness.settle()
    assert wire(harness) == [f"D {name}" for name in (*urgent, *ordinary)]


@stores
def test_priority_goes_first_then_higher_urgency_then_the_earlier_turn(harness, store):
    harness = full(harness, limit=10, OrderLimitStore=store)
    futures = [
        submit(harness, "lowest", urgency=-math.inf),
        submit(harness, "low", urgency=0),
        submit(harness, "tie1", urgency=2.5),
        submit(harness, "tie2", urgency=2.5),
        submit(harness, "high", urgency=1e300),
        submit(harness, "default"),
        submit(harness, "infinite", urgency=math.inf),
        queue(harness, "send", "send"),
        submit(harness, "hedge2", priority=True, urgency=-1),
        submit(harness, "hedge1", priority=True, urgency=1),
    ]
    reset(harness)
    assert reasons(*futures) == [None] * 10
    expected = "hedge1 hedge2 default infinite send high tie1 tie2 low lowest"
    assert wire(harness) == [f"D {name}" for name in expected.split()]


def test_a_newer_message_of_a_key_has_its_own_urgency_and_the_key_s_turn(harness):
    harness = full(harness)
    for name, urgency in (("a", 1), ("b", 5), ("c", 5), ("d", 9)):
        submit(harness, f"{name}1", key=name, urgency=urgency)
    futures = [submit(harness, f"{name}2", key=name, urgency=5) for name in "dcba"]
    reset(harness)
    assert reasons(*futures) == [None] * 4 and wire(harness) == ["D a2", "D b2", "D c2", "D d2"]


@modes
def test_a_key_keeps_its_turn_after_a_timeout_and_loses_it_once_sent(harness, mode):
    harness = full(harness, "a", limit=1, **mode)
    first = submit(harness, requote("a", "a"), key="a", timeout=0.05)
    b, c = submit(harness, "b", key="b"), submit(harness, "c", key="c")
    assert reasons(first) == [Reason.ORDER_LIMIT]
    again = submit(harness, requote("a", "a"), key="a")
    reset(harness)
    wait_until(lambda: again.done() or b.done())
    assert not b.done() and again.result()
    last = submit(harness, requote("a", "a"), key="a")
    for future in (b, c, last):
        harness.settle()
        reset(harness)
        assert future.result(10)


@stores
def test_quotes_that_keep_timing_out_each_get_a_price_in_turn(harness, store):
    harness = full(harness, OrderLimitStore=store, **CANCEL)
    names = [f"q{n}" for n in range(15)]

    def quote(timeout):
        return [submit(harness, requote(n, n), key=n, timeout=timeout) for n in names]

    for _ in range(3):
        futures = quote(None)
        reset(harness)
        wait_until(lambda waiting=futures: sum(each.done() for each in waiting) == 5)
        harness.settle()
        assert set(reasons(*quote(0.05))) == {Reason.ORDER_LIMIT}
    assert sorted(each["11"] for each in harness.exchange.received("XCN")) == sorted(names)


@stores
def test_an_order_that_is_refused_for_a_reason_of_its_own_holds_up_no_other(harness, store):
    harness = full(harness, limit=2, user=Engine(vetoed=veto), OrderLimitStore=store)
    too_long = submit(harness, new_list("L", "x", "y", "z"))
    futures = [submit(harness, name) for name in ("vetoed", "a", "b")]
    reset(harness)
    assert reasons(too_long, *futures) == ["order_limit", "vetoed", None, None]
    assert wire(harness) == ["D a", "D b"] and harness.user.events.count("vetoed") == 1


def test_an_order_that_waits_for_its_connection_s_message_limit_holds_up_no_other(harness):
    harness = harness(2, limits="5/1h", message_limit="50/1h", OrderLimitSyncInterval=100)
    for number in range(40):
        assert harness.send(cancel(f"unknown{number}"))
    held, free = submit(harness, "held"), submit(harness, "free", session=1)
    assert free.result(10) and not held.done()


# Deadline


@stores
def test_an_order_on_a_paused_event_loop_is_not_sent_after_its_timeout(harness, store):
    async def main():
        order = harness.app.send_async(new_order("stale"), harness.session, timeout=0.2)
        task = asyncio.create_task(order)
        await asyncio.sleep(0)
        time.sleep(0.6)
        reset(harness)
        assert harness.app.send(new_order("fresh"), harness.session, timeout=10)
        return await task

    harness = full(harness, OrderLimitStore=store)
    assert asyncio.run(main()).reason is Reason.ORDER_LIMIT and wire(harness) == ["D fresh"]


@pytest.mark.parametrize("how", SENDS)
def test_an_order_behind_a_slow_send_is_not_sent_after_its_timeout(harness, how):
    with Hold() as hold:
        harness = full(harness, user=Engine(slow=hold))
        slow, stale = submit(harness, "slow"), queue(harness, how, "stale", timeout=0.7)
        in_thread(lambda: reset(harness))
        assert hold.entered.wait(10)
        time.sleep(1.1)
    assert slow.result(10) and not stale.result(10) and wire(harness) == ["D slow"]


def test_a_cancel_behind_a_slow_send_never_times_out(harness):
    with Hold() as hold:
        harness = full(harness, user=Engine(slow=hold))
        slow = submit(harness, "slow")
        in_thread(lambda: reset(harness))
        assert hold.entered.wait(10)
        pull = in_thread(lambda: submit(harness, cancel("slow"), timeout=0).result(0))
        time.sleep(0.7)
    assert pull.result(10)
    assert wire(harness) == (["D slow", "F slow"] if slow.result(10) else ["F slow"])
