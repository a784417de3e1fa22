"""Plans that aim at one dangerous combination each, and which seed has which kind of plan.

Faults that are drawn independently seldom meet. A family starts from a seed's mixed plan, takes out
the faults and the settings, and puts in only its own. Its plans are as short as its aim allows.
"""

from collections.abc import Callable
from random import Random

from attrs import evolve

from fixlimit.simulation.plan import (
    DAY,
    MAX_LATENCY,
    MIDNIGHT,
    TIMEOUT_SECONDS,
    Plan,
    draw_mixed,
    draw_quoting,
)
from fixlimit.testing.behaviour import NEVER

_LONG_STALL = (TIMEOUT_SECONDS + 2, TIMEOUT_SECONDS + 3.5)


def draw_plan(seed: int) -> Plan:
    """One seed in five has a mixed plan. The families take turns at nearly all the others."""
    plan, (turn, place) = draw_mixed(seed), divmod(seed, 5)
    if not place:
        return plan
    family = FAMILIES[(4 * turn + place - 1) % len(FAMILIES)]
    if seed % 200 == 101:  # its plans are long
        family = old_backup
    return family(_plain(plan, family.__name__), Random(f"family {seed}"))


def _plain(plan: Plan, family: str) -> Plan:
    return evolve(
        plan,
        family=family,
        behaviour=evolve(plan.behaviour, maker_fill_delay=(0.0, 0.3)),
        processes=1,
        shared=False,
        sessions=("orders", "orders"),
        latency=min(plan.latency, 0.025),
        bursts=False,
        reuse_ids=False,
        lost_responses=0,
        late_responses=0,
        faults=(),
        interference=False,
        pace=None,
        short_pace=None,
        share=0.0,
        claims=0.0,
        waits=0.0,
        reserve=0,
        priority=0.0,
        caps={},
        fail_open=False,
        priority_fail_open=False,
        quoting=None,
    )


def _sized(
    plan: Plan, window: int, limit: int, *, rate: float, seconds: float, reset: float = 0.0
) -> Plan:
    """With `reset`, the short window resets that long after the start."""
    return evolve(
        plan,
        behaviour=evolve(plan.behaviour, limits={window: limit, DAY: 100_000}),
        orders_per_second=rate,
        seconds=seconds,
        start=MIDNIGHT - 600 * (plan.seed % 5) - reset if reset else plan.start,
    )


def _shared(plan: Plan, processes: int, *more_sessions: str) -> Plan:
    sessions = ("orders",) * processes + more_sessions
    return evolve(plan, shared=True, processes=processes, sessions=sessions)


def _stalled(plan: Plan, at: float, seconds: tuple[float, float]) -> Plan:
    """The trading lasts for as long as the stall must."""
    return evolve(plan, faults=((at, "stall"),), stall_seconds=seconds, seconds=at + seconds[0])


def stall_and_failover(plan: Plan, rng: Random, *more_sessions: str) -> Plan:
    """The store loses the record of orders that are stalled on their way to the exchange."""
    at, is_long = rng.uniform(0.6, 1), rng.random() < 0.15
    plan = _sized(plan, 2, rng.choice((8, 11, 21)), rate=rng.choice((12, 18)), seconds=0)
    plan = _shared(plan, rng.choice((2, 2, 3)), *more_sessions)
    plan = _stalled(plan, at, (15.5, 16) if is_long else (6, 6.5))
    faults = (*plan.faults, (at + rng.uniform(0.1, 0.6), "failover"))
    return evolve(plan, faults=faults, reuse_ids=rng.random() < 0.85, ids=rng.choice((1, 2, 3)))


def stall_and_failover_with_drop_copy(plan: Plan, rng: Random) -> Plan:
    """A drop copy also repeats the reports that the store has lost."""
    return stall_and_failover(plan, rng, "drop copy")


