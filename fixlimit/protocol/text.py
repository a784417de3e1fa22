"""Reads fields and timestamps from the text of a message, which is faster than calling QuickFIX."""

import re
from collections.abc import Callable, Container
from datetime import datetime, timezone
from functools import lru_cache
from itertools import groupby

from fixlimit.protocol.tags import SOH

Fields = dict[str, str]

_PAIR = re.compile("\x01([0-9]+)=([^\x01]*)")
_MINUTE = re.compile(r"(\d{4})(\d\d)(\d\d)-(\d\d):(\d\d):", re.ASCII)


class Malformed(ValueError):
    """A field that the count depends on is missing from a message, or cannot be parsed."""


def pairs(text: str) -> list[tuple[str, str]]:
    """Every field after BeginString, in order."""
    return _PAIR.findall(text)


def picker(*tags: str) -> Callable[[str], list[tuple[str, str]]]:
    """Return a function like `pairs` that finds only these tags, and is about twice as fast."""
    # Grouped by first digit, so that the regex rules out an unwanted tag in few comparisons.
    choices = "|".join(
        f"{first}(?:{'|'.join(tag[1:] for tag in group)})"
        for first, group in groupby(sorted(tags), lambda tag: tag[0])
    )
    return re.compile(f"\x01({choices})=([^\x01]*)").findall


def field(text: str, tag: str) -> str:
    """The first value of a tag, or an empty string if the tag is absent."""
    return text.partition(f"{SOH}{tag}=")[2].partition(SOH)[0]


def entries(text: str, count_tag: str, members: Container[str]) -> list[Fields]:
    """The entries of a repeating group, with only the `members` tags. A repeated tag starts one."""
    found: list[Fields] = []
    for tag, value in pairs(text.partition(f"{SOH}{count_tag}=")[2]):
        if tag in members:
            if not found or tag in found[-1]:
                found.append({})
            found[-1][tag] = value
    return found


def timestamp(value: str) -> float:
    """Convert a UTCTimestamp to Unix seconds. Raises Malformed."""
    try:
        seconds = float(value[15:])
        if 0 <= seconds < 61:
            return _minute(value[:15]) + seconds
    except ValueError:
        pass
    raise Malformed(f"{value[:40]!r} is not a time")


def format_time(seconds: float) -> str:
    """Unix seconds as a UTCTimestamp, rounded to the microsecond."""
    minute, micros = divmod(round(seconds * 1e6), 60_000_000)
    return f"{_format_minute(minute)}{micros // 1_000_000:02}.{micros % 1_000_000:06}"


@lru_cache(maxsize=256)
def _minute(prefix: str) -> float:
    match = _MINUTE.fullmatch(prefix)
    if not match:
        raise ValueError(prefix)
    year, month, day, hour, minute = map(int, match.groups())
    return datetime(year, month, day, hour, minute, tzinfo=timezone.utc).timestamp()


@lru_cache(maxsize=256)
def _format_minute(minute: int) -> str:
    return datetime.fromtimestamp(minute * 60, timezone.utc).strftime("%Y%m%d-%H:%M:")
