from attrs import evolve

from fixlimit.simulation.plan import draw_mixed


def without_settings(seed):
    """A mixed plan with no reserve, cap, priority, fail-open, short pace, key or quotes."""
    return evolve(
        draw_mixed(seed),
        reserve=0,
        priority=0.0,
        caps={},
        fail_open=False,
        short_pace=None,
        cancel_blocked_replace=False,
        claims_by_fix=False,
        keys=False,
        quoting=None,
    )
