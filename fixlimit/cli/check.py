"""`fixlimit check`: everything about a session file that can be known without connecting."""

import argparse

from fixlimit.cli.terminal import printable, table
from fixlimit.config.sessions import shared_settings
from fixlimit.config.venues import NAMED_DICTIONARY, is_binance, mode_text
from fixlimit.fix.checks import IN_CHECK, check_settings
from fixlimit.fix.idle import Idle
from fixlimit.fix.initiator import make_initiator
from fixlimit.fix.settings import getters, load_settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cfg", metavar="CFG", help="a session file")
    parser.add_argument("--resolve-env-vars", action="store_true", help="expand ${NAME} in values")


def run(options: argparse.Namespace) -> int:
    settings = load_settings(options.cfg, options.resolve_env_vars)
    configs, signers = check_settings(settings, IN_CHECK)
    make_initiator(Idle(), settings)  # QuickFIX reads its own keys and the dictionary
    sessions = getters(settings)
    parts = []
    for name, config in configs.items():
        rows: dict[str, object] = {"OrderLimit": "off"}
        if config:
            rows = {"OrderLimit": config.mode, "OrderLimitAccount": config.account}
            rows |= shared_settings(config)
            rows["OrderLimitRejectReports"] = "Y" if config.reject_reports else "N"
        elif mode_text(sessions[name]) != "off":
            rows["OrderLimit"] = "off: another venue, and its own [SESSION] sets no OrderLimit"
        if sessions[name](NAMED_DICTIONARY):
            rows["DataDictionary"] = (
                f"{sessions[name]('DataDictionary')}, as yours can drop reports"
            )
        rows["Logon"] = "signed by fixlimit" if name in signers else "left to your toAdmin"
        if not is_binance(sessions[name]):
            rows["Logon"] = "left to your toAdmin: TargetCompID is not SPOT"
        elif name in signers and not config:
            rows["Logon"] = "signed by fixlimit, unless your toAdmin has signed it"
        parts.append(table((name, ""), [(f"  {key}", str(rows[key])) for key in rows], left=2))
    print(*parts, f"OK: {printable(options.cfg)} is valid.", sep="\n\n")
    return 0
