"""The production account, ledger and stores against the exchange model, on a fake clock.

`world.py` puts one run together. Each file imports only from those before it in this list:

* What a run is: `timeline`, `plan`, `families`, `outcome`, `processes`, `records`, `exchange` and
  `run`.
* What judges it: `evidence`, `excuses`, `backlog`, the `*_judge` files and `judges`.
* What happens in it: `network`, `releases`, `plugin`, `strategy`, `store`, `cluster` and `faults`.

A reject or a refusal is excused only by the plan, the exchange's record, the wire and the results
of the strategy's calls. If the ledger's own count could excuse one, so could a fault in the ledger.
"""

from fixlimit.simulation.families import draw_plan
from fixlimit.simulation.outcome import Budget, Cause, Justification, Outcome
from fixlimit.simulation.plan import Plan
from fixlimit.simulation.world import simulate

__all__ = ["Budget", "Cause", "Justification", "Outcome", "Plan", "draw_plan", "simulate"]
