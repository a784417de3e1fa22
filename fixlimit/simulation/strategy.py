"""A strategy that wants to send more orders than the limits allow."""

import re

from fixlimit.protocol.tags import Msg
from fixlimit.simulation.plugin import Plugin
from fixlimit.simulation.processes import Session
from fixlimit.simulation.records import Call, Order
from fixlimit.simulation.run import Run


class Strategy:
    def __init__(self, run: Run, plugin: Plugin) -> None:
        self._run, self._plugin = run, plugin
        self._drawn = 0
        self._window = min(run.plan.behaviour.limits)

    def trade(self) -> None:
        """Try one order, and schedule the next."""
        run, window = self._run, self._window
        plan, rng, now = run.plan, run.rng, run.timeline.now
        near_reset = not 0.4 < now % window < window - 0.6
        rate = plan.orders_per_second * (1 - plan.quoting.part if plan.quoting else 1)
        wait = rng.expovariate(rate * (4 if plan.bursts and near_reset else 1))
        if now + wait < run.end:
            run.timeline.later(wait, self.trade)
        if near_reset or not plan.bursts:
            self.try_order(rng.choice(run.senders))

    def try_order(self, session: Session) -> None:
        run, plan, rng = self._run, self._run.plan, self._run.rng
        if session.in_to_app or session.process.stopped or session.kind == "drop copy":
            return
        order = self._draw_order(session, plan.priority > 0 and rng.random() < plan.priority)
        new = order.kind != Msg.CANCEL_REPLACE
        order.claimed = new and plan.claims > 0 and rng.random() < plan.claims
        order.by_rest = order.claimed and not (plan.claims_by_fix and rng.random() < 0.5)
        if not session.is_fix:
            order.claimed = order.by_rest = True
        if order.claimed and plan.reuse_ids:  # any FIX order under a claimed id would use the claim
            suffix = "rest" if order.by_rest else f"fix{self._drawn}"
            order.body = re.sub("(?<![^\x01])11=[^\x01]*", rf"\g<0>{suffix}", order.body)
            order.cl_ord_ids = tuple(each + suffix for each in order.cl_ord_ids)
        if order.claimed or (order.priority and not plan.priority_by_rule):
            order.call = Call.SEND
        if new and plan.waits and rng.random() < plan.waits:
            order.timeout = max(0.0, min(rng.uniform(0.1, 4), run.end - run.timeline.now))
            order.key = rng.randrange(3) if plan.keys else None
            order.call = (
                Call.SUBMIT if plan.keys and not (order.claimed and session.is_fix) else Call.SEND
            )
        self._plugin.send(order)

    def _draw_order(self, session: Session, priority: bool) -> Order:
        plan, rng = self._run.plan, self._run.rng
        chance, self._drawn = rng.random(), self._drawn + 1
        ids: list[str] = []
        prefix = "p" if priority else "o"

        def terms(leg: int = 0) -> str:
            ids.append(
                f"{prefix}{rng.randrange(plan.ids) if plan.reuse_ids else self._drawn}.{leg}"
            )
            symbol = rng.choice(("BTCUSDT", "ETHBTC"))
            return f"11={ids[-1]}\x0138=1\x0140=2\x0154=1\x0155={symbol}\x01"

        forced = False
        if chance < 0.1:
            kind, legs = Msg.NEW_LIST, rng.choice((2, 3))
            body = f"1385=2\x0125014=l{self._drawn}\x0173={legs}\x01"
            body += "".join(map(terms, range(legs)))
        elif chance < 0.1 + plan.replaces and session.is_fix:
            kind, forced = Msg.CANCEL_REPLACE, plan.interference and chance < 0.13
            modes = f"25033={rng.choice((1, 2))}\x0125038={2 if forced else 1}\x01"
            modes += rng.choice(("", f"25034=x{self._drawn}\x01"))
            body = f"{terms()}41={rng.choice(self._plugin.sent_ids[-6:])}\x01{modes}"
        else:
            kind, body = Msg.NEW_ORDER, terms()
        return Order(
            session, kind, body, tuple(ids), forced and not plan.cancel_blocked_replace, priority
        )
