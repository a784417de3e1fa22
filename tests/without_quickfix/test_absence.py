"""What works where QuickFIX is not installed, and what says that it is needed."""

import subprocess
import sys

import pytest

HIDE = "import sys; sys.modules['quickfix'] = None\n"


def run(code):
    line = [sys.executable, "-c", HIDE + code]
    return subprocess.run(line, capture_output=True, text=True, timeout=120)


def command(*words):
    return run(f"from fixlimit.cli import main; sys.exit(main({[*map(str, words)]}))")


def test_the_limiter_and_the_stub_can_be_imported():
    result = run(
        "from fixlimit import Decision, Limiter\n"
        "from fixlimit.testing import Behaviour, Exchange, wait_until"
    )
    assert (result.returncode, result.stderr) == (0, "")


def test_audit_simulate_and_exchange_work(tmp_path):
    log = tmp_path / "a.log"
    log.write_text("8=FIX.4.4|9=0|35=D|49=A|56=SPOT|34=1|52=20250101-12:00:00.000|11=a|10=000|\n")
    for words in (("audit", log), ("simulate", "--replay", 1), ("exchange", "--help")):
        assert command(*words).returncode == 0


@pytest.mark.parametrize("name", ["demo", "check", "status"])
def test_a_command_that_needs_it_says_so_in_one_line(name):
    result = command(name)
    [line] = result.stderr.splitlines()
    assert result.returncode == 2 and line.startswith(f"fixlimit {name} needs QuickFIX")
    assert "pip install quickfix" in line


@pytest.mark.parametrize(
    "name", ["OrderLimitApplication", "load_settings", "testing.new_order", "testing.Recorder"]
)
def test_a_name_that_needs_it_says_so_in_one_line(name):
    result = run(f"import fixlimit.testing; fixlimit.{name}")
    assert f"fixlimit.{name} needs QuickFIX" in result.stderr.splitlines()[-1]
    assert "During handling" not in result.stderr
