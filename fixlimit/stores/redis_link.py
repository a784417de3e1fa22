"""One connection to the Redis primary that a URL leads to."""

import re
from typing import Any

import redis

from fixlimit.stores.journal import TIMEOUT_SECONDS, Refused, StoreError
from fixlimit.stores.redis_errors import DENIED_IN_SCRIPT, DENIED_KEY, REPLICA, explain, lacking
from fixlimit.stores.redis_options import read_options
from fixlimit.stores.redis_sentinel import Sentinels
from fixlimit.stores.redis_url import parse_url

CONNECT_SECONDS = 1.0

# Returns those of the journal's commands that the user may not run. It leaves nothing behind.
# Other errors pass: the user's keys may be narrower than fixlimit:*.
_PROBE = """
local key, denied = KEYS[1] or ARGV[1], {}
local function try(command, ...)
  local reply = redis.pcall(command, key, ...)
  local text = type(reply) == 'table' and reply.err or ''
  if text:find("can't run this command") or text:find('no permissions to run') then
    denied[#denied + 1] = command
    return false
  end
  return true
end
try('LLEN') try('LINDEX', 0) try('LRANGE', 0, 0) try('RENAME', key) try('EXPIRE', 0)
if try('LTRIM', 1, 0) then try('RPUSH', '') try('LTRIM', 1, 0) end
return denied
"""


class RedisLink:
    """It never retries or reconnects. After any error it is closed, until `connect`."""

    def __init__(self, url: str, key: str) -> None:
        """`key` is the one that the caller will use."""
        self._url = parse_url(url)
        # No account has this key. The braces put it in the hash slot of `key`, so that a cluster
        # node redirects the probe exactly when it would redirect the journal.
        self._probe_key = f"fixlimit::probe{{{key}}}"
        self._sentinels: Sentinels | None = None
        self._connection: Any = None

    @property
    def connected(self) -> bool:
        return self._connection is not None

    def connect(self, *, read_only: bool = False) -> str:
        """Returns the ID of the data's history, or "" if the server will not tell.

        `read_only` leaves out the check of the user's rights, which writes to a key of its own.
        """
        self.close()
        try:
            connection = self._new_connection()
        except (redis.RedisError, TypeError, ValueError) as error:
            raise Refused(f"redis-py refuses the URL: {self._url.scrub(str(error))}") from None
        self._connection = connection
        try:
            connection.connect()
            history = _check_primary(connection)
            if not read_only:
                _check_rights(connection, self._probe_key)
        except Exception as error:
            self.close()
            cause = explain(error, self._url)
            if self._sentinels and not isinstance(cause, Refused):
                self._sentinels.pass_over()
                named = f"{connection.host}:{connection.port}"
                cause = StoreError(f"Sentinel knows no primary yet but {named}: {cause}")
            raise cause from None
        return history

    def call(self, *command: object) -> Any:
        connection = self._connection
        if not connection:
            raise StoreError("not connected to Redis")
        try:
            if self._sentinels:
                self._sentinels.check()
            try:
                return _run(connection, *command)
            except redis.ResponseError as error:
                if DENIED_IN_SCRIPT in str(error):
                    _check_rights(connection, self._probe_key)
                    raise Refused("the Redis user lacks an ACL right: see ACL LOG") from None
                raise
        except BaseException as error:
            self.close()  # even on an interrupt, or redis-py would reconnect unchecked
            if isinstance(error, Exception):
                raise explain(error, self._url) from None
            raise

    def is_cluster(self) -> bool:
        try:
            return _hello(self._connection).get(b"mode") == b"cluster"
        except Exception as error:
            self.close()
            raise explain(error, self._url) from None

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.disconnect()
        if self._sentinels:
            self._sentinels.close()

    def _new_connection(self) -> Any:
        """A bare connection: the client class would retry behind our back."""
        url, options = self._url, read_options(self._url)
        kind: Any = redis.SSLConnection if url.tls else redis.Connection
        if url.socket:
            kind, options["path"] = redis.UnixDomainSocketConnection, url.socket
        elif url.service:
            self._sentinels = self._sentinels or Sentinels(url, options)
            options = {k: v for k, v in options.items() if not k.startswith("sentinel_")}
            options["host"], options["port"] = self._sentinels.find()
        else:
            [(host, port)] = url.hosts
            options.update(host=host, port=port or int(options.get("port", 6379)))
        options.update(socket_timeout=TIMEOUT_SECONDS, socket_connect_timeout=CONNECT_SECONDS)
        return kind(protocol=2, **options)


def _run(connection: Any, *command: object) -> Any:
    connection.send_command(*command)
    return connection.read_response()


def _check_primary(connection: Any) -> str:
    try:
        info = _run(connection, "INFO", "replication").decode(errors="replace")
        facts = dict(re.findall(r"(?m)^(\w+):(\S*)", info))
    except redis.ResponseError:
        facts = {"role": _hello(connection).get(b"role", b"").decode()}
    if facts.get("role") in ("slave", "replica"):
        raise StoreError(REPLICA)
    return str(facts.get("master_replid", ""))


def _hello(connection: Any) -> dict[bytes, Any]:
    """The server's reply to HELLO, if it has one. Unlike INFO and ROLE, HELLO needs no right."""
    try:
        reply = _run(connection, "HELLO", 2)
    except redis.ResponseError:
        return {}
    return dict(zip(reply[::2], reply[1::2], strict=True))


def _check_rights(connection: Any, key: str) -> None:
    script = _run(connection, "SCRIPT", "LOAD", _PROBE)
    try:
        denied = _run(connection, "EVALSHA", script, 1, key)
    except redis.ResponseError as error:
        if not re.search(DENIED_KEY, str(error)):
            raise
        # The user may use only its account's key. Redis checks a command's right before the key's,
        # so with the key undeclared the script still learns which commands are denied.
        denied = _run(connection, "EVALSHA", script, 0, key)
    if denied:
        raise lacking([each.decode() for each in denied])
