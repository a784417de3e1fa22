"""The settings of a Limiter."""

import pytest

from fixlimit import ConfigError, Limiter
from fixlimit.config.keywords import KEYWORDS, from_file, from_keywords

CFG = """[DEFAULT]
BeginString=FIX.4.4
TargetCompID=SPOT
OrderLimitStore=file:count
[SESSION]
SenderCompID=MD
OrderLimit=off
[SESSION]
SenderCompID=A
"""
VALUES = {
    "mode": "observe",
    "account": "desk",
    "caps": "80/10s",
    "reserve": "5/10s",
    "maker_credit": 5,
    "sync_interval": 0.5,
    "rules": "bundled",
    "reject_reports": True,
    "fail_open": True,
    "pace": "10%/10s,5%/1d",
    "share": "20%",
    "priority": "market,id:h*",
    "priority_fail_open": "Y",
    "blocked_replace": "cancel",
}


def cfg(tmp_path, more=""):
    (tmp_path / "a.cfg").write_text(CFG + more)
    return tmp_path / "a.cfg"


def test_each_keyword_means_what_its_cfg_key_does(tmp_path):
    assert {*VALUES, "store"} == {*KEYWORDS}
    lines = "".join(f"{KEYWORDS[name]}={value}\n" for name, value in VALUES.items())
    theirs = from_file(cfg(tmp_path, lines), None, False)
    ours = from_keywords("Limiter", {**VALUES, "store": f"file:{tmp_path}/count"})
    for name in ("mode", "account", "store", "policy", "reject_reports"):
        assert getattr(ours, name) == getattr(theirs, name)
    assert ours.options.gives_priority("", ("h1",)) and ours.options.priority_fail_open


@pytest.mark.parametrize(
    ("name", "value"),
    [("reserve", "five"), ("share", 0.2), ("store", "/tmp/count"), ("fail_open", "maybe")],
)
def test_a_bad_value_gets_the_error_of_its_cfg_key(tmp_path, name, value):
    with pytest.raises(ConfigError) as by_key:
        Limiter.from_cfg(cfg(tmp_path, f"{KEYWORDS[name]}={value}\n"))
    with pytest.raises(ConfigError) as by_keyword:
        Limiter(**{name: value})
    same = str(by_key.value).replace("session FIX.4.4:A->SPOT", "the keywords of Limiter")
    assert str(by_keyword.value) == same


@pytest.mark.parametrize(
    ("name", "says"),
    [("reserv", "mean reserve"), ("OrderLimitPace", "mean pace"), ("zzz", "It has mode, account")],
)
def test_an_unknown_keyword_gets_the_nearest_one(name, says):
    with pytest.raises(ConfigError, match=f"Limiter has no keyword {name}.*{says}"):
        Limiter(**{name: 1})


def test_a_password_is_not_shown_in_an_error():
    with pytest.raises(ConfigError) as error:
        Limiter(store="redis://:sesame@127.0.0.1:port/0")
    assert "sesame" not in str(error.value)


def test_a_file_with_several_accounts_needs_one_named(tmp_path):
    path = cfg(tmp_path, "[SESSION]\nSenderCompID=B\nOrderLimitAccount=other\n")
    for account, says in ((None, "several accounts"), ("typo", "no account 'typo'")):
        with pytest.raises(ConfigError, match=rf"{says}. Pass one of \['default', 'other'\]"):
            Limiter.from_cfg(path, account)
    with Limiter.from_cfg(path, "other") as limiter:
        assert limiter.status().account == "other" and [*tmp_path.glob("count/other-*")]


@pytest.mark.parametrize(
    "arguments", [{"timeout": "1"}, {"key": []}, {"urgency": float("nan")}, {"urgency": "high"}]
)
def test_a_bad_argument_raises_before_anything_has_changed(arguments):
    with Limiter() as limiter:
        waiting = limiter.submit("a", key=1)
        with pytest.raises((TypeError, ValueError)):
            limiter.submit("b", **{"key": 1, **arguments})
        assert not waiting.done()
