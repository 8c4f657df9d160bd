"""Match the step that a tranche names to the labels of its case, however it is written."""

from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from chp.case.time_labels import TimeAxis


def steps_named(given: np.ndarray, time: TimeAxis, timezone: str) -> np.ndarray:
    """The position of each; -1 if it is no step. Dates in an array are in UTC, and others are local."""
    if given.dtype.kind == time.labels.dtype.kind and given.dtype.kind in "iuMm":
        return time.labels.get_indexer(given)
    which, distinct = pd.factorize(given, use_na_sentinel=False)
    if isinstance(time.labels, pd.DatetimeIndex):
        return time.labels.get_indexer(pd.DatetimeIndex([_instant(each, timezone) for each in distinct]))[
            which
        ]
    known = {plain_label(label): position for position, label in enumerate(time.labels)}
    return np.array([known.get(plain_label(each), -1) for each in distinct], int)[which]


def _instant(label: Any, timezone: str) -> Any:
    """NaT if it is no date, or a local time that comes twice or never."""
    with suppress(ValueError, TypeError, KeyError, OverflowError):
        stamp = label.start_time if isinstance(label, pd.Period) else label
        stamp = pd.Timestamp(stamp) if isinstance(stamp, str | date | np.datetime64) else pd.NaT
        if stamp.tzinfo is None and timezone and not isinstance(label, np.datetime64):
            stamp = stamp.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        return stamp if stamp.tzinfo is None else stamp.tz_convert(None)
    return pd.NaT


def plain_label(label: Any) -> str:
    """A blank among whole numbers makes floats of them all, so 1.0 is the label 1."""
    return str(int(label) if isinstance(label, float | np.floating) and label.is_integer() else label)
