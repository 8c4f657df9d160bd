"""The cheapest dispatch of a commitment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.model.commitment_program import CommitmentProgram
from chp.model.result_axes import values_on
from chp.participants.book.orders import ACCEPTED
from chp.scheduling.acceptances import best_acceptances
from chp.solver.budget import Budget, overtime, running
from chp.solver.highs import Solution
from chp.solver.program import Program

_TIGHTEST_MIP_GAP = 1e-9
_UNPOLISHED_ROW_TOLERANCE = 1e-9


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
    """Fix the units' commitment at `on`, in `program` or else the whole model, and solve the LP left.

    Open orders and other integer variables are chosen first, to within `gap`. Where the commitment leaves
    such choices, the solution has their MILP's bound, and if time runs out over them, its status says so.
    """
    market, program = model.market, model.with_commitment_fixed(on, program)
    if whole := _other_choices(model, program, budget, gap):
        if not whole.found:
            return Dispatch(program, whole)
        choices, budget = whole.x[program.integer].round(), None
        program = program.with_bounds(program.integer, choices, choices)
    program, budget = program.relaxed(), budget or overtime()
    live = model.solver(program, reduced=True)
    found = live.solve(budget)
    if not found.found:
        return Dispatch(program, found)
    stocks = [
        program.columns[name].ravel() for participant in market.participants for name in participant.stocks
    ]
    if stocks:
        # Water that is worth nothing within the horizon is still not spilled while there is room for it.
        preference = np.zeros(len(program.cost))
        preference[np.concatenate(stocks)] = -1
        found = live.among_optima(found, preference, budget)
    return Dispatch(program, replace(found, status=whole.status, bound=whole.bound) if whole else found)


def redispatched(model: CommitmentProgram, found: Solution, budget: Budget | None, gap: float) -> Solution:
    """Dispatch a MILP solution's integer values again, free of that MILP's tolerances and fixings.

    If there is no time for that, the MILP's own solution is returned, provided that it meets the rows.
    """
    program = holding(model.program, choices_in(model, found.x))
    again = dispatch(model, model.commitment(found.x), program, budget, gap).solution
    if again.found or not (budget and budget.spent) or model.violation(found.x) > _UNPOLISHED_ROW_TOLERANCE:
        return again
    return replace(found, objective=float(model.program.cost @ found.x + model.program.offset))


def _other_choices(
    model: CommitmentProgram, program: Program, budget: Budget | None, gap: float
) -> Solution | None:
    """Solve for the integers that the commitment leaves open, or return None if there are none.

    Only a non-convex cost, a user's rows or participants leave such a choice.
    """
    market = model.market

    def is_open(name: str) -> bool:
        at = program.columns[name]
        return bool((program.lower[at] < program.upper[at])[at >= 0].any())

    if market.units.non_convex_cost().any() or market.constraints:
        return model.solver(program, mip_rel_gap=1e-9).solve(budget)
    if not (choices := list(filter(is_open, market.choices))):
        return None
    if choices == [ACCEPTED]:
        return best_acceptances(model, program, gap, budget or running())
    return model.solver(
        program, reduced=True, mip_rel_gap=max(gap, _TIGHTEST_MIP_GAP), mip_abs_gap=1e-7
    ).solve(budget)


def holding(program: Program, choices: Mapping[str, np.ndarray]) -> Program:
    """Return the program with the named integer variables fixed at these values."""
    for name, values in choices.items():
        at = program.columns[name]
        held = values[at >= 0].round()
        program = program.with_bounds(at[at >= 0], held, held)
    return program


def choices_in(model: CommitmentProgram, x: np.ndarray) -> dict[str, np.ndarray]:
    return {name: model.solved(x).quantity(name) for name in model.market.choices}


def holding_choices(
    model: CommitmentProgram, schedule: xr.Dataset, program: Program | None = None
) -> Program:
    """Return the program with the orders and the participants' other integers fixed as in a schedule."""
    participants = model.market.participants
    choices = {
        name: values_on(schedule[name], participant.axes_of(name))
        for participant in participants
        for name in participant.choices
    }
    return holding(program or model.program, choices)


def commitment_of(schedule: xr.Dataset, model: CommitmentProgram) -> np.ndarray:
    """Return a schedule's commitment by (unit, time). As in the model, an indifferent unit is always on."""
    market = model.market
    return (schedule["commitment"].values[market.unit_at] > 0.5) | market.units.must_on
