"""Take what analysis needs from a result, or say what is missing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, unknown
from chp.results.noise import PRICE_TOLERANCE


def variable(result: xr.Dataset, name: str, along: str = "time") -> xr.DataArray:
    if name not in result or along not in result[name].dims or not result[name].size:
        kind = result.attrs.get("chp_kind")
        subject = f"this Dataset (of kind '{kind}')" if kind else "this Dataset"
        raise InputError(f"{subject} has no {name} over {along}", arrays.source(result))
    return result[name]


def with_zones(result: xr.Dataset) -> xr.Dataset:
    """Return the result with a zone dimension, which `.sel(zone="BE")` takes away."""
    if "zone" in result.dims:
        return result
    zone = [result["zone"].item() if "zone" in result.coords else "system"]
    zonal = ("energy_price", "lowest_price", "highest_price", "observed_price", "demand", "shed", "spilled")
    names = [
        name
        for name in (*zonal, "net_position", "external_supply", "volume_bought", "volume_sold", "price_taker")
        if name in result
    ]
    bare = result.drop_vars("zone", errors="ignore")
    return bare.assign({name: bare[name].expand_dims("zone") for name in names}).assign_coords(zone=zone)


def zones(result: xr.Dataset, chosen: Any) -> list[Any]:
    """Return the labels of one zone or several. None means all."""
    known = {str(label): label for label in arrays.labels(result, "zone")}
    if chosen is None:
        return list(known.values())
    chosen = np.atleast_1d(chosen.values) if isinstance(chosen, xr.DataArray) else chosen
    names = dict.fromkeys(map(str, chosen if pd.api.types.is_list_like(chosen) else [chosen]))
    if not names:
        raise InputError("name at least one zone")
    for name in names:
        if name not in known:
            raise unknown("zone", name, known)
    return [known[name] for name in names]


def price_takers(result: xr.Dataset) -> list[Any]:
    """Return the zones whose price was an input. For earlier releases, infer them from the prices."""
    if "price_taker" in result and "zone" in result["price_taker"].dims:
        is_taker = result["price_taker"] == 1
        return list(result["zone"].values[is_taker.all(other_dims(is_taker, "zone")).values])
    if "zone" not in result.dims or not {"external_supply", "observed_price", "energy_price"} <= set(result):
        return []
    price = result["energy_price"]
    same = (abs(price - result["observed_price"]) <= PRICE_TOLERANCE * (1 + abs(price))) | price.isnull()
    rest = other_dims(same, "zone")
    return list(result["zone"].values[(same.all(rest) & price.notnull().any(rest)).values])


def other_carriers(result: xr.Dataset) -> list[Any]:
    """Return the zones that trade something else than electricity, such as heat."""
    if "zone_carrier" not in result or result["zone_carrier"].dims != ("zone",):
        return []
    return list(result["zone"].values[result["zone_carrier"].fillna("").values != ""])


def own_zones(result: xr.Dataset) -> list[Any]:
    """Return the zones whose electricity the market prices, or all if there are none such."""
    every, others = zones(result, None), {*price_takers(result), *other_carriers(result)}
    return [zone for zone in every if zone not in others] or every


def other_dims(data: xr.DataArray, *dims: str) -> list[Hashable]:
    return [dim for dim in data.dims if dim not in dims]


def only(data: xr.DataArray, *dims: str) -> xr.DataArray:
    """Return the array over exactly these dimensions, for a plot that has no room for more."""
    for dim in other_dims(data, *dims):
        if data.sizes[dim] > 1:
            raise InputError(f"this shows one {dim} at a time; choose it first, as in .isel({dim}=0)")
    return data.squeeze(other_dims(data, *dims), drop=True).transpose(*dims)


def names(index: Any) -> list[str]:
    """Return labels as text. Dates are shown without a time of day if all are at midnight."""
    index = pd.Index(index)
    if isinstance(index, pd.DatetimeIndex):
        return list(index.strftime("%Y-%m-%d" if index.is_normalized else "%Y-%m-%d %H:%M").fillna(""))
    return [str(label) for label in index]


def rows(data: xr.DataArray, along: str = "time") -> tuple[list[str], np.ndarray]:
    """Flatten the array to a table with a column for each label `along`. Return row names and table."""
    rest = other_dims(data, along)
    telling = [dim for dim in rest if data.sizes[dim] > 1] or rest[-1:]
    labels = [names(data[dim].values) for dim in telling]
    joined = [", ".join(parts) for parts in pd.MultiIndex.from_product(labels)] if labels else [""]
    return joined, data.transpose(*rest, along).values.reshape(-1, data.sizes[along])


def currency(result: xr.Dataset) -> str:
    return str(result.attrs.get("currency") or "currency")
