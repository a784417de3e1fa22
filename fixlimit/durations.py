"""The units of a window's length, which Binance and the cfg keys write in the same way."""

UNIT_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def window_name(seconds: int) -> str:
    """10 as `10s`, and 86400 as `1d`."""
    return next(f"{seconds // n}{unit}" for unit, n in UNIT_SECONDS.items() if seconds % n == 0)
