"""What `fix/` does around the account, with the timeline in place of QuickFIX and threads.

It decides nothing: every message goes through the same `Account`, and the same queue, as in
production.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from functools import partial

from attrs import define

from fixlimit.account.actions import NEEDS_STORE, Action, Attempt, Outcome, Verdict
from fixlimit.core.decision import Decision, Reason
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import field
from fixlimit.simulation.asks import watch_asks
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.network import Network
from fixlimit.simulation.plan import TICK_SECONDS
from fixlimit.simulation.processes import Process, Session
from fixlimit.simulation.records import Call, Message, Order, Request
from fixlimit.simulation.releases import Releases
from fixlimit.simulation.run import Run
from fixlimit.simulation.threads import Block, Job, Thread
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS

SHORTEST_TICK_SECONDS = 0.001


@define(eq=False)
class Caller:
    """The driver's side of one message, or of a session's owed cancels."""

    plugin: "Plugin"
    order: Order | None
    thread: Thread
    """It makes the attempts that come from the queue."""

    def post(self, action: Action) -> None:
        self.plugin.posted(self, action)


class Plugin:
    def __init__(self, run: Run, judges: Judges, network: Network) -> None:
        self._run, self._judges, self._network = run, judges, network
        self._releases = Releases(run, judges.claims)
        self.sent_ids: list[str] = ["none"]
        """The ClOrdIDs of the orders that were sent or that wait, for a cancel-replace to name."""
        self.senders: dict[Session, Thread] = {}
        self.event_loops: dict[Process, Thread] = {}
        self._tickets: dict[Order, object] = {}
        self._at_store: dict[Session, tuple[Verdict, Callable[[], object]]] = {}
        """Each order that waits in toApp for the store, with the call that wakes its thread."""
        self._at_mutex: dict[Session, deque[Callable[[], object]]] = {}
        self._wakes_at: dict[Process, float] = {}
        network.on_admin = self._from_admin

    def started(self, process: Process) -> None:
        """The process has a new account, with its connections. Its old threads are gone."""
        watch_asks(process.account, self._judges, _order_of)
        self._wakes_at[process], self.event_loops[process] = math.inf, self._thread(process)
        for order in [each for each in self._tickets if each.process is process]:
            del self._tickets[order]
        for session in self._run.sessions_of(process):
            self._at_store.pop(session, None)
            self._at_mutex[session], session.in_to_app = deque(), False
            self.senders[session] = sender = self._thread(process)
            process.account.send_owed_cancels_by(session.connection, Caller(self, None, sender))

    def _thread(self, process: Process) -> Thread:
        return Thread(process, self._wake_when_due)

    # What the strategy calls

    def send(self, order: Order) -> None:
        """Make the order's call, on a thread of its own."""
        if order.timeout:
            self.sent_ids += order.cl_ord_ids
        if self._run.trace and order.call is not Call.DIRECT:
            terms = f"{order.key=}, {order.timeout=:.3}, {order.urgency=}".replace("order.", "")
            self._run.log(f"{order.session.name} calls {order.call.value}, {terms}:", order.text)
        self._judges.submitted(order)
        thread = self._thread(order.process)
        direct = order.call is Call.DIRECT
        thread.run(self._send_to_target(order) if direct else self._submit(order, thread))

    def _send_to_target(self, order: Order) -> Job:
        verdict = yield from self._to_app(order.session, order, order.text)
        yield from self._perform(verdict.actions)
        outcomes = (e for e in verdict.actions if isinstance(e, Outcome) and e.caller is None)
        self._judges.ended(order, next(outcomes, verdict).decision)
        self._judges.returned(order)

    def _submit(self, order: Order, thread: Thread) -> Job:
        session, account, runner = order.session, order.process.account, None
        if order.call is Call.SUBMIT:
            thread = runner = self.senders[session]
        elif order.call is Call.SEND_ASYNC:
            thread = runner = self.event_loops[order.process]
        self._judges.queue.caller_made(order.process, caller := Caller(self, order, thread))
        self._tickets[order] = ticket = account.ticket(
            caller,
            session.connection,
            order.cl_ord_ids if order.claimed else order.text,
            order.timeout,
            order.priority and not self._run.plan.priority_by_rule,
            order.key,
            order.urgency,
            runner,
        )
        yield from self._perform(account.submit(ticket), may_wait=order.call is not Call.SUBMIT)
        self._judges.returned(order)

    def canceller(self, order: Order) -> Callable[[], None]:
        """The `cancel` of an order's future or task."""

        def cancel() -> None:
            ticket = self._tickets.get(order)
            if ticket and order.returned and order.process.account.withdraw(ticket):
                del self._tickets[order]
                self._judges.ended(order, None)
            self._wake_when_due(order.process)

        return cancel

    def close(self, process: Process) -> None:
        self._thread(process).run(self._close(process))

    def _close(self, process: Process) -> Job:
        process.closed = True
        yield from self._perform(process.account.close())
        self._judges.queue.judge_closed(process)

    # The account's actions

    def posted(self, caller: Caller, action: Action) -> None:
        self._note(action)
        if isinstance(action, Attempt):
            caller.thread.post(self._posted_attempt(action), urgent=action.priority)

    def _posted_attempt(self, attempt: Attempt) -> Job:
        yield from self._perform((yield from self._attempt(attempt, may_wait=True)))

    def _note(self, action: Action) -> None:
        if isinstance(action, Attempt):
            assert isinstance(action.caller, Caller)
            self._judges.attempt_due(self._session_of(action).process, action.caller.order)
        elif action.caller:
            order = _order_of(action.caller)
            self._tickets.pop(order, None)
            self._judges.ended(order, action.decision)

    def _perform(self, actions: Sequence[Action], *, may_wait: bool = True) -> Job:
        """Carry out on this thread the actions that a call on the account has returned."""
        for action in actions:
            self._note(action)
        for action in actions:
            if isinstance(action, Attempt):
                more = yield from self._attempt(action, may_wait=may_wait)
                yield from self._perform(more, may_wait=may_wait)

    def _attempt(self, attempt: Attempt, *, may_wait: bool) -> Generator[Block, None, list[Action]]:
        session = self._session_of(attempt)
        account, caller = session.process.account, attempt.caller
        assert isinstance(caller, Caller)
        if (decision := account.refusal(attempt)) is None:
            text = attempt.text or _order_of(caller).text
            verdict = yield from self._to_app(session, caller.order, text, attempt, may_wait)
            decision = None if verdict is NEEDS_STORE else verdict.decision
        self._judges.attempted(session.process, caller.order)
        return account.attempted(attempt.ticket, decision)

    def _session_of(self, attempt: Attempt) -> Session:
        return next(each for each in self._run.senders if each.connection is attempt.connection)

    # sendToTarget

    def _to_app(
        self,
        session: Session,
        order: Order | None,
        text: str,
        attempt: Attempt | None = None,
        may_wait: bool = True,
    ) -> Generator[Block, None, Verdict]:
        """Take a message through the gate under the session's mutex, and write it if it passes."""
        yield from self._take_mutex(session)
        if order and order.to_app_seconds and order.returned:
            self._judges.backlog.delayed(session.process, order.to_app_seconds, session)
            self._run.allow_recovery(order.to_app_seconds + 1)
            yield partial(self._run.timeline.later, order.to_app_seconds)
        if order and order.vetoed:
            order.vetoed = False
            self._judges.queue.vetoed(order)
            self._release_mutex(session)
            return Verdict(Decision(Reason.VETOED))
        kind = field(text, tags.MSG_TYPE)
        text = self._network.compose(session, kind, text.partition(f"35={kind}{tags.SOH}")[2])
        request = self._judges.offered(order) if order and order.slots else None
        verdict = yield from self._gate(session, order, text, attempt, may_wait)
        if request:
            self._judges.decided(request, None if verdict is NEEDS_STORE else verdict.decision)
        if verdict.decision:
            self._write(session, order, request, text)
        self._release_mutex(session)
        return verdict

    def _gate(
        self,
        session: Session,
        order: Order | None,
        text: str,
        attempt: Attempt | None,
        may_wait: bool,
    ) -> Generator[Block, None, Verdict]:
        account, request = session.process.account, decode.request(text)
        if attempt and order and order.claimed:
            if not account.shares_store:  # with one, `claim` would block the whole simulation
                return Verdict(_or_unavailable(account.claim(attempt)))
            text, request = "", decode.claim(order.cl_ord_ids)
        ticket = attempt.ticket if attempt else None
        verdict = account.outbound(session.connection, text, request, ticket, may_wait)
        if verdict.pending:
            yield partial(self._await_store, session, verdict)
            del self._at_store[session]
            verdict = account.finish(verdict, wait=False)
        return verdict

    def _write(
        self, session: Session, order: Order | None, request: Request | None, text: str
    ) -> None:
        self._judges.written(session, order, text)
        if not (order and request):
            self._network.send_change(session, text)
            return
        self.sent_ids += order.cl_ord_ids
        if order.by_rest and self._releases.abandons(request, order):
            return
        if order.by_rest or not order.claimed or self._use_claim(order, text):
            self._network.send_order(request, text)

    def _use_claim(self, order: Order, text: str) -> bool:
        """Send by FIX what has just been claimed."""
        account, connection = order.process.account, order.session.connection
        verdict = account.outbound(connection, text, decode.request(text), may_wait=False)
        self._judges.claim_used(order, sent=bool(verdict.decision))
        if verdict.decision:
            self._releases.used(order)
        return bool(verdict.decision)

    def _await_store(self, session: Session, verdict: Verdict, wake: Callable[[], object]) -> None:
        self._at_store[session] = verdict, wake
        self._run.timeline.later(STORE_TIMEOUT_SECONDS, wake)

    def store_replied(self, process: Process) -> None:
        """End the wait of each order that the store has decided on."""
        process.account.store_replied()
        for session in self._run.sessions_of(process) if self._at_store else ():
            if (waits := self._at_store.get(session)) and waits[0].pending.pending.done.is_set:
                waits[1]()
        self._wake_when_due(process)

    # The session's mutex

    def _take_mutex(self, session: Session) -> Job:
        while session.in_to_app:
            yield self._at_mutex[session].append
        session.in_to_app = True

    def _release_mutex(self, session: Session) -> None:
        session.in_to_app = False
        if self._at_mutex[session]:
            self._run.timeline.later(0, partial(self._pass_mutex, session))

    def after_to_app(self, session: Session, action: Callable[[], object]) -> None:
        """Do something that needs the session's mutex, which QuickFIX holds during toApp."""
        if session.in_to_app:
            self._at_mutex[session].appendleft(partial(session.process.run, action))
        else:
            action()

    def _pass_mutex(self, session: Session) -> None:
        while self._at_mutex[session] and not session.in_to_app:
            self._at_mutex[session].popleft()()

    # Sessions

    def _from_admin(self, message: Message) -> None:
        if message.kind == Msg.LOGON:
            self._thread(message.session.process).run(self._logged_on(message.session))
        elif message.kind == Msg.LOGOUT:
            self.log_out(message.session)

    def _logged_on(self, session: Session) -> Job:
        session.logged_on = True
        yield from self._perform(session.process.account.logged_on(session.connection))
        self._judges.owed.judge_debts(session.process, "before onLogon")

    def logged_out(self, session: Session) -> None:
        if actions := session.process.account.logged_out(session.connection):
            self._thread(session.process).run(self._perform(actions))

    def log_out(self, session: Session) -> None:
        """Send a Logout, of our own accord or in reply."""
        job = self._log_out(session, session.peer)
        self.after_to_app(session, partial(self._thread(session.process).run, job))

    def _log_out(self, session: Session, peer: object) -> Job:
        account = session.process.account
        if session.peer is peer:
            self._judges.disconnected(session)
            yield from self._perform(account.logging_out(session.connection))
            account.admin_sent(session.connection, f"8=FIX.4.4\x0135={Msg.LOGOUT}\x01")
            self._judges.owed.disconnected(session.process)  # those last cancels may be lost too

    def send_heartbeats(self, session: Session, number: int) -> None:
        for _ in range(number):
            session.process.account.admin_sent(session.connection, "8=FIX.4.4\x0135=0\x01")

    # The account's thread

    def tick(self, process: Process) -> None:
        """Do what the plugin's threads do every tick: send the queries, and use the store."""
        self._tick_account(process)
        self._judges.ticked(process)
        if writer := process.store.writer:
            writer.wake.set()
            self._judges.count.judge_leases(process)

    def _tick_account(self, process: Process) -> None:
        account = process.account
        # A closed account has no thread. It is ticked again only so that its count can be compared.
        if process.closed and self._judges.backlog.open[process]:
            return
        account.tick()
        for session in self._run.sessions_of(process):
            if session.connection.query_due and session.peer and not session.in_to_app:
                text = self._network.compose(session, Msg.LIMIT_QUERY, f"6136=q{session.seq}\x01")
                account.outbound(session.connection, text, decode.request(text))
                self._network.send_query(session, text)
        self._wake_when_due(process)

    def _wake_when_due(self, process: Process) -> None:
        """Tick early if the queue needs the time before the next routine tick."""
        now = process.monotonic()
        at = max(process.account.due_at, now) + SHORTEST_TICK_SECONDS
        if at < min(self._wakes_at[process], now + TICK_SECONDS):
            self._wakes_at[process] = at
            wake = partial(self._wake, process, at)
            self._run.timeline.later(at - now, partial(process.run, wake))

    def _wake(self, process: Process, at: float) -> None:
        if self._wakes_at[process] == at:
            self._wakes_at[process] = math.inf
            self._tick_account(process)


def _order_of(caller: object) -> Order:
    assert isinstance(caller, Caller) and caller.order
    return caller.order


def _or_unavailable(decision: Decision | None) -> Decision:
    return NEEDS_STORE.decision if decision is None else decision
