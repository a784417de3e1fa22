"""What a shared store needs of its medium: lines that all may add to, and all read in one order."""

from collections.abc import Sequence
from typing import Protocol

from attrs import frozen

TIMEOUT_SECONDS = 1.0
"""The longest that one operation may take. No order waits as long."""


class StoreError(Exception):
    """The store cannot be used just now. The text holds no password."""


class Damaged(StoreError):
    """What it holds cannot be read."""


class ReplayBug(StoreError):
    """fixlimit's own code raised an exception, its `__cause__`, while it replayed the journal."""


class Refused(StoreError):
    """It will not work until someone changes the set-up."""


@frozen
class Unread:
    lines: list[bytes]
    whole: bool
    """True if they start from the first line, because the journal is not the one last read."""


class Journal(Protocol):
    name: str

    def connect(self) -> bool:
        """Start afresh. False if writes may have been lost, as when another server took over."""

    def exchange(self, line: bytes | None) -> Unread:
        """Append the line, and return all that is unread.

        If the line is not among those, the journal had been replaced, and it should be sent again.
        """

    def compact(self, lines: Sequence[bytes]) -> None:
        """Put these in place of all that has been read, unless someone else was first."""

    def migrate(self, lines: Sequence[bytes]) -> None:
        """The same by the rules of format 1, and only if nothing is unread."""

    def set_aside(self) -> str:
        """Move what was last read out of the way, and say where to."""

    def close(self) -> None: ...
