"""Statistics of prices. Each weighs steps by their hours, skips NaN and keeps any other dimension."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics import clock, selection
from chp.errors import InputError

_UNITS = {"units": "currency/MWh"}

_SPIKE_MARGIN_SHARE = 1e-6
_FLAT_PRICE_SHARE = 1e-9  # prices that vary by less than this share of their mean size are flat


def _price(result: xr.Dataset) -> xr.DataArray:
    return selection.variable(result, "energy_price")


def _ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    return top / bottom.where(bottom > 0)


def mean(data: xr.DataArray, weight: xr.DataArray, dims: Sequence[Any] = ("time",)) -> xr.DataArray:
    weight = weight.fillna(0.0)
    total = xr.dot(data.fillna(0.0), weight, dim=dims)
    return _ratio(total, xr.dot(data.notnull() * 1.0, weight, dim=dims)).drop_attrs(deep=False)


def _mean_price(result: xr.Dataset, weight: xr.DataArray, per: str | None, name: str) -> xr.DataArray:
    price = _price(result)
    if per is None:
        return mean(price, weight).rename(name).assign_attrs(_UNITS)
    period, known = clock.periods(result, per), price.notnull()

    def total(data: xr.DataArray) -> xr.DataArray:
        return (data * weight).assign_coords(date=period).groupby("date").sum()

    return _ratio(total(price), total(known)).drop_attrs(deep=False).rename(name).assign_attrs(_UNITS)


def base_price(result: xr.Dataset, per: str | None = None) -> xr.DataArray:
    _price(result)
    return _mean_price(result, clock.weights(result), per, "base_price")


def peak_price(
    result: xr.Dataset, hours: Any = (8, 20), days: Any = (0, 1, 2, 3, 4), per: str | None = None
) -> xr.DataArray:
    _price(result)
    ends, week = (list(given) if pd.api.types.is_list_like(given) else [] for given in (hours, days))
    if (
        len(ends) != 2
        or not all(isinstance(x, Real) and 0 <= float(x) <= 24 for x in ends)
        or ends[0] == ends[1]
    ):
        raise InputError(f"hours must be two different hours from 0 to 24, such as (8, 20), not {hours!r}")
    if not week or not all(isinstance(day, Integral) and day in range(7) for day in week):
        raise InputError(f"days must list days of the week, from 0 (Monday) to 6 (Sunday), not {days!r}")
    begin, end = ends
    first, *second = [(begin, end)] if begin < end else [(0, end), (begin, 24)]
    weight = clock.hours_within(result, first[0], first[1], set(week))
    for begin, end in second:
        weight = weight + clock.hours_within(result, begin, end, set(week))
    return _mean_price(result, weight, per, "peak_price")


def load(result: xr.Dataset) -> xr.DataArray:
    """Return the MWh consumed in each step, with a book's purchases. Negative demand counts as none."""
    power = selection.variable(result, "demand").clip(min=0) + result.get("volume_bought", 0.0)
    return power.fillna(0.0) * clock.weights(result)


def load_weighted_price(result: xr.Dataset, per: str | None = None) -> xr.DataArray:
    _price(result)
    return _mean_price(result, load(result), per, "load_weighted_price")


def hourly_profile(result: xr.Dataset) -> xr.DataArray:
    price, hour = _price(result), xr.DataArray(np.arange(24), {"hour": np.arange(24)}, "hour")
    profile = mean(price, clock.hours_within(result, hour, hour + 1))
    return profile.transpose(..., "hour").rename("hourly_profile").assign_attrs(_UNITS)


def duration_curve(result: xr.Dataset) -> xr.DataArray:
    price = _price(result).transpose(..., "time")
    weight = clock.weights(result).broadcast_like(price).where(price.notnull()).transpose(*price.dims)
    order = np.argsort(-price.values, kind="stable")
    dims = (*price.dims[:-1], "rank")
    coords: dict[Any, Any] = {name: coord for name, coord in price.coords.items() if "time" not in coord.dims}
    coords["rank"] = np.arange(1, price.sizes["time"] + 1)
    coords["hours"] = (dims, np.take_along_axis(weight.values, order, -1).cumsum(-1), {"units": "h"})
    return xr.DataArray(np.take_along_axis(price.values, order, -1), coords, dims, "duration_curve", _UNITS)


def spreads(result: xr.Dataset, reference: Any = None) -> xr.DataArray:
    result = selection.with_zones(result)
    price = _price(result)
    if reference is not None and len(selection.zones(result, reference)) != 1:
        raise InputError(f"the reference must be one zone, not {reference!r}")
    electric = result.indexes["zone"].drop(selection.other_carriers(result))
    base = price.sel(
        zone=electric if reference is None and len(electric) else selection.zones(result, reference)
    ).reduce(np.fmin.reduce, "zone")
    return (price - base).rename("spread").assign_attrs(_UNITS)


