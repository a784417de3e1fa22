"""Recognises the keys of fixlimit and QuickFIX, and normalises loosely spelt values."""

import os
import re
from difflib import get_close_matches
from pathlib import Path

from fixlimit.config import values
from fixlimit.config.sessions import KEYS

OURS = {key.upper(): key for key in KEYS}
SECONDS = ("HEARTBTINT", "RECONNECTINTERVAL", "LOGONTIMEOUT", "LOGOUTTIMEOUT", "MAXLATENCY")
_PATHS = re.compile(
    "(APP|TRANSPORT)?DATADICTIONARY|FILE(STORE|LOG|LOGBACKUP)PATH|ORDERLIMITRULES"
    "|BINANCEPRIVATEKEYFILE|(CLIENT|SERVER)CERTIFICATE(KEY)?FILE"
    "|CERTIFICATIONAUTHORITIES(FILE|DIRECTORY)"
)
_FLAGS = re.compile(
    "USE(DATADICTIONARY|LOCALTIME)|RESETON(LOGON|LOGOUT|DISCONNECT)|REFRESHONLOGON|NONSTOPSESSION"
    "|VALIDATE(LENGTHANDCHECKSUM|FIELDSOUTOFORDER|FIELDSHAVEVALUES|USERDEFINEDFIELDS)"
    "|ALLOWUNKNOWNMSGFIELDS|CHECK(LATENCY|COMPID)|SOCKET(NODELAY|REUSEADDRESS)"
    "|PERSISTMESSAGES|PRESERVEMESSAGEFIELDSORDER|SCREENLOGSHOW(INCOMING|OUTGOING|EVENTS)"
    "|SEND(REDUNDANTRESENDREQUESTS|NEXTEXPECTEDMSGSEQNUM)"
)
_OTHERS = re.compile(
    "BEGINSTRING|(SENDER|TARGET)COMPID|SESSIONQUALIFIER|DEFAULTAPPLVERID|CONNECTIONTYPE"
    r"|SENDRESETSEQNUMFLAG|APPDATADICTIONARY\..+|(START|END|LOGON|LOGOUT)(TIME|DAY)"
    r"|(SOCKET|HTTP)ACCEPTPORT|SOCKETCONNECT(SOURCE)?(HOST|PORT)\d*|SOCKET(SEND|RECEIVE)BUFFERSIZE"
    "|HOSTSELECTIONPOLICY(PRIORITYSTARTOVERINTERVAL)?|MILLISECONDSINTIMESTAMP|TIMESTAMPPRECISION"
    "|(MYSQL|POSTGRESQL|ODBC)(STORE|LOG)(USECONNECTIONPOOL|DATABASE|USER|PASSWORD|HOST|PORT"
    "|CONNECTIONSTRING|(INCOMING|OUTGOING|EVENT)TABLE)|ALLOWEDREMOTEADDRESSES"
    "|CERTIFICATE(REVOCATIONLIST(FILE|DIRECTORY)|VERIFYLEVEL)|SSLPROTOCOL|SSLCIPHERSUITE"
    "|TLSCIPHERSUITES"
)


def is_known(key: str) -> bool:
    """Whether an upper-case key is fixlimit's or QuickFIX's. Any other is the user's own."""
    patterns = (_PATHS, _FLAGS, _OTHERS)
    return key in OURS or key in SECONDS or any(each.fullmatch(key) for each in patterns)


def resembled(line: str) -> str | None:
    """The fixlimit key that the start of a line resembles, if any."""
    words = re.match(r"[\w .-]{0,60}", line.upper())
    start = re.sub("[ _.-]", "", words[0] if words else "")
    if line.startswith(";") or not start:
        return None
    ours = start.startswith(("ORDERLIMIT", *OURS))
    nearest = get_close_matches(start, OURS, 1, 0 if ours else 0.88)
    return OURS[nearest[0]] if nearest else None


def is_misspelt(key: str, nearest: str) -> bool:
    """Whether this is a misspelt `OrderLimit…` key, and not the user's own like `MyOrderLimit`."""
    if not nearest.startswith("OrderLimit") or not re.fullmatch(r"[\w.-]{1,60}", key):
        return False
    return re.sub("[_.-]", "", key).find("ORDERLIMIT") <= 0


def normal(key: str, text: str, folder: Path) -> str:
    """A known key's value in the form that QuickFIX requires."""
    plain = key in (*SECONDS, "SOCKETCONNECTPORT") or _FLAGS.fullmatch(key) is not None
    value = values.without_note(text, anywhere=plain)
    if not value:
        return value
    if _FLAGS.fullmatch(key):
        return "Y" if values.flag(value) else "N"
    if key in SECONDS and not re.fullmatch("[0-9]+", value):
        seconds = values.seconds(value)
        if seconds % 1:
            raise ValueError("write whole seconds")
        return str(int(seconds))
    if _PATHS.fullmatch(key) and value.lower() != "bundled" and "-----" not in value:
        return _find([value, text.strip()], [folder, Path()])
    if key == "ORDERLIMITSTORE" and (store := re.fullmatch(r"(?i)file\s*:\s*(?://)?(.+)", value)):
        # Never the working folder: processes started in two places would keep two counts.
        return f"file:{_find([store[1]], [folder])}"
    if key == "TARGETCOMPID" and value.upper() == "SPOT":
        return "SPOT"
    return {"CONNECTIONTYPE": value.lower(), "BEGINSTRING": value.upper()}.get(key, value)


def _find(spellings: list[str], folders: list[Path]) -> str:
    """The first path that exists, or else the first spelling in the first folder."""
    for folder in folders:
        for spelling in spellings:
            for each in (spelling, spelling.replace("\\", "/")):
                if os.path.exists(path := folder / os.path.expanduser(each)):
                    return str(path.absolute())
    return str(folders[0] / os.path.expanduser(spellings[0].replace("\\", "/")))
