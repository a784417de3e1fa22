"""Signed logons, TLS through a real stunnel, and Binance's own client. All on loopback."""

import datetime
import logging
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from helpers import free_port
from raw_client import Client

from benchmarks.redis_server import listening
from fixlimit import ConfigError, OrderLimitApplication, load_settings
from fixlimit.config.files import bundled
from fixlimit.config.keys import API_KEY_VARIABLE, PASSPHRASE_VARIABLE
from fixlimit.fix.build import build
from fixlimit.fix.logon import Signer
from fixlimit.testing import Exchange, Recorder, new_order, running, settings_from, wait_until

API_KEY = "k" * 64


def save(key, path, passphrase=None):
    lock = pem.BestAvailableEncryption(passphrase) if passphrase else pem.NoEncryption()
    path.write_bytes(key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, lock))
    return path


def public(key):
    return key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo)


def certificate(folder, host):
    """A self-signed certificate file and its key file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.timezone.utc)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, host)])
    day, serial = datetime.timedelta(days=1), x509.random_serial_number()
    builder = x509.CertificateBuilder(name, name, key.public_key(), serial, now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(host)]), False)
    path = folder / f"{serial}.crt"
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem.Encoding.PEM))
    return path, save(key, folder / f"{serial}.key")


@pytest.fixture
def key(monkeypatch):
    monkeypatch.delenv(API_KEY_VARIABLE, raising=False)
    monkeypatch.delenv(PASSPHRASE_VARIABLE, raising=False)
    return ed25519.Ed25519PrivateKey.generate()


def test_the_signature_covers_five_header_fields_in_binance_s_order():
    header = {"52": "20261221-10:00:00.123", "34": "1", "56": "SPOT", "49": "DESK"}
    logon, signed = build("A", {"25035": 1}, header), []
    Signer("api", lambda payload: signed.append(payload) or b"\xfb\xff").sign(logon)
    assert signed == [b"A\x01DESK\x01SPOT\x011\x0120261221-10:00:00.123"]
    assert [logon.getField(tag) for tag in (95, 96, 141, 553, 25035)] == [
        "4",
        "+/8=",
        "Y",
        "api",
        "1",
    ]


@pytest.mark.parametrize("from_environment", [False, True])
def test_a_signed_logon_is_accepted(harness, key, tmp_path, monkeypatch, caplog, from_environment):
    caplog.set_level(logging.DEBUG)
    path = save(key, tmp_path / "key.pem", b"sesame" if from_environment else None)
    keys = {"BinanceApiKey": API_KEY}
    if from_environment:
        monkeypatch.setenv(API_KEY_VARIABLE, keys.pop("BinanceApiKey"))
        monkeypatch.setenv(PASSPHRASE_VARIABLE, "sesame")
    assert harness(public_keys={API_KEY: public(key)}, BinancePrivateKeyFile=path, **keys).send()
    assert API_KEY not in caplog.text


def test_without_the_keys_the_logon_is_the_user_s_alone(harness, tmp_path):
    harness(logs=tmp_path, strict=False)  # a strict stub refuses the bare Logon
    logon = next(tmp_path.glob("FIX*messages*")).read_text().splitlines()[0]
    assert re.findall("\x01([0-9]+)=", logon)[6:] == ["98", "108", "141", "10"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("ec", "its type is EC.*only Ed25519"),
        ("public", "that is the public key"),
        ("junk", "not an Ed25519 private key"),
        ("locked", "encrypted.*BINANCE_PRIVATE_KEY_PASSPHRASE"),
        ("wrong passphrase", "does not open it"),
        ("absent", "No such file"),
        ("no api key", "no API key"),
    ],
)
def test_a_bad_key_is_refused_before_connecting(
    fixlimit_exchange, key, tmp_path, monkeypatch, fault, words
):
    path = tmp_path / "key.pem"
    if fault in ("public", "junk"):
        path.write_bytes(public(key) if fault == "public" else b"junk")
    elif fault != "absent":
        other = ec.generate_private_key(ec.SECP256R1())
        save(other if fault == "ec" else key, path, None if fault == "ec" else b"sesame")
    if fault == "wrong passphrase":
        monkeypatch.setenv(PASSPHRASE_VARIABLE, "barley")
    api_key = "" if fault == "no api key" else API_KEY
    settings = settings_from(
        fixlimit_exchange.cfg(BinanceApiKey=api_key, BinancePrivateKeyFile=path)
    )
    with pytest.raises(ConfigError, match=words) as error:
        OrderLimitApplication(None, settings)
    assert API_KEY not in str(error.value) and "barley" not in str(error.value)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("key", "private key is not the one"), ("api", "API key is unknown"), ("name", "locked")],
)
def test_a_refused_logon_names_its_cause(key, tmp_path, caplog, fault, words):
    known = {"key": public(ed25519.Ed25519PrivateKey.generate()), "api": public(key)}
    keys = None if fault == "name" else {API_KEY if fault == "key" else "other": known[fault]}
    with Exchange(public_keys=keys, strict=True) as exchange:
        rival = Client(exchange, f"no{fault}")
        path = save(key, tmp_path / "key.pem")
        cfg = exchange.cfg(f"no{fault}", BinanceApiKey=API_KEY, BinancePrivateKeyFile=path)
        settings = settings_from(cfg)
        with OrderLimitApplication(None, settings) as app, running(app, settings) as [session]:
            wait_until(lambda: words in caplog.text)
            assert not app.wait_ready(0) and not app.send(new_order("a"), session)
        rival.socket.close()
    assert API_KEY not in caplog.text


@pytest.mark.parametrize(
    ("venue", "fault"),
    [("testnet", None), ("production", None), ("testnet", "host name"), ("production", "chain")],
)
def test_the_shipped_files_work_through_stunnel(
    stunnel_path, key, tmp_path, monkeypatch, caplog, venue, fault
):
    conf = bundled(f"cfg/stunnel-{venue}.conf").read_text()
    cfg = bundled(f"cfg/{venue}.cfg").read_text().replace("DESK1", f"t{free_port()}")
    host, shipped_port = (
        re.search(r"connect = (.*):9000", conf)[1],
        re.search(r"Port=(\d+)", cfg)[1],
    )
    served = certificate(tmp_path, "wrong.test" if fault == "host name" else host)
    trusted = certificate(tmp_path, host)[0] if fault == "chain" else served[0]
    with ExitStack() as stack:
        keys = {API_KEY: public(key)}
        exchange = stack.enter_context(Exchange(tls=served, public_keys=keys, strict=True))
        port = free_port()
        conf = conf.replace(f":{shipped_port}", f":{port}")
        conf = re.sub(r"connect = .*", f"connect = 127.0.0.1:{exchange.port}", conf)
        conf = re.sub(r"CAfile = .*", f"CAfile = {trusted}", conf)
        assert re.findall(r"(?m)^connect\s*=\s*(.*):", conf) == ["127.0.0.1"]
        (tmp_path / "stunnel.conf").write_text(conf)
        (tmp_path / "a.cfg").write_text(cfg.replace(shipped_port, str(port)))
        save(key, tmp_path / f"{venue}.pem")
        monkeypatch.setenv(API_KEY_VARIABLE, API_KEY)
        log = stack.enter_context((tmp_path / "log").open("w"))
        stunnel = subprocess.Popen([stunnel_path, tmp_path / "stunnel.conf"], stderr=log)
        stack.enter_context(stunnel)
        stack.callback(stunnel.kill)
        wait_until(lambda: listening(port))
        settings, user = load_settings(tmp_path / "a.cfg"), Recorder()
        app = stack.enter_context(OrderLimitApplication(user, settings))
        [session] = stack.enter_context(running(app, settings))
        if fault:
            wait_until(lambda: "stunnel's log" in caplog.text, 30)
            assert "CERT: " in (tmp_path / "log").read_text() and exchange.stats.logons == 0
        else:
            assert app.wait_ready(10) and app.send(new_order("a"), session)
            wait_until(lambda: user.received("8"))


def test_binance_s_own_connector_trades_on_the_stub(key, tmp_path, monkeypatch):
    served = certificate(tmp_path, "localhost")
    monkeypatch.setenv("SSL_CERT_FILE", str(served[0]))
    keys = {API_KEY: public(key)}
    with Exchange(tls=served, public_keys=keys, limits="50/1d", strict=True) as exchange:
        exchange.advance_to_reset(86400)
        script = Path(__file__).with_name("connector_client.py")
        line = [sys.executable, script, str(exchange.port), API_KEY, save(key, tmp_path / "k.pem")]
        result = subprocess.run(line, capture_output=True, text=True, timeout=100)
        assert result.stdout.splitlines() == ["order single 0", "list 3 2", "limit 3 50"], result
        assert exchange.stats.accepted == 3


def test_a_wheel_takes_named_files_from_cfg_and_so_no_private_key(pytestconfig):
    root = pytestconfig.rootpath
    packed = re.findall(r'(?m)^"(cfg[^"]*)" =', (root / "pyproject.toml").read_text())
    assert packed and all((root / name).is_file() for name in packed)
