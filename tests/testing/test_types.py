"""mypy finds a user's typo in the names of `fixlimit.testing`, and passes correct code."""

import re
import subprocess
import sys

import attrs
import pytest

from fixlimit.testing import Behaviour, behaviour

START = """
import math
from fixlimit import testing
from fixlimit.testing import Behaviour, Exchange, Recorder

class Engine(Recorder):
    def toAdmin(self, message: object, session_id: object) -> None:
        super().toAdmin(message, session_id)

exchange = Exchange(port=0, limits="5/10s", latency=(0, 1), credit_delay=math.inf, strict=True)
exchange.configure(limits={10: 5}, latency=1, taker_fills=1, answer_queries=False)
exchange.cfg("A", AnyKeyOfQuickFIX=1)
Behaviour(limits="5/10s", message_limit={10: 5}, maker_fill_delay=0.1)
Engine().received("8")[0]["11"]
"""
TYPOS = [
    'Exchange(limts="5/10s")',
    'Exchange(latency="slow")',
    'exchange.configure(limts="5/10s")',
    "exchange.configure(strict=True)",
    'Behaviour(limts="5/10s")',
    "exchange.advance_to_rest()",
    "exchange.stats.acepted",
    "Recorder().blockd",
    'Engine().recieved("8")',
    'testing.new_ordr("a")',
    'testing.new_order("a", prize=1)',
    "testing.running(Engine(), None, log_foldr=None)",
    "testing.wait_until(bool, timout=1)",
]


@pytest.fixture(scope="module")
def faulted(tmp_path_factory, pytestconfig):
    """The lines of a user's file that mypy objects to."""
    pytest.importorskip("mypy")
    folder, lines = tmp_path_factory.mktemp("types"), [*START.splitlines(), *TYPOS]
    (folder / "mine.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", folder / "mine.py"]
    command += ["--cache-dir", folder]
    result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert "mine.py" in result.stdout, result
    return {lines[int(n) - 1] for n in re.findall(r"mine\.py:(\d+): error", result.stdout)}


def test_mypy_objects_to_each_typo_and_to_nothing_else(faulted):
    assert faulted == set(TYPOS)


def test_the_typed_arguments_are_the_fields_of_behaviour():
    assert list(behaviour.Arguments.__annotations__) == list(attrs.fields_dict(Behaviour))
