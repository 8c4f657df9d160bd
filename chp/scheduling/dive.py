"""Round the convexified schedule bit by bit, the largest units first.

Rounding a large unit puts the market out of balance by much. So each round fixes only the larger units
and solves the hull again, in which smaller ones make up the difference and are the next to be mixed.
"""

import numpy as np

from chp.errors import InfeasibleError, SolverError
from chp.hull.request import Request
from chp.hull.solution import Hull
from chp.hull.solving import solve_hull
from chp.model.market import Market
from chp.scheduling.rounding import Rounding

# Each round fixes all units down to this share of the size of the largest that is mixed.
_SHARE = 0.6
_ROUNDS = 20


def dive(rounding: Rounding, request: Request, allowed_loss: float) -> np.ndarray:
    """Return a commitment by (generator, time), found by fixing units and solving the hull in rounds.

    Units are fixed at their nearest plan. If that costs more than `allowed_loss`, rounding up is tried too.
    """
    market = rounding.market
    for _ in range(_ROUNDS):
        if not rounding.mixed.any() or request.budget.spent:
            break
        fixed = _largest(market, rounding.mixed)
        hull = _with_fixed(rounding.hull, fixed, rounding.nearest, request)
        if not request.budget.spent and _cost(hull) - rounding.hull.lower_bound > allowed_loss:
            hull = min(hull, _with_fixed(rounding.hull, fixed, rounding.upward(), request), key=_cost)
        if not hull or hull.status != "optimal":
            break
        rounding = Rounding(hull)
    return rounding.upward()


def _largest(market: Market, mixed: np.ndarray) -> np.ndarray:
    size = market.fleet.power_max.max(axis=1)
    large = (size >= _SHARE * size[mixed.any(axis=1)].max()) & ~market.indifferent
    # Units that a user's rows tie together can only be fixed together.
    return large | (market.constrained & (large & market.constrained).any())


def _with_fixed(hull: Hull, fixed: np.ndarray, on: np.ndarray, request: Request) -> Hull | None:
    """Solve the hull with the `fixed` generators held to `on`. Return None if that fails."""
    market = hull.oracle.market
    fleet = market.fleet.following(np.where(fixed[:, None], on, np.nan))
    try:
        return solve_hull(request.oracle_for(market.with_fleet(fleet)), hull.continuing(request))
    except (InfeasibleError, SolverError):
        return None


def _cost(hull: Hull | None) -> float:
    return hull.upper_bound if hull else np.inf
