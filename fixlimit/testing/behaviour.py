"""How the stand-in exchange behaves."""

import math
from collections.abc import Mapping
from typing import Any, TypedDict

from attrs import Attribute, field, frozen, validators

from fixlimit.config import values

Span = tuple[float, float]
NEVER = (math.inf, math.inf)


def _limits(value: str | Mapping[int, int]) -> Mapping[int, int]:
    return values.limits(value) if isinstance(value, str) else dict(value)


def _span(value: float | Span) -> Span:
    return (value, value) if isinstance(value, int | float) else (value[0], value[1])


def _is_span(_: object, attribute: "Attribute[Any]", span: Span) -> None:
    if not 0 <= span[0] <= span[1] < math.inf:
        raise ValueError(f"{attribute.name} must be seconds, or (least, most), not {span}")


def _is_span_or_never(instance: object, attribute: "Attribute[Any]", span: Span) -> None:
    if span != NEVER:
        _is_span(instance, attribute, span)


def _is_share(_: object, attribute: "Attribute[Any]", share: float) -> None:
    if not 0 <= share <= 1:
        raise ValueError(f"{attribute.name} must be a share from 0 to 1, not {share}")


def _is_single(_: object, attribute: "Attribute[Any]", limits: Mapping[int, int]) -> None:
    if len(limits) != 1:
        raise ValueError(f"{attribute.name} must be one limit, such as 10000/10s")


@frozen(kw_only=True)
class Behaviour:
    """A time is seconds, or a pair to draw from. Shares are spread evenly, not at random."""

    limits: Mapping[int, int] = field(factory=lambda: {10: 100, 86400: 200_000}, converter=_limits)
    message_limit: Mapping[int, int] = field(
        factory=lambda: {10: 10_000}, converter=_limits, validator=_is_single
    )
    latency: Span = field(default=(0.0, 0.0), converter=_span, validator=_is_span)
    """Each way."""
    credit_delay: Span = field(default=(0.0, 0.0), converter=_span, validator=_is_span_or_never)
    """With `math.inf`, credits are never applied."""
    maker_credit: int = field(default=1, validator=validators.ge(0))
    taker_fills: float = field(default=0.0, validator=_is_share)
    """The share of limit orders that trade on arrival. Market orders always do."""
    maker_fills: float = field(default=0.0, validator=_is_share)
    maker_fill_delay: Span = field(default=(0.05, 0.5), converter=_span, validator=_is_span)
    rejections: float = field(default=0.0, validator=_is_share)
    """The share of new orders, lists and cancel-replaces that draw -2010."""
    rejections_count: bool = True
    session_rejects: bool = False
    """Refuse a single order with Reject <3> and not with an ExecutionReport."""
    answer_queries: bool = True
    lock_comp_ids: bool = False
    """Keep a SenderCompID locked for two heartbeat intervals after a drop without Logout."""
    creation_times: bool = True
    """False leaves the optional OrderCreationTime out of reports."""
    amends_need_room: bool = False
    """Refuse an amend with -1015 while a window is full. Binance says that it can, but not when."""
    answer_delay: Span = field(default=(0.0, 0.0), converter=_span, validator=_is_span)
    """From reading the count to writing the LimitResponse. Later messages wait behind it."""
    liquidity: float = field(default=math.inf, validator=validators.ge(0))
    """The most that one order can trade on arrival."""
    filter_failures: float = field(default=0.0, validator=_is_share)
    """The share of new orders, lists and cancel-replaces that draw -1013."""
    late_cancel_rejects: float = field(default=1.0, validator=_is_share)
    """With 25033=2, the share of OrderCancelRejects that follow the new order's reports."""
    testnet_replies: bool = True
    """False gives the fewer replies of fixlimit 0.3.0's stub, and never rejects a replace."""


class Arguments(TypedDict, total=False):
    """The arguments of `Behaviour`, so that mypy can check the calls that pass them on."""

    limits: str | Mapping[int, int]
    message_limit: str | Mapping[int, int]
    latency: float | Span
    credit_delay: float | Span
    maker_credit: int
    taker_fills: float
    maker_fills: float
    maker_fill_delay: float | Span
    rejections: float
    rejections_count: bool
    session_rejects: bool
    answer_queries: bool
    lock_comp_ids: bool
    creation_times: bool
    amends_need_room: bool
    answer_delay: float | Span
    liquidity: float
    filter_failures: float
    late_cancel_rejects: float
    testnet_replies: bool
