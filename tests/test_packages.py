"""The sdist, the wheel that is built from it, and `fixlimit init` as that wheel's user runs it."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

from fixlimit.testing.throwaway_key import ThrowawayKey

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    [path] = SdistBuilder(str(ROOT)).build(directory=str(folder))
    with tarfile.open(path) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return Path(path.removesuffix(".tar.gz"))


@pytest.fixture(scope="module")
def installed(sdist, tmp_path_factory):
    """An environment in which `import fixlimit` finds the wheel's files."""
    folder = tmp_path_factory.mktemp("wheel")
    [path] = WheelBuilder(str(sdist)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    line = [sys.executable, "-c", "import fixlimit; print(fixlimit.__file__)"]
    found = subprocess.check_output(line, env=environment, cwd=folder.parent, text=True)
    assert found.startswith(str(folder))
    return environment


def fixlimit(environment, folder, *arguments):
    line = [sys.executable, "-m", "fixlimit", *arguments]
    return subprocess.run(line, env=environment, cwd=folder, capture_output=True, text=True)


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def tracked():
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    names = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True).split("\0")
    return {name for name in names if (ROOT / name).is_file()}


def test_the_sdist_has_every_tracked_file(sdist, tracked):
    assert tracked - files_in(sdist) == set()


def test_init_writes_every_shipped_file_and_needs_no_quickfix(installed, tracked, tmp_path):
    (tmp_path / "quickfix.py").write_text("raise ModuleNotFoundError(name='quickfix')")
    assert fixlimit(installed, tmp_path, "check", "any.cfg").stderr.count("QuickFIX")
    assert fixlimit(installed, tmp_path, "init", "a/b").returncode == 0
    shipped = ["examples/market_maker.py", *(name for name in tracked if name.startswith("cfg/"))]
    assert {path.name: path.read_bytes() for path in (tmp_path / "a/b").iterdir()} == {
        Path(name).name: (ROOT / name).read_bytes() for name in shipped
    }


def test_each_session_file_passes_check_once_it_has_its_keys(installed, tmp_path):
    fixlimit(installed, tmp_path, "init", ".")
    key = ThrowawayKey()
    for venue in ("testnet", "production"):
        shutil.copy(key.path, tmp_path / f"{venue}.pem")
    key.remove()
    for name in ("market-maker", "sample", "testnet", "production"):
        result = fixlimit({**installed, "BINANCE_API_KEY": "k"}, tmp_path, "check", f"{name}.cfg")
        assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("activated", [True, False])
def test_the_commands_that_init_prints_trade(installed, tmp_path, activated):
    """They run as printed, but on a free port."""
    environment = {**installed, "PATH": f"{Path(sys.executable).parent}:" * activated + os.defpath}
    printed = fixlimit(environment, tmp_path, "init", "my desk's $HOME").stdout
    stub, cd, check, maker = re.findall(r"(?m)^    (.*)", printed)
    assert stub.startswith("fixlimit ") == maker.startswith("python ") == activated
    with ExitStack() as stack:

        def shell(line):
            options = {"env": environment, "cwd": "/", "stdout": subprocess.PIPE, "text": True}
            process = stack.enter_context(subprocess.Popen(line, shell=True, **options))
            stack.callback(process.kill)
            return process

        exchange = shell(f"exec {stub} --port 0")
        port = re.search(r":(\d+)", exchange.stdout.readline())[1]
        [cfg] = tmp_path.glob("*/market-maker.cfg")
        cfg.write_text(cfg.read_text().replace("Port=9878", f"Port={port}"))
        engine = shell(f"{cd} && {check} && exec {maker} --seconds 2")
        output = engine.communicate(timeout=60)[0]
        assert re.search(r"\n([1-9]\d*) fills, \1 hedges, 0 rejected", output), output
        assert engine.returncode == 0


def test_init_keeps_whatever_exists_and_writes_the_rest(installed, tmp_path):
    fixlimit(installed, tmp_path, "init", ".")
    (tmp_path / "market-maker.cfg").write_text("mine")
    for name in ("alerts.yml", "sample.cfg", "testnet.cfg"):
        (tmp_path / name).unlink()
    (tmp_path / "sample.cfg").symlink_to("elsewhere")
    (tmp_path / "testnet.cfg").mkdir()
    result = fixlimit(installed, tmp_path, "init", ".")
    said = dict(re.findall(r"(?m)^(\S+): (\w+)", result.stdout))
    assert [name for name in said if said[name] == "written"] == ["alerts.yml"]
    kept = [name for name in said if said[name] == "kept"]
    assert kept == ["market-maker.cfg", "sample.cfg", "testnet.cfg"] and result.returncode == 0
    assert (tmp_path / "market-maker.cfg").read_text() == "mine"
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize("folder", ["file", "file/inside"])
def test_init_says_why_it_cannot_use_a_folder(installed, tmp_path, folder):
    (tmp_path / "file").write_text("mine")
    result = fixlimit(installed, tmp_path, "init", folder)
    assert (result.returncode, result.stdout) == (2, "")
    assert re.fullmatch(rf"fixlimit init: .*{folder}.*(a folder|a directory)\n", result.stderr)
