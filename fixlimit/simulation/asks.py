"""Shows the count's judges when the queue asks the gate for an order's slots, and the answer.

A queued order takes its slots before it is sent, and no call on the account shows when. The
judges take two things from here. A refusal is judged like any other, which can only fail a run. A
grant dates the order, by no more than LEASE_SECONDS before it is written, and its slots count as
taken until it ends. Nothing here says why the gate let an order pass.
"""

from collections.abc import Callable

from fixlimit.account import gate
from fixlimit.account.account import Account
from fixlimit.account.actions import Verdict
from fixlimit.simulation.judges import Judges
from fixlimit.simulation.records import Order, Request


def watch_asks(account: Account, judges: Judges, order_of: Callable[[object], Order]) -> None:
    """`order_of` gives the order of a Caller. The judges are called under the account's lock."""
    decide = account._gate.decide
    pending: dict[gate.Order, Request] = {}

    def watched(order: gate.Order) -> Verdict:
        if order.asked is None or not order.entry:
            return decide(order)
        request = pending.pop(order, None) or judges.asked(order_of(order.entry.caller))
        if (verdict := decide(order)).pending:
            pending[order] = request
        else:
            judges.answered(request, verdict.decision)
        return verdict

    vars(account._gate)["decide"] = watched
