"""Redis as desks run it: real servers, replicas and Sentinels, all on loopback."""

import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import redis
from helpers import RedisServer, free_port

from benchmarks.redis_server import SentinelServer, listening
from fixlimit import ConfigError
from fixlimit.stores.journal import Refused, StoreError
from fixlimit.stores.redis import RedisJournal
from fixlimit.stores.redis_errors import explain
from fixlimit.stores.redis_link import RedisLink
from fixlimit.stores.redis_url import parse_url
from fixlimit.testing import new_order, wait_until

PAGE = (Path(__file__).parents[2] / "docs/stores.md").read_text(encoding="utf-8")
USER, SENTINEL_USER = re.findall(r"(?m)^ACL SETUSER .*", PAGE.replace(">PASSWORD", ">sesame"))
PUSH = "return redis.call('RPUSH', KEYS[1], 'x')"


@pytest.fixture
def stack(redis_server):
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def link(stack, monkeypatch):
    """Makes a link that no timeout strikes because the machine is busy."""
    monkeypatch.setattr("fixlimit.stores.redis_link.TIMEOUT_SECONDS", 5.0)
    monkeypatch.setattr("fixlimit.stores.redis_sentinel.REPLY_SECONDS", 1.0)

    def make(url):
        made = RedisLink(url, "fixlimit:a")
        stack.callback(made.close)
        return made

    return make


@pytest.fixture
def silent(stack):
    return stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]


def admin(server):
    return redis.Redis("127.0.0.1", server.port, protocol=2)


def run(server, line):
    with admin(server) as client:
        return client.execute_command(*line.split())


def as_user(url):
    return url.replace("//", "//fixlimit:sesame@")


def through(*ports, service="desk"):
    return f"redis+sentinel://{','.join(f'127.0.0.1:{port}' for port in ports)}/{service}"


def push(link, key="fixlimit:a"):
    return link.call("EVALSHA", link.call("SCRIPT", "LOAD", PUSH), 1, key)


def fails(kind, words, action):
    with pytest.raises(StoreError, match=words) as error:
        action()
    assert type(error.value) is kind and "sesame" not in str(error.value)


def test_a_link_never_connects_by_itself(link, redis_server):
    link = link(redis_server.url.replace("redis", "valkey"))
    fails(StoreError, "not connected", lambda: push(link))
    history = link.connect()
    assert len(history) == 40 and not run(redis_server, "KEYS *")
    run(redis_server, "CLIENT KILL TYPE normal")
    fails(StoreError, "closed|reset", lambda: push(link))
    fails(StoreError, "not connected", lambda: push(link))
    assert link.connect() == history and push(link) == 1
    redis_server.stop()
    redis_server.start()
    assert link.connect() != history


def test_a_unix_socket(link, stack, monkeypatch):
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # a socket's path is short
    path = folder / "r.sock"
    stack.enter_context(RedisServer(folder, "--unixsocket", str(path), "--requirepass", "sesame"))
    probe = stack.enter_context(socket.socket(socket.AF_UNIX))
    wait_until(lambda: probe.connect_ex(str(path)) == 0)  # the file comes before the listener
    monkeypatch.chdir(folder)
    urls = [f"unix://:sesame@{path}", "unix://r.sock?password=sesame"]
    links = [link(url) for url in (*urls, f"{urls[0]}?db=1&socket_keepalive=1")]
    assert [each.connect() and push(each) for each in links] == [1, 2, 1]
    fails(Refused, "password", link(f"unix://{path}").connect)


def test_tls_to_a_server_and_its_sentinel(link, stack, redis_server, tmp_path):
    with admin(redis_server) as client:
        if not client.config_get("tls-port") or not shutil.which("openssl"):
            pytest.skip("no openssl, or a redis-server without TLS")
    pem, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    line = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*line.split(), "-out", pem, "-keyout", key], check=True, capture_output=True)
    tls = [f"tls-cert-file {pem}", f"tls-key-file {key}", "tls-auth-clients no"]
    secure, watching = RedisServer(tmp_path), free_port()
    options = [word for each in (*tls, f"tls-port {secure.port}") for word in f"--{each}".split()]
    stack.enter_context(RedisServer(tmp_path, *options))
    stack.enter_context(SentinelServer(tmp_path, secure, *tls, f"tls-port {watching}"))
    for url in (secure.url.replace("redis", "valkeys"), through(watching).replace("+", "s+")):
        assert link(f"{url}?ssl_ca_certs={pem}&ssl_check_hostname=true").connect()
        fails(Refused, "certificate is not trusted", link(url).connect)
        fails(Refused, "ssl_ca_certs", link(f"{url}?ssl_ca_certs={pem}x").connect)


