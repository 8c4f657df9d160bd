"""Solve the Lagrangian dual (3.3) of a market, for the convex hull rule, price ranges and `commit`.

A market in which all is convex is one LP (`convex_market.py`). Any other is a search (`search.py`).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from chp.case.arrays import source
from chp.errors import InputError, Stopped
from chp.hull.convex_market import solve_convex_market
from chp.hull.gap import relative_gap
from chp.hull.log import Statistics
from chp.hull.methods.level import Level
from chp.hull.moderation import moderated_hull
from chp.hull.optimal_face import OptimalFace, dualised_master
from chp.hull.request import Request
from chp.hull.search import Search, Unbounded
from chp.hull.solution import Convexified, Hull
from chp.hull.start import improved_start
from chp.model.imbalance import beyond_limits, infeasible
from chp.model.plans import MemberPlans, Response
from chp.model.rough_prices import merit_order_prices, typical_price
from chp.oracle.fleet import Oracle
from chp.oracle.profit_problem import UnboundedProfit
from chp.participants.grid.limits import Limits
from chp.solver.lazy import solve_lazily

# The first step as a share of a typical price: from the merit order, and from a caller's prices.
_COLD_STEP, _WARM_STEP = 0.05, 0.005

_SECOND_SEARCH_GAP = 1e-10


def solve_hull(oracle: Oracle, request: Request) -> Hull:
    """Return the hull solution of the oracle's market. Raise `Stopped` if overtime ends without prices."""
    oracle = oracle.of(oracle.market.with_ceiling(beyond_cap=True))
    as_default = request.method == Level() and request.start is None and not request.canonical
    if as_default and not len(oracle.block_by_owner) and (direct := solve_convex_market(oracle, request)):
        return direct
    hull = _within_cap_then_beyond(oracle, replace(request, tol=0.0) if request.canonical else request)
    if hull.status != "optimal":
        return hull
    try:
        if request.canonical:
            return OptimalFace(hull, request.budget).canonical()
        return moderated_hull(hull, request)
    except Stopped as stop:
        return replace(hull, status=stop.status) if request.canonical else hull


def _within_cap_then_beyond(oracle: Oracle, request: Request) -> Hull:
    """Search with prices held to the cap, and go on beyond it only if the schedule is then infeasible.

    Within the cap, any row can be missed by any amount at that price.
    """
    market, capped = oracle.market, oracle.of(oracle.market.with_ceiling(beyond_cap=False))
    first = None
    if request.start is None or (request.start <= capped.market.price_bounds[1]).all():
        with suppress(Unbounded):
            first = _by_search(capped, request)
    if first and not beyond_limits(market, first.schedule.unserved).any():
        return first
    if first and first.status not in ("optimal", "stalled"):
        return _without_upper_bound(first)
    try:
        hull = _continued(first, oracle, request) if first else _by_search(oracle, request)
    except Unbounded:
        text = "some participant can earn without limit at every price, so the market has no finite cost"
        raise InputError(text, source(market.case)) from None
    missing = beyond_limits(market, hull.schedule.unserved)
    if missing.any() and hull.status == "optimal":
        raise infeasible(market, missing)
    return _without_upper_bound(hull) if missing.any() else hull


def _continued(first: Hull, oracle: Oracle, request: Request) -> Hull:
    """Search again from the first search's prices, to a gap so small that no MW is left at the ceiling."""
    left = (request.iteration_limit or request.method.iteration_limit) - len(first.statistics.log)
    again = replace(
        first.continuing(request), tol=min(request.tol, _SECOND_SEARCH_GAP), iteration_limit=max(left, 1)
    )
    first = _without_upper_bound(first)
    try:
        hull = _by_search(oracle, again, first.statistics)
    except Stopped as stop:
        return replace(first, status=stop.status)
    met = relative_gap(oracle.market, hull.prices, hull.lower_bound, hull.upper_bound) <= request.tol
    return replace(hull, status="optimal") if met else hull


