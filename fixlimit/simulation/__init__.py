"""The production account, ledger and stores against the exchange model, on a fake clock.

`world.py` puts one run together. Each file imports only from those before it in this list:

* What a run is: `timeline`, `plan`, `outcome`, `processes`, `records`, `exchange` and `run`.
* What judges it: `evidence`, the four `*_judge` files and `judges`.
* What happens in it: `network`, `plugin`, `strategy`, `store`, `cluster` and `faults`.

The judges see the plan, the exchange model, the messages, and each Decision and Status. What they
allow never depends on the ledger's own count, or a fault in the ledger would excuse itself.
"""

from fixlimit.simulation.outcome import Cause, Justification, Outcome
from fixlimit.simulation.plan import Plan, draw_plan
from fixlimit.simulation.world import simulate

__all__ = ["Cause", "Justification", "Outcome", "Plan", "draw_plan", "simulate"]
