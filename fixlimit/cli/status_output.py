"""The reports of `fixlimit status`, as JSON and as text."""

import json
import math
import textwrap
from collections.abc import Iterator
from typing import Any

from attrs import asdict

from fixlimit.cli.status_report import Report, WindowReport
from fixlimit.cli.terminal import printable, table
from fixlimit.core.processes import GONE_SECONDS
from fixlimit.durations import window_name
from fixlimit.stores.reader import StoreState

UNKNOWN = "?"
LONGEST_BAR = 60
LONGEST_SYMBOL = 32
_HOLDERS = {
    "in_flight": "orders in flight",
    "unconfirmed_credits": "unconfirmed credits",
    "leases": "silent processes' leases",
    "shares": "other processes' shares",
    "reserve": "the reserve",
    "pace": "the pace",
}
_STOPPED_BY = {
    "store_unavailable": "by the store, if the engine cannot use it either",
    "not_ready": "until a LimitResponse gives the engine the count",
    "limit_reject": "after -1015, until a LimitResponse or the next reset",
}
_STORE_STATES = {
    StoreState.MEMORY: "is inside the engine's process, and cannot be read from here.",
    StoreState.ABSENT: "has no journal for this account. Is an engine running on it?",
    StoreState.UNAVAILABLE: "is unavailable: {error}.",
    StoreState.DAMAGED: "is damaged: {error}. An engine sets it aside, and rebuilds the count.",
    StoreState.FORMAT_1: "is in format 1, of fixlimit 0.1. A newer engine will migrate it.",
    StoreState.NEWER_FORMAT: "cannot be read: {error}.",
}


def to_json(reports: list[Report], *, symbols: bool = False) -> str:
    return json.dumps({"version": 1, "accounts": [_account(each, symbols) for each in reports]})


def _account(report: Report, symbols: bool) -> dict[str, Any]:
    return {
        "account": report.config.account,
        "ready": report.ready,
        "available": report.available,
        "stopped_by": report.stopped_by,
        "source": "store" if report.from_store else "exchange",
        "store": {
            "address": repr(report.config.store),
            "state": report.store.value,
            "error": report.store_error,
            "processes": report.processes,
            "leased": report.leased,
        },
        "windows": [
            {
                "seconds": window.seconds,
                # These two have always been numbers, so `known` marks them and null does not.
                "count": window.count or 0,
                "remaining": window.remaining or 0,
                "known": window.count is not None,
                "limit": window.limit,
                "capped": window.capped,
                "available": window.available,
                "held": asdict(window.held),
                "resets_at": window.resets_at,
                "resets_in": round(window.resets_at - report.now, 3),
                "runs_out_at": window.runs_out_at,
            }
            for window in report.windows
        ],
        **({"symbols": [asdict(each) for each in report.symbols]} if symbols else {}),
    }


def to_text(reports: list[Report], width: int, *, bars: bool = False, symbols: bool = False) -> str:
    def wrapped(*sentences: str) -> str:
        wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(wrapper.fill(printable(each)) for each in sentences)

    blocks = []
    for report in reports:
        title = f"Account {report.config.account}: {_summary(report)}."
        blocks += [wrapped(title, _store(report), *_notes(report)), _windows(report)]
        if bars:
            blocks.append(_bars(report, width))
        blocks.append(wrapped(*filter(None, map(_held, report.windows))))
        if symbols:
            blocks.append(_symbols(report))
    return "\n\n".join(filter(None, blocks))


def _summary(report: Report) -> str:
    available = report.available
    if available is None:
        return "it is unknown how many orders may be sent now"
    if available:
        at_most = "" if report.from_store else "at most "
        return f"{at_most}{_plural(available, 'order', 's')} without priority may be sent now"
    blocked = "BLOCKED" if report.config.mode == "enforce" else "would be BLOCKED"
    if report.stopped_by:
        return f"{blocked} {_STOPPED_BY[report.stopped_by]}"
    # A full window blocks priority orders too, so it matters most. Then the longest does.
    window = min(
        (each for each in report.windows if each.available == 0),
        key=lambda each: (bool(each.remaining), -each.seconds),
    )
    name = f"the {window_name(window.seconds)} window"
    if window.remaining:
        cause = "pace" if window.held.pace else "reserve"
        return f"{blocked} by the {cause} of {name}, except priority orders"
    return f"{blocked} by the {'cap' if window.capped else 'limit'} of {name}"


