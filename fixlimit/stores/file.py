"""A journal in a file, for the processes of one host.

The lock is `flock` on the file itself, which the kernel drops when its holder dies. An append that
was cut short has no line end, and is ignored. A replacement is renamed into place.
"""

import fcntl
import hashlib
import os
import time
from collections.abc import Sequence
from urllib.parse import quote

from fixlimit.stores.journal import TIMEOUT_SECONDS, Refused, StoreError, Unread

MAX_BYTES = 64 * 1024 * 1024
_FLAGS = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW | os.O_CLOEXEC


class FileJournal:
    def __init__(self, folder: str, account: str) -> None:
        # The digest keeps names apart on a file system that ignores case.
        digest = hashlib.sha256(account.encode()).hexdigest()[:8]
        self.name = os.path.join(folder, f"{quote(account, safe='')}-{digest}.ledger")
        self._fd = self._inode = -1
        self._offset: int | None = None

    def exchange(self, lines: Sequence[bytes] = (), *, replace: bool = False) -> Unread | None:
        try:
            size = self._lock()
            try:
                unread = None if size == self._offset else self._read(size)
                if unread is None and lines:
                    data = b"\n".join(lines) + b"\n"
                    if replace:
                        self._replace(data)
                    else:
                        self._append(data, size)
                return unread
            finally:
                fcntl.flock(self._fd, fcntl.LOCK_UN)
        except OSError as error:
            raise StoreError(error.strerror) from None

    def reopen(self) -> Unread:
        self.close()
        try:
            self._open()
        except OSError as error:
            raise Refused(f"{error.strerror}. Give a folder that this user can write to.") from None
        unread = self.exchange()
        assert unread
        return unread

    def set_aside(self) -> str:
        aside = f"{self.name}.damaged-{time.time_ns() // 1_000_000}"
        try:
            self._lock()
            if self._offset is None:
                return "set aside by another process"
            os.rename(self.name, aside)
            return aside
        except OSError as error:
            raise StoreError(error.strerror) from None
        finally:
            self.close()

    def close(self) -> None:
        if self._fd >= 0:
            fd, self._fd = self._fd, -1
            fcntl.flock(fd, fcntl.LOCK_UN)  # a forked child may still hold the descriptor
            os.close(fd)

    def _open(self) -> None:
        os.makedirs(os.path.dirname(self.name), 0o700, exist_ok=True)
        self._use(os.open(self.name, _FLAGS, 0o600), None)

    def _use(self, fd: int, offset: int | None) -> None:
        self.close()
        self._fd, self._offset, self._inode = fd, offset, os.fstat(fd).st_ino

    def _lock(self) -> int:
        """Lock the file that now has our name, and return its size."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            try:
                fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                status = os.stat(self.name)
                if status.st_ino == self._inode:
                    return status.st_size
                self._open()
            except FileNotFoundError:
                self._open()
            except BlockingIOError:
                time.sleep(0.0001)
            if time.monotonic() > deadline:
                raise StoreError("another process holds its lock. Is one stopped?")

    def _read(self, size: int) -> Unread | None:
        whole = self._offset is None or size < self._offset
        start = 0 if whole else self._offset or 0
        data = os.pread(self._fd, min(size - start, MAX_BYTES), start)
        *lines, torn = data.split(b"\n")
        self._offset = start + len(data) - len(torn)
        if size - start > MAX_BYTES or (torn and not self._offset):
            lines.append(torn)  # no dying writer leaves this, so let it be found damaged
        return Unread(lines, whole) if lines or whole else None

    def _append(self, data: bytes, size: int) -> None:
        assert self._offset is not None
        if size > self._offset:
            os.ftruncate(self._fd, self._offset)
        _write(self._fd, data, self._offset)
        self._offset += len(data)

    def _replace(self, data: bytes) -> None:
        fd = os.open(f"{self.name}.new", _FLAGS | os.O_TRUNC, 0o600)
        try:
            _write(fd, data, 0)
            os.rename(f"{self.name}.new", self.name)
        except OSError:
            os.close(fd)
            raise
        self._use(fd, len(data))


def _write(fd: int, data: bytes, offset: int) -> None:
    while data:
        written = os.pwrite(fd, data, offset)
        data, offset = data[written:], offset + written
