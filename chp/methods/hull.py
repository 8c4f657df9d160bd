"""Solve the Lagrangian dual (3.3) of a market with any method."""

from dataclasses import dataclass

import numpy as np

from chp.methods.convex_oracle import WithConvexOracle
from chp.methods.live_master import LiveMaster, Responder, Trial
from chp.methods.search import Limits, Method, Search
from chp.methods.start import merit_order_prices, nudged, typical_price
from chp.model.plans import Plans
from chp.oracle.fleet import Oracle


@dataclass
class Hull:
    """`at_best` is the master at the best prices, and `proof` the one that gives the upper bound."""

    status: str
    oracle: Oracle
    search: Search
    master: LiveMaster
    at_best: Trial
    proof: Trial
    lower_bound: float

    def mix(self) -> tuple[Plans, np.ndarray]:
        """The convexified schedule as weighted plans, with every twin given its own."""
        plans, weight = self.master.mix(self.proof)
        order = np.argsort(plans.unit, kind="stable")
        counts = np.bincount(plans.unit, minlength=len(self.oracle.distinct))
        own, first = counts[self.oracle.twin], (np.cumsum(counts) - counts)[self.oracle.twin]
        unit = np.repeat(np.arange(len(own)), own)
        rows = order[first[unit] + np.arange(len(unit)) - (np.cumsum(own) - own)[unit]]
        return plans.take(rows)._replace(unit=unit), weight[rows]


def solve_hull(oracle: Oracle, method: Method, limits: Limits, start: np.ndarray | None = None) -> Hull:
    market, began = oracle.market, limits.budget.elapsed
    prices = merit_order_prices(market) if start is None else np.clip(start, *market.price_bounds)
    step = typical_price(market, prices) * (0.05 if start is None else 0.005)
    if start is None and method.accelerated:
        prices, step = nudged(oracle, prices, step, limits.budget)
    spent_on_start = limits.budget.elapsed - began

    dualised = method.dualise_convex or not market.participants
    responder: Responder = oracle if dualised else WithConvexOracle(oracle)
    pools = oracle.pools() if method.accelerated and method.per_unit_cuts and dualised else None
    search = Search(responder, prices, step, method.per_unit_cuts, limits, pools)
    search.oracle_seconds += spent_on_start
    status = search.run(method)
    hull = Hull(status, oracle, search, search.master, search.best.trial, search.proof, search.best.value)
    return hull if dualised else _with_duals(hull)


def _with_duals(hull: Hull) -> Hull:
    """Flows and water values come from the dualised master, given the plans that the search mixed."""
    oracle, prices = hull.oracle, hull.at_best.prices
    master = LiveMaster(oracle, oracle.respond(prices), oracle.block, hull.search.scale)
    at_best = master.solve(prices, prices)
    plans, _ = hull.master.mix(hull.proof)
    master.add_plans(plans.take(plans.unit < len(oracle.distinct)))
    proof = master.solve(*oracle.market.price_bounds)
    assert at_best and proof
    return Hull(hull.status, oracle, hull.search, master, at_best, proof, hull.lower_bound)
