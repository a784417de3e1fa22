"""A strategy's calls of `release`: those that should free a slot, and those that must not."""

from collections.abc import Callable
from functools import partial

from fixlimit.simulation.claim_judge import ClaimJudge
from fixlimit.simulation.records import Order, Request
from fixlimit.simulation.run import Run


class Releases:
    def __init__(self, run: Run, judge: ClaimJudge) -> None:
        self._run, self._judge = run, judge

    def abandons(self, request: Request, order: Order) -> bool:
        """Whether a claim's order is never sent by REST. Sent or not, it is released later."""
        rng, part = self._run.rng, self._run.plan.releases
        if not part:
            return False
        if is_unsent := rng.random() < part:
            self._later(rng.choice((0, rng.uniform(0, 0.3))), order, partial(self._unsent, request))
        else:
            self._later(rng.uniform(0.3, 1), order, partial(self._reported, request))
        return is_unsent

    def used(self, order: Order) -> None:
        """A FIX order has been sent on the claim."""
        if self._run.plan.releases:
            self._judge.judge_spent("a used claim", freed=self._release(order, *order.cl_ord_ids))

    def _later(self, delay: float, order: Order, action: Callable[[Order], None]) -> None:
        process, account = order.process, order.process.account

        def unless_killed() -> None:
            if process.account is account:
                action(order)

        self._run.allow_recovery(delay)
        self._run.timeline.later(delay, partial(process.run, unless_killed))

    def _unsent(self, request: Request, order: Order) -> None:
        judge, freed = self._judge, True
        judge.judge_spent("an unknown id", freed=self._release(order, "unknown"))
        for each in order.cl_ord_ids:
            freed &= self._release(order, each)
            judge.judge_spent("a released claim", freed=self._release(order, each))
        judge.judge_unsent(request, freed=freed)

    def _reported(self, request: Request, order: Order) -> None:
        if self._judge.is_reported(request):
            freed = self._release(order, *order.cl_ord_ids)
            self._judge.judge_spent("a reported order", freed=freed)

    def _release(self, order: Order, *cl_ord_ids: str) -> bool:
        freed = order.process.account.release(cl_ord_ids)
        self._run.log(f"{order.process.name} releases {', '.join(cl_ord_ids)}: {freed}")
        return freed
