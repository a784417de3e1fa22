"""`fixlimit init`: copies the shipped files into a folder of the user's."""

import argparse
import shlex
import shutil
import sys
from pathlib import Path

from fixlimit.cli.terminal import printable
from fixlimit.config.files import bundled
from fixlimit.errors import ConfigError

FILES = (
    "examples/market_maker.py",
    "cfg/market-maker.cfg",
    "cfg/sample.cfg",
    "cfg/testnet.cfg",
    "cfg/stunnel-testnet.conf",
    "cfg/production.cfg",
    "cfg/stunnel-production.conf",
    "cfg/alerts.yml",
)
NEXT = """
Start the stub exchange:

    {fixlimit} exchange --maker-fills 0.1

In another terminal, run the market maker against it. Ctrl-C stops either.

    cd {folder}
    {fixlimit} check market-maker.cfg
    {python} market_maker.py market-maker.cfg

testnet.cfg and production.cfg need your keys first, as their comments say."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="created if need be; no file is overwritten")


def run(options: argparse.Namespace) -> int:
    folder = Path(options.folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in map(bundled, FILES):
            target = folder / source.name
            print(f"{printable(str(target))}: {_create(target, source.read_bytes())}")
    except FileExistsError as error:
        raise ConfigError(f"{error.filename} exists, and is not a folder") from None
    except OSError as error:
        raise ConfigError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    python = "python" if _is_on_path("python") else shlex.quote(sys.executable)
    fixlimit = "fixlimit" if _is_on_path("fixlimit") else f"{python} -m fixlimit"
    place = printable(shlex.quote(str(folder.absolute())))
    print(NEXT.format(folder=place, python=python, fixlimit=fixlimit))
    return 0


def _create(target: Path, content: bytes) -> str:
    """Write the file unless anything has its name, even a broken link. Returns what was done."""
    try:
        file = target.open("xb")
    except FileExistsError:
        return "already there" if _holds(target, content) else "kept, and differs from fixlimit's"
    try:
        with file:
            file.write(content)
    except BaseException:
        target.unlink()  # or the next run would keep half a file
        raise
    return "written"


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _is_on_path(command: str) -> bool:
    """Whether the shell finds this installation's, which it does not in an inactive venv."""
    found = shutil.which(command)
    return found is not None and Path(found).parent == Path(sys.executable).parent
