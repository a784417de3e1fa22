"""Session files and rules files, as people save them and as they get them wrong."""

import codecs

import pytest
import quickfix as fix

from fixlimit import ConfigError, OrderLimitApplication, load_settings
from fixlimit.config import rules
from fixlimit.config.files import bundled
from fixlimit.config.sessions import KEYS
from fixlimit.durations import window_name
from fixlimit.fix.settings import session_configs
from fixlimit.stores.address import parse_address, redact

BASE = """[DEFAULT]
ConnectionType=initiator
BeginString=FIX.4.4
TargetCompID=SPOT
HeartBtInt=30
ResetOnLogon=Y
{}
[SESSION]
SenderCompID=ONE
"""
CLEAN = BASE.format(
    "OrderLimit=observe\nOrderLimitAccount=café\nOrderLimitCaps=80/10s,150000/1d\n"
    "OrderLimitFailOpen=Y\nOrderLimitSyncInterval=10\nOrderLimitRules=sub/rules.yaml\n"
    "OrderLimitStore=file:state"
)
UNTIDY = """; a note
  [ default ]  # the rest
connectiontype = Initiator
BEGINSTRING=fix.4.4
TargetCompID = SPOT   # always
HeartBtInt=30 s
ResetOnLogon=true
orderlimit\t=\tOBSERVE
OrderLimitAccount="café"
OrderLimitCaps = 80 / 10 s , 150_000/1D,  # a margin
OrderLimitFailOpen=yes# sic
OrderLimitSyncInterval=10\xa0S
OrderLimitRules=sub\\rules.yaml
OrderLimitStore=FILE:./state
[session]
SenderCompID=ONE"""
RULES = "version: 1\nmaker_credit: 3\ncredit_delay: 2\ncost:\n  XAK: 1\n"
SAVINGS = {
    "utf-8": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
}


@pytest.fixture
def load(tmp_path):
    def load(cfg, rules_text=RULES, save=str.encode):
        (tmp_path / "sub").mkdir(exist_ok=True)
        (tmp_path / "sub/rules.yaml").write_bytes(save(rules_text))
        (tmp_path / "a.cfg").write_bytes(save(cfg))
        return load_settings(tmp_path / "a.cfg")

    return load