def test_no_option_does_harm(link, redis_server):
    options = (
        "decode_responses=True protocol=3 socket_timeout=0.000001 socket_connect_timeout=0 retry=3 "
        "retry_on_timeout=1 retry_on_error=x health_check_interval=1 encoding=utf-16 timeout=x "
        "max_connections=0 socket_read_size=0 parser_class=x connection_class=x socket_type=9 "
        "credential_provider=x client_name=bot db=2"
    )
    link = link(f"{redis_server.url}?{options.replace(' ', '&')}")
    link.connect()
    assert link.call("ECHO", b"\xff") == b"\xff"
    assert re.search(rb"name=bot .* db=2 ", link.call("CLIENT", "INFO"))
    assert isinstance(link.call("CONFIG", "GET", "port"), list)
    assert link.call("BLPOP", "fixlimit:none", 0.01) is None


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("pasword=sesame", "pasword in the URL is unknown"),
        ("password=open&sesame=1", "an option in the URL is unknown"),
        ("ssl=true", "with rediss"),
        ("ssl_cert_reqs=none", "with rediss"),
        ("db=x", "db"),
        ("db=99", "no such db"),
        ("client_name=a+b", "client_name"),
        ("password=sesame", "user or password"),
    ],
)
def test_a_wrong_option_is_refused(link, redis_server, option, words):
    fails(Refused, words, link(f"{redis_server.url}?{option}").connect)


def test_the_documented_rights_are_enough_to_trade(harness, redis_server):
    run(redis_server, USER)
    harness = harness(OrderLimitStore=as_user(f"{redis_server.url}?db=1"))
    assert harness.app.send(new_order("a"), harness.session, timeout=30)


def test_each_missing_right_is_named_at_connect(link, redis_server):
    link = link(as_user(f"{redis_server.url}?db=1"))
    for right in set(re.findall(r"\+\S+", USER)) - {"+info"}:
        run(redis_server, USER.replace(" on ", " reset on ").replace(f" {right}", ""))
        fails(Refused, f"ACL right {re.escape(right)}$", link.connect)
    with admin(redis_server) as client:
        assert not client.info("keyspace")


def test_a_missing_right_is_named_for_a_user_with_one_key(link, redis_server):
    run(redis_server, USER.replace(" +ltrim", "").replace(":*", ":a"))
    fails(Refused, r"ACL right \+ltrim$", link(as_user(redis_server.url)).connect)


def test_a_user_may_have_one_key_and_no_info(link, redis_server):
    run(redis_server, USER.replace(" +info", "").replace(":*", ":a"))
    link = link(as_user(redis_server.url))
    assert link.connect() == "" and push(link) == 1
    fails(Refused, r"ACL right ~fixlimit:\*", lambda: push(link, "fixlimit:b"))
    with admin(redis_server) as client:
        client.replicaof("127.0.0.1", free_port())
    fails(StoreError, "replica", link.connect)


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ("ACL SETUSER fixlimit -rpush", Refused, r"ACL right \+rpush$"),
        ("CONFIG SET maxmemory 1", StoreError, "out of memory"),
        ("CONFIG SET min-replicas-to-write 1", StoreError, "NOREPLICAS"),
        ("REPLICAOF 127.0.0.1 {}", StoreError, "demoted"),
    ],
)
def test_a_failure_inside_a_script_is_named(link, redis_server, silent, change, kind, words):
    run(redis_server, USER)
    link = link(as_user(redis_server.url))
    link.connect()
    run(redis_server, change.format(silent))
    fails(kind, words, lambda: push(link))


