"""NetCDF: the native format of cases and results."""

import os
import threading
from math import prod
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from chp.case import limits
from chp.case.decoding import decoded, decoded_variable
from chp.case.time_labels import to_the_second
from chp.errors import InputError, InputWarning, warn
from chp.io.atomic import replacing

# The HDF5 library is not thread-safe.
LOCK = threading.RLock()


def local_path(path: Path) -> Path:
    """Return the absolute path, which the NetCDF library cannot mistake for a URL to fetch."""
    return Path(os.path.realpath(path))


def load(path: Path) -> xr.Dataset:
    """Read the whole file into memory, decode it and close it."""
    if path.stat().st_size > limits.FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes", path)
    try:
        return _plain(_decoded(_stored(path), path))
    except (InputError, InputWarning):
        raise
    except Exception as error:  # a damaged file surfaces as almost any type
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"not a readable NetCDF file ({reason})", path) from error


def _stored(path: Path) -> xr.Dataset:
    """Check the file's declared sizes against the limits, then load its values without decoding."""
    with LOCK, netCDF4.Dataset(local_path(path)) as file:
        sizes = {name: len(dim) for name, dim in file.dimensions.items()}
        limits.check_sizes(sizes, sum(prod(variable.shape) for variable in file.variables.values()), path)
        if file.groups:
            warn(f"only the root group is read, so {', '.join(file.groups)} was left out", path)
        store = xr.backends.NetCDF4DataStore(file)
        variables, attrs = store.load()
        return xr.Dataset({name: variable.load() for name, variable in variables.items()}, attrs=attrs)


def _decoded(stored: xr.Dataset, path: Path) -> xr.Dataset:
    """Decode the values, numbers first, so that an unwritten cell is not taken for a date or for True."""
    numbers = {
        name: decoded_variable(name, variable, path)
        for name, variable in stored.variables.items()
        if variable.dtype.kind in "iuf" and not str(name).startswith("x_")
    }
    data = xr.Dataset({**stored.variables, **numbers}, attrs=stored.attrs)
    data = decoded(xr.decode_cf(data, decode_timedelta=False), path)
    if "time" not in data.indexes:
        return data
    time = data.variables["time"]
    if str(time.attrs.get("dtype")).startswith("timedelta64"):
        return data.assign_coords(xr.decode_cf(data[["time"]], decode_timedelta=True).coords)
    if time.dtype.kind == "M" and stored.variables["time"].dtype.kind == "f":
        return data.assign_coords(time=("time", to_the_second(data.indexes["time"]), time.attrs))
    return data


def save(data: xr.Dataset, path: Path) -> None:
    data = _plain(data)
    data.attrs = {
        name: int(value) if isinstance(value, bool) else value for name, value in data.attrs.items()
    }
    data.attrs.setdefault("chp_format", 1)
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
    """Return a copy without encodings or fixed-width text, either of which would cut a longer label short."""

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
