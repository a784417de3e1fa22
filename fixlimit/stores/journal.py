"""The interface of a journal: a log that any process can append to, and all read in one order."""

from collections.abc import Sequence
from typing import Protocol

from attrs import frozen

TIMEOUT_SECONDS = 1.0
"""The longest that one operation may take. An order waits only STORE_TIMEOUT_SECONDS for it."""


class StoreError(Exception):
    """The store cannot be used at the moment. The message never contains a password."""


class Damaged(StoreError):
    """The journal's content fails its checksum or does not match the schema."""


class ReplayBug(StoreError):
    """fixlimit's own code raised an exception, its `__cause__`, while it replayed the journal."""


class Refused(StoreError):
    """The store will not work until someone changes its configuration, or upgrades fixlimit."""


@frozen
class Unread:
    """The lines of a journal that this process has not read before."""

    lines: list[bytes]
    whole: bool
    """True if they start at the header, as they do after connecting or if it was replaced."""


class Journal(Protocol):
    """A file or a Redis list. An operation that fails raises StoreError."""

    name: str

    def connect(self) -> bool:
        """Open or reopen the journal. False if writes may have been lost, as in a failover."""

    def exchange(self, line: bytes | None) -> Unread:
        """Append the line, if there is one, and return every unread line.

        If the line is not among them, the journal had been replaced, and the caller should send it
        again.
        """

    def compact(self, lines: Sequence[bytes]) -> None:
        """Replace the lines read so far with these, unless another process has compacted first."""

    def migrate(self, lines: Sequence[bytes]) -> None:
        """Replace a journal of format 1 with these lines, unless it has unread lines."""

    def set_aside(self) -> str:
        """Rename the damaged journal that was last read, and return its new name for the log."""

    def close(self) -> None: ...


class ReadOnlyJournal(Protocol):
    """A journal for a process that only looks at the count, and never connects as a writer."""

    name: str

    def peek(self) -> list[bytes]:
        """Return every line, or none if there is no journal. It changes and creates nothing."""

    def close(self) -> None: ...
