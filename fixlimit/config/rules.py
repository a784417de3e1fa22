"""The venue's rules, from YAML. A user's file need only hold what differs from the bundled one."""

from collections.abc import Callable
from difflib import get_close_matches
from functools import cache, partial
from pathlib import Path
from typing import Any

import yaml

from fixlimit.config import values
from fixlimit.config.files import bundled, read_text
from fixlimit.core.policy import Rules
from fixlimit.errors import ConfigError

VERSION = 1
MAX_BYTES = 64 * 1024
MAX_NODES = 1000
MAX_DEPTH = 8
REQUESTS = ("D", "E", "XCN", "XAK", "F", "q")

_SCALARS: dict[str, Callable[[str], float]] = {
    "taker_credit": partial(values.whole, most=1000),
    "maker_credit": partial(values.whole, most=1000),
    "credit_delay": partial(values.seconds, most=60),
    "request_timeout": partial(values.seconds, least=0.1, most=600),
}


@cache
def load_bundled() -> Rules:
    return Rules(**_read(bundled("spec/rules.yaml"), {}))


def load(path: Path) -> Rules:
    base = load_bundled()
    defaults = {key: getattr(base, key) for key in _SCALARS}
    return Rules(**{**defaults, **_read(path, dict(base.cost))})


def _read(path: Path, cost: dict[str, int]) -> dict[str, Any]:
    text = read_text(path, "rules file", MAX_BYTES).expandtabs(2)
    found: dict[str, Any] = {"cost": cost}
    where = ""
    try:
        _refuse_bombs(text)
        # This loader makes only strings, lists and dicts, so it is as safe as safe_load.
        document = yaml.load(text, yaml.BaseLoader)
        for name, value in _mapping(document).items():
            key = name.strip().lower().replace("-", "_").replace(" ", "_")
            where = f"{name}={value!r}: " if isinstance(value, str) else f"{name}: "
            if key == "version":
                if values.whole(_scalar(value), 1) > VERSION:
                    raise ValueError(f"this fixlimit reads version {VERSION}. Upgrade it.")
            elif key == "cost":
                for kind, slots in _mapping(value).items():
                    where = f"cost {kind}={slots!r}: "
                    cost[_request(kind)] = values.whole(_scalar(slots), most=100)
            elif key in _SCALARS:
                found[key] = _SCALARS[key](_scalar(value))
            else:
                nearest = get_close_matches(key, [*_SCALARS, "cost", "version"], 1, 0)[0]
                raise ValueError(f"no such rule. Did you mean {nearest}?")
    except yaml.YAMLError as error:
        # PyYAML's own text quotes the line, and the file may be a key given by mistake.
        mark = getattr(error, "problem_mark", None)
        line = f" at line {mark.line + 1}" if mark else ""
        raise ConfigError(f"the rules file {path} is not valid YAML{line}") from None
    except ValueError as error:
        raise ConfigError(f"the rules file {path}: {where}{error}") from None
    return found


def _refuse_bombs(text: str) -> None:
    """Count the nodes as they would be with every alias expanded, before any is built."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    total = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        if getattr(event, "tag", None):
            raise ValueError("YAML tags (!name) are not allowed. Write plain values.")
        if isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor, MAX_NODES)
        elif isinstance(event, yaml.ScalarEvent):
            total, sizes[event.anchor] = total + 1, 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        if total > MAX_NODES or len(opened) > MAX_DEPTH:
            raise ValueError(
                f"it is over the size limit of {MAX_NODES} values or {MAX_DEPTH} levels, "
                "with its aliases expanded"
            )


def _mapping(value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise ValueError("expected lines of `name: value`")
    return value


def _scalar(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("expected one value")
    return value.strip()


def _request(kind: str) -> str:
    for known in REQUESTS:
        if known.lower() == kind.strip().lower():
            return known
    raise ValueError(f"no such request. Use one of {', '.join(REQUESTS)}.")