def spikes(result: xr.Dataset, above: Any = None, below: Any = None) -> xr.DataArray:
    price = _price(result)
    for name, limit in (("above", above), ("below", below)):
        if limit is not None and (not isinstance(limit, Real) or np.isnan(float(limit))):
            raise InputError(f"{name} must be a price, not {limit!r}")
    if above is None and below is None:
        weight = clock.weights(result)
        centre = mean(price, weight)
        # The last term keeps a solver's rounding in flat prices from counting.
        reach = 3 * mean((price - centre) ** 2, weight) ** 0.5 + _SPIKE_MARGIN_SHARE * (1 + abs(centre))
        above, below = centre + reach, centre - reach
    hit = (price > (np.inf if above is None else above)) | (price < (-np.inf if below is None else below))
    steps = hit.any(selection.other_dims(hit, "time")).values
    return price.where(hit).isel(time=steps).rename("spike").assign_attrs(_UNITS)


def aligned_prices(result: xr.Dataset, given: Any, *names: str) -> xr.DataArray:
    """Return the `given` prices on the zones and steps of `result`, which must have a zone dimension.

    Of a Dataset, the first variable in `names` that it has is taken.
    """
    if isinstance(given, xr.Dataset):
        given = selection.variable(given, next((name for name in names if name in given), names[0]))
    if not isinstance(given, xr.DataArray) or "time" not in given.indexes or given.dtype.kind not in "iuf":
        raise InputError(
            "prices to compare with must be a Dataset, or a DataArray of numbers labelled by time"
        )
    if "zone" not in given.dims:
        if "zone" not in given.coords and result.sizes["zone"] > 1:
            raise InputError("prices to compare with need a zone: there are several here")
        zone = [given["zone"].item()] if "zone" in given.coords else result["zone"].values
        given = given.drop_vars("zone", errors="ignore").expand_dims(zone=zone)
    time, stored = given.indexes["time"], clock.dates(result)
    if getattr(time, "tz", None):
        time = time.tz_convert(None) if result.attrs.get("timezone") else time.tz_localize(None)
    steps = stored if stored is not None and isinstance(time, pd.DatetimeIndex) else result["time"]
    aligned = given.reset_coords(drop=True)
    for dim, theirs, ours in (("zone", given["zone"].to_index(), result["zone"]), ("time", time, steps)):
        if not theirs.is_unique:
            raise InputError(f"prices to compare with must have each {dim} once")
        at = xr.Variable(ours.dims, theirs.get_indexer(pd.Index(ours.values.ravel())).reshape(ours.shape))
        if (at < 0).all():
            raise InputError(f"the prices to compare with have no {dim} in common with this result")
        aligned = aligned.drop_vars(dim, errors="ignore").isel({dim: at}).where(at >= 0)
    return aligned.assign_coords({dim: result[dim].variable for dim in ("zone", *steps.dims)})


def errors(result: xr.Dataset, observed: Any = None) -> xr.Dataset:
    result = selection.with_zones(result)
    price = _price(result)
    if observed is not None:
        seen = aligned_prices(result, observed, "energy_price", "observed_price")
    elif "observed_price" in result:
        seen = result["observed_price"].where(~result["zone"].isin(selection.price_takers(result)))
    else:
        raise InputError("this result has no observed_price; pass observed=")
    both = price.notnull() & seen.notnull()
    kept = both.any(selection.other_dims(both, "zone")).values
    if not kept.any():
        raise InputError("no zone has both a computed and an observed price (price takers do not count)")
    weight = clock.weights(result)
    ours, theirs = (series.where(both).isel(zone=kept) for series in (price, seen))
    miss = ours - theirs
    x, y = (series - mean(series, weight) for series in (ours, theirs))
    # A flat price has no correlation, whatever its rounding says.
    size_x, size_y = (
        (size := mean(moved**2, weight) ** 0.5).where(size > _FLAT_PRICE_SHARE * mean(abs(series), weight))
        for moved, series in ((x, ours), (y, theirs))
    )
    return xr.Dataset(
        {
            "mean_absolute_error": mean(abs(miss), weight).assign_attrs(_UNITS),
            "bias": mean(miss, weight).assign_attrs(_UNITS),
            "rmse": (mean(miss**2, weight) ** 0.5).assign_attrs(_UNITS),
            "correlation": (mean(x * y, weight) / (size_x * size_y)).clip(-1, 1),
            "hours": (miss.notnull() * weight).sum("time").assign_attrs(units="h"),
        }
    )
