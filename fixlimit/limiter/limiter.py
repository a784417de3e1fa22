"""The class that a process without QuickFIX holds."""

import math
import os
import time
from collections.abc import Hashable, Iterable
from concurrent.futures import Future
from pathlib import Path

from fixlimit.account import arguments
from fixlimit.account.calls import Submission, Waiting, completed
from fixlimit.config.keywords import from_file, from_keywords
from fixlimit.core.decision import Decision, Status
from fixlimit.limiter.connection import FixConnection, SendQuery
from fixlimit.limiter.runtime import Runtime
from fixlimit.locking import monotonic

POLL_SECONDS = 0.01


class Limiter:
    """One account's count, for orders by REST or WebSocket, or by a FIX engine other than QuickFIX.

    The count comes from a FIX session: either one that you `connect`, or that of another process
    with the same store and account. Any thread may call any method.

    Args:
        **keys: The cfg keys without `OrderLimit`, in snake case, such as `store="file:DIR"` and
            `reserve="5/10s"`. `OrderLimit` itself is `mode`.

    Raises:
        ConfigError: A keyword or its value is wrong, or the store cannot work as it is set up.
    """

    def __init__(self, **keys: object) -> None:
        self._runtime = Runtime(from_keywords("Limiter", keys))

    @classmethod
    def from_cfg(
        cls,
        path: str | os.PathLike[str],
        account: str | None = None,
        resolve_env_vars: bool = False,
    ) -> "Limiter":
        """Take the settings from a session file. Name the `account` if the file has several."""
        limiter = cls.__new__(cls)
        limiter._runtime = Runtime(from_file(Path(path), account, resolve_env_vars))  # noqa: SLF001
        return limiter

    def claim(
        self,
        client_order_id: str | Iterable[str],
        timeout: float | None = 0.0,
        priority: bool = False,
    ) -> Decision:
        """Take the slots for orders that you will send at once.

        Args:
            client_order_id: The id that the order will have, or one id for each leg of a list.
            timeout: The most seconds to wait for room, or None for no limit.
            priority: Whether the order may use the reserve, ignore the pace, and go first.

        Returns:
            A Decision, which is true if you may send the orders.

        Raises:
            TypeError, ValueError: An id is not a str or is empty, or `timeout` is not a number.
        """
        ids, seconds = arguments.client_order_ids(client_order_id), arguments.seconds(timeout)
        if (runtime := self._runtime).config.mode == "off":
            return Decision()
        call = Waiting(account := runtime.account, runtime)
        return call.wait(account.ticket(call, runtime.claims, ids, seconds, priority))

    def submit(
        self,
        client_order_id: str | Iterable[str],
        timeout: float | None = None,
        priority: bool = False,
        key: Hashable = None,
        urgency: float = math.inf,
    ) -> Future[Decision]:
        """Like `claim`, but it returns a future and never waits.

        `key` and `urgency` are those of `OrderLimitApplication.submit`. If the future's `cancel()`
        returns True, the claim holds no slot.
        """
        ids, seconds = arguments.client_order_ids(client_order_id), arguments.seconds(timeout)
        key, urgency = arguments.key(key), arguments.urgency(urgency)
        if (runtime := self._runtime).config.mode == "off":
            return completed(Decision())
        call = Submission(account := runtime.account, runtime)
        ticket = account.ticket(call, runtime.claims, ids, seconds, priority, key, urgency)
        return call.start(ticket)

    def release(self, client_order_id: str | Iterable[str]) -> bool:
        """Give back a claim whose order was never sent. Returns whether that freed a slot.

        Do not call it if the order may have reached Binance, as after a timeout or a rejection.
        """
        return self._runtime.account.release(arguments.client_order_ids(client_order_id))

    def connect(self, name: str, send_query: SendQuery) -> FixConnection:
        """Add a FIX session of your own engine. Call this before you send its Logon.

        Args:
            name: The session's name in the log and the status, such as its SenderCompID.
            send_query: It is called with a ReqID, on a thread of fixlimit's. It must send a
                LimitQuery `<XLQ>` with that value in tag 6136, through `outbound` like any message.
        """
        if not isinstance(name, str) or not callable(send_query):
            raise TypeError("connect takes a str, and a function that sends a LimitQuery")
        return self._runtime.connect(name, send_query)

    def wait_ready(self, timeout: float | None = None) -> bool:
        """Wait until the count is known, and return whether it is. If not, the log says why."""
        deadline, account = monotonic() + arguments.seconds(timeout), self._runtime.account
        while not (account.closed or account.ready or self._runtime.config.mode == "off"):
            if monotonic() >= deadline:
                account.warn_not_ready()
                return False
            time.sleep(POLL_SECONDS)
        return not account.closed

    def status(self) -> Status:
        """Return the state of the account."""
        return self._runtime.account.status()

    def statuses(self) -> list[Status]:
        """The same in a list, which is what `OrderLimitCollector` reads."""
        return [self.status()]

    def close(self) -> None:
        """End the waiting claims, write what is left to the store, and stop fixlimit's threads."""
        self._runtime.close(wait=True)

    def __enter__(self) -> "Limiter":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
