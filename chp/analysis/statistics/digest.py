"""What summaries and the parts of a report take from a result."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.statistics import clock, selection
from chp.results.noise import PRICE_TOLERANCE
from chp.results.of_constraints import by_constraint, constraint_names


def has(result: xr.Dataset, name: str, along: str = "time") -> bool:
    return name in result and along in result[name].dims and bool(result[name].notnull().any())


def digits(result: xr.Dataset) -> int:
    """Return the decimals that show three figures of a typical price."""
    sizes = np.abs(np.nan_to_num(result.get("energy_price", result.get("highest_price", 0.0))))
    return int(np.clip(2 - np.floor(np.log10(np.median(sizes[sizes > 0]))), 2, 8)) if sizes.any() else 2


def has_one_price(result: xr.Dataset) -> bool:
    """Whether all zones have the same price in each step, as far as it is shown."""
    price = result["energy_price"]
    return not (price.max("zone") - price.min("zone") > 10.0 ** -(digits(result) + 2)).any()


def has_load(result: xr.Dataset) -> bool:
    return has(result, "demand") and bool(statistics.load(result).any())


def mean_price(result: xr.Dataset, *kept: str) -> xr.DataArray:
    """Return the mean price over all dimensions but those `kept`, by load, or by time without load."""
    price = result["energy_price"]
    weight = statistics.load(result) if has_load(result) else clock.weights(result)
    return statistics.mean(price, weight, selection.other_dims(price, *kept))


def own_part(result: xr.Dataset) -> xr.Dataset:
    """Return the result for the zones that the market prices. Every overall figure is of these."""
    if "zone" not in result.dims:
        return result
    own = selection.own_zones(result)
    # Selecting copies, and a year's result takes hundreds of megabytes.
    return result if len(own) == result.sizes["zone"] else result.sel(zone=own)


def frame(columns: Any, *leading: str) -> pd.DataFrame:
    """Return named arrays as a table, with their labels as text in the leading columns."""
    data = xr.Dataset(dict(columns)).reset_coords(drop=True)
    dims = sorted(data.dims, key=lambda dim: dim not in leading)
    return (
        data.assign_coords({dim: selection.names(data[dim].values) for dim in dims})
        .to_dataframe(dims)
        .reset_index()
    )


def step_names(result: xr.Dataset) -> xr.DataArray:
    stored, zone = clock.dates(result), result.attrs.get("timezone")
    if stored is None:
        return xr.DataArray(selection.names(result["time"].values), dims="time")
    time = pd.DatetimeIndex(stored.values.ravel())
    shown = (
        time.tz_localize("UTC").tz_convert(zone).strftime("%Y-%m-%d %H:%M %Z")
        if zone
        else selection.names(time)
    )
    return xr.DataArray(np.array(shown, object).reshape(stored.shape), dims=stored.dims)


def constraint_prices(result: xr.Dataset) -> pd.DataFrame:
    """Return a row for each priced constraint, and for each rule if there are several."""
    tables = []
    priced = (by_constraint(result[f"{name}_price"], name) for name in constraint_names(result))
    for name, price in chain(*priced):
        over = selection.other_dims(price, "rule")
        figures = {
            "lowest price": price.min(over),
            "highest price": price.max(over),
            "rows with a price": (abs(price) > PRICE_TOLERANCE).sum(over),
        }
        columns = {title: data.expand_dims(constraint=[name]) for title, data in figures.items()}
        tables.append(frame(columns, "constraint"))
    return pd.concat(tables) if tables else pd.DataFrame()
