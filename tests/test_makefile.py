"""Which Python and QuickFIX make accepts. A stand-in for pip keeps these off the network."""

import os
import re
import shutil
import subprocess
import sys
import venv
from importlib.metadata import distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
COMPILE = "install quickfix==1.16.0"

PIP = """
import os, shutil, sys, sysconfig
from pathlib import Path

site, line = Path(sysconfig.get_path("purelib")), " ".join(sys.argv[1:])
with open("pip.log", "a") as log:
    print(line, file=log)
if "uninstall" in line:
    for name in sys.argv[1:]:
        for info in site.glob(name.replace("-", "_") + "-*.dist-info"):
            shutil.rmtree(info)
            (site / "quickfix.py").unlink(missing_ok=True)
elif "--editable" not in line:
    fault = os.environ["FAULT"]
    if fault == "fails":
        sys.exit(1)
    (site / "quickfix.py").write_text("raise ImportError" if fault else "")
    name = "quickfix_tls" if "quickfix-tls" in line else "quickfix"
    info = site / f"{name}-1.16.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {name}\\nVersion: 1.16.0\\n")
    sys.exit(fault == "stops halfway")
"""
OFFICIAL = {"quickfix": "1.16.0"}
UNOFFICIAL = {"quickfix_tls": "1.16.0", "quickfix": "1.16.0+placeholder"}

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


class Clone:
    def __init__(self, folder):
        self.folder = folder
        for name in ("Makefile", "pyproject.toml"):
            shutil.copy(ROOT / name, folder)
        shutil.copytree(ROOT / "scripts", folder / "scripts")
        (folder / "fake_pip.py").write_text(PIP)
        venv.create(folder / ".venv", symlinks=True)
        (folder / ".venv/bin/fixlimit").symlink_to(shutil.which("echo"))

    def make(self, *words, fault="", **environment):
        pip = "PIP=.venv/bin/python fake_pip.py"
        return subprocess.run(
            ["make", pip, f"CXX={sys.executable}", *words],
            cwd=self.folder,
            env={"PATH": os.environ["PATH"], "FAULT": fault, **environment},
            capture_output=True,
            text=True,
        )

    def pip_calls(self):
        return (self.folder / "pip.log").read_text().splitlines()

    def packages(self):
        sites = [str(site) for site in self.folder.glob(".venv/lib/*/site-packages")]
        return {found.name: found.version for found in distributions(path=sites)}


@pytest.fixture
def clone(tmp_path):
    return Clone(tmp_path)


def test_the_official_package_is_the_default_whatever_the_environment(clone):
    assert "make demo WHEEL=1" in clone.make(WHEEL="1").stdout
    assert clone.packages() == OFFICIAL


def test_the_wheel_is_named_on_every_run_and_nothing_compiles_later(clone):
    for words in (["demo", "WHEEL=1"], [], [".venv/.test"]):
        result = clone.make(*words)
        assert result.returncode == 0, result
        for warning in ("unofficial", "never reconnects", "wrong host"):
            assert result.stdout.count(warning) == 1
    assert clone.packages() == UNOFFICIAL
    assert all("--only-binary" in call for call in clone.pip_calls() if "uninstall" not in call)


def test_the_wheel_is_not_put_over_the_official_package(clone):
    clone.make()
    assert "already has the official" in clone.make("WHEEL=1").stdout
    assert clone.packages() == OFFICIAL


@pytest.mark.parametrize("fault", ["fails", "stops halfway"])
def test_the_wheel_follows_an_interrupted_compile(clone, fault):
    assert clone.make(fault=fault).returncode
    assert clone.make("WHEEL=1").returncode == 0
    assert clone.packages() == UNOFFICIAL


@pytest.mark.parametrize("fault", ["fails", "does not load"])
def test_a_platform_with_no_wheel_is_told_and_can_still_compile(clone, fault):
    result = clone.make("WHEEL=1", fault=fault)
    assert result.returncode
    assert "no working quickfix-tls wheel for Python 3." in result.stderr
    assert COMPILE not in clone.pip_calls()
    assert clone.make().returncode == 0
    assert COMPILE in clone.pip_calls()
    assert clone.packages() == OFFICIAL


def test_another_word_for_yes_does_not_start_the_compile(clone):
    assert "WHEEL is 1" in clone.make("WHEEL=yes").stderr
    assert clone.packages() == {}


def pretend(folder, change):
    """The environment in which Python runs `change` as it starts, to pose as another build."""
    (folder / "pretend").mkdir()
    (folder / "pretend/sitecustomize.py").write_text(f"import sys, sysconfig\n{change}\n")
    return {"PYTHONPATH": str(folder / "pretend")}


unsupported = pytest.mark.parametrize(
    ("change", "words"),
    [
        ("sys.version_info = (3, 9, 18)", "this is Python 3.9"),
        ("sys.version_info = (3, 15, 0)", "this is Python 3.15"),
        ("sysconfig.get_config_vars()['Py_GIL_DISABLED'] = 1", "free-threaded"),
        ("import platform; platform.python_implementation = lambda: 'PyPy'", "this is PyPy"),
    ],
    ids=["too old", "too new", "free-threaded", "PyPy"],
)


@unsupported
@pytest.mark.parametrize("folder", [".venv", "new"], ids=["existing venv", "new venv"])
def test_an_unsupported_python_gets_one_sentence_and_no_install(clone, folder, change, words):
    environment = pretend(clone.folder, change)
    result = clone.make(f"VENV={folder}", f"PYTHON={sys.executable}", **environment)
    [sentence] = [line for line in result.stderr.splitlines() if not line.startswith("make")]
    assert result.returncode and words in sentence and "3.10 to 3.14" in sentence
    assert not (clone.folder / "pip.log").exists() and not (clone.folder / "new").exists()


@unsupported
def test_pip_gets_the_same_sentence_when_it_reads_the_metadata(change, words):
    """pip asks for fixlimit's metadata before it downloads or compiles any dependency."""
    code = "from hatchling.metadata.core import ProjectMetadata as P; "
    code += "from hatchling.plugin.manager import PluginManager as M; "
    # The first reading imports hatchling's dependencies, which must see the real version.
    code += f"import sys, sysconfig; P('.', M()).core; {change}; P('.', M()).core"
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    [sentence] = result.stderr.splitlines()
    assert result.returncode and words in sentence


def test_every_file_names_the_same_pythons_and_the_same_quickfix():
    project = (ROOT / "pyproject.toml").read_text()
    oldest, *_, newest = map(int, re.findall(r"Python :: 3\.(\d+)", project))
    assert f'requires-python = ">=3.{oldest},<3.{newest + 1}"' in project
    assert f"= (3, {oldest}), (3, {newest})" in (ROOT / "scripts/check_python.py").read_text()
    assert f"=(3.{oldest} 3.{newest})" in (ROOT / ".ci/run").read_text()
    assert f"3.{oldest} to 3.{newest}" in (ROOT / "README.md").read_text()
    assert f'"{COMPILE.removeprefix("install ")}"' in project
