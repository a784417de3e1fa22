"""Running an audit, and its result as plain data: the object that `--json` prints."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime, timezone
from itertools import chain, islice
from typing import Any, TypeVar

from attrs import asdict

from fixlimit.audit import causes, never_blocked, runs
from fixlimit.audit.entries import Entry, Parser
from fixlimit.audit.findings import Check, Findings
from fixlimit.audit.period import Period
from fixlimit.audit.reader import LogFile
from fixlimit.audit.repeats import once
from fixlimit.audit.replay import Replay
from fixlimit.audit.timeline import Timeline
from fixlimit.audit.unsent import Sieve
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import EVERY_WINDOW, Policy, Rules
from fixlimit.durations import window_name
from fixlimit.errors import ConfigError

VERSION = 1
CAVEAT = (
    "A replay cannot know what the strategy would have done next: it takes every later order "
    "to be sent all the same."
)

BATCH = 512
"""Messages that a stage takes at once, shared among the logs."""

Report = dict[str, Any]
T = TypeVar("T")


def audit(
    logs: list[LogFile],
    rules: Rules,
    limits: dict[int, int],
    findings: Findings,
    progress: Callable[[int], object] = lambda messages: None,
    period: Period | None = None,
    **settings: Any,
) -> Report:
    """`settings` are the fields of `Policy` that give the reserve and the pace."""
    policy = Policy(rules=rules, fail_open=True, **settings)

    def attempt(in_order: bool) -> tuple[Parser, Replay]:
        parser, replay = Parser(), Replay(policy, limits, findings, period or Period())
        with ExitStack() as stack:
            for number, entry in enumerate(_entries(logs, parser, findings, in_order, stack), 1):
                replay.feed(entry)
                if not number % 10_000:
                    progress(number)
        return parser, replay

    with ExitStack() as files:
        for log in logs:
            log.open(files)
        try:
            done = attempt(in_order=True)
        except runs.Disordered:
            done = None  # so that the first attempt's memory is freed before the second
            findings.clear()
        parser, replay = done or attempt(in_order=False)
    causes.refuse_unread(logs)
    if not findings.first:
        raise ConfigError("no message has a SendingTime <52> that can be read")
    if period:
        _refuse_unusable(period, findings, replay.messages_in_period)
    totals, maker_credit = findings.totals, replay.evidence.estimate()
    return {
        "version": VERSION,
        "from": _time(findings.first),
        "to": _time(findings.last),
        "period": _period(findings, replay.messages_in_period) if period else None,
        "fixlimit_running": findings.has_own_query,
        "messages": sum(log.tally.messages for log in logs),
        "duplicates": totals["duplicates"],
        "skipped_lines": sum(log.tally.skipped for log in logs),
        "malformed_messages": totals["malformed"] + parser.unreadable,
        "altered_messages": sum(log.tally.altered for log in logs),
        "orders": totals["orders"],
        "orders_not_sent": totals["not_sent"],
        "accepted": totals["accepted"],
        "orders_from_elsewhere": totals["outside"],
        "first_fills": totals["maker"] + totals["taker"],
        "maker_fills": totals["maker"],
        "taker_fills": totals["taker"],
        "limit_rejects": totals["limit_rejects"],
        "other_rejects": totals["other_rejects"],
        "never_blocked": {
            cause: totals[cause] for cause in (never_blocked.CANCEL_REPLACE, never_blocked.AMEND)
        },
        "windows": _windows(findings),
        "symbols": _symbols(findings),
        "would_block": _would_block(findings) if findings.limits else None,
        "settings": {"pace": policy.pace_text, "reserve": policy.reserve_text},
        "pace": _pace(replay.what_if.ledger, findings),
        "reserve": {"orders": totals["reserved"]} if policy.reserve or policy.reserves else None,
        "limit_responses": {
            "count": totals["limit_responses"],
            "compared": totals["checks"],
            "too_low": totals["too_low"],
            "checks": [_check(check) for check in findings.checks],
            "too_low_checks": [_check(check) for check in findings.too_low],
        },
        "maker_credit": asdict(maker_credit),
        "credit_delay": asdict(replay.lateness.delay(rules, maker_credit)),
        "notes": [*causes.notes(logs, parser.exchanges, findings), *_no_effect(policy, findings)],
    }


def _entries(
    logs: list[LogFile], parser: Parser, findings: Findings, in_order: bool, stack: ExitStack
) -> Iterator[Entry]:
    """What was on the wire: each message once, oldest first."""
    totals, streams = findings.totals, []
    parts = [(log, part) for log in logs for part in log.parts(stack)]
    size = BATCH // (len(parts) or 1) + 1
    for log, part in parts:
        entries = once(_batched(parser.entries(_batched(part, size)), size), totals)
        if in_order:
            streams.append(runs.checked(entries))
            continue
        for messages, turned in runs.cut(entries, totals):
            log.tally.newest_first |= turned
            streams.append(parser.entries(messages))
    size = BATCH // (len(streams) or 1) + 1
    merged = Timeline(totals).merge(_batched(Sieve().marked(each), size) for each in streams)
    return _batched(once(merged, totals) if len(streams) > 1 else merged, BATCH)


def _batched(items: Iterator[T], size: int) -> Iterator[T]:
    """The same items. A stage is quicker over many at a time, while its code is in the cache."""
    return chain.from_iterable(iter(lambda: list(islice(items, size)), []))


def _refuse_unusable(period: Period, findings: Findings, messages: int) -> None:
    log = f"The log runs from {_time(findings.first)} to {_time(findings.last)}."
    if period.is_ambiguous(findings.first, findings.last):
        raise ConfigError(f"--from and --to need a date in a log of more than one day. {log}")
    if not messages:
        raise ConfigError(f"no message is between --from and --to, which are in UTC. {log}")


def _period(findings: Findings, messages: int) -> Report:
    start, end = findings.span
    return {"from": _time(start), "to": _time(end), "messages": messages}


def _pace(ledger: Ledger, findings: Findings) -> Report | None:
    """If several windows have a pace, `part` and `seconds` are the longest one's."""
    part, paces = ledger.policy.pace, ledger.policy.paces
    if paces:
        seconds = max(paces.keys() & findings.limits.keys(), default=None)
        part = paces[seconds or max(paces)]
    elif part is None:
        return None
    else:
        seconds = paced[0].seconds if (paced := ledger.paced_window()) else None
    return {"part": part, "seconds": seconds, "orders": findings.totals["paced"]}


def _no_effect(policy: Policy, findings: Findings) -> Iterator[str]:
    for flag, windows in (("--pace", policy.paces), ("--reserve", policy.reserves)):
        for seconds in sorted(windows.keys() - {EVERY_WINDOW, *findings.limits}):
            yield (
                f"{flag} names a window of {window_name(seconds)}, and has no effect there, as no "
                "limit is known for it. --limits can give one."
            )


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


def _time(seconds: float) -> str:
    moment = datetime.fromtimestamp(min(seconds, 253_402_300_799), timezone.utc)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
