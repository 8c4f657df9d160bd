"""Solve the Lagrangian dual (3.3) of a market. The pricing rules and `commit` all begin here."""

from dataclasses import replace

import numpy as np

from chp.methods.convex_market import solve_convex_market
from chp.methods.convex_oracle import WithConvexOracle
from chp.methods.level import Level
from chp.methods.optimal_face import OptimalFace, dualised_master
from chp.methods.request import Request
from chp.methods.search import Search
from chp.methods.solution import Convexified, Hull
from chp.methods.start import nudged
from chp.model.rough_prices import merit_order_prices, typical_price
from chp.oracle.fleet import Oracle

# The first step as a share of a typical price: from the merit order, and from a caller's prices.
_COLD_STEP, _WARM_STEP = 0.05, 0.005


def solve_hull(oracle: Oracle, request: Request) -> Hull:
    """The hull solution of the oracle's market."""
    if request.canonical:
        hull = _by_search(oracle, replace(request, tol=0.0))
        return OptimalFace(hull, request.budget).canonical() if hull.status == "optimal" else hull
    all_convex, as_default = not len(oracle.distinct), request.method == Level() and request.start is None
    if all_convex and as_default and (direct := solve_convex_market(oracle, request)):
        return direct
    return _by_search(oracle, request)


def _by_search(oracle: Oracle, request: Request) -> Hull:
    method, began = request.method, request.budget.elapsed
    start, first_step = _start(oracle, request)
    start_seconds = request.budget.elapsed - began

    dualised = method.dualise_convex or not oracle.market.participants
    pools = oracle.pools() if method.accelerated and method.per_unit_cuts and dualised else None
    search = Search(oracle if dualised else WithConvexOracle(oracle), request, start, first_step, pools)
    search.statistics.oracle_seconds += start_seconds
    status = search.run()

    master, at_best, proof = search.master, search.best.trial, search.proof
    if not dualised:
        # Flows and water values come from the participants' duals, which that master lacks.
        plans = master.mix(proof)[0]
        master = dualised_master(oracle, at_best.prices, plans.take(plans.unit < len(oracle.distinct)))
        at_best, proof = master.solve_at(at_best.prices), master.solve_anywhere()
    schedule = Convexified.of(master, proof)
    shadow_prices = master.solved(at_best)
    return Hull(oracle, status, at_best.prices, search.best.value, shadow_prices, schedule, search.statistics)


def _start(oracle: Oracle, request: Request) -> tuple[np.ndarray, float]:
    """The first prices, and the length of the first step from them."""
    market = oracle.market
    if request.start is not None:
        prices = np.clip(request.start, *market.price_bounds)
        return prices, _WARM_STEP * typical_price(market, prices)
    prices = merit_order_prices(market)
    step = _COLD_STEP * typical_price(market, prices)
    return nudged(oracle, prices, step, request.budget) if request.method.accelerated else (prices, step)
