"""A journal in a file, for the processes of one host. It needs no lock, except to migrate format 1.

Each line is appended with one `O_APPEND` write, and starts with the byte 0x1E. If a process dies in
the middle of a write, readers use that byte to find where the next line starts, and ignore the
partial one.

To compact the journal, a process writes a snapshot to a new file, the *successor*, and appends a
*seal*, which is a line that names the successor. The first seal ends the old file. Any process that
reads it completes the compaction: it copies the lines between the snapshot and the seal to the
successor, and renames the successor into place. Several processes can do that at once with the same
result, so none ever waits for another.

A seal reads `seal TOKEN OFFSET LENGTH`, and its successor is `NAME.next-TOKEN`.
"""

import fcntl
import glob
import hashlib
import os
import re
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from urllib.parse import quote

from fixlimit.stores.journal import TIMEOUT_SECONDS, Refused, StoreError, Unread

MAX_BYTES = 64 * 1024 * 1024
ABANDONED_SECONDS = 60
"""A successor this old is assumed to be left over from a dead process, and is deleted."""
_FLAGS = os.O_RDWR | os.O_NOFOLLOW | os.O_CLOEXEC
_MARK = b"\x1e"
_SEAL = re.compile(rb"\x1eseal ([0-9a-f]{16}) ([0-9]{1,12}) ([0-9]{1,12})\n")
"""Its fields: the successor's token, the offset up to which the snapshot covers this file, and the
successor's length before any lines are copied to it.
"""


