"""The figures that `fixlimit status` shows for one account.

There are two sources. The engines' ledger, replayed from a shared store, is what they decide by, so
it is used whenever an engine keeps it up to date. Otherwise there is only the exchange's count,
from the command's own connection. That says nothing of the engines' orders in flight, or of a
window that only a cap defines. A figure that neither source gives is None.
"""

from collections import defaultdict

from attrs import evolve, frozen

from fixlimit.cli.status_symbols import SymbolCounter, SymbolUse
from fixlimit.config.sessions import SessionConfig
from fixlimit.core import budget
from fixlimit.core.decision import Status
from fixlimit.core.ledger import Ledger
from fixlimit.core.outlook import Outlook
from fixlimit.core.policy import Policy, digest_of
from fixlimit.core.processes import process_of
from fixlimit.core.trust import TrustLevel
from fixlimit.core.window import Window
from fixlimit.stores.lease import count_as_free
from fixlimit.stores.reader import Reading, StoreReader, StoreState

BUSIEST_SYMBOLS = 5


@frozen(kw_only=True)
class Held:
    """The slots of a window that are neither counted by the exchange nor available."""

    in_flight: int | None = None
    unconfirmed_credits: int | None = None
    leases: int | None = None
    """Only those of silent processes. A running process gives its lease back on demand."""
    shares: int | None = None
    reserve: int | None = None
    pace: int | None = None


@frozen(kw_only=True)
class WindowReport:
    seconds: int
    limit: int
    capped: bool
    """Whether the limit is the user's cap, and not the exchange's."""
    resets_at: float
    count: int | None = None
    remaining: int | None = None
    available: int | None = None
    held: Held = Held()
    runs_out_at: float | None = None
    has_recent_rate: bool = False
    """False for a first reading, whose forecast uses the average rate of the whole window."""


@frozen(kw_only=True)
class Report:
    config: SessionConfig
    now: float
    connected: bool
    """Whether the command's own connection has the exchange's count."""
    store: StoreState
    store_error: str | None
    processes: int | None
    leased: int | None
    """The slots that running processes have leased. They are part of `remaining`."""
    from_store: bool
    policy: Policy
    """The settings that the figures follow."""
    other_settings: bool
    """Whether a running process has other caps, reserve or pace than the session file."""
    budget_unknown: bool
    """Whether that process has a reserve or pace that neither the store nor the file gives."""
    stopped_by: str | None
    """What blocks every order at any count: `store_unavailable`, `not_ready` or `limit_reject`."""
    windows: list[WindowReport]
    symbols: list[SymbolUse]

    @property
    def ready(self) -> bool:
        store_is_down = self.store is StoreState.UNAVAILABLE
        no_count = self.stopped_by == "not_ready" or bool(self.processes and not self.from_store)
        return self.connected and not (store_is_down or no_count)

    @property
    def available(self) -> int | None:
        """The orders without priority that all the windows allow now."""
        known = [each.available for each in self.windows if each.available is not None]
        if self.stopped_by or 0 in known:
            return 0
        return min(known) if known and len(known) == len(self.windows) else None


