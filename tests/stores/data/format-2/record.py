"""Writes the journals in this folder, and what 0.2.0 decides when it replays them.

It runs only against 0.2.0, so it keeps that release's names:

    mkdir old && git archive 6ea1f51 | tar -x -C old
    PYTHONPATH=old python tests/stores/data/format-2/record.py
"""

import gzip
import json
import random
import zlib
from pathlib import Path

from attrs import evolve

from fixlimit.config.rules import load_bundled
from fixlimit.core import events as e
from fixlimit.core.ledger import Ledger
from fixlimit.core.policy import Policy, Rules
from fixlimit.simulation.plan import draw_plan
from fixlimit.simulation.world import World
from fixlimit.stores import codec

FOLDER = Path(__file__).parent
MIDNIGHT, DAY = 1_704_067_200.0, 86400
SIMULATED_SEEDS = (13, 37, 53, 55, 78, 84)
RANDOM_SEEDS = range(8)


def beginning(ledger):
    return [codec.write_header(codec.Header("0123456789abcdef", 1)), codec.write_snapshot(ledger)]


def scripted(*timed):
    """One process writes a line for each event. Times are seconds after midnight."""
    policy = Policy(rules=load_bundled())
    return beginning(Ledger(policy)) + [
        codec.write_batch(
            [(e.ProcessAlive("p", serial, policy), MIDNIGHT + at), (event, MIDNIGHT + at)]
        )
        for serial, (at, event) in enumerate(timed, 1)
    ]


def stamp_in_doubt():
    """A report is stamped over 2 s ahead, so its order keeps its slot in the next window."""
    return scripted(
        (7.5, e.LimitResponse(MIDNIGHT + 7.5, MIDNIGHT + 7.5, ((10, 0, 1),), connection_id="p.1")),
        (7.5, e.Sent(MIDNIGHT + 7.5, "p.1", "2", ("a",), "", 1, 1)),
        (7.5, e.Placed(MIDNIGHT + 10.2, "BTCUSDT 1", "a")),
        (10.3, e.Sent(MIDNIGHT + 10.3, "p.1", "3", ("b",), "", 1, 1)),
    )


def large_limit():
    """The largest lease, and a credit that is written off 90 s after its fill."""

    def answer(at, count):
        return at, e.LimitResponse(
            MIDNIGHT + at, MIDNIGHT + at, ((DAY, count, 100_000),), connection_id="p.1"
        )

    return scripted(
        answer(0, 0),
        (0, e.LeaseRequested(1000)),
        (0.5, e.Placed(MIDNIGHT + 0.5, "BTCUSDT 1", "a")),
        (1, e.Filled(MIDNIGHT + 1, "BTCUSDT 1", False)),
        answer(90.75, 1),
        answer(91, 1),
    )


def simulated(seed):
    world = World(draw_plan(seed))
    assert world.plan.shared and not world.run().failure
    return world.medium.lines


def random_policy(rng):
    rules = Rules(
        cost={"D": rng.choice((1, 1, 2)), "E": 1},
        taker_credit=rng.choice((1, 2)),
        maker_credit=rng.choice((1, 5)),
        credit_delay=rng.choice((1.0, 0.5)),
        request_timeout=rng.choice((10.0, 2.0, 2.0)),
    )
    return Policy(
        rules=rules,
        caps=rng.choice(({}, {}, {5: 30}, {10: 35, 60: 200})),
        reserve=rng.choice((0, 0, 2)),
        sync_interval=rng.choice((5.0, 1.0)),
        fail_open=rng.random() < 0.3,
        pace=rng.choice((None, None, 0.1, 0.5)),
        share=rng.choice((0.0, 0.0, 0.25, 0.5)),
    )


