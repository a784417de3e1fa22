"""What the plugin does in toApp, `send` and `claim`, with the timeline in place of threads."""

from collections.abc import Callable
from functools import partial

from fixlimit.account.admitting import Place
from fixlimit.account.waiting import Waiter
from fixlimit.core.decision import Decision
from fixlimit.protocol import decode
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import Names, Target
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.network import Network
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.records import Order, Request
from fixlimit.simulation.run import Run
from fixlimit.stores.base import PATIENCE_SECONDS, Petition

RETRY_SECONDS = 0.02

OnResult = Callable[[bool], None]
"""Called with whether the order was sent."""


class Gate:
    def __init__(self, run: Run, judges: Judges, network: Network) -> None:
        self.run, self.judges, self._network = run, judges, network
        self.sent_ids: list[str] = ["none"]
        """The ClOrdIDs of the orders that were sent or that wait, for a cancel-replace to name."""
        self._pending: dict[Session, tuple[Petition, Callable[[], object]]] = {}
        """Each order that waits in toApp for the store, with the call that ends its wait."""
        self._after: dict[Session, Callable[[], object]] = {}

    def send(
        self, order: Order, waiter: Waiter | None = None, then: OnResult | None = None
    ) -> None:
        """Try an order once."""
        session, process = order.session, order.session.process
        admitting, waiters, link = process.account.admitting, process.account.waiters, session.link
        text = self._network.compose(session, order.kind, order.body)
        decoded = ("", "", order.cl_ord_ids, "", True) if order.by_rest else decode.request(text)
        if order.kind == Msg.CANCEL_REPLACE:
            waiters.withdraw(Target.of(text))
        if not decoded[-1] and not link.online:  # QuickFIX drops it
            self.judges.budget.cancel_offered(order)
            return
        decided = partial(self._decided, self.judges.offered(order), text, then)
        if not decoded[-1]:
            admitting.charge(link, decoded, 1, process.monotonic())
            decided(None)
            return
        place = Place(order.priority, waiters.ahead(order.priority, waiter))
        single = order.slots == 1 and not place.ahead
        paid = single and admitting.spend(link, decoded, process.monotonic())
        outcome = None if paid else admitting.admit(link, decoded, 1, place, process.monotonic())
        if isinstance(outcome, Petition):
            conclude = partial(self._conclude, session, outcome, place, decided)
            self._pending[session], session.in_to_app = (outcome, conclude), True
            self.run.timeline.later(PATIENCE_SECONDS, partial(process.run, conclude))
        else:
            decided(outcome)

    def send_when_room(self, order: Order, timeout: float) -> None:
        self.sent_ids += order.cl_ord_ids
        WaitingSend(self, order, timeout)

    def store_replied(self, process: Process) -> None:
        """End the wait of each order that the store has decided on."""
        for session in self.run.sessions_of(process) if self._pending else ():
            if (pending := self._pending.get(session)) and pending[0].done.rung:
                pending[1]()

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

    def _conclude(
        self,
        session: Session,
        petition: Petition,
        place: Place,
        then: Callable[[Decision | None], None],
    ) -> None:
        if (pending := self._pending.get(session)) and pending[0] is petition:
            del self._pending[session]
            session.in_to_app, process = False, session.process
            then(process.account.admitting.conclude(petition, place, process.monotonic()))
            if action := self._after.pop(session, None):
                action()

    def _decided(
        self, request: Request, text: str, then: OnResult | None, refusal: Decision | None
    ) -> None:
        order = request.order
        assert order
        self.judges.decided(request, Decision() if refusal is None else refusal)
        if refusal is None:
            self.sent_ids += order.cl_ord_ids
            if order.kind == Msg.CANCEL_REPLACE:
                order.session.link.recall.cancelling(order.kind, text)
            self._network.send_order(request, text)
        if then:
            then(refusal is None)


class WaitingSend:
    """A thread that waits in `send` or `claim` until there is room or its time is up."""

    def __init__(self, gate: Gate, order: Order, timeout: float) -> None:
        self._gate, self._order, session = gate, order, order.session
        self._waiters, self._sleeps = session.process.account.waiters, 0
        names = Names.of(f"\x01{order.body}", order.cl_ord_ids)
        deadline, wake = session.process.monotonic() + timeout, partial(self._sleep, 0)
        self._waiter = Waiter(session.link, order.slots, order.priority, names, deadline, wake)
        self._waiters.join(self._waiter)
        gate.judges.waiting.append(order)
        self._step(0)

    def _sleep(self, seconds: float) -> None:
        """Only the latest sleep ends in a step, so a wake-up replaces the timer."""
        self._sleeps += 1
        step = partial(self._order.session.process.run, partial(self._step, self._sleeps))
        self._gate.run.timeline.later(seconds + 1e-4, step)

    def _step(self, sleep: int) -> None:
        waiter, session = self._waiter, self._order.session
        asleep = sleep == self._sleeps and waiter in self._waiters.queue and not waiter.leaving_on
        if not asleep or waiter.link is not session.link:  # or its process has been killed
            return
        if waiter.withdrawn:
            self._finish()
            return
        pause = self._waiters.pause(waiter, session.process.monotonic())
        if pause or session.in_to_app:
            self._sleep(pause or RETRY_SECONDS)
        else:
            waiter.leaving_on = 1
            self._gate.send(self._order, waiter, partial(self._tried, pause is None))

    def _tried(self, last: bool, sent: bool) -> None:
        self._waiter.leaving_on = 0
        if sent or last:
            self._finish()
        else:
            self._sleep(RETRY_SECONDS)

    def _finish(self) -> None:
        self._gate.judges.waiting.remove(self._order)
        self._waiters.leave(self._waiter)
