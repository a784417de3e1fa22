"""Running an audit, and its result as plain data: the object that `--json` prints."""

from collections.abc import Callable
from datetime import datetime, timezone
from typing import Any

from attrs import asdict

from fixlimit.audit.findings import Check, Findings
from fixlimit.audit.reader import LogFile
from fixlimit.audit.replay import Replay
from fixlimit.audit.timeline import Timeline
from fixlimit.core.policy import Rules
from fixlimit.errors import ConfigError

VERSION = 1
CAVEAT = (
    "A replay cannot know what the strategy would have done next: it takes every later order "
    "to be sent all the same."
)
NO_LIMITS = (
    "The log holds no LimitResponse, so the limits are unknown and nothing can be said of blocks. "
    "Give them with --limits, as in --limits 100/10s,200000/1d."
)

Report = dict[str, Any]


def audit(
    logs: list[LogFile],
    rules: Rules,
    limits: dict[int, int],
    findings: Findings,
    progress: Callable[[int], object] = lambda messages: None,
) -> Report:
    timeline, replay = Timeline(), Replay(rules, limits, findings)
    for number, entry in enumerate(timeline.merge(logs), 1):
        replay.feed(entry)
        if not number % 10_000:
            progress(number)
    for log in logs:
        # QuickFIX leaves an empty GLOBAL.messages log beside the real ones.
        if not log.messages and (log.skipped or not any(each.messages for each in logs)):
            raise ConfigError(
                f"{log.name} holds no whole FIX message. Give QuickFIX's message log "
                "(*.messages.*log), whose lines hold 8=FIX.4.4, and not its event log."
            )
    if not findings.first:
        raise ConfigError("no message has a SendingTime <52> that can be read")
    totals = findings.totals
    return {
        "version": VERSION,
        "from": _time(findings.first),
        "to": _time(findings.last),
        "messages": sum(log.messages for log in logs),
        "skipped_lines": sum(log.skipped for log in logs),
        "malformed_messages": totals["malformed"] + timeline.unreadable,
        "orders": totals["orders"],
        "accepted": totals["accepted"],
        "orders_from_elsewhere": totals["outside"],
        "first_fills": totals["maker"] + totals["taker"],
        "maker_fills": totals["maker"],
        "taker_fills": totals["taker"],
        "limit_rejects": totals["limit_rejects"],
        "other_rejects": totals["other_rejects"],
        "windows": _windows(findings),
        "symbols": _symbols(findings),
        "would_block": _would_block(findings) if findings.limits else None,
        "limit_responses": {
            "count": totals["answers"],
            "compared": totals["checks"],
            "too_low": totals["too_low"],
            "checks": [_check(check) for check in findings.checks],
            "too_low_checks": [_check(check) for check in findings.too_low],
        },
        "maker_credit": asdict(replay.evidence.estimate()),
        "notes": _notes(logs, timeline, findings),
    }


def _windows(findings: Findings) -> list[Report]:
    windows = []
    for seconds in sorted(findings.limits or findings.windows):
        busiest = findings.windows[seconds].busiest() if seconds in findings.windows else []
        windows.append(
            {
                "seconds": seconds,
                "limit": findings.limits.get(seconds),
                "peak": busiest[0].peak if busiest else 0,
                "busiest": [{**asdict(use), "start": _time(use.start)} for use in busiest],
            }
        )
    return windows


def _symbols(findings: Findings) -> list[Report]:
    placed, filled = findings.placed, findings.filled
    unfilled = {symbol: max(0, count - filled[symbol]) for symbol, count in placed.items()}
    return [
        {"symbol": name, "placed": placed[name], "first_fills": filled[name], "unfilled": count}
        for name, count in sorted(unfilled.items(), key=lambda item: (-item[1], item[0]))
    ]


def _would_block(findings: Findings) -> Report:
    totals = findings.totals
    return {
        "orders": totals["blocked"],
        "limit_rejects_covered": totals["covered"],
        "accepted_by_the_exchange": totals["blocked_but_accepted"],
        "sent_before_limits_were_known": totals["unjudged"],
        "caveat": CAVEAT,
        "first": [{**asdict(block), "at": _time(block.at)} for block in findings.blocks],
    }


def _check(check: Check) -> Report:
    return {**asdict(check), "at": _time(check.at), "too_low": check.too_low}


def _notes(logs: list[LogFile], timeline: Timeline, findings: Findings) -> list[str]:
    notes = [f"{log.name} ends in a message that is cut short." for log in logs if log.cut_short]
    notes += (f"{log.name} is empty." for log in logs if not log.messages)
    if timeline.out_of_order:
        notes.append(
            f"{timeline.out_of_order:,} messages are older than those before them, and may be "
            "miscounted. If logs were joined end to end, give them as separate files."
        )
    if any("\ufffd" in symbol for symbol in findings.placed):
        notes.append(
            "A symbol is not in UTF-8, so its name is garbled and may be merged with another's. "
            "Convert the log to UTF-8."
        )
    if findings.totals["orders"] and not findings.placed:
        notes.append("No order is acknowledged. Does the log lack the inbound messages?")
    return notes if findings.limits else [*notes, NO_LIMITS]


def _time(seconds: float) -> str:
    moment = datetime.fromtimestamp(min(seconds, 253_402_300_799), timezone.utc)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