class Reporter:
    """Makes one account's reports."""

    def __init__(self, config: SessionConfig) -> None:
        self.config, self.symbols = config, SymbolCounter()
        self._reader = StoreReader(config.store, config.account, config.policy)
        self._outlooks: defaultdict[int, Outlook] = defaultdict(Outlook)

    def close(self) -> None:
        self._reader.close()

    def report(self, own: Status) -> Report:
        """`own` is the status of the command's own connection, which has no caps."""
        reading = self._reader.read()
        state, stored = reading.state, reading.ledger
        now = max(own.exchange_time, stored.now if stored else 0.0)
        running = _running(reading, now)
        policies = {name: reading.policies[name] for name in running if name in reading.policies}
        process, policy = _point_of_view(self.config.policy, policies)
        budget_unknown = digest_of(process) != policy.digest if process else False
        holder = process if policy.share == self.config.policy.share else ""
        leased = _as_seen_by(stored, holder, policy, now) if stored else 0
        engines = stored if stored and running else None
        stopped_by = _stopped_by(state, engines, policy)
        from_store = bool(engines and _is_up_to_date(engines, running))
        if engines and from_store:
            windows = [self._window(engines, *each) for each in engines.limits()]
        else:
            windows = self._from_exchange(own, reading, policy, now)
        if budget_unknown:
            windows = [*map(_without_budget, windows)]
        if stopped_by:
            windows = [evolve(each, remaining=0, available=0, held=Held()) for each in windows]
        countable = state in (StoreState.OK, StoreState.ABSENT)
        return Report(
            config=self.config,
            now=now,
            connected=own.ready,
            store=state,
            store_error=reading.error,
            processes=len(running) if countable else None,
            leased=leased * bool(running) if countable else None,
            from_store=from_store,
            policy=policy,
            other_settings=any(_differs(*each, self.config.policy) for each in policies.items()),
            budget_unknown=budget_unknown,
            stopped_by=stopped_by,
            windows=windows,
            symbols=self.symbols.busiest(BUSIEST_SYMBOLS),
        )

    def _from_exchange(
        self, own: Status, reading: Reading, policy: Policy, now: float
    ) -> list[WindowReport]:
        """The exchange's counts, under the user's caps, reserve and pace."""
        ledger = Ledger(policy, now).track_caps()
        counts = {each.seconds: each.count for each in own.windows if own.ready}
        for each in own.windows:
            ledger.window(each.seconds).limit = each.limit
        if (stored := reading.ledger) and stored.trust.level is not TrustLevel.UNKNOWN:
            caps_only = [each for each in stored.windows if each.limit is None]
            counts = {each.seconds: stored.count(each) for each in caps_only} | counts
        reports = []
        for window, limit in ledger.limits():
            if window.seconds not in counts:
                reports.append(_unknown(window, limit))
                continue
            window.bound = counts[window.seconds]
            report = self._window(ledger, window, limit)
            held = Held(reserve=report.held.reserve, pace=report.held.pace)
            if reading.state is StoreState.MEMORY:
                report = evolve(report, held=evolve(held, leases=0, shares=0))
            else:  # an engine that is absent from its shared store may be blocked at any count
                report = evolve(report, held=held, available=None if report.available else 0)
            reports.append(report)
        return reports

    def _window(self, ledger: Ledger, window: Window, limit: int) -> WindowReport:
        count, free = ledger.count(window), max(0, ledger.free(window, limit))
        before_shares = limit - window.bound - ledger.flights.slots - ledger.processes.leased
        reserve = min(free, ledger.policy.reserve_in(window.seconds, limit))
        available = max(0, budget.available(ledger, window, limit))
        outlook = self._outlooks[window.seconds]
        outlook.note(window, count, ledger.now)
        return evolve(
            _unknown(window, limit),
            count=count,
            remaining=free,
            available=available,
            held=Held(
                in_flight=ledger.flights.slots,
                unconfirmed_credits=len(window.pending_credits),
                leases=ledger.processes.leased,
                shares=max(0, before_shares) - free,
                reserve=reserve,
                pace=free - reserve - available,
            ),
            runs_out_at=outlook.runs_out_at(window, count, limit, ledger.now),
            has_recent_rate=outlook.recent(window, count, ledger.now) is not None,
        )


def _unknown(window: Window, limit: int) -> WindowReport:
    capped = limit != window.limit
    return WindowReport(seconds=window.seconds, limit=limit, capped=capped, resets_at=window.end)


def _running(reading: Reading, now: float) -> list[str]:
    """The processes that are not presumed dead. Format 1 does not record any."""
    if not reading.ledger or reading.state is not StoreState.OK:
        return []
    processes = reading.ledger.processes
    return sorted(name for name in processes.by_name if processes.gone_at(name) > now)


def _differs(process: str, theirs: Policy, ours: Policy) -> bool:
    """Whether a process has other caps, reserve or pace than the session file."""
    stored = [(dict(each.caps), each.reserve, each.pace) for each in (theirs, ours)]
    return stored[0] != stored[1] or digest_of(process) != ours.digest


def _point_of_view(ours: Policy, running: dict[str, Policy]) -> tuple[str, Policy]:
    """Choose the running process that is most like the session file, and give its settings."""
    if not running:
        return "", ours
    process = min(
        running, key=lambda n: (_differs(n, running[n], ours), running[n].share != ours.share)
    )
    if digest_of(process) != ours.digest:
        return process, running[process]
    # A reserve or a pace by window is not stored, so only the session file can give it.
    return process, evolve(running[process], reserves=ours.reserves, paces=ours.paces)


def _without_budget(window: WindowReport) -> WindowReport:
    """The window as far as it is known without the reserve and the pace."""
    held = evolve(window.held, reserve=None, pace=None)
    return evolve(window, held=held, available=0 if window.available == 0 else None)


def _as_seen_by(ledger: Ledger, process: str, policy: Policy, now: float) -> int:
    """Make the ledger what that process decides by, and return the leased slots that this frees."""
    ledger.policy, ledger.processes.writer = policy, process
    leased = count_as_free(ledger, ledger.processes.live(ledger.now))
    ledger.advance(now)
    return leased


def _stopped_by(state: StoreState, engines: Ledger | None, policy: Policy) -> str | None:
    if state is StoreState.UNAVAILABLE and not policy.fail_open:
        return "store_unavailable"
    if engines and engines.trust.stops(engines.now, policy.fail_open):
        return "limit_reject" if engines.now < engines.trust.halted_until else "not_ready"
    return None


def _is_up_to_date(ledger: Ledger, running: list[str]) -> bool:
    """Whether a running process has an open connection, and a LimitResponse has come recently.

    An engine that is logged out still writes to the store.
    """
    connections = (each for group in ledger.groups.all for each in group.connections)
    connected = any(process_of(each) in running for each in connections)
    longest = ledger.policy.sync_interval + ledger.policy.rules.request_timeout
    known = ledger.trust.level is not TrustLevel.UNKNOWN
    return connected and known and ledger.now <= ledger.schedule.read_at + longest
