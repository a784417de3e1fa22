"""Chooses the data dictionary that `load_settings` gives a session.

QuickFIX drops a message that fails its dictionary, and Binance's own dictionary fails real reports:
it types ids as INT, which QuickFIX reads as 32 bits. So a strict dictionary for Binance is replaced
by ours. If the user has added to theirs, it is replaced by a merged copy that keeps the additions.
"""

import hashlib
import logging
import os
import tempfile
from functools import cache
from pathlib import Path

from fixlimit.config import schema
from fixlimit.config.cfg_file import Section
from fixlimit.config.files import DICTIONARY
from fixlimit.config.schema import Layout, Schema
from fixlimit.config.venues import NAMED_DICTIONARY, SPOT
from fixlimit.notices import log, log_later
from fixlimit.protocol.tags import Msg

LENIENT = {"ALLOWUNKNOWNMSGFIELDS": "Y", "VALIDATEUSERDEFINEDFIELDS": "N"}
"""With these, a report that has a tag unknown to the dictionary still reaches `fromApp`."""
_LONG_IDS = (37, 17, 66, 70, 1003, 7940, 25024, 25027, 25029, 25043, 25044)
"""The tags that hold Binance's 64-bit ids."""


def with_dictionary(session: Section, *, guarded: bool) -> Section:
    """Return the session with the dictionary, and the settings for it, that QuickFIX should use."""
    named = session.get("DATADICTIONARY", "")
    usable = session["BEGINSTRING"] == "FIX.4.4" and session.get("USEDATADICTIONARY") != "N"
    for_binance = guarded or session["TARGETCOMPID"] == SPOT
    lenient = {**LENIENT, **session}
    if named.lower() not in ("", "bundled"):
        if usable and for_binance and (path := _replacement(named, lenient)):
            log_later(logging.INFO, f"DataDictionary={named} can drop reports, so {path} is used")
            return {**lenient, "DATADICTIONARY": path, NAMED_DICTIONARY: named}
        return lenient if guarded else session
    if not usable:
        return session
    if not (named or for_binance):
        log.warning(  # with no dictionary at all, QuickFIX would not start
            "the session to %s names no DataDictionary, so it gets Binance's, which drops other "
            "messages. Name that venue's own, or set UseDataDictionary=N.",
            session["TARGETCOMPID"],
        )
    return {**lenient, "DATADICTIONARY": DICTIONARY}


def narrow_ids(dictionary: Schema) -> list[str]:
    """The names of the 64-bit ids that a dictionary makes QuickFIX read as 32 bits."""
    fields = (dictionary.fields.get(tag) for tag in _LONG_IDS)
    return [each.name for each in fields if each and each.type == "INT"]


def _replacement(named: str, session: Section) -> str | None:
    """The path to use in place of the user's dictionary, or None to keep theirs."""
    theirs = schema.read(Path(named))
    if not theirs or Msg.LIMIT_RESPONSE not in theirs.layouts:  # it is not one of Binance's
        return None
    if not (theirs.has_rules or narrow_ids(theirs)):
        return None
    if not _has_additions(theirs, all(session[key] == LENIENT[key] for key in LENIENT)):
        return DICTIONARY
    try:
        return _save(schema.merged_xml(theirs, _ours()))
    except OSError as error:
        log_later(logging.WARNING, f"cannot write a lenient copy of {named}: {error}")
        return None


@cache
def _ours() -> Schema:
    ours = schema.read(Path(DICTIONARY))
    assert ours
    return ours


def _has_additions(theirs: Schema, unknown_tags_pass: bool) -> bool:
    """Whether QuickFIX would lose something if it read messages with ours instead."""
    ours = _ours()
    if theirs.layouts.keys() - ours.layouts.keys():
        return True
    for kind, layout in theirs.layouts.items():
        if layout.keys() - ours.fields.keys():
            return True
        if unknown_tags_pass and kind in theirs.titles:  # then only a message's groups matter
            layout = {tag: members for tag, members in layout.items() if members}
        if not _is_within(layout, ours.layouts[kind]):
            return True
    return False


def _is_within(theirs: Layout, ours: Layout) -> bool:
    return all(tag in ours and _is_within(members, ours[tag]) for tag, members in theirs.items())


def _save(xml: bytes) -> str:
    """Write a dictionary to the user's cache folder, or else to a temporary one.

    The file is never deleted, because QuickFIX reads it whenever an initiator is made, perhaps in
    a forked child after this process has exited. Its name is its hash, so copies do not pile up.
    """
    name = f"dictionary-{hashlib.sha256(xml).hexdigest()[:16]}.xml"
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fixlimit")
        folder.mkdir(0o700, parents=True, exist_ok=True)
        return _write(folder.absolute() / name, xml)
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return _write(Path(tempfile.mkdtemp(prefix="fixlimit-"), name), xml)


def _write(path: Path, data: bytes) -> str:
    """By renaming, since another process may be reading the same file."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(data)
    os.replace(file.name, path)
    return str(path)
