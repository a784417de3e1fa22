"""Reads small text files, in any encoding that an editor is likely to have saved."""

import codecs
from pathlib import Path

from fixlimit.errors import ConfigError

_PACKAGE = Path(__file__).resolve().parent.parent
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(name: str) -> Path:
    """A file of `spec/`, `cfg/` or `examples/`: in a wheel's package, or beside a checkout's."""
    inside = _PACKAGE / name
    return inside if inside.exists() else _PACKAGE.parent / name


DICTIONARY = str(bundled("spec/order-entry.xml"))
"""The path of the bundled data dictionary, for settings that are built in code."""


def wide_encoding(start: bytes) -> str | None:
    """The UTF-16 or UTF-32 that a file's first bytes show, with or without a byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_bytes(path: Path, what: str, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ConfigError(f"cannot read the {what} {path}: {cause}") from None
    if len(data) > max_bytes:
        raise ConfigError(f"the {what} {path} is over the size limit of {max_bytes // 1024} KiB")
    return data


def decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def read_lines(path: Path, what: str, max_bytes: int) -> list[str]:
    """The file's lines, each decoded separately. A NUL ends its line, as in QuickFIX."""
    return [line.partition("\0")[0] for line in _decoded(path, what, max_bytes).split("\n")]


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """The file's text, with plain line ends and plain spaces."""
    text = _decoded(path, what, max_bytes)
    if "\0" in text:
        raise ConfigError(f"the {what} {path} is not a text file")
    return text.replace("\ufeff", "").replace("\xa0", " ")


def _decoded(path: Path, what: str, max_bytes: int) -> str:
    data = read_bytes(path, what, max_bytes)
    if wide := wide_encoding(data[:512]):
        try:
            data = data.decode(wide).encode()
        except UnicodeDecodeError:
            raise ConfigError(f"the {what} {path} is damaged {wide}. Save it as UTF-8.") from None
    lines = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a").splitlines()
    return "".join(decode_line(line) + "\n" for line in lines)