def _store(report: Report) -> str:
    if report.store is not StoreState.OK:
        state = _STORE_STATES[report.store].format(error=(report.store_error or "").rstrip("."))
    elif report.processes:
        leases = f" and {_plural(report.leased, 'slot', 's')} leased" if report.leased else ""
        state = f"answers, with {_plural(report.processes, 'process', 'es')} on it{leases}."
    else:
        state = f"answers, but no engine has kept its count in the last {GONE_SECONDS:g} s."
    return f"Store {report.config.store!r} {state}"


def _notes(report: Report) -> Iterator[str]:
    if not report.connected:
        yield "This command is not connected to the exchange."
    if report.processes and not report.from_store and not report.stopped_by:
        yield "No process is getting LimitResponses. Is the engine logged on?"
    if not report.from_store and report.connected:
        yield "The counts are the exchange's. The engine's may be higher."
    if any(each.count is None and each.capped for each in report.windows) and report.connected:
        yield f"{UNKNOWN} means unknown: only the engine counts a window that the exchange lacks."
    if any(each.count and not each.has_recent_rate for each in report.windows):
        yield (
            "The forecast uses the average rate since the window began. With --watch it follows "
            "the recent rate."
        )
    if report.store is StoreState.UNAVAILABLE and report.policy.fail_open:
        yield "With OrderLimitFailOpen=Y, each process goes by its own count."
    if report.budget_unknown:
        yield (
            "The engine has a reserve or pace that differs from this file's, and that the store "
            "does not record. Give this command the engine's own session file."
        )
    elif report.other_settings:
        policy = report.policy
        yield (
            "A running process has other settings than this file. The figures are for caps "
            f"{policy.caps_text}, reserve {policy.reserve_text} and pace {policy.pace_text}."
        )
    if report.config.mode == "observe":
        yield "With OrderLimit=observe, the engine sends every order all the same."


def _windows(report: Report) -> str:
    rows = []
    for window in report.windows:
        figures = (window.count, window.limit, window.remaining, window.available)
        if window.runs_out_at is None:
            runs_out = UNKNOWN if window.count is None else "lasts"
        elif window.held.pace:  # the forecast ignores the pace, which makes the window last
            runs_out = "paced"
        else:
            left = window.runs_out_at - report.now
            runs_out = _duration(left) if left > 0 else "full"
        rows.append(
            (
                window_name(window.seconds) + " (cap)" * window.capped,
                *(UNKNOWN if each is None else each for each in figures),
                _duration(window.resets_at - report.now),
                runs_out,
            )
        )
    titles = ("window", "count", "limit", "remaining", "available", "resets in", "runs out in")
    return table(titles, rows)


def _held(window: WindowReport) -> str:
    parts = [f"{n:,} by {_HOLDERS[key]}" for key, n in asdict(window.held).items() if n]
    return f"Held in {window_name(window.seconds)}: {', '.join(parts)}." if parts else ""


def _bars(report: Report, width: int) -> str:
    names = [window_name(each.seconds) for each in report.windows]
    indent = max(map(len, names), default=0)
    length = max(10, min(LONGEST_BAR, width - indent - 4))
    bars = [
        f"{name:{indent}} [{_bar(window, length)}]"
        for name, window in zip(names, report.windows, strict=True)
    ]
    return "\n".join([*bars, f"{'':{indent}}  # count   - held   . available   ? unknown"])


def _bar(window: WindowReport, length: int) -> str:
    if window.count is None:
        return UNKNOWN * length
    limit = max(1, window.limit)
    # Rounded up, so that the last available slot and the first order both show.
    available = math.ceil(length * (window.available or 0) / limit)
    counted = min(length - bool(available), math.ceil(length * window.count / limit))
    if window.available is None:
        return ("#" * counted).ljust(length, UNKNOWN)
    return ("#" * counted).ljust(length - available, "-").ljust(length, ".")


def _symbols(report: Report) -> str:
    if not report.symbols:
        return "No order has been placed since this command began."
    rows = [
        (printable(each.symbol)[:LONGEST_SYMBOL], each.placed, each.first_fills)
        for each in report.symbols
    ]
    return table(("busiest since start", "placed", "first fills"), rows)


def _plural(count: int, noun: str, ending: str) -> str:
    return f"{count:,} {noun}{ending * (count != 1)}"


def _duration(seconds: float) -> str:
    hours, minutes = divmod(int(seconds // 60), 60)
    return f"{seconds:.1f} s" if seconds < 120 else f"{hours} h {minutes:02} min"
