"""Binance's own connector under a Limiter, against the strict stub over TLS on loopback."""

import datetime
import itertools
import logging
import os
import re
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.importorskip("binance_fix_connector")

from binance_fix_connector import fix_connector
from cryptography import x509
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from fixlimit import Limiter, Reason
from fixlimit.binance_connector import attach
from fixlimit.testing import Exchange, wait_until
from fixlimit.testing.wire import frame

ROOT = Path(__file__).parents[2]
API_KEY, KEY = "the-api-key", Ed25519PrivateKey.generate()
TERMS = {55: "BTCUSDT", 54: 1, 38: 1, 40: 2, 44: 100, 59: 1}
names = (f"o{n}" for n in range(10**9))
naming = threading.Lock()


class Desk:
    """A stub, a limiter, and clients that can reach nothing but that stub."""

    def __init__(self, stack, tls, limits="5/1h", keys=None, **behaviour):
        public = KEY.public_key().public_bytes(
            pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo
        )
        stub = Exchange(
            tls=tls, public_keys={API_KEY: public}, limits=limits, strict=True, **behaviour
        )
        self.stack, self.exchange = stack, stack.enter_context(stub)
        # The connector reads and writes one SSL object from two threads. OpenSSL can crash if it
        # writes while it handles a session ticket, and on loopback one arrives just at the Logon.
        stub._server._ssl_context.num_tickets = 0
        stub.advance_to_reset(86400)
        self.limiter = stack.enter_context(Limiter(**keys or {}))
        self.endpoint = f"tcp+tls://localhost:{stub.port}"

    def client(self, create=fix_connector.create_order_entry_session, api_key=API_KEY, **more):
        client = create(api_key=api_key, private_key=KEY, endpoint=self.endpoint, **more)
        self.stack.callback(client.disconnect)
        self.stack.callback(lambda: client.restart_session and client.restart_session.disconnect())
        self.stack.callback(setattr, client, "restart_flag", False)
        return client

    def attached(self, client=None):
        attach(client := client or self.client(), self.limiter)
        assert self.limiter.wait_ready(10)
        return client

    def accepts(self, orders):
        wait_until(lambda: self.exchange.stats.accepted == orders)
        stats = self.exchange.stats
        assert (stats.limit_rejects, stats.other_rejects) == (0, 0)


@pytest.fixture
def tls(tmp_path, monkeypatch):
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    now, day = datetime.datetime.now(datetime.timezone.utc), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, KEY.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
        .sign(KEY, None)
    )
    files = tmp_path / "stub.crt", tmp_path / "key.pem"
    files[0].write_bytes(certificate.public_bytes(pem.Encoding.PEM))
    files[1].write_bytes(
        KEY.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    )
    monkeypatch.setenv("SSL_CERT_FILE", str(files[0]))
    return files


@pytest.fixture
def start(tls, monkeypatch):
    connect = socket.create_connection

    def only_loopback(address):
        assert address[0] == "localhost"
        return connect(address)

    monkeypatch.setattr(socket, "create_connection", only_loopback)
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)  # the connector calls it
    with ExitStack() as stack:
        yield lambda *limits, **more: Desk(stack, tls, *limits, **more)


def build(client, kind, fields):
    message = client.create_fix_message_with_basic_header(kind)
    for tag, value in fields.items():
        message.append_pair(tag, value)
    return message


def order(client, name=None):
    with naming:
        name = name or next(names)
    return build(client, "D", {11: name, **TERMS})


def send(client, orders):
    """Returns how many of them were sent."""
    return sum(bool(client.send_message(order(client))) for _ in range(orders))


def kinds(messages):
    return [each.get(35).decode() for each in messages]


@pytest.mark.parametrize("reply", ["on its way", "in the queue", "taken", "taken and forgotten"])
def test_attach_works_wherever_the_reply_to_the_logon_is(start, reply):
    # With so low a message limit, a query that has to be repeated comes 5 s later.
    desk = start(latency=0.1 * (reply == "on its way"), message_limit="60/1m")
    client = desk.client()
    if reply != "on its way":
        wait_until(client.queue_msg_received.qsize)
    if reply.startswith("taken"):
        client.get_all_new_messages_received()
    if reply.endswith("forgotten"):
        client.messages_sent.clear()
    attach(client, desk.limiter)
    assert desk.limiter.wait_ready(3) and send(client, 8) == 5
    desk.accepts(5)


