"""Find steps by their labels, cut a window from a case, and resample it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import allowances, arrays, book_steps, constraints, limits
from chp.case.consistency import INPUT_NOISE_SHARE
from chp.case.doubts import keep_warnings
from chp.case.schema import FIELDS, STEP_TOLERANCE
from chp.case.validate import validate
from chp.errors import InputError, Problem, recording_warnings, warn

_LOOSER_LEVEL = {"storage_level_min": np.minimum, "storage_capacity": np.maximum}


def _step(data: xr.Dataset, label: Any) -> int:
    time = arrays.local_time(data)
    if isinstance(label, xr.DataArray) and not label.ndim:
        label = label.values[()]
    if isinstance(time, pd.DatetimeIndex):
        try:
            wanted = pd.Timestamp(label)
        except (ValueError, TypeError, OverflowError):
            raise InputError(f"'{label}' is not a date and time such as 2016-09-17 18:00") from None
        # A label taken from the Dataset itself is in UTC; text without an offset is local time.
        if isinstance(label, np.datetime64):
            matches = arrays.labels(data, "time") == wanted
        elif isinstance(label, str) and re.fullmatch(r"\d\d?(:\d\d){1,2}", label.strip()):
            matches = time.time == wanted.time()
            if len(set(time.date[matches])) > 1:
                raise InputError(f"{label} comes on several days; add its date, as in '{time[matches][0]}'")
        elif wanted.tz and time.tz:
            matches = time == wanted
        else:
            matches = time.tz_localize(None) == wanted.tz_localize(None)
    else:
        matches = time.astype(str) == str(label)
    positions = np.flatnonzero(matches)
    if len(positions) > 1:
        raise InputError(
            f"{label} comes twice as the clocks go back; add its offset, as in '{time[positions[0]]}'"
        )
    if not len(positions):
        raise InputError(f"no step '{label}'; time runs from {time[0]} to {time[-1]}", arrays.source(data))
    return int(positions[0])


def step_positions(data: xr.Dataset, labels: Any) -> np.ndarray:
    """Return the positions of one step or of several, given by label. None means all."""
    if labels is None:
        return np.arange(data.sizes["time"])
    if isinstance(labels, xr.DataArray):
        labels = np.atleast_1d(labels.values)
    return np.array(
        [_step(data, label) for label in (labels if pd.api.types.is_list_like(labels) else [labels])], int
    )


def _as_hours(given: Any, what: str) -> float:
    """Convert a number of hours or a duration to a float."""
    value = given.values[()] if isinstance(given, xr.DataArray) else given
    with suppress(TypeError, ValueError, OverflowError):
        if isinstance(value, timedelta | np.timedelta64):
            return pd.Timedelta(value) / pd.Timedelta(hours=1)
        if not np.ndim(value) and np.asarray(value).dtype.kind in "biufO":
            return float(value)
    raise InputError(f"{what} must be a number of hours, not {value!r:.40}")


def whole_steps(case: xr.Dataset, hours: float, what: str) -> int:
    step, hours = float(case["step_hours"]), _as_hours(hours, what)
    if not 0 <= hours / step < np.inf or arrays.in_steps(case, hours) % 1:
        raise InputError(
            f"{what} must be a whole number of steps of {step:g} h, not {hours:g} h", arrays.source(case)
        )
    return round(hours / step)


def window(case: xr.Dataset, start: Any = None, hours: float | None = None) -> xr.Dataset:
    """The `hours` from the step labelled `start`. Dates are read in the case's time zone.

    The initial state stays as the case gives it, and a cyclic store is cyclic over the window. Orders lose
    their tranches outside it, and a day that is cut short part of its limits, each with a warning. A
    constraint on a total is refused.
    """
    case = validate(case)
    hours = None if hours is None else _as_hours(hours, "the window")
    first = 0 if start is None else _step(case, start)
    left = case.sizes["time"] - first
    count = left if hours is None else whole_steps(case, hours, "the window")
    if not 0 < count <= left:
        most = left * float(case["step_hours"])
        text = f"the window must last from one step to the {most:g} h that are left, not {hours:g} h"
        raise InputError(text, arrays.source(case))
    steps = slice(first, first + count)
    _refuse_sums_cut(case, steps)
    part = allowances.with_limits_of(case, book_steps.cut(case, steps))
    part = validate(constraints.with_daily_limits_shared(case, part, steps))
    with recording_warnings() as warnings:
        for problem in _cut_short(case, part, steps):
            warn(problem, arrays.source(case))
    keep_warnings(part, warnings)
    return part


def _refuse_sums_cut(case: xr.Dataset, steps: slice) -> None:
    names, problems = arrays.labels(case, "constraint"), []
    if steps.stop - steps.start < case.sizes["time"]:
        text = "is total, and a window cannot tell its share of the limit; make it per day, or remove it"
        problems += [
            Problem(text, "constraint_per", {"constraint": name}) for name in constraints.on_totals(case)
        ]
    if not isinstance(arrays.labels(case, "time"), pd.DatetimeIndex):
        # Without dates, the window's own days begin with its first step.
        begins_within = constraints.first_steps(case)[:, steps.start] != steps.start
        text = "is day, so without dates a window must begin where a day does"
        is_daily = arrays.values(case, "constraint_per") == "day"
        problems += [
            Problem(text, "constraint_per", {"constraint": name}) for name in names[begins_within & is_daily]
        ]
    if problems:
        raise InputError(problems, arrays.source(case))


def _cut_short(case: xr.Dataset, part: xr.Dataset, steps: slice) -> Iterator[Problem]:
    """Yield a warning for the daily limits, orders and allowances that the window cuts short."""
    for name in arrays.labels(case, "constraint")[(constraints.share_of_days(case, steps) < 1).any(axis=1)]:
        text = "the window cuts a day short, which keeps its share of the limit by hours"
        yield Problem(text, "constraint_limit", {"constraint": name})
    if len(short := book_steps.orders_cut_short(case, part)):
        text = (
            f"the window cuts this order short, and {len(short) - 1:,} more; each keeps its whole fixed cost"
        )
        yield Problem(text, where={"order": short[0]})
    if part.sizes["time"] < case.sizes["time"]:
        for name in arrays.labels(case, "storage")[allowances.stores(case)]:
            yield Problem(
                "its whole limit on a total now holds for the window alone", where={"storage": name}
            )


def resample(case: xr.Dataset, step_hours: float) -> xr.Dataset:
    """The case in longer or shorter steps. One length must be a whole multiple of the other.

    A shorter step repeats each value. A longer one takes the mean, except that an outage of a unit
    with a minimum output or of a line, or `must_run`, in any part holds for all of it. Targets, and
    bounds on a store's level, stay at step ends, and a tranche keeps its energy.
    """
    case = validate(case)
    step_hours, time = _as_hours(step_hours, "step_hours"), arrays.labels(case, "time")
    factor, longer = _factor(case, step_hours), step_hours > float(case["step_hours"])
    variables = {
        name: _resampled(case, str(name), data.variable, step_hours, factor)
        for name, data in case.data_vars.items()
    }
    if longer and "generator" in case.sizes:
        variables["availability"] = _with_outages(case, variables["availability"], factor)
    coords = {name: labels.variable for name, labels in case.coords.items() if "time" not in labels.dims}
    coords["time"] = _new_labels(time, step_hours, factor, longer)
    if case.sizes.get("tranche"):
        tranches = book_steps.resampled_tranches(case, np.asarray(coords["time"]), factor, longer)
        variables |= {name: data.variable for name, data in tranches.items()}
        coords |= {name: labels.variable for name, labels in tranches.coords.items()}
    resampled = xr.Dataset({**variables, "step_hours": step_hours}, coords, case.attrs)
    resampled.encoding = case.encoding
    return validate(resampled)


def _factor(case: xr.Dataset, step_hours: float) -> int:
    """Return how many of the shorter steps make a longer one. A result that would be too large is refused."""
    old, steps, source = float(case["step_hours"]), case.sizes["time"], arrays.source(case)
    if not 0 < step_hours < np.inf:
        raise InputError(f"step_hours must be above 0 and finite, not {step_hours:g} h", source)
    ratio, longer = max(step_hours / old, old / step_hours), step_hours > old
    if not longer and steps * ratio > limits.DIMENSION * (1 + STEP_TOLERANCE):
        text = f"a step_hours of {step_hours:g} h makes {steps * ratio:,.7g} steps"
        raise InputError(f"{text}; the limit is {limits.DIMENSION:,}", source)
    factor = round(min(ratio, limits.DIMENSION + 1))
    if abs(1 - factor / ratio) > STEP_TOLERANCE or (longer and steps % factor):
        raise InputError(f"{steps} steps of {old:g} h do not divide into steps of {step_hours:g} h", source)
    if not longer:
        _check_finer(case, step_hours, factor)
    return factor


def _check_finer(case: xr.Dataset, step_hours: float, factor: int) -> None:
    source = arrays.source(case)
    sizes = {dim: size * factor if dim in ("time", "tranche") else size for dim, size in case.sizes.items()}
    limits.check_case_sizes(sizes, source)
    # The user's own variables may have dimensions that no field has.
    for variable in case.variables.values():
        limits.check_sizes({}, prod(sizes[dim] for dim in variable.dims), source)
    is_dated = isinstance(arrays.labels(case, "time"), pd.DatetimeIndex)
    if is_dated and factor > 1 and step_hours * 3600 < 1 - STEP_TOLERANCE:
        raise InputError(
            f"step_hours is {step_hours:g} h, but steps with dates last a second or more", source
        )


def _resampled(
    case: xr.Dataset, name: str, variable: xr.Variable, step_hours: float, factor: int
) -> xr.Variable:
    old = float(case["step_hours"])
    longer = step_hours > old
    if name in ("weight", "level_weight") and variable.notnull().any():
        variable = xr.Variable("time", arrays.hours(case, name) * step_hours / old)
    elif name == "line_emergency_capacity" and longer and "time" in variable.dims:
        variable = variable.fillna(case["line_capacity"].variable)
    elif _at_step_end(name) and not longer and variable.notnull().any():
        variable = variable.set_dims({**variable.sizes, "time": case.sizes["time"]})
    if "time" not in variable.dims:
        return variable
    if name in _LOOSER_LEVEL:
        return _level_bound(case, name, factor, longer)
    return _coarser(case, name, variable, factor) if longer else _finer(name, variable, factor)


def _level_bound(case: xr.Dataset, name: str, factor: int, longer: bool) -> xr.Variable:
    """Resample a bound on the storage level, which holds at the end of a step.

    Shorter steps before that end take the looser of the bound and the one before it.
    """
    at_end = arrays.values(case, name)
    if longer:
        return xr.Variable(("storage", "time"), at_end[:, factor - 1 :: factor])
    initial = np.nan_to_num(arrays.values(case, "storage_initial_level"))
    first = np.where(arrays.values(case, "storage_cyclic"), at_end[:, -1], initial)
    bound = _LOOSER_LEVEL[name](at_end, np.column_stack([first, at_end[:, :-1]])).repeat(factor, axis=1)
    bound[:, factor - 1 :: factor] = at_end
    return xr.Variable(("storage", "time"), bound)


def _new_labels(time: pd.Index, step_hours: float, factor: int, longer: bool) -> Any:
    count = len(time) // factor if longer else len(time) * factor
    if not isinstance(time, pd.DatetimeIndex):
        return np.arange(1, count + 1)
    if longer:
        return time[::factor]
    within_old_step = pd.to_timedelta(np.arange(count) % factor * step_hours * 3600, "s")
    return time.repeat(factor) + within_old_step.round("s")


def _at_step_end(name: str) -> bool:
    return name in FIELDS and FIELDS[name].at_step_end


def _with_outages(case: xr.Dataset, availability: xr.Variable, factor: int) -> xr.Variable:
    """Set availability to 0 in each longer step in part of which a unit is forced off."""
    most = arrays.values(case, "power_max") * arrays.values(case, "availability")
    below_minimum = most < arrays.values(case, "power_min") * (1 - INPUT_NOISE_SHARE)
    stops = below_minimum & case["committable"].values[:, None]
    stopped = xr.Variable(("generator", "time"), stops.reshape(len(stops), -1, factor).any(axis=2))
    return availability * ~stopped if stopped.any() else availability


def _finer(name: str, variable: xr.Variable, factor: int) -> xr.Variable:
    steps = np.arange(variable.sizes["time"] * factor)
    repeated = variable.isel(time=steps // factor)
    return (
        repeated.where(xr.Variable("time", steps % factor == factor - 1)) if _at_step_end(name) else repeated
    )


def _coarser(case: xr.Dataset, name: str, variable: xr.Variable, factor: int) -> xr.Variable:
    variable = variable.transpose(..., "time")
    groups = variable.values.reshape(*variable.shape[:-1], -1, factor)
    merged: Any
    if _at_step_end(name):
        if np.isfinite(groups[..., :-1]).any():
            raise InputError(f"a {name} falls inside one of the longer steps", arrays.source(case))
        merged = groups[..., -1]
    elif name in ("branch_ptdf", "branch_ram") and (groups != groups[..., :1]).any():
        raise InputError(
            f"{name} changes within a longer step, and flow-based domains have no mean", arrays.source(case)
        )
    elif name == "must_run":
        merged = groups.any(axis=-1)
    elif name == "line_in_service":
        merged = groups.all(axis=-1)
    elif name in ("lost_load_price", "requirement_penalty"):
        merged = np.where(np.isnan(groups), float(case["price_cap"]), groups).mean(axis=-1)
    else:
        merged = groups.mean(axis=-1) if name in FIELDS or groups.dtype.kind == "f" else groups[..., 0]
    return xr.Variable(variable.dims, merged, variable.attrs)
