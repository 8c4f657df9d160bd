"""Turn any kind of time axis into labels that a case can hold, and find the length of its steps.

Dates stay dates, and periods and intervals become the dates that they start at. Dates of another
calendar become ordinary ones where those exist and are as far apart, and text where not.
"""

import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import quarter_names
from chp.case.schema import STEP_TOLERANCE
from chp.case.unit_conversion import stated_unit
from chp.case.units import hours_in
from chp.errors import InputError, Problem, warn

HOUR = np.timedelta64(1, "h")
_WRITTEN_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d")
_CALENDAR_SPACING_TOLERANCE = 1e-9  # relative: dates of two calendars within it are equally far apart
_FLOAT_DATE_NOISE = 1e-3  # the share of a step by which a date stored as a float may miss its second


class TimeAxis(NamedTuple):
    labels: pd.Index
    timezone: str = ""  # of zoned dates, whose labels are in UTC
    step_hours: float | None = None  # None if the labels do not tell
    spacing: np.ndarray | None = None  # hours between labels that are not dates, but must agree with the step
    lengths: np.ndarray | None = None  # hours that periods and intervals last, which must agree too


def time_axis(data: xr.Dataset, source: object = "") -> TimeAxis:
    """Return the time axis of a Dataset. One without labels is numbered from 1."""
    if "time" not in data.coords:
        return TimeAxis(pd.Index(np.arange(1, data.sizes["time"] + 1)))
    variable, index = data.variables["time"], data.get_index("time")
    stated = stated_unit(variable) if variable.dtype.kind in "iuf" else ""
    if " since " in stated:
        return axis_of(_dates_since(variable, source), source)
    if stated and (hours := hours_in(stated)):
        return _spaced(index, np.diff(index.to_numpy(float)) * hours.numerator / hours.denominator)
    naming = quarter_names.naming(index) if index.dtype.kind in "OT" else None
    if naming and naming.by_hour:
        return TimeAxis(index, step_hours=0.25)
    return axis_of(to_the_second(index) if _stored_as_floats(variable) else index, source)


def axis_of(index: pd.Index, source: object = "") -> TimeAxis:
    """Return the time axis that these labels make."""
    if isinstance(index, pd.DatetimeIndex):
        return _dated(index)
    if isinstance(index, pd.TimedeltaIndex):
        return _spaced(index, np.diff(index.values) / HOUR)
    if isinstance(index, pd.PeriodIndex):
        return _dated(index.to_timestamp(), index.shift(1).to_timestamp())
    if isinstance(index, pd.IntervalIndex) and isinstance(index.left, pd.DatetimeIndex):
        return _dated(index.left, index.right)
    if isinstance(index, xr.CFTimeIndex):
        return _other_calendar(index, source)
    if isinstance(index[0], date) and all(isinstance(label, date) for label in index):
        zoned = [getattr(label, "tzinfo", None) is not None for label in index]
        if all(zoned) or not any(zoned):
            return _dated(pd.to_datetime(index, utc=all(zoned)))
    return TimeAxis(index, step_hours=_written_step(index))


def spacing_problems(axis: TimeAxis, case: xr.Dataset) -> Iterator[Problem]:
    """Check that intervals last one step, and that labels which measure time are one step apart.

    As with dates, the labels of weighted steps only need to rise.
    """
    step, weighted = float(case["step_hours"]), not case["weight"].isnull().any()
    if axis.lengths is not None and not weighted:
        misfits = np.abs(axis.lengths - step) > STEP_TOLERANCE * step
        if misfits.any():
            at = misfits.argmax()
            text = f"its interval lasts {axis.lengths[at]:g} h, but step_hours is {step:g} h"
            yield Problem(text, where={"time": axis.labels[at]})
    if axis.spacing is None:
        return
    uneven = axis.spacing <= 0 if weighted else np.abs(axis.spacing - step) > STEP_TOLERANCE * step
    if uneven.any():
        at = uneven.argmax()
        text = f"comes {axis.spacing[at]:g} h after the step before it, but step_hours is {step:g} h"
        yield Problem(text, where={"time": axis.labels[at + 1]})


def to_the_second(index: pd.Index) -> pd.Index:
    """Round dates to the second if that only removes the noise of having been stored as floats."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2 or index.hasnans:
        return index
    rounded = index.round("s")
    return rounded if abs(rounded - index).max() < abs(index[1] - index[0]) * _FLOAT_DATE_NOISE else index


def _stored_as_floats(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "M" and np.dtype(variable.encoding.get("dtype", int)).kind == "f"


def _dates_since(variable: xr.Variable, source: object) -> pd.Index:
    """Decode numbers with units such as `hours since 2024-01-01`, which xarray was told to leave."""
    attrs = {**variable.attrs, "units": stated_unit(variable)}
    try:
        dates = xr.decode_cf(xr.Dataset(coords={"time": ("time", variable.values, attrs)}))
    except (TypeError, ValueError, OverflowError):
        text = f"its units, '{attrs['units']:.60}', do not give dates in its calendar"
        raise InputError(Problem(text, "time"), source) from None
    return to_the_second(dates.get_index("time"))


def _dated(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex | None = None) -> TimeAxis:
    """Return the time axis of steps that start at `dates` and, if known, end at `ends`."""
    lengths = None if ends is None else (ends - dates).to_numpy() / HOUR
    step = None if lengths is None else float(lengths[0])
    if step is None and len(dates) > 1:
        step = abs(dates[1] - dates[0]) / pd.Timedelta(hours=1)
    if dates.tz is None:
        return TimeAxis(dates, "", step, lengths=lengths)
    return TimeAxis(dates.tz_convert(None), str(dates.tz), step, lengths=lengths)


def _spaced(labels: pd.Index, spacing: np.ndarray) -> TimeAxis:
    return TimeAxis(labels, "", abs(float(spacing[0])) if len(spacing) else None, spacing)


def _other_calendar(index: xr.CFTimeIndex, source: object) -> TimeAxis:
    spacing = np.array([gap.total_seconds() for gap in np.diff(index.values)]) / 3600
    written = pd.Index([label.isoformat() for label in index], dtype=object)
    try:
        dates = pd.to_datetime(written, format="ISO8601").as_unit("ns")
        if np.allclose(np.diff(dates.values) / HOUR, spacing, rtol=_CALENDAR_SPACING_TOLERANCE, atol=0):
            return _dated(to_the_second(dates))
    except ValueError:  # 30 February, or the year 1
        pass
    text = f"these dates of the {index.calendar} calendar have no ordinary equivalents, and are kept as text"
    warn(Problem(text, "time"), source)
    return _spaced(written, spacing)


def _written_step(index: pd.Index) -> float | None:
    """Return the spacing of the first labels, if they are text such as `2024-01-01 00:15`."""
    first = index[:2].tolist()
    if len(first) < 2 or not all(isinstance(label, str) and _WRITTEN_DATE.match(label) for label in first):
        return None
    try:
        return abs(pd.Timestamp(first[1]) - pd.Timestamp(first[0])) / pd.Timedelta(hours=1)
    except (TypeError, ValueError):
        return None
