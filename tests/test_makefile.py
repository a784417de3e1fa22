"""Which Python and QuickFIX make accepts, and how it compiles QuickFIX.

Stand-ins for pip and setuptools keep these off the network, and compile nothing.
"""

import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import venv
from importlib.metadata import distributions
from pathlib import Path

import pytest

from fixlimit.testing import wait_until

ROOT = Path(__file__).parent.parent
REQUIREMENT = "quickfix==1.16.0"

PIP = """
import os, shutil, sys, sysconfig
from pathlib import Path

site, line = Path(sysconfig.get_path("purelib")), " ".join(sys.argv[1:])
verb, fault = sys.argv[1], os.environ["FAULT"]
with open("pip.log", "a") as log:
    print(line, file=log)
if "uninstall" in line:
    for name in sys.argv[1:]:
        for info in site.glob(name.replace("-", "_") + "-*.dist-info"):
            shutil.rmtree(info)
            (site / "quickfix.py").unlink(missing_ok=True)
elif "--editable" in line:
    pass
elif fault in ("fails", f"{verb} fails"):
    sys.exit(1)
elif verb == "wheel" or (verb, fault) == ("download", "index has a wheel"):
    Path(sys.argv[-2], "quickfix.whl").write_text("by = 'pip'")
elif verb == "download":
    shutil.make_archive(f"{sys.argv[-2]}/quickfix", "gztar", base_dir="source")
elif "--target" in line:
    shutil.copytree("tools", sys.argv[-2])
else:
    code = Path(sys.argv[-1]).read_text() if line.endswith(".whl") else ""
    broken = fault in ("stops halfway", "does not load")
    (site / "quickfix.py").write_text("raise ImportError" if broken else code)
    name = "quickfix_tls" if "quickfix-tls" in line else "quickfix"
    info = site / f"{name}-1.16.0.dist-info"
    info.mkdir(exist_ok=True)
    (info / "METADATA").write_text(f"Name: {name}\\nVersion: 1.16.0\\n")
    if fault.startswith("stops"):
        sys.exit(1)
    (info / "INSTALLER").touch()
"""
SETUPTOOLS = """
import os
from pathlib import Path
from distutils.ccompiler import CCompiler

def build_wheel(folder):
    objects = CCompiler().compile(["a.cpp", "b.cpp", "large.cpp"], output_dir="build")
    assert objects == ["build/a.o", "build/b.o", "build/large.o"]
    broken = os.environ["FAULT"] == "bad wheel"
    Path(folder, "quickfix.whl").write_text("raise ImportError" if broken else "by = 'threads'")
"""
# Each file is recorded as it starts, and ends only once the file `hold` is gone.
COMPILER = """
import os, time
from pathlib import Path

class CCompiler:
    def compile(self, sources, output_dir):
        [source], home = sources, Path(os.environ["HOME"])
        with open(home / "compiled.log", "a") as log:
            print(source, file=log)
        while (home / "hold").exists():
            time.sleep(0.01)
        if os.environ["FAULT"] == "compiler fails":
            raise RuntimeError("cc1plus was killed")
        return [f"{output_dir}/{Path(source).stem}.o"]
"""
OFFICIAL = {"quickfix": "1.16.0"}
UNOFFICIAL = {"quickfix_tls": "1.16.0", "quickfix": "1.16.0+placeholder"}

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


job_count = runpy.run_path(ROOT / "scripts/parallel_build.py")["job_count"]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


