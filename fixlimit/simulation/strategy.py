"""A strategy that wants more orders than it may have."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from fixlimit.account.admitting import Place
from fixlimit.account.waiting import Waiter
from fixlimit.core.decision import Decision
from fixlimit.protocol import decode, tags
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import Names, Target
from fixlimit.protocol.text import field
from fixlimit.simulation.errands import Errand
from fixlimit.simulation.hosts import Host, Wire
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS, PendingRequest

if TYPE_CHECKING:
    from fixlimit.simulation.world import World

Then = Callable[[bool], None]
"""Told whether an order left."""


class Strategy:
    def __init__(self, world: "World") -> None:
        self._world = world
        self._names: list[str] = ["none"]
        self._drawn = 0
        self._modes: dict[str, set[str]] = {}
        """Of the cancel-replaces with no id that were aimed at each order."""

    def want_order(self) -> None:
        world = self._world
        plan, rng, now = world.plan, world.rng, world.timeline.now
        window = min(plan.behaviour.limits)
        near_reset = not 0.4 < now % window < window - 0.6
        wait = rng.expovariate(plan.orders_per_second * (4 if plan.bursts and near_reset else 1))
        if now + wait < world.end:
            world.timeline.later(wait, self.want_order)
        if near_reset or not plan.bursts:
            self.try_order(rng.choice(world.wires))

    def try_order(self, wire: Wire) -> None:
        world, plan = self._world, self._world.plan
        if wire.waiting or wire.host.put_off is not None or wire.kind == "drop copy":
            return
        kind, body = self._draw_order()
        plain = kind != Msg.CANCEL_REPLACE
        by_rest = plain and plan.claims > 0 and world.rng.random() < plan.claims
        offer = partial(self._offer, wire, kind, body, by_rest)
        if plain and plan.waits and world.rng.random() < plan.waits:
            text = f"\x0135={kind}\x01{body}"
            names = Names.of(text, decode.request(text)[2])
            self._names += names.cl_ord_ids
            Errand(world, wire, names, offer)
        else:
            offer(None, lambda left: None)

    def _offer(
        self, wire: Wire, kind: str, body: str, by_rest: bool, waiter: Waiter | None, then: Then
    ) -> None:
        world, host = self._world, wire.host
        text = world.network.request(wire, kind, body)
        request, admitting, waiters = (
            decode.request(text),
            host.account.admitting,
            host.account.waiters,
        )
        if by_rest:
            request = "", "", request[2], "", True
        if kind == Msg.CANCEL_REPLACE:
            named = field(text, tags.ORIG_CL_ORD_ID), field(text, tags.SYMBOL)
            world.budget_judge.cancel_left(host, *named)
            waiters.withdraw(Target.of(text))
        decided = partial(self._decided, wire, text, by_rest, then)
        if not request[-1]:
            if wire.link.online:
                admitting.charge(wire.link, request, 1, host.monotonic())
                self._send(wire, text, by_rest)
            return
        place = Place(ahead=waiters.ahead(False, waiter))
        single = len(request[2]) == 1 and not place.ahead
        paid = single and admitting.spend(wire.link, request, host.monotonic())
        outcome = None if paid else admitting.admit(wire.link, request, 1, place, host.monotonic())
        if isinstance(outcome, PendingRequest):
            conclude = partial(self._conclude, wire, outcome, place, decided)
            wire.waiting = outcome, conclude
            world.timeline.later(STORE_TIMEOUT_SECONDS, partial(host.run, conclude))
        else:
            decided(outcome)

    def take_verdicts(self, host: Host) -> None:
        for wire in self._world.wires:
            if wire.host is host and wire.waiting and wire.waiting[0].done.is_set:
                wire.waiting[1]()

    def _conclude(
        self,
        wire: Wire,
        pending: PendingRequest,
        place: Place,
        then: Callable[[Decision | None], None],
    ) -> None:
        if wire.waiting and wire.waiting[0] is pending:
            wire.waiting, host = None, wire.host
            self._world.judge.petition_ended(pending)
            then(host.account.admitting.conclude(pending, place, host.monotonic()))

    def _decided(
        self, wire: Wire, text: str, by_rest: bool, then: Then, refusal: Decision | None
    ) -> None:
        world = self._world
        if refusal is None:
            world.judge.order_left(wire.host)
            self._send(wire, text, by_rest)
        else:
            world.outcome.blocked += 1
            world.say(f"{wire.name} blocked: {refusal.reason}")
        then(refusal is None)

    def _send(self, wire: Wire, text: str, by_rest: bool) -> None:
        kind, _, names, _, _ = decode.request(text)
        self._names += names
        if by_rest:
            self._world.network.send_by_rest(wire, text)
        elif wire.peer:  # or else the process has yet to notice
            if kind == Msg.CANCEL_REPLACE:
                self._replacing(wire, text)
            self._world.network.send_up(wire, text)

    def _replacing(self, wire: Wire, text: str) -> None:
        wire.link.memory.cancelling(Msg.CANCEL_REPLACE, text)
        if not field(text, tags.CANCEL_CL_ORD_ID):
            modes = self._modes.setdefault(field(text, tags.ORIG_CL_ORD_ID), set())
            modes.add(field(text, tags.CANCEL_REPLACE_MODE))
            if len(modes) > 1:  # a failed cancel does not say whether a new order follows
                self._world.unsettled(0, stranded=True)

    def _draw_order(self) -> tuple[str, str]:
        world = self._world
        rng, dice, self._drawn = world.rng, world.rng.random(), self._drawn + 1

        def terms(leg: int = 0) -> str:
            name = f"o{rng.randrange(3) if world.plan.reuse_ids else self._drawn}.{leg}"
            return (
                f"11={name}\x0138=1\x0140=2\x0154=1\x0155={rng.choice(('BTCUSDT', 'ETHBTC'))}\x01"
            )

        if dice < 0.1:
            legs = rng.choice((2, 3))
            head = f"1385=2\x0125014=l{self._drawn}\x0173={legs}\x01"
            return Msg.NEW_LIST, head + "".join(map(terms, range(legs)))
        if dice < 0.2:
            at_limit = 2 if world.plan.hostile and dice < 0.13 else 1
            modes = f"25033={rng.choice((1, 2))}\x0125038={at_limit}\x01"
            modes += rng.choice(("", f"25034=x{self._drawn}\x01"))
            return Msg.CANCEL_REPLACE, f"{terms()}41={rng.choice(self._names[-6:])}\x01{modes}"
        return Msg.NEW_ORDER, terms()
