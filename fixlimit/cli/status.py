"""`fixlimit status`: log on beside the running engine, and show each window's use."""

import argparse
import json
import logging
import secrets
import sys
import threading
import time
from functools import partial
from pathlib import Path
from typing import Any

import quickfix as fix

from fixlimit import ConfigError, OrderLimitApplication, Status
from fixlimit.cli.terminal import argument, interruptible, table
from fixlimit.config import values, venues
from fixlimit.config.cfg_file import ID_KEYS, Section, getter, read_sections
from fixlimit.durations import window_name
from fixlimit.fix.initiator import running
from fixlimit.fix.settings import session_configs, to_settings


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cfg", metavar="CFG", help="a session file")
    add("--watch", action="store_true", help="show it every second, until Ctrl-C")
    add("--json", action="store_true", help="print one JSON object a line")
    add("--session", metavar="SENDER", help="use this session, not each account's first")
    add("--resolve-env-vars", action="store_true", help="expand ${NAME} in values")
    seconds = argument(partial(values.seconds, least=0.1))
    add("--timeout", type=seconds, default=10, metavar="S", help="for the logon (10)")


def run(options: argparse.Namespace) -> int:
    logging.getLogger("fixlimit").setLevel(logging.WARNING if options.watch else logging.CRITICAL)
    defaults, sections = read_sections(Path(options.cfg), options.resolve_env_vars)
    candidates = _candidates(defaults, sections, options.session)
    with interruptible() as stop:
        while True:
            settings = to_settings(defaults, [_stand_in(each[0]) for each in candidates.values()])
            with OrderLimitApplication(None, settings) as app, running(app, settings) as sessions:
                failure = _wait(app, sessions, options.timeout, stop)
                if not failure:
                    return _show(app, options, stop)
                silent = [candidates[each.account] for each in app.statuses() if not each.ready]
            # A session that gave no order limit may be market data under a name that hides it.
            if not (spare := [each for each in silent if len(each) > 1]):
                print(f"fixlimit status: {failure}", file=sys.stderr)
                return 1
            for each in spare:
                del each[0]


def _show(app: OrderLimitApplication, options: argparse.Namespace, stop: threading.Event) -> int:
    while not stop.is_set():
        if options.watch and not options.json and sys.stdout.isatty():
            print("\x1b[H\x1b[J", end="")
        print(_json(app.statuses()) if options.json else _table(app.statuses()), flush=True)
        if not options.watch:
            return 0
        stop.wait(1)
    return 0 if options.watch else 130


def _candidates(
    defaults: Section, sections: list[Section], only: str | None
) -> dict[str, list[Section]]:
    """For each account, a guarded session to each endpoint, with market data last."""
    configs = session_configs(to_settings(defaults, sections))
    found: dict[str, dict[str, Section]] = {}
    for section in sorted(sections, key=_doubt):
        config = configs[fix.SessionID(*(section.get(key, "") for key in ID_KEYS)).toString()]
        if config and only in (None, section["SENDERCOMPID"]):
            endpoints = found.setdefault(config.account, {})
            endpoints.setdefault(venues.endpoint(getter(section)), section)
    if not found:
        which = f"with SenderCompID={only} " if only else ""
        raise ConfigError(f"there is no session {which}whose OrderLimit is enforce or observe")
    return {account: list(endpoints.values()) for account, endpoints in found.items()}


def _doubt(section: Section) -> tuple[bool, bool]:
    return venues.seems_market_data(getter(section)), not venues.is_binance(getter(section))


def _stand_in(section: Section) -> Section:
    """The session, with a SenderCompID and a count of its own."""
    return {**section, "SENDERCOMPID": f"st{secrets.token_hex(3)}", "ORDERLIMITSTORE": "memory"}


def _wait(
    app: OrderLimitApplication, sessions: list[fix.SessionID], timeout: float, stop: threading.Event
) -> str | None:
    """Wait for the limits, and say why not if they do not come."""
    deadline = time.monotonic() + timeout
    while not stop.is_set() and not app.wait_ready(0.05):
        for session in sessions:
            if cause := app.logon_error(session):
                return f"no logon: {cause}"
        if time.monotonic() > deadline:
            return (
                f"no LimitResponse within {timeout:g} s. Is stunnel, or the stub, listening at "
                "SocketConnectHost and SocketConnectPort?"
            )
    return None


def _rows(status: Status) -> list[dict[str, Any]]:
    return [
        {
            "seconds": window.seconds,
            "count": window.count,
            "limit": window.limit,
            "remaining": window.remaining,
            "resets_at": window.resets_at,
            "resets_in": round(window.resets_at - status.exchange_time, 3),
            "runs_out_at": window.runs_out_at,
        }
        for window in status.windows
    ]


def _json(statuses: list[Status]) -> str:
    accounts = [
        {"account": each.account, "ready": each.ready, "windows": _rows(each)} for each in statuses
    ]
    return json.dumps({"version": 1, "accounts": accounts})


def _table(statuses: list[Status]) -> str:
    rows = [
        (
            status.account if status.ready else f"{status.account} (not connected)",
            window_name(int(row["seconds"])),
            *(row[key] for key in ("count", "limit", "remaining")),
            _duration(row["resets_in"]),
            _duration(row["runs_out_at"] - status.exchange_time) if row["runs_out_at"] else "lasts",
        )
        for status in statuses
        for row in _rows(status)
    ]
    return table(
        ("account", "window", "count", "limit", "remaining", "resets in", "runs out in"),
        rows,
        left=2,
    )


def _duration(seconds: float) -> str:
    hours, minutes = divmod(int(seconds // 60), 60)
    return f"{seconds:.1f} s" if seconds < 120 else f"{hours} h {minutes:02} min"
