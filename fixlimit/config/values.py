"""Parsers for settings' values. Each raises a ValueError that says what to write."""

import re
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from fixlimit.durations import UNIT_SECONDS

T = TypeVar("T")

_UNIT = r"(ms|s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?)"
_DURATION = re.compile(rf"(\d{{1,9}}(?:\.\d*)?|\.\d+)?\s*{_UNIT}?", re.ASCII)
_WHOLE = re.compile(r"[+-]?\d[\d_]{0,17}", re.ASCII)


def without_note(text: str, *, anywhere: bool = False) -> str:
    """Strip a value's quotes and `# comment`. With `anywhere`, the `#` needs no space before it."""
    quoted = re.fullmatch(r"""\s*(["'])(.*?)\1\s*(?:#.*)?""", text)
    return quoted[2] if quoted else re.split("#" if anywhere else r"\s#", text)[0].strip()


def flag(text: str) -> bool:
    word = text.lower()
    if word not in ("y", "yes", "true", "on", "1", "n", "no", "false", "off", "0"):
        raise ValueError("write Y or N")
    return word in ("y", "yes", "true", "on", "1")


def whole(text: str, least: int = 0, most: int = 10**15) -> int:
    number = int(text.replace("_", "")) if _WHOLE.fullmatch(text) else None
    if number is None or not least <= number <= most:
        bounds = f"from {least} to {most}" if most < 10**15 else f"of {least} or more"
        raise ValueError(f"write a whole number {bounds}")
    return number


def seconds(text: str, least: float = 0, most: float = 86400 * 366) -> float:
    match = _DURATION.fullmatch(text.strip().lower())
    if not match or not match[0]:
        raise ValueError("write a length of time such as 5, 10s, 1m or 1d")
    unit = match[2] or "s"
    result = float(match[1] or 1) * (0.001 if unit == "ms" else UNIT_SECONDS[unit[0]])
    if not least <= result <= most:
        raise ValueError(f"write a time from {least:g} to {most:.0f} seconds")
    return result


def limits(text: str) -> dict[int, int]:
    """`80/10s,150000/1d` as orders by window length."""
    return by_window(text, partial(whole, least=1), "orders/window, such as 80/10s,150000/1d")


def by_window(text: str, parse: Callable[[str], T], form: str) -> dict[int, T]:
    """A list of `value/window`, as values by window length. `form` says what to write."""
    found: dict[int, T] = {}
    for part in filter(None, (part.strip() for part in re.split("[,;]", text))):
        amount, slash, span = part.partition("/")
        try:
            if not slash:
                raise ValueError(f"write {form}")
            value, length = parse(amount.strip()), seconds(span, 1)
            if length % 1:
                raise ValueError("a window is a whole number of seconds")
            if found.setdefault(int(length), value) != value:
                raise ValueError("that window is given twice, so keep one")
        except ValueError as error:
            raise ValueError(f"in {part!r}, {error}") from None
    return found


def percent(text: str) -> float:
    """`10%` as 0.1. A number without `%` is ambiguous, so it is refused unless it is 0."""
    match = re.fullmatch(r"(\d{1,3}(?:[.,]\d{1,6})?|\.\d{1,6})\s*%|0", text, re.ASCII)
    part = float((match[1] or "0").replace(",", ".")) / 100 if match else None
    if part is None or part > 1:
        raise ValueError("write a percentage from 0% to 100%, such as 10%")
    return part
