"""The queue's contract: one live order for each key, and the owed cancel."""

import asyncio

import pytest
import quickfix as fix
from contract import (
    CANCEL,
    SENDS,
    Engine,
    Hold,
    call,
    drop,
    flush,
    full,
    hedge,
    in_thread,
    live,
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
from fixlimit.testing import amend, cancel, new_order, wait_until

ENDINGS = ("timeout", "future.cancel", "veto", "superseded", "withdrawn")


def end_unsent(harness, message, ending):
    """Submit a message of the key "bid" that is never sent. A later one may supersede it."""
    name = message.getField(11)
    if ending == "veto":
        harness.user.hooks[name] = veto
    future = submit(harness, message, key="bid", timeout=0.02 if ending == "timeout" else None)
    if ending == "future.cancel":
        assert future.cancel()
    elif ending == "withdrawn":
        assert harness.send(mass_cancel()) and reasons(future) == [Reason.WITHDRAWN]
    elif ending == "veto":
        reset(harness)
        assert reasons(future) == [Reason.VETOED]
    elif ending == "timeout":
        assert reasons(future) == [Reason.ORDER_LIMIT]


def cancelled(harness):
    flush(harness)
    return [each["41"] for each in harness.exchange.received("F")]


# One live order for each key


@modes
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_replace_of_an_order_that_was_never_sent_names_the_order_before_it(harness, mode, ending):
    harness = full(harness, "A", **mode)
    end_unsent(harness, requote("A", "B"), ending)
    future = submit(harness, requote("B", "C"), key="bid")
    reset(harness)
    assert future.result(10) and live(harness) == ["C"]
    assert future.result().old_order == "A" and wire(harness)[-1] == "XCN A C"


@pytest.mark.parametrize("ending", ENDINGS[:3])
def test_a_replace_of_a_first_order_that_was_never_sent_is_a_new_order(harness, ending):
    harness = full(harness)
    end_unsent(harness, new_order("A"), ending)
    future = submit(harness, requote("A", "B"), key="bid")
    reset(harness)
    assert future.result(10) and wire(harness) == ["D B"] and future.result().old_order is None


@stores
def test_a_correction_goes_back_through_every_order_that_was_never_sent(harness, store):
    harness = full(harness, "A", OrderLimitStore=store)
    end_unsent(harness, requote("A", "B"), "timeout")
    end_unsent(harness, requote("B", "C"), "future.cancel")
    superseded = submit(harness, requote("C", "D"), key="bid")
    last = submit(harness, requote("D", "E"), key="bid")
    reset(harness)
    assert last.result(10) and wire(harness) == ["D A", "XCN A E"]
    assert [each.result().old_order for each in (superseded, last)] == ["A", "A"]


@pytest.mark.parametrize(
    ("message", "sent"),
    [(cancel("B"), "F A"), (amend("B", "C", 1), "XAK A C")],
    ids=["cancel", "amend"],
)
def test_a_cancel_and_an_amend_are_corrected_too(harness, message, sent):
    harness = full(harness, "A")
    end_unsent(harness, requote("A", "B"), "timeout")
    decision = submit(harness, message, key="bid").result(10)
    assert wire(harness) == ["D A", sent] and decision.old_order == "A"
    assert message.getField(41) == "B"


def test_a_replace_that_was_refused_while_logged_out_is_corrected_on_the_next_connection(harness):
    harness = full(harness, "A")
    waiting = submit(harness, requote("A", "B"), key="bid")
    with Hold() as harness.user.onLogout:
        harness.exchange.disconnect()
        assert harness.user.onLogout.entered.wait(10)
        refused = submit(harness, requote("B", "C"), key="bid")
    assert reasons(waiting, refused) == [Reason.LOGGED_OUT] * 2
    wait_until(lambda: harness.user.events.count("onLogon") == 2)
    future = submit(harness, requote("C", "D"), key="bid")
    reset(harness)
    assert future.result(10) and live(harness) == ["D"]


def test_a_message_that_names_an_order_of_another_key_is_not_corrected(harness):
    harness = full(harness, "A")
    end_unsent(harness, requote("A", "B"), "timeout")
    future = submit(harness, requote("B", "C"), key="ask")
    reset(harness)
    assert future.result(10) and wire(harness) == ["D A", "XCN B C"]


def test_an_id_that_was_once_unsent_is_not_corrected_after_it_has_been_sent(harness):
    harness = full(harness, "A")
    end_unsent(harness, requote("A", "B"), "timeout")
    reset(harness)
    for old, new in ("AB", "BC"):
        assert submit(harness, requote(old, new), key="bid").result(10)
    assert wire(harness) == ["D A", "XCN A B", "XCN B C"]


@stores
def test_a_replace_that_is_corrected_late_is_withdrawn_by_a_cancel_of_what_it_then_names(
    harness, store
):
    with Hold() as hold:
        user = Engine(B=lambda: hold() or veto())
        harness = full(harness, "A", limit=2, sessions=2, user=user, OrderLimitStore=store)
        first = submit(harness, requote("A", "B"), key="bid")
        in_thread(lambda: reset(harness))
        assert hold.entered.wait(10)
        hedges = [submit(harness, hedge(name), 1, priority=True) for name in ("h1", "h2")]
        second = submit(harness, requote("B", "C"), key="bid")
    assert reasons(first, *hedges) == [Reason.VETOED, None, None]
    assert not second.done() and harness.send(cancel("A"))
    harness.settle()
    reset(harness)
    assert reasons(second) == [Reason.WITHDRAWN] and live(harness) == []


def test_a_cancel_that_comes_before_a_late_correction_withdraws_the_replace_too(harness):
    with Hold() as hold:
        harness = full(harness, "A", sessions=2, user=Engine(B=lambda: hold() or veto()))
        first = submit(harness, requote("A", "B"), key="bid")
        in_thread(lambda: reset(harness))
        assert hold.entered.wait(10)
        second = submit(harness, requote("B", "C"), key="bid")
        pull = in_thread(lambda: harness.send(cancel("A"), session=1))
        wait_until(lambda: pull.done() or second.done())
    assert pull.result(10) and not first.result(10)
    assert reasons(second) == [Reason.WITHDRAWN] and live(harness) == []


# The owed cancel


@stores
@modes
def test_a_replace_that_times_out_has_its_old_order_cancelled_only_if_asked(harness, store, mode):
    harness = full(harness, *SENDS, OrderLimitStore=store, **mode)
    decisions = [call(harness, how, requote(how, "new"), timeout=0.02) for how in SENDS]
    owed = list(SENDS) if mode is CANCEL else []
    wait_until(lambda: cancelled(harness) == owed)
    assert [each.old_order for each in decisions] == list(SENDS)
    assert [each.old_order_cancelled for each in decisions] == [bool(owed)] * 3


def test_a_key_does_not_cancel_one_order_twice(harness):
    harness = full(harness, "A", **CANCEL)
    decisions = [
        submit(harness, requote(old, new), key="bid", timeout=timeout).result(10)
        for old, new, timeout in (("A", "B", 0.02), ("B", "C", 0.02), ("C", "D", 0), ("A", "E", 0))
    ]
    wait_until(lambda: not live(harness))
    harness.app.close()
    assert cancelled(harness) == ["A"]
    assert {(each.old_order, each.old_order_cancelled) for each in decisions} == {("A", True)}


def test_a_key_cancels_again_when_it_has_placed_another_order_under_that_id(harness):
    harness = full(harness, "q", limit=1, **CANCEL)
    assert not submit(harness, requote("q", "q"), key="bid", timeout=0).result(10)
    reset(harness)
    assert submit(harness, requote("q", "q"), key="bid").result(10)
    assert not submit(harness, requote("q", "q"), key="bid", timeout=0).result(10)
    wait_until(lambda: wire(harness) == ["D q", "F q", "XCN q q", "F q"])


def test_a_superseded_replace_owes_a_cancel_only_if_the_newer_message_leaves_its_order(harness):
    harness = full(harness, "A", "K", **CANCEL)
    passed_on, left = (submit(harness, requote(old, f"{old}2"), key=old) for old in "AK")
    newer = submit(harness, requote("A2", "A3"), key="A"), submit(harness, "other", key="K")
    assert reasons(passed_on, left) == [Reason.SUPERSEDED] * 2
    wait_until(lambda: cancelled(harness) == ["K"])
    assert left.result().old_order_cancelled and not passed_on.result().old_order_cancelled
    reset(harness)
    assert reasons(*newer) == [None, None] and live(harness) == ["A3", "other"]


def test_a_replace_that_the_user_gives_up_or_vetoes_owes_no_cancel(harness):
    async def give_up():
        order = harness.app.send_async(requote("task", "t2"), harness.session, timeout=30)
        task = asyncio.create_task(order)
        await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])

    harness = full(harness, "future", "task", "veto", user=Engine(v2=veto), **CANCEL)
    assert submit(harness, requote("future", "f2"), key=1).cancel()
    asyncio.run(give_up())
    vetoed = submit(harness, requote("veto", "v2"), key=2)
    reset(harness)
    assert reasons(vetoed) == [Reason.VETOED]
    harness.app.close()
    assert live(harness) == ["future", "task", "veto"] and not vetoed.result().old_order_cancelled


