"""A solution of the commitment model as a schedule, or the error that says why there is none."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chp.errors import InputError, SolverError
from chp.model.commitment_program import CommitmentProgram
from chp.model.imbalance import beyond_limits, infeasible
from chp.results import accounts, layout, variables
from chp.solver.budget import Budget
from chp.solver.highs import Solution
from chp.solver.program import pick

# A cost is a sum of terms of both signs, and is only known to this share of their size.
_SUMMING_NOISE_SHARE = 1e-14
# For a second try at a MILP whose answer did not hold up. They cost time, so the first does without.
CAUTIOUS_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
}

_LEAST_GAP_DENOMINATOR = 1e-3  # in the model's unit of money
GAP_TOLERANCE = 1e-9  # by which a schedule's relative gap may exceed the one asked for
_ABSOLUTE_GAP = 1e-6  # in the model's unit of money
_BOUND_EXCESS_SHARE = 1e-8  # of a dispatch's cost, by which a lower bound may exceed it
_ROW_TOLERANCE = 1e-6


def require_solution(model: CommitmentProgram, found: Solution, what: str) -> Solution:
    """Return `found` if it is a solution, and otherwise raise the error that says why there is none."""
    if found.status == "infeasible":
        raise infeasible(model.market, beyond_limits(model.market, _least_unserved(model)))
    if found.status == "unbounded":
        raise InputError("some participant can earn without limit, so the market has no finite cost")
    return found if found.found else found.require(what)


def _least_unserved(model: CommitmentProgram) -> np.ndarray:
    """Return the least by which the LP relaxation must miss its hard rows, even with all load shed.

    That includes power that would have to come from nowhere.
    """
    program, market = model.program.relaxed(), model.market
    shed, cost = program.columns["shed"][~market.price_taker], np.zeros(len(program.cost))
    # Beside a hard row, power from nowhere is the last resort, so that the row is named.
    cost[shed] = 1e3 if market.is_hard.any() else 1
    elastic = program.with_bounds(shed, market.sheddable[~market.price_taker], np.inf)
    for block in market.rows:
        for slack in (program.columns[name][np.isinf(block.penalty)] for name in block.slacks):
            cost[slack], elastic = block.megawatts, elastic.with_bounds(slack, 0, np.inf)
    return model.unserved(model.solver(replace(elastic, cost=cost)).solve().require("the shortage").x)


def schedule_gap(model: CommitmentProgram, cost: float, bound: float) -> float:
    if cost == np.inf:
        return np.inf
    return max(0.0, cost - bound) / max(abs(cost), _LEAST_GAP_DENOMINATOR * model.money)


def gap_is_met(model: CommitmentProgram, cost: float, bound: float, gap: float) -> bool:
    """Whether `cost` is within the relative `gap` of `bound`, allowing for a MILP's tolerances."""
    return (
        schedule_gap(model, cost, bound) <= gap + GAP_TOLERANCE or cost - bound <= _ABSOLUTE_GAP * model.money
    )


def is_refuted(model: CommitmentProgram, bound: float, dispatch: Solution) -> bool:
    """Whether a real dispatch costs less than a bound in currency, by more than its tolerance explains."""
    cost, prices = model.currency(dispatch.objective), pick(dispatch.row_dual, model.price_rows)
    tolerance = _BOUND_EXCESS_SHARE * abs(cost) + _ROW_TOLERANCE * model.currency(1 + np.abs(prices).sum())
    return bound - cost > tolerance


def schedule_result(
    model: CommitmentProgram,
    x: np.ndarray,
    bound: float,
    gap: float,
    budget: Budget,
    *,
    may_reroute: bool = True,
) -> xr.Dataset:
    """Return `x` as a schedule, which is `optimal` if its cost is within `gap` of the proven `bound`."""
    if model.violation(x) > _ROW_TOLERANCE:
        raise SolverError("the solver returned a schedule that breaks the model's rows")
    schedule = variables.quantities_of_solution(model, x, whole=True, may_reroute=may_reroute)
    cost = accounts.total_cost(model.market, schedule)
    size_of_terms = model.currency(np.abs(model.program.cost) @ np.abs(x[: len(model.program.cost)]))
    if cost - bound <= _SUMMING_NOISE_SHARE * size_of_terms:
        bound = cost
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
