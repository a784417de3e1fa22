"""What a seed stands for: a workload and a set of faults."""

import math
import random
from collections.abc import Mapping
from functools import cached_property

from attrs import evolve, field, frozen

from fixlimit.testing.behaviour import NEVER, Behaviour

MIDNIGHT = 1_798_761_600
DAY = 86400
MAX_LATENCY = 0.5
TICK_SECONDS = 0.1
HEARTBEAT_SECONDS = 10
HEARTBEAT_TIMEOUT_SECONDS = 2.22 * HEARTBEAT_SECONDS
"""The exchange ends a connection from which it has read nothing for this long."""
TIMEOUT_SECONDS = 10.0
"""The exchange drops a request that it has not handled this long after reading it."""
CREDIT_DELAYS = ((0, 0), (0, 0.2), (0, 1), (1, 1), (1.5, 4), (0, 60), NEVER)
SHARED_FAULTS = ("restart", "stop", "cut_off", "store_down", "store_flushed", "failover")
QUEUE_FAULTS = (
    *("stick_sender", "pause_event_loop", "pause_process"),
    *("log_out", "exchange_logs_out", "drop_line", "fill_message_limit"),
)


@frozen(kw_only=True)
class Quoting:
    """The part of a plan that works the queue hard."""

    keys: int
    part: float
    """Its part of the plan's orders."""
    one_id: bool
    """Each quote keeps one ClOrdID. Otherwise each replace has a new one, and names the last."""
    timeouts: tuple[float, ...]
    """Each message has one of these."""
    urgency: bool
    vetoes: float
    """The part of the messages for which toApp raises, whether DoNotSend or anything else."""
    slow_to_app: float
    """The part for which it takes up to 0.7 s, if they come from the queue."""
    faults: tuple[tuple[float, str], ...]
    """Seconds from the start, and the name of a method of `queue_faults.QueueFaults`."""


@frozen(kw_only=True, slots=False)
class Plan:
    seed: int
    family: str = "mixed"
    behaviour: Behaviour
    start: float
    seconds: float
    """How long the trading and the faults last."""
    processes: int
    shared: bool
    store_latency: float
    """For a round trip."""
    sessions: tuple[str, ...]
    """Each is `orders`, `acks` or `drop copy`. They are given to the processes in turn."""
    latency: float
    unordered: bool
    skew: float
    drift: float
    sync_interval: float
    maker_credit_known: bool
    """Whether OrderLimitMakerCredit is set to the exchange's true figure."""
    orders_per_second: float
    bursts: bool
    """Trade only around each reset."""
    reuse_ids: bool
    lost_responses: float
    """The part of the LimitResponses that never arrives."""
    late_responses: float
    """The part that arrives up to 20 s late."""
    faults: tuple[tuple[float, str], ...]
    """Seconds from the start, and the name of a method of `faults.Faults`."""
    interference: bool
    """Another client trades or a limit is lowered, and some cancel-replaces have 25038=2."""
    pace: float | None
    share: float
    """OrderLimitShare of the first process."""
    claims: float
    """The part of the orders that is sent by REST, after a `claim`."""
    waits: float
    """The part that waits for room."""
    reserve: int = 0
    priority: float = 0.0
    """The part of the orders that has priority."""
    caps: Mapping[int, int] = field(factory=dict)
    fail_open: bool = False
    by_window: bool = False
    """The reserve and the pace are given in their forms by window."""
    short_pace: float | None = None
    """The pace of the shortest window. It needs `by_window`."""
    priority_by_rule: bool = False
    priority_fail_open: bool = False
    cancel_blocked_replace: bool = False
    claims_by_fix: bool = False
    """Half of the claimed orders are sent by FIX."""
    keys: bool = False
    """A waiting order supersedes an older one, as with `submit`."""
    quoting: Quoting | None = None
    stall_seconds: tuple[float, float] = (TIMEOUT_SECONDS + 1, TIMEOUT_SECONDS + 10)
    absence_seconds: float | None = None
    """How long a process is stopped or cut off. If None, it is drawn."""
    strict: bool = False
    """The exchange refuses a ClOrdID that is open, and a cancel with the wrong Symbol."""
    ids: int = 3
    """How many ClOrdIDs there are to choose from, with `reuse_ids`."""
    replaces: float = 0.1
    """The part of the orders that are cancel-replaces."""
    followers: tuple[int, ...] = ()
    """The numbers of the processes that have no session. They claim, and send by REST."""
    releases: float = 0.0
    """The part of the claims for REST that is released unsent. If 0, some are just never sent."""
    logon_seconds: tuple[float, float] = (0.1, 3)
    """How long after a disconnect a session logs on again."""

    @property
    def fill_seconds(self) -> float:
        """How long after its arrival an order can still fill."""
        return self.behaviour.maker_fill_delay[1] * bool(self.behaviour.maker_fills)

    @cached_property
    def own_windows(self) -> dict[int, int]:
        """The caps on windows that the exchange does not have."""
        return {span: cap for span, cap in self.caps.items() if span not in self.behaviour.limits}

    @property
    def has_faults(self) -> bool:
        return bool(self.faults or (self.quoting and self.quoting.faults))

    @property
    def repeats_ids(self) -> bool:
        return self.reuse_ids or bool(self.quoting and self.quoting.one_id)

    @cached_property
    def paces(self) -> dict[int, float]:
        """The pace of each window that has one."""
        paces = {min(self.behaviour.limits): self.short_pace, DAY: self.pace}
        return {seconds: pace for seconds, pace in paces.items() if pace is not None}

    @property
    def configured_maker_credit(self) -> int:
        return self.behaviour.maker_credit if self.maker_credit_known else 1

    def capped(self, limits: Mapping[int, int]) -> dict[int, int]:
        """The lower of limit and cap in each window, with the windows that only a cap adds."""
        return {
            **limits,
            **{span: min(cap, limits.get(span, cap)) for span, cap in self.caps.items()},
        }

    def paced(self, seconds: int, limit: int, now: float) -> float:
        """How much of a paced window's limit the pace allows at that time."""
        pace = self.paces[seconds]
        return limit * (pace + (1 - pace) * (now % seconds) / seconds)