def test_the_owed_cancel_has_recv_window_in_its_header(harness):
    class Inspector(Engine):
        def toApp(self, message, session_id):
            if message.getHeader().getField(35) == "F":
                places.append((message.getHeader().isSetField(25000), message.isSetField(25000)))

    places = []
    harness = full(harness, *SENDS, user=Inspector(), **CANCEL)
    for how in SENDS:
        replace = requote(how, "new")
        replace.getHeader().setField(25000, "60000")
        assert not call(harness, how, replace, timeout=0.02)
    wait_until(lambda: not live(harness))
    assert places == [(True, False)] * 3
    assert {each["25000"] for each in harness.exchange.received("F")} == {"60000"}


@stores
def test_the_owed_cancel_goes_by_another_session_when_its_own_is_down(harness, store):
    keys = {"OrderLimitStore": store, "ReconnectInterval": 100, **CANCEL}
    harness = full(harness, *SENDS, "later", sessions=2, **keys)
    futures = [queue(harness, how, requote(how, f"{how}2")) for how in SENDS]
    drop(harness)
    futures.append(submit(harness, requote("later", "later2")))
    assert reasons(*futures) == [Reason.LOGGED_OUT] * 4
    wait_until(lambda: not live(harness))
    assert [each["49"] for each in harness.exchange.received("F")] == [harness.names[1]] * 4
    assert all(each.result().old_order_cancelled for each in futures)


