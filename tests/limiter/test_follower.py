"""A process with no session, on a fake clock."""

import pytest
from attrs import evolve
from helpers import DAY, MIDNIGHT, FakeSession, policy
from store_kinds import store_fixture

from fixlimit import Reason
from fixlimit.account.account import Account
from fixlimit.account.connection import SessionOptions
from fixlimit.core.events import ClockSetBack, LimitResponse, Sent
from fixlimit.stores.address import open_store, parse_address

place = store_fixture("file")


class Follower(FakeSession):
    """`keeper` stands for the process with the session. Our own clock is far from Binance's."""

    def __init__(self, place, keeper_s_share=0.0, **options):
        self.now, self.posted, self.keeper = (
            0.0,
            [],
            place.driver(synced=False, share=keeper_s_share),
        )
        self.store = open_store(parse_address(place.address), "a", policy(**options))
        place.stores.append(self.store)
        self.store.clock = self.keeper.store.clock = lambda: 10**9 + self.now
        self.account = Account("a", policy(**options), self.store, self.store.clock)
        self.connection = self.account.follow_store(SessionOptions())
        self.respond()
        self.until(1.0)

    def respond(self):
        keeper, counts = self.keeper, ((10, 0, 50), (DAY, 0, 1000))
        keeper.step(LimitResponse(keeper.time(), keeper.time(), counts, True, keeper.connection_id))

    def until(self, end, *, keeper_runs=True):
        while self.now < end - 1e-9:
            self.now += 0.05
            if keeper_runs:
                self.keeper.at(self.keeper.now + 0.05).turn()
            self.store.writer.turn(self.account._state.now(), self.account.trading)
            self.account.store_replied()
            self.account.tick()
            self.perform()

    def claim_all(self, prefix, **options):
        callers = [self.submit((f"{prefix}{n}",), 0.2) for n in range(60)]
        self.until(self.now + 0.5, **options)
        return [each.decision.reason for each in callers]


def test_a_claim_that_is_never_reported_holds_its_slot_across_a_reset_until_it_times_out(place):
    rest = Follower(place)
    rest.until(8.0)
    assert rest.claim_all("a").count(None) == 50
    rest.until(17.0)
    rest.respond()
    assert rest.claim_all("b").count(None) == 0
    rest.until(19.0)
    rest.respond()
    assert rest.claim_all("c").count(None) == 50


def test_it_follows_binance_s_clock_when_that_is_set_back(place):
    rest = Follower(place)
    rest.until(30.0)
    for _ in range(2):  # a line of ours with the old time can undo the first
        rest.keeper.now = 5.0
        rest.keeper.step(ClockSetBack(rest.keeper.time()))
        rest.until(rest.now + 0.6)
    assert rest.status().exchange_time - MIDNIGHT == pytest.approx(5.6, abs=0.1)


@pytest.mark.parametrize("fail_open", [False, True])
def test_after_the_keeper_is_killed_only_fail_open_goes_on(place, fail_open):
    rest = Follower(place, fail_open=fail_open)
    rest.until(4.0, keeper_runs=False)
    for prefix in "ab":
        reasons = rest.claim_all(prefix, keeper_runs=False)
        expected = [None] * 50 + [Reason.ORDER_LIMIT] * 10 if fail_open else [Reason.NOT_READY] * 60
        assert reasons == expected
        rest.until(rest.now + 20, keeper_runs=False)


def test_an_order_from_another_process_s_share_lets_none_past_the_pace(place):
    """That order takes from the pace, and leaves our room as it was."""
    rest = Follower(place, keeper_s_share=0.2, paces={DAY: 0.003})
    rest.keeper.trading = True
    assert rest.keeper.send("a", "b")
    rest.until(1.2)
    assert rest.keeper.send("unread")
    last = rest.submit(("last",), 0.1)
    rest.until(1.6)
    assert last.decision.reason is Reason.PACED and rest.status().in_flight == 3


def test_using_a_claim_takes_no_report_from_another_order_of_that_id(place):
    """Both reports are written before either order is."""
    rest = Follower(place)
    for order in ("X 1", "X 2"):
        rest.keeper.ack("a", order=order)
    state, claims = rest.account._state, rest.account._queueing.claims
    claim = Sent(rest.keeper.time(), rest.connection.id, "", ("a",), "", 1, 0)
    state.record(claim)
    claims.use(evolve(claim, seq="1"))
    state.record(evolve(claim, seq="2"))
    rest.until(1.1)
    assert (rest.status().in_flight, rest.status().windows[0].count) == (0, 2)