def _without_upper_bound(hull: Hull) -> Hull:
    """Discard the upper bound of an infeasible schedule, such as one that misses a hard row."""
    log = [row._replace(upper_bound=np.inf, gap=np.inf) for row in hull.statistics.log]
    return replace(
        hull, schedule=replace(hull.schedule, cost=np.inf), statistics=replace(hull.statistics, log=log)
    )


def _by_search(oracle: Oracle, request: Request, earlier: Statistics | None = None) -> Hull:
    if oracle.market.lines and not request.method.transposes:
        return _AddingOutages(oracle, request, earlier).run()
    return _one_search(oracle, request, earlier)


class _AddingOutages:
    """A search on a grid for methods with a price for each bus, which cannot add limits as they go.

    It starts with the base case's limits, and searches again with any outage limits that the schedule breaks.
    """

    def __init__(self, oracle: Oracle, request: Request, earlier: Statistics | None) -> None:
        assert oracle.market.lines
        self.oracle, self.request, self.earlier = oracle, request, earlier
        self.grid = oracle.market.lines.grid
        self.limits = (self.grid.base_limits() + request.start_limits).distinct()
        allowed = request.iteration_limit or request.method.iteration_limit
        self.last_iteration = allowed + len(earlier.log if earlier else ())

    def run(self) -> Hull:
        solve_lazily(self._search, self._broken, self._add)
        return self.hull

    def _search(self) -> Hull:
        try:
            hull = _one_search(
                self.oracle.of(self.oracle.market.watching(self.limits)), self.request, self.earlier
            )
        except Unbounded:
            if len(self.limits) >= len(every := self.grid.all_limits()):
                raise
            self.limits = every
            return self._search()
        self.hull = replace(hull, oracle=self.oracle)
        return self.hull

    def _broken(self, hull: Hull) -> Limits | None:
        if missing := self.grid.broken_limits(hull.schedule.participants.quantity("line_flow"), self.limits):
            is_last = hull.status == "optimal" and len(hull.statistics.log) >= self.last_iteration
            status = self.request.budget.spent or ("iteration_limit" if is_last else hull.status)
            self.hull = replace(_without_upper_bound(hull), status=status)
        return missing if self.hull.status == "optimal" else None

    def _add(self, missing: Limits) -> None:
        self.limits, self.earlier = self.limits + missing, self.hull.statistics
        left = self.last_iteration - len(self.earlier.log)
        self.request = replace(self.hull.continuing(self.request), iteration_limit=left)


def _one_search(oracle: Oracle, request: Request, earlier: Statistics | None) -> Hull:
    try:
        search = _prepared_search(oracle, request)
        status = search.run()
    except UnboundedProfit as error:
        advice = "" if request.method.dualise_convex else ", or leave dualise_convex on"
        raise InputError(f"{error}{advice}", source(oracle.market.case)) from None
    master, at_best, proof = search.master, search.best.trial, search.proof
    if search.oracle is not oracle:
        # Flows and water values come from the participants' duals, which that master lacks.
        units, members = master.mix(proof).plans
        unpooled = np.flatnonzero(members.member < len(oracle.members))
        members = MemberPlans(members.member[unpooled], members.x[unpooled][:, : len(oracle.members.member)])
        master = dualised_master(oracle, at_best.prices, Response(units, members))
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
    dualised = method.dualise_convex or not any(
        participant.is_convex for participant in oracle.market.participants
    )
    search = Search(oracle if dualised else oracle.with_convex_as_member(), request, start, first_step)
    search.statistics.oracle_seconds += start_seconds
    return search


def _start(oracle: Oracle, request: Request) -> tuple[np.ndarray, float]:
    """Return the first prices, and the length of the first step from them."""
    market = oracle.market
    if request.start is not None:
        prices = np.clip(request.start, *market.price_bounds)
        return prices, _WARM_STEP * typical_price(market, prices)
    prices = merit_order_prices(market)
    step = _COLD_STEP * typical_price(market, prices)
    if request.method.improves_start:
        return improved_start(oracle, prices, step, request.budget)
    return prices, step