def long_stall(plan: Plan, rng: Random) -> Plan:
    """Orders are stalled for longer than their timeout, behind a query or on a closed socket."""
    plan = _sized(plan, 2, rng.randint(8, 12), rate=5, seconds=0)
    plan = evolve(plan, latency=rng.choice((0.025, 0.2)), sync_interval=1.0)
    plan = evolve(plan, reuse_ids=rng.random() < 0.5, ids=rng.choice((1, 2)))
    plan = _stalled(plan, at := rng.uniform(1, 2), _LONG_STALL)
    if rng.random() < 0.2:
        behaviour = evolve(plan.behaviour, limits={10: 12, DAY: 100_000})
        return evolve(plan, behaviour=behaviour, faults=((0.7, "abandon"),), seconds=21)
    return evolve(plan, faults=((at, "stall_behind_query"),), seconds=plan.seconds + 1)


def leap_after_disconnect(plan: Plan, rng: Random) -> Plan:
    """The clock leaps while the exchange may still handle a closed connection's orders."""
    plan = _sized(plan, 10, 20, rate=4, seconds=9, reset=9)
    behaviour = evolve(plan.behaviour, limits={10: 20, DAY: 15}, taker_fills=0, maker_fills=0)
    leap = rng.uniform(3.5, 4.5), "leap_exchange_clock"
    faults = (1.0, "burst"), (1.001, "disconnect"), leap
    plan = evolve(plan, behaviour=behaviour, start=plan.start - DAY / 2)
    return evolve(plan, faults=faults, latency=0.025, sync_interval=1.0)


def shared_ids(plan: Plan, rng: Random) -> Plan:
    """Orders, replaces and their rejections are in flight together under one or two ClOrdIDs."""
    plan = _sized(plan, 2, rng.randint(5, 12), rate=20, seconds=3.5)
    plan = _shared(plan, 2) if rng.random() < 0.3 else plan
    plan = evolve(plan, latency=rng.choice((0.025, 0.2)), replaces=rng.choice((0.1, 0.5)))
    return evolve(plan, reuse_ids=True, ids=rng.choice((1, 2)))


def reset_in_flight(plan: Plan, rng: Random) -> Plan:
    """A window resets while orders and their reports are on their way."""
    latency = rng.choice((0.2, MAX_LATENCY))
    reset = 0.5 + 4 * latency
    plan = _sized(plan, 10, rng.randint(8, 20), rate=1, seconds=reset + 1, reset=reset)
    plan = _shared(plan, 2) if rng.random() < 0.2 else plan
    faults = [(reset - latency * rng.uniform(0, 0.4), "burst"), (reset + 2 * latency, "burst")]
    if rng.random() < 0.5:
        plan = evolve(plan, orders_per_second=0.1, sync_interval=5.0)
        faults = [(reset, "speed_up"), (reset + 0.01, "burst"), (reset + latency / 4, "burst")]
    return evolve(plan, latency=latency, faults=tuple(faults))


def paced_reset(plan: Plan, rng: Random) -> Plan:
    """The allowance falls at a reset from the whole limit to a small part of it."""
    latency = rng.choice((0.025, 0.2, MAX_LATENCY))
    reset = 0.8 + 5 * latency
    plan = _sized(plan, 10, rng.randint(20, 50), rate=4, seconds=reset + 0.5, reset=reset)
    plan = _shared(plan, 2) if rng.random() < 0.2 else plan
    plan = evolve(plan, latency=latency, priority=rng.choice((0, 0.1)))
    plan = evolve(plan, faults=((reset + latency * rng.uniform(-0.5, 0.5), "burst"),))
    pace = rng.choice((0.0, 0.1, 0.3))
    if rng.random() < 0.6:
        return evolve(plan, short_pace=pace, by_window=True)
    behaviour = evolve(plan.behaviour, limits={10: 100, DAY: rng.randint(20, 50)})
    return evolve(plan, behaviour=behaviour, pace=pace, start=MIDNIGHT - reset)


def lease_renewed_while_spent(plan: Plan, rng: Random) -> Plan:
    """Orders go out on a lease while the line that renews it is on its way to a slow store."""
    plan = _sized(plan, 1, 11, rate=40, seconds=2.6, reset=9)  # it fills three windows
    return evolve(_shared(plan, 2, *["orders"] * 4), store_latency=rng.choice((0.05, 0.1, 0.1)))


