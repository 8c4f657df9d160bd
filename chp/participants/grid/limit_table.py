"""A grid's binding limits as variables of a result, along `limit`, and back."""

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import BASE_CASE, Limits


def limit_variables(grid: Grid, limits: Limits, flows: np.ndarray) -> dict[str, xr.Variable]:
    """Return the limits as variables of a result, sorted by step and then with the dearest first.

    A flow and its price are below 0 where the limit binds backwards.
    """
    if not len(limits):
        return {}
    limits = limits.take(np.lexsort((-limits.price, limits.step)))
    names = np.array([*map(str, arrays.labels(grid.case, "line")), ""], object)
    columns = {
        "line": names[limits.line],
        "outage": names[limits.outage],
        "time": arrays.labels(grid.case, "time").to_numpy()[limits.step],
        "flow": limits.sign * limits.flows(flows) + 0.0,
        "capacity": grid.capacity_of(limits),
        "price": limits.sign * limits.price,
    }
    return {f"limit_{name}": xr.Variable("limit", column) for name, column in columns.items()}


def limits_in(grid: Grid, result: xr.Dataset | None) -> Limits:
    """Return the limits that a result lists, without any that this grid does not have."""
    wanted = [f"limit_{name}" for name in ("line", "outage", "time", "price")]
    if result is None or not all(name in result and result[name].dims == ("limit",) for name in wanted):
        return Limits.none()
    names = arrays.labels(grid.case, "line").astype(str)
    line, outage, time, price = (result[name].values for name in wanted)
    is_base = outage == ""
    line, outage = names.get_indexer(line), np.where(is_base, BASE_CASE, names.get_indexer(outage))
    step = arrays.labels(grid.case, "time").get_indexer(time)
    known = (line >= 0) & (is_base | (outage >= 0)) & (step >= 0) & np.isfinite(price)
    sign = np.where(price < 0, -1, 1)
    return grid.existing_limits(line[known], outage[known], step[known], sign[known], np.abs(price[known]))
