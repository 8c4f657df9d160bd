"""`chp.price_ranges`: how far each hull price can move, by pushing it both ways over the optimal face."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from chp.case.arrays import chosen_zones
from chp.case.timeaxis import step_positions
from chp.errors import NoResultError, Stopped
from chp.hull.optimal_face import OptimalFace
from chp.hull.request import Request
from chp.hull.solving import solve_hull
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.model.participant import PRICE
from chp.results import layout, variables
from chp.results.belonging import patched_rows
from chp.results.of_hull import convexified
from chp.results.user_input import starting_from
from chp.solver.budget import Budget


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
    with budget.running():
        market = Market(case, extensions, patched_rows(start if isinstance(start, xr.Dataset) else None))
        zones, steps = chosen_zones(market.zone, zone), step_positions(market.case, time)
        request = starting_from(market, Request(budget=budget, tol=0.0), start)
        hull = solve_hull(request.oracle_for(market), request)
        if hull.status != "optimal":
            raise NoResultError(f"the search for the hull value ended {hull.status}, so there are no ranges")
        lowest, highest, status = _ends(OptimalFace(hull, budget), zones, steps)
    attrs = {"status": status, "lower_bound": hull.lower_bound, "solve_seconds": budget.elapsed}
    schedule = convexified(market, hull)
    imbalances = schedule[list(variables.imbalances(market, hull.schedule.unserved))]
    chosen = layout.finish(market, imbalances, "ranges", **attrs).isel(zone=zones, time=steps)
    ends = {"lowest_price": lowest, "highest_price": highest}
    return chosen.assign({name: (("zone", "time"), end, {"units": PRICE}) for name, end in ends.items()})


def _ends(face: OptimalFace, zones: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the lowest and the highest prices, and the status."""
    market, status = face.oracle.market, "optimal"
    lowest, highest = np.full((2, len(zones), len(steps)), np.nan)
    try:
        for i, j in np.ndindex(lowest.shape):
            at, upwards = zones[i] * len(market.time) + steps[j], np.zeros(len(market.payment))
            upwards[at] = 1
            lowest[i, j] = face.lowest(upwards)[at]
            highest[i, j] = max(face.lowest(-upwards)[at], lowest[i, j])
    except Stopped as stop:
        status = stop.status
    return lowest, highest, status
