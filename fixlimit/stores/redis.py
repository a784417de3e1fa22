"""A journal in a Redis list, for many hosts. Each exchange is one script call."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from fixlimit.notices import log
from fixlimit.stores.journal import Unread
from fixlimit.stores.redis_errors import CLUSTER
from fixlimit.stores.redis_link import RedisLink

EXPIRY_SECONDS = 2 * 86400

_SCRIPT = """
local key, known, head, last, action, expiry = KEYS[1], tonumber(ARGV[1]), unpack(ARGV, 2, 5)
local function line(index) return redis.call('LINDEX', key, index) or '' end
if known < 0 or line(0) ~= head or string.sub(line(known - 1), 1, 8) ~= last then
  return {1, action == 'append' and redis.call('LRANGE', key, 0, -1) or {}}
end
local unread = redis.call('LRANGE', key, known, -1)
if action == 'aside' then
  redis.call('RENAME', key, KEYS[2])
  redis.call('EXPIRE', KEYS[2], expiry)
elseif #ARGV > 5 and (action ~= 'migrate' or #unread == 0) then
  for i = 6, #ARGV do redis.call('RPUSH', key, ARGV[i]) end
  if action ~= 'append' then
    for _, each in ipairs(unread) do redis.call('RPUSH', key, each) end
    redis.call('LTRIM', key, known + #unread, -1)
  end
  redis.call('EXPIRE', key, expiry)
end
return {0, action == 'append' and unread or {}}
"""


class RedisJournal:
    def __init__(self, url: str, shown_url: str, account: str) -> None:
        self._key = f"fixlimit:{quote(account, safe='')}"
        self.name = f"{shown_url} key {self._key}"
        self._link = RedisLink(url, self._key)
        self._history: str | None = None
        self._script = b""
        self._known, self._head, self._last = -1, b"", b""
        """How many lines we have read, the first of them, and the checksum of the last."""

    def connect(self) -> bool:
        history = self._link.connect() or ""
        self._script, self._known = self._link.call("SCRIPT", "LOAD", _SCRIPT), -1
        if self._history is None and self._link.is_cluster():
            log.warning(
                "store %s: %s. This node holds the key for now, but new orders will be blocked if "
                "the key moves to another node or the journal is damaged.",
                self.name,
                CLUSTER,
            )
        before, self._history = self._history, history
        return before is None or before == history != ""

    def exchange(self, line: bytes | None) -> Unread:
        whole, lines = self._run("append", [line] if line else [])
        if whole:
            self._known, self._head, self._last = 0, b"".join(lines[:1]), b""
        elif line:
            lines.append(line)
        if lines:
            self._known, self._last = self._known + len(lines), lines[-1][:8]
        return Unread(lines, bool(whole))

    def compact(self, lines: Sequence[bytes]) -> None:
        self._run("compact", lines)
        self._known = -1

    def migrate(self, lines: Sequence[bytes]) -> None:
        self._run("migrate", lines)
        self._known = -1

    def set_aside(self) -> str:
        (replaced, _), self._known = self._run("aside", ()), -1
        return "set aside by another process" if replaced else f"{self._key}:damaged"

    def peek(self) -> list[bytes]:
        if not self._link.connected:
            self._link.connect(read_only=True)
        return list(self._link.call("LRANGE", self._key, 0, -1))

    def close(self) -> None:
        self._link.close()

    def _run(self, action: str, lines: Sequence[bytes]) -> Any:
        keys = (self._key, f"{self._key}:damaged") if action == "aside" else (self._key,)
        position = (self._known, self._head, self._last, action, EXPIRY_SECONDS)
        return self._link.call("EVALSHA", self._script, len(keys), *keys, *position, *lines)
