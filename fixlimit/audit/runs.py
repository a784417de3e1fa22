"""Finding which way a file runs, and where it starts again, as a log joined to its copy does.

Each side of each session is followed alone, because their clocks and numbers differ.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

from fixlimit.audit.entries import Entry
from fixlimit.audit.spool import Spool

MAX_RUNS = 100
MAX_SESSIONS = 1000
CONFIRMED = 3
"""By how many steps one direction must lead."""
NEIGHBOURS = 5
"""Numbers this close outweigh the stamps: a clock can step, and a stamp be wild."""
JITTER_SECONDS, JITTER_MESSAGES = 1.0, 100
"""Threads and handlers can log this far out of turn."""


class Disordered(Exception):
    """A file is not one run, oldest first."""


class _Course:
    def __init__(self) -> None:
        self.lead = 0
        """Steps forwards, less steps back."""
        self._marks: tuple[dict[str, Entry], dict[str, Entry]] = {}, {}

    def follows(self, entry: Entry) -> bool:
        """False if the entry cannot belong to this run."""
        if not entry.seq:
            return True
        marks = self._marks[entry.outbound]
        if (mark := marks.get(entry.session)) is None:
            if len(marks) > MAX_SESSIONS:
                marks.clear()
        elif entry.stamp > mark.stamp and self.lead > 0:
            self.lead += 1
        else:
            seconds, numbers = entry.stamp - mark.stamp, entry.seq - mark.seq
            step = seconds or numbers
            if seconds * numbers >= 0 or abs(numbers) > NEIGHBOURS:
                if step * self.lead < 0 and abs(self.lead) >= CONFIRMED:
                    return abs(seconds) <= JITTER_SECONDS and abs(numbers) <= JITTER_MESSAGES
                self.lead += (step > 0) - (step < 0)
        marks[entry.session] = entry
        return True


def checked(entries: Iterable[Entry]) -> Iterator[Entry]:
    """The entries as they come, which needs no temporary file. Raises Disordered."""
    course = _Course()
    for entry in entries:
        if not course.follows(entry) or course.lead <= -CONFIRMED:
            raise Disordered
        yield entry
    if course.lead < 0:
        raise Disordered


def cut(entries: Iterable[Entry], totals: Counter[str]) -> list[tuple[Iterator[str], bool]]:
    """Each run's messages, oldest first, and whether it had to be turned round."""
    course, spool = _Course(), Spool[str]()
    runs = [(course, spool)]
    for entry in entries:
        if not course.follows(entry):
            if len(runs) < MAX_RUNS:
                course, spool = _Course(), Spool()
                course.follows(entry)
                runs.append((course, spool))
            else:
                totals["out_of_order"] += 1
        spool.append(entry.text)
    return [(spool.read(course.lead < 0), course.lead < 0) for course, spool in runs]
