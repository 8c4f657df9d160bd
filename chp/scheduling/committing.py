"""`chp.commit`: choose between the search (`search.py`), a solver's plain MILP and a user's own schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from chp.errors import InputError
from chp.hull.request import Request, check_gap
from chp.hull.solving import solve_hull
from chp.model.extensions import Extension
from chp.model.formulation import UnitFormulation
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.results.belonging import patched_rows
from chp.results.of_hull import hull_result
from chp.scheduling.completing import complete
from chp.scheduling.given import Given
from chp.scheduling.goal import Goal
from chp.scheduling.intuitive import with_intuitive_patch
from chp.scheduling.plain_milp import plain_schedule
from chp.scheduling.search import search_schedule
from chp.solver.budget import Budget


def _patched(market: Market, request: Request) -> Market:
    """Return the market with its flow-based rows as the intuitive patch leaves them at hull prices."""

    def hull_prices(oracle: Oracle, request: Request) -> xr.Dataset:
        return hull_result(oracle, solve_hull(oracle, request), request)

    return with_intuitive_patch(market, replace(request, progress=False), hull_prices)[0]


def commit_to_settle(
    case: xr.Dataset,
    *,
    time_limit: float | None,
    intuitive: bool,
    formulation: UnitFormulation | None,
    extensions: Sequence[Extension],
) -> xr.Dataset:
    """Find a schedule as `commit` does by default, but with the greater effort that a settlement needs."""
    request = Request(budget=Budget(time_limit), formulation=formulation)
    with request.budget.running():
        market = _patched(Market(case, extensions), request) if intuitive else Market(case, extensions)
        return search_schedule(request.oracle_for(market), request, Goal.to_settle(market))


def commit(
    case: xr.Dataset,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    given: xr.Dataset | xr.DataArray | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    intuitive: bool = False,
    formulation: UnitFormulation | None = None,
    extensions: Sequence[Extension] = (),
    progress: bool = False,
) -> xr.Dataset:
    """A feasible schedule with its `cost` and a proven `lower_bound`. An early stop returns the best found.

    - `gap`: the relative distance between the two at which to stop. By default it is 0.001, or 1e-10 for an
      order book, and improvements that come cheaply are taken beyond it.
    - `time_limit` (seconds) and Ctrl-C stop early.
    - `given`: any of `commitment`, `power`, `reserve_held`, `storage_charge`, `storage_discharge`,
      `link_flow`, `bid_accepted`, `order_accepted` and `tranche_accepted`, and the integer variables of your
      participants. The rest is chosen at least cost, blanks and missing members or steps included.
    - `solver`: hand the plain MILP to this linopy solver, with `solver_options`, in place of the search.
    - `intuitive`: use the flow-based rows as the intuitive patch leaves them at convex hull prices.
    """
    request = Request(budget=Budget(time_limit), formulation=formulation, progress=progress)
    check_gap("gap", 0 if gap is None else gap)
    if solver_options and (solver is None or not isinstance(solver_options, Mapping)):
        raise InputError('solver_options must be a dict, and needs a solver such as solver="highs"')
    if given is not None and solver_options:
        raise InputError("solver_options apply to the plain MILP, not to a schedule that is given")
    with request.budget.running():
        market = Market(case, extensions, patched_rows(given if isinstance(given, xr.Dataset) else None))
        market = _patched(market, request) if intuitive else market
        if given is not None:
            fixed = Given(market, given)
            if solver is not None and fixed.leaves_commitments_open:
                raise InputError("solver applies to the plain MILP, not to a schedule that is given in part")
            return complete(fixed, request, Goal.to_commit(market, gap))
        oracle, goal = request.oracle_for(market), Goal.to_commit(market, gap)
        if solver is not None:
            return plain_schedule(oracle, request, goal.gap, solver, solver_options or {})
        return search_schedule(oracle, request, goal)
