"""`fixlimit status`: log on beside the running engine, and show each window's use.

This file logs on and loops. `status_report.py` works out the figures, `status_symbols.py` counts
orders by symbol, and `status_output.py` turns both into text or JSON.
"""

import argparse
import logging
import secrets
import sys
import time
from functools import partial
from pathlib import Path

import quickfix as fix

from fixlimit import ConfigError, OrderLimitApplication
from fixlimit.account.alarms import UNMATCHED_ORDER
from fixlimit.cli.status_output import to_json, to_text
from fixlimit.cli.status_report import Reporter
from fixlimit.cli.status_symbols import Listener
from fixlimit.cli.terminal import Stop, argument, can_redraw, columns, interruptible, redraw
from fixlimit.config import values, venues
from fixlimit.config.cfg_file import ID_KEYS, Section, getter, read_sections
from fixlimit.config.sessions import SessionConfig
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


def _concerns_a_watcher(record: logging.LogRecord) -> bool:
    """This command sends no orders, so it is no news that the account's come from elsewhere."""
    return UNMATCHED_ORDER not in record.getMessage()


def run(options: argparse.Namespace) -> int:
    logging.getLogger("fixlimit").addFilter(_concerns_a_watcher)
    defaults, sections = read_sections(Path(options.cfg), options.resolve_env_vars)
    configs = session_configs(to_settings(defaults, sections))
    candidates = _candidates(configs, sections, options.session)
    with interruptible() as stop:
        while True:
            chosen = [(_stand_in(each[0]), configs[_name(each[0])]) for each in candidates.values()]
            settings = to_settings(defaults, [section for section, _ in chosen])
            reporters = {_name(section): Reporter(config) for section, config in chosen if config}
            listener = Listener({name: each.symbols for name, each in reporters.items()})
            with (
                _application(listener, settings, watch=options.watch) as app,
                running(app, settings) as sessions,
            ):
                failure = _wait(app, sessions, options.timeout, stop)
                if not failure:
                    return _show(app, list(reporters.values()), options, stop)
                silent = [candidates[each.account] for each in app.statuses() if not each.ready]
            # A session that gave no order limit may be market data under a name that hides it.
            if not (spare := [each for each in silent if len(each) > 1]):
                print(f"fixlimit status: {failure}", file=sys.stderr)
                return 1
            for each in spare:
                del each[0]


def _application(
    listener: Listener, settings: fix.SessionSettings, *, watch: bool
) -> OrderLimitApplication:
    """Warnings about the session file are always shown, and later ones only with `--watch`."""
    log = logging.getLogger("fixlimit")
    log.setLevel(logging.WARNING)
    app = OrderLimitApplication(listener, settings)
    if not watch:
        log.setLevel(logging.CRITICAL)
    return app


def _show(
    app: OrderLimitApplication,
    reporters: list[Reporter],
    options: argparse.Namespace,
    stop: Stop,
) -> int:
    try:
        while not stop.is_set():
            statuses = {each.account: each for each in app.statuses()}
            reports = [each.report(statuses[each.config.account]) for each in reporters]
            if options.json:
                print(to_json(reports, symbols=options.watch), flush=True)
            elif options.watch and can_redraw():
                redraw(to_text(reports, columns(), bars=True, symbols=True))
            else:
                text = to_text(reports, columns(), symbols=options.watch)
                print(text, end="\n\n" if options.watch else "\n", flush=True)
            if not options.watch:
                return 0
            stop.wait(1)
    finally:
        for each in reporters:
            each.close()
    return 0 if options.watch else 130


def _name(section: Section) -> str:
    return str(fix.SessionID(*(section.get(key, "") for key in ID_KEYS)).toString())


def _candidates(
    configs: dict[str, SessionConfig | None], sections: list[Section], only: str | None
) -> dict[str, list[Section]]:
    """For each account, a guarded session to each endpoint, with market data last."""
    found: dict[str, dict[str, Section]] = {}
    for section in sorted(sections, key=_doubt):
        config = configs[_name(section)]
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
    """The session, with a SenderCompID and a count of its own.

    It has no caps, so that its status holds exactly the exchange's windows and limits.
    """
    own = {"ORDERLIMITSTORE": "memory", "ORDERLIMITCAPS": "none"}
    return {**section, **own, "SENDERCOMPID": f"st{secrets.token_hex(3)}"}


def _wait(
    app: OrderLimitApplication, sessions: list[fix.SessionID], timeout: float, stop: Stop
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
