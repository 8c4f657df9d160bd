"""The whole commitment model as one MILP, for any solver that linopy supports."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from linopy import Model

from chp.errors import SolverError, Stopped
from chp.hull.request import Request
from chp.model.algebra import dims_of
from chp.model.commitment import build_commitment
from chp.model.commitment_program import CommitmentProgram
from chp.model.rough_prices import merit_order_prices
from chp.oracle.fleet import Oracle
from chp.participants.grid.limits import Limits
from chp.results import accounts
from chp.scheduling.dispatch import choices_in, dispatch, holding
from chp.scheduling.outcome import is_refuted, require_solution, schedule_result
from chp.scheduling.oversized_units import oversized_units, with_oversized_units_capped
from chp.solver import through_linopy
from chp.solver.budget import Budget
from chp.solver.highs import Solution
from chp.solver.lazy import solve_lazily

# The options of HiGHS that are amounts of money, which the program has scaled.
_IN_CURRENCY = ("mip_abs_gap", "objective_bound", "objective_target")


class _Outcome(NamedTuple):
    on: np.ndarray | None  # the commitment, if one was found
    bound: float
    status: str
    choices: Mapping[str, np.ndarray] = {}  # its other integer variables


def plain_schedule(
    oracle: Oracle, request: Request, gap: float, solver: str, options: Mapping[str, Any]
) -> xr.Dataset:
    through_linopy.check_solver(solver)
    model, budget = CommitmentProgram(oracle.market, request.formulation), request.budget
    if model.grid:
        # The relaxation finds most of the limits that bind, for far less than a round of the MILP each.
        model.solver(model.program.relaxed()).solve(budget)
    if solver == "highs":
        on, bound, status, choices = _by_highs(model, gap, budget, options)
    else:
        on, bound, status, choices = _by_another(model, request, solver, gap, options)
    if on is None and status not in ("time_limit", "interrupted", "node_limit"):
        with_options = f" with the solver_options {', '.join(options)}" if options else ""
        if status == "infeasible" and not options:
            require_solution(model, Solution.none(status), "the MILP")
        raise SolverError(f"{solver} found no schedule{with_options}: {status}")
    # Each unit's own answer to any prices is a schedule too, and gives a bound.
    prices = merit_order_prices(oracle.market)
    on = oracle.respond(prices).on[oracle.twin] if on is None else on
    found = dispatch(model, on, holding(model.program, choices)).solution
    if found.status == "infeasible":
        raise Stopped(status, "the MILP")
    found = require_solution(model, found, "the dispatch")
    if is_refuted(model, bound, found):
        bound = -np.inf
    if bound == -np.inf:
        with suppress(Stopped):
            bound = accounts.lagrangian(oracle, prices)
    schedule = schedule_result(model, found.x, bound, gap, budget)
    if status == "time_limit" and schedule.attrs["status"] == "stalled":
        schedule.attrs["status"] = status
    return schedule


def _by_highs(model: CommitmentProgram, gap: float, budget: Budget, options: Mapping[str, Any]) -> _Outcome:
    program = model.program
    if len(oversized_units(model.market)):
        known = dispatch(model, model.market.units.must_on, budget=budget).solution
        program = with_oversized_units_capped(model, known, budget)
    live = model.solver(program, mip_rel_gap=gap)
    live.obey(options)
    live.set_options(**{name: live.option(name) / model.money for name in _IN_CURRENCY if name in options})
    # HiGHS may prune what lies above a cut-off, so no bound beyond that is trusted.
    cut_off, found = live.option("objective_bound"), live.solve(budget)
    bound = min(found.bound, cut_off)
    if not found.found:
        return _Outcome(None, model.currency(bound), found.status)
    return _Outcome(
        model.commitment(found.x), model.currency(bound), found.status, choices_in(model, found.x)
    )


def _by_another(
    model: CommitmentProgram, request: Request, solver: str, gap: float, options: Mapping[str, Any]
) -> _Outcome:
    """Solve the MILP through linopy. On a grid, add the limits that its flows break and solve again."""
    market, grid, limits = model.market, model.grid, [model.watchlist.limits]

    def solve() -> tuple[Model, through_linopy.Outcome]:
        watching = market.watching(Limits.join(limits))
        built = build_commitment(watching, request.formulation).model
        return built, through_linopy.solve(built, solver, gap, request.budget, options)

    def broken(answer: tuple[Model, through_linopy.Outcome]) -> Limits | None:
        built, (_, found, _) = answer
        if not grid or not found or request.budget.spent:
            return None
        return grid.broken_limits(built.variables["line_flow"].solution.values, Limits.join(limits))

    built, (status, found, bound) = solve_lazily(solve, broken, limits.append)
    if not found:
        return _Outcome(None, bound, status)

    def values(name: str) -> np.ndarray:
        return built.variables[name].solution.transpose(*dims_of(built.variables[name])).values

    on = values("commitment") > 0.5 if len(model.on_at) else market.units.must_on
    return _Outcome(on, bound, status, {name: values(name) for name in market.choices})
