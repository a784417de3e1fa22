"""The production ledger, decoder and query policy against the exchange model, on a fake clock."""

from fixlimit.testing.simulation.plan import Plan, draw_plan
from fixlimit.testing.simulation.world import Outcome, simulate

__all__ = ["Outcome", "Plan", "draw_plan", "simulate"]
