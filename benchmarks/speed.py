"""The time that a gate adds to an order, and the rates that one process can keep up."""

import itertools
import statistics
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from multiprocessing.connection import Connection

import quickfix as fix

from benchmarks.child import child
from benchmarks.gates import OURS, UNLIMITED, USUAL, Choice, choose, show_limits, trading
from benchmarks.options import Options
from benchmarks.sink import LIMITS, sink
from fixlimit.cli.terminal import table
from fixlimit.fix.build import build
from fixlimit.fix.idle import Idle
from fixlimit.testing import Exchange, cancel, new_order, settings_from

SENDERS = (*USUAL, "limits-moving", "pyrate")
ROUNDS, BATCH = 100, 100
BUSY_ROUNDS, BUSY_BATCH = 10, 10
SESSIONS = 10
RATE_ROUNDS, REPORTS, ORDERS = 10, 5000, 4000
"""The reports and orders are for each round."""
MAX_IN_FLIGHT = 500
QUIET_SECONDS = 0.02


def send_times(options: Options) -> None:
    _time_sends(options, "sendToTarget", options.rounds(ROUNDS), BATCH, busy=False)


def send_times_when_busy(options: Options) -> None:
    """Each time that a call gives up the GIL, it waits a switch interval to get it back."""
    print(f"Python's switch interval is {sys.getswitchinterval() * 1000:g} ms.")
    title = "sendToTarget beside a busy thread"
    _time_sends(options, title, options.rounds(BUSY_ROUNDS), BUSY_BATCH, busy=True)


@contextmanager
def _busy_thread() -> Iterator[None]:
    def spin() -> None:
        while not stop.is_set():
            pass

    stop = threading.Event()
    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _time_sends(options: Options, title: str, rounds: int, batch: int, *, busy: bool) -> None:
    """The gates take turns, a batch at a time, so that changes in the machine's speed hit all."""
    show_limits(LIMITS, shared=True)
    with ExitStack() as stack:
        venue, sessions = stack.enter_context(sink()), {}
        for number, choice in enumerate(choose(stack, options, SENDERS)):
            cfg = venue.cfg(f"T{number}", OrderLimitStore=choice.store)
            engine = trading(choice.gate, LIMITS, cfg, choice.store)
            _, sessions[choice.name] = stack.enter_context(engine)
        samples: dict[str, list[float]] = {name: [] for name in sessions}
        send, clock = fix.Session.sendToTarget, time.perf_counter_ns
        for turn in range(rounds):
            for name, session in sessions.items():
                orders = [new_order(f"o{turn}-{number}") for number in range(batch)]
                with _busy_thread() if busy else nullcontext():
                    for order in orders:
                        started = clock()
                        sent = send(order, session)
                        samples[name].append((clock() - started) / 1000)
                        if not sent:
                            raise RuntimeError(f"{name} blocked an order")
                send(cancel("o"), session)  # the acceptor now acknowledges the batch
                time.sleep(0.03)
        base, rows = statistics.median(samples[UNLIMITED]), []
        for name, times in samples.items():
            median, p99 = statistics.median(times), statistics.quantiles(times, n=100)[98]
            micros = (f"{each:.1f}" for each in (median, statistics.mean(times), p99))
            rows.append((name, *micros, f"{median / base:.2f}"))
        titles = (title, "median µs", "mean µs", "p99 µs", "median ratio")
        print(table(titles, rows), end="\n\n", flush=True)


def main_thread(options: Options) -> None:
    """Calls that need the account's lock, which the main thread passes to another thread."""
    show_limits({86400: 1})
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    order, clock = new_order("o"), time.perf_counter_ns

    def batch(thread: str) -> None:
        for name, call in calls.items():
            for _ in range(BATCH):
                started = clock()
                call()
                samples[name, thread].append((clock() - started) / 1000)

    with Exchange(limits="1/1d") as exchange, ThreadPoolExecutor(1) as pool:
        exchange.advance_to_reset(86400)
        with trading(OURS, {}, exchange.cfg(), "memory") as (app, session):
            app.send(new_order("fills-the-day"), session)
            calls = {
                "status": lambda: app.status(session),
                "a blocked order": lambda: fix.Session.sendToTarget(order, session),
            }
            for _ in range(options.rounds(ROUNDS)):
                batch("main")
                pool.submit(batch, "other").result()
    medians = {key: f"{statistics.median(times):.1f}" for key, times in samples.items()}
    rows = [(name, medians[name, "other"], medians[name, "main"]) for name in calls]
    print(table(("median µs", "another thread", "main thread"), rows), end="\n\n", flush=True)


