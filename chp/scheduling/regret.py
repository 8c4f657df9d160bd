"""Regret: the profit that a unit gives up, at the hull prices, by the other commitment in one step."""

import numpy as np

from chp.hull.solution import Hull
from chp.oracle import dynamic
from chp.solver.budget import Budget


def regrets(hull: Hull, on: np.ndarray, budget: Budget) -> np.ndarray:
    """The regret of leaving `on`, by (unit, time). It is 0, which is always safe, where it is not known."""
    market = hull.oracle.market
    known = np.flatnonzero(dynamic.fits(market.units) & ~market.constrained[market.unit_at])
    terms, worth = market.fleet_terms.take(market.unit_at[known]), market.worth(hull.prices)
    batch = dynamic.DynamicBatch(np.arange(len(known)), market.units.take(known), terms)

    def best_profit() -> np.ndarray:
        plans = batch.respond(worth)
        plans.quantity[np.isinf(plans.cost)] = 0
        return terms.profit(plans, worth)

    regret, unforced = np.zeros(on.shape), best_profit()
    for step in range(on.shape[1]):
        if budget.spent:
            break
        with batch.forcing(step, ~on[known, step]):
            regret[known, step] = (unforced - best_profit()).clip(0)
    return regret
