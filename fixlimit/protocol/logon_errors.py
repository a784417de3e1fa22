"""Explains why the exchange rejected a Logon or a LimitQuery, or logged a session out.

The meanings are those of Binance's `errors.md` and `fix-api.md`. Any other code gets no remedy.
"""

import re

from fixlimit.protocol import tags
from fixlimit.protocol.text import field

_ANY_REQUEST = {
    "-1001": "Binance had an internal error, and asks for another try.",
    "-1007": "Binance timed out waiting for its own backend.",
    "-1008": "Binance is overloaded, and asks for another try in a few minutes.",
    "-1021": "This host's clock is too far from the exchange's, or the message took longer than "
    "RecvWindow to arrive. Set the clock, for example by NTP.",
    "-2015": "The API key is unknown, lacks the FIX_API permission, or is not for this IP address.",
}
_LOGON = {
    **_ANY_REQUEST,
    "-1002": "The API key is not authorised. Order entry needs an Ed25519 key with FIX_API.",
    "-1003": "Binance has had too many requests, and may have banned this IP address for a time. "
    "Wait, and raise ReconnectInterval.",
    "-1016": "Binance has withdrawn this service. Check the host that you connect to.",
    "-1022": "The signature is wrong: the private key is not the one registered for this API key, "
    "or your toAdmin signs something other than fields 35, 49, 56, 34 and 52, joined by SOH.",
    "-1033": "The SenderCompID is in use, or locked: it stays so for two heartbeat intervals "
    "after a disconnect without Logout. Wait, or give this session another.",
    "-1034": "The account or this IP address has too many FIX connections or connection attempts. "
    "`fixlimit check` gives the ReconnectInterval that your sessions need.",
    "-1100": "A field has a character that Binance does not allow. SenderCompID takes 1 to 8 "
    "letters, digits, - or _.",
    "-1102": "A field is missing or malformed. A Logon needs 95, 96, 553, 98=0, 141=Y, 25035, a "
    "HeartBtInt from 5 to 60 and TargetCompID=SPOT.",
    "-1103": "The Logon has a tag that Binance does not know. Remove it.",
    "-1169": "The Logon has an invalid tag number. Remove that field.",
    "-1170": "The Logon has a tag that belongs to another type of message. Remove it.",
    "-1171": "The Logon has a tag twice. Set it in the header or the body, not in both.",
    "-1172": "A tag is out of order. Set a header field, such as RecvWindow (25000), on "
    "message.getHeader().",
    "-1175": "Binance starts each connection at MsgSeqNum 1, and needs ResetSeqNumFlag 141=Y. "
    "Set ResetOnLogon=Y.",
    "-1177": "Binance could not parse the Logon. Each field needs a value, in printable ASCII.",
    "-1179": "The Logon's MsgSeqNum must be 1. Set ResetOnLogon=Y.",
    "-1180": "Another message reached Binance before the Logon. Send nothing until onLogon.",
    "-1184": "This endpoint takes no drop copy session. Connect to the fix-dc host, or remove "
    "DropCopyFlag (9406).",
    "-1185": "This endpoint is for drop copy. Connect to the fix-oe host, or send DropCopyFlag "
    "9406=Y.",
    "-2014": "The API key is malformed. Copy it again from Binance.",
}
_ABOUT_KEYS = ("-1002", "-1022", "-1102", "-2014", "-2015")
"""The codes that a missing API key or signature explains."""
_UNSIGNED = (
    "The Logon had no API key or no signature. Set BinancePrivateKeyFile, and BinanceApiKey or "
    "BINANCE_API_KEY, or sign it in your toAdmin."
)


def quoted(text: str) -> str:
    """A message's ErrorCode and Text, made safe to log. Empty if it has neither."""
    # The exchange may echo an API key or a signature, which must not reach the log.
    words = re.sub(r"[\w+/=]{40,}", "(hidden)", field(text, tags.TEXT))[:200]
    both = f"{field(text, tags.ERROR_CODE)[:8]} {words}".strip()
    return repr(both) if both else ""


def explain_refusal(text: str) -> str:
    """The exchange's words in a Reject, with a remedy if the code is a known one."""
    return _explain(text, _ANY_REQUEST)


def explain_logon_refusal(text: str, *, signed: bool) -> str:
    """The same for the Reject or Logout that answers a Logon.

    `signed` is False for a Logon that was sent without an API key and a signature.
    """
    return _explain(text, _LOGON if signed else _LOGON | dict.fromkeys(_ABOUT_KEYS, _UNSIGNED))


def _explain(text: str, remedies: dict[str, str]) -> str:
    remedy = remedies.get(field(text, tags.ERROR_CODE), "")
    return f"the exchange says {quoted(text) or 'nothing of the cause'}. {remedy}".strip()