def test_a_replica_that_serves_no_stale_data_is_not_taken_for_a_cluster(link, redis_server, silent):
    link = link(redis_server.url)
    link.connect()
    run(redis_server, "CONFIG SET replica-serve-stale-data no")
    run(redis_server, f"REPLICAOF 127.0.0.1 {silent}")
    fails(StoreError, "read-only replica", lambda: link.call("LLEN", "fixlimit:a"))


def test_dead_silent_and_stale_sentinels_are_passed_over(
    link, stack, redis_server, silent, tmp_path
):
    stale = stack.enter_context(SentinelServer(tmp_path, RedisServer(tmp_path)))
    sound = stack.enter_context(SentinelServer(tmp_path, redis_server))
    link = link(through(free_port(), silent, stale.port, sound.port, service="desk/1"))
    fails(StoreError, "Sentinel knows no primary yet", link.connect)
    assert link.connect() and b" db=1 " in link.call("CLIENT", "INFO")
    sound.stop()
    stale.stop()
    time.sleep(1.1)
    assert push(link) == 1
    fails(StoreError, "no Sentinel answers", link.connect)


def test_a_sentinel_s_set_up_is_checked(link, stack, redis_server, tmp_path):
    sentinel = stack.enter_context(SentinelServer(tmp_path, redis_server))
    url = through(sentinel.port)
    fails(Refused, "no service named dusk", link(url.replace("desk", "dusk")).connect)
    fails(Refused, "not a Sentinel", link(through(redis_server.port)).connect)
    fails(Refused, r"write redis\+sentinel", link(sentinel.url).connect)
    run(redis_server, USER)
    run(sentinel, SENTINEL_USER.replace("sesame", "sesame2"))
    run(sentinel, "ACL SETUSER idle on >sesame2")
    run(sentinel, "ACL SETUSER default resetpass >other")
    fails(Refused, "sentinel_password", link(url).connect)
    url = as_user(f"{url}?sentinel_password=sesame2&sentinel_username=")
    fails(Refused, r"ACL right \+sentinel\|get-master", link(f"{url}idle").connect)
    assert link(f"{url}fixlimit").connect()


def eventually(action):
    def attempt():
        with suppress(redis.RedisError):
            return action()
        time.sleep(0.05)

    wait_until(attempt, 60)


def test_every_script_declares_the_keys_that_it_uses(stack, redis_server):
    """ElastiCache Serverless refuses a script that declares none."""
    journal = RedisJournal(redis_server.url, "", "a")
    stack.callback(journal.close)
    with admin(redis_server) as client, client.monitor() as monitor:
        journal.connect()
        journal.exchange(None)
        journal.exchange(b"line")
        run(redis_server, "ECHO end")
        commands = list(iter(lambda: monitor.next_command()["command"].split(), ["ECHO", "end"]))
    declared, used = [], set()
    for name, *arguments in filter(None, commands):
        if name == "EVALSHA":
            declared = arguments[2 : 2 + int(arguments[1])]
        elif arguments and arguments[0].startswith("fixlimit:"):
            assert arguments[0] in declared
            used.add(arguments[0])
    assert used == {"fixlimit::probe{fixlimit:a}", "fixlimit:a"}


@pytest.fixture
def cluster_node(stack, tmp_path):
    """Starts a cluster-enabled server that holds the given hash slots."""

    def start(slots=()):
        while True:
            server = RedisServer(Path(tempfile.mkdtemp(dir=tmp_path)), "--cluster-enabled", "yes")
            if server.port < 55_000 and not listening(server.port + 10_000):  # the cluster bus
                break
        stack.enter_context(server)
        if slots:
            run(server, f"CLUSTER ADDSLOTS {' '.join(map(str, slots))}")
        return server

    return start


def wait_for_cluster(server):
    eventually(lambda: "ok" in str(run(server, "CLUSTER INFO")).partition("cluster_state")[2][:8])


@pytest.mark.parametrize("db", [0, 1])
def test_a_cluster_with_no_slots_is_refused_at_the_start(harness, cluster_node, db):
    with pytest.raises(ConfigError, match="Redis Cluster is not supported"):
        harness(OrderLimitStore=f"{cluster_node().url[:-1]}{db}")


