"""A MILP in the hands of any other solver that linopy supports."""

import ctypes
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import linopy
import numpy as np

from chp.errors import InputError, SolverError, unknown
from chp.solver.budget import Budget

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


_QUIET: dict[str, dict[str, Any]] = {"scip": {"display/verblevel": 0}, "gurobi": {"LogToConsole": 0}}


class Outcome(NamedTuple):
    status: str
    found: bool  # whether the model now holds a feasible solution
    bound: float


def check_solver(name: str) -> None:
    if name != "highs" and name not in linopy.available_solvers:
        raise unknown("or missing solver", name, linopy.available_solvers)


def solve(
    model: linopy.Model, solver: str, gap: float, budget: Budget, options: Mapping[str, Any]
) -> Outcome:
    """Solve to a relative `gap`. linopy writes the solution into the model."""
    limits = _limits(solver, gap, budget)
    settings = _QUIET.get(solver, {}) | limits | dict(options)
    if budget.seconds < np.inf:
        time_name = _OPTION_NAMES[solver][1]
        settings[time_name] = min(limits[time_name], settings[time_name])
    try:
        with _stdout_to_stderr():
            status, condition = model.solve(solver, progress=False, sanitize_zeros=False, **settings)
    except KeyboardInterrupt:
        budget.interrupt()
        return Outcome("interrupted", False, -np.inf)
    except Exception as error:  # each solver has its own types
        if options:
            raise InputError(f"solver_options: {solver} refused {dict(options)}: {error}") from error
        raise SolverError(f"{solver} failed: {error}") from error
    # Some solvers catch Ctrl-C themselves.
    if condition == "user_interrupt":
        budget.interrupt()
        condition = "interrupted"
    value = model.objective.value
    if status != "ok" or value is None or not np.isfinite(value):
        return Outcome(condition, False, -np.inf)
    if not len(model.binaries) and not len(model.integers):
        return Outcome(condition, True, value if condition == "optimal" else -np.inf)
    bound = getattr(getattr(model.solver, "report", None), "dual_bound", None)
    if bound is None:
        # "Optimal" proves a bound only if the gap that the solver stopped at is known.
        proven = condition == "optimal" and solver in _OPTION_NAMES and not options
        bound = value - gap * abs(value) if proven else -np.inf
    return Outcome(condition, True, bound)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Standard output is for results. Solvers write to it from C, so the descriptor itself is redirected."""
    sys.stdout.flush()
    try:
        saved = os.dup(1)
    except OSError:  # a program without a console
        yield
        return
    try:
        os.dup2(2, 1)
        yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def _limits(solver: str, gap: float, budget: Budget) -> dict[str, Any]:
    if solver not in _OPTION_NAMES:
        if budget.seconds < np.inf:
            raise InputError(
                f"chp does not know what {solver} calls its time limit; put it in solver_options"
            )
        return {}
    gap_name, time_name = _OPTION_NAMES[solver]
    seconds = {time_name: max(1, round(budget.remaining))} if budget.seconds < np.inf else {}
    return {gap_name: gap} | seconds
