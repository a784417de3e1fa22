"""What `fix/` does around the account, with the timeline in place of QuickFIX and threads.

It decides nothing: every order goes through the same `Account` as in production.
"""

from collections.abc import Callable
from functools import partial

from fixlimit.account import gate
from fixlimit.account.wait_queue import Waiter
from fixlimit.core.decision import Decision
from fixlimit.protocol import decode
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.network import Network
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.records import Order, Request
from fixlimit.simulation.run import Run
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS

MUTEX_SECONDS = 0.02
"""How often a waiter checks whether its session has left toApp."""


class Plugin:
    def __init__(self, run: Run, judges: Judges, network: Network) -> None:
        self.run, self.judges, self._network = run, judges, network
        self.sent_ids: list[str] = ["none"]
        """The ClOrdIDs of the orders that were sent or that wait, for a cancel-replace to name."""
        self._pending: dict[Session, tuple[gate.Order, Callable[[], object]]] = {}
        """Each order that waits in toApp for the store, with the call that ends its wait."""
        self._after: dict[Session, Callable[[], object]] = {}
        self._by_key: dict[tuple[Process, int], WaitingSend] = {}

    def send(
        self, order: Order, waiter: Waiter | None = None, then: Callable[[], object] = bool
    ) -> None:
        """Try an order once, and call `then` when it has been decided."""
        session, account = order.session, order.session.process.account
        text = self._network.compose(session, order.kind, order.body)
        decided = partial(self._decided, self.judges.offered(order, waiter), text, then)
        connection, priority = session.connection, self.priority_argument(order)
        if order.claimed:
            result = account.gate.claim(connection, order.cl_ord_ids, priority, waiter)
        else:
            result = account.gate.outbound(connection, text, decode.request(text), priority, waiter)
        if isinstance(result, gate.Order):
            finish = partial(self._finish, session, result, decided)
            self._pending[session], session.in_to_app = (result, finish), True
            self.run.timeline.later(STORE_TIMEOUT_SECONDS, partial(session.process.run, finish))
        else:
            decided(result)

    def priority_argument(self, order: Order) -> bool:
        return order.priority and not self.run.plan.priority_by_rule

    def send_when_room(self, order: Order, timeout: float, key: int | None = None) -> None:
        """Like `send` with a timeout, or with a key like `submit`."""
        self.sent_ids += order.cl_ord_ids
        older = self._by_key.get((order.session.process, key)) if key is not None else None
        waiting = WaitingSend(self, order, timeout, older)
        if key is not None:
            self._by_key[order.session.process, key] = waiting

    def store_replied(self, process: Process) -> None:
        """End the wait of each order that the store has decided on."""
        for session in self.run.sessions_of(process) if self._pending else ():
            order, finish = self._pending.get(session, (None, bool))
            if order and order.pending and order.pending.done.is_set:
                finish()

    def after_to_app(self, session: Session, action: Callable[[], object]) -> None:
        """Do something that needs the session's mutex, which QuickFIX holds during toApp."""
        if session.in_to_app:
            self._after[session] = action
        else:
            action()

    def killed(self, process: Process) -> None:
        waiting = self.judges.waiting
        waiting[:] = [order for order in waiting if order.session.process is not process]
        for session in self.run.sessions_of(process):
            self._pending.pop(session, None)
            self._after.pop(session, None)
            session.in_to_app = False

    def _finish(
        self, session: Session, order: gate.Order, then: Callable[[Decision | None], None]
    ) -> None:
        if (pending := self._pending.get(session)) and pending[0] is order:
            del self._pending[session]
            session.in_to_app = False
            then(session.process.account.gate.finish(order, wait=False))
            if action := self._after.pop(session, None):
                action()

    def _decided(
        self, request: Request, text: str, then: Callable[[], object], refusal: Decision | None
    ) -> None:
        order = request.order
        assert order
        self.judges.decided(request, Decision() if refusal is None else refusal)
        if refusal is None:
            self.sent_ids += order.cl_ord_ids
            if order.by_rest or not order.claimed or self._use_claim(order, text):
                self._network.send_order(request, text)
        then()

    def _use_claim(self, order: Order, text: str) -> bool:
        """Send by FIX what has just been claimed."""
        session = order.session
        account, request = session.process.account, decode.request(text)
        refusal = account.gate.outbound(session.connection, text, request, may_wait=False)
        self.judges.budget.judge_claimed(order, sent=refusal is None)
        return refusal is None


class WaitingSend:
    """A thread that follows `Waiting.wait` until its order is sent or its time is up."""

    def __init__(
        self, plugin: Plugin, order: Order, timeout: float, older: "WaitingSend | None"
    ) -> None:
        self._plugin, self._order, self._sleeps = plugin, order, 0
        session, priority = order.session, plugin.priority_argument(order)
        self._account = account = session.process.account
        if order.claimed:
            waiter = account.waiting.waiter_for_claim(
                session.connection, order.cl_ord_ids, priority
            )
        else:
            text = f"8=FIX.4.4\x0135={order.kind}\x01{order.body}"
            waiter = account.waiting.waiter_for(session.connection, text, priority)
        self._waiter, self._attempt_is_due, self._in_gate = waiter, False, False
        if not waiter:  # its ids were claimed before
            plugin.send(order)
            return
        waiter.deadline = session.process.monotonic() + timeout
        waiter.wake, waiter.runner = partial(self._sleep, 0), self
        waiting, place = plugin.judges.waiting, 0
        waiting.append(order)
        if older and older._is_asleep and older._waiter:
            if older._order.priority == order.priority:
                waiting.insert(waiting.index(older._order), waiting.pop())
            place = older._waiter.rank
            older._end()
        self._steps = account.waiting.wait(waiter, place)
        self._step(0)

    @property
    def _is_asleep(self) -> bool:
        """False once it has ended, or its process has been killed."""
        return not self._in_gate and self._order in self._plugin.judges.waiting

    def _sleep(self, seconds: float) -> None:
        """Only the latest sleep ends in a step, so a wake-up replaces the timer."""
        self._sleeps += 1
        step = partial(self._order.session.process.run, partial(self._step, self._sleeps))
        self._plugin.run.timeline.later(seconds + 1e-4, step)

    def _step(self, sleep: int) -> None:
        if sleep != self._sleeps or not self._is_asleep:
            return
        seconds = 0.0 if self._attempt_is_due else next(self._steps, None)
        self._attempt_is_due = seconds == 0 and self._order.session.in_to_app
        if seconds is None:
            self._end()
        elif seconds or self._attempt_is_due:
            self._sleep(seconds or MUTEX_SECONDS)
        else:
            self._in_gate = True
            self._plugin.send(self._order, self._waiter, self._attempted)

    def _attempted(self) -> None:
        self._in_gate = False
        self._step(self._sleeps)

    def _end(self) -> None:
        self._plugin.judges.waiting.remove(self._order)
        self._steps.close()
