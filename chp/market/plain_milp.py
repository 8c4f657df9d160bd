"""The whole commitment model, handed to any solver that linopy supports."""

from collections.abc import Mapping
from typing import Any

import linopy
import numpy as np
import xarray as xr

from chp.budget import Budget
from chp.errors import unknown
from chp.market import accounts
from chp.market.dispatch import Dispatch
from chp.market.request import Request
from chp.market.schedule import schedule_result
from chp.methods.start import merit_order_prices
from chp.model.highs import LiveModel
from chp.model.market import Market

# What each solver calls the relative gap and the time limit.
_OPTION_NAMES = {
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip.tolerances.mipgap", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "cbc": ("ratioGap", "sec"),
    "glpk": ("mipgap", "tmlim"),
    "xpress": ("miprelstop", "timelimit"),
    "copt": ("RelGap", "TimeLimit"),
    "mosek": ("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "mindopt": ("MIP/GapRel", "MaxTime"),
    "knitro": ("mip_opt_gap_rel", "maxtime"),
}


def plain_schedule(
    market: Market, request: Request, gap: float, solver: str, options: Mapping[str, Any]
) -> xr.Dataset:
    if solver != "highs" and solver not in linopy.available_solvers:
        raise unknown("or missing solver", solver, linopy.available_solvers)
    oracle, budget = request.oracle_for(market), request.budget
    dispatch = Dispatch(market, request.formulation)
    if solver == "highs":
        with budget.catching_ctrl_c():
            found = LiveModel(dispatch.program, **{"mip_rel_gap": gap, **options}).solve(budget)
        on, bound, status = (
            dispatch.commitment(found.x) if found.found else None,
            dispatch.currency(found.bound),
            found.status,
        )
    else:
        on, bound, status = _through_linopy(dispatch, solver, gap, budget, options)
    # Each unit's own answer to any prices is a schedule too, and gives a bound.
    prices = merit_order_prices(market)
    best = dispatch.complete(oracle.respond(prices).on[oracle.twin] if on is None else on).require(
        "the dispatch"
    )
    schedule = schedule_result(dispatch, best.x, max(bound, accounts.lagrangian(oracle, prices)), gap, budget)
    if status == "time_limit" and schedule.attrs["status"] == "stalled":
        schedule.attrs["status"] = status
    return schedule


def _through_linopy(
    dispatch: Dispatch, solver: str, gap: float, budget: Budget, options: Mapping[str, Any]
) -> tuple[np.ndarray | None, float, str]:
    """The commitment found, if any, a bound and how the solver ended."""
    model, settings = dispatch.model, dict[str, Any]()
    if solver in _OPTION_NAMES:
        gap_name, time_name = _OPTION_NAMES[solver]
        settings = {gap_name: gap} | (
            {time_name: max(1, round(budget.remaining))} if budget.seconds < np.inf else {}
        )
    try:
        status, condition = model.solve(
            solver, progress=False, sanitize_zeros=False, **(settings | dict(options))
        )
    except KeyboardInterrupt:
        budget.interrupt()
        return None, -np.inf, "interrupted"
    value = model.objective.value
    if status != "ok" or value is None or not np.isfinite(value):
        return None, -np.inf, condition
    if not len(dispatch.on_at):
        return dispatch.market.units.must_on, value if condition == "optimal" else -np.inf, condition
    bound = getattr(getattr(model.solver, "report", None), "dual_bound", None)
    if bound is None:
        # "Optimal" proves a bound only if the gap that the solver stopped at is known.
        proven = condition == "optimal" and solver in _OPTION_NAMES and not options
        bound = value - gap * abs(value) if proven else -np.inf
    return model.variables["commitment"].solution.values > 0.5, bound, condition
