"""Match the time that a tranche or a series names to the steps of its case, however it is written."""

from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from chp.case.intervals import HOUR, NO_STEP, Spans
from chp.case.schema import STEP_TOLERANCE
from chp.case.time_labels import TimeAxis
from chp.errors import InputError, Problem


def steps_named(given: np.ndarray, time: TimeAxis, timezone: str) -> np.ndarray:
    """Return the position of the step that each label names, or -1.

    Dates in a datetime64 array are in UTC, and other dates without a zone are local.
    """
    if given.dtype.kind == time.labels.dtype.kind and given.dtype.kind in "iuMm":
        return time.labels.get_indexer(given)
    which, distinct = pd.factorize(given, use_na_sentinel=False)
    if isinstance(time.labels, pd.DatetimeIndex):
        _check_one_step_each(pd.Index(distinct), time)
        starts = pd.DatetimeIndex([_instant(_edges(label)[0], timezone) for label in distinct])
        return time.labels.get_indexer(starts)[which]
    known = {plain_label(label): position for position, label in enumerate(time.labels)}
    return np.array([known.get(plain_label(label), -1) for label in distinct], int)[which]


def _check_one_step_each(labels: pd.Index, time: TimeAxis) -> None:
    """Refuse intervals that do not last one step, since a tranche in a Dataset has only one."""
    if not time.step_hours or not states_ends(labels):
        return
    hours = dated_spans(labels, "").lengths / HOUR
    misfits = (hours > 0) & ~np.isclose(hours, time.step_hours, rtol=STEP_TOLERANCE)
    if misfits.any():
        at = misfits.argmax()
        what = f"'{labels[at]}' lasts {hours[at]:g} h, but a step lasts {time.step_hours:g} h"
        raise InputError(
            Problem(f"{what}; chp.make_case spreads a tranche over its interval", "tranche_time")
        )


def _edges(label: Any) -> tuple[Any, Any]:
    """Return the start and the end of a period or an interval of dates, or any other label and None."""
    if isinstance(label, pd.Period):
        return label.start_time, (label + 1).start_time
    if isinstance(label, pd.Interval) and isinstance(label.left, pd.Timestamp):
        return label.left, label.right
    return label, None


def states_ends(labels: pd.Index) -> bool:
    """Whether any label is a period or an interval of dates."""
    some = labels if labels.dtype == object else labels.dropna()[:1]
    return any(_edges(label)[1] is not None for label in some)


def zone_of(labels: pd.Index) -> str:
    """Return the time zone that dates carry: UTC if they differ in it, and empty if they have none."""
    some = labels if labels.dtype == object else labels[:1]
    zones = {str(zone) for label in some if (zone := getattr(_edges(label)[0], "tzinfo", None))}
    return "UTC" if len(zones) > 1 else "".join(zones)


def dated_spans(labels: pd.Index, timezone: str) -> Spans:
    """Return the start and the length of each label.

    Dates without a zone are in `timezone`, if there is one.
    """
    if isinstance(labels, pd.PeriodIndex):
        edges = [labels.to_timestamp(), (labels + 1).to_timestamp()]
    elif isinstance(labels, pd.IntervalIndex) and isinstance(labels.left, pd.DatetimeIndex):
        edges = [labels.left, labels.right]
    elif isinstance(labels, pd.DatetimeIndex):
        edges = [labels, labels]
    else:
        edges = []
    if edges and (edges[0].tz or not timezone):
        starts, ends = (dates.tz_convert(None) if dates.tz else dates for dates in edges)
    else:
        pairs = (
            [_edges(label) for label in labels]
            if labels.dtype.kind not in "iufb"
            else [(None, None)] * len(labels)
        )
        starts = pd.DatetimeIndex([_instant(start, timezone) for start, _ in pairs])
        ends = pd.DatetimeIndex([_instant(end, timezone, is_end=True) for _, end in pairs])
    first, last = (dates.to_numpy("datetime64[us]").astype(np.int64) for dates in (starts, ends))
    return Spans(
        np.where(starts.isna(), NO_STEP, first), np.where(starts.isna() | ends.isna(), 0, last - first)
    )


def _instant(label: Any, timezone: str, is_end: bool = False) -> Any:
    """Convert a label to a timestamp without a zone, in UTC if its zone is known; NaT if it is no date.

    A local time that comes twice or never, as the clocks change, is NaT for a start. For an end it is the
    earliest instant that fits.
    """
    with suppress(ValueError, TypeError, KeyError, OverflowError):
        stamp = pd.Timestamp(label) if isinstance(label, str | date | np.datetime64) else pd.NaT
        if stamp.tzinfo is None and timezone and not isinstance(label, np.datetime64):
            ambiguous, nonexistent = (True, "shift_forward") if is_end else ("NaT", "NaT")
            stamp = stamp.tz_localize(timezone, ambiguous=ambiguous, nonexistent=nonexistent)
        return stamp if stamp.tzinfo is None else stamp.tz_convert(None)
    return pd.NaT


def plain_label(label: Any) -> str:
    """Return a label as text, with 1.0 as "1", since a blank turns a column of integers into floats."""
    return str(int(label) if isinstance(label, float | np.floating) and label.is_integer() else label)
