"""The tables of binding limits of several results, as one."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr


def limit_table(result: xr.Dataset) -> xr.Dataset:
    """The variables along `limit`."""
    return xr.Dataset({name: array.variable for name, array in result.items() if array.dims == ("limit",)})


def joined_limits(parts: Mapping[Any, xr.Dataset], dim: str) -> xr.Dataset:
    """Concatenate the results' limit tables, with each row's rule, day or scenario in `limit_<dim>`."""
    tables = [
        table.assign({f"limit_{dim}": ("limit", pd.Index([label]).repeat(table.sizes["limit"]).to_numpy())})
        for label, part in parts.items()
        if (table := limit_table(part)).sizes.get("limit")
    ]
    return xr.concat(tables, "limit") if tables else xr.Dataset()


def with_own_limits(part: xr.Dataset) -> xr.Dataset:
    """Keep only the limits of the rule, day or scenario that was selected from a joined result."""
    for dim in ("rule", "day", "scenario"):
        if f"limit_{dim}" in part and dim in part.coords and not part[dim].ndim:
            part = part.isel(limit=(part[f"limit_{dim}"] == part[dim]).values)
    return part