@pytest.mark.parametrize("saving", SAVINGS)
def test_an_untidy_file_means_the_same_as_a_clean_one(load, saving, tmp_path):
    [clean] = session_configs(load(CLEAN)).values()
    untidy_rules = "# é\nMaker_Credit : 3 # ours\nCREDIT_DELAY: 2 s\nCost:\n\txak: 1"
    settings = load(UNTIDY, untidy_rules, SAVINGS[saving])
    assert list(session_configs(settings).values()) == [clean]
    assert (clean.mode, clean.account, clean.store.where) == (
        "observe",
        "café",
        f"{tmp_path}/state",
    )
    assert clean.policy.caps == {10: 80, 86400: 150_000} and clean.policy.fail_open
    assert (clean.policy.rules.maker_credit, clean.policy.rules.credit_delay) == (3, 2)
    assert (clean.policy.rules.cost["XAK"], clean.policy.rules.cost["D"]) == (1, 1)
    session = settings.get(settings.getSessions()[0])
    assert (session.getBool("ResetOnLogon"), session.getInt("HeartBtInt")) == (True, 30)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("OrderLimit=maybe", "OrderLimit=maybe.*enforce, observe or off"),
        ("OrderLimitCap=5/10s", "line 7.*Did you mean OrderLimitCaps"),
        ("OrderLimtReserve=5", "Did you mean OrderLimitReserve"),
        ("order_limit_store=memory", "Did you mean OrderLimitStore"),
        ("OrderLimitCaps=0/10s", "OrderLimitCaps=0/10s.*1 or more"),
        ("OrderLimitCaps=-5/10s", "1 or more"),
        ("OrderLimitCaps=5/0s", "a time from 1"),
        ("OrderLimitCaps=150,000/1d", "such as 80/10s"),
        ("OrderLimitCaps=5/10s,6/10s", "twice"),
        ("OrderLimitCaps=5/10s\nOrderLimitReserve=5", "OrderLimitReserve=5.*no room"),
        ("OrderLimitReserve=-1", "0 or more"),
        ("OrderLimitBlockedReplace=Y", "OrderLimitBlockedReplace=Y.*keep or cancel"),
        ("OrderLimitPriority=market,hedge", "OrderLimitPriority=.*'hedge'.*such as ioc,id:hedge"),
        ("OrderLimitPriority=id:hedge-.*", "can never match.*no '.' in a ClOrdID"),
        ("OrderLimitPriority=id:^h\u2013*", "can never match"),
        ("OrderLimitPriority=id:", "'id:' is unknown"),
        ("OrderLimitPriorityFailOpen=maybe", "OrderLimitPriorityFailOpen=maybe.*Y or N"),
        ("OrderLimitReserve=100%", "OrderLimitReserve=100%.*5, 5% or 5/10s,500/1d"),
        ("OrderLimitReserve=1,000/1d", "in '1', write a window.*5/10s,500/1d"),
        ("OrderLimitReserve=5/10s,6/10s", "given twice"),
        ("OrderLimitCaps=5/10s\nOrderLimitReserve=5/10s", "OrderLimitReserve=5/10s.*no room"),
        ("OrderLimitPace=10/10s", "OrderLimitPace=10/10s.*10%/10s,5%/1d"),
        ("OrderLimitPace=10%/soon", "length of time.*10%/10s,5%/1d"),
        ("OrderLimitReserve=1\nOrderLimitReserve=2", "set twice"),
        ("OrderLimitMakerCredit=1.5", "whole number"),
        ("OrderLimitSyncInterval=0", "OrderLimitSyncInterval=0.*from 0.05"),
        ("OrderLimitSyncInterval=nan", "length of time"),
        ("OrderLimitFailOpen=perhaps", "Y or N"),
        ("OrderLimitStore=postgres://db", "memory, file:DIR"),
        ("OrderLimitStore=redis://", "HOST:PORT"),
        ("OrderLimitStore=redis://a:1,b:2/0", "HOST:PORT/DB"),
        ("OrderLimitStore=redis+sentinel://a:1,b:2", "SERVICE"),
        ("OrderLimitStore=redis+sentinel://a:1,/desk", "SERVICE"),
        ("OrderLimitStore=unix://", "PATH"),
        ("OrderLimitRules=absent.yaml", "absent.yaml.*No such file"),
        ("UseDataDictionary=N", "UseDataDictionary=N.*LimitResponse"),
        ("DataDictionary=sub/rules.yaml", "no LimitResponse"),
        ("BinanceApiKey=abc", "add BinancePrivateKeyFile"),
        ("[SESSION]\nSenderCompID=TWO\nOrderLimitCaps=5/10s", "OrderLimitCaps is .* in session"),
        ("[SESSION]\nSenderCompID=TWO\nOrderLimitStore=file:x", "OrderLimitStore is memory"),
        ("[SESSION]\nSenderCompID=ONE", "Duplicate"),
        ("[SESSION]", "has no SenderCompID"),
        ("#" * 2**20, "size limit of 1024 KiB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_setting_is_refused_with_its_cause(load, line, words):
    with pytest.raises(ConfigError, match=words):
        load(BASE.format(line))


@pytest.mark.parametrize(
    "value", ['ioc, id:"h-*"', "'IOC', 'id:h-*'", "ID: h-* ; ioc,  # hedges", '"ioc id:[gh]-?"']
)
def test_quotes_and_spaces_in_a_priority_list_change_nothing(load, value):
    [config] = session_configs(load(BASE.format(f"OrderLimitPriority={value}"))).values()
    matches = config.options.priority.matches
    assert matches("", ("h-1",)) and matches("\x0159=3\x01", ()) and not matches("", ("q-1",))


def test_a_hash_in_a_folder_or_a_quoted_name_is_no_note(tmp_path):
    folder = tmp_path / "desk #1"
    folder.mkdir()
    (folder / "own.xml").write_bytes(bundled("spec/order-entry.xml").read_bytes())
    lines = 'DataDictionary=own.xml\nOrderLimitStore=file:x # note\nOrderLimitAccount="desk #1"'
    (folder / "a.cfg").write_text(BASE.format(lines))
    [config] = session_configs(load_settings(folder / "a.cfg")).values()
    assert (config.account, config.store.where) == ("desk #1", f"{folder}/x")


BOMB = "a0: &a0 [x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOMB, "aliases expanded"),
        ("cost: &loop [*loop]", "size limit"),
        ("[" * 5000, "size limit"),
        ("#" * 70_000, "size limit of 64 KiB"),
        ("maker_credit: !!python/object/apply:os.getpid []", "tags"),
        ("maker_credits: 2", "Did you mean maker_credit"),
        ("version: 2", "Upgrade"),
        ("cost: {Z: 1}", "no such request"),
        ("cost: {D: -1}", "from 0 to 100"),
        ("credit_delay: [1]", "one value"),
        ("a: b: c", "not valid YAML at line 1"),
        ("", "name: value"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_rules_file_is_refused_with_its_cause(tmp_path, text, words):
    (tmp_path / "r.yaml").write_text(text)
    with pytest.raises(ConfigError, match=words):
        rules.load(tmp_path / "r.yaml")


@pytest.mark.parametrize(
    "line",
    [
        "BinanceApiKey=hunter2",
        "OrderLimitStore=redis://:hunter2@host:port",
        "OrderLimitStore=redis://user:hunter2",
        "OrderLimitStore=redis://:hun#ter2/?@host",
        "OrderLimitStore=redis+sentinel://user:hunter2",
        "OrderLimitStore=redis+sentinel://:hun/ter2@a:1,b:2/desk",
        "OrderLimitStore=redis+sentinel://a:1/desk&sentinel_password=hunter2",
        "OrderLimitStore=unix://:hun/ter2@/run/redis.sock",
        "OrderLimitStore=unix://:hunter2/run/redis.sock",
        "OrderLimitStore=unix:///run/redis.sock&password=hunter2",
        "OrderLimitStore=rediz://host?password=hunter2",
        "[SESSION]\nSenderCompID=TWO\nOrderLimitStore=redis://:hunter2@host",
    ],
)
def test_no_error_shows_a_secret(load, line):
    with pytest.raises(ConfigError) as error:
        load(BASE.format(line))
    assert "hun" not in str(error.value) and "ter2" not in str(error.value)


def test_a_redacted_url_still_names_the_server():
    assert redact("rediss://me:pw@host:6380/2?password=pw") == "rediss://***@host:6380/2"


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("Valkey://:pw@host/1", "valkey://***@host/1"),
        ("valkeys://[::1]:6380?password=pw", "valkeys://[::1]:6380"),
        ("redis+sentinel://me:p,w@a:1,b:2/desk/3", "redis+sentinel://***@a:1,b:2/desk/3"),
        ("rediss+sentinel://a:1,b/desk?sentinel_password=pw", "rediss+sentinel://a:1,b/desk"),
        ("unix://:pw@/run/redis.sock?db=1", "unix://***@/run/redis.sock"),
        ("unix:///run/redis.sock?password=pw", "unix:///run/redis.sock"),
    ],
)
def test_every_form_of_redis_url_is_shown_without_its_password(url, shown):
    address = parse_address(url)
    assert (address.kind, repr(address)) == ("redis", shown)


