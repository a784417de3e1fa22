"""`fixlimit exchange`: the stand-in exchange, run alone."""

import argparse
from functools import partial
from pathlib import Path

from attrs import asdict

from fixlimit.cli.terminal import argument, interruptible, table
from fixlimit.config import values
from fixlimit.config.files import read_bytes
from fixlimit.errors import ConfigError
from fixlimit.testing.behaviour import NEVER
from fixlimit.testing.exchange import HOST, Exchange


def _span(text: str) -> tuple[float, float]:
    least, _, most = text.partition(",")
    return values.seconds(least), values.seconds(most or least)


def _span_or_never(text: str) -> tuple[float, float]:
    return NEVER if text.lower() == "never" else _span(text)


def _skew(text: str) -> float:
    return -values.seconds(text[1:]) if text.startswith("-") else values.seconds(text)


def configure(parser: argparse.ArgumentParser) -> None:
    add = partial(parser.add_argument, default=argparse.SUPPRESS)
    limits, span = argument(values.limits), argument(_span)
    port = argument(partial(values.whole, most=65535))
    add("--port", type=port, default=9878, help="0 for any free one (9878)")
    add("--limits", type=limits, help="order limits (100/10s,200000/1d)")
    add("--message-limit", type=limits, help="for each connection (10000/10s)")
    add("--latency", type=span, metavar="S[,S]", help="seconds each way, or least,most (0)")
    add("--clock-skew", type=argument(_skew), metavar="S", help="seconds ahead of this host (0)")
    delay = argument(_span_or_never)
    add("--credit-delay", type=delay, metavar="S[,S]", help="after a first fill, or never (0)")
    add("--answer-delay", type=span, metavar="S[,S]", help="before a LimitResponse (0)")
    add("--maker-credit", type=argument(values.whole), metavar="N", help="slots for one (1)")
    add("--taker-fills", type=float, metavar="SHARE", help="orders that fill on arrival (0)")
    add("--maker-fills", type=float, metavar="SHARE", help="resting orders that fill later (0)")
    add("--liquidity", type=float, metavar="QTY", help="the most an order trades on arrival (inf)")
    add("--strict", action="store_true", help="refuse the messages and Logons that Binance would")
    add("--tls", nargs=2, metavar=("CERT", "KEY"), help="speak TLS and require SNI")
    add("--public-key", nargs=2, metavar=("API_KEY", "PEM"), help="require a signed Logon")


def run(options: argparse.Namespace) -> int:
    arguments = {key: value for key, value in vars(options).items() if key != "command"}
    if key := arguments.pop("public_key", None):
        arguments["public_keys"] = {key[0]: read_bytes(Path(key[1]), "public key", 16 * 1024)}
    try:
        exchange = Exchange(**arguments)
    except (OSError, ValueError, ImportError) as error:
        raise ConfigError(f"cannot start on port {options.port}: {error}") from None
    with interruptible() as stop, exchange:
        print(f"Listening on {HOST}:{exchange.port}. Ctrl-C stops.", flush=True)
        while not stop.wait(0.2):
            pass
    rows = [(name.replace("_", " "), count) for name, count in asdict(exchange.stats).items()]
    print(table(("", "count"), rows))
    return 0
