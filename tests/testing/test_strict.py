"""What a strict stub refuses, and that a lenient one forgives it."""

from pathlib import Path

import pytest
from raw_client import SIGNATURE, TERMS, Client, changed, framed

from fixlimit.testing import Exchange, amend, cancel, cancel_replace, new_list, new_order

LIMIT = f"11=a|{TERMS}"
MARKET = "11=a|38=2|40=1|54=1|55=BTCUSDT"
TRIGGER = "1100=4|1101=1|1102=6|1107=2|1109=U"
STOP = f"{changed(MARKET, {'_40': 3})}|{TRIGGER}"
STOP_LIMIT = f"{changed(LIMIT, {'_40': 4})}|{TRIGGER}"
PEGGED = "11=a|38=2|40=P|54=1|55=BTCUSDT|59=1|835=1|1094=5"
REPLACE = f"{LIMIT}|25033=1|41=old|25034=x"
CANCEL = "11=x|41=old|55=BTCUSDT"
PENDING = f"11=b|{TERMS}|25010=1|25011=3|25012=0|25013=1"


def without(fields, *tags):
    return changed(fields, {f"_{tag}": None for tag in tags})


def listed(first=LIMIT, second=PENDING, own="1385=2|25014=L"):
    return f"73=2|{first}|{second}|{own}"


def lacking(kind, fields, *tags):
    return [(kind, without(fields, tag), tag) for tag in tags]


def refusal(reply):
    assert reply["35"] == "3", reply
    return reply["25016"]


@pytest.fixture
def strict():
    with Exchange(strict=True) as exchange:
        yield exchange


@pytest.fixture
def lenient():
    with Exchange() as exchange:  # the default, which these tests hold to its leniency
        yield exchange


# The header


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ({"_34": 3}, "-1179"),
        ({"_34": 1}, "-1179"),
        ({"_34": "two"}, "-1179"),
        ({"_49": "OTHER"}, "-1178"),
        ({"_56": "FUTURES"}, "-1102"),
        ({"_52": "20260101-00:00:00.123456789"}, "-1102"),
        *[({f"_{tag}": None}, "-1102") for tag in (34, 49, 52, 56)],
    ],
)
def test_a_bad_header_ends_the_session(strict, lenient, header, code):
    client = Client(strict)
    assert refusal(client.ask("D", LIMIT, **header)) == code
    assert (client.read()["35"], strict.sessions, strict.stats.accepted) == ("5", [], 0)
    assert Client(lenient).ask("D", LIMIT, **header)["150"] == "0"


@pytest.mark.parametrize(
    "garble",
    [
        lambda content: framed(content, length=7),
        lambda content: framed(content).replace(b"11=a", b"11=b"),
        lambda content: framed(content).replace(b"FIX.4.4", b"FIX.5.3"),
        lambda content: framed(f"1=first|{content}"),
    ],
    ids=["length", "checksum", "version", "order"],
)
def test_a_garbled_message_is_refused(strict, lenient, garble):
    clients = [Client(strict), Client(lenient)]
    for client in clients:
        client.socket.sendall(garble(client.content("D", LIMIT)))
    assert (refusal(clients[0].read()), clients[1].read()["150"]) == ("-1177", "0")


def test_heartbeats_and_refused_requests_use_up_their_numbers(strict):
    client = Client(strict)
    client.send("0", "")
    assert client.order("a b")["45"] == "3"
    assert client.order("a")["150"] == "0"


# Requests


@pytest.mark.parametrize(
    ("kind", "fields", "tag"),
    [
        *lacking("D", LIMIT, 38, 40, 44, 54, 59),
        *lacking("D", without(f"{LIMIT}|18=6", 59), 38, 44),
        *lacking("D", MARKET, 38),
        *lacking("D", STOP, 38, 1100, 1101, 1102, 1107, 1109),
        *lacking("D", STOP_LIMIT, 44, 59, 1102),
        *lacking("D", PEGGED, 835),
        *lacking("XCN", REPLACE, 25033, 44, 54),
        *lacking("F", CANCEL, 11, 55),
        *lacking("q", "11=x|55=BTCUSDT|530=1", 11, 55, 530),
        *lacking("XAK", f"{CANCEL}|38=1", 11, 55),
        ("1", "", 112),
        ("E", listed(own="25014=L"), 1385),
        ("E", listed(first=without(LIMIT, 44)), 44),
        *[("E", listed(second=without(PENDING, tag)), tag) for tag in (38, 59, 25011, 25013)],
        ("E", listed(first=without(LIMIT, 38), own="1385=2|25014=L|25046=Y"), 38),
    ],
)
def test_only_a_strict_stub_requires(strict, lenient, kind, fields, tag):
    reply = Client(strict).ask(kind, fields)
    assert (refusal(reply), reply["45"], strict.count(86400)) == ("-1102", "2", 0)
    assert str(tag) in reply["58"].split()
    assert Client(lenient).ask(kind, fields)["35"] != "3"


