"""Saying what could not be read, and why. No text from a log is quoted, as it may hold a key."""

import re

from fixlimit.audit.entries import BINANCE
from fixlimit.audit.findings import Findings
from fixlimit.audit.reader import LogFile
from fixlimit.errors import ConfigError

NO_LIMITS = (
    "The log holds no LimitResponse{}, so the limits are unknown and nothing can be said of "
    "blocks. Give them with --limits, as in --limits 100/10s,200000/1d."
)
_SIGNS = {
    r"8=FIXT?\.\d\.\d9=\d": "Its field separators have been removed, as by copying from a screen.",
    r"8=FIXT?\.\d\.\d\W?\n\s*9=": "It has one field a line, and needs one message a line.",
    r"8=FIXT?\.\d\.\d.{1,24}9=": (
        "No message reaches its CheckSum <10> with one separator throughout: the lines were cut "
        "short, wrapped or edited."
    ),
    r"(?<!\d)35=\w": "Its messages do not start with BeginString <8>, as in 8=FIX.4.4.",
    r"Created session|Connecting to|Initiated logon|Received logo|Disconnecting": (
        "It is QuickFIX's event log. Give the message log (*.messages.*log)."
    ),
    r"\x00": "It is not text.",
    r"": "No line holds 8=FIX.4.4. Give QuickFIX's message log (*.messages.*log).",
}


def refuse_unread(logs: list[LogFile]) -> None:
    for log in sorted(logs, key=lambda log: not (log.tally.skipped or log.tally.foreign)):
        tally = log.tally
        # QuickFIX leaves an empty GLOBAL.messages log beside the real ones.
        if tally.messages or (not tally.skipped and any(each.tally.messages for each in logs)):
            continue
        if tally.foreign:
            raise ConfigError(_foreign(log))
        if tally.stream_cut_short:
            cause = "Its compressed data is cut short."
        elif not tally.skipped:
            cause = f"It {_emptiness(log)}."
        else:
            sample = tally.sample + "\0" * tally.nuls
            cause = next(words for sign, words in _SIGNS.items() if re.search(sign, sample))
        raise ConfigError(f"{log.name} holds no whole FIX message. {cause}")


def notes(logs: list[LogFile], exchanges: set[str], findings: Findings) -> list[str]:
    found, totals = [], findings.totals
    if any("\ufffd" in symbol for symbol in findings.placed):
        found.append(
            "A symbol is not in UTF-8, so its name is garbled and may be merged with another's. "
            "Convert the log to UTF-8."
        )
    found += (note for log in logs for note in _of_file(log))
    if count := totals["duplicates"]:
        found.append(f"{count:,} messages are copies of others. Each message is counted once.")
    if count := totals["not_sent"]:
        found.append(
            f"{count:,} orders were logged but not sent, and are left out. They reuse a MsgSeqNum "
            "or drew fixlimit's own reject, as blocked orders do in a log written from callbacks."
        )
    if count := totals["out_of_order"]:
        found.append(
            f"{count:,} messages are older than those before them, and may be miscounted. "
            "If logs were joined end to end, give them as separate files."
        )
    if exchanges != {BINANCE}:
        found.append(
            f"Some requests go to a TargetCompID other than {BINANCE}, taken for a gateway to "
            "Binance. If it is another venue, its messages are misread."
        )
    if totals["orders"] and not findings.has_inbound:
        found.append("No order is acknowledged, because the log lacks the inbound messages.")
    elif totals["orders"] and not findings.has_order_reply:
        found.append("No order is acknowledged or rejected in a form that Binance Spot uses.")
    if not findings.limits:
        found.append(NO_LIMITS.format(" before --to" if findings.end <= findings.last else ""))
    return found


def _of_file(log: LogFile) -> list[str]:
    tally, found = log.tally, []
    if tally.cut_short or tally.stream_cut_short:
        found.append(f"{log.name} ends in a message that is cut short.")
    if tally.foreign:
        found.append(f"{_foreign(log)} They are left out.")
    elif not tally.messages:
        found.append(f"{log.name} {_emptiness(log)}.")
    if tally.newest_first:
        found.append(f"{log.name} is newest first, and was read from its end.")
    if tally.altered:
        found.append(
            f"{log.name} has {tally.altered:,} messages that were altered, as by masking or "
            f"editing: the first has a wrong {tally.first_altered}. They are read as they stand."
        )
    return found


def _emptiness(log: LogFile) -> str:
    return "holds only NUL bytes" if log.tally.nuls else "is empty"


def _foreign(log: LogFile) -> str:
    foreign = log.tally.foreign
    return (
        f"{log.name} holds {foreign.total():,} messages in {' and '.join(sorted(foreign)[:3])}, "
        "which are another venue's: Binance Spot speaks FIX.4.4."
    )
