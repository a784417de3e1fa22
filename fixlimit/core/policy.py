"""What is fixed before an account trades: the venue's rules and the user's choices."""

from collections.abc import Mapping

from attrs import field, frozen


@frozen(kw_only=True)
class Rules:
    """Facts about the venue that LimitResponse does not give."""

    cost: Mapping[str, int]
    """Slots that each order of a request takes, by MsgType."""
    taker_credit: int
    maker_credit: int
    credit_delay: float
    """The most seconds between a first fill and its credit."""
    request_timeout: float
    """Seconds after which a request has either been counted or never will be."""


@frozen(kw_only=True)
class Policy:
    """How one account is counted."""

    rules: Rules
    caps: Mapping[int, int] = field(factory=dict)
    """The user's own ceilings, by window length in seconds."""
    reserve: int = 0
    sync_interval: float = 5.0
    fail_open: bool = False
