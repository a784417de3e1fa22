"""Parses a reserve and a pace, for the cfg file and for `fixlimit audit`."""

from fixlimit.config import values
from fixlimit.core.policy import EVERY_WINDOW, Amount


def parse_reserve(text: str) -> tuple[int, dict[int, Amount]]:
    """An OrderLimitReserve, as `Policy.reserve` and `Policy.reserves`."""
    forms = "5, 5% or 5/10s,500/1d"
    try:
        if "/" in text:
            return 0, values.by_window(text, _amount, "a window after each amount")
        amount = _amount(text)
    except ValueError as error:
        raise ValueError(f"{error}. Its forms are {forms}.") from None
    return amount.slots, {EVERY_WINDOW: amount} if amount.part else {}


def _amount(text: str) -> Amount:
    if "%" not in text:
        return Amount(slots=values.whole(text))
    if (part := values.percent(text)) == 1:
        raise ValueError("100% leaves nothing for other orders")
    return Amount(part=part)


def parse_pace(text: str) -> tuple[float | None, dict[int, float]]:
    """An OrderLimitPace, as `Policy.pace` and `Policy.paces`."""
    try:
        if "/" in text:
            return None, values.by_window(text, values.percent, "a window after each percentage")
        return None if text.lower() in ("off", "none", "no", "n") else values.percent(text), {}
    except ValueError as error:
        raise ValueError(f"{error}. Its forms are 10%, 10%/10s,5%/1d or off.") from None
