"""Nothing that a release offered goes, and docs/api.md lists all that is offered now.

An interface maps a kind of thing to its names, and each name to its arguments, or to None if it
takes none. Arguments are written as in Python, without commas, and `?` marks an optional one.

Each interface-*.json is what this file prints when run with that release on PYTHONPATH: commit
650a437 for 0.1.0, 6ea1f51 for 0.2.0 and 1edaf53 for 0.3.0. They are never edited to make a test
pass. Reach the product here only as a user can.
"""

import copy
import enum
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fixlimit
from fixlimit.config.sessions import KEYS
from fixlimit.prometheus import OrderLimitCollector
from fixlimit.testing import Behaviour, Exchange, Recorder, running, settings_from

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
MODULES = ("fixlimit", "fixlimit.testing", "fixlimit.prometheus", "fixlimit.binance_connector")
PROTOCOLS = ("__bool__", "__enter__", "__exit__")
RULES = {
    "version": "version: 1",
    "taker_credit": "taker_credit: 1",
    "maker_credit": "maker_credit: 1",
    "credit_delay": "credit_delay: 1s",
    "request_timeout": "request_timeout: 10s",
    **{f"cost.{kind}": f"cost: {{{kind}: 1}}" for kind in ("D", "E", "XCN", "XAK", "F", "q")},
}
# It leaves no list of the audit's empty: an order is blocked, and the second answer is too high.
LIMITS = "6136=q|25003=1|25004=1|25005={}|25006=1|25007=1|25008=d"
LOG = [
    "35=XLR|49=SPOT|56=A|34=1|" + LIMITS.format(0),
    "35=D|49=A|56=SPOT|34=1|11=a|55=X",
    "35=8|49=SPOT|56=A|34=2|11=a|37=1|55=X|150=0",
    "35=D|49=A|56=SPOT|34=2|11=b|55=X",
    "35=XLR|49=SPOT|56=A|34=3|" + LIMITS.format(9),
]


# Reading the interface


def arguments(function):
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        name = "_" if each.kind is each.POSITIONAL_ONLY else each.name
        words.append(stars + name + "?" * (each.default is not each.empty))
    return " ".join(words)


def members(prefix, instance):
    """What fixlimit's own classes give an object, leaving out QuickFIX's and Python's."""
    own = [each for each in type(instance).__mro__ if each.__module__.startswith("fixlimit")]
    names = {name for each in (*own, instance) for name in getattr(each, "__dict__", ())}
    for name in sorted(names - {"this"}):  # SWIG's pointer
        if name in PROTOCOLS:
            yield f"{prefix}.{name}", None
        elif not name.startswith("_"):
            method = getattr(type(instance), name, None)
            bound = method if inspect.ismethod(method) else None  # a class method
            bound = bound or (inspect.isfunction(method) and method.__get__(instance))
            yield f"{prefix}.{name}", arguments(bound) if bound else None


def exports(module):
    if hasattr(module, "__all__"):
        return module.__all__
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    return [name for name in own if not name.startswith("_")]


def python_names(instances):
    by_class = {type(each): each for each in instances}
    for module in map(importlib.import_module, MODULES):
        for name in exports(module):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if isinstance(value, enum.EnumMeta):
                yield path, None
                yield from ((f"{path}.{member}", None) for member in value.__members__)
            elif inspect.isclass(value) and issubclass(value, Exception):
                yield path, None
            else:
                yield path, arguments(value) if callable(value) else None
                if inspect.isclass(value):
                    assert value in by_class, f"give `describe` an instance of {path}"
                    yield from members(path, by_class[value])


def command(*words):
    line = [sys.executable, "-m", "fixlimit", *map(str, words)]
    # From the folder that holds the package, so that the command is of the copy imported here.
    folder = Path(fixlimit.__file__).parent.parent
    environment = {**os.environ, "COLUMNS": "1000", "NO_COLOR": "1"}
    result = subprocess.run(
        line, capture_output=True, text=True, timeout=60, cwd=folder, env=environment
    )
    assert result.returncode == 0, result
    return result.stdout