def test_sessions_that_are_off_or_of_another_account_may_differ(load):
    off = "[SESSION]\nSenderCompID=MD\nOrderLimit=off\nUseDataDictionary=N\n"
    other = "[SESSION]\nSenderCompID=TWO\nOrderLimitAccount=b\nOrderLimitReserve=3"
    configs = session_configs(load(BASE.format(off + other)))
    assert [each and each.account for each in configs.values()] == [None, "default", "b"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BASE.format("UseDataDictionary=N"), "UseDataDictionary=N"),
        (BASE.format(""), "a dictionary is needed"),
        (BASE.format("").replace("[SESSION]", "[session]"), "no session"),
    ],
)
def test_plain_settings_are_checked_too(tmp_path, text, words):
    (tmp_path / "a.cfg").write_text(text)
    with pytest.raises(ConfigError, match=words):
        OrderLimitApplication(None, fix.SessionSettings(str(tmp_path / "a.cfg")))


def test_the_sample_shows_every_key_at_its_default(load):
    sample = bundled("cfg/sample.cfg").read_text()
    assert all(f"{key}=" in sample for key in KEYS)
    assert session_configs(load(sample.replace("DESK1", "ONE"))) == session_configs(
        load(BASE.format(""))
    )


def test_a_window_is_named_by_its_largest_whole_unit():
    assert [window_name(span) for span in (10, 90, 120, 86400)] == ["10s", "90s", "2m", "1d"]
