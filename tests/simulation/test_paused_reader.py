"""A process that follows the store must not take old lines as a sign of a live session."""

from fixlimit.config.rules import load_bundled
from fixlimit.core.policy import Policy
from fixlimit.simulation.processes import Process
from fixlimit.simulation.store import FakeJournal, StoreServer
from fixlimit.simulation.timeline import Timeline
from fixlimit.stores.base import LastLine
from fixlimit.stores.shared import SharedStore
from fixlimit.stores.writer import Writer


def test_lines_that_were_written_during_a_pause_do_not_give_the_time():
    timeline, server = Timeline(1000.0), StoreServer()
    process = Process("P", timeline, booted=0.0, drift=0.0, skew=0.0)
    ours, theirs = (SharedStore(Policy(rules=load_bundled()), process.monotonic) for _ in range(2))
    reader, other = (Writer(each, FakeJournal(server, process)) for each in (ours, theirs))
    for writer, timeline.now in (
        (other, 1000.0),
        (reader, 1000.1),
        (other, 1001.0),
        (reader, 1009.0),
    ):
        writer.turn(timeline.now, trading=False)
    assert ours.last_lines == {theirs.process: LastLine(1000.0, 1000.1, is_trading=False)}