class _Engine(Idle):
    """Counts the reports that it receives, and measures its own process."""

    def __init__(self, sessions: list[fix.SessionID]) -> None:
        super().__init__()
        self._sessions, self._numbers = sessions, itertools.count()
        self._received, self._expected, self._done = 0, 0, threading.Event()

    def fromApp(self, message: fix.Message, session_id: fix.SessionID) -> None:
        self._received += 1
        if self._received == self._expected:
            self._done.set()

    def seconds_per_report(self, app: fix.Application) -> float:
        """Processor time of all threads. Every report is new to fixlimit, which is the worst case.

        It includes the work that fixlimit puts off: `statuses` makes it count every report, and the
        clock then runs until its threads are idle.
        """
        each = REPORTS // len(self._sessions) // 2 * 2
        self._expect(each * len(self._sessions))
        started = time.process_time()
        for session in self._sessions:
            fix.Session.sendToTarget(build("q", {"11": each}), session)
        self._wait()
        getattr(app, "statuses", list)()
        _wait_until_idle()
        return (time.process_time() - started) / self._expected

    def seconds_per_order(self) -> float:
        order, started = new_order("now"), time.perf_counter()
        self._expect(ORDERS)
        for sent, session in zip(range(ORDERS), itertools.cycle(self._sessions)):
            order.setField(11, f"now{next(self._numbers)}")
            if not fix.Session.sendToTarget(order, session):
                raise RuntimeError("an order was blocked")
            while sent - self._received > MAX_IN_FLIGHT:
                time.sleep(0.001)
        self._wait()
        seconds = time.perf_counter() - started
        _wait_until_idle()
        return seconds / ORDERS

    def _expect(self, reports: int) -> None:
        self._received, self._expected = 0, reports
        self._done.clear()

    def _wait(self) -> None:
        if not self._done.wait(60):
            raise TimeoutError("some reports did not arrive")


def _wait_until_idle() -> None:
    """Return once this process has used under a tenth of a core for QUIET_SECONDS."""
    while True:
        before = time.process_time()
        time.sleep(QUIET_SECONDS)
        if time.process_time() - before < QUIET_SECONDS / 10:
            return


def _measure_rates(parent: Connection, choice: Choice, cfg: str) -> None:
    engine = _Engine(list(settings_from(cfg).getSessions()))
    with trading(choice.gate, LIMITS, cfg, choice.store, engine) as (app, _):
        parent.send("ready")
        while parent.recv():
            parent.send((engine.seconds_per_report(app), engine.seconds_per_order()))


def rates(options: Options) -> None:
    """Each gate has a process, so that its processor time is its own. They take turns."""
    show_limits(LIMITS, shared=True)
    senders = [f"R{number}" for number in range(options.sessions or SESSIONS)]
    with ExitStack() as stack:
        venue, pipes = stack.enter_context(sink()), {}
        for choice in choose(stack, options, ("memory", "file", "limits")):
            cfg = venue.cfg(*senders, OrderLimitStore=choice.store)
            pipes[choice.name] = stack.enter_context(child(_measure_rates, choice, cfg))
        samples: dict[str, list[tuple[float, float]]] = {name: [] for name in pipes}
        for pipe in pipes.values():
            pipe.recv()
        for _ in range(options.rounds(RATE_ROUNDS)):
            for name, pipe in pipes.items():
                pipe.send("go")
                samples[name].append(pipe.recv())
    means = {name: [*map(statistics.mean, zip(*s, strict=True))] for name, s in samples.items()}
    rows = [
        (name, f"{report * 1e6:.1f}", f"{report / means[UNLIMITED][0]:.2f}", round(1 / order))
        for name, (report, order) in means.items()
    ]
    titles = (f"{len(senders)} sessions", "processor µs a report", "ratio", "acknowledged orders/s")
    print(table(titles, rows), end="\n\n", flush=True)
