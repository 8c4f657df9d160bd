"""Make a dimension of a case longer or shorter, for more members or for lists of another length."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.cells import default_of
from chp.case.schema import FIELDS


def with_members(case: xr.Dataset, dim: str, labels: pd.Index) -> xr.Dataset:
    """Return the case with these labels along `dim`. The first are its own members, and the rest are new."""
    return resized(case, dim, len(labels)).assign_coords({dim: labels.rename(dim)})


def resized(case: xr.Dataset, dim: str, size: int) -> xr.Dataset:
    """Cut or pad a dimension, and drop its labels. Fields get their default, and others a blank."""
    variables = {
        name: _padded(name, variable.isel({dim: slice(size)}), dim, size)
        for name, variable in case.variables.items()
        if dim in variable.dims and name != dim and size
    }
    coordinates = [name for name in variables if name in case.coords]
    return case.drop_dims(dim, errors="ignore").assign(variables).set_coords(coordinates)


def _padded(name: Hashable, variable: xr.Variable, dim: str, size: int) -> xr.Variable:
    if variable.sizes[dim] == size:
        return variable
    values, field = variable.values, FIELDS.get(str(name))
    fill = default_of(field) if field and field.kind is not object else blank_of(values.dtype)
    shape = {**variable.sizes, dim: size - variable.sizes[dim]}
    padding = np.full(list(shape.values()), fill, object if values.dtype.kind == "O" else None)
    return xr.Variable(
        variable.dims, np.concatenate([values, padding], variable.get_axis_num(dim)), variable.attrs
    )


def blank_of(dtype: np.dtype) -> Any:
    """Return what a column of this type holds for a member that has no value in it."""
    blanks = {"b": False, "M": np.datetime64("NaT", "s"), "m": np.timedelta64("NaT", "s")}
    return "" if dtype.kind in "OSUT" else blanks.get(dtype.kind, np.nan)
