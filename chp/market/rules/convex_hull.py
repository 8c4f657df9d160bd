"""Convex hull prices, with the convexified schedule that proves them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chp.budget import Budget
from chp.market import results
from chp.market.dispatch import Dispatch
from chp.market.optimal_face import OptimalFace
from chp.market.request import Request
from chp.methods.hull import Hull, solve_hull
from chp.methods.level import Level
from chp.methods.log import Iteration, log_dataset, report
from chp.methods.search import relative_gap
from chp.model.algebra import membership
from chp.model.highs import LiveModel
from chp.model.market import Market
from chp.model.plans import Plans


def hull_prices(market: Market, request: Request) -> xr.Dataset:
    plain = request.method == Level() and request.start is None and not request.canonical
    if plain and not len(market.unit_at) and (result := _of_convex_market(market, request)) is not None:
        return result
    limits = replace(request.limits, tol=0.0) if request.canonical else request.limits
    hull = solve_hull(request.oracle_for(market), request.method, limits, request.start)
    if request.canonical and hull.status == "optimal":
        hull = OptimalFace(hull, request.budget).canonical()
    prices, search = hull.at_best.prices, hull.search
    result = xr.Dataset(results.price_variables(market, prices, hull.master.solved(hull.at_best)))
    result = results.merged(result, _convexified(market, hull), log_dataset(search.log))
    result = _certified(
        market, request, result, prices, hull.lower_bound, hull.proof.upper_bound, hull.status
    )
    return result.assign_attrs(
        volatility=search.volatility, qp_fallbacks=search.fallbacks, build_seconds=search.build_seconds
    )


def _certified(
    market: Market,
    request: Request,
    result: xr.Dataset,
    prices: np.ndarray,
    lower: float,
    upper: float,
    status: str,
) -> xr.Dataset:
    gap = relative_gap(market, prices, lower, upper)
    met = gap <= max(request.tol, 1e-11 * request.canonical)
    return results.finish(
        market,
        result,
        "prices",
        rule="convex-hull",
        method=request.method.name,
        status="stalled" if status == "optimal" and not met else status,
        lower_bound=lower,
        upper_bound=max(lower, upper),
        gap=gap,
        tol=request.tol,
    )


def _of_convex_market(market: Market, request: Request) -> xr.Dataset | None:
    """With no unit to cut, the master is just the dual of the dispatch (corollary 2), which solves faster.

    None if that does not close the gap.
    """
    building = Budget()
    dispatch = Dispatch(market)
    build_seconds, program = building.elapsed, dispatch.program
    # Shedding and spilling are rarely needed, and slow the first solve down.
    imbalance = np.concatenate([program.columns[name].ravel() for name in ("shed", "spilled")])
    live = LiveModel(program, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
    live.set_bounds(imbalance, 0, 0)
    live.solve(may_fail=True)
    live.set_bounds(imbalance, 0, np.inf)
    if (found := live.solve()).status != "optimal":
        return None
    prices, seconds = dispatch.prices(found.row_dual), request.budget.elapsed
    lower, upper = dispatch.currency(program.dual_bound(found.row_dual)), dispatch.currency(found.objective)
    row = Iteration(
        1,
        lower,
        lower,
        max(lower, upper),
        relative_gap(market, prices, lower, upper),
        0,
        0.0,
        seconds,
        0.0,
        building.elapsed - build_seconds,
    )
    if row.gap > request.tol:
        return None
    report(row, request.progress)
    result = xr.Dataset(results.price_variables(market, prices, dispatch.solved(found.x, found.row_dual)))
    result = results.merged(result, dispatch.quantities(found.x, whole=False), log_dataset([row]))
    result = _certified(market, request, result, prices, lower, upper, "optimal")
    return result.assign_attrs(volatility=0.0, qp_fallbacks=0, build_seconds=build_seconds)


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