class FileJournal:
    def __init__(self, folder: str, account: str) -> None:
        # The digest keeps account names distinct on a file system that ignores case.
        digest = hashlib.sha256(account.encode()).hexdigest()[:8]
        self.name = os.path.join(folder, f"{quote(account, safe='')}-{digest}.ledger")
        self._fd = self._inode = -1
        self._offset = 0
        self._whole = True

    def connect(self) -> bool:
        try:
            self._open()
        except OSError as error:
            raise Refused(f"{error.strerror}. Give a folder that this user can write to.") from None
        return True

    def exchange(self, line: bytes | None) -> Unread:
        with _as_store_error():
            if line and not self._whole:
                self._append(line)
            while True:
                replaced = self._is_replaced()  # before the read, which then includes any seal
                whole, self._whole = self._whole, False
                lines, sealed = self._read(self._finish)
                if not (sealed or replaced):
                    return Unread(lines, whole)
                self._open()
                if sealed and lines and not whole:
                    return Unread(lines, whole)

    def compact(self, lines: Sequence[bytes]) -> None:
        if self._whole:  # the file has been replaced since the last read
            return
        with _as_store_error():
            token, size = self._prepare(lines)
            self._append(b"seal %s %d %d" % (token.encode(), self._offset, size))
            first = _SEAL.search(self._tail())
            if first and first[1].decode() != token:
                os.unlink(self._successor(token))
            if not self._offset:
                self._whole = True
            for path in glob.glob(glob.escape(self._successor("")) + "*"):
                with suppress(FileNotFoundError):
                    if os.stat(path).st_mtime < time.time() - ABANDONED_SECONDS:
                        os.unlink(path)

    def migrate(self, lines: Sequence[bytes]) -> None:
        """Take format 1's `flock`, because its processes would treat a seal as damage."""
        with _as_store_error():
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while not self._lock():
                if time.monotonic() > deadline:
                    raise StoreError("a process of fixlimit 0.1 holds its lock. Is one stopped?")
                time.sleep(0.001)
            try:
                if not self._is_replaced() and b"\n" not in self._tail():
                    os.rename(self._successor(self._prepare(lines)[0]), self.name)
            finally:
                fcntl.flock(self._fd, fcntl.LOCK_UN)
            self._open()

    def set_aside(self) -> str:
        aside = f"{self.name}.damaged-{time.time_ns() // 1_000_000}"
        with _as_store_error():
            ours = not self._is_replaced()
            if ours:
                os.rename(self.name, aside)
            self._open()
        return aside if ours else "set aside by another process"

    def close(self) -> None:
        if self._fd >= 0:
            fd, self._fd = self._fd, -1
            os.close(fd)

    def peek(self) -> list[bytes]:
        """Return every line without writing, so a compaction under way is left for a writer."""
        with _as_store_error():
            try:
                # Without O_NONBLOCK, opening a named pipe would wait for its writer.
                fd = os.open(self.name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            except FileNotFoundError:
                return []
            self.close()
            self._fd, self._inode, self._offset = fd, os.fstat(fd).st_ino, 0
            return self._read(lambda seal, _: self._holds(seal))[0]

    def _holds(self, seal: re.Match[bytes]) -> bool:
        """Whether a seal ends the file: its successor is waiting, or has taken its place."""
        return os.path.exists(self._successor(seal[1].decode())) or self._is_replaced()

    def _open(self) -> None:
        os.makedirs(os.path.dirname(self.name), 0o700, exist_ok=True)
        fd = os.open(self.name, _FLAGS | os.O_CREAT | os.O_APPEND, 0o600)
        self.close()
        self._fd, self._inode, self._offset, self._whole = fd, os.fstat(fd).st_ino, 0, True

    def _is_replaced(self) -> bool:
        try:
            return os.stat(self.name).st_ino != self._inode
        except FileNotFoundError:
            return True

    def _lock(self) -> bool:
        with suppress(BlockingIOError):
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        return False

    def _append(self, line: bytes) -> None:
        record = b"%s%s\n" % (_MARK, line)
        if os.write(self._fd, record) < len(record):
            raise StoreError("a write was cut short. Is the disk full?")

    def _tail(self) -> bytes:
        size = os.fstat(self._fd).st_size
        if size < self._offset:
            raise StoreError("it has been cut short")
        return os.pread(self._fd, min(size - self._offset, MAX_BYTES), self._offset)

    def _read(self, ends: Callable[[re.Match[bytes], int], bool]) -> tuple[list[bytes], bool]:
        """Return the unread lines, and whether a seal has ended the file.

        `ends` is given each seal and its offset, and says whether that seal ends the file.
        """
        start, data, sealed = self._offset, self._tail(), False
        for seal in _SEAL.finditer(data):
            if sealed := ends(seal, start + seal.start()):
                data = data[: seal.start()]
                break
        *records, torn = data.split(b"\n")
        self._offset = start + len(data) - len(torn)
        if len(data) == MAX_BYTES or (not self._offset and torn[:1] not in (b"", _MARK)):
            # An interrupted write cannot explain this, so pass it on to be reported as damage.
            records.append(torn)
        lines = (record.rpartition(_MARK)[2] for record in records)
        return [line for line in lines if not line.startswith(b"seal ")], sealed

    def _finish(self, seal: re.Match[bytes], end: int) -> bool:
        """Complete a seal's compaction. False if the seal is void: its successor was deleted."""
        successor, start, size = self._successor(seal[1].decode()), int(seal[2]), int(seal[3])
        with suppress(FileNotFoundError), open(os.open(successor, _FLAGS), "r+b") as file:
            file.seek(size)
            file.write(os.pread(self._fd, max(0, end - start), start))
            file.flush()
            os.rename(successor, self.name)
        return self._is_replaced()

    def _successor(self, token: str) -> str:
        return f"{self.name}.next-{token}"

    def _prepare(self, lines: Sequence[bytes]) -> tuple[str, int]:
        """Write a successor, and return its token and its length."""
        token, data = secrets.token_hex(8), b"\n".join(lines) + b"\n"
        path = self._successor(token)
        try:
            with open(os.open(path, _FLAGS | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(data)
        except OSError:
            with suppress(OSError):
                os.unlink(path)
            raise
        return token, len(data)


@contextmanager
def _as_store_error() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(error.strerror) from None
