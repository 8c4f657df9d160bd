"""`chp.price_ranges`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.budget import Budget
from chp.case.timeaxis import step_positions
from chp.errors import NoResultError, unknown
from chp.market import results
from chp.market.optimal_face import OptimalFace
from chp.market.request import Request
from chp.methods.hull import solve_hull
from chp.methods.search import Stop
from chp.model.extensions import Extension
from chp.model.market import Market


def zone_positions(zones: pd.Index, chosen: Any) -> np.ndarray:
    """Where one zone, or each of several, stands. None means all."""
    names = [str(each) for each in zones]
    listed = names if chosen is None else [str(each) for each in np.atleast_1d(chosen)]
    for name in set(listed) - set(names):
        raise unknown("zone", name, names)
    return np.array([names.index(name) for name in listed], int)


def price_ranges(
    case: xr.Dataset,
    zone: Any = None,
    time: Any = None,
    *,
    start: Any = None,
    time_limit: float | None = None,
    extensions: Sequence[Extension] = (),
) -> xr.Dataset:
    """`lowest_price` and `highest_price` of all hull prices, in the zones and steps chosen (default: all).

    Each end is reached by a whole price vector that the oracle has confirmed as optimal; the ends
    need not be reached together. `start` may be an earlier result, whose intuitive patch is kept.
    Ranges that the time limit cut off are NaN.
    """
    budget = Budget(time_limit)
    market = Market(case, extensions, results.patched_rows(start if isinstance(start, xr.Dataset) else None))
    zones, steps = zone_positions(market.zone, zone), step_positions(market.case, time)
    request, status = Request(budget=budget, tol=0.0), "optimal"
    ends = np.full((2, len(zones), len(steps)), np.nan)
    with budget.catching_ctrl_c():
        begin = None if start is None else results.price_vector(market, start)
        hull = solve_hull(request.oracle_for(market), request.method, request.limits, begin)
        if hull.status != "optimal":
            raise NoResultError(f"the search for the hull value ended {hull.status}, so there are no ranges")
        face = OptimalFace(hull, budget)
        try:
            for i, j, end in np.ndindex(len(zones), len(steps), 2):
                at, direction = zones[i] * len(market.time) + steps[j], np.zeros(len(market.payment))
                direction[at] = -1 if end else 1
                ends[end, i, j] = face.lowest(direction)[at]
        except Stop as stop:
            status = str(stop)
    dims = ("zone", "time")
    ranges = xr.Dataset({"lowest_price": (dims, ends[0]), "highest_price": (dims, np.maximum(*ends))})
    whole = results.finish(
        market,
        xr.Dataset(),
        "ranges",
        status=status,
        lower_bound=hull.lower_bound,
        solve_seconds=budget.elapsed,
    )
    chosen = whole.isel(zone=zones, time=steps)
    return chosen.assign({name: each.assign_attrs(units="currency/MWh") for name, each in ranges.items()})
