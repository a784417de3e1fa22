"""OrderLimitShare, on a fake clock and then through real engines."""

import pytest
from helpers import DAY
from store_kinds import store_fixture, take_turns

from fixlimit import ConfigError

place = store_fixture("file", "redis")
LIMITS = {10: 10, DAY: 1000}


def fill_up(driver):
    sent = next(n for n in range(99) if not driver.send(f"o{driver.now}-{n}"))
    for number in range(sent):
        driver.ack(f"o{driver.now}-{number}", order=f"{driver.connection_id} {driver.now} {number}")
    return sent


def test_a_share_is_kept_free_in_every_window_and_its_holder_may_use_more(place):
    quiet, noisy = place.driver(limits=LIMITS, share=0.2), place.driver()
    assert (fill_up(noisy), fill_up(quiet)) == (8, 2)
    quiet.at(10).place("a")
    assert (fill_up(noisy.at(10)), fill_up(quiet)) == (8, 1)
    assert (fill_up(quiet.at(20)), fill_up(noisy.at(20))) == (10, 0)


def test_a_share_ends_when_its_holder_is_presumed_dead(place):
    place.driver(limits=LIMITS, share=0.2)
    noisy = place.driver(limits=LIMITS)
    for second in range(1, 5):
        noisy.at(second).respond(0)
    assert noisy.room() == 8
    noisy.at(5.1).respond(0)
    assert noisy.room() == 10


def test_closing_releases_the_share(place):
    quiet, noisy = place.driver(limits=LIMITS, share=0.2), place.driver()
    quiet.store.writer.close(quiet.time())
    assert fill_up(noisy) == 10


def test_shares_claimed_in_a_full_window_do_not_block_each_other(place):
    place.driver(limits=LIMITS).place(*"abcdefg")
    one, two = place.driver(share=0.5), place.driver(share=0.5)
    take_turns(one, two)
    assert one.send("x") and fill_up(two) == 2


def test_a_dead_process_s_share_does_not_block_its_replacement(place):
    place.driver(limits=LIMITS, share=0.6)
    replacement = place.driver(limits=LIMITS, share=0.6)
    for second in (1, 2):
        replacement.at(second).respond(0)
    assert replacement.store.process in replacement.ledger.processes.shares


def test_shares_over_100_percent_are_a_config_error(harness, tmp_path):
    store = f"file:{tmp_path}"
    first = harness(limits="10/1h", OrderLimitStore=store, OrderLimitShare="60%")
    with pytest.raises(ConfigError, match=r"OrderLimitShare=50%.* hold 60%"):
        harness(exchange=first.exchange, OrderLimitStore=store, OrderLimitShare="50%")
    second = harness(exchange=first.exchange, OrderLimitStore=store, OrderLimitShare="40%")
    assert (second.fill_up(), first.fill_up()) == (4, 6)


@pytest.mark.parametrize("key", ["OrderLimitShare", "OrderLimitPace"])
@pytest.mark.parametrize("value", ["20", "0.2", "101%", "-1%", "nan%", "ten"])
def test_a_bad_percentage_names_its_key(harness, key, value):
    with pytest.raises(ConfigError, match=f"{key}={value}.*percentage"):
        harness(**{key: value})


def test_claimed_orders_that_are_sent_by_fix_count_once_against_a_share(harness, tmp_path):
    store = f"file:{tmp_path}"
    holder = harness(limits="20/1h", OrderLimitStore=store, OrderLimitShare="50%")
    other = harness(exchange=holder.exchange, OrderLimitStore=store)
    assert holder.app.claim(["a", "b", "c"], holder.session)
    holder.place("a", "b", "c")
    assert (other.fill_up(), holder.fill_up()) == (10, 7)
