"""`fixlimit audit`: replay FIX logs."""

import argparse
import json
import os
import sys
from functools import partial
from pathlib import Path

from attrs import evolve

from fixlimit.audit import plot
from fixlimit.audit.findings import Findings, Series
from fixlimit.audit.period import Period, parse_time
from fixlimit.audit.reader import LogFile
from fixlimit.audit.report import audit
from fixlimit.cli.audit_summary import summarise
from fixlimit.cli.terminal import argument
from fixlimit.config import rules, values
from fixlimit.config.reserve_and_pace import parse_pace, parse_reserve

BAR_WIDTH = 30


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", nargs="+", metavar="LOG", help="message logs of one account; - is standard input")
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="draw count against limit, as .png, .svg or .pdf")
    time = argument(parse_time)
    start = "report from this time, in UTC: 2026-01-31T14:30 or 14:30. Earlier orders still count"
    add("--from", dest="start", type=time, metavar="TIME", help=start)
    add("--to", dest="end", type=time, metavar="TIME", help="report up to this time")
    limits = "for a log with no LimitResponse, or to ask what if: 100/10s,200000/1d"
    add("--limits", type=argument(values.limits), default={}, help=limits)
    credit = argument(partial(values.whole, most=1000))
    add("--maker-credit", type=credit, metavar="N", help="as OrderLimitMakerCredit")
    pace = "as OrderLimitPace: 10%% or 10%%/10s,5%%/1d"
    add("--pace", type=argument(parse_pace), default="off", help=pace)
    reserve = "as OrderLimitReserve: 5, 5%% or 5/10s,500/1d"
    add("--reserve", type=argument(parse_reserve), default="0", help=reserve)
    add("--rules", type=Path, metavar="FILE", help="as OrderLimitRules")


def run(options: argparse.Namespace) -> int:
    venue = rules.load(options.rules) if options.rules else rules.load_bundled()
    if options.maker_credit is not None:
        venue = evolve(venue, maker_credit=options.maker_credit)
    figure = plot.new_figure(options.plot) if options.plot else None
    findings = Findings(series=Series() if figure else None)
    # A file that two patterns both match must not count twice.
    logs = [LogFile(path) for path in {os.path.realpath(p): p for p in options.logs}.values()]
    period = Period(options.start, options.end) if options.start or options.end else None
    progress = partial(_progress, logs)
    (pace, paces), (reserve, reserves) = options.pace, options.reserve
    settings = {"pace": pace, "paces": paces, "reserve": reserve, "reserves": reserves}
    try:
        report = audit(logs, venue, options.limits, findings, progress, period, **settings)
    finally:
        if sys.stderr.isatty():
            print("\r\x1b[K", end="", file=sys.stderr)
    print(json.dumps(report) if options.json else summarise(report))
    if figure:
        plot.draw(figure, findings, options.plot)
    return 0


def _progress(logs: list[LogFile], messages: int) -> None:
    if sys.stderr.isatty():
        bar = ""
        if all(log.size for log in logs):
            share = min(1, sum(log.bytes_read() for log in logs) / sum(log.size for log in logs))
            bar = f"[{'#' * int(share * BAR_WIDTH):{BAR_WIDTH}}] {share:4.0%}  "
        print(f"\r{bar}{messages:,} messages", end="", file=sys.stderr, flush=True)
