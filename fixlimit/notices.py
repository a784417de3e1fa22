"""Logging that is never silent and never a flood."""

import logging
import threading

from attrs import define

log = logging.getLogger("fixlimit")

SUMMARY_SECONDS = 10.0


@define
class _Topic:
    level: int
    since: float
    repeats: int = 0


class Notices:
    """Logs the first of each topic, and then a count of the rest. Topics are a small, fixed set."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._topics: dict[str, _Topic] = {}
        self._lock = threading.Lock()

    def is_new(self, topic: str, monotonic: float, level: int = logging.WARNING) -> bool:
        """Count one occurrence. If it is the first for a while, the caller should log it."""
        with self._lock:
            known = self._topics.get(topic)
            if known:
                known.repeats += 1
            else:
                self._topics[topic] = _Topic(level, monotonic)
        return not known

    def say(self, topic: str, detail: str, monotonic: float, level: int = logging.WARNING) -> None:
        if self.is_new(topic, monotonic, level):
            log.log(level, "%s: %s: %s", self._prefix, topic, detail)

    def summarise(self, monotonic: float, *, final: bool = False) -> None:
        if not self._topics:
            return
        with self._lock:
            due = [
                (name, topic)
                for name, topic in self._topics.items()
                if final or monotonic >= topic.since + SUMMARY_SECONDS
            ]
            for name, topic in due:
                if topic.repeats:
                    self._topics[name] = _Topic(topic.level, monotonic)
                else:
                    del self._topics[name]
        for name, topic in due:
            if topic.repeats:
                arguments = (self._prefix, name, topic.repeats, monotonic - topic.since)
                log.log(topic.level, "%s: %s: %d more in %.0f s", *arguments)