class Clone:
    def __init__(self, folder, home=None):
        self.folder, self.home = folder, home or folder
        shutil.copytree(ROOT / "scripts", folder / "scripts")
        for name in ("Makefile", "pyproject.toml"):
            shutil.copy(ROOT / name, folder)
        files = {
            "fake_pip.py": PIP,
            "tools/setuptools/build_meta.py": SETUPTOOLS,
            "tools/distutils/__init__.py": "",
            "tools/distutils/ccompiler.py": COMPILER,
            "source/a.cpp": "",
            "source/b.cpp": "",
            "source/large.cpp": "int large;",
        }
        write(folder, files)
        self.new_venv()

    def new_venv(self):
        venv.create(self.folder / ".venv", symlinks=True)
        (self.folder / ".venv/bin/fixlimit").symlink_to(shutil.which("echo"))

    def start(self, *words, fault="", **environment):
        pip = "PIP=.venv/bin/python fake_pip.py"
        return subprocess.Popen(
            ["make", pip, f"CXX={sys.executable}", *words],
            cwd=self.folder,
            env={"PATH": os.environ["PATH"], "HOME": self.home, "FAULT": fault, **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell's background job, and so all that it starts, ignores Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def make(self, *words, **options):
        process = self.start(*words, **options)
        output = process.communicate()
        return subprocess.CompletedProcess(words, process.returncode, *output)

    def compiled(self):
        log = self.home / "compiled.log"
        return log.read_text().split() if log.exists() else []

    def built_by(self):
        [module] = self.folder.glob(".venv/lib/*/site-packages/quickfix.py")
        return runpy.run_path(module)["by"]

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
    assert not clone.compiled()
    assert clone.make().returncode == 0
    assert clone.compiled()
    assert clone.packages() == OFFICIAL


def test_another_word_for_yes_does_not_start_the_compile(clone):
    assert "WHEEL is 1" in clone.make("WHEEL=yes").stderr
    assert clone.packages() == {}


@pytest.fixture
def hold(tmp_path):
    """No file finishes compiling while this exists."""
    (tmp_path / "hold").touch()
    yield tmp_path / "hold"
    (tmp_path / "hold").unlink(missing_ok=True)


def test_files_compile_side_by_side_with_the_largest_first(clone, hold):
    jobs = min(job_count(), 2)
    process = clone.start()
    wait_until(lambda: len(clone.compiled()) >= jobs, timeout=30)
    assert "large.cpp" in clone.compiled()
    hold.unlink()
    assert "Compiled 3 of 3 files" in process.communicate()[0]
    assert clone.built_by() == "threads"
    assert clone.pip_calls()[0].endswith(REQUIREMENT)


def test_the_wheel_is_kept_after_make_clean_and_needs_no_compiler(clone):
    clone.make()
    clone.make("clean")
    clone.new_venv()
    assert clone.make("CXX=missing").returncode == 0
    assert len(clone.compiled()) == 3 and clone.built_by() == "threads"


@pytest.mark.parametrize(
    ("words", "change"),
    [
        (["QUICKFIX_VERSION=1.17.0"], ""),
        ([], "sysconfig.get_config_vars()['SOABI'] = 'cpython-399'"),
        ([], "sysconfig.get_platform = lambda: 'linux-other'"),
    ],
    ids=["version", "Python", "platform"],
)
def test_a_kept_wheel_serves_one_version_python_and_platform(clone, words, change):
    clone.make()
    other = Clone(clone.folder / "other", clone.home)
    assert other.make(*words, **pretend(other.folder, change)).returncode == 0
    assert len(clone.compiled()) == 6
    assert len(list(clone.home.glob(".cache/fixlimit/*/*.whl"))) == 2


@pytest.mark.parametrize(("words", "files"), [([], 3), (["QUICKFIX_VERSION=1.17.0"], 6)])
def test_a_second_clone_waits_and_compiles_only_another_wheel(clone, hold, words, files):
    other = Clone(clone.folder / "other", clone.home)
    first = clone.start()
    wait_until(clone.compiled, timeout=30)
    second = other.start(*words)
    assert "Waiting for another compile" in second.stdout.readline()
    assert not (other.folder / "pip.log").exists()
    hold.unlink()
    for process in (first, second):
        process.communicate()
        assert process.returncode == 0
    assert len(clone.compiled()) == files and other.built_by() == "threads"


@pytest.mark.parametrize("fault", ["compiler fails", "download fails", "bad wheel"])
def test_pip_builds_the_wheel_if_the_parallel_build_fails(clone, fault):
    result = clone.make(fault=fault)
    assert result.returncode == 0 and "The parallel build failed" in result.stdout
    assert ("cc1plus was killed" in result.stderr) == (fault == "compiler fails")
    other = Clone(clone.folder / "other", clone.home)
    other.make()
    assert clone.built_by() == other.built_by() == "pip"


def test_a_wheel_on_the_users_index_is_not_compiled_again(clone):
    assert clone.make(fault="index has a wheel").returncode == 0
    assert clone.built_by() == "pip" and not clone.compiled()


def test_a_kept_wheel_that_does_not_load_is_replaced(clone):
    Clone(clone.folder / "other", clone.home).make()
    [wheel] = clone.home.glob(".cache/fixlimit/*/*.whl")
    wheel.write_text("raise ImportError")
    assert clone.make().returncode == 0
    assert clone.built_by() == "threads" and "threads" in wheel.read_text()


def test_ctrl_c_ends_the_compile_with_no_fallback_and_keeps_nothing(clone, hold):
    (clone.folder / "tmp").mkdir()
    process = clone.start(TMPDIR=clone.folder / "tmp")
    wait_until(clone.compiled, timeout=30)
    os.killpg(process.pid, signal.SIGINT)
    output = "".join(process.communicate())
    assert process.returncode and "Traceback" not in output and "build failed" not in output
    assert not [*clone.home.glob(".cache/fixlimit/*/*"), *clone.folder.glob("tmp/*")]
    hold.unlink()
    assert clone.make().returncode == 0 and clone.built_by() == "threads"


def test_an_interrupted_install_is_repeated_though_the_module_loads(clone):
    assert clone.make(fault="stops near the end").returncode
    assert "Installing QuickFIX" in clone.make().stdout
    assert list(clone.folder.glob(".venv/lib/*/site-packages/quickfix-*/INSTALLER"))


def test_a_cache_that_cannot_be_written_does_not_stop_the_install(clone):
    assert "cannot be kept" in clone.make(XDG_CACHE_HOME=clone.folder / "Makefile").stdout
    assert clone.built_by() == "threads"


def test_a_missing_compiler_is_named_before_anything_is_downloaded(clone):
    assert "no C++ compiler (missing)" in clone.make("CXX=missing").stderr
    assert not (clone.folder / "pip.log").exists()


GB = 10**9


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's files")
@pytest.mark.parametrize(
    ("gigabytes", "cgroup", "jobs"),
    [
        (64, {}, 16),
        (4.5, {}, 5),
        (1, {}, 1),
        (64, {"a/b/cpu.max": "max 100000", "a/b/memory.max": "max"}, 16),
        (64, {"a/cpu.max": "250000 100000"}, 3),
        (64, {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        (64, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        (
            64,
            {
                "a/memory.max": f"{5 * GB}",
                "a/memory.current": f"{3 * GB}",
                "a/memory.stat": f"anon {GB}\ninactive_file {2 * GB}",
            },
            4,
        ),
        (
            64,
            {
                "memory/memory.limit_in_bytes": f"{3 * GB}",
                "memory/memory.usage_in_bytes": f"{GB}",
                "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
            },
            2,
        ),
    ],
)
def test_jobs_fit_the_machine_and_its_container(tmp_path, monkeypatch, gigabytes, cgroup, jobs):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    meminfo = f"MemTotal: 99999999 kB\nMemAvailable: {gigabytes * GB / 1024:.0f} kB"
    groups = "2:memory:/host/name\n1:cpu:/host/name\n0::/a/b"
    write(tmp_path / "proc", {"meminfo": meminfo, "self/cgroup": groups})
    write(tmp_path / "sys/fs/cgroup", cgroup)
    assert job_count(tmp_path) == jobs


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
    assert f'"{REQUIREMENT}"' in project