def test_a_cluster_node_that_redirects_is_refused_at_the_start(harness, cluster_node):
    empty, full = cluster_node(), cluster_node(range(16384))
    run(empty, f"CLUSTER MEET 127.0.0.1 {full.port}")
    wait_for_cluster(empty)
    with pytest.raises(ConfigError, match="Redis Cluster is not supported"):
        harness(OrderLimitStore=empty.url)


def test_a_cluster_node_that_holds_the_key_still_trades_with_a_warning(
    harness, cluster_node, caplog
):
    wait_for_cluster(node := cluster_node(range(16384)))
    harness = harness(OrderLimitStore=node.url)
    assert harness.app.send(new_order("a"), harness.session, timeout=30)
    assert caplog.text.count("Redis Cluster is not supported") == 1


@pytest.mark.parametrize(
    "reply",
    [
        "MOVED 3999 127.0.0.1:6381",
        "ASK 3999 127.0.0.1:6381",
        "CROSSSLOT Keys in request don't hash to the same slot",
        "CLUSTERDOWN Hash slot not served",
        "CLUSTERDOWN The cluster is down",
        "TRYAGAIN Multiple keys request during rehashing of slot",
    ],
)
def test_a_cluster_s_error_is_known_without_the_classes_that_redis_py_5_0_lacks(reply):
    error = explain(redis.ResponseError(reply), parse_url("redis://127.0.0.1"))
    assert "Redis Cluster is not supported" in str(error)
    assert isinstance(error, Refused) != bool(re.search("is down|TRYAGAIN", reply))


def check_resumes(harness):
    for name in "cde":
        assert harness.app.send(new_order(name), harness.session, timeout=60)
    assert (harness.fill_up(), harness.exchange.stats.limit_rejects) == (0, 0)


def start_trading(harness, url):
    harness = harness(OrderLimitStore=url)
    for name in "ab":
        assert harness.app.send(new_order(name), harness.session, timeout=30)
    harness.settle()
    return harness


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("killed", "closed by server|reset by peer|Broken pipe|no primary yet"),
        ("frozen", "does not answer"),
        ("graceful", "failover: Sentinel now names"),
    ],
    ids=["killed", "frozen", "graceful"],
)
def test_trading_resumes_after_a_failover(
    harness, stack, tmp_path, caplog, monkeypatch, fault, words
):
    monkeypatch.setattr("fixlimit.stores.redis_link.TIMEOUT_SECONDS", 1.0)
    primary = stack.enter_context(RedisServer(tmp_path, "--repl-diskless-sync-delay", "0"))
    (tmp_path / "replica").mkdir()
    follow = ("--replicaof", "127.0.0.1", str(primary.port))
    replica = stack.enter_context(RedisServer(tmp_path / "replica", *follow))
    client = stack.enter_context(admin(replica))
    eventually(lambda: client.info("replication")["master_link_status"] == "up")
    lines = ["sentinel failover-timeout desk 3000"]
    if fault != "graceful":
        lines.append("sentinel down-after-milliseconds desk 1500")
    sentinel = stack.enter_context(SentinelServer(tmp_path, primary, *lines))
    harness = start_trading(harness, through(free_port(), sentinel.port))
    eventually(lambda: any(b"ok" in each for each in run(sentinel, "SENTINEL REPLICAS desk")))

    if fault == "graceful":
        eventually(lambda: run(sentinel, "SENTINEL FAILOVER desk"))
    else:
        primary.process.send_signal(signal.SIGKILL if fault == "killed" else signal.SIGSTOP)
    wait_until(lambda: re.search(words, caplog.text), 30)
    check_resumes(harness)
    assert client.info("replication")["role"] == "master"
    assert client.info("commandstats")["cmdstat_evalsha"]["calls"]


def test_trading_resumes_when_a_demoted_primary_is_promoted(
    harness, redis_server, silent, caplog, monkeypatch
):
    monkeypatch.setattr("fixlimit.stores.redis_link.TIMEOUT_SECONDS", 1.0)
    harness = start_trading(harness, redis_server.url)
    run(redis_server, f"REPLICAOF 127.0.0.1 {silent}")
    wait_until(lambda: "the primary was demoted" in caplog.text, 30)
    run(redis_server, "REPLICAOF NO ONE")
    check_resumes(harness)
