"""Checks of what the user passes to `send`, `submit` and `claim`, before anything has changed."""

import math
from collections.abc import Hashable, Iterable
from typing import SupportsFloat


def seconds(timeout: float | None) -> float:
    """None is no limit. A timeout that has already run out, such as a negative one, is 0."""
    if timeout is None:
        return math.inf
    return value if (value := _number("timeout", timeout)) > 0 else 0.0


def urgency(given: float) -> float:
    if math.isnan(value := _number("urgency", given)):
        raise ValueError("urgency is NaN, which cannot be compared with another order's")
    return value


def key(given: Hashable) -> Hashable:
    try:
        hash(given)
    except TypeError as error:
        raise TypeError(f"key must be hashable, such as a str or a tuple: {error}") from None
    return given


def client_order_ids(given: str | Iterable[str]) -> tuple[str, ...]:
    ids = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(each, str) for each in ids):
        raise TypeError("client_order_id must be a str, or several for the legs of a list")
    if not ids or not all(ids):
        raise ValueError("client_order_id is empty. Give the id that the order will be sent with.")
    return ids


def _number(name: str, given: SupportsFloat) -> float:
    if not hasattr(given, "__float__"):
        raise TypeError(f"{name} is a {type(given).__name__}, and must be a number")
    return float(given)
