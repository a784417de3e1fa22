"""The errors that fixlimit raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class ConfigError(ValueError):
    """A fault in the set-up. The text names the key, its value and the remedy."""


class QuickFixMissing(ModuleNotFoundError):
    """Something that needs QuickFIX was used where it is not installed."""


@contextmanager
def needing_quickfix(what: str) -> Iterator[None]:
    """Wrap an import, so that the error names what was wanted and the remedy."""
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name != "quickfix":
            raise
        remedy = "Run: pip install quickfix==1.16.0"
        text = f"{what} needs QuickFIX, which is not installed. {remedy}"
        raise QuickFixMissing(text, name="quickfix") from None
