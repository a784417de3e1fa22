"""Two ways to build a file store: one O_APPEND write, or one SQLite insert. No limit applies.

A step adds a line, and reads back every line since the last step, as a process would for an order.
"""

import os
import random
import signal
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection

from benchmarks.child import child
from fixlimit.cli.terminal import table

LINE = b"x" * 399 + b"\n"
STEPS, PACE_SECONDS = 1500, 0.001
STOPS, BLOCKED_SECONDS = 200, 0.02

Step = Callable[[], None]
Medium = Callable[[str, float], Step]
"""Opens a path, given the seconds that a step may wait for a lock."""


def _append(path: str, timeout: float) -> Step:
    file, position = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND), 0

    def step() -> None:
        nonlocal position
        os.write(file, LINE)
        end = os.lseek(file, 0, os.SEEK_CUR)
        position += len(os.pread(file, end - position, position))

    return step


def _sqlite(path: str, timeout: float) -> Step:
    database, position = sqlite3.connect(path, timeout, isolation_level=None), 0
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("PRAGMA synchronous=OFF")
    database.execute("CREATE TABLE IF NOT EXISTS lines (id INTEGER PRIMARY KEY, line BLOB)")

    def step() -> None:
        nonlocal position
        database.execute("INSERT INTO lines (line) VALUES (?)", (LINE,))
        tail = database.execute("SELECT id, line FROM lines WHERE id > ?", (position,))
        position = tail.fetchall()[-1][0]

    return step


def _paced(parent: Connection, medium: Medium, path: str) -> None:
    step, micros = medium(path, 10), []
    parent.send("ready")
    parent.recv()
    for _ in range(STEPS):
        time.sleep(random.uniform(0, 2 * PACE_SECONDS))
        started = time.perf_counter()
        step()
        micros.append((time.perf_counter() - started) * 1e6)
    parent.send(micros)


def _flat_out(parent: Connection, medium: Medium, path: str) -> None:
    step, owner = medium(path, 10), os.getppid()
    parent.send(os.getpid())
    while os.getppid() == owner:
        step()


def _times(medium: Medium, path: str, processes: int) -> tuple[str, str]:
    with ExitStack() as stack:
        pipes = []
        for _ in range(processes):
            pipes.append(stack.enter_context(child(_paced, medium, path)))
            pipes[-1].recv()
        for pipe in pipes:
            pipe.send("go")
        micros = [each for pipe in pipes for each in pipe.recv()]
    return f"{statistics.median(micros):.1f}", f"{statistics.quantiles(micros, n=100)[98]:.0f}"


def _blocked(medium: Medium, path: str) -> int:
    """How often a step here is held up by a busy writer that was stopped at a random instant."""
    step, blocked = medium(path, BLOCKED_SECONDS), 0
    with child(_flat_out, medium, path) as pipe:
        writer = pipe.recv()
        for _ in range(STOPS):
            time.sleep(random.uniform(0.001, 0.003))
            os.kill(writer, signal.SIGSTOP)
            os.waitpid(writer, os.WUNTRACED)
            started = time.perf_counter()
            with suppress(sqlite3.OperationalError):  # the database is locked
                step()
            blocked += time.perf_counter() - started >= BLOCKED_SECONDS
            os.kill(writer, signal.SIGCONT)
    return blocked


def run() -> None:
    rows = []
    for name, medium in (("O_APPEND", _append), (f"SQLite {sqlite3.sqlite_version}", _sqlite)):
        with tempfile.TemporaryDirectory() as folder:
            one, four = (_times(medium, f"{folder}/{size}", size) for size in (1, 4))
            rows.append((name, *one, *four, f"{_blocked(medium, f'{folder}/stop')} of {STOPS}"))
    titles = (
        "medium",
        "alone, median µs",
        "p99",
        "4 at once, median µs",
        "p99",
        "blocked by a stopped writer",
    )
    print(table(titles, rows), end="\n\n", flush=True)
