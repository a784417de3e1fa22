"""mypy finds a typo in the application's own names."""

import re
import subprocess
import sys

import pytest

START = """\
import quickfix as fix
import fixlimit
class Engine:
    position = 0
class Mine(fixlimit.OrderLimitApplication):
    def onLogon(self, session_id: fix.SessionID) -> None:
        super().onLogon(session_id)
        self.online = True
app = fixlimit.OrderLimitApplication(Engine(), fixlimit.load_settings("a.cfg"))
app.wait_ready(10)
app.application.position += 1
path: str = fixlimit.DICTIONARY
"""
TYPOS = ["app.wait_redy(10)", "app.wait_ready(timout=10)", "Mine(None, None).sned", "app.clos = 1"]


def test_mypy_objects_to_each_typo_and_to_nothing_else(tmp_path, pytestconfig):
    pytest.importorskip("mypy")
    lines = [*START.splitlines(), *TYPOS]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "mine.py"]
    command += ["--cache-dir", tmp_path]
    result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    found = {lines[int(n) - 1] for n in re.findall(r"mine\.py:(\d+): error", result.stdout)}
    assert found == set(TYPOS), result
