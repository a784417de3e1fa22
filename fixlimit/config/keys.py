"""Loads a session's API key and private key."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from fixlimit.config.files import read_text
from fixlimit.errors import ConfigError

API_KEY_VARIABLE = "BINANCE_API_KEY"
PASSPHRASE_VARIABLE = "BINANCE_PRIVATE_KEY_PASSPHRASE"
MAX_KEY_BYTES = 16 * 1024


def load_keys(name: str, api_key: str | None, file: str) -> tuple[str, Callable[[bytes], bytes]]:
    """Return a session's API key, and a function that signs with its private key."""
    if "-----" in file or "MC4CAQAw" in file:  # how every Ed25519 key starts, in base64
        raise ConfigError(f"BinancePrivateKeyFile in session {name} holds a key. Give its path.")
    try:
        api_key = api_key or os.environ.get(API_KEY_VARIABLE, "").strip()
        if not api_key:
            raise ValueError(f"there is no API key. Set BinanceApiKey or {API_KEY_VARIABLE}.")
        if not re.fullmatch("[!-~]+", api_key):
            raise ValueError("the API key holds a space or an odd character. Copy it again.")
        return api_key, _load_key(read_text(Path(file), "private key", MAX_KEY_BYTES))
    except ValueError as error:
        raise ConfigError(f"BinancePrivateKeyFile={file} in session {name}: {error}") from None


def _load_key(pem: str) -> Callable[[bytes], bytes]:
    try:
        from cryptography.exceptions import UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
        from cryptography.hazmat.primitives.serialization import load_pem_private_key
    except ImportError:
        raise ValueError("signing needs fixlimit's `cryptography` extra. Install it.") from None
    if "PUBLIC KEY-----" in pem and "PRIVATE KEY-----" not in pem:
        raise ValueError("that is the public key. Give the private one.")
    encrypted = "ENCRYPTED" in pem
    passphrase = os.environ.get(PASSPHRASE_VARIABLE) if encrypted else None
    if encrypted and not passphrase:
        raise ValueError(f"the key is encrypted. Put its passphrase in {PASSPHRASE_VARIABLE}.")
    try:
        key = load_pem_private_key(pem.encode(), os.fsencode(passphrase) if passphrase else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        if encrypted:
            raise ValueError(f"the passphrase in {PASSPHRASE_VARIABLE} does not open it") from None
        raise ValueError("it is not an Ed25519 private key in PKCS#8 PEM form") from None
    if not isinstance(key, Ed25519PrivateKey):
        kind = type(key).__name__.strip("_").removesuffix("PrivateKey")
        raise ValueError(f"its type is {kind}, and Binance's FIX API takes only Ed25519 keys")
    return key.sign
