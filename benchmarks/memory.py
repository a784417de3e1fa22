"""Memory use: with many blocked orders, over a long run of orders, and in an audit."""

import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import quickfix as fix

from benchmarks.gates import GATES, OURS, show_limits
from fixlimit.account.account import Account
from fixlimit.cli.terminal import table
from fixlimit.config.rules import load_bundled
from fixlimit.core.policy import Policy
from fixlimit.protocol import decode
from fixlimit.protocol.text import format_time
from fixlimit.testing import Behaviour, Exchange, new_order, running, settings_from
from fixlimit.testing.book import Peer
from fixlimit.testing.venue import Venue

MIB = 1024 * 1024
LIMITS = {10: 1000, 86400: 10**7}
START = 1_798_761_600.0


def resident_bytes(pid: int | str = "self") -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024 if "VmRSS" in status else 0


def blocked() -> None:
    show_limits({86400: 1})
    with Exchange(limits="1/1d") as exchange:
        exchange.advance_to_reset(86400)
        settings = settings_from(exchange.cfg())
        with GATES[OURS]({}, settings) as app, running(app, settings) as [session]:
            app.wait_ready(10)
            for calls in (10_000, 100_000):  # the first round warms the allocator
                before = resident_bytes()
                for number in range(calls):
                    fix.Session.sendToTarget(new_order(f"o{number}"), session)
                growth = resident_bytes() - before
            blocks = sum(app.status(session).blocked.values())
    print(f"The last 100,000 of {blocks:,} blocked orders: {growth / calls:.2f} B each.\n")


def traffic(orders: int, receive: Callable[[str, float], object]) -> Iterator[tuple[str, float]]:
    """Requests to the exchange model, 100 a second on a fake clock. Half the orders fill."""
    now = START
    behaviour = Behaviour(limits=LIMITS, taker_fills=0.5, credit_delay=(0, 1))
    venue = Venue(behaviour, random.Random(0), lambda: now, lambda *_: None)

    def message(kind: str, sender: str, target: str, body: str) -> str:
        header = f"35={kind}\x0134={number}\x0149={sender}\x0152={format_time(now)}\x0156={target}"
        text = f"8=FIX.4.4\x019={len(header) + 1 + len(body)}\x01{header}\x01{body}"
        return f"{text}10={sum(text.encode()) % 256:03}\x01"

    peer = Peer("A", lambda kind, body: receive(message(kind, "SPOT", "A", body), now))
    venue.peers.append(peer)
    for number in range(orders):
        now += 0.01
        terms = f"11=o{number}\x0138=1\x0140=2\x0144=100\x0154=1\x0155=COIN{number % 7}\x01"
        for kind, body in [("XLQ", "6136=q\x01")] * (number % 500 == 0) + [("D", terms)]:
            text = message(kind, "A", "SPOT", body)
            yield text, now
            venue.handle(peer, text)


def long_run(orders: int = 300_000) -> None:
    """That is more than Binance's daily limit, and several times what the ledger remembers."""
    show_limits(LIMITS)
    clock, spent = START, 0.0
    account = Account("a", Policy(rules=load_bundled()), monotonic=lambda: clock)
    connection = account.add_connection("A")

    def receive(text: str, now: float) -> None:
        nonlocal spent
        started = time.perf_counter()
        account.on_message(connection, text)
        spent += time.perf_counter() - started

    account.logged_on(connection)
    receive(f"8=FIX.4.4\x0135=A\x0152={format_time(START)}\x01", START)
    rows, sent = [], 0
    for text, clock in traffic(orders, receive):  # noqa: B007 (the account reads `clock`)
        started = time.perf_counter()
        if not account.outbound(connection, text, decode.request(text)).decision:
            raise RuntimeError("an order was blocked")
        if "35=XLQ" in text:
            continue
        spent, sent = spent + time.perf_counter() - started, sent + 1
        if sent % (orders // 5) == 0:
            rows.append(
                (sent, f"{resident_bytes() / MIB:.1f}", f"{spent / (orders // 5) * 1e6:.1f}")
            )
            spent = 0.0
    titles = ("orders", "MiB, with the exchange model", "µs an order, with its reports")
    print(table(titles, rows, left=0), end="\n\n", flush=True)


def audit() -> None:
    show_limits(LIMITS)
    rows = []
    for orders in (30_000, 120_000):
        with tempfile.NamedTemporaryFile("w+") as log:
            for text, _ in traffic(orders, lambda text, _: print(text, file=log)):
                print(text, file=log)
            log.seek(0)
            messages, peak, started = sum(1 for _ in log), 0, time.perf_counter()
            line = [sys.executable, "-m", "fixlimit", "audit", log.name]
            with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
                while process.poll() is None:
                    peak = max(peak, resident_bytes(process.pid))
                    time.sleep(0.05)
            if process.returncode:
                raise RuntimeError("the audit failed")
            rows.append((messages, f"{time.perf_counter() - started:.1f}", f"{peak / MIB:.1f}"))
    print(table(("messages audited", "seconds", "peak MiB"), rows, left=0), end="\n\n", flush=True)
