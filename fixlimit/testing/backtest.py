"""The real count and queue against the stub's exchange model, on simulated time."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Future
from functools import partial

from attrs import evolve

from fixlimit.account import arguments
from fixlimit.config.keywords import from_keywords
from fixlimit.core.decision import Decision, Status
from fixlimit.durations import window_name
from fixlimit.errors import ConfigError
from fixlimit.protocol.tags import SOH
from fixlimit.stores.address import Address
from fixlimit.testing.behaviour import Behaviour, Span
from fixlimit.testing.book import MAX_OPEN_ORDERS, Stats
from fixlimit.testing.reports import Order
from fixlimit.testing.simulated_clock import SECOND, SimulatedClock
from fixlimit.testing.simulated_session import SimulatedSession


class Backtest:
    """A `Limiter` on simulated time, where a claim that is granted is an order placed.

    The same calls give the same results. Use it from one thread.

    Args:
        limits: The exchange's order limits.
        start: The time at first, in Unix seconds.
        credit_delay: The seconds from a fill to its credit, or the least and the most.
        **keys: Those of a `Limiter`. `maker_credit` is also what the exchange gives.

    Raises:
        ConfigError: A keyword or its value is wrong, or the store is a shared one.
        TypeError, ValueError: `start` is not a time.
    """

    def __init__(
        self,
        *,
        limits: str | Mapping[int, int] = "100/10s,200000/1d",
        start: float = 0.0,
        credit_delay: float | Span = 0.0,
        **keys: object,
    ) -> None:
        config = from_keywords("Backtest", keys)
        if config.store != Address():
            raise ConfigError(
                "a Backtest has its own time, so it cannot share a store. Omit store."
            )
        behaviour = _behaviour(limits, credit_delay, config.policy.rules.maker_credit)
        self._clock = SimulatedClock(start, [*behaviour.limits, *config.policy.caps])
        self._session = SimulatedSession(config, behaviour, self._clock)
        self._clock.micros = self._clock.read("start", start)
        self._callbacks: deque[Callable[[], object]] = deque()
        self._in_callback = False

    @property
    def now(self) -> float:
        """The simulated time in Unix seconds, to the microsecond."""
        return self._clock.micros / SECOND

    @property
    def stats(self) -> Stats:
        """A copy of the exchange's own totals."""
        return evolve(self._session.venue.stats)

    def claim(
        self,
        client_order_id: str | Iterable[str],
        timeout: float | None = 0.0,
        priority: bool = False,
    ) -> Decision:
        """Place an order if it fits. While it waits for room, simulated time passes."""
        ids, seconds = _ids(client_order_id), arguments.seconds(timeout)
        if not (seconds or priority) and (decision := self._session.claim_at_once(ids)) is not None:
            return decision
        ended: list[Decision] = []
        ticket = self._session.submit(ids, ended.append, seconds, priority)
        try:
            self._run(math.inf, ended.__len__)
        finally:
            if not ended:  # a callback raised
                self._session.withdraw(ticket)
        return ended[0]

    def submit(
        self,
        client_order_id: str | Iterable[str],
        timeout: float | None = None,
        priority: bool = False,
        key: Hashable = None,
        urgency: float = math.inf,
    ) -> Future[Decision]:
        """Place an order when it fits. No time passes, unless you wait for the future's result."""
        ids, seconds = _ids(client_order_id), arguments.seconds(timeout)
        key, urgency = arguments.key(key), arguments.urgency(urgency)
        future = _Future(self)
        future.ticket = self._session.submit(ids, future.end, seconds, priority, key, urgency)
        if future.done():
            future.ticket = None
        self._call_back()
        return future

    def fill(self, client_order_id: str, maker: bool = True) -> None:
        """Fill an open order. As on Binance, its slot is free once a LimitResponse shows that.

        Raises:
            LookupError: No open order has that id.
        """
        self._session.fill(self._order(client_order_id), bool(maker))

    def cancel(self, client_order_id: str) -> None:
        """Take an open order off the book, which frees no slot. It raises as `fill` does."""
        self._session.venue.cancel(self._order(client_order_id))

    def advance_to(self, unix_seconds: float) -> None:
        """Let time pass. Each future ends, and its callbacks run, at its own moment on the way.

        What a callback raises is raised here, and the time stays at that moment.

        Raises:
            TypeError, ValueError: It is not a time, or it is earlier than `now`.
        """
        if (target := self._clock.read("the time", unix_seconds)) < self._clock.micros:
            raise ValueError(
                f"time cannot go back from {self.now} to {unix_seconds}. If a claim has waited "
                "past your next event, advance to max(its time, backtest.now)."
            )
        self._run(target, bool)

    def status(self) -> Status:
        """Return the state of the account."""
        return self._clock.as_users(self._session.account.status())

    def _order(self, client_order_id: str) -> Order:
        if not isinstance(client_order_id, str):
            raise TypeError("client_order_id must be a str")
        if order := self._session.venue.find(client_order_id):
            return order
        raise LookupError(
            f"no open order has the id {client_order_id!r}. It was never placed, or is already "
            f"filled or cancelled, or is not among the {MAX_OPEN_ORDERS:,} newest open orders."
        )

    def _run(self, target: float, is_done: Callable[[], object]) -> None:
        """Let time pass until the target, in microseconds, or until `is_done`."""
        clock, session = self._clock, self._session
        self._call_back()
        while not is_done():
            if (due := session.due) > target:
                clock.micros = max(clock.micros, int(target))
                return
            if due >= clock.end:
                raise RuntimeError("that order would wait for ever. Give it a timeout.")
            clock.micros = int(due)
            session.tick()
            self._call_back()

    def _call_back(self) -> None:
        """One callback runs at a time, as in a live engine, so a chain of them does not recurse."""
        if self._callbacks and not self._in_callback:
            self._in_callback = True
            try:
                while self._callbacks:
                    self._callbacks.popleft()()
            finally:
                self._in_callback = False