@stores
def test_with_no_session_up_the_owed_cancel_goes_after_logon_and_before_on_logon(harness, store):
    harness = full(harness, *SENDS, OrderLimitStore=store, **CANCEL)
    futures = [queue(harness, how, requote(how, f"{how}2")) for how in SENDS]
    harness.user.events.clear()
    harness.exchange.disconnect()
    assert reasons(*futures) == [Reason.LOGGED_OUT] * 3
    wait_until(lambda: "onLogon" in harness.user.events)
    assert sorted(cancelled(harness)) == sorted(SENDS) and not live(harness)
    assert harness.user.events[-1] == "onLogon"
    assert all(each.result().old_order_cancelled for each in futures)


def test_the_owed_cancel_is_sent_once_however_many_replaces_were_refused_offline(harness):
    harness = full(harness, "A", **CANCEL)
    futures = [submit(harness, requote("A", "B"), key="bid")]
    with Hold() as harness.user.onLogout:
        harness.exchange.disconnect()
        assert harness.user.onLogout.entered.wait(10)
        futures += [submit(harness, requote(old, new), key="bid") for old, new in ("BC", "CD")]
    assert reasons(*futures) == [Reason.LOGGED_OUT] * 3
    wait_until(lambda: harness.user.events.count("onLogon") == 2)
    assert cancelled(harness) == ["A"]


@pytest.mark.parametrize("later", [requote("q", "q", 2), cancel("q")], ids=["XCN", "F"])
def test_the_owed_cancel_is_dropped_if_a_later_message_has_named_its_order(harness, later):
    """The later message is sent from the `toApp` of the cancel that is owed before this one."""
    user = Engine(xfirst=lambda: sent.append(submit(harness, later, priority=True)))
    sent = []
    harness = harness(limits="9/1h", user=user, OrderLimitReserve=7, **CANCEL)
    harness.place("first", "q")
    futures = submit(harness, requote("first", "f2")), submit(harness, requote("q", "q", 1))
    harness.exchange.disconnect()
    assert reasons(*futures) == [Reason.LOGGED_OUT] * 2
    wait_until(lambda: user.events.count("onLogon") == 2 and sent)
    assert sent[0].result(10)
    assert [each for each in wire(harness)[2:] if each != "F first"] == [
        "F q" if later.getHeader().getField(35) == "F" else "XCN q q"
    ]


def test_owed_cancels_never_breach_the_message_limit(harness):
    harness = full(harness, message_limit="100/1h", OrderLimitSyncInterval=100, **CANCEL)
    futures = [submit(harness, requote(f"a{n}", f"b{n}"), key=n, timeout=0.05) for n in range(300)]
    assert not any(future.result(10) for future in futures)
    wait_until(lambda: len(cancelled(harness)) >= 50)
    assert harness.send(cancel("mine"))
    wait_until(lambda: "mine" in cancelled(harness))
    stats = harness.exchange.stats
    assert (stats.message_limit_breaches, stats.logons) == (0, 1)


def test_owed_cancels_that_wait_for_the_message_limit_are_all_sent_in_the_end(harness):
    harness = full(harness, message_limit="100/1s", **CANCEL)
    futures = [submit(harness, requote(f"a{n}", f"b{n}"), key=n, timeout=0.05) for n in range(210)]
    assert not any(future.result(10) for future in futures)
    wait_until(lambda: len(harness.exchange.received("F")) >= 210, 30)
    assert sorted(cancelled(harness)) == sorted(f"a{n}" for n in range(210))
    assert not harness.exchange.stats.message_limit_breaches


@stores
def test_the_owed_cancel_is_sent_before_our_own_logout(harness, store):
    harness = full(harness, *SENDS, OrderLimitStore=store, ReconnectInterval=100, **CANCEL)
    futures = [queue(harness, how, requote(how, f"{how}2")) for how in SENDS]
    fix.Session.lookupSession(harness.session).logout()
    assert reasons(*futures) == [Reason.LOGGED_OUT] * 3
    wait_until(lambda: harness.exchange.received("5"))
    assert sorted(cancelled(harness)) == sorted(SENDS) and not live(harness)


def test_the_owed_cancel_is_sent_at_close(harness):
    harness = full(harness, "A", **CANCEL)
    future = submit(harness, requote("A", "B"))
    harness.app.close()
    assert future.result(0).old_order_cancelled and wire(harness) == ["D A", "F A"]
