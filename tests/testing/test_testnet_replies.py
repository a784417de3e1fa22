"""The stub's replies are those recorded on Binance's testnet, in the same order."""

import pytest
from helpers import DAY
from model import LIST, Model
from raw_client import TERMS, Client

from fixlimit.testing import Exchange

OTO = f"25014=L|1385=2|73=2|11=w|{TERMS}|11=p|{TERMS}"
REPLACE = f"11=b|{TERMS}|25034=x"
SYMBOL = "55=BTCUSDT"


def brief(replies):
    wanted = ("35", "150", "39", "429", "431", "25014", "25015", "11", "41", "25016")
    return ["|".join(f"{tag}={each[tag]}" for tag in wanted if tag in each) for each in replies]


def with_an_order(**behaviour):
    model = Model(limits={DAY: 100})
    model.request("D", f"11=a|{TERMS}")
    model.configure(**behaviour)
    return model


CANCELLED = "35=8|150=4|39=4|11=x|41=a"
PLACED = "35=8|150=0|39=0|11=b"
REJECTED = "35=8|150=8|39=8|11=b|25016=-2010"
GONE = "35=9|11=x|41=gone|25016=-2011"


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize(
    ("kind", "fields", "replies", "cost"),
    [
        ("F", f"11=x|41=a|{SYMBOL}", [CANCELLED], 0),
        ("XAK", f"11=x|41=a|38=1|{SYMBOL}", ["35=8|150=5|39=0|11=x|41=a"], 0),
        ("XCN", f"{REPLACE}|41=a|25033=1", [CANCELLED, PLACED], 1),
        ("XCN", f"{REPLACE}|41=gone|25033=1", [GONE, REJECTED], 1),
        ("XCN", f"{REPLACE}|41=gone|25033=2", [PLACED, GONE], 1),
        ("D", f"11=b|38=2|40=1|54=1|{SYMBOL}", [PLACED, "35=8|150=F|39=2|11=b"], 0),
        ("q", f"11=x|530=1|{SYMBOL}", [CANCELLED, "35=r|11=x"], 0),
        (
            "E",
            OTO,
            ["35=N|429=4|431=3|25014=L|11=p", "35=8|150=0|39=0|11=w", "35=8|150=0|39=A|11=p"],
            2,
        ),
    ],
)
def test_a_stub_gives_the_recorded_replies_by_default(strict, kind, fields, replies, cost):
    with Exchange(strict=strict) as exchange:
        exchange.advance_to_reset(DAY)
        client = Client(exchange)
        client.order("a")
        client.send(kind, fields)
        assert brief([client.read() for _ in replies]) == replies
        assert (client.ask("1", "112=end")["35"], exchange.count(DAY)) == ("0", 1 + cost)


def test_an_amended_order_goes_by_the_id_of_the_amend():
    model = with_an_order()
    model.request("XAK", f"11=b|41=a|38=1|{SYMBOL}")
    assert model.request("F", f"11=x|41=a|{SYMBOL}")[0]["25016"] == "-2011"
    assert brief(model.request("F", f"11=x|41=b|{SYMBOL}")) == ["35=8|150=4|39=4|11=x|41=b"]


@pytest.mark.parametrize(("share", "firsts"), [(1, "8888"), (0, "9999"), (0.5, "9898")])
def test_an_allowed_failure_of_the_cancel_comes_in_either_order(share, firsts):
    model = Model(late_cancel_rejects=share)
    replies = [model.request("XCN", f"{REPLACE}|41=gone|25033=2") for _ in firsts]
    assert "".join(each[0]["35"] for each in replies) == firsts
    assert all(sorted(brief(each)) == [PLACED, GONE] for each in replies)


