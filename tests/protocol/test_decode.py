"""FIX text to events."""

import pytest
from helpers import MIDNIGHT, FakeSession, text
from hypothesis import given, settings
from hypothesis import strategies as st

from fixlimit.core.events import Filled, Placed, Rejected
from fixlimit.protocol import decode
from fixlimit.protocol.session_memory import SessionMemory
from fixlimit.protocol.text import Malformed, format_time, timestamp

NOW = MIDNIGHT + 5


def reports(kind, fields):
    message = text(kind, fields)
    memory = SessionMemory()
    memory.cancelling("XCN", text("XCN", "11=a|25033=1|25034=xa"))
    return decode.reports(message, decode.inbound(message), NOW, "me", memory)


@pytest.mark.parametrize(
    ("quantities", "first"),
    [
        ("14=2.00000000|32=2", True),
        ("14=0.1|32=.10", True),
        ("14=4|32=2", False),
        ("14=0|32=0", False),
        ("14=0.00100000|32=0.00100000", True),
        ("14=100|32=100", True),
        ("14=0.00000000|32=0.00000000", False),
        ("14=-1|32=-1", False),
    ],
)
def test_a_first_fill_is_one_whose_quantities_are_equal_as_decimals(quantities, first):
    found = reports("8", f"37=9000000000|55=币安USDT|150=F|1057=N|{quantities}")
    assert found == [Filled(NOW, "币安USDT 9000000000", maker=True)] * first


@pytest.mark.parametrize("exec_type", ["4", "5", "C", "Z"])
def test_cancels_amends_expiries_and_new_exec_types_change_nothing(exec_type):
    assert reports("8", f"11=a|37=1|55=X|150={exec_type}|14=2|32=2") == []


def test_an_order_landed_by_the_end_of_its_creation_millisecond():
    [placed] = reports("8", "11=a|37=1|55=X|150=0|1057=Y|25018=20240101-00:00:02.999000")
    assert placed == Placed(pytest.approx(MIDNIGHT + 2.999999, abs=5e-7), "X 1", "a")


def test_a_stamp_in_whole_seconds_means_the_end_of_that_second():
    [placed] = reports("8", "11=a|37=1|55=X|150=0|60=20240101-00:00:02")
    assert placed.at == pytest.approx(MIDNIGHT + 2.999999, abs=5e-7)


@pytest.mark.parametrize(
    ("kind", "fields", "name"),
    [
        ("8", "11=a|150=8|25016=-1015", {"cl_ord_id": "a"}),
        ("3", "45=7|25016=-1015", {"seq": "7"}),
        ("9", "11=xa|25016=-1015", {"alias": "cancel xa"}),
        (
            "N",
            "431=7|25014=L|73=2|55=X|11=a|25016=-1015|55=X|11=b|25016=-2010",
            {"alias": "list L"},
        ),
    ],
)
def test_a_limit_reject_is_known_by_its_code_in_every_form(kind, fields, name):
    assert reports(kind, fields) == [Rejected(NOW, "me", over_limit=True, **name)]


def test_a_refused_list_with_no_name_is_known_by_its_legs():
    found = reports("N", "431=7|73=2|55=X|11=a|55=X|11=b|25016=-2010")
    assert found == [Rejected(NOW, "me", "a"), Rejected(NOW, "me", "b")]


def test_the_code_in_a_text_is_no_limit_reject():
    assert not reports("8", "11=a|150=8|25016=-2010|58=25016=-1015")[0].over_limit


@pytest.mark.parametrize("code", ["-1006", "-1007"])
def test_an_order_of_unknown_fate_stays_in_flight(code):
    assert reports("8", f"11=a|150=8|25016={code}") == []


def test_a_list_status_acknowledges_its_legs():
    legs = "73=2|55=X|37=1|11=a|55=X|37=2|11=b|25010=1|25011=3"
    found = reports("N", f"55=X|{legs}|429=4|431=3")
    assert found == [Placed(NOW, "X 1", "a", True), Placed(NOW, "X 2", "b", True)]


@pytest.mark.parametrize(
    ("kind", "fields", "expected"),
    [
        ("D", "34=2|49=A|52=t|56=B|11=a|111=5", ("2", ("a",), "", True)),
        ("D", "34=2|43=Y|49=A|52=t|56=B|11=a", ("", (), "", False)),
        ("D", "34=2", ("2", ("",), "", True)),
        ("E", "34=2|73=3|11=a|11=b|11=c|25014=L", ("2", ("a", "b", "c"), "list L", True)),
        ("XCN", "34=2|11=a|25033=1|25034=x", ("2", ("a",), "cancel x", True)),
        ("XCN", "34=2|11=a|25033=2|25034=x|25038=2", ("2", ("a",), "", False)),
        ("F", "34=2|11=a", ("2", ("a",), "", False)),
    ],
)
def test_requests(kind, fields, expected):
    assert decode.request(text(kind, fields)) == (kind, *expected)


def test_a_limit_response_keeps_the_message_limit_apart_and_skips_what_is_unusable():
    rows = [
        "25004=2|25005=1|25006=1000|25007=10|25008=s",
        "25004=1|25005=3|25006=60|25007=10|25008=s",
        "25004=3|25005=3|25006=9|25007=10|25008=s",
        "25004=1|25005=0|25006=7",
        "25004=1|25005=0|25006=7|25007=1|25008=w",
        "25004=1|25005=x|25006=7|25007=1|25008=m",
        "25004=1|25005=4|25006=200000|25007=1|25008=d",
    ]
    found = decode.limits(text("XLR", f"6136=q|25003=7|{'|'.join(rows)}"))
    assert found == decode.Limits("q", ((10, 3, 60), (86400, 4, 200000)), (1000, 10), False)


@pytest.mark.parametrize("stamp", ["", "20241301-00:00:00", "20240101-00:00:nan", "2024-01-01"])
def test_a_bad_time_is_malformed(stamp):
    with pytest.raises(Malformed):
        timestamp(stamp)


@given(st.integers(0, 4_000_000_000_000))
def test_a_time_survives_being_written_and_read(millis):
    assert timestamp(format_time(millis / 1000)) == pytest.approx(millis / 1000, abs=1e-6)


TAGS = st.sampled_from([11, 14, 32, 37, 45, 52, 55, 60, 73, 150, 429, 431, 1057, 6136, 25018])
WORDS = ["q0", "-1015", "-1", "nan", "sNaN", "1e999999999", "20240101-00:00:01", *"012478FCNsd²"]
VALUES = st.sampled_from(WORDS) | st.text(max_size=6)
FIELDS = st.lists(st.tuples(TAGS | st.integers(25003, 25008) | st.just(25016), VALUES), max_size=25)


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.sampled_from(["8", "8", "3", "9", "N", "XLR", "E"]), FIELDS), max_size=4)
)
def test_no_message_raises_or_makes_a_count_negative(messages):
    session = FakeSession()
    session.run(0.02)
    session.query("q0")
    for kind, fields in messages:
        body = "|".join(f"{tag}={value}" for tag, value in fields)
        session.receive(kind, f"{body}|55=X|37=1|150=F|14=1|32=1" if len(fields) % 2 else body)
        assert decode.request(text(kind, body))[0] == kind
    assert all(each.count >= 0 for each in session.status().windows)
