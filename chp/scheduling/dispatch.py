"""The cheapest dispatch of a commitment, and a solution of the commitment model as a schedule."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chp.errors import InputError, SolverError
from chp.model.commitment_program import CommitmentProgram
from chp.model.imbalance import beyond_demand, infeasible
from chp.model.participants.orders import ACCEPTED
from chp.results import accounts, layout, variables
from chp.scheduling.acceptances import best_acceptances
from chp.solver.budget import Budget, overtime, running
from chp.solver.highs import Solution
from chp.solver.program import Program
from chp.solver.reduced import ReducedModel


def dispatch(
    model: CommitmentProgram,
    on: np.ndarray,
    program: Program | None = None,
    budget: Budget | None = None,
    gap: float = 1e-10,
) -> tuple[Program, Solution]:
    """The LP that is left when the units' commitment is `on`, in `program` or else the whole model, solved.

    Orders that are still open are accepted or rejected first, to within `gap`. Where the commitment leaves
    such choices, the solution has their MILP's bound, and if time runs out over them, its status says so.
    """
    market, program = model.market, model.settled(on, program)
    if whole := _other_choices(model, program, budget, gap):
        if not whole.found:
            return program, whole
        choices, budget = whole.x[program.integer].round(), None
        program = program.with_bounds(program.integer, choices, choices)
    program, budget = program.relaxed(), budget or overtime()
    live = model.solver(program) if model.grid else ReducedModel(program)
    found = live.solve(budget)
    if not found.found:
        return program, found
    stocks = [program.columns[name].ravel() for each in market.participants for name in each.stocks]
    if stocks:
        # Water that is worth nothing within the horizon is still not spilled while there is room for it.
        preference = np.zeros(len(program.cost))
        preference[np.concatenate(stocks)] = -1
        found = live.among_optima(found, preference, budget)
    return program, replace(found, status=whole.status, bound=whole.bound) if whole else found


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


def required(model: CommitmentProgram, found: Solution, what: str) -> Solution:
    """A solution of the commitment model, or the error that says why there is none."""
    if found.status == "infeasible":
        raise infeasible(model.market, beyond_demand(model.market, _least_unserved(model)))
    if found.status == "unbounded":
        raise InputError("some participant can earn without limit, so the market has no finite cost")
    return found if found.found else found.require(what)


def _least_unserved(model: CommitmentProgram) -> np.ndarray:
    """In the LP relaxation, the least power that would have to come from nowhere, with all load shed."""
    program, market = model.program.relaxed(), model.market
    shed, cost = program.columns["shed"][~market.price_taker], np.zeros(len(program.cost))
    cost[shed] = 1
    elastic = program.with_bounds(shed, market.sheddable[~market.price_taker], np.inf)
    return model.unserved(model.solver(replace(elastic, cost=cost)).solve().require("the shortage").x)


def commitment_of(schedule: xr.Dataset, model: CommitmentProgram) -> np.ndarray:
    """A schedule's commitment as the model has it, in which an indifferent unit is always on."""
    market = model.market
    return (schedule["commitment"].values[market.unit_at] > 0.5) | market.units.must_on


def schedule_gap(model: CommitmentProgram, cost: float, bound: float) -> float:
    return np.inf if cost == np.inf else max(0.0, cost - bound) / max(abs(cost), 1e-3 * model.money)


def gap_is_met(model: CommitmentProgram, cost: float, bound: float, gap: float) -> bool:
    """A MILP's bound is only as sharp as its tolerances."""
    return schedule_gap(model, cost, bound) <= gap + 1e-9 or cost - bound <= 1e-6 * model.money


def schedule_result(
    model: CommitmentProgram, x: np.ndarray, bound: float, gap: float, budget: Budget
) -> xr.Dataset:
    """It is `optimal` if its cost is within `gap` of the proven `bound`."""
    if model.violation(x) > 1e-6:
        raise SolverError("the solver returned a schedule that breaks the model's rows")
    schedule = variables.quantities_of_solution(model, x, whole=True)
    cost = accounts.total_cost(model.market, schedule)
    return layout.finish(
        model.market,
        schedule,
        "schedule",
        status="optimal" if gap_is_met(model, cost, bound, gap) else budget.spent or "stalled",
        cost=cost,
        lower_bound=min(bound, cost),
        gap=schedule_gap(model, cost, bound),
        solve_seconds=budget.elapsed,
    )
