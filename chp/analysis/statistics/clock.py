"""Where the steps of a result fall on the local clock."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from chp.errors import InputError, unknown

_MONDAY = np.datetime64("2001-01-01")
_HOUR = np.timedelta64(1, "h")
_PERIODS = {"day": "datetime64[D]", "month": "datetime64[M]"}


def weights(result: xr.Dataset) -> xr.DataArray:
    """Return the hours that each step counts for; 0 where there is no step."""
    given = result["step_weight"].fillna(0.0) if "step_weight" in result else _spacing(result) or 1.0
    return (given * xr.ones_like(result["time"], float)).drop_attrs()


def dates(result: xr.Dataset) -> xr.DataArray | None:
    """Return when each step begins, as stored: in UTC if the result has a time zone."""
    candidates = (result[name] for name in ("date_time", "time") if name in result.variables)
    return next((labels.reset_coords(drop=True) for labels in candidates if labels.dtype.kind == "M"), None)


def wall_clock(result: xr.Dataset) -> xr.DataArray | None:
    """Return what the local clock shows as each step begins."""
    stored, zone = dates(result), result.attrs.get("timezone")
    if stored is None or not zone:
        return stored
    local = pd.DatetimeIndex(stored.values.ravel()).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return xr.DataArray(local.values.reshape(stored.shape), stored.coords, stored.dims)


def _spacing(result: xr.Dataset) -> float | None:
    stored = dates(result)
    if stored is None:
        return None
    gaps = np.abs(np.diff(stored.transpose(..., "time").values) / _HOUR)
    return float(gaps[gaps > 0].min()) if (gaps > 0).any() else None


def unbroken(result: xr.Dataset) -> xr.Dataset:
    """Sort dated steps and put a blank step in each gap, so that a plot does not draw across it."""
    time = result.indexes.get("time")
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 2 or not time.is_unique:
        return result
    ordered = time.sort_values()
    steps = ordered[1:] - ordered[:-1]
    whole = ordered.union(ordered[:-1][steps > 1.5 * steps.min()] + steps.min())
    return result if whole.equals(time) else result.reindex(time=whole)


def lengths(result: xr.Dataset) -> xr.DataArray:
    """Return the hours that each step lasts. A representative step's weight may be more than that."""
    weight = weights(result)
    return weight.where(weight > 0, weight.max()).clip(max=_spacing(result) or np.inf)


def _starts(result: xr.Dataset) -> xr.DataArray:
    """Return clock hours since a Monday at 00:00, which is where steps without dates begin."""
    local = wall_clock(result)
    if local is not None:
        return (local - _MONDAY) / _HOUR
    length = lengths(result)
    return length.copy(data=length.cumsum("time").values) - length


def hours_within(
    result: xr.Dataset, begin: float | xr.DataArray, end: float | xr.DataArray, days: Iterable[int] = range(7)
) -> xr.DataArray:
    """Return the part of each step's weight between these hours of these days of the week (Monday is 0)."""
    start, length = _starts(result) % 168, lengths(result)

    def so_far(hour: xr.DataArray) -> xr.DataArray:
        weeks, rest = hour // 168, hour % 168
        return sum(
            (weeks * (end - begin) + (rest - 24 * day - begin).clip(0, end - begin) for day in days),
            xr.zeros_like(hour),
        )

    # Rounding keeps a step of 20 minutes from leaking into the next hour.
    share = ((so_far(start + length) - so_far(start)) / length).round(8)
    return (share * weights(result)).fillna(0.0)


def periods(result: xr.Dataset, per: str) -> xr.DataArray:
    """Return the local day or month in which each step begins. Days without dates count from 1."""
    if not isinstance(per, str) or per not in _PERIODS:
        raise unknown("period", per, _PERIODS)
    local = wall_clock(result)
    if local is not None:
        first = local.values.astype(_PERIODS[per]).astype("datetime64[ns]")
        return xr.DataArray(first, local.coords, local.dims)
    if per != "day":
        raise InputError("steps without dates have no months")
    return (_starts(result).round(8) // 24).astype(int) + 1
