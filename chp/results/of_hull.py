"""A hull solution as a result: the prices, their certificate, and the log of the search."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chp.errors import Stopped
from chp.hull.gap import relative_gap
from chp.hull.log import log_dataset
from chp.hull.request import Request
from chp.hull.solution import Hull
from chp.hull.solving import solve_hull
from chp.model.algebra import membership
from chp.model.market import Market
from chp.model.plans import Plans
from chp.oracle.fleet import Oracle
from chp.participants.grid.rent import best_rent
from chp.results import layout, variables

# Canonical prices are solved to rounding, whatever `tol` is.
_CANONICAL_GAP = 1e-11


def hull_prices(oracle: Oracle, request: Request) -> xr.Dataset:
    """Solve the hull of the oracle's market, and lay the solution out."""
    hull = _with_true_rent(solve_hull(oracle, request))
    market, statistics = oracle.market, hull.statistics
    prices = variables.with_prices(market, convexified(market, hull), hull.prices, hull.shadow_prices)
    gap = relative_gap(market, hull.prices, hull.lower_bound, hull.upper_bound)
    met = gap <= max(request.tol, _CANONICAL_GAP * request.canonical)
    return layout.finish(
        market,
        layout.merged(prices, log_dataset(statistics.log)),
        "prices",
        rule="convex-hull",
        method=request.method.name,
        status="stalled" if hull.status == "optimal" and not met else hull.status,
        lower_bound=hull.lower_bound,
        upper_bound=max(hull.lower_bound, hull.upper_bound),
        gap=gap,
        tol=float(request.tol),
        volatility=statistics.volatility,
        qp_fallbacks=statistics.qp_fallbacks,
        build_seconds=statistics.build_seconds,
        **layout.about_oracle(oracle),
    )


def _with_true_rent(hull: Hull) -> Hull:
    """Short of the optimum, a grid's multipliers may promise it more rent than any secure flows can earn."""
    market = hull.oracle.market
    if not market.lines:
        return hull
    grid, flows = market.lines.grid, hull.schedule.convex.quantity("line_flow")
    try:
        rent = best_rent(grid, market.worth(hull.prices)[:, 0], flows, hull.limits)
    except Stopped:
        return hull
    return replace(hull, lower_bound=hull.lower_bound + float((grid.rent_bound(hull.limits) - rent).sum()))


def convexified(market: Market, hull: Hull) -> xr.Dataset:
    """Each unit's weighted mean, and the plans of those that mix several."""
    (plans, weight), shape = hull.plans_of_all_units(), (market.products, len(market.time))
    mean = membership(plans.unit, len(market.unit_at)) * weight
    on = (mean @ plans.on).clip(0, 1)
    sold = (mean @ plans.quantity.reshape(len(weight), shape[0] * shape[1])).reshape(-1, *shape)
    result = variables.quantities(market, hull.schedule.convex, on, sold, hull.schedule.unserved)
    convex = market.convex_at
    fuel = variables.fuel_use(
        market,
        generator=np.concatenate([market.unit_at[plans.unit], convex]),
        on=np.concatenate([plans.on, market.fleet.may_on[convex]]),
        power=np.concatenate([plans.quantity[:, 0], result["power"].values[convex]]),
        weight=np.concatenate([weight, np.ones(len(convex))]),
    )
    mixed = np.bincount(plans.unit)[plans.unit] > 1
    return result.assign(fuel | _plan_variables(market, plans.take(mixed), weight[mixed]))


def _plan_variables(market: Market, plans: Plans, weight: np.ndarray) -> dict:
    if not len(weight):
        return {}
    found = {
        "plan_generator": ("plan", np.asarray(market.unit_names[plans.unit])),
        "plan_weight": ("plan", weight),
        "plan_commitment": (("plan", "time"), plans.on.astype(np.int8)),
        "plan_power": (("plan", "time"), plans.quantity[:, 0]),
    }
    if len(market.requirement):
        found["plan_reserve_held"] = (("plan", "reserve", "time"), plans.quantity[:, 1 + market.reserves])
    return found
