"""The `fixlimit_exchange` fixture. pytest finds it once fixlimit is installed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from fixlimit.testing.exchange import Exchange


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "fixlimit_exchange(**arguments): set up that fixture")


@pytest.fixture
def fixlimit_exchange(request: pytest.FixtureRequest) -> Iterator["Exchange"]:
    """A running Exchange, made with the arguments of the test's `fixlimit_exchange` mark."""
    from fixlimit.testing.exchange import Exchange

    mark = request.node.get_closest_marker("fixlimit_exchange")
    with Exchange(**(mark.kwargs if mark else {})) as exchange:
        yield exchange
