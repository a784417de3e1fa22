"""Runs the setup.py of the current folder, unchanged, but compiles its files in parallel.

Usage: python parallel_build.py WHEEL_FOLDER
Progress goes to stdout, and all that setuptools and the compiler say goes to stderr.
"""

import math
import os
import signal
import sys
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

# Bytes that g++ needs at -O1 -g0, with a margin: for the SWIG wrapper, and for any other file.
LARGEST_JOB, OTHER_JOB = 2_000_000_000, 600_000_000


def cgroups(root: Path) -> Iterator[Path]:
    """The folders of this process's control groups and of their ancestors, in version 1 or 2."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for path in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / path


def field(file: Path, name: str) -> int:
    words = file.read_text().split()
    return int(words[words.index(name) + 1])


def free_memory(root: Path) -> int:
    try:
        free = field(root / "proc/meminfo", "MemAvailable:") * 1024
    except (OSError, ValueError):  # macOS gives only the total.
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    for group in cgroups(root):
        for limit, usage, reclaimable in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            with suppress(OSError, ValueError):  # The other version, or "max" for no limit.
                room = int((group / limit).read_text()) - int((group / usage).read_text())
                free = min(free, room + field(group / "memory.stat", reclaimable))
    return free


def cores(root: Path) -> int:
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for group in cgroups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                if quota > 0:
                    count = min(count, math.ceil(quota / period))
    return count


def job_count(root: Path = Path("/")) -> int:
    return max(1, min(cores(root), 1 + (free_memory(root) - LARGEST_JOB) // OTHER_JOB))


def show_progress(files: list[Future[list[str]]], jobs: int) -> None:
    """Returns when every file is compiled, and raises as soon as one has failed."""
    terminal, start = os.isatty(1), time.monotonic()
    pending = set(files)
    while pending:
        done, pending = wait(pending, 1 if terminal else 15, FIRST_EXCEPTION)
        for file in done:
            file.result()
        line = f"Compiled {len(files) - len(pending)} of {len(files)} files"
        line += f" in {time.monotonic() - start:.0f} s, {jobs} at a time."
        # The next line overwrites this one on a terminal.
        print(line, end="\r" if terminal and pending else "\n", file=sys.__stdout__, flush=True)


def main(wheel_folder: str) -> None:
    # setuptools comes first, because importing it provides distutils.
    backend = import_module("setuptools.build_meta")
    compiler = import_module("distutils.ccompiler").CCompiler
    compile_serially, jobs = compiler.compile, job_count()

    def compile_in_parallel(self: Any, sources: list[str], **options: Any) -> list[str]:
        pool = ThreadPoolExecutor(jobs)
        try:
            # The largest file takes far longer than any other, so it starts first.
            files = {
                source: pool.submit(compile_serially, self, [source], **options)
                for source in sorted(sources, key=os.path.getsize, reverse=True)
            }
            show_progress(list(files.values()), jobs)
        finally:
            pool.shutdown(cancel_futures=True)
        return [name for source in sources for name in files[source].result()]

    compiler.compile = compile_in_parallel
    with redirect_stdout(sys.stderr):
        backend.build_wheel(wheel_folder)


if __name__ == "__main__":
    # Ctrl-C ends the process at once, before a thread can start another compiler.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    main(sys.argv[1])