def test_attach_works_before_the_client_has_connected(start):
    desk = start()
    flags = {"reset_seq_num_flag": "Y", "drop_copy_flag": "N"}
    client = desk.client(fix_connector.BinanceFixConnector, sender_comp_id="OWN", **flags)
    attach(client, desk.limiter)
    assert client.send_message(order(client)).reason is Reason.LOGGED_OUT
    client.connect()
    client.logon()
    assert desk.limiter.wait_ready(10) and send(client, 8) == 5
    desk.accepts(5)


def test_a_blocked_order_leaves_no_gap_and_messages_may_be_built_in_advance(start):
    desk = start()
    client = desk.client()
    early = [order(client, f"e{n}") for n in range(7)]
    desk.attached(client)
    client.heartbeat()
    reasons = [client.send_message(each, raw=True).reason for each in reversed(early)]
    assert reasons == [None] * 5 + [Reason.ORDER_LIMIT] * 2
    desk.accepts(5)
    desk.exchange.fill("e6")
    wait_until(lambda: client.send_message(early[0]))
    desk.accepts(6)
    last = desk.exchange.received("D")[-1]
    assert (last["34"], last["52"]) == (early[0].get(34).decode(), early[0].get(52).decode())
    assert desk.exchange.sessions == ["BOETRADE"]


def test_orders_and_messages_from_before_attach_count(start):
    desk = start("100/1h", message_limit="50/1h")
    client = desk.client()
    for _ in range(30):
        client.send_message(order(client))
    desk.attached(client)
    assert desk.limiter.status().windows[0].count >= 30
    sent = send(client, 30)
    assert 0 < sent <= 8 and client.send_message(order(client)).reason is Reason.MESSAGE_LIMIT
    desk.accepts(30 + sent)


def test_orders_in_flight_at_attach_draw_no_reject_and_waste_no_slot(start):
    desk = start("40/1h", latency=(0.0, 0.02))
    client = desk.client()
    for _ in range(30):
        client.send_message(order(client))
    desk.attached(client)
    wait_until(lambda: not send(client, 1) and desk.exchange.stats.accepted == 40)
    desk.accepts(40)


def test_messages_older_than_the_message_window_do_not_count(start):
    desk = start("100/1h", message_limit="50/10s")
    client = desk.client()
    client.current_utc_time = lambda: "20200101-00:00:00.000000"
    for _ in range(45):
        client.heartbeat()
    del client.current_utc_time
    wait_until(lambda: desk.exchange.stats.messages == 45)
    desk.exchange.advance_to_reset(10)
    wait_until(lambda: "1" in kinds(client.queue_msg_received.queue.copy()))
    assert send(desk.attached(client), 20) == 20


@pytest.mark.parametrize("threads", [1, 8])
def test_a_flood_with_fills_draws_no_reject_and_uses_95_percent_of_capacity(start, threads):
    desk = start("200/10s", taker_fills=0.5, credit_delay=(0.0, 0.05), latency=(0.0, 0.002))
    exchange, client, stop = desk.exchange, desk.attached(), threading.Event()

    def flood():
        sent = 0
        while not stop.is_set():
            if not (went := send(client, 1)):
                time.sleep(0.005)
            sent += went
        return sent

    with ThreadPoolExecutor(threads) as pool:
        floods = [pool.submit(flood) for _ in range(threads)]
        try:
            for _ in range(3):
                exchange.advance_to_reset(10)
                time.sleep(3)
                assert exchange.count(10) >= 190
        finally:
            stop.set()
    desk.accepts(sum(each.result() for each in floods))
    assert exchange.stats.accepted > 1000 and exchange.sessions == ["BOETRADE"]
    assert not {"3", "5", "XLR"} & {*kinds(client.get_all_new_messages_received())}


def test_the_user_sees_their_own_queries_and_none_of_ours(start):
    desk = start()
    client = desk.attached()
    assert client.send_message(build(client, "XLQ", {6136: "mine"}))
    heard = client.retrieve_messages_until("XLR", timeout_seconds=10)
    assert kinds(heard) == ["A", "XLR"] and heard[1].get(6136) == b"mine"
    assert kinds(client.messages_sent) == ["A", "XLQ"] and desk.exchange.stats.queries > 1


def test_no_message_is_lost_wherever_a_read_ends(start):
    desk = start()
    client = desk.attached()
    client.get_all_new_messages_received()
    now, (peer,) = desk.exchange.now(), desk.exchange._acceptor.connections
    data = b"".join(frame("0", "BOETRADE", n, now, f"112=é{n}\x01") for n in range(1000))
    desk.exchange._call(lambda: peer._write(data))
    wait_until(lambda: client.queue_msg_received.qsize() >= 1000)
    heard = [each.get(112).decode() for each in client.get_all_new_messages_received()]
    assert heard == [f"é{n}" for n in range(1000)]


