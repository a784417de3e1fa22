"""Logging from a running engine: rate-limited, and never waiting for a log handler.

A handler is the user's code and can be slow, as one that posts to a chat service is. So while an
application is open, records go through a bounded queue to a thread that calls the handlers.
"""

import logging
import os
import threading
import traceback
from contextlib import suppress
from queue import SimpleQueue

from attrs import define

from fixlimit.locking import Wakeup

log = logging.getLogger("fixlimit")

SUMMARY_SECONDS = 10.0
MAX_RECORDS = 1000
STUCK_SECONDS = 10.0
"""`close` stops waiting for the handlers if one record takes them this long."""


class LogQueue:
    """A thread that passes queued records to the handlers. Each open application has one."""

    def __init__(self) -> None:
        self._items: SimpleQueue[logging.LogRecord | Wakeup | None] = SimpleQueue()
        self._handled = self._dropped = 0
        self._thread = threading.Thread(target=self._run, name="fixlimit-log", daemon=True)
        self._thread.start()
        _open_queues.append(self)

    def put(self, record: logging.LogRecord) -> None:
        """Queue a record, or drop it if MAX_RECORDS are already waiting."""
        if self._items.qsize() < MAX_RECORDS:
            self._items.put(record)
        else:
            self._dropped += 1

    def close(self, *, wait: bool) -> None:
        """Stop the thread. With `wait`, return only when all records so far have been handled."""
        if self not in _open_queues:
            return
        if wait:
            flush()
        with suppress(ValueError):  # another thread is closing it too
            _open_queues.remove(self)
        self._items.put(None)
        if wait and self._thread is not threading.current_thread():
            self._thread.join(1)

    def flush(self) -> None:
        """Wait until the records queued so far have been handled."""
        if self._thread is threading.current_thread():
            return
        flushed, handled = Wakeup(), -1
        self._items.put(flushed)
        while handled != self._handled and self._thread.is_alive():
            handled = self._handled
            if flushed.wait(STUCK_SECONDS):
                return

    def _run(self) -> None:
        reported = 0
        while True:
            self._handled += 1
            item = self._items.get()
            if isinstance(item, logging.LogRecord):
                _handle(item)
                if not self._items.empty():
                    continue
            if dropped := self._dropped - reported:
                reported += dropped
                text = f"{dropped} log records were dropped, because a log handler is too slow"
                _handle(_record(logging.ERROR, text))
            if item is None:
                return
            if isinstance(item, Wakeup):
                item.set()


_open_queues: list[LogQueue] = []
if hasattr(os, "register_at_fork"):  # their threads do not exist in a child
    os.register_at_fork(after_in_child=_open_queues.clear)


def flush() -> None:
    """Wait until every queued record has been handled."""
    for queue in _open_queues[:]:
        queue.flush()


def log_later(level: int, text: str, *, with_traceback: bool = False) -> None:
    """Log one line through the queue, or at once if no application is open.

    Control characters are escaped, so text from a message or a user cannot forge another line.
    `with_traceback` adds the exception that is being handled.
    """
    if not log.isEnabledFor(level):
        return
    if not text.isprintable():
        text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    record = _record(level, text)
    if with_traceback:
        # As text, because the frames refer to messages that QuickFIX is about to free.
        record.exc_text = traceback.format_exc().rstrip()
    if queues := _open_queues[:1]:
        queues[0].put(record)
    else:
        _handle(record)


def _record(level: int, text: str) -> logging.LogRecord:
    return log.makeRecord(log.name, level, __file__, 0, "%s", (text,), None)


def _handle(record: logging.LogRecord) -> None:
    try:
        log.handle(record)
    except BaseException:  # a broken handler must not stop the records that follow
        traceback.print_exc()


@define
class _Topic:
    level: int
    since: float
    written: int = 0
    repeats: int = 0


class Notices:
    """Logs the first occurrence of each topic, and then a count of its repeats every 10 s.

    Topics must come from a small, fixed set. There is no lock, because a signal handler may
    interrupt at any point, so a race can miscount the repeats.
    """

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._topics: dict[str, _Topic] = {}

    def is_new(
        self, topic: str, monotonic: float, level: int = logging.WARNING, *, lines: int = 1
    ) -> bool:
        """Count one occurrence, and return whether the caller should `write` it.

        It should for the first `lines` occurrences after a quiet time.
        """
        known = self._topics.get(topic) or self._topics.setdefault(topic, _Topic(level, monotonic))
        if known.written < lines:
            known.written += 1
            return True
        known.repeats += 1
        return False

    def say(
        self,
        topic: str,
        detail: str,
        monotonic: float,
        level: int = logging.WARNING,
        *,
        with_traceback: bool = False,
    ) -> None:
        """Log `topic: detail`, or count it as a repeat."""
        if self.is_new(topic, monotonic, level):
            self.write(f"{topic}: {detail}", level, with_traceback=with_traceback)

    def write(
        self, text: str, level: int = logging.WARNING, *, with_traceback: bool = False
    ) -> None:
        """Log a line under the prefix, with no rate limit."""
        log_later(level, f"{self._prefix}: {text}", with_traceback=with_traceback)

    def summarise(self, monotonic: float, *, final: bool = False) -> None:
        """Log the counts of repeats that are due, or with `final` all of them."""
        for name, topic in self._topics.copy().items():
            if not final and monotonic < topic.since + SUMMARY_SECONDS:
                continue
            if topic.repeats:
                self._topics[name] = _Topic(topic.level, monotonic, min(1, topic.written))
                seconds = monotonic - topic.since
                self.write(f"{name}: {topic.repeats} more in {seconds:.0f} s", topic.level)
            else:
                self._topics.pop(name, None)
