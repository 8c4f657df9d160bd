"""Convex hull prices: the maximum of the Lagrangian (3.3), at which total uplift is least."""

from dataclasses import replace

import xarray as xr

from chp.errors import Stopped
from chp.hull.request import Request
from chp.hull.solution import Hull
from chp.hull.solving import solve_hull
from chp.oracle.fleet import Oracle
from chp.pricing.rule import PricingRule
from chp.results.of_hull import hull_result


def hull_prices(oracle: Oracle, request: Request) -> xr.Dataset:
    return hull_result(oracle, _with_true_rent(solve_hull(oracle, request)), request)


def _with_true_rent(hull: Hull) -> Hull:
    """Short of the optimum, a grid's multipliers may promise it more rent than any secure flows can earn."""
    market = hull.oracle.market
    if not (lines := market.lines):
        return hull
    worth, flows = market.worth_by_quantity(hull.prices), hull.schedule.participants.quantity("line_flow")
    try:
        rent = lines.best_rent(worth, flows, hull.limits)
    except Stopped:
        return hull
    promised = lines.grid.rent_bound(hull.limits).sum() + lines.worth_of_loop_flows(worth)
    return replace(hull, lower_bound=hull.lower_bound + float(promised - rent))


RULE = PricingRule(hull_prices, quantities="convexified")
