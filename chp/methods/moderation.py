"""Move prices that the market does not determine away from the cap and the floor.

In an empty island, or with demand exactly at capacity, a whole range of prices is optimal. An LP returns
an end of such a range, and a price at the cap or the floor would say that load is shed or power spilled.
Such prices are taken as near to 0 as they can be while they stay optimal.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chp.methods.gap import relative_gap
from chp.methods.optimal_face import dualised_master, unmoved
from chp.methods.request import Request
from chp.methods.solution import Hull
from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.model.imbalance import needlessly_extreme
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program

# After these many the prices stay as they were, which is optimal too.
_MOST_ROUNDS = 200


def moderated_hull(hull: Hull, request: Request) -> Hull:
    """An optimal hull solution, with the master leaning towards 0 in the prices that are extreme."""
    oracle, market, prices = hull.oracle, hull.oracle.market, hull.prices
    extreme = needlessly_extreme(market, prices, hull.schedule.unserved)
    if not extreme.any():
        return hull
    # Losses carry an extreme price to others, which must be free to come down with it.
    movable = extreme | (np.abs(prices) > np.abs(prices[extreme]).min() / 4)
    ends = np.where(movable, np.clip(0, *market.price_bounds), prices), prices
    master = dualised_master(oracle, prices, hull.schedule.plans)
    master.lean(np.sign(prices) * movable)
    before = prices * np.nan
    for _ in range(_MOST_ROUNDS):
        if not (trial := master.solve(np.minimum(*ends), np.maximum(*ends), request.budget)):
            break
        value, cuts = master.evaluate(oracle.respond(trial.prices, request.budget), trial)
        if not len(cuts) or unmoved(trial.prices, before):
            if relative_gap(market, trial.prices, value, hull.upper_bound) <= request.tol:
                return replace(
                    hull, prices=trial.prices, lower_bound=value, shadow_prices=master.solved(trial)
                )
            break
        master.add_cuts(cuts)
        before = trial.prices
    return hull


def moderated_duals(model: CommitmentProgram, program: Program, optimum: Solution) -> Solution:
    """An optimal solution of an LP of the commitment model, with the prices of least absolute sum if need be.

    The optimal duals are those of the LP over the directions in which one can move from the optimum. A free
    MW either way in each balance row adds the absolute value of its price to the dual's cost.
    """
    prices, unserved = model.prices(optimum.row_dual), model.unserved(optimum.x)
    if not needlessly_extreme(model.market, prices, unserved).any():
        return optimum
    cone, count = program.directions_from(optimum.x), len(prices)
    free_megawatt = membership(model.price_rows, len(cone.row_lower))
    widened = replace(
        cone,
        cost=np.append(cone.cost, np.zeros(count)),
        lower=np.append(cone.lower, -np.ones(count)),
        upper=np.append(cone.upper, np.ones(count)),
        integer=np.zeros(len(cone.cost) + count, bool),
        matrix=sp.hstack([cone.matrix, free_megawatt], format="csr"),
    )
    found = LiveModel(widened, dual_feasibility_tolerance=1e-9).solve()
    return replace(optimum, row_dual=found.row_dual) if found.found else optimum
