"""One guarded session: what fixlimit does with each message, apart from the user's callbacks."""

import itertools
import logging
import math
import secrets
from collections import deque
from collections.abc import Callable
from threading import get_ident
from time import monotonic, sleep

import quickfix as fix

from fixlimit.account.account import Account
from fixlimit.account.admitting import Place
from fixlimit.account.waiting import Waiter
from fixlimit.config.sessions import SessionConfig
from fixlimit.core.decision import Decision, Reason
from fixlimit.core.messages import ORDER_SHARE
from fixlimit.fix.build import build
from fixlimit.fix.dispatcher import CallQueue
from fixlimit.fix.here import Ticket
from fixlimit.protocol import decode, tags
from fixlimit.protocol.refusals import explain_refusal
from fixlimit.protocol.tags import Msg
from fixlimit.protocol.targets import CANCELS, Target
from fixlimit.protocol.text import field
from fixlimit.stores.base import PATIENCE_SECONDS, Petition

_RESEND_REQUEST = "2"
_PHANTOM_SECONDS = 0.1
_NEAR_MESSAGE_LIMIT = (
    f"{ORDER_SHARE:.0%} of it is used. Cancels are never held back, and a breach is a logout. "
    "Send fewer, or use a mass cancel."
)


class Session:
    def __init__(self, config: SessionConfig, account: Account, held: CallQueue) -> None:
        self.config = config
        self.account = account
        self.waiters = account.waiters
        self.link = account.connections.link(config.name)
        self.id = fix.SessionID()  # our own: the one that a callback gets is borrowed
        self.id.fromString(config.name)
        self.enforcing = config.mode == "enforce"
        self.may_be_query = False
        """Whether toApp must look for a query of ours before the user's toApp sees it."""
        self.logon_error: str | None = None
        self.cause = ""
        """Why its orders are blocked, where the reason does not say."""
        self.held = held
        self.last_seq = 0
        """The MsgSeqNum of the last message that was let out."""
        self._admitting, self._aside = account.admitting, account.clerk.call
        self._hear = account.hearing.hear
        self._cost = dict(config.policy.rules.cost)
        self._logging_on = self._resending = False
        self._left_at = -math.inf
        self._query_mark = f"fixlimit-{secrets.token_hex(4)}-"
        self._query_numbers = itertools.count(1)
        self._query_seqs: deque[str] = deque(maxlen=16)

    # Outbound

    def gate(self, text: str, request: decode.Request, ticket: Ticket | None) -> Decision | None:
        """None if the message may leave. It is then charged."""
        now, link = monotonic(), self.link
        kind, seq, ids, _, holdable = request
        cost = self._cost.get(kind, 0)
        if self.waiters.queue and kind in CANCELS and seq and not (ticket and ticket.waiter):
            self.withdraw(Target.of(text))
        if cost and ids and holdable:
            plain = cost == 1 == len(ids) and not self.waiters.queue
            if not (plain and self._admitting.spend(link, request, now)):
                refusal = self._take_turn(request, cost, ticket)
                if refusal is not None:
                    return refusal
        else:
            if cost and ids:
                self._aside(self._admitting.charge, link, request, cost, now)
            elif kind == Msg.LIMIT_QUERY:
                self.account.querying.asking(link, field(text, tags.REQ_ID), seq, now)
            if kind != Msg.LIMIT_QUERY and link.budget.wait(now):
                topic = f"{self.config.name} is near its message limit"
                self.account.notices.say(topic, _NEAR_MESSAGE_LIMIT, now)
        if kind == Msg.CANCEL or kind == Msg.CANCEL_REPLACE:
            link.recall.cancelling(kind, text)
        link.budget.sent.append(now)
        return None

    def claim(self, cl_ord_ids: tuple[str, ...], ticket: Ticket) -> Decision:
        """Take the slots of orders that go by another route. They have no MsgSeqNum."""
        cost = self.cost_of(cl_ord_ids)
        request = "", "", cl_ord_ids, "", True
        ticket.decision = self._take_turn(request, cost, ticket) if cost else None
        return Decision() if ticket.decision is None else ticket.decision

    def cost_of(self, cl_ord_ids: tuple[str, ...]) -> int:
        return self._cost.get(Msg.NEW_ORDER if len(cl_ord_ids) == 1 else Msg.NEW_LIST, 0)

    def withdraw(self, target: Target, own: Waiter | None = None) -> None:
        """An order that is already leaving, on another session, is let onto the wire first."""
        deadline = monotonic() + 2 * PATIENCE_SECONDS
        for waiter in self.waiters.withdraw(target, own):
            while waiter.leaving_on not in (0, get_ident()) and monotonic() < deadline:
                sleep(0.0001)

    def _take_turn(
        self, request: decode.Request, cost: int, ticket: Ticket | None
    ) -> Decision | None:
        priority, waiter = (ticket.priority, ticket.waiter) if ticket else (False, None)
        if waiter:  # it is marked before it looks, and a cancel does the reverse
            waiter.leaving_on = get_ident()
            if waiter.withdrawn:
                return Decision(Reason.WITHDRAWN)
        place = Place(priority, self.waiters.ahead(priority, waiter))
        single = cost == 1 == len(request[2]) and not place.ahead
        if single and self._admitting.spend(self.link, request, monotonic()):
            return None
        return self._admit(request, cost, place)

    def _admit(self, request: decode.Request, cost: int, place: Place) -> Decision | None:
        """The way of an order that needs the account's lock."""
        admitting, aside = self._admitting, self._aside
        outcome = aside(self._try, request, cost, place)
        if isinstance(petition := outcome, Petition):
            try:
                petition.done.wait(PATIENCE_SECONDS)
            finally:
                outcome = aside(admitting.conclude, petition, place, monotonic())
        assert not isinstance(outcome, Petition)
        if outcome is None or self.enforcing:
            return outcome
        self.note(outcome)
        aside(admitting.charge, self.link, request, cost, monotonic())
        return None

    def _try(self, request: decode.Request, cost: int, place: Place) -> Decision | Petition | None:
        outcome = self._admitting.admit(self.link, request, cost, place, monotonic())
        if isinstance(outcome, Decision) and self.account.hearing.catch_up(monotonic()):
            return self._admitting.admit(self.link, request, cost, place, monotonic())
        return outcome

    def slots(self, text: str) -> int:
        """The free slots that a message has to wait for."""
        kind, _, ids, _, holdable = decode.request(text)
        return self._cost.get(kind, 0) * len(ids) if holdable and self.enforcing else 0

    def note(self, refusal: Decision) -> None:
        """Count and log a block, or in observe mode what would have been one."""
        assert refusal.reason
        account = self.account
        (account.blocked if self.enforcing else account.observed)[refusal.reason] += 1
        verb = "blocked" if self.enforcing else "would have blocked"
        topic = f"{verb} an order ({refusal.reason.value})"
        if account.notices.is_new(topic, monotonic()):
            retry = "" if refusal.retry_after is None else f"; retry in {refusal.retry_after:.2f} s"
            detail = f": {self.cause}" if self.cause else retry
            level = logging.ERROR if self.cause else logging.WARNING
            account.notices.write(f"{topic} on {self.config.name}{detail}", level)

    def renumber(self, message: fix.Message) -> int:
        """Give a message the number that is next now."""
        self.last_seq = 0  # first, so that a send which interrupts this is noticed
        engine = fix.Session.lookupSession(self.id)
        seq: int = engine.getExpectedSenderNum() if engine else 1
        message.getHeader().setField(int(tags.MSG_SEQ_NUM), str(seq))
        return seq

    def to_admin(self, text: str) -> None:
        kind = field(text, tags.MSG_TYPE)
        if kind == Msg.LOGON:
            # QuickFIX writes a Logon to nowhere as a connection closes, and it is never answered.
            self._logging_on = monotonic() > self._left_at + _PHANTOM_SECONDS
            self._query_seqs.clear()
            self.account.connections.logging_on(self.link, text)
        elif kind == Msg.REJECT:
            self.account.hearing.missed(
                "QuickFIX rejected an inbound message",
                f"35={field(text, tags.REF_MSG_TYPE)!r}, tag {field(text, tags.REF_TAG_ID)!r}, on "
                f"{self.config.name}: {field(text, tags.TEXT)[:200]!r}. Neither fixlimit nor your "
                "fromApp got it. Use fixlimit's dictionary (fixlimit.load_settings with no "
                "DataDictionary key), or in yours type the ids as STRING, leave the enums open, "
                "and set AllowUnknownMsgFields=Y and ValidateUserDefinedFields=N.",
                monotonic(),
            )
        self.link.budget.sent.append(monotonic())

    # Our own queries

    def query(self) -> None:
        req_id = f"{self._query_mark}{next(self._query_numbers)}"
        self.may_be_query = True
        try:
            fix.Session.sendToTarget(build(Msg.LIMIT_QUERY, {tags.REQ_ID: req_id}), self.id)
        except fix.SessionNotFound:  # the initiator is gone
            self.account.connections.logged_out(self.link)
        finally:
            self.may_be_query = self._resending

    def is_own_query(self, text: str) -> bool:
        """True of our LimitQuery and of its answer."""
        return self._query_mark in text

    def pass_own_query(self, text: str) -> int | None:
        """Its MsgSeqNum, or None for a resend."""
        if field(text, tags.POSS_DUP_FLAG) == "Y":
            return None
        self._query_seqs.append(seq := field(text, tags.MSG_SEQ_NUM))
        self.safely(lambda: self.gate(text, decode.request(text), None) is None)
        return int(seq or 0)

    # Inbound

    def from_app(self, text: str, arrived_at: float) -> bool:
        """Count a message, and say whether it is the user's to see."""
        self.link.fill_in_hand = ""
        if self._aside(self._hear, self.link, text, arrived_at) != Msg.LIMIT_RESPONSE:
            return True
        if self.waiters.queue:
            self._aside(self.waiters.wake_if_room, arrived_at)
        return not self.is_own_query(text)

    def from_admin(self, message: fix.Message) -> bool:
        text = message.toString()
        self._aside(self._hear, self.link, text, monotonic())
        kind = field(text, tags.MSG_TYPE)
        if kind == _RESEND_REQUEST:
            self.may_be_query = self._resending = True
        elif kind in (Msg.REJECT, Msg.LOGOUT) and self._logging_on:
            self._refused(explain_refusal(text))
        elif kind == Msg.REJECT and field(text, tags.REF_SEQ_NUM) in self._query_seqs:
            self.say("LimitQuery rejected", explain_refusal(text))
            return False
        return True

    def on_logon(self) -> None:
        self._logging_on, self.logon_error = False, None
        self.account.connections.logged_on(self.link, monotonic())

    def on_logout(self) -> None:
        if self._logging_on:
            self._refused(
                "the connection failed or closed before the Logon was answered. Is anything "
                "listening at SocketConnectPort? If stunnel is, look in stunnel's log for a "
                "certificate or host name failure."
            )
        self._logging_on, self._left_at = False, monotonic()
        self.account.connections.logged_out(self.link)
        self.waiters.wake_all()

    def _refused(self, cause: str) -> None:
        self._logging_on, self.logon_error = False, cause
        self.say(f"logon of {self.config.name} refused", cause)

    # Faults

    def say(self, topic: str, detail: str) -> None:
        self.account.notices.say(topic, detail, monotonic(), logging.ERROR)

    def safely(self, work: Callable[..., bool | None], *arguments: object) -> bool:
        """False only if the work returns it. An exception in a callback would end the process."""
        try:
            return work(*arguments) is not False
        except Exception:
            self.failed()
            return True

    def failed(self) -> None:
        self.account.notices.say(
            "internal error", self.config.name, monotonic(), logging.ERROR, with_traceback=True
        )
        self.account.hearing.suspect = True
