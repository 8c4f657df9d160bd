"""`chp.commit`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import xarray as xr

from chp.budget import Budget
from chp.errors import InputError
from chp.market.given import complete
from chp.market.intuitive import with_intuitive_patch
from chp.market.plain_milp import plain_schedule
from chp.market.request import Request
from chp.market.rules.convex_hull import hull_prices
from chp.market.schedule import DEFAULT_GAP, search_schedule
from chp.model.extensions import Extension
from chp.model.formulation import UnitFormulation
from chp.model.market import Market


def commit(
    case: xr.Dataset,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    given: xr.Dataset | xr.DataArray | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    intuitive: bool = False,
    formulation: UnitFormulation | None = None,
    extensions: Sequence[Extension] = (),
    progress: bool = False,
) -> xr.Dataset:
    """A feasible schedule with its `cost` and a proven `lower_bound`. The best one found is always returned.

    - `gap`: the relative distance between the two at which to stop.
    - `time_limit` (seconds) and Ctrl-C stop early.
    - `given`: your own `commitment`, and any of `power`, `reserve_held`, `storage_charge`,
      `storage_discharge`, `link_flow` and `bid_accepted`. The rest is chosen at least cost.
    - `solver`: hand the plain MILP to this linopy solver, with `solver_options`, in place of the search.
    - `intuitive`: use the flow-based rows as the intuitive patch leaves them at convex hull prices.
    """
    budget = Budget(time_limit)
    if not isinstance(gap, Real) or not 0 <= gap < 1:
        raise InputError(f"gap must be a number from 0 up to 1, not {gap!r}")
    market, request = (
        Market(case, extensions),
        Request(budget=budget, formulation=formulation, progress=progress),
    )
    if intuitive:
        market = with_intuitive_patch(market, replace(request, progress=False), hull_prices)[0]
    if given is not None:
        return complete(market, given)
    if solver is not None:
        return plain_schedule(market, request, gap, solver, solver_options or {})
    with budget.catching_ctrl_c():
        return search_schedule(market, request, gap)
