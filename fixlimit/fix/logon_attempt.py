"""Follows a session's Logon until it is answered, and works out why it failed.

With CheckLatency, QuickFIX drops a reply whose SendingTime is far from this host's clock, and
disconnects without telling any callback why. So CheckLatency is turned off until the reply comes,
and the same comparison is made here.
"""

import math
from time import monotonic

import quickfix as fix

from fixlimit.config.sessions import SessionConfig
from fixlimit.protocol import tags
from fixlimit.protocol.logon_errors import explain_logon_refusal
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.text import Malformed, field, timestamp

_STRAY_LOGON_SECONDS = 0.1
"""As a connection closes, QuickFIX passes one more Logon to `toAdmin`, and never sends it."""


class LogonAttempt:
    def __init__(self, config: SessionConfig, session_id: fix.SessionID) -> None:
        self._config, self._id = config, session_id
        self.attempted = False
        """Whether QuickFIX has ever made a Logon for this session."""
        self.pending = False
        """Whether a Logon is waiting for its reply."""
        self._signed = False
        self._closed_at = -math.inf
        self._max_latency: int | None = None
        """QuickFIX's MaxLatency, while we have its CheckLatency turned off."""

    def sent(self, text: str) -> None:
        """`text` is the Logon as the user's `toAdmin` left it, before fixlimit signs it."""
        self.attempted = True
        self.pending = monotonic() > self._closed_at + _STRAY_LOGON_SECONDS
        by_user = field(text, tags.USERNAME) and field(text, tags.RAW_DATA)
        self._signed = bool(by_user or self._config.private_key_file)
        engine = fix.Session.lookupSession(self._id) if self.pending else None
        if engine and engine.getCheckLatency():
            self._max_latency = engine.getMaxLatency()
            engine.setCheckLatency(False)

    def replied(self, text: str) -> str | None:
        """Return why the Logon failed, or None if this admin message does not show that it did."""
        cause = self._wrong_clock(text)
        self._restore_check_latency()
        if not cause and field(text, tags.MSG_TYPE) in (Msg.REJECT, Msg.LOGOUT):
            cause = explain_logon_refusal(text, signed=self._signed)
        self.pending = self.pending and not cause
        return cause

    def closed(self) -> str | None:
        """Return why the Logon failed, or None if none was waiting for its reply."""
        self._restore_check_latency()
        pending, self.pending, self._closed_at = self.pending, False, monotonic()
        if not pending:
            return None
        return (
            "the connection failed or closed before the Logon was answered. Is anything listening "
            f"at SocketConnectHost and SocketConnectPort, {self._config.address}? If stunnel is, "
            "look in stunnel's log for a certificate or host name failure."
        )

    def _wrong_clock(self, text: str) -> str | None:
        if self._max_latency is None:
            return None
        try:
            theirs = timestamp(field(text, tags.SENDING_TIME))
        except Malformed:
            return None
        # QuickFIX's clock, in whole seconds as it compares them. A test may have mocked Python's.
        ahead = int(timestamp(fix.SendingTime().getString())) - int(theirs)
        if abs(ahead) <= self._max_latency:
            return None
        return (
            f"this host's clock is {abs(ahead)} s {'ahead of' if ahead > 0 else 'behind'} the "
            f"exchange's, and QuickFIX drops messages beyond MaxLatency={self._max_latency}. "
            "Set the clock, for example by NTP."
        )

    def _restore_check_latency(self) -> None:
        if self._max_latency is not None and (engine := fix.Session.lookupSession(self._id)):
            engine.setCheckLatency(True)
        self._max_latency = None