def draw_mixed(seed: int) -> Plan:
    """Draw each setting and fault on its own. Draw anything new last, so that the rest stays."""
    rng = random.Random(seed)

    def maybe(chance: float) -> bool:
        return rng.random() < chance

    window, limit = rng.choice((2, 3, 5, 10)), rng.randint(4, 16)
    seconds = window + rng.uniform(4, 10)
    interference = maybe(0.12)
    processes = rng.choice((1, 1, 1, 1, 1, 2, 3))
    shared = processes > 1 or maybe(0.05)
    if shared and maybe(0.7):  # nothing is leased of a limit up to 10
        limit += rng.choice((10, 10, 25))
    limits = {window: limit, DAY: 100_000 if interference else rng.choice((25, 60, 100_000))}
    if not interference and maybe(0.15):
        limits[60] = 3 * limit
    extra = min(10 - processes, int(rng.expovariate(0.6)))
    kinds = [rng.choice(("orders", "orders", "orders", "acks")) for _ in range(processes)]
    kinds += [rng.choice(("orders", "orders", "acks", "drop copy")) for _ in range(extra)]
    names = ["step_wall_clock"] * maybe(0.3) + ["wild_timestamp"] * maybe(0.3)
    names += ["disconnect"] * rng.choice((0, 0, 1, 3)) + ["raise_limit"] * maybe(0.2)
    if shared:
        names += rng.sample(SHARED_FAULTS, rng.choice((0, 1, 1, 1, 2)))
    if interference:
        names += rng.choice((["lower_limit"], ["outside_orders"] * 4))
    names += ["leap_exchange_clock"] * maybe(0.15)
    names += rng.choice((["stall"], ["stall"], ["ignore_queries"])) * maybe(0.2)
    faults = [(rng.uniform(0, seconds), name) for name in names]
    if {"stall", "ignore_queries", "stop", "cut_off"} & {*names}:
        seconds += TIMEOUT_SECONDS + 4  # trade on until the timeout has passed
    plan = Plan(
        seed=seed,
        behaviour=Behaviour(
            limits=limits,
            message_limit={10: rng.choice((10_000, 10_000, 2000))},
            credit_delay=rng.choice(CREDIT_DELAYS),
            maker_credit=rng.choice((1, rng.randint(1, 10))),
            taker_fills=rng.choice((0, rng.uniform(0, 0.8))),
            maker_fills=rng.choice((0, rng.uniform(0, 0.4))),
            maker_fill_delay=(0.0, rng.choice((0.2, 3.0))),
            rejections=rng.choice((0, 0, 0.1, 0.3)),
            rejections_count=maybe(0.5),
            session_rejects=maybe(0.3),
            creation_times=maybe(0.7),
        ),
        start=MIDNIGHT - rng.uniform(0, seconds if maybe(0.3) else DAY),
        seconds=seconds,
        processes=processes,
        shared=shared,
        store_latency=rng.choice((0.0, 0.005, 0.005, 0.05)),
        sessions=tuple(kinds),
        latency=rng.choice((0.0, 0.025, 0.2, MAX_LATENCY)),
        unordered=maybe(0.4),
        skew=rng.uniform(-5, 5),
        drift=rng.uniform(-100e-6, 100e-6),
        sync_interval=rng.choice((1.0, 2.0, 5.0)),
        maker_credit_known=maybe(0.3),
        orders_per_second=limit / window * rng.choice((1.5, 3, 6)) + 2,
        bursts=maybe(0.3),
        reuse_ids=maybe(0.2),
        lost_responses=rng.choice((0, 0, 0.3)),
        late_responses=rng.choice((0, 0, 0, 0.3, 1)),
        faults=tuple(sorted(faults)),
        interference=interference,
        pace=rng.choice((0.0, 0.1, 0.5)) if maybe(0.12) else None,
        share=rng.choice((0.2, 0.5)) * (processes > 1 and maybe(0.3)),
        claims=0.3 * (maybe(0.1) and not interference),
        waits=0.3 * maybe(0.15),
    )
    reserve = rng.randint(1, max(1, limit // 4)) * maybe(0.15)
    # A cap below a limit of the exchange, or on a window that the exchange does not have.
    caps = rng.choice(({window: limit * 3 // 4}, {DAY: 2 * limit}, {1: reserve + 3}))
    plan = evolve(
        plan,
        reserve=reserve,
        priority=0.2 * maybe(0.8 if reserve else 0.05),
        caps=caps if maybe(0.12) else {},
        fail_open=maybe(0.1),
    )
    short_pace = rng.choice((0.1, 0.5)) if maybe(0.06) else None
    plan = evolve(
        plan,
        by_window=maybe(0.5) or short_pace is not None,
        short_pace=short_pace,
        priority_by_rule=maybe(0.5),
        priority_fail_open=plan.priority > 0 and maybe(0.4),
        cancel_blocked_replace=maybe(0.3),
        claims_by_fix=maybe(0.5),
        keys=maybe(0.5),
    )
    # A process that dies or is away cannot hold the slots of a connection that it has closed.
    if (
        kinds.count("orders") > 1
        and not {*names} & {*SHARED_FAULTS, "leap_exchange_clock"}
        and maybe(0.08)
    ):
        faults.append((rng.uniform(0.5, 3), "abandon"))
        plan = evolve(plan, faults=tuple(sorted(faults)), seconds=max(seconds, 24.0))
    if maybe(0.6 if plan.cancel_blocked_replace else 0.22):
        plan = evolve(plan, quoting=draw_quoting(rng, plan))
    behaviour = evolve(
        plan.behaviour,
        testnet_replies=maybe(0.85),
        late_cancel_rejects=rng.choice((0, 0.5, 1)),
        filter_failures=rng.choice((0, 0, 0.15)),
        liquidity=rng.choice((math.inf, math.inf, math.inf, 0.5, 0)),
    )
    return evolve(plan, behaviour=behaviour, strict=maybe(0.3))


def draw_quoting(rng: random.Random, plan: Plan) -> Quoting:
    names = rng.choices(QUEUE_FAULTS, k=rng.choice((0, 1, 2, 4)))
    faults = [(rng.uniform(0.5, plan.seconds), name) for name in names]
    if rng.random() < 0.15:
        faults.append((plan.seconds - rng.uniform(0, 2), "close"))
    timeouts = (math.inf,), (0.5,), (2.0,), (0.0, 0.3, 1.0, 4.0, math.inf)
    return Quoting(
        keys=rng.choice((2, 5, 12)),
        part=rng.choice((0.5, 0.8, 0.95)),
        one_id=rng.random() < 0.4,
        timeouts=rng.choice(timeouts),
        urgency=rng.random() < 0.3,
        vetoes=rng.choice((0, 0.1)),
        slow_to_app=rng.choice((0, 0, 0.1)),
        faults=tuple(sorted(faults)),
    )
