"""Explains why the exchange rejected a Logon or a LimitQuery."""

import re

from fixlimit.protocol import tags
from fixlimit.protocol.text import field

_REMEDIES = {
    "-1021": "This host's clock is too far from the exchange's.",
    "-1022": "The signature is wrong: the private key is not the one registered for this API key.",
    "-1033": "The SenderCompID is in use, or locked: it stays so for two heartbeat intervals "
    "after a disconnect without Logout. Wait, or give this session another.",
    "-1034": "The account has too many FIX connections or connection attempts. "
    "`fixlimit check` gives the ReconnectInterval that your sessions need.",
    "-2014": "The API key is malformed.",
    "-2015": "The API key is unknown, lacks the FIX_API permission, or is not for this IP address.",
}
_NOT_ABOUT_KEYS = ("-1021", "-1033", "-1034")
_UNSIGNED = (
    "The Logon had no API key or no signature. Set BinancePrivateKeyFile, and BinanceApiKey or "
    "BINANCE_API_KEY, or sign it in your toAdmin."
)


def explain_refusal(text: str, *, signed: bool = True) -> str:
    """The ErrorCode and Text of a Reject or Logout, with a remedy if the code is a known one.

    `signed` is False for a Logon that was sent without an API key and a signature.
    """
    code = field(text, tags.ERROR_CODE)[:8]
    # The exchange may echo an API key or a signature, which must not reach the log.
    words = re.sub(r"[\w+/=]{40,}", "(hidden)", field(text, tags.TEXT))[:200]
    remedy = _REMEDIES.get(code, "") if signed or code in _NOT_ABOUT_KEYS else _UNSIGNED
    return f"the exchange says {f'{code} {words}'.strip()!r}. {remedy}".strip()
