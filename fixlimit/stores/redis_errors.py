"""What went wrong with Redis, in words for the log, and whether waiting can help."""

import re

import redis

from fixlimit.stores.journal import Refused, StoreError
from fixlimit.stores.redis_url import RedisUrl

DENIED_IN_SCRIPT = "can't run this command"
"""Redis 6.2 and 7.0 say this without naming the command."""
DENIED_KEY = "permissions? to access|can't access"
REPLICA = "Redis is a read-only replica: the primary was demoted, or this is not the primary"
CLUSTER = "Redis Cluster is not supported"
_USE_ONE_PRIMARY = "Use a server with cluster mode off, and Sentinel for failover."

# By text, because inside a script Redis 6.2 wraps each of these in a plain ERR. Newer releases of
# redis-py also take the code off the front of the errors that they have a class for.
_CAUSES: tuple[tuple[str, type[StoreError], str], ...] = (
    (r"WRONGPASS", Refused, "Redis refuses the user or password. Check the URL."),
    (r"read only replica|Link with MASTER is down", StoreError, REPLICA),
    (
        r"NOREPLICAS",
        StoreError,
        "Redis has too few replicas for min-replicas-to-write (NOREPLICAS)",
    ),
    (r"used memory >", StoreError, "Redis is out of memory (OOM)"),
    (r"is loading", StoreError, "Redis is loading its data"),
    (r"No matching script", StoreError, "Redis has dropped its scripts (NOSCRIPT)"),
    (
        DENIED_KEY,
        Refused,
        "the Redis user lacks the ACL right ~fixlimit:*",
    ),
    (r"DB index is out of range", Refused, "Redis has no such db"),
    (
        r"^((MOVED|ASK) )?\d+ \S*:\d+$|hash to the same slot|Hash slot not served|in cluster mode",
        Refused,
        f"{CLUSTER}. {_USE_ONE_PRIMARY}",
    ),
    (
        r"The cluster is down|rehashing of slot",
        StoreError,
        f"{CLUSTER}, and this cluster is down or is moving slots",
    ),
    (
        r"unknown command .(?i:script|evalsha)",
        Refused,
        "the server has no scripting. For a Sentinel, write redis+sentinel://.",
    ),
    (r"protected mode", Refused, "Redis is in protected mode, and takes no remote clients"),
    (r"Client names cannot", Refused, "Redis refuses the URL's client_name"),
)


def explain(error: Exception, url: RedisUrl) -> StoreError:
    if isinstance(error, StoreError):
        return error
    text = str(error) or type(error).__name__
    if isinstance(error, redis.AuthenticationError):
        text = "WRONGPASS"
    if denied := re.search(r"no permissions to run the '([\w|-]+)'", text):
        # Redis 6.2 leaves out the subcommand.
        whole = {"script": "script|load", "client": "client|setname"}
        return lacking([whole.get(denied[1], denied[1])])
    for pattern, kind, cause in _CAUSES:
        if re.search(pattern, text):
            return kind(cause)
    text = url.scrub(text)
    if isinstance(error, redis.TimeoutError):
        return StoreError(f"Redis does not answer: {text}")
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return Refused(f"the TLS certificate is not trusted: {text}")
    return StoreError(text)


def lacking(commands: list[str]) -> Refused:
    rights = " ".join(f"+{each.lower()}" for each in commands)
    return Refused(f"the Redis user lacks the ACL right {rights}")