def lease_held_while_away(plan: Plan, rng: Random) -> Plan:
    """The window fills while a lease's holder is idle, briefly away, or presumed dead."""
    if rng.random() < 0.25:
        return _shared(_sized(plan, 30, 11, rate=5, seconds=3.5, reset=25), 3)
    at, is_long = rng.uniform(0.5, 0.8), rng.random() < 0.4
    away = rng.uniform(17, 18) if is_long else rng.uniform(1.4, 1.8)
    plan = _sized(plan, 30, 11, rate=2 if is_long else 12, seconds=at + away + 0.2, reset=25)
    plan = evolve(plan, behaviour=evolve(plan.behaviour, credit_delay=NEVER))
    plan = evolve(_shared(plan, 2), sync_interval=1.0, absence_seconds=away)
    return evolve(plan, faults=((at, rng.choice(("stop", "stop", "cut_off"))),))


def cap_window_and_lost_writes(plan: Plan, rng: Random) -> Plan:
    """No LimitResponse can restore the count of a window that only a cap defines."""
    at = rng.uniform(0.8, 1.5)
    plan = _sized(plan, 2, 12, rate=8, seconds=at + 4.5, reset=rng.uniform(8, 20))
    plan = evolve(_shared(plan, rng.choice((1, 1, 2))), caps={30: rng.randint(4, 12)})
    return evolve(plan, faults=((at, rng.choice(("failover", "failover", "store_flushed"))),))


def contested_share(plan: Plan, rng: Random) -> Plan:
    """Busy sessions want the slots that are kept for a quiet process."""
    plan = _sized(plan, 10, rng.randint(8, 24), rate=25, seconds=1.8, reset=rng.choice((1, 9)))
    plan = evolve(_shared(plan, 2, "drop copy", "orders"), share=rng.choice((0.3, 0.5)))
    return evolve(plan, priority=rng.choice((0, 0.2)), claims=rng.choice((0, 0, 0.4)))


def failing_open(plan: Plan, rng: Random) -> Plan:
    """Orders fail open at the limit, while credits are late or the store is down."""
    plan = _sized(plan, 10, rng.randint(5, 12), rate=15, seconds=2.5, reset=9)
    late = rng.choice(((0, 0.2), (1, 1), NEVER))
    behaviour = evolve(plan.behaviour, credit_delay=late, taker_fills=rng.choice((0, 0.3)))
    plan = evolve(plan, behaviour=behaviour, reserve=rng.randint(0, 2), priority=0.3)
    if rng.random() < 0.3:
        faults = ((rng.uniform(0.6, 1), "store_down"),)
        return evolve(_shared(plan, 2), fail_open=True, faults=faults)
    return evolve(plan, priority_fail_open=rng.random() < 0.75)


def busy_queue(plan: Plan, rng: Random) -> Plan:
    """Quotes wait, supersede one another and time out across a reset."""
    plan = _sized(plan, 2, rng.randint(4, 8), rate=14, seconds=4)
    quoting = evolve(draw_quoting(rng, plan), urgency=rng.random() < 0.5, slow_to_app=0.1)
    return evolve(plan, quoting=quoting, cancel_blocked_replace=rng.random() < 0.6)


def _followed(plan: Plan, rng: Random) -> Plan:
    """One process has a session. One or two have none, and may come first and hold the share."""
    followers = rng.choice(((0,), (1,), (1,), (0, 2)))
    plan = evolve(_shared(plan, 1), processes=len(followers) + 1, followers=followers)
    if rng.random() < 0.9:  # a claim whose order is refused holds its slot until it times out
        behaviour = evolve(plan.behaviour, rejections=0, filter_failures=0)
        plan = evolve(plan, behaviour=behaviour, releases=0.25)
    plan = evolve(plan, claims=rng.choice((0, 0.4)), waits=rng.choice((0, 0.4)))
    return evolve(plan, priority=rng.choice((0, 0.2)), reserve=rng.choice((0, 0, 2)))


def followers_at_reset(plan: Plan, rng: Random) -> Plan:
    """Processes with no session claim across a reset, by a time that they read in the store."""
    reset = rng.uniform(1.8, 2.4)
    plan = _sized(plan, 10, rng.choice((6, 12, 21)), rate=12, seconds=reset + 1, reset=reset)
    plan = evolve(_followed(plan, rng), faults=((reset - rng.uniform(-0.1, 0.3), "burst"),))
    if (chance := rng.random()) < 0.25:
        return evolve(plan, short_pace=rng.choice((0.1, 0.5)), by_window=True)
    return evolve(plan, share=0.3 * (chance < 0.5))