@pytest.mark.parametrize(
    ("kind", "fields", "tag"),
    [
        *lacking("D", LIMIT, 11, 55),
        *lacking("XCN", REPLACE, 11, 41, 55),
        *lacking("F", CANCEL, 41),
        *lacking("XAK", f"{CANCEL}|38=1", 38, 41),
        ("XLQ", "", 6136),
        ("E", listed(own="1385=2"), 25014),
        *[("E", listed(second=without(PENDING, tag)), tag) for tag in (11, 55)],
    ],
)
def test_every_stub_requires(strict, lenient, kind, fields, tag):
    for exchange in (strict, lenient):
        reply = Client(exchange).ask(kind, fields)
        assert refusal(reply) == "-1102" and str(tag) in reply["58"].split()


@pytest.mark.parametrize(
    ("kind", "fields", "code"),
    [
        *[("D", f"11={name}|{TERMS}", "-1100") for name in ("a" * 37, "a b", "a.1", "é", "a\n")],
        ("F", changed(CANCEL, {"_41": "a:b"}), "-1100"),
        ("F", f"{CANCEL}|25015=a:b", "-1100"),
        ("XCN", changed(REPLACE, {"_25034": "a:b"}), "-1100"),
        ("E", listed(own="1385=2|25014=a:b"), "-1100"),
        ("E", listed(first=f"11=a:b|{TERMS}"), "-1100"),
        ("D", changed(LIMIT, {"_59": 0}), "-1115"),
        ("D", changed(LIMIT, {"_40": "K"}), "-1116"),
        ("D", changed(LIMIT, {"_54": 5}), "-1117"),
        ("F", f"{CANCEL}|25002=7", "-1145"),
        ("XCN", f"{REPLACE}|25002=7", "-1145"),
        ("D", changed(PEGGED, {"_1094": 7}), "-1210"),
        ("D", f"{PEGGED}|836=7", "-1211"),
        *[("D", changed(STOP, {f"_{tag}": 7}), "-1130") for tag in (1100, 1101, 1107, 1109)],
        *[("D", changed(LIMIT, {f"_{tag}": 7}), "-1130") for tag in (18, 835, 25001, 25032)],
        *[("XCN", changed(REPLACE, {f"_{tag}": 7}), "-1130") for tag in (25033, 25038)],
        ("q", "11=x|55=BTCUSDT|530=7", "-1130"),
        *[("E", listed(own=f"25014=L|{own}"), "-1130") for own in ("1385=7", "1385=2|25046=7")],
        *[
            ("E", listed(second=changed(PENDING, {tag: 7})), "-1130")
            for tag in ("_25011", "_25013")
        ],
        ("E", listed(first=changed(LIMIT, {"_54": 5})), "-1117"),
    ],
)
def test_a_malformed_id_or_an_unknown_value_is_refused(strict, lenient, kind, fields, code):
    assert (refusal(Client(strict).ask(kind, fields)), strict.count(86400)) == (code, 0)
    assert Client(lenient).ask(kind, fields)["35"] != "3"


@pytest.mark.parametrize(
    ("kind", "fields", "reply"),
    [
        *[("D", fields, "8") for fields in (LIMIT, MARKET, STOP, STOP_LIMIT, PEGGED)],
        ("D", changed(LIMIT, {"_11": "aZ09-_" * 6, "_55": "币安USDT"}), "8"),
        ("D", changed(LIMIT, {"_18": 6, "_59": None}), "8"),
        ("D", changed(MARKET, {"_38": None, "_152": 100}), "8"),
        ("D", f"{without(STOP, 1102, 1109)}|25009=50", "8"),
        ("F", "11=x|37=1|55=BTCUSDT", "9"),
        ("XCN", f"{LIMIT}|25033=1|37=1", "9"),
        ("E", listed(), "N"),
        ("E", listed(second=without(PENDING, 38), own="1385=2|25014=L|25046=Y"), "N"),
    ],
)
def test_each_form_that_binance_documents_is_taken(strict, kind, fields, reply):
    assert Client(strict).ask(kind, fields)["35"] == reply


@pytest.mark.parametrize(("tag", "value"), [(25000, 5000), (56, "SPOT"), (49, "RAW"), (34, 2)])
def test_a_header_field_in_the_body_is_refused(strict, lenient, tag, value):
    fields, header = f"{LIMIT}|{tag}={value}", {f"_{tag}": None}
    client = Client(strict)
    assert (refusal(client.ask("D", fields, **header)), strict.count(86400)) == ("-1172", 0)
    assert client.ask("D", LIMIT, **{f"_{tag}": 3 if tag == 34 else value})["150"] == "0"
    assert Client(lenient).ask("D", fields, **header)["150"] == "0"


