"""A journal in a Redis list, for many hosts. Each exchange is one script call."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import parse_qs, quote, unquote, urlsplit

import redis

from fixlimit.stores.journal import TIMEOUT_SECONDS, Refused, StoreError, Unread

EXPIRY_SECONDS = 2 * 86400
CONNECT_SECONDS = 1.0

_EXCHANGE = """
local key, known, head, last, action, expiry = KEYS[1], tonumber(ARGV[1]), unpack(ARGV, 2, 5)
local length = redis.call('LLEN', key)
local function line(index) return redis.call('LINDEX', key, index) or '' end
if known < 0 or line(0) ~= head or string.sub(line(known - 1), 1, 8) ~= last then
  return {1, redis.call('LRANGE', key, 0, -1)}
elseif length > known then
  return {0, redis.call('LRANGE', key, known, -1)}
elseif action == 'aside' then
  redis.call('RENAME', key, KEYS[2])
  redis.call('EXPIRE', KEYS[2], expiry)
elseif #ARGV > 5 then
  for i = 6, #ARGV do redis.call('RPUSH', key, ARGV[i]) end
  if action == 'replace' then redis.call('LTRIM', key, length, -1) end
  redis.call('EXPIRE', key, expiry)
end
return 0
"""


class RedisJournal:
    def __init__(self, url: str, shown_url: str, account: str) -> None:
        self._key = f"fixlimit:{quote(account, safe='')}"
        self.name = f"{shown_url} key {self._key}"
        parts = urlsplit(url)
        options = parse_qs(parts.query)
        secrets = [parts.password or "", *options.get("password", ())]
        secrets += options.get("ssl_password", ())
        self._secrets = {form for each in secrets if each for form in (each, unquote(each))}
        self._url = url
        self._connection: Any = None
        self._script = b""
        self._known, self._head, self._last = -1, b"", b""
        """How many lines we have read, the first of them, and the checksum of the last."""

    def exchange(self, lines: Sequence[bytes] = (), *, replace: bool = False) -> Unread | None:
        reply = self._run("replace" if replace else "append", lines)
        whole, passed = reply or (replace, lines)
        if whole:
            self._known, self._head, self._last = 0, b"".join(passed[:1]), b""
        if passed:
            self._known, self._last = self._known + len(passed), passed[-1][:8]
        return Unread(list(passed), bool(whole)) if reply else None

    def reopen(self) -> Unread:
        self.close()
        try:
            # A bare connection: the client class would retry, and that inside toApp.
            self._connection = redis.ConnectionPool.from_url(
                self._url,
                socket_timeout=TIMEOUT_SECONDS,
                socket_connect_timeout=CONNECT_SECONDS,
                protocol=2,
            ).make_connection()
        except (redis.RedisError, TypeError, ValueError) as error:
            raise Refused(f"redis-py refuses the URL: {self._scrub(error)}") from None
        self._script = self._call("SCRIPT", "LOAD", _EXCHANGE)
        self._known = -1
        unread = self.exchange()
        assert unread
        return unread

    def set_aside(self) -> str:
        return "set aside by another process" if self._run("aside", ()) else f"{self._key}:damaged"

    def close(self) -> None:
        if self._connection:
            self._connection.disconnect()

    def _run(self, action: str, lines: Sequence[bytes]) -> Any:
        keys = (self._key, f"{self._key}:damaged") if action == "aside" else (self._key,)
        position = (self._known, self._head, self._last, action, EXPIRY_SECONDS)
        return self._call("EVALSHA", self._script, len(keys), *keys, *position, *lines)

    def _call(self, *command: object) -> Any:
        try:
            self._connection.send_command(*command)
            return self._connection.read_response()
        except (redis.RedisError, OSError) as error:
            self.close()
            text = self._scrub(error)
            if isinstance(error, redis.AuthenticationError) or "WRONGPASS" in text:
                raise Refused("Redis refuses the user or password. Check the URL.") from None
            raise StoreError(text) from None

    def _scrub(self, error: Exception) -> str:
        text = str(error) or type(error).__name__
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text
