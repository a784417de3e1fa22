"""What a shared store needs of its medium: lines that only an up-to-date reader may add to."""

from collections.abc import Sequence
from typing import Protocol

from attrs import frozen

TIMEOUT_SECONDS = 0.1
"""The longest that one operation, or one wait for a lock, may take."""


class StoreError(Exception):
    """The store cannot be used just now. The text holds no password."""


class Damaged(StoreError):
    """What it holds cannot be read."""


class Refused(StoreError):
    """It will not work until someone changes the set-up."""


@frozen
class Unread:
    lines: list[bytes]
    whole: bool
    """True if they start from the first line, because the journal is not the one last read."""


class Journal(Protocol):
    name: str

    def exchange(self, lines: Sequence[bytes] = (), *, replace: bool = False) -> Unread | None:
        """Atomically: return what we have not yet read or, if there is none, write the lines.

        They are appended or, with `replace`, take the place of all the others.
        """

    def reopen(self) -> Unread:
        """Connect afresh and read everything. This may be slow."""

    def set_aside(self) -> str:
        """Move what was last read out of the way, and say where to."""

    def close(self) -> None: ...
