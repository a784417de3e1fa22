"""Parses a session file into sections of keys and values.

The keys of fixlimit and QuickFIX may be spelt loosely: see `spelling.py`. Every other line is read,
or skipped, exactly as QuickFIX would, because the user's own code may depend on it.
"""

import re
from difflib import get_close_matches
from pathlib import Path

from attrs import Factory, define

from fixlimit.config import spelling, values, variables
from fixlimit.config.files import read_lines
from fixlimit.config.keys import API_KEY_VARIABLE
from fixlimit.config.venues import SETS_MODE, SPOT, Get
from fixlimit.errors import ConfigError
from fixlimit.notices import log

MAX_BYTES = 1024 * 1024
ID_KEYS = ("BEGINSTRING", "SENDERCOMPID", "TARGETCOMPID", "SESSIONQUALIFIER")

Section = dict[str, str]
"""Values by upper-case key, as QuickFIX keeps them."""

_BLANK = " \t"
_TITLE = re.compile(r"\[\s*(default|session)\s*\]\s*([#;].*)?", re.IGNORECASE)


@define
class _Block:
    """A section's title, and its lines, each with its file name and line number."""

    kind: str
    exact: bool = False
    """Whether the title is spelt as QuickFIX requires."""
    lines: list[tuple[str, str]] = Factory(list)


def read_sections(path: Path, resolve_env_vars: bool = False) -> tuple[Section, list[Section]]:
    """The defaults, and each session with the defaults filled in."""
    blocks = _blocks(path)
    # QuickFIX reads one [DEFAULT]. From any other, take only fixlimit's and QuickFIX's keys.
    main = next((each for each in blocks if each.kind == "DEFAULT" and each.exact), None)
    defaults: Section = {}
    sessions: list[Section] = []
    for block in blocks:
        if not block.kind or _is_stray(block, blocks):
            for place, line in block.lines:
                _warn_if_ours(place, line, "it is in no [DEFAULT] or [SESSION]")
            continue
        section = defaults if block.kind == "DEFAULT" else {}
        if block.kind == "SESSION":
            sessions.append(section)
        own_keys = block.kind == "SESSION" or main is None or block is main
        for place, line in block.lines:
            name, equals, text = line.partition("=")
            text = variables.expand(text) if resolve_env_vars else text
            if not equals:
                _warn_if_ours(place, line, "it has no `=`")
            elif spelling.is_known(key := _key(name)):
                _set_known(section, place, key, name, text, path.absolute().parent)
            else:
                _check_own(place, name)
                if own_keys:  # QuickFIX changes the case of ASCII letters only
                    section[name.strip(_BLANK).encode().upper().decode()] = text
    if not sessions:
        raise ConfigError(f"{path} has no [SESSION] section. Add one for each connection.")
    return defaults, [_filled(session, defaults) for session in sessions]


def getter(section: Section) -> Get:
    return lambda key: section.get(key.upper())


def _blocks(path: Path) -> list[_Block]:
    blocks = [_Block("")]
    for number, raw in enumerate(read_lines(path, "session file", MAX_BYTES), 1):
        place, line = f"{path}, line {number}", raw.strip(_BLANK)
        bracketed = line[1:-1].strip(_BLANK) if line[:1] + line[-1:] == "[]" else None
        if title := _TITLE.fullmatch(_plain(line).strip()):
            blocks.append(_Block(title[1].upper(), bracketed == title[1].upper()))
        elif bracketed is not None:
            blocks.append(_Block(""))
            for meant in get_close_matches(bracketed.upper(), ("DEFAULT", "SESSION"), 1, 0.8):
                log.warning("%s: this section is skipped. Did you mean [%s]?", place, meant)
        elif line and not line.startswith("#"):
            blocks[-1].lines.append((place, line))
    return blocks


def _is_stray(block: _Block, blocks: list[_Block]) -> bool:
    """Whether a `[Session]` with no id, in a file that has a `[SESSION]`, is the user's own."""
    if block.kind != "SESSION" or block.exact or _sets(block, *ID_KEYS):
        return False
    exact = [each for each in blocks if each.kind == "SESSION" and each.exact]
    inherits = any(_sets(each, "SENDERCOMPID") for each in blocks if each.kind == "DEFAULT")
    return bool(exact) and not (inherits and all(_sets(each, *ID_KEYS) for each in exact))


def _sets(block: _Block, *keys: str) -> bool:
    return any(_key(line.partition("=")[0]) in keys for _, line in block.lines)


def _plain(text: str) -> str:
    return text.replace("\ufeff", "").replace("\xa0", " ")


def _key(name: str) -> str:
    return _plain(name).strip().upper()


# No message quotes a value or a whole line: it may hold a secret.


def _warn_if_ours(place: str, line: str, cause: str) -> None:
    if nearest := spelling.resembled(_key(line)):
        log.warning("%s looks like %s, but is skipped: %s", place, nearest, cause)


def _check_own(place: str, name: str) -> None:
    key = _key(name)
    if key != API_KEY_VARIABLE and (nearest := spelling.resembled(key)):
        if spelling.is_misspelt(key, nearest):
            raise ConfigError(f"{place}: there is no key {name.strip()}. Did you mean {nearest}?")
        log.warning("%s looks like %s, but is taken for a key of your own", place, nearest)


def _set_known(section: Section, place: str, key: str, name: str, text: str, folder: Path) -> None:
    try:
        value = spelling.normal(key, _plain(text), folder)
    except ValueError as error:
        if key in spelling.SECONDS:
            raise ConfigError(f"{place}: {name.strip()}: {error}") from None
        log.warning("%s: %s: %s", place, name.strip(), error)
        value = text  # QuickFIX may never read this key, so it is not an error yet
    if key in spelling.OURS:
        if values.without_note(value) != value:
            value = f'"{value}"'  # or the next parse would take its `#` for a comment
        if section.get(key, value) != value:
            raise ConfigError(f"{place}: {name.strip()} is set twice in one section. Keep one.")
    section[key] = value


def _filled(session: Section, defaults: Section) -> Section:
    filled = {**defaults, **session}
    if session.get("ORDERLIMIT") and filled.get("TARGETCOMPID") != SPOT:
        filled[SETS_MODE] = "Y"
    return filled
