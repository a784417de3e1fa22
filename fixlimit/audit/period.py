"""The part of a log that `--from` and `--to` select."""

import math
import re
from contextlib import suppress
from datetime import datetime, timezone

from attrs import frozen

from fixlimit.errors import ConfigError

DAY = 86400

_CLOCK = r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
_TIME_OF_DAY = re.compile(f"{_CLOCK}Z?")
_DATED = re.compile(
    rf"(?P<year>\d{{4}})-?(?P<month>\d\d)-?(?P<day>\d\d)"
    rf"(?:[T -]{_CLOCK}(?:Z|(?P<sign>[+-])(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)?)?)?"
)


@frozen
class Time:
    seconds: float
    """Unix seconds, or seconds after midnight UTC if it has no date."""
    dated: bool


def parse_time(text: str) -> Time:
    """ISO 8601, a FIX UTCTimestamp or a time of day. It is in UTC unless it has an offset."""
    text = text.strip().upper()
    if match := _TIME_OF_DAY.fullmatch(text):
        return Time(_since_midnight(match), dated=False)
    if match := _DATED.fullmatch(text):
        year, month, day = map(int, match.group("year", "month", "day"))
        offset = int(match["hours"] or 0) * 3600 + int(match["minutes"] or 0) * 60
        offset *= -1 if match["sign"] == "-" else 1
        with suppress(ValueError):  # no such date
            midnight = datetime(year, month, day, tzinfo=timezone.utc).timestamp()
            return Time(midnight + _since_midnight(match) - offset, dated=True)
    raise ValueError("write a time in UTC, such as 2026-01-31T14:30, 20260131-14:30:00 or 14:30")


def _since_midnight(match: re.Match[str]) -> float:
    hour, minute, second = (float(each or 0) for each in match.group("hour", "minute", "second"))
    return hour * 3600 + minute * 60 + second


@frozen
class Period:
    """From `start` up to, but not including, `end`. None is the log's own start or end."""

    start: Time | None = None
    end: Time | None = None

    def resolve(self, first: float) -> tuple[float, float]:
        """Both ends as Unix seconds, for a log whose first message is at that time."""

        def seconds(time: Time) -> float:
            return time.seconds if time.dated else first // DAY * DAY + time.seconds

        start = seconds(self.start) if self.start else -math.inf
        end = seconds(self.end) if self.end else math.inf
        if end <= start:
            raise ConfigError("--to must be later than --from. Across midnight, give their dates.")
        return start, end

    def is_ambiguous(self, first: float, last: float) -> bool:
        """Whether it has a time with no date, and the log has more than one."""
        undated = any(time and not time.dated for time in (self.start, self.end))
        return undated and first // DAY != last // DAY