@pytest.mark.parametrize("how", ["the same client", "a new client"])
def test_a_dropped_socket_blocks_all_messages_and_the_count_survives_it(start, how):
    desk = start()
    old = client = desk.attached()
    assert send(client, 2) == 2
    desk.accepts(2)
    desk.exchange.disconnect()
    wait_until(lambda: not desk.limiter.status().ready)
    for message in (order(client), build(client, "0", {})):
        assert client.send_message(message).reason is Reason.LOGGED_OUT
    if how == "a new client":
        client = desk.attached()
        assert send(old, 1) == 0
        old.disconnect()
    else:
        client.connect()
        client.logon()
    assert desk.limiter.wait_ready(10) and send(client, 9) == 3
    desk.accepts(5)
    assert len(desk.limiter.status().sessions) == 1


def test_a_failed_write_is_not_reported_as_sent_and_keeps_its_slot(start):
    desk = start()
    client = desk.attached()
    write = client.sock.sendall

    def fail_after_writing(data):
        write(data)
        if b"\x0135=D\x01" in data:
            desk.accepts(1)
            raise BrokenPipeError

    desk.exchange.configure(latency=0.2)
    client.sock.sendall = fail_after_writing
    assert client.send_message(order(client, "a")).reason is Reason.LOGGED_OUT
    assert not desk.limiter.release("a") and desk.limiter.status().in_flight == 1
    assert kinds(client.messages_sent) == ["A"] and send(client, 1) == 0


def test_a_message_from_a_signal_handler_does_not_repeat_a_number(start):
    desk = start()
    client = desk.attached()
    connection = client._fixlimit._connection
    outbound = connection.outbound

    def interrupted(data):
        if b"\x0135=D\x01" in data:
            client.heartbeat()
        return outbound(data)

    connection.outbound = interrupted
    assert send(client, 2) == 2
    desk.accepts(2)


@pytest.mark.parametrize("notice", [0, 60], ids=["second logs on", "second is refused"])
def test_the_limiter_stays_attached_through_two_maintenances(start, notice, caplog):
    desk = start("10/1h")
    exchange, client = desk.exchange, desk.attached()
    queue = client.queue_msg_received
    for turn in (1, 2):
        assert client.send_message(order(client, f"m{turn}")) and send(client, 1)
        desk.accepts(2 * turn)
        exchange.maintenance(notice=notice)
        wait_until(lambda: len(desk.limiter.status().sessions) == 2 and client.restart_session)
        second = client.restart_session
        assert second.endpoint == desk.endpoint
        wait_until(second.queue_msg_received.qsize)
        exchange.fill(f"m{turn}")
        wait_until(lambda s=second: "8" in kinds(s.queue_msg_received.queue.copy()) or notice)
        caplog.clear()
        with caplog.at_level(logging.DEBUG):
            client.restart_time = datetime.datetime.now()
            client.restart_timer.join(20)
            assert desk.limiter.wait_ready(10)
        assert "Logon" in caplog.text and API_KEY not in caplog.text and "|96=" not in caplog.text
        client.logon()  # a program that knows the connector sends this itself
        fills = [each for each in client.get_all_new_messages_received() if each.get(150) == b"F"]
        assert [each.get(11).decode() for each in fills] == [f"m{turn}"]
    assert send(client, 20) == 8
    desk.accepts(12)
    assert client.queue_msg_received is queue and exchange.sessions == ["BOETRADE"]


def test_both_sessions_share_the_count_and_a_fill_that_both_hear_frees_one_slot(start):
    desk = start()
    client = desk.attached()
    client.sender_comp_id = "SECOND"  # the stub allows one connection for a SenderCompID
    client.schedule_restart()
    client.sender_comp_id, second = "BOETRADE", client.restart_session
    assert client.send_message(order(client, "a")) and send(second, 9) == 4
    desk.accepts(5)
    desk.exchange.fill("a")
    wait_until(lambda: send(second, 1))
    time.sleep(0.5)
    assert send(client, 3) + send(second, 3) == 0
    desk.accepts(6)


def test_disconnect_cancels_the_restart(start):
    desk = start()
    client = desk.attached()
    desk.exchange.maintenance(notice=60)
    wait_until(lambda: client.restart_timer and client.restart_session.queue_msg_received.qsize())
    client.disconnect()
    client.restart_time = datetime.datetime.now()
    client.restart_timer.join(10)
    assert desk.exchange.stats.logons == 1 and not client.is_connected