@pytest.mark.parametrize("target", ["25015=L", "66={}", "66={}|25015=L", "41=w", "41=p"])
def test_a_cancel_of_a_list_or_of_one_leg_ends_the_list_and_then_each_leg(target):
    model = with_an_order()
    list_id = model.request("E", OTO)[0]["66"]
    assert brief(model.request("F", f"11=x|{target.format(list_id)}|{SYMBOL}")) == [
        "35=N|429=5|431=6|25014=x|25015=L|11=p",
        "35=8|150=4|39=4|11=x|41=w",
        "35=8|150=4|39=4|11=x|41=p",
    ]
    assert list(model.venue.open.values()) == [model.venue.find("a")]


def test_a_cancel_of_a_list_leaves_out_a_leg_that_has_filled():
    model = Model()
    model.request("E", LIST)
    model.fill("w")
    assert [each.get("41") for each in model.request("F", "11=x|25015=L|55=X")] == [None, "p", "q"]


@pytest.mark.parametrize("target", ["25015=M", "66=1", "66={}|25015=M"])
def test_a_cancel_of_an_unknown_list_is_refused_with_the_ids_that_it_gave(target):
    model = Model()
    target = target.format(model.request("E", OTO)[0]["66"])
    [reply] = model.request("F", f"11=x|{target}|{SYMBOL}")
    assert (reply["35"], reply["25016"], len(model.venue.open)) == ("9", "-2011", 2)
    assert reply.items() >= dict(pair.split("=") for pair in target.split("|")).items()


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize(("share", "code"), [("filter_failures", -1013), ("rejections", -2010)])
def test_a_refused_list_gets_a_list_status_and_then_a_rejection_of_each_leg(share, code, counted):
    model = Model(limits={DAY: 9}, rejections_count=counted, **{share: 1})
    assert brief(model.request("E", OTO)) == [
        f"35=N|429=5|431=7|25014=L|11=p|25016={code}",
        *[f"35=8|150=8|39=8|11={leg}|25016={code}" for leg in "wp"],
    ]
    assert brief(model.request("D", f"11=b|{TERMS}")) == [f"35=8|150=8|39=8|11=b|25016={code}"]
    assert (model.venue.counts()[DAY], model.venue.stats.other_rejects) == (3 * counted, 2)


def test_the_new_order_of_a_replace_can_be_rejected_after_its_cancel_has_succeeded():
    model = with_an_order(rejections=1)
    assert brief(model.request("XCN", f"{REPLACE}|41=a|25033=1")) == [CANCELLED, REJECTED]
    assert not model.venue.open


@pytest.mark.parametrize("mode", [1, 2])
def test_a_replace_that_fails_a_filter_cancels_nothing(mode):
    model = with_an_order(filter_failures=1)
    replies = model.request("XCN", f"{REPLACE}|41=a|25033=1|25038={mode}")
    assert [(each["35"], each["25016"]) for each in replies] == [("9", "-1013"), ("8", "-1013")]
    assert model.venue.find("a")


@pytest.mark.parametrize(("mode", "first"), [(1, "35=9|11=x|41=a|25016=-1015"), (2, CANCELLED)])
def test_at_the_limit_a_replace_cancels_only_with_cancel_only(mode, first):
    model = with_an_order(limits={DAY: 1})
    replies = model.request("XCN", f"{REPLACE}|41=a|25033=1|25038={mode}")
    assert brief(replies) == [first, "35=8|150=8|39=8|11=b|25016=-1015"]
    assert (len(model.venue.open), model.venue.counts()) == (2 - mode, {DAY: 1})


def test_the_replies_of_release_0_3_0_can_still_be_had():
    model = with_an_order(testnet_replies=False, rejections=1)
    assert brief(model.request("XCN", f"{REPLACE}|41=gone|25033=1")) == [GONE]
    assert brief(model.request("XCN", f"{REPLACE}|41=gone|25033=2")) == [GONE, PLACED]
    assert [each["35"] for each in model.request("E", OTO)] == ["N"]
    assert [each["11"] for each in model.request("q", f"11=x|{SYMBOL}")] == ["a", "b", "x"]