def random_event(rng, ledger, process, now):
    """Times are multiples of a quarter second, so that comparisons often meet their boundary."""
    connection_id, seq = f"{process}.{rng.choice('1112')}", str(rng.randint(1, 12))
    name, order = f"c{rng.randint(1, 25)}", f"X {int(now) % 1000}{rng.randint(0, 3)}"
    at = now + rng.choice((0,) * 12 + (-0.25, -0.25, -1, -1.25, -2, -3, -30, 0.25, 1.75, 2, 2.25))
    flights = [each for each in ledger.flights.all() if each.sent.connection_id]
    flight = rng.choice(flights) if flights and rng.random() < 0.85 else None
    names = rng.choice(((name,), (name,), (name,), (name, f"{name}b")))
    cost, room = rng.choice((1, 1, 1, 2)), int(min(ledger.room(), 99))
    # An order that needs all of the room, or one slot more, shows any change in the count.
    needs = rng.choice((0, cost * len(names), max(1, room), room + 1))
    paced = rng.choice((0, 0, 1, max(1, int(min(ledger.pace_left(), 99))) + rng.randint(0, 1)))
    sent = e.Sent(
        min(at, now + 2.25), connection_id, seq, names, rng.choice(("", "list L")), cost, needs
    )
    sent = evolve(sent, paced=paced)
    old = flight.sent if flight else sent
    name = flight.cl_ord_id if flight else name
    means = rng.choice(({"cl_ord_id": name}, {"seq": old.seq}, {"alias": old.alias}))
    bounds = {window.seconds: window.bound for window in ledger.windows}
    limits = rng.choice([{10: 45, DAY: 2000}] * 8 + [{10: 12, DAY: 2000}, {DAY: 1500}])
    counts = tuple(
        (seconds, max(0, bounds.get(seconds, 3) + rng.choice((-4, -2, -1, 0, 0, 1, 9))), limit)
        for seconds, limit in limits.items()
    )
    queried_at = min(at, now) - rng.choice((0, 0, 0.25, 0.25, 1, 3))
    compared_since = rng.choice((None, now - 2, now - 20))
    heard = rng.choice([*ledger.groups.heard.items(), (order, (connection_id, now - 1))])
    weighted = [
        (22, sent),
        (16, e.Placed(at, order, name, rng.random() < 0.2)),
        (9, e.Filled(at, order, rng.random() < 0.4)),
        (5, e.Rejected(at, old.connection_id, over_limit=rng.random() < 0.15, **means)),
        (5, e.QuerySent(rng.choice((0.0, 0.5, 1.0)))),
        (
            14,
            e.LimitResponse(
                at, queried_at, counts, rng.random() < 0.8, connection_id, compared_since
            ),
        ),
        (
            5,
            e.OrderReported(
                heard[1][1] + rng.choice((0, 0.004, 0.006, 0.25)), connection_id, heard[0]
            ),
        ),
        (3, e.ReadUpTo(at, connection_id, seq)),
        (1.5, e.ConnectionClosed(connection_id)),
        (3, e.CreditsAssumed(now - rng.choice((0, 1)))),
        (7, e.LeaseRequested(rng.choice((0, 1, 256, 256)))),
        (1, e.LeasesRecalled()),
        (2, e.Unsent(old)),
        (1, e.ReportsMissed(now + rng.choice((0, 3)), rng.random() < 0.5)),
        (0.3, e.ClockSetBack(now - 4)),
        (1, e.ClockJumped(now, rng.choice((1.0, 3.0, 8.0)))),
    ]
    return rng.choices([event for _, event in weighted], [weight for weight, _ in weighted])[0]


def random_journal(seed):
    """Three processes write arbitrary events. The earlier lines are compacted into the snapshot."""
    rng = random.Random(seed)
    policies = {process: random_policy(rng) for process in "pqr"}
    ledger, now, lines = Ledger(policies["p"]).track_caps(), MIDNIGHT - 100, []
    for serial in range(1, 231):
        if serial == 131:
            lines = beginning(ledger)
        now += rng.choice((0, 0.25, 0.25, 0.5, 0.5, 1)) if rng.random() < 0.96 else 2.25
        process = rng.choice(("pqr", "pq", "p", "qr")[(serial // 25 + seed) % 4])
        batch = [(e.ProcessAlive(process, serial, policies[process]), now)]
        ledger.step(*batch[0])
        for _ in range(rng.randint(1, 7)):
            batch.append((random_event(rng, ledger, process, now), now))
            ledger.step(*batch[-1])
            now = min(now, ledger.now)
        lines += [codec.write_batch(batch)] * rng.choice([1] * 30 + [2])
    return lines


def outcome(lines):
    ledger, fitted, states = codec.read_snapshot(lines[1]), "", []
    for line in lines[2:]:
        alive, *batch = codec.read_batch(line)
        for event, now in batch if ledger.step(*alive) else ():
            accepted = ledger.step(event, now)
            if type(event) is e.Sent:
                fitted += "Y" if accepted else "n"
        state = json.loads(codec.write_snapshot(ledger)[9:], parse_int=float)
        states.append(f"{zlib.crc32(json.dumps(state, sort_keys=True).encode()):08x}")
    return {
        "fitted": fitted,
        "counts": {window.seconds: ledger.count(window) for window in ledger.windows},
        "states": " ".join(states),
        "snapshot": json.loads(codec.write_snapshot(ledger)[9:]),
    }


def main():
    journals = {"stamp-in-doubt": stamp_in_doubt(), "large-limit": large_limit()}
    journals |= {f"simulated-{seed}": simulated(seed) for seed in SIMULATED_SEEDS}
    journals |= {f"random-{seed}": random_journal(seed) for seed in RANDOM_SEEDS}
    for name, lines in journals.items():
        data = gzip.compress(b"\n".join(lines) + b"\n", mtime=0)
        (FOLDER / f"{name}.ledger.gz").write_bytes(data)
        rows = (
            f'"{key}":{json.dumps(value, separators=(",", ":"))}'
            for key, value in outcome(lines).items()
        )
        (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
