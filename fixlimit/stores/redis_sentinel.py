"""Asks Sentinels where the primary is, as Redis's "Sentinel client spec" describes."""

import time
from collections import deque
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from fixlimit.stores.journal import Refused, StoreError
from fixlimit.stores.redis_errors import explain
from fixlimit.stores.redis_url import RedisUrl

REPLY_SECONDS = 0.3
POLL_SECONDS = 1.0
REST_SECONDS = 5.0
"""Between questions while no Sentinel answers, since each holds up the caller."""


class Sentinels:
    def __init__(self, url: RedisUrl, options: dict[str, Any]) -> None:
        hosts = [(host, port or 26379) for host, port in url.hosts]
        settings = {name: value for name, value in options.items() if name.startswith("ssl_")}
        settings.update(
            ssl=url.tls,
            username=options.get("sentinel_username"),
            password=options.get("sentinel_password"),
            socket_timeout=REPLY_SECONDS,
            socket_connect_timeout=REPLY_SECONDS,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
        )
        clients: list[Any] = redis.Sentinel(hosts, sentinel_kwargs=settings).sentinels
        self._queue = deque(zip(hosts, clients, strict=True))
        self._url, self._primary = url, ("", 0)
        self._poll_at, self._misses = 0.0, 0

    def find(self) -> tuple[str, int]:
        errors: dict[str, StoreError] = {}
        for _ in range(len(self._queue)):
            host, port = self._queue[0][0]
            try:
                self._primary = self._query_primary()
                return self._primary
            except StoreError as error:
                errors[f"{host}:{port}"] = error
                self.pass_over()
        causes = "; ".join(f"{name}: {error}" for name, error in errors.items())
        refusals = [isinstance(error, Refused) for error in errors.values()]
        summary = "no Sentinel names a primary" if any(refusals) else "no Sentinel answers"
        raise (Refused if all(refusals) else StoreError)(f"{summary} ({causes})")

    def check(self) -> None:
        """Raise if the primary has moved: the old one may go on taking writes for many seconds."""
        if time.monotonic() < self._poll_at:
            return
        try:
            host, port = self._query_primary()
        except StoreError:  # no reason to leave a primary that works
            self.pass_over()
            self._misses += 1
            rest = REST_SECONDS if self._misses >= len(self._queue) else 0.0
            self._poll_at = time.monotonic() + rest
            return
        if (host, port) != self._primary:
            raise StoreError(f"failover: Sentinel now names {host}:{port} as the primary")

    def pass_over(self) -> None:
        """Ask another first next time. This one is away, or what it knows may be stale."""
        self._queue.rotate(-1)

    def close(self) -> None:
        for _, client in list(self._queue):
            client.connection_pool.disconnect()

    def _query_primary(self) -> tuple[str, int]:
        # Not discover_master(): it reads SENTINEL MASTERS, which names the old primary until every
        # replica has been moved, and it raises one error for all causes.
        client, service = self._queue[0][1], self._url.service
        try:
            reply = client.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", service)
        except redis.AuthenticationError:
            raise Refused("it refuses sentinel_username or sentinel_password") from None
        except redis.exceptions.NoPermissionError:
            raise Refused(
                "its user lacks the ACL right +sentinel|get-master-addr-by-name"
            ) from None
        except Exception as error:
            if "unknown command" in str(error):
                raise Refused("it is not a Sentinel") from None
            raise explain(error, self._url) from None
        if not reply:
            raise Refused(f"it knows no service named {service}")
        self._poll_at, self._misses = time.monotonic() + POLL_SECONDS, 0
        return reply[0].decode(), int(reply[1])
