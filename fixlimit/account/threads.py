"""The threads of an account: one for its ticks, and one for a shared store's I/O.

Neither calls QuickFIX or the user's code, so nothing outside fixlimit can hold them up.
"""

import threading
import time
from collections.abc import Callable
from functools import partial

from fixlimit.account.account import TICK_SECONDS, Account
from fixlimit.account.connection import Connection
from fixlimit.locking import monotonic
from fixlimit.stores.base import Writing

HEDGE_SECONDS = 0.0007


class AccountThreads:
    def __init__(self, account: Account, send_query: Callable[[Connection], object]) -> None:
        """Start the threads. `send_query` has a LimitQuery sent, and must not wait for that."""
        self._account, self._send_query = account, send_query
        self._threads = [threading.Thread(target=self._tick, name="fixlimit-account", daemon=True)]
        if writer := account._state.store.writer:
            write = partial(self._write, writer)
            self._threads.append(threading.Thread(target=write, name="fixlimit-store", daemon=True))
        for thread in self._threads:
            thread.start()
        account._state.lock.serve_on(self._threads[0])

    def close(self, *, wait: bool) -> None:
        """End the threads of an account that has been closed."""
        lock = self._account._state.lock
        lock.serve_on(None)
        lock.interrupt()
        for thread in self._threads:
            if wait and thread is not threading.current_thread():
                thread.join(2)

    def _tick(self) -> None:
        """Between ticks, this thread takes the lock on behalf of the main thread."""
        account, state = self._account, self._account._state
        while not state.closed:
            try:
                for connection in account.tick():
                    self._send_query(connection)
                if not monotonic() - 1 < time.monotonic() < monotonic() + 1:
                    detail = "fixlimit ignores that, and keeps to the real clock"
                    state.warn("the clock jumped, because time.monotonic has been patched", detail)
            except Exception:
                state.internal_error()
            state.lock.serve(account.tick_seconds)
            if seconds := self._seconds_for_hedge():
                state.lock.serve(seconds)

    def _write(self, writer: Writing) -> None:
        account, state, urgent = self._account, self._account._state, True

        def give_way() -> None:
            if not urgent and (seconds := self._seconds_for_hedge()) and writer.wake.wait(seconds):
                writer.wake.set()  # so that the next turn follows at once

        while not state.closed:
            try:
                writer.turn(state.now(), account.trading, give_way)
                account.store_replied()
            except Exception:
                state.internal_error()
            urgent = writer.wake.wait(TICK_SECONDS)
        try:
            account.leaving_store()  # it takes the lock, so the deferred reports are written too
            writer.close(state.now())
        except Exception:
            state.internal_error()

    def _seconds_for_hedge(self) -> float:
        """How long routine work should pause, because the engine may be hedging a fill just now.

        QuickFIX gives up the GIL at every call, so the hedge would otherwise wait for that work.
        """
        state = self._account._state
        return min(max(0.0, state.fill_at + HEDGE_SECONDS - state.monotonic()), HEDGE_SECONDS)
