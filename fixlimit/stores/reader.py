"""Reads an account's count from its store without joining it, for `fixlimit status`.

The reader replays the journal by the same rule as the engines, and writes nothing. What a writer
would repair, such as a journal that is absent, damaged or of format 1, it only describes.
"""

from enum import Enum

from attrs import field, frozen

from fixlimit.core.events import ProcessAlive
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy
from fixlimit.stores import codec, format1
from fixlimit.stores.address import Address, journal_at
from fixlimit.stores.journal import Damaged, ReadOnlyJournal, Refused, StoreError
from fixlimit.stores.replica import replay


class StoreState(str, Enum):
    """The values appear in the JSON of `fixlimit status`."""

    OK = "ok"
    MEMORY = "memory"
    ABSENT = "absent"
    UNAVAILABLE = "unavailable"
    DAMAGED = "damaged"
    FORMAT_1 = "format_1"
    NEWER_FORMAT = "newer_format"


@frozen
class Reading:
    """What a store held at one moment."""

    state: StoreState
    error: str | None = None
    ledger: Ledger | None = None
    """The caller may change it. Only the states OK and FORMAT_1 have one."""
    policies: dict[str, Policy] = field(factory=dict)
    """The stored settings of each process whose lines this reader has seen."""


class StoreReader:
    def __init__(self, address: Address, account: str, policy: Policy) -> None:
        """`policy` is for format 1, which stores no settings. Nothing is opened until `read`."""
        self._journal: ReadOnlyJournal | None = journal_at(address, account)
        self._policy = policy
        self._policies: dict[str, Policy] = {}
        """Kept between reads, because a compaction keeps only the last writer's."""

    def read(self) -> Reading:
        """Replay the whole journal, which compaction keeps short."""
        if not self._journal:
            return Reading(StoreState.MEMORY)
        try:
            lines = self._journal.peek()
        except StoreError as error:
            return Reading(StoreState.UNAVAILABLE, str(error))
        try:
            return self._replay(lines) if lines else Reading(StoreState.ABSENT)
        except Damaged as error:
            return Reading(StoreState.DAMAGED, str(error))
        except Refused as error:
            return Reading(StoreState.NEWER_FORMAT, str(error))
        except Exception as error:  # the engines fail on the same line, and stop using the store
            cause = f"a bug in fixlimit raised {type(error).__name__} during the replay"
            return Reading(StoreState.UNAVAILABLE, cause)

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _replay(self, lines: list[bytes]) -> Reading:
        if codec.read_header(lines[0]).format == 1:
            return Reading(StoreState.FORMAT_1, ledger=format1.read(lines[1:], self._policy))
        ledger = codec.read_snapshot(b"".join(lines[1:2]))
        policies = {**self._policies, ledger.processes.writer: ledger.policy}
        for batch in map(codec.read_batch, lines[2:]):
            replay(ledger, batch)
            if isinstance(alive := batch[0][0], ProcessAlive):
                policies[alive.process] = alive.policy
        self._policies = {k: v for k, v in policies.items() if k in ledger.processes.by_name}
        return Reading(StoreState.OK, ledger=ledger, policies=self._policies)
