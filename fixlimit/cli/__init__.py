"""The `fixlimit` command. Each subcommand is a module with `configure` and `run`."""

import argparse
import logging
import os
import sys
from importlib import import_module

from fixlimit import __version__
from fixlimit.cli.terminal import printable
from fixlimit.errors import ConfigError, QuickFixMissing, needing_quickfix

COMMANDS = {
    "demo": "run one strategy against the stub, without and with fixlimit",
    "init": "write session files, alert rules and an example market maker into a folder",
    "exchange": "run the stand-in exchange on loopback",
    "check": "validate a session file, offline",
    "status": "log on and show each window's use",
    "audit": "replay FIX logs and show where the order budget went",
    "simulate": "test the rule against seeded faults on a fake clock",
}


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    parser = argparse.ArgumentParser(prog="fixlimit")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if arguments[:1] == [name]:  # some import QuickFIX, which the others should not pay for
            try:
                with needing_quickfix(f"fixlimit {name}"):
                    module = import_module(f"{__name__}.{name}")
            except QuickFixMissing as error:
                print(error, file=sys.stderr)
                return 2
            module.configure(command)
    options = parser.parse_args(arguments)
    logging.basicConfig(format="%(levelname)s %(message)s")
    try:
        status: int = module.run(options)
        sys.stdout.flush()
    except ConfigError as error:
        print(f"fixlimit {options.command}: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
