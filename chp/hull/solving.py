"""Solve the Lagrangian dual (3.3) of a market, for the convex hull rule, price ranges and `commit`.

A market without units is one LP (`convex_market.py`). Any other is a search by some method (`search.py`).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from chp.case.arrays import source
from chp.errors import InputError, Stopped
from chp.hull.convex_market import solve_convex_market
from chp.hull.convex_oracle import WithConvexOracle
from chp.hull.gap import relative_gap
from chp.hull.log import Statistics
from chp.hull.methods.level import Level
from chp.hull.moderation import moderated_hull
from chp.hull.optimal_face import OptimalFace, dualised_master
from chp.hull.request import Request
from chp.hull.search import Search, Unbounded
from chp.hull.solution import Convexified, Hull
from chp.hull.start import improved_start
from chp.model.imbalance import beyond_demand, infeasible
from chp.model.rough_prices import merit_order_prices, typical_price
from chp.oracle.fleet import Oracle

# The first step as a share of a typical price: from the merit order, and from a caller's prices.
_COLD_STEP, _WARM_STEP = 0.05, 0.005


def solve_hull(oracle: Oracle, request: Request) -> Hull:
    """The hull solution of the oracle's market. `Stopped` if there are no prices at all within overtime."""
    oracle = oracle.of(oracle.market.with_ceiling(beyond_cap=True))
    as_default = request.method == Level() and request.start is None and not request.canonical
    if as_default and not len(oracle.distinct) and (direct := solve_convex_market(oracle, request)):
        return direct
    hull = _within_cap_then_beyond(oracle, replace(request, tol=0.0) if request.canonical else request)
    if hull.status != "optimal":
        return hull
    try:
        return (
            OptimalFace(hull, request.budget).canonical()
            if request.canonical
            else moderated_hull(hull, request)
        )
    except Stopped as stop:
        return replace(hull, status=stop.status) if request.canonical else hull


def _within_cap_then_beyond(oracle: Oracle, request: Request) -> Hull:
    """Search within the cap, as if any amount could be shed at it. Only if that mattered, go on beyond it."""
    market, capped = oracle.market, oracle.of(oracle.market.with_ceiling(beyond_cap=False))
    first = None
    if request.start is None or (request.start <= capped.market.price_bounds[1]).all():
        with suppress(Unbounded):
            first = _by_search(capped, request)
    if first and not beyond_demand(market, first.schedule.unserved).any():
        return first
    if first and first.status not in ("optimal", "stalled"):
        return _without_upper_bound(first)
    try:
        hull = _continued(first, oracle, request) if first else _by_search(oracle, request)
    except Unbounded:
        text = "some participant can earn without limit at every price, so the market has no finite cost"
        raise InputError(text, source(market.case)) from None
    missing = beyond_demand(market, hull.schedule.unserved)
    if missing.any() and hull.status == "optimal":
        raise infeasible(market, missing)
    return _without_upper_bound(hull) if missing.any() else hull


def _continued(first: Hull, oracle: Oracle, request: Request) -> Hull:
    """A second search from the first one's prices, solved so sharply that no MW is left at the ceiling."""
    left = (request.iteration_limit or request.method.iteration_limit) - len(first.statistics.log)
    again = replace(first.continuing(request), tol=min(request.tol, 1e-10), iteration_limit=max(left, 1))
    first = _without_upper_bound(first)
    try:
        hull = _by_search(oracle, again, first.statistics)
    except Stopped as stop:
        return replace(first, status=stop.status)
    met = relative_gap(oracle.market, hull.prices, hull.lower_bound, hull.upper_bound) <= request.tol
    return replace(hull, status="optimal") if met else hull


def _without_upper_bound(hull: Hull) -> Hull:
    """A schedule that sheds more than demand is not feasible, so its cost proves nothing."""
    log = [row._replace(upper_bound=np.inf, gap=np.inf) for row in hull.statistics.log]
    return replace(
        hull, schedule=replace(hull.schedule, cost=np.inf), statistics=replace(hull.statistics, log=log)
    )


def _by_search(oracle: Oracle, request: Request, earlier: Statistics | None = None) -> Hull:
    if oracle.market.lines and not request.method.transposes:
        return _adding_outages(oracle, request, earlier)
    return _one_search(oracle, request, earlier)


def _adding_outages(oracle: Oracle, request: Request, earlier: Statistics | None) -> Hull:
    """A method with a price for each bus has the base case's limits, and searches again for others."""
    assert oracle.market.lines
    grid = oracle.market.lines.grid
    limits = (grid.base_limits() + request.start_limits).distinct()
    last_iteration = (request.iteration_limit or request.method.iteration_limit) + len(
        earlier.log if earlier else ()
    )
    while True:
        try:
            hull = replace(
                _one_search(oracle.of(oracle.market.watching(limits)), request, earlier), oracle=oracle
            )
        except Unbounded:
            if len(limits) >= len(every := grid.all_limits()):
                raise
            limits = every
            continue
        flows = hull.schedule.convex.quantity("line_flow")
        if not len(missing := grid.broken_limits(flows, limits)):
            return hull
        hull, limits = _without_upper_bound(hull), limits + missing
        if hull.status != "optimal" or request.budget.spent:
            return replace(hull, status=request.budget.spent or hull.status)
        if (left := last_iteration - len(hull.statistics.log)) <= 0:
            return replace(hull, status="iteration_limit")
        request, earlier = replace(hull.continuing(request), iteration_limit=left), hull.statistics


def _one_search(oracle: Oracle, request: Request, earlier: Statistics | None) -> Hull:
    search = _prepared_search(oracle, request)
    status = search.run()
    master, at_best, proof = search.master, search.best.trial, search.proof
    if search.oracle is not oracle:
        # Flows and water values come from the participants' duals, which that master lacks.
        plans = master.mix(proof)[0]
        master = dualised_master(oracle, at_best.prices, plans.take(plans.unit < len(oracle.distinct)))
        at_best, proof = master.solve_at(at_best.prices), master.solve_anywhere()
    return Hull(
        oracle,
        status,
        at_best.prices,
        lower_bound=search.best.value,
        shadow_prices=master.solved(at_best),
        schedule=Convexified.of(master, proof),
        statistics=search.statistics.after(earlier) if earlier else search.statistics,
    )


def _prepared_search(oracle: Oracle, request: Request) -> Search:
    began, method = request.budget.elapsed, request.method
    start, first_step = _start(oracle, request)
    start_seconds = request.budget.elapsed - began
    dualised = method.dualise_convex or not oracle.market.participants
    search = Search(oracle if dualised else WithConvexOracle(oracle), request, start, first_step)
    search.statistics.oracle_seconds += start_seconds
    return search


def _start(oracle: Oracle, request: Request) -> tuple[np.ndarray, float]:
    """The first prices, and the length of the first step from them."""
    market = oracle.market
    if request.start is not None:
        prices = np.clip(request.start, *market.price_bounds)
        return prices, _WARM_STEP * typical_price(market, prices)
    prices = merit_order_prices(market)
    step = _COLD_STEP * typical_price(market, prices)
    return (
        improved_start(oracle, prices, step, request.budget)
        if request.method.improves_start
        else (prices, step)
    )
