"""Find steps by their labels, cut a window from a case, and resample it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.consistency import ROUNDING
from chp.case.schema import FIELDS
from chp.case.validate import validate
from chp.errors import InputError


def _step(data: xr.Dataset, label: Any) -> int:
    time = arrays.local_time(data)
    if isinstance(time, pd.DatetimeIndex):
        try:
            wanted = pd.Timestamp(label)
        except (ValueError, TypeError):
            raise InputError(f"'{label}' is not a date and time such as 2016-09-17 18:00") from None
        # A label taken from the Dataset itself is in UTC; text without an offset is local time.
        if isinstance(label, np.datetime64):
            matches = arrays.labels(data, "time") == wanted
        else:
            matches = (time if wanted.tz and time.tz else time.tz_localize(None)) == (
                wanted if time.tz else wanted.tz_localize(None)
            )
    else:
        matches = time.astype(str) == str(label)
    found = np.flatnonzero(matches)
    if len(found) > 1:
        raise InputError(
            f"{label} comes twice as the clocks go back; add its offset, as in '{time[found[0]]}'"
        )
    if not len(found):
        raise InputError(f"no step '{label}'; time runs from {time[0]} to {time[-1]}", arrays.source(data))
    return int(found[0])


def step_positions(data: xr.Dataset, labels: Any) -> np.ndarray:
    """Where one step, or each of several, stands. None means all."""
    if labels is None:
        return np.arange(data.sizes["time"])
    if isinstance(labels, xr.DataArray):
        labels = np.atleast_1d(labels.values)
    return np.array(
        [_step(data, label) for label in (labels if pd.api.types.is_list_like(labels) else [labels])], int
    )


def whole_steps(case: xr.Dataset, hours: float, what: str) -> int:
    step = float(case["step_hours"])
    if not 0 <= hours < np.inf or abs(hours / step - round(hours / step)) > 1e-6:
        raise InputError(
            f"{what} must be a whole number of steps of {step:g} h, not {hours:g} h", arrays.source(case)
        )
    return round(hours / step)


def window(case: xr.Dataset, start: Any = None, hours: float | None = None) -> xr.Dataset:
    """The `hours` from the step labelled `start`. Dates are read in the case's time zone.

    The initial state stays as the case gives it, and a cyclic store is cyclic over the window.
    """
    case = validate(case)
    first = 0 if start is None else _step(case, start)
    left = case.sizes["time"] - first
    count = left if hours is None else whole_steps(case, hours, "the window")
    if not 0 < count <= left:
        most = left * float(case["step_hours"])
        text = f"the window must last from one step to the {most:g} h that are left, not {hours:g} h"
        raise InputError(text, arrays.source(case))
    return validate(case.isel(time=slice(first, first + count)))


def resample(case: xr.Dataset, step_hours: float) -> xr.Dataset:
    """The case in longer or shorter steps. One length must be a whole multiple of the other.

    A shorter step repeats each value. A longer one takes the mean, except that an outage of a unit
    with a minimum output, or `must_run`, in any part holds for all of it. Targets stay at step ends.
    """
    case = validate(case)
    old, time = float(case["step_hours"]), arrays.labels(case, "time")
    ratio = max(step_hours / old, old / step_hours) if 0 < step_hours < np.inf else 0.5
    factor, longer = round(ratio), step_hours > old
    if abs(ratio - factor) > 1e-6 or (longer and len(time) % factor):
        raise InputError(
            f"{len(time)} steps of {old:g} h do not divide into steps of {step_hours:g} h",
            arrays.source(case),
        )
    variables = {}
    for name, data in case.data_vars.items():
        variable = data.variable
        if name in ("weight", "level_weight") and variable.notnull().any():
            variable = xr.Variable("time", arrays.hours(case, str(name)) * step_hours / old)
        if "time" in variable.dims:
            variable = (
                _coarser(case, str(name), variable, factor) if longer else _finer(str(name), variable, factor)
            )
        elif name == "storage_target" and not longer and variable.notnull().any():
            variable = _finer(name, variable.set_dims({**variable.sizes, "time": len(time)}), factor)
        variables[name] = variable
    if longer and "generator" in case.sizes:
        variables["availability"] = _with_outages(case, variables["availability"], factor)
    count = len(time) // factor if longer else len(time) * factor
    if not isinstance(time, pd.DatetimeIndex):
        labels: Any = np.arange(1, count + 1)
    elif longer:
        labels = time[::factor]
    else:
        labels = time.repeat(factor) + pd.to_timedelta(
            np.arange(count) % factor * step_hours * 3600, "s"
        ).round("s")
    coords = {name: each for name, each in case.coords.items() if "time" not in each.dims} | {"time": labels}
    return validate(
        xr.Dataset({**variables, "step_hours": step_hours}, coords, case.attrs), arrays.source(case)
    )


def _with_outages(case: xr.Dataset, availability: xr.Variable, factor: int) -> xr.Variable:
    """A unit that must stop for part of a longer step stops for all of it."""
    most = arrays.values(case, "power_max") * arrays.values(case, "availability")
    stops = (most < arrays.values(case, "power_min") * (1 - ROUNDING)) & case["committable"].values[:, None]
    stopped = xr.Variable(("generator", "time"), stops.reshape(len(stops), -1, factor).any(axis=2))
    return availability * ~stopped if stopped.any() else availability


def _finer(name: str, variable: xr.Variable, factor: int) -> xr.Variable:
    steps = np.arange(variable.sizes["time"] * factor)
    repeated = variable.isel(time=steps // factor)
    return (
        repeated.where(xr.Variable("time", steps % factor == factor - 1))
        if name == "storage_target"
        else repeated
    )


def _coarser(case: xr.Dataset, name: str, variable: xr.Variable, factor: int) -> xr.Variable:
    variable = variable.transpose(..., "time")
    groups = variable.values.reshape(*variable.shape[:-1], -1, factor)
    merged: Any
    if name == "storage_target":
        if np.isfinite(groups[..., :-1]).any():
            raise InputError("a storage_target falls inside one of the longer steps", arrays.source(case))
        merged = groups[..., -1]
    elif name in ("branch_ptdf", "branch_ram") and (groups != groups[..., :1]).any():
        raise InputError(
            f"{name} changes within a longer step, and flow-based domains have no mean", arrays.source(case)
        )
    elif name == "must_run":
        merged = groups.any(axis=-1)
    else:
        merged = groups.mean(axis=-1) if name in FIELDS or groups.dtype.kind == "f" else groups[..., 0]
    return xr.Variable(variable.dims, merged, variable.attrs)
