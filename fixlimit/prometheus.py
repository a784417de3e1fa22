"""An optional Prometheus collector. It reads the status when scraped, and nothing before."""

from collections.abc import Iterator
from typing import Protocol

from fixlimit.core.decision import Reason, Status
from fixlimit.durations import window_name

try:
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector
except ImportError as error:
    raise ImportError(
        "this needs prometheus-client: install fixlimit's `prometheus` extra"
    ) from error

_WINDOW_GAUGES = {
    "count": "Unfilled orders counted in the window.",
    "limit": "The lower of the exchange's limit and the cap.",
    "remaining": "Free slots. A priority order may use all of them.",
    "available": "Orders without priority that may be sent now.",
    "runs_out_at": "Unix time at which the window will be full. Absent if it will last.",
    "gap": "Our bound minus the exchange's count, at the last LimitResponse.",
}
_BY_REASON = {
    "blocked": "Orders blocked.",
    "priority_blocked": "Priority orders blocked. fixlimit_blocked_total includes them.",
    "observed": "Orders that would have been blocked, but for OrderLimit=observe.",
}


class _Source(Protocol):
    """An `OrderLimitApplication` or a `Limiter`."""

    def statuses(self) -> list[Status]: ...


class OrderLimitCollector(Collector):
    """Register it with `prometheus_client.REGISTRY.register(OrderLimitCollector(app))`."""

    def __init__(self, application: _Source) -> None:
        self._application = application

    def collect(self) -> Iterator[Metric]:
        statuses = self._application.statuses()
        for families in (_by_window, _by_reason, _by_session, _by_account):
            yield from families(statuses)


def _by_window(statuses: list[Status]) -> Iterator[Metric]:
    for name, meaning in _WINDOW_GAUGES.items():
        gauge = GaugeMetricFamily(f"fixlimit_{name}", meaning, labels=["account", "window"])
        for status in statuses:
            for window in status.windows:
                if (value := getattr(window, name)) is not None:
                    gauge.add_metric([status.account, window_name(window.seconds)], value)
        yield gauge


def _by_reason(statuses: list[Status]) -> Iterator[Metric]:
    """Every reason starts at zero, because `increase` cannot see a series that starts at one."""
    for name, meaning in _BY_REASON.items():
        counter = CounterMetricFamily(f"fixlimit_{name}", meaning, labels=["account", "reason"])
        for status in statuses:
            for reason in Reason:
                if reason is not Reason.VETOED:
                    count = getattr(status, name).get(reason, 0)
                    counter.add_metric([status.account, reason.value], count)
        yield counter


def _by_session(statuses: list[Status]) -> Iterator[Metric]:
    by = ["account", "session"]
    orders = CounterMetricFamily("fixlimit_orders", "Orders sent.", labels=[*by, "priority"])
    enforcing = GaugeMetricFamily("fixlimit_enforcing", "0 with OrderLimit=observe.", labels=by)
    for status in statuses:
        for session in status.sessions:
            labels = [status.account, session.name]
            orders.add_metric([*labels, "false"], session.orders)
            orders.add_metric([*labels, "true"], session.priority_orders)
            enforcing.add_metric(labels, session.enforcing)
    yield from (orders, enforcing)


def _by_account(statuses: list[Status]) -> Iterator[Metric]:
    by = ["account"]
    rejects = CounterMetricFamily("fixlimit_limit_rejects", "-1015 received.", labels=by)
    ready = GaugeMetricFamily("fixlimit_ready", "1 while the count is known.", labels=by)
    age = GaugeMetricFamily("fixlimit_sync_age_seconds", "Since a LimitResponse.", labels=by)
    for status in statuses:
        rejects.add_metric([status.account], status.limit_rejects)
        ready.add_metric([status.account], status.ready)
        if status.sync_age is not None:
            age.add_metric([status.account], status.sync_age)
    yield from (rejects, ready, age)
