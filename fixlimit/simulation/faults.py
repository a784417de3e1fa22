"""The faults that a plan can name. Each method is one of them."""

from functools import partial
from typing import TYPE_CHECKING

from attrs import evolve

from fixlimit.core.processes import GONE_SECONDS
from fixlimit.simulation.plan import TIMEOUT_SECONDS
from fixlimit.stores.writer import QUARANTINE_SECONDS

if TYPE_CHECKING:
    from fixlimit.simulation.world import World


class Faults:
    def __init__(self, world: "World") -> None:
        self._world, self._rng = world, world.rng

    def step_wall_clock(self) -> None:
        self._rng.choice(self._world.hosts).skew += self._rng.uniform(-30, 30)

    def leap_exchange_clock(self) -> None:
        """Its time goes forward and ours does not, which is also what a suspended host sees."""
        self._world.leap(self._rng.choice((3, 15, 3000)) * self._rng.uniform(1, 2))

    def wild_timestamp(self) -> None:
        size = self._rng.choice((3, 30, 100_000)) * self._rng.uniform(1, 2)
        self._world.network.wild = size * self._rng.choice((-1, 1))

    def disconnect(self) -> None:
        self._world.disconnect(self._rng.choice(self._world.wires))

    def stall(self) -> None:
        """A connection delivers nothing for longer than the timeout, and then all of it."""
        world, wire = self._world, self._rng.choice(self._world.wires)
        seconds = TIMEOUT_SECONDS + self._rng.uniform(1, 10)
        wire.stalled_until = world.timeline.now + seconds
        if self._rng.random() < 0.5:
            wire.down_until = wire.stalled_until
        world.unsettled(seconds + world.plan.behaviour.maker_fill_delay[1] + 2, stranded=True)

    def stop_answering(self) -> None:
        """Orders are handled, and queries are not, until the judge has seen what comes of it."""
        self._world.network.answering = False
        self._world.unsettled(self._world.plan.sync_interval, stranded=True)

    def restart(self) -> None:
        """kill -9, and a new process in its place."""
        world = self._world
        host = self._rng.choice(world.hosts)
        for wire in world.wires:
            if wire.host is host:
                world.disconnect(wire)
        world.boot(host)
        world.unsettled(GONE_SECONDS + 3, stranded=True)  # the heir takes up to 3 s to log on

    def stop(self) -> None:
        """SIGSTOP, and later SIGCONT. The strategy is the first of its threads to run again."""
        world, wire = self._world, self._rng.choice(self._world.wires)
        host = wire.host
        host.put_off = host.put_off or [partial(world.strategy.try_order, wire)]
        world.timeline.later(self._absence(), host.resume)

    def cut_off(self) -> None:
        """One process loses the store, and keeps the exchange."""
        host, seconds = self._rng.choice(self._world.hosts), self._absence()
        host.cut_off = True
        self._world.timeline.later(seconds, lambda: setattr(host, "cut_off", False))

    def _absence(self) -> float:
        """Nothing can tell a process that is away from one that is gone. So the exchange is not
        made to stall on the orders of one that is away for long."""
        stalls = any(name == "stall" for _, name in self._world.plan.faults)
        long = not stalls and self._rng.random() < 0.5
        seconds = self._rng.uniform(0.2, GONE_SECONDS - 2) + long * self._rng.uniform(12, 20)
        self._world.unsettled(seconds + QUARANTINE_SECONDS + 2, stranded=True)
        return seconds

    def raise_limit(self) -> None:
        self._change_limit(2.0)

    def lower_limit(self) -> None:
        self._change_limit(0.5)

    def outside_orders(self) -> None:
        for _ in range(self._rng.randint(1, 12)):
            self._world.judge.note_room()
            self._world.venue.place_outside()

    def store_down(self) -> None:
        world, seconds = self._world, self._rng.uniform(0.1, 3)
        world.medium.down = True
        world.timeline.later(seconds, lambda: setattr(world.medium, "down", False))
        world.unsettled(seconds + 2, stranded=True)

    def store_flushed(self) -> None:
        self._world.medium.lines.clear()
        self._world.unsettled(QUARANTINE_SECONDS + 1, stranded=True)

    def failover(self) -> None:
        """A replica takes over that had not received the last writes."""
        medium = self._world.medium
        del medium.lines[max(2, len(medium.lines) - self._rng.randint(1, 20)) :]
        medium.restarts += 1
        self._world.unsettled(QUARANTINE_SECONDS + 1, stranded=True)

    def _change_limit(self, factor: float) -> None:
        venue = self._world.venue
        limits = dict(venue.behaviour.limits)
        limits[min(limits)] = int(limits[min(limits)] * factor)
        self._world.judge.note_room()
        venue.behaviour = evolve(venue.behaviour, limits=limits)