class _Future(Future[Decision]):
    """No other thread could end it, so waiting for it lets simulated time pass."""

    def __init__(self, backtest: Backtest) -> None:
        super().__init__()
        self.ticket: object = None
        self._backtest = backtest

    def end(self, decision: Decision) -> None:
        self.ticket = None
        self.set_result(decision)

    def cancel(self) -> bool:
        if self.ticket and self._backtest._session.withdraw(self.ticket):
            self.ticket = None
            super().cancel()
            self.set_running_or_notify_cancel()
            self._backtest._call_back()
        return self.cancelled()

    def add_done_callback(self, fn: Callable[[Future[Decision]], object]) -> None:
        callbacks = self._backtest._callbacks
        super().add_done_callback(lambda future: callbacks.append(partial(fn, future)))
        self._backtest._call_back()

    def result(self, timeout: float | None = None) -> Decision:
        self._wait(timeout)
        return super().result(0)

    def exception(self, timeout: float | None = None) -> BaseException | None:
        self._wait(timeout)
        return super().exception(0)

    def _wait(self, timeout: float | None) -> None:
        if not self.done():
            seconds, backtest = arguments.seconds(timeout), self._backtest
            backtest._run(backtest._clock.micros + round(seconds * SECOND, 0), self.done)


def _ids(given: str | Iterable[str]) -> tuple[str, ...]:
    ids = arguments.client_order_ids(given)
    if SOH in "".join(ids):
        raise ValueError("client_order_id holds SOH, which ends a FIX field")
    return ids


def _behaviour(
    limits: str | Mapping[int, int], credit_delay: float | Span, maker_credit: int
) -> Behaviour:
    try:
        if isinstance(limits, Mapping):  # as text, so that it is checked
            limits = ",".join(f"{most}/{window_name(span)}" for span, most in limits.items())
        behaviour = Behaviour(limits=str(limits), maker_credit=maker_credit)
        if not behaviour.limits:
            raise ValueError("write orders/window, such as 100/10s")
    except (TypeError, ValueError) as error:
        raise ConfigError(f"limits={limits} in the keywords of Backtest: {error}") from None
    try:
        return evolve(behaviour, credit_delay=credit_delay)
    except (TypeError, ValueError, LookupError):
        remedy = "write seconds, or (least, most)"
        place = "in the keywords of Backtest"
        raise ConfigError(f"credit_delay={credit_delay!r} {place}: {remedy}") from None
