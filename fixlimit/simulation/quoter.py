"""A market maker that works the queue hard: keyed quotes, cancels, amends and hedges."""

import math
from itertools import count

from attrs import define

from fixlimit.protocol.tags import Msg
from fixlimit.simulation.backlog import Backlog
from fixlimit.simulation.plan import Quoting
from fixlimit.simulation.plugin import Plugin
from fixlimit.simulation.processes import Session
from fixlimit.simulation.records import Call, Order
from fixlimit.simulation.run import Run

SYMBOLS = ("BTCUSDT", "ETHBTC")
FIRST_KEY = 100
"""The other strategy's keys are lower."""
_RESTING, _MARKET, _IOC = "40=2\x01", "40=1\x01", "40=2\x0159=3\x01"


@define
class Quote:
    key: int
    session: Session
    symbol: str
    priority: bool
    name: str = ""
    """The ClOrdID that was submitted last. As in the README's recipe, no outcome is waited for."""


class Quoter:
    def __init__(self, run: Run, quoting: Quoting, plugin: Plugin, backlog: Backlog) -> None:
        self._run, self._quoting, self._plugin, self._backlog = run, quoting, plugin, backlog
        self._rng = rng = run.queue_rng
        self._numbers = count(1)
        self._sessions = sessions = [each for each in run.sessions if each.kind != "drop copy"]
        self._quotes = [
            Quote(FIRST_KEY + n, rng.choice(sessions), rng.choice(SYMBOLS), rng.random() < 0.1)
            for n in range(quoting.keys)
        ]
        self._weights = {
            self._requote: 62,
            self._cancel: 9,
            self._amend: 5,
            self._mass_cancel: 2,
            self._hedge: 8,
            self._await_order: 8,
            self._cancel_future: 6,
        }

    def trade(self) -> None:
        """Do one thing, and schedule the next. Some come in quick succession, on the same quote."""
        run, rng = self._run, self._rng
        quote = rng.choice(self._quotes)
        for _ in range(rng.choice((1, 1, 1, 3))):
            session, process = quote.session, quote.session.process
            if rng.random() < 0.1:
                session = rng.choice([each for each in self._sessions if each.process is process])
            if not (session.in_to_app or process.stopped):
                rng.choices([*self._weights], [*self._weights.values()])[0](quote, session)
        wait = rng.expovariate(run.plan.orders_per_second * self._quoting.part / 1.5)
        if run.timeline.now + wait < run.end:
            run.timeline.later(wait, self.trade)
        else:
            run.timeline.at(max(run.end, run.timeline.now), self._stop)

    def _stop(self) -> None:
        """Give up the orders that have no timeout, so that the final count can be compared."""
        for process, orders in self._backlog.open.items():
            for order in [each for each in orders if each.timeout == math.inf]:
                process.run(self._plugin.canceller(order))

    def _requote(self, quote: Quote, session: Session) -> None:
        old, name = quote.name, self._new_name(quote)
        kind, body = Msg.NEW_ORDER, _terms(name, quote.symbol, _RESTING)
        if old:
            kind = Msg.CANCEL_REPLACE
            body += f"41={old}\x0125033=2\x0125034=xq{next(self._numbers)}\x01"
        quote.name = name
        order = Order(session, kind, body, (name,), priority=quote.priority, key=quote.key)
        if self._quoting.urgency:
            order.urgency = self._rng.choice((0.0, 1.0, 2.0, math.inf))
        self._send(order, Call.SUBMIT)

    def _cancel(self, quote: Quote, session: Session) -> None:
        if quote.name:
            body = f"11=c{next(self._numbers)}\x0141={quote.name}\x0155={quote.symbol}\x01"
            call = self._rng.choice((Call.SUBMIT, Call.SUBMIT, Call.SUBMIT, Call.DIRECT))
            key = quote.key if call is Call.SUBMIT and self._rng.random() < 0.7 else None
            quote.name = ""
            self._send(Order(session, Msg.CANCEL, body, (), key=key), call)

    def _amend(self, quote: Quote, session: Session) -> None:
        if old := quote.name:
            quote.name = self._new_name(quote)
            body = f"11={quote.name}\x0138=5\x0141={old}\x0155={quote.symbol}\x01"
            self._send(Order(session, Msg.AMEND, body, (), key=quote.key), Call.SUBMIT)

    def _mass_cancel(self, quote: Quote, session: Session) -> None:
        for each in self._quotes:
            if each.symbol == quote.symbol and each.session.process is session.process:
                each.name = ""
        body = f"11=m{next(self._numbers)}\x0155={quote.symbol}\x01530=1\x01"
        call = self._rng.choice((Call.SUBMIT, Call.DIRECT))
        self._send(Order(session, Msg.MASS_CANCEL, body, ()), call)

    def _hedge(self, quote: Quote, session: Session) -> None:
        name, terms = f"ph{next(self._numbers)}", self._rng.choice((_MARKET, _IOC, _IOC, _RESTING))
        if terms == _MARKET and not self._run.plan.behaviour.taker_fills:
            terms = _IOC  # a plan without fills is judged more exactly
        body = _terms(name, quote.symbol, terms)
        order = Order(session, Msg.NEW_ORDER, body, (name,), priority=True)
        self._send(order, self._rng.choice((Call.SUBMIT, Call.SUBMIT, Call.SEND)))

    def _await_order(self, quote: Quote, session: Session) -> None:
        name = f"a{next(self._numbers)}"
        body = _terms(name, quote.symbol, self._rng.choice((_RESTING, _IOC)))
        self._send(Order(session, Msg.NEW_ORDER, body, (name,)), Call.SEND_ASYNC)

    def _cancel_future(self, quote: Quote, session: Session) -> None:
        calls = Call.SUBMIT, Call.SEND_ASYNC
        if orders := [each for each in self._backlog.open[session.process] if each.call in calls]:
            self._plugin.canceller(self._rng.choice(orders))()

    def _new_name(self, quote: Quote) -> str:
        number = "" if self._quoting.one_id else f"-{next(self._numbers)}"
        return f"{'p' * quote.priority}q{quote.key}{number}"

    def _send(self, order: Order, call: Call) -> None:
        run, rng, quoting = self._run, self._rng, self._quoting
        order.call, timeout = call, rng.choice(quoting.timeouts)
        if order.is_cancel:
            order.timeout = 0.0 if call is Call.DIRECT else timeout
        elif timeout == math.inf and call is not Call.SEND:
            order.timeout = timeout
        else:
            order.timeout = max(0.0, min(timeout, run.end - run.timeline.now))
        order.vetoed = not order.is_cancel and rng.random() < quoting.vetoes
        order.to_app_seconds = rng.uniform(0.05, 0.7) * (rng.random() < quoting.slow_to_app)
        self._plugin.send(order)


def _terms(name: str, symbol: str, how: str) -> str:
    return f"11={name}\x0138=10\x01{how}54=1\x0155={symbol}\x01"