@pytest.mark.parametrize("window", ["60001", "60000.001", "6000.3465", "soon", "nan"])
def test_a_recv_window_is_at_most_a_minute_to_the_microsecond(strict, lenient, window):
    client = Client(strict)
    assert refusal(client.ask("D", LIMIT, _25000=window)) == "-1102"
    assert client.ask("D", LIMIT, _25000="60000.000")["150"] == "0"
    assert Client(lenient).ask("D", LIMIT, _25000=window)["150"] == "0"


def test_a_refusal_does_not_overtake_paused_requests(strict):
    client = Client(strict)
    with strict.paused():
        client.send("D", LIMIT)
        client.send("D", without(LIMIT, 44))
        assert client.silent()
    assert [client.read()["35"] for _ in range(2)] == ["8", "3"]


def test_the_builders_satisfy_it_with_the_longest_ids(harness):
    harness = harness(limits="50/1d")
    first, second = "a" * 36, "b" * 36
    messages = [new_order(first), new_order(second), new_order("m", price=None), new_order("c")]
    messages += [new_list("L2", "d", "e"), new_list("L3", "f", "g", "h"), amend("c", "c2", 1)]
    for message in (*messages, cancel(first), cancel_replace(second, "i")):
        assert harness.send(message)
    harness.settle()
    stats = harness.exchange.stats
    assert (stats.accepted, stats.cancels, harness.user.errors) == (10, 2, {})


# Logons


@pytest.mark.parametrize(
    ("change", "code"),
    [
        *[({f"_{tag}": None}, "-1102") for tag in (95, 96, 98, 553, 25035)],
        *[({f"_{tag}": 3}, "-1102") for tag in (98, 25035, 25036, 25045, 9406)],
        ({"header": {"_25000": 60001}}, "-1102"),
        ({"_25000": 5000}, "-1172"),
        *[({"header": {f"_{tag}": None}}, "-1102") for tag in (34, 49, 52)],
        ({"header": {"_34": 2}}, "-1179"),
        ({"_95": None, "_96": f"{SIGNATURE}|95=88"}, "-1172"),
    ],
)
def test_a_logon_must_be_complete(strict, lenient, change, code):
    client = Client(strict, **change)
    assert (refusal(client.reply), client.read()["35"], strict.sessions) == (code, "5", [])
    assert Client(lenient, **change).reply["35"] == "A"


def test_its_cfg_signs_with_a_key_that_lasts_until_it_closes(strict, lenient):
    keys = dict(line.split("=") for line in strict.cfg().splitlines() if "=" in line)
    key = Path(keys["BinancePrivateKeyFile"])
    assert key.exists()
    strict.close()
    assert not key.exists() and "Binance" not in lenient.cfg()


def test_its_cfg_leaves_the_logon_to_a_user_who_names_a_key(strict):
    lines = strict.cfg(BinancePrivateKeyFile="").splitlines()
    assert [line for line in lines if "Binance" in line] == ["BinancePrivateKeyFile="]


# Connections


def visit(exchange, **logon):
    """Log on and out again, and give the ErrorCode of a refusal."""
    client = Client(exchange, **logon)
    if client.reply["35"] == "A":
        client.ask("5", "")
    client.socket.close()
    return client.reply.get("25016")


@pytest.mark.parametrize(("flag", "other"), ["NY", "YN"])
def test_each_endpoint_takes_ten_connections(strict, lenient, flag, other):
    clients = [Client(each, f"C{n}", _9406=flag) for each in (strict, lenient) for n in range(10)]
    assert len(strict.sessions) == 10
    assert visit(strict, _9406=flag) == "-1034"
    assert visit(strict, _9406=other) is visit(lenient, _9406=flag) is None
    clients[0].ask("5", "")
    assert visit(strict, _9406=flag) is None


@pytest.mark.parametrize(("flag", "other"), ["NY", "YN"])
def test_each_endpoint_takes_fifteen_attempts_in_thirty_seconds(strict, lenient, flag, other):
    assert [visit(strict, _9406=flag) for _ in range(16)] == [None] * 15 + ["-1034"]
    assert [visit(lenient, _9406=flag) for _ in range(16)] == [None] * 16
    assert visit(strict, _9406=other) is None


def test_a_bad_logon_is_an_attempt_and_the_window_follows_the_stub_s_clock(strict):
    started = strict.now()
    assert [visit(strict, _108=1) for _ in range(15)] == ["-1102"] * 15
    ended = strict.now()
    strict.advance(started + 25 - ended)
    assert [visit(strict) for _ in range(15)] == ["-1034"] * 15
    strict.advance(ended + 30 - strict.now())
    assert visit(strict) is None
