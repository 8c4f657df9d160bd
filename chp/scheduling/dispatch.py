"""The cheapest dispatch of a commitment."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.model.commitment_program import CommitmentProgram
from chp.participants.book.orders import ACCEPTED
from chp.scheduling.acceptances import best_acceptances
from chp.solver.budget import Budget, overtime, running
from chp.solver.highs import Solution
from chp.solver.program import Program
from chp.solver.reduced import ReducedModel


class Dispatch(NamedTuple):
    program: Program
    solution: Solution


def dispatch(
    model: CommitmentProgram,
    on: np.ndarray,
    program: Program | None = None,
    budget: Budget | None = None,
    gap: float = 1e-10,
) -> Dispatch:
    """The LP that is left when the units' commitment is `on`, in `program` or else the whole model, solved.

    Orders that are still open are accepted or rejected first, to within `gap`. Where the commitment leaves
    such choices, the solution has their MILP's bound, and if time runs out over them, its status says so.
    """
    market, program = model.market, model.with_commitment_fixed(on, program)
    if whole := _other_choices(model, program, budget, gap):
        if not whole.found:
            return Dispatch(program, whole)
        choices, budget = whole.x[program.integer].round(), None
        program = program.with_bounds(program.integer, choices, choices)
    program, budget = program.relaxed(), budget or overtime()
    live = model.solver(program) if model.grid else ReducedModel(program)
    found = live.solve(budget)
    if not found.found:
        return Dispatch(program, found)
    stocks = [program.columns[name].ravel() for each in market.participants for name in each.stocks]
    if stocks:
        # Water that is worth nothing within the horizon is still not spilled while there is room for it.
        preference = np.zeros(len(program.cost))
        preference[np.concatenate(stocks)] = -1
        found = live.among_optima(found, preference, budget)
    return Dispatch(program, replace(found, status=whole.status, bound=whole.bound) if whole else found)


def _other_choices(
    model: CommitmentProgram, program: Program, budget: Budget | None, gap: float
) -> Solution | None:
    """Only a non-convex cost, a user's rows or orders leave a choice that the commitment does not settle."""
    market, orders = model.market, program.columns.get(ACCEPTED, np.zeros(0, int))
    if market.units.non_convex_cost().any() or market.constraints:
        return model.solver(program, mip_rel_gap=1e-9).solve(budget)
    if (program.lower[orders] < program.upper[orders]).any():
        return best_acceptances(model, program, gap, budget or running())
    return None


def holding_orders(model: CommitmentProgram, schedule: xr.Dataset, program: Program | None = None) -> Program:
    """The program with each order accepted or rejected as in a schedule."""
    program = program or model.program
    if not model.market.has_orders:
        return program
    return program.with_bounds(program.columns[ACCEPTED], *[schedule[ACCEPTED].values] * 2)


def commitment_of(schedule: xr.Dataset, model: CommitmentProgram) -> np.ndarray:
    """A schedule's commitment as the model has it, in which an indifferent unit is always on."""
    market = model.market
    return (schedule["commitment"].values[market.unit_at] > 0.5) | market.units.must_on
