"""A market with no unit to cut, such as an order book.

Its master is just the dual of its dispatch (corollary 2), one LP.
"""

from time import perf_counter

import numpy as np

from chp.hull.gap import relative_gap
from chp.hull.log import Iteration, Statistics, report
from chp.hull.moderation import moderated_duals
from chp.hull.request import Request
from chp.hull.solution import Convexified, Hull
from chp.model.commitment_program import CommitmentProgram
from chp.model.plans import Mix, Plans, Response
from chp.oracle.fleet import Oracle
from chp.solver.budget import overtime
from chp.solver.highs import Solution


def solve_convex_market(oracle: Oracle, request: Request) -> Hull | None:
    """Return the hull solution from the dispatch LP, which is faster, or None if a gap remains."""
    market, began = oracle.market, perf_counter()
    model = CommitmentProgram(market)
    build_seconds = perf_counter() - began
    dispatch = _solve(model)
    if dispatch.stopped:
        dispatch.require("the dispatch")
    if dispatch.status != "optimal":
        return None
    dispatch = moderated_duals(model, model.program.relaxed(), dispatch)
    prices = model.prices(dispatch.row_dual)
    lower, upper = model.dual_bound(dispatch), model.currency(dispatch.objective)
    row = Iteration(
        number=1,
        value=lower,
        lower_bound=lower,
        upper_bound=max(lower, upper),
        gap=relative_gap(market, prices, lower, upper),
        cuts=0,
        move=0.0,
        seconds=request.budget.elapsed,
        oracle_seconds=0.0,
        master_seconds=perf_counter() - began - build_seconds,
    )
    if row.gap > request.tol:
        return None
    report(row, request.progress)
    solved, no_plans = model.solved(dispatch.x, dispatch), Plans.none(market.products, len(market.time))
    no_mix = Mix(Response(no_plans, oracle.members.plans(np.zeros(0))), np.zeros(0), np.zeros(0))
    schedule = Convexified(upper, no_mix, solved, model.unserved(dispatch.x))
    return Hull(oracle, "optimal", prices, lower, solved, schedule, Statistics([row], build_seconds))


def _solve(model: CommitmentProgram) -> Solution:
    """Solve the relaxed dispatch.

    Shedding and spilling are rarely needed and slow the first solve down, so without a grid they are allowed
    only in a second one.
    """
    program = model.program.relaxed()
    live = model.solver(program, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
    if model.grid:
        return live.solve()
    imbalance = np.concatenate([program.columns[name].ravel() for name in ("shed", "spilled")])
    live.set_bounds(imbalance, 0, 0)
    live.solve(budget := overtime(), may_fail=True)
    live.set_bounds(imbalance, 0, program.upper[imbalance])
    return live.solve(budget)
