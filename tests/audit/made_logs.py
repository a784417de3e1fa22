"""Logs with true lengths and checksums, and the shapes in which people save them."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import zipfile

from helpers import MIDNIGHT

from fixlimit.audit.findings import Findings
from fixlimit.audit.reader import LogFile
from fixlimit.audit.report import audit
from fixlimit.config.rules import load_bundled
from fixlimit.protocol.text import format_time

SOH = "\x01"
SECRET = "S3CR3T" * 10
SYMBOLS = ["币安USDT", "BTCUSDT", "𠮷é"]
SEPARATORS = [SOH, *"|;,^~ \t␁", " | ", ", ", "^A", "[SOH]", "<SOH>", "#001", r"\001", "::"]


def frame(fields, version="4.4", digits=0):
    body = "".join(each + SOH for each in fields)
    head = f"8=FIX.{version}{SOH}9={len(body.encode()):0{digits}}{SOH}{body}"
    return f"{head}10={sum(head.encode()) % 256:03}{SOH}"


class Log(list):
    """One session's messages. `at` is seconds after midnight."""

    def __init__(self, name="A", venue="SPOT", version="4.4"):
        self.name, self.venue, self.version = name, venue, version
        self.sent = self.received = 0

    def _add(self, kind, sender, target, seq, at, body, digits):
        head = f"35={kind}|49={sender}|56={target}|34={seq}|52={format_time(MIDNIGHT + at)}"
        self.append(frame(f"{head}|{body}".split("|"), self.version, digits))

    def send(self, kind, at, body, sent=True):
        self._add(kind, self.name, self.venue, self.sent + 1, at, body, 0)
        self.sent += sent

    def receive(self, kind, at, body):
        self.received += 1
        self._add(kind, self.venue, self.name, self.received, at, body, 7)

    def logon(self, at):
        self.sent = self.received = 0
        self.send("A", at, f"96={SECRET}|553={SECRET}")
        self.receive("A", at + 0.002, "98=0")

    def order(self, name, at, symbol="X"):
        self.send("D", at, f"11={name}|55={symbol}")
        self.receive("8", at + 0.002, f"11={name}|37={name}{at}|55={symbol}|150=0")
        return f"11={name}|37={name}{at}|55={symbol}"

    def fill(self, order, at, maker=False):
        self.receive("8", at, f"{order}|150=F|14=1|32=1|1057={'YN'[maker]}")

    def query(self, at, count, limit=1000):
        self.send("XLQ", at, f"6136=q{at}")
        window = f"25004=1|25005={count}|25006={limit}|25007=1|25008=d"
        self.receive("XLR", at + 0.002, f"6136=q{at}|25003=1|{window}")


def trading(orders=30, seed=0, blocked=False, step=0.3):
    """With fills, rejects, reused ClOrdIDs, resends and new connections."""
    log, draw, count = Log(), random.Random(seed).random, 0
    log.logon(1)
    log.query(2, 0)
    for number in range(orders):
        at, name = 3 + number * step, f"o{number % 7}"
        if draw() < 0.1:
            log.logon(at - step / 4)
        for each in range(3 * (draw() < 0.2) * blocked):
            log.send("D", at - step / 8, f"11=b{number}-{each}|55=X", sent=False)
        if draw() < 0.2:
            log.send("D", at, f"11={name}|55=X")
            log.receive("3", at + 0.002, f"45={log.sent}|58=Too many; orders, 10 ~ 1^|25016=-1015")
            continue
        order, count = log.order(name, at, SYMBOLS[number % 3]), count + 1
        if draw() < 0.1:
            log.send("D", at + step / 8, f"43=Y|11={name}|55=X")
        if draw() < 0.3:
            log.fill(order, at + step / 4)
            count -= 1
        if draw() < 0.2:
            log.query(at + step / 2, count)
    return log


def reprinted(message):
    """As QuickFIX's toString gives it: other field order, length and checksum."""
    kind, *fields = message.split(SOH)[2:-2]
    return message if kind == "35=XLR" else frame([kind, *sorted(fields)])


def coloured(line):
    return re.sub("35=8|USD|FIX|=", "\x1b[01;31m\x1b[K\\g<0>\x1b[m\x1b[K", line)


def zipped(*members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("log/", "")
        for number, data in enumerate(members):
            archive.writestr(f"log/{number}.log", data)
    return buffer.getvalue()


WRAPPERS = {
    "bare": str,
    "prefix": "2026-01-02 03:04:05,678 INFO {}".format,
    "screen": "<20260102-03:04:05, FIX.4.4:A->SPOT, incoming>\n  ({})".format,
    "csv": '"2026-01-02 03:04:05,678","box","{}"\r'.format,
    "json": lambda line: json.dumps({"message": line, "level": "é"}),
    "json in utf-8": lambda line: json.dumps({"message": line}, ensure_ascii=False),
    "bytes": lambda line: repr(line.encode()),
    "json of bytes": lambda line: json.dumps(repr(line.encode())),
}
PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": bz2.compress,
    "zip": zipped,
}


def saved(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def run(folder, *files, limits=None, **options):
    """Audit files, each given as bytes or as lines."""
    paths = [folder / f"{number}.log" for number in range(len(files))]
    for path, data in zip(paths, files, strict=True):
        path.write_bytes(data if isinstance(data, bytes) else saved(data))
    logs = [LogFile(str(path)) for path in paths]
    return audit(logs, load_bundled(), limits or {10: 12}, Findings(), **options)


def figures(report):
    """What must not depend on how a log was saved."""
    of_the_file = ("notes", "skipped_lines", "duplicates", "messages", "orders_not_sent")
    return {key: value for key, value in report.items() if key not in of_the_file}


def notes(report):
    return " ".join(report["notes"])