def followers_left_alone(plan: Plan, rng: Random) -> Plan:
    """They go on claiming while the session, its process, their own, the store or a clock fails."""
    at, away = rng.uniform(1, 1.6), rng.uniform(0.5, 3.5)
    plan = _sized(plan, rng.choice((2, 3)), rng.choice((6, 12)), rate=5, seconds=at + away + 2)
    names = "disconnect", "restart", "stop", "cut_off", "failover", "leap_exchange_clock"
    faults = [(at + n * rng.random(), rng.choice(names)) for n in range(rng.choice((1, 1, 2)))]
    plan = evolve(_followed(plan, rng), absence_seconds=away, logon_seconds=(away, away))
    return evolve(plan, faults=tuple(faults), sync_interval=1.0)


def extended_lease(plan: Plan, rng: Random) -> Plan:
    """A burst extends a lease. Its holder or the store fails, and others want the slots."""
    at, limit = rng.uniform(0.7, 0.9), rng.choice((30, 40, 50))
    middle = at + rng.uniform(0.01, 0.08)
    name = rng.choice(("restart", "stop", "failover", "reset", "reset", "", "", ""))
    reset = middle if name == "reset" else 9
    plan = _sized(plan, 10, limit, rate=3, seconds=at + 1, reset=reset)
    faults = [(at, "long_burst"), *[(middle, name)] * (name not in ("reset", ""))]
    faults += [
        (at + rng.uniform(0.01, 0.03), "rival_burst"),
        (at + rng.uniform(0.05, 0.1), "long_burst"),
    ]
    faults.append((middle + 0.7, "burst"))
    plan = evolve(_shared(plan, 2), store_latency=rng.choice((0.002, 0.002, 0.005, 0.02)))
    return evolve(plan, faults=tuple(faults), absence_seconds=rng.uniform(0.1, 1))


def hedges_from_two_processes(plan: Plan, rng: Random) -> Plan:
    """Priority orders that fail open take a window's last slots without waiting for the store."""
    plan = _sized(plan, 10, rng.choice((6, 12, 21)), rate=10, seconds=1.3, reset=9)
    behaviour = evolve(plan.behaviour, taker_fills=rng.choice((0, 0, 0.3)), maker_fills=0)
    plan = evolve(_shared(plan, 2), behaviour=behaviour, store_latency=rng.choice((0.005, 0.05)))
    plan = evolve(plan, priority=0.7, priority_fail_open=True, waits=rng.choice((0, 0.9)))
    return evolve(plan, faults=((rng.uniform(0.6, 0.9), "burst"),), reserve=rng.choice((0, 2)))


def old_backup(plan: Plan, rng: Random) -> Plan:
    """In a stall, the store goes back to a snapshot that is older than any process's redo log."""
    at = rng.uniform(32.5, 34)
    plan = _sized(plan, 2, 8, rate=0.1, seconds=at + 7, reset=rng.uniform(70, 110))
    faults = [(0.8, "back_up"), (at - 0.5, "stall"), (at, "restore_backup")]
    faults += [(each, "burst") for each in (1.2, 1.3, at - 0.4, at + 4.5, at + 4.6, at + 6.7)]
    plan = evolve(_shared(plan, rng.choice((1, 2))), caps={120: rng.randint(10, 16)})
    return evolve(plan, faults=tuple(sorted(faults)), stall_seconds=(3, 6), sync_interval=5.0)


FAMILIES: tuple[Callable[[Plan, Random], Plan], ...] = (
    stall_and_failover,
    stall_and_failover_with_drop_copy,
    long_stall,
    leap_after_disconnect,
    shared_ids,
    reset_in_flight,
    paced_reset,
    lease_renewed_while_spent,
    lease_held_while_away,
    cap_window_and_lost_writes,
    contested_share,
    failing_open,
    busy_queue,
    followers_at_reset,
    followers_left_alone,
    extended_lease,
    hedges_from_two_processes,
)
