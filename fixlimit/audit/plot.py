"""An audit as a picture: count against limit over time, one panel a window."""

import math
from datetime import datetime, timezone
from typing import Any

from fixlimit.audit.findings import Findings, Series
from fixlimit.durations import window_name
from fixlimit.errors import ConfigError

_MARKS = {
    "fills": ("first fills", "#009E73"),
    "blocks": ("would block", "#E69F00"),
    "rejects": ("-1015", "#D55E00"),
}


def new_figure(path: str) -> Any:
    """Made before the replay, so that a missing extra or a bad name is reported at once."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ConfigError("--plot needs matplotlib: install fixlimit's `plot` extra") from None
    if not path.lower().endswith((".png", ".svg", ".pdf")):
        raise ConfigError(f"--plot {path}: end the name in .png, .svg or .pdf")
    return Figure(layout="constrained")


def draw(figure: Any, findings: Findings, path: str) -> None:
    from matplotlib import dates

    series = findings.series
    assert series
    start, end = findings.span
    windows = sorted(findings.limits or findings.windows)
    figure.set_size_inches(10, 1.6 + 2.2 * len(windows))
    ratios = [*(2 for _ in windows), 1]
    grid = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)
    *panels, strip = grid[:, 0]
    for panel, seconds in zip(panels, windows, strict=True):
        _panel(panel, series, seconds, end)
    for row, (key, (_, colour)) in enumerate(_MARKS.items()):
        times = [index * series.width for index, each in series.buckets.items() if each.marks[key]]
        strip.plot(_dates(times), [row] * len(times), "|", color=colour, markersize=11)
    strip.set_yticks(range(len(_MARKS)), [label for label, _ in _MARKS.values()])
    strip.set(ylim=(len(_MARKS) - 0.4, -0.6), xlabel="exchange time (UTC)")
    strip.set_xlim(*_dates([start - 0.5, end + 0.5]))
    concise: Any = dates.ConciseDateFormatter
    strip.xaxis.set_major_formatter(concise(strip.xaxis.get_major_locator()))
    for axes in (*panels, strip):
        axes.spines[["top", "right"]].set_visible(False)
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None


def _panel(panel: Any, series: Series, seconds: int, end: float) -> None:
    points: list[tuple[float, int, float]] = []
    for index, bucket in sorted(series.buckets.items()):
        if seconds in bucket.counts:
            time, (count, limit) = index * series.width, bucket.counts[seconds]
            if points and (reset := (points[-1][0] // seconds + 1) * seconds) < time:
                points.append((reset, 0, points[-1][2]))
            points.append((time, count, math.nan if limit is None else limit))
    if points:  # the last count holds until its window resets or the period ends
        time, count, last_limit = points[-1]
        if (reset := (time // seconds + 1) * seconds) < end:
            points.append((reset, count := 0, last_limit))
        points.append((max(time, end), count, last_limit))
    times, counts, limits = ([point[column] for point in points] for column in range(3))
    panel.step(_dates(times), counts, where="post", color="#0072B2", label="count")
    peak = max(counts, default=0)
    top = max((each for each in limits if not math.isnan(each)), default=0)
    title = f"Unfilled orders per {window_name(seconds)}"
    if 0 < top <= 10 * peak:
        panel.step(_dates(times), limits, "--", where="post", color="#555555", label="limit")
    elif top:
        title += f" (the limit of {top:,} is far above)"
    panel.set_title(title, loc="left")
    panel.set_ylim(bottom=0)
    panel.set_ylabel("orders")
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)


def _dates(times: list[float]) -> list[datetime]:
    return [datetime.fromtimestamp(time, timezone.utc) for time in times]
