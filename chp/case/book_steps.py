"""What becomes of an order book when its case is cut in time, or resampled."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.parents import Parents


def cut(case: xr.Dataset, steps: slice) -> xr.Dataset:
    """Return the case in these steps, with only their tranches, the orders of those, and their ancestors."""
    part = case.isel(time=steps)
    if not case.sizes.get("tranche"):
        return part
    inside = np.isin(arrays.positions(case, "tranche_time"), np.arange(case.sizes["time"])[steps])
    kept = Parents.of(case).with_ancestors(arrays.positions(case, "tranche_order")[inside])
    part = part.isel(tranche=inside, order=kept, missing_dims="ignore")
    return part.drop_dims([dim for dim in ("tranche", "order") if part.sizes.get(dim) == 0])


def orders_cut_short(case: xr.Dataset, part: xr.Dataset) -> pd.Index:
    """Return the orders that have fewer tranches in `part` than in `case`.

    A parent may remain with none, and then costs nothing.
    """
    if not part.sizes.get("order"):
        return pd.Index([])
    kept = part.indexes["order"]
    before, after = (
        pd.Series(data["tranche_order"].values).value_counts().reindex(kept.astype(str), fill_value=0)
        for data in (case, part)
    )
    return kept[after < before]


def resampled_tranches(case: xr.Dataset, time: np.ndarray, factor: int, longer: bool) -> xr.Dataset:
    """Return the variables along `tranche` for new steps with these labels. Each tranche keeps its energy."""
    tranches = case[[name for name, data in case.items() if "tranche" in data.dims]]
    step = arrays.positions(case, "tranche_time")
    if longer:
        quantity = tranches["tranche_quantity"]
        return tranches.assign(
            tranche_time=("tranche", time[step // factor]),
            tranche_quantity=quantity.copy(data=quantity.values / factor),
        )
    origin, within = np.divmod(np.arange(len(step) * factor), factor)
    names = arrays.labels(case, "tranche")[origin]
    if factor > 1:
        numbered = names.dtype.kind in "iu"
        names = (
            np.arange(1, len(origin) + 1)
            if numbered
            else [f"{name} ({part + 1})" for name, part in zip(names, within, strict=True)]
        )
    finer = tranches.isel(tranche=origin).assign_coords(tranche=names)
    return finer.assign(tranche_time=("tranche", time[step[origin] * factor + within]))
