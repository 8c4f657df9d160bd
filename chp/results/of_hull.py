"""A hull solution as a result: the prices, their certificate, and the log of the search."""

import numpy as np
import xarray as xr

from chp.hull.gap import relative_gap
from chp.hull.log import log_dataset
from chp.hull.request import Request
from chp.hull.solution import Hull
from chp.model.algebra import membership
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.results import layout, mixed_plans, variables

# Canonical prices are solved to rounding, whatever `tol` is.
_CANONICAL_GAP = 1e-11


def hull_result(oracle: Oracle, hull: Hull, request: Request) -> xr.Dataset:
    market, statistics = oracle.market, hull.statistics
    prices = variables.with_prices(market, convexified(market, hull), hull.prices, hull.shadow_prices)
    gap = relative_gap(market, hull.prices, hull.lower_bound, hull.upper_bound)
    met = gap <= max(request.tol, _CANONICAL_GAP if request.canonical else 0.0)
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


def convexified(market: Market, hull: Hull) -> xr.Dataset:
    """Return the convexified schedule: each unit's weighted mean, and the plans of those that mix several."""
    (plans, weight), terms = hull.plans_of_all_units(), market.fleet_terms.take(market.unit_at)
    mean = membership(plans.unit, len(market.unit_at)) * weight
    on, size = (mean @ plans.on).clip(0, 1), terms.shape[1] * terms.shape[2]
    amounts = (mean @ terms.amounts(plans).reshape(len(weight), size)).reshape(terms.shape)
    # On a grid, rerouting what a stopped search has left unserved would take longer than the search.
    may_reroute = hull.status in ("optimal", "stalled") or not market.lines
    solved, unserved = hull.schedule.participants, hull.schedule.unserved
    result = variables.quantities(market, solved, on, amounts, unserved, may_reroute=may_reroute)
    convex = market.convex_at
    fuel = variables.fuel_use(
        market,
        generator=np.concatenate([market.unit_at[plans.unit], convex]),
        on=np.concatenate([plans.on, market.fleet.may_on[convex]]),
        power=np.concatenate([plans.quantity[:, 0], result["power"].values[convex]]),
        weight=np.concatenate([weight, np.ones(len(convex))]),
    )
    of_members = dict(mixed_plans.member_variables(hull.oracle.members, hull.schedule.mix))
    return result.assign(fuel | mixed_plans.unit_variables(market, plans, weight) | of_members)
