"""The text in a file, however it was compressed or encoded."""

import gzip
import io
import re
import zipfile
from contextlib import ExitStack
from typing import IO, Any

from fixlimit.audit import nuls
from fixlimit.config.files import wide_encoding

MAX_MEMBERS = 1000
MAX_XZ_MEMORY = 128 << 20
"""`xz -9` needs 65 MiB."""
DAMAGED = "its compressed data is damaged"
_OTHER_FORMATS = {
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "rar",
    b"PK\x03\x04": "zip within zip",
}


class Unreadable(Exception):
    """With the cause, in words for the user."""


class Pipe(io.RawIOBase):
    """Keeps what it reads in a file, so that it can be read again."""

    def __init__(self, source: IO[bytes], kept: IO[bytes]) -> None:
        self._source, self._kept = source, kept

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self.read(1 << 16):
            pass
        return self._kept.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        if not (data := self._kept.read(len(buffer))):
            self._kept.write(data := self._source.read(len(buffer)))
        buffer[: len(data)] = data
        return len(data)


class _Xz(io.RawIOBase):
    """`lzma.open` takes as much memory as the file asks for."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source
        self._stream: Any = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        import lzma  # which some builds of Python lack, like bz2

        while True:
            stream, data = self._stream, b""
            if not stream or stream.eof:
                data = (stream.unused_data if stream else b"") + self._source.read(8192)
                if not (data := data.lstrip(b"\0")):
                    return 0
                stream = self._stream = lzma.LZMADecompressor(memlimit=MAX_XZ_MEMORY)
            elif stream.needs_input and not (data := self._source.read(8192)):
                raise EOFError
            try:
                data = stream.decompress(data, len(buffer))
            except lzma.LZMAError as error:
                greedy = f"it needs over {MAX_XZ_MEMORY >> 20} MiB of memory. Unpack it first."
                raise Unreadable(greedy if "limit" in str(error) else DAMAGED) from None
            if data:
                buffer[: len(data)] = data
                return len(data)


def members(file: Any, stack: ExitStack) -> list[tuple[str, IO[bytes]]]:
    """The files of a zip with their names, or else the file itself."""
    if file.peek(4)[:4] not in (b"PK\x03\x04", b"PK\x05\x06"):
        return [("", file)]
    archive = stack.enter_context(zipfile.ZipFile(file))
    found = [
        each
        for each in archive.infolist()
        if each.file_size and not re.search(r"^__MACOSX/|\.DS_Store$", each.filename)
    ]
    if len(found) > MAX_MEMBERS:
        raise Unreadable(f"it holds over {MAX_MEMBERS:,} files")
    for each in found:
        if each.filename == "[Content_Types].xml":
            raise Unreadable("it is a spreadsheet or a document. Save it as text.")
        if each.flag_bits & 1:
            raise Unreadable("it has a password. Unzip it first.")
        # zipfile unpacks the other methods with no bound on memory.
        if each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Unreadable("it is zipped by a method other than deflate. Unzip it first.")
    return [(each.filename, stack.enter_context(archive.open(each))) for each in found]


def text(stream: Any, stack: ExitStack) -> io.TextIOWrapper:
    """The stream is left open, to be read again."""
    start = stream.peek(6)[:6]
    if start.startswith(b"\x1f\x8b"):
        stream = stack.enter_context(gzip.open(stream))  # noqa: SIM115
    elif re.match(rb"BZh[1-9](1A|\x17r)", start):
        import bz2

        stream = stack.enter_context(bz2.open(stream))  # noqa: SIM115
    elif start == b"\xfd7zXZ\0":
        stream = io.BufferedReader(_Xz(stream))
    elif name := _OTHER_FORMATS.get(start[:4]):
        raise Unreadable(f"it is packed as {name}. Unpack it first, or pipe it to -.")
    stream, sample = nuls.skip_leading(stream)
    encoding = wide_encoding(sample) or "utf-8-sig"
    file = io.TextIOWrapper(stream, encoding, errors="replace")
    stack.callback(file.detach)
    return file
