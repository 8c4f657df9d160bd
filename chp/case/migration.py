"""Keep a user's own dimensions and coordinates apart from what later formats have named alike."""

import xarray as xr

from chp.case.schema import FIELDS, TABLES
from chp.errors import warn

_SINCE = 3  # the first format to use names that were free for users in earlier releases


def with_own_names_aside(data: xr.Dataset, source: object) -> xr.Dataset:
    """Prefix `x_` to the user's dimensions and coordinates whose names a newer format has taken.

    A dimension is the user's if the case is in an older format and holds no field along it.
    """
    newer = [field for field in FIELDS.values() if field.since >= _SINCE]
    clashing = [
        field.name
        for field in newer
        if field.name in data.coords and not {*data[field.name].dims} <= {*field.dims}
    ]
    used = {
        dim
        for field in newer
        if field.name in data.variables and field.name not in clashing
        for dim in field.dims
    }
    if data.attrs.get("chp_format", _SINCE) in range(_SINCE):
        tables = {field.table for field in newer} - {
            field.table for field in FIELDS.values() if field not in newer
        }
        clashing += [
            dim for dim in TABLES if dim in tables - used and (dim in data.dims or dim in data.coords)
        ]
    for name in clashing:
        warn(f"'{name}' now has a meaning in a case, so your own was renamed x_{name}", source)
    return data.rename({name: f"x_{name}" for name in clashing}) if clashing else data
