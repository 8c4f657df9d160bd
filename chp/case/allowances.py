"""Limits on a total over all steps, such as emissions, when a case is cut in time.

Such a limit is a store in a zone whose carrier is `allowances`. Its level is what is left of them, and only
its bounds in the last step limit the total. So those must stay with whichever step is the last.
"""

import numpy as np
import xarray as xr

from chp.case import arrays

CARRIER = "allowances"


def stores(case: xr.Dataset) -> np.ndarray:
    """Return a mask of the case's stores that hold allowances."""
    if "zone_carrier" not in case or not case.sizes.get("storage"):
        return np.zeros(case.sizes.get("storage", 0), bool)
    return (case["zone_carrier"].values == CARRIER)[arrays.positions(case, "storage_zone")]


def with_limits_of(case: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    """Return the window `part` with the whole case's limits on totals moved to its last step."""
    if not (holds := stores(case)).any():
        return part
    is_last = np.arange(part.sizes["time"]) == part.sizes["time"] - 1
    for name in ("storage_level_min", "storage_capacity"):
        bounds = arrays.values(case, name)
        limit = np.where(is_last, bounds[:, -1:], bounds[:, :1])
        values = np.where(holds[:, None], limit, arrays.values(part, name))
        part = part.assign({name: (("storage", "time"), values)})
    return part
