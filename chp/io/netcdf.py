"""NetCDF: the native format of cases and results."""

import threading
from math import prod
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from chp.case import limits
from chp.case.schema import FORMAT_VERSION
from chp.errors import InputError
from chp.io.atomic import replacing

# The HDF5 library is not thread-safe.
LOCK = threading.RLock()


def load(path: Path) -> xr.Dataset:
    """The whole file, in memory and closed, once its declared sizes have been checked."""
    if path.stat().st_size > limits.FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes", path)
    try:
        with LOCK:
            with netCDF4.Dataset(path) as raw:
                sizes = {name: len(dim) for name, dim in raw.dimensions.items()}
                limits.check_sizes(sizes, sum(prod(each.shape) for each in raw.variables.values()), path)
            data = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except InputError:
        raise
    except Exception as error:  # a damaged file surfaces as almost any type
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"not a readable NetCDF file ({reason})", path) from error
    return _plain(data)


def save(data: xr.Dataset, path: Path) -> None:
    data = _plain(data)
    data.attrs = {
        name: int(value) if isinstance(value, bool) else value for name, value in data.attrs.items()
    }
    data.attrs.setdefault("chp_format", FORMAT_VERSION)
    packed = {
        name: {"zlib": True, "complevel": 1}
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "fib" and variable.size > 1000
    }
    with replacing(path) as scratch, LOCK:
        try:
            data.to_netcdf(scratch, engine="netcdf4", encoding=packed)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot be stored as NetCDF: {error}", path) from error


def _plain(data: xr.Dataset) -> xr.Dataset:
    """Without encodings or fixed-width text, either of which would cut a longer label short."""

    def clean(variable: xr.Variable) -> xr.Variable:
        values = np.asarray(variable.values)
        if values.dtype.kind == "U":
            values = values.astype(object)
        return xr.Variable(variable.dims, values, variable.attrs)

    return xr.Dataset(
        {name: clean(data.variables[name]) for name in data.data_vars},
        {name: clean(data.variables[name]) for name in data.coords},
        {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in data.attrs.items()
        },
    )