def usage(name, text):
    """A command from its help. Flags count as keyword arguments, and each has its own values."""
    line = text.splitlines()[0].removeprefix(f"usage: {name}")
    line = re.sub(r"\{\S*\} \.\.\.$", "COMMAND", line)
    line = re.sub(r"\[-(?:[^][]|\[[^][]*\])*\]", "", line)  # the optional flags
    required = re.findall(r" (-[\w-]+)", line)
    positional = re.sub(r" -[\w-]+( \S+)?", "", line)
    positional = re.sub(r"\[\w+ \.\.\.\]", "*more", positional)
    words = re.sub(r"\[(\w+)\]", r"\1?", positional).split()
    words += [] if "*more" in words else ["*"]
    # The list of options has every spelling of a flag, where the usage line has only the first.
    for row in re.findall(r"(?m)^  (-.*?)(?:  .*)?$", text):
        spellings = [each.split() for each in row.split(", ")]
        needed = any(each[0] in required for each in spellings)
        for option, *_ in spellings:
            words.append(option + "?" * (not needed))
            values = ["_?" if value[0] == "[" else "_" for value in spellings[-1][1:]]
            yield f"{name} {option}", " ".join(values)
    yield name, " ".join(words)


def json_keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from json_keys(item, f"{prefix}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from json_keys(item, f"{prefix}.{key}")


def metrics(collector):
    for family in collector.collect():
        for sample in family.samples:
            yield sample.name
            yield from (f"{sample.name}.{label}" for label in sample.labels)


def takes_rule(exchange, folder, text):
    (folder / "rules.yaml").write_text(text)
    try:
        settings_from(exchange.cfg(OrderLimitRules=folder / "rules.yaml"))
    except fixlimit.ConfigError:
        return False
    return True


def later_instances():
    """Those of the classes that an early release lacks."""
    if hasattr(fixlimit, "Limiter"):
        with fixlimit.Limiter(account="interface") as limiter:
            yield limiter
    if hasattr(fixlimit.testing, "Backtest"):
        yield fixlimit.testing.Backtest()


def describe(folder):
    lines = [f"8=FIX.4.4|9=0|{m}|52=20250101-12:00:0{n}.000|10=000|\n" for n, m in enumerate(LOG)]
    (folder / "a.log").write_text("".join(lines))
    with Exchange(strict=True) as exchange, ThreadPoolExecutor(4) as pool:
        (folder / "a.cfg").write_text(exchange.cfg())
        status = pool.submit(command, "status", folder / "a.cfg", "--json")
        audit = pool.submit(command, "audit", folder / "a.log", "--json")
        top = command("--help")
        names = re.search(r"\{(.*?)\}", top)[1].split(",")
        helps = {f"fixlimit {name}": pool.submit(command, name, "--help") for name in names}

        settings = settings_from(exchange.cfg("IFACE"))
        with fixlimit.OrderLimitApplication(Recorder(), settings) as app, running(app, settings):
            assert app.wait_ready(timeout=30)
            [state], collector = app.statuses(), OrderLimitCollector(app)
            instances = [app, collector, exchange, state, state.windows[0]]
            instances += [fixlimit.Decision(), Behaviour(), Recorder(), *later_instances()]
            instances += getattr(state, "sessions", ())  # 0.1.0 and 0.2.0 have none
            python = dict(python_names(instances))
            python.update(members("fixlimit.testing.Exchange.stats", exchange.stats))
            samples = list(metrics(collector))

        commands = dict(usage("fixlimit", top))
        for name, text in helps.items():
            commands.update(usage(name, text.result()))
        plain = {
            "cfg key": KEYS,
            "rules key": [key for key in RULES if takes_rule(exchange, folder, RULES[key])],
            "reason": [f"{name}={r.value}" for name, r in fixlimit.Reason.__members__.items()],
            "metric": samples,
            "audit key": json_keys(json.loads(audit.result())),
            "status key": json_keys(json.loads(status.result())),
        }
        return {
            "name": python,
            "command": commands,
            **{kind: dict.fromkeys(found) for kind, found in plain.items()},
        }


# Comparing two


def parse(text):
    """The arguments by position, whether each named one is optional, and which stars it has."""
    positions, optional, stars, keywords = [], {}, set(), False
    for word in text.split():
        if word[0] == "*":
            keywords = True
            stars |= {"*" * word.count("*")} if word != "*" else set()
            continue
        name = word.rstrip("?")
        name = f"value {len(positions) + 1}" if name == "_" else name
        optional[name] = word.endswith("?")
        if not keywords:
            positions.append(name)
    return positions, optional, stars


def broken_calls(before, after):
    old_positions, old, old_stars = parse(before)
    new_positions, new, new_stars = parse(after)
    for name, optional in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif optional and not new[name]:
            yield f"{name} is now required"
    for index, name in enumerate(old_positions):
        if name in new and new_positions[index : index + 1] != [name]:
            yield f"{name} has moved"
    yield from (f"{name} is new and required" for name in new if name not in old and not new[name])
    yield from (f"{stars}arguments are gone" for stars in sorted(old_stars - new_stars))
    if "*" in old_stars & new_stars and len(new_positions) > len(old_positions):
        yield "*arguments have moved"


def breaks(old, new):
    found = []
    for kind, names in old.items():
        for name, before in names.items():
            if name not in new[kind]:
                found.append(f"{kind} {name} is gone")
            elif (before is None) != (new[kind][name] is None):
                found.append(f"{kind} {name} has changed between a value and a call")
            elif before is not None:
                found += (f"{name}: {fault}" for fault in broken_calls(before, new[kind][name]))
    return found


def unlisted(names, page):
    """The names that have no line, with all their arguments, under their owner's heading."""
    sections = dict(re.findall(r"(?ms)^#+ `([\w.]+)`\n(.*?)(?=^#|\Z)", page))
    missing = []
    for path, words in names.items():
        owner, _, name = path.rpartition(".")
        if name not in PROTOCOLS:
            heading = re.sub(r"^fixlimit\.([a-z]+\.)?(?=[A-Z])", "", owner)
            spans = re.findall(rf"`{name}\b([^`]*)`", sections.get(heading, ""))
            wanted = re.findall(r"\w+", words or "")
            if wanted not in [re.findall(r"(?:\(|, )\**(\w+)", span) for span in spans]:
                missing.append(path)
    return missing


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0", "0.3.0"])
def released(request):
    return json.loads((HERE / f"interface-{request.param}.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return describe(tmp_path_factory.mktemp("interface"))


def test_all_of_each_release_is_still_there(released, today):
    assert breaks(released, today) == []


def test_the_reference_lists_every_name_with_its_arguments(today):
    assert unlisted(today["name"], (DOCS / "api.md").read_text(encoding="utf-8")) == []


def test_the_docs_name_every_command_flag_key_and_metric(today):
    pages = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    words = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", pages))))
    names = [name for kind in today.keys() - {"name"} for name in today[kind]]
    assert [name for name in names if re.split("[ .=]", name)[-1] not in words] == []


@pytest.mark.fixlimit_exchange(clock_skew=86400)
def test_the_fixture_and_its_mark_are_still_there(fixlimit_exchange):
    with Exchange() as plain:
        assert fixlimit_exchange.now() - plain.now() == pytest.approx(86400, abs=60)


def test_the_stub_still_takes_every_field_of_behaviour(released):
    names = parse(released["name"]["fixlimit.testing.Behaviour"])[1]
    values = {name: getattr(Behaviour(), name) for name in names}
    with Exchange(**values) as exchange:
        exchange.configure(**values)


def test_the_package_and_the_command_give_the_same_version():
    assert re.match(r"\d+\.\d+\.\d+", fixlimit.__version__)
    assert command("--version") == f"{fixlimit.__version__}\n"


def test_the_types_keep_their_bases():
    assert issubclass(fixlimit.ConfigError, ValueError) and issubclass(fixlimit.Reason, str)


# That the checks can fail


def test_the_loss_of_any_one_name_is_noticed(released):
    altered = copy.deepcopy(released)
    for kind, names in released.items():
        assert names
        for name in names:
            del altered[kind][name]
            assert breaks({kind: names}, altered) == [f"{kind} {name} is gone"]
            altered[kind][name] = names[name]


def test_new_names_pass(released):
    assert breaks(released, {kind: {**released[kind], "new": None} for kind in released}) == []


def test_a_property_may_not_become_a_method():
    assert breaks({"name": {"stats": None}}, {"name": {"stats": ""}})


@pytest.mark.parametrize(
    ("before", "after", "faults"),
    [
        (lambda a, b=0: 0, lambda a, b=1, c=0, *, d=0: 0, []),
        (lambda a, *, b, c=0: 0, lambda a=0, c=0, b=0: 0, []),
        (lambda *a, **b: 0, lambda *c, e=0, **d: 0, []),
        (lambda a, b=0: 0, lambda a: 0, ["b is gone"]),
        (lambda a=0: 0, lambda b=0: 0, ["a is gone"]),
        (lambda a=0: 0, lambda a=0, /: 0, ["a is gone"]),
        (lambda a, b=0: 0, lambda a, b: 0, ["b is now required"]),
        (lambda a: 0, lambda a, *, b: 0, ["b is new and required"]),
        (lambda a, b: 0, lambda b, a: 0, ["a has moved", "b has moved"]),
        (lambda a, b=0: 0, lambda a, c=0, b=0: 0, ["b has moved"]),
        (lambda a, b=0: 0, lambda a, *, b=0: 0, ["b has moved"]),
        (lambda *a, **b: 0, lambda *a: 0, ["**arguments are gone"]),
        (lambda *a: 0, lambda b=0, *a: 0, ["*arguments have moved"]),
    ],
)
def test_only_a_signature_that_breaks_a_call_fails(before, after, faults):
    old, new = ({"name": {"f": arguments(each)}} for each in (before, after))
    assert breaks(old, new) == [f"f: {fault}" for fault in faults]


@pytest.mark.parametrize(
    ("line", "options", "faults"),
    [
        ("[-p P] [--new {a,b}] CFG [MORE]", "  -p, --plot P  draw\n  --new {a,b}", []),
        ("CFG", "", ["command x --plot is gone", "x: --plot is gone"]),
        ("[--plot] CFG", "  --plot  draw", ["x --plot: value 1 is gone"]),
        ("--plot P [--new] CFG", "  --plot P\n  --new", ["x: --plot is now required"]),
        ("[--plot P] [NEW] CFG", "  --plot P", ["x: CFG has moved"]),
    ],
)
def test_only_a_usage_that_breaks_a_command_line_fails(line, options, faults):
    old = dict(usage("x", "usage: x [--plot P] CFG\n  --plot P  draw"))
    new = dict(usage("x", f"usage: x {line}\n{options}"))
    assert breaks({"command": old}, {"command": new}) == faults


def test_an_unknown_rule_is_not_taken_for_a_known_one(fixlimit_exchange, tmp_path):
    assert not takes_rule(fixlimit_exchange, tmp_path, "no_such_rule: 1")
    assert not takes_rule(fixlimit_exchange, tmp_path, "cost: {ZZ: 1}")


def test_a_name_or_argument_left_out_of_the_reference_is_noticed():
    page = "## `A`\n| `f(a, *, b=1)` |\n| `g(a)` |\n## `B`\n| `h` |\n"
    names = {"fixlimit.A.f": "a * b?", "fixlimit.A.g": "a b?", "fixlimit.A.h": None}
    assert unlisted(names, page) == ["fixlimit.A.g", "fixlimit.A.h"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(describe(Path(scratch)), indent=1, sort_keys=True))