@pytest.mark.parametrize(
    ("stop", "reason"),
    [("close", Reason.NOT_READY), ("logout", Reason.LOGGED_OUT), ("disconnect", Reason.LOGGED_OUT)],
)
def test_a_shutdown_in_a_flood_stops_every_thread_s_orders(start, stop, reason):
    desk = start("5000/1h")
    client = desk.attached()

    def flood():
        for sent in itertools.count():
            if not (decision := client.send_message(order(client))):
                return sent, decision.reason
            time.sleep(0.002)

    with ThreadPoolExecutor(4) as pool:
        floods = [pool.submit(flood) for _ in range(4)]
        wait_until(lambda: desk.exchange.stats.accepted > 50)
        getattr(desk.limiter if stop == "close" else client, stop)()
    assert {each.result()[1] for each in floods} == {reason}
    if stop != "disconnect":
        desk.accepts(sum(each.result()[0] for each in floods))
    if stop == "close":
        assert client.send_message(build(client, "q", {11: "all", 55: "BTCUSDT", 530: 1}))
        wait_until(lambda: not desk.exchange.open_orders())


def test_disconnect_frees_a_writer_that_is_stuck(start):
    desk = start()
    client = desk.attached()
    (peer,) = desk.exchange._acceptor.connections
    desk.exchange._call(peer._transport.pause_reading)
    with ThreadPoolExecutor(1) as pool:
        stuck = pool.submit(client.send_message, build(client, "0", {112: "x" * 20_000_000}))
        wait_until(lambda: client._fixlimit._seq > len(desk.exchange.received()) + 1)
        client.disconnect()
        assert stuck.result(10).reason is Reason.LOGGED_OUT


@pytest.mark.parametrize("mode", ["observe", "off"])
def test_only_enforce_blocks(start, mode):
    desk = start(keys={"mode": mode})
    assert send(desk.attached(), 6) == 6
    wait_until(lambda: desk.exchange.stats.limit_rejects == 1)


def test_a_refused_logon_is_explained_without_the_key(start, caplog):
    desk = start()
    client = desk.client(api_key="unknown-key")
    attach(client, desk.limiter)
    assert client.send_message(order(client)).reason is Reason.LOGGED_OUT
    desk.limiter.close()
    assert "logon of BOETRADE refused" in caplog.text and "unknown-key" not in caplog.text


def test_a_drop_copy_gives_the_count_for_claims(start):
    desk = start()
    desk.exchange.place_outside(2)
    desk.attached(desk.client(fix_connector.create_drop_copy_session))
    assert sum(bool(desk.limiter.claim(f"c{n}")) for n in range(9)) == 3


def test_a_second_attach_counts_nothing_twice_and_another_limiter_is_refused(start):
    desk = start()
    client = desk.attached(desk.attached())
    with Limiter() as other, pytest.raises(ValueError, match="another Limiter"):
        attach(client, other)
    assert send(client, 9) == 5


def test_what_cannot_be_attached_gets_a_clear_error_and_is_left_alone(start, monkeypatch):
    desk = start()
    client, limiter = desk.client(), desk.limiter
    with pytest.raises(TypeError, match="not Limiter and BinanceFixConnector"):
        attach(limiter, client)
    with pytest.raises(ValueError, match="BMDWATCH is for market data"):
        attach(desk.client(fix_connector.create_market_data_session), limiter)
    with monkeypatch.context() as patch, pytest.raises(TypeError, match="has no schedule_restart"):
        patch.delattr(fix_connector.BinanceFixConnector, "schedule_restart")
        attach(client, limiter)
    with monkeypatch.context() as patch, pytest.raises(ModuleNotFoundError, match="pip install"):
        patch.setitem(sys.modules, fix_connector.__name__, None)
        attach(client, limiter)
    client.send_message = print
    with pytest.raises(TypeError, match="your own send_message"):
        attach(client, limiter)
    del client.send_message
    assert not limiter.status().sessions
    with pytest.raises(TypeError, match="must be a FixMessage"):
        desk.attached(client).send_message("35=D")


def test_the_example_trades_within_the_limit(start, tls):
    desk = start("4/1h")
    line = [sys.executable, ROOT / "examples/binance_connector_bot.py", desk.endpoint, tls[1]]
    environment = {**os.environ, "BINANCE_API_KEY": API_KEY}
    result = subprocess.run(line, capture_output=True, text=True, timeout=60, env=environment)
    assert result.returncode == 0 and API_KEY not in result.stdout + result.stderr
    assert re.fullmatch(r"(sent \w+\n){4}blocked: order_limit\n", result.stdout)
    desk.accepts(4)
    assert desk.exchange.received("5") and not desk.exchange.open_orders()
