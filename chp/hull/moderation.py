"""Move prices that the market does not determine away from the cap and the floor.

In an empty island, or with demand exactly at capacity, a whole range of prices is optimal. An LP returns
an end of such a range, and a price at the cap or the floor would say that load is shed or power spilled.
Such prices are taken as near to 0 as they can be while they stay optimal.
"""

from dataclasses import replace

import numpy as np

from chp.hull.gap import relative_gap
from chp.hull.optimal_face import confirmed, dualised_master
from chp.hull.request import Request
from chp.hull.solution import Hull
from chp.model.abilities import CLOSE
from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.model.imbalance import needlessly_extreme
from chp.participants.grid.limits import Limits
from chp.participants.grid.live import GridSolution
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program

# After this many rounds of cuts the prices stay as they were, which is optimal too.
_MOST_ROUNDS = 200


def moderated_hull(hull: Hull, request: Request) -> Hull:
    """Return an optimal hull solution with needlessly extreme prices moved towards 0."""
    market, prices = hull.oracle.market, hull.prices
    extreme = needlessly_extreme(market, prices, hull.schedule.unserved, hull.limits)
    movable = _unpinned_constraints(hull)
    if extreme.any():
        # Losses carry an extreme price to others, which must be free to come down with it.
        movable |= extreme | (np.abs(prices) > np.abs(prices[extreme]).min() / 4)
    if not movable.any():
        return hull
    ends = np.where(movable, np.clip(0, *market.price_bounds), prices), prices
    oracle = hull.oracle_of_optima()
    master = dualised_master(oracle, prices, hull.schedule.mix.plans)
    master.lean(np.sign(prices) * movable)
    box = np.minimum(*ends), np.maximum(*ends)
    point = confirmed(
        master, oracle, lambda: master.solve(*box, request.budget), request.budget, _MOST_ROUNDS
    )
    if point and relative_gap(market, point.prices, point.value, hull.upper_bound) <= request.tol:
        return replace(
            hull, prices=point.prices, lower_bound=point.value, shadow_prices=master.solved(point.trial)
        )
    return hull


def _unpinned_constraints(hull: Hull) -> np.ndarray:
    """Return which constraints have a price although nobody mixes plans that differ in them.

    Such a row can only just be met, so any higher price is optimal too. The lowest is what slack would save.
    """
    oracle, market, (units, members) = hull.oracle, hull.oracle.market, hull.schedule.mix.plans
    unpinned = market.vector(False, [block.kind == "constraint" for block in market.rows]) & (
        hull.prices != 0
    )
    unpinned &= np.abs(hull.schedule.unserved) * market.megawatts <= CLOSE
    if not unpinned.any():
        return unpinned
    for owner, terms in (
        (units.unit, oracle.terms.terms(units)),
        (members.member, members.x @ oracle.members.terms),
    ):
        _, first, which = np.unique(owner, return_index=True, return_inverse=True)
        unpinned &= abs(terms - terms[first[which]]).sum(axis=0) * market.megawatts <= CLOSE
    # A row on a grid's flows is left as it is, since a master with a price for each bus would be too large.
    if "line_flow" in market.terms:
        unpinned &= np.diff(market.terms["line_flow"].indptr) == 0
    return unpinned


def moderated_duals(model: CommitmentProgram, program: Program, optimum: Solution) -> Solution:
    """Return an LP's optimum, with the duals of least absolute price sum if any is needlessly extreme.

    `program` is an LP of the commitment model. Its optimal duals are those of the LP over the directions in
    which one can move from the optimum. A free MW either way in each balance row adds the absolute value of
    its price to the dual's cost.
    """
    prices, unserved = model.prices(optimum.row_dual), model.unserved(optimum.x)
    priced = optimum.limits.binding() if isinstance(optimum, GridSolution) else Limits.none()
    if not needlessly_extreme(model.market, prices, unserved, priced).any():
        return optimum
    rows, limits = len(program.row_lower), Limits.none()
    if model.grid:
        limits = (priced + model.grid.tight_limits(optimum.x[program.columns["line_flow"]])).distinct()
        program = model.with_limit_rows(program, limits)
    cone = program.directions_from(optimum.x).relaxed()
    widened = cone.with_columns(membership(model.price_rows, len(cone.row_lower)), 0.0, -1.0, 1.0)
    moderated = LiveModel(widened, dual_feasibility_tolerance=1e-9).solve()
    if not moderated.found:
        return optimum
    if isinstance(optimum, GridSolution):
        price = -moderated.row_dual[rows:] * model.money / model.market.hours[limits.step]
        optimum = replace(optimum, limits=limits.priced(price.clip(0)))
    return replace(optimum, row_dual=moderated.row_dual[:rows])
