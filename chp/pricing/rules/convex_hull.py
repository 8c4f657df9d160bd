"""Convex hull prices: the maximum of the Lagrangian (3.3), at which total uplift is least."""

from dataclasses import replace

import xarray as xr

from chp.errors import Stopped
from chp.hull.gap import relative_gap
from chp.hull.request import Request
from chp.hull.solution import Hull
from chp.hull.solving import solve_hull
from chp.oracle.fleet import Oracle
from chp.pricing.rule import PricingRule
from chp.results.of_hull import hull_result
from chp.solver.budget import grace

# Below this gap the true rent is not worth finding: it cannot raise the lower bound past the upper.
_CLOSED_GAP = 1e-8


def hull_prices(oracle: Oracle, request: Request) -> xr.Dataset:
    return hull_result(oracle, _with_true_rent(solve_hull(oracle, request)), request)


def _with_true_rent(hull: Hull) -> Hull:
    """Raise the lower bound by the congestion rent that a grid's multipliers overstate.

    Short of the optimum, they may promise more rent than any secure flows can earn. The bound holds either
    way, so it stays as it is where finding the true rent would take long.
    """
    market = hull.oracle.market
    gap = relative_gap(market, hull.prices, hull.lower_bound, hull.upper_bound)
    if not (lines := market.lines) or gap <= _CLOSED_GAP:
        return hull
    worth, flows = market.worth_by_quantity(hull.prices), hull.schedule.participants.quantity("line_flow")
    try:
        overstated = lines.overstated_rent(worth, flows, hull.limits, grace())
    except Stopped:
        return hull
    return replace(hull, lower_bound=hull.lower_bound + overstated)


RULE = PricingRule(hull_prices, quantities="convexified")
