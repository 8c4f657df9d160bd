"""The cheapest dispatch of a commitment, and a solution of the commitment model as a schedule."""

import numpy as np
import xarray as xr

from chp.errors import SolverError
from chp.model.commitment_program import CommitmentProgram
from chp.results import accounts, layout, variables
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program


def dispatch(model: CommitmentProgram, on: np.ndarray, program: Program | None = None) -> Solution:
    """The LP that is left when the units' commitment is `on`, in `program` or else the whole model."""
    market, program = model.market, model.fixed(on, program=program)
    # Only a non-convex cost or a user's rows leave a choice that the commitment does not settle.
    if market.units.non_convex_cost().any() or market.constraints:
        whole = LiveModel(program, mip_rel_gap=1e-9).solve()
        if not whole.found:
            return whole
        choices = whole.x[program.integer].round()
        program = program.with_bounds(program.integer, choices, choices)
    return LiveModel(program.relaxed()).solve()


def commitment_of(schedule: xr.Dataset, model: CommitmentProgram) -> np.ndarray:
    """A schedule's commitment as the model has it, in which an indifferent unit is always on."""
    market = model.market
    return (schedule["commitment"].values[market.unit_at] > 0.5) | market.units.must_on


def schedule_result(
    model: CommitmentProgram, x: np.ndarray, bound: float, gap: float, budget: Budget
) -> xr.Dataset:
    """It is `optimal` if its cost is within `gap` of the proven `bound`."""
    if model.program.violation(x) > 1e-6:
        raise SolverError("the solver returned a schedule that breaks the model's rows")
    schedule = variables.quantities_of_solution(model, x, whole=True)
    cost = accounts.total_cost(model.market, schedule)
    reached = max(0.0, cost - bound) / max(abs(cost), 1e-3 * model.money)
    # A MILP's bound is only as sharp as its tolerances.
    met = reached <= gap + 1e-9 or cost - bound <= 1e-6 * model.money
    return layout.finish(
        model.market,
        schedule,
        "schedule",
        status="optimal" if met else budget.spent or "stalled",
        cost=cost,
        lower_bound=min(bound, cost),
        gap=reached,
        solve_seconds=budget.elapsed,
    )
