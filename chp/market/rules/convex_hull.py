"""Convex hull prices, with the convexified schedule that proves them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chp.market import results
from chp.market.optimal_face import OptimalFace
from chp.market.request import Request
from chp.methods.hull import Hull, solve_hull
from chp.methods.log import log_dataset
from chp.methods.search import relative_gap
from chp.model.algebra import membership
from chp.model.market import Market
from chp.model.plans import Plans


def hull_prices(market: Market, request: Request) -> xr.Dataset:
    limits = replace(request.limits, tol=0.0) if request.canonical else request.limits
    hull = solve_hull(request.oracle_for(market), request.method, limits, request.start)
    if request.canonical and hull.status == "optimal":
        hull = OptimalFace(hull, request.budget).canonical()
    prices, upper = hull.at_best.prices, max(hull.proof.upper_bound, hull.lower_bound)
    gap = relative_gap(market, prices, hull.lower_bound, upper)
    status = (
        hull.status
        if hull.status != "optimal" or gap <= max(request.tol, 1e-11 * request.canonical)
        else "stalled"
    )
    result = xr.Dataset(results.price_variables(market, prices, hull.master.solved(hull.at_best)))
    return results.finish(
        market,
        xr.merge(
            [result, _convexified(market, hull), log_dataset(hull.search.log)],
            join="exact",
            compat="no_conflicts",
        ),
        "prices",
        rule="convex-hull",
        method=request.method.name,
        status=status,
        lower_bound=hull.lower_bound,
        upper_bound=upper,
        gap=gap,
        tol=request.tol,
        volatility=hull.search.volatility,
        qp_fallbacks=hull.search.fallbacks,
        build_seconds=hull.search.build_seconds,
    )


def _convexified(market: Market, hull: Hull) -> xr.Dataset:
    plans, weight = hull.mix()
    average = membership(plans.unit, len(market.unit_at)) * weight
    steps = len(market.time)
    sold = (average @ plans.quantity.reshape(len(weight), market.products * steps)).reshape(
        -1, market.products, steps
    )
    unserved = (hull.proof.gradient.reshape(-1, steps) / market.hours).ravel()
    result = results.quantities(
        market, hull.master.solved(hull.proof), (average @ plans.on).clip(0, 1), sold, unserved
    )
    convex = market.convex_at
    fuel = results.fuel_use(
        market,
        np.concatenate([market.unit_at[plans.unit], convex]),
        np.concatenate([plans.on, market.fleet.may_on[convex]]),
        np.concatenate([plans.quantity[:, 0], result["power"].values[convex]]),
        np.concatenate([weight, np.ones(len(convex))]),
    )
    mixed = np.bincount(plans.unit)[plans.unit] > 1
    return result.assign(fuel | _plan_variables(market, plans.take(mixed), weight[mixed]))


def _plan_variables(market: Market, plans: Plans, weight: np.ndarray) -> dict:
    """The schedules of the units that mix several."""
    if not len(weight):
        return {}
    variables = {
        "plan_generator": ("plan", np.asarray(market.unit_names[plans.unit])),
        "plan_weight": ("plan", weight),
        "plan_commitment": (("plan", "time"), plans.on.astype(np.int8)),
        "plan_power": (("plan", "time"), plans.quantity[:, 0]),
    }
    if len(market.requirement):
        variables["plan_reserve_held"] = (("plan", "reserve", "time"), plans.quantity[:, 1 + market.reserves])
    return variables
