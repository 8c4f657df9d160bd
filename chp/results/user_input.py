"""Prices and quantities that a user brings, as arrays in a market's own order."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.time_labels import axis_of
from chp.errors import InputError, Problem, did_you_mean, unknown
from chp.hull.request import Request
from chp.model.algebra import over
from chp.model.market import Market
from chp.model.priced_rows import PricedRows
from chp.participants.grid.limit_table import limits_in
from chp.participants.grid.limits import Limits
from chp.results.noise import PRICE_TOLERANCE


def aligned(data: xr.Dataset, name: str, *axes: pd.Index) -> np.ndarray:
    """Return a user's variable in the order of these axes, which it must cover with finite numbers."""
    dims, where = [axis.name for axis in axes], arrays.source(data)
    if name not in data:
        raise InputError(Problem("is missing", name), where)
    given = data[name]
    given = given.expand_dims(
        {axis.name: axis for axis in axes if axis.name not in given.dims and len(axis) == 1}
    )
    if set(given.dims) != set(dims):
        raise InputError(Problem(f"has dimensions {given.dims}, not {tuple(dims)}", name), where)
    for axis in axes:
        labels = _own_labels(given, axis, where)
        if not labels.is_unique or (position := labels.get_indexer(axis)).min(initial=0) < 0:
            raise InputError(Problem(f"must have each {axis.name} of the case once", name), where)
        given = given.isel({axis.name: position})
    values = given.transpose(*dims).values
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(Problem("must hold finite numbers", name), where)
    return values.astype(float)


def aligned_in_part(data: xr.Dataset, name: str, *axes: pd.Index) -> np.ndarray:
    """Like `aligned`, but return NaN for blanks and missing labels, and repeat along missing dimensions."""
    given, where = data[name], arrays.source(data)
    chosen = [axis.name for axis in axes if axis.name in given.coords and axis.name not in given.dims]
    given = given.expand_dims(chosen)
    if not set(given.dims) <= {axis.name for axis in axes}:
        text = f"has dimensions {given.dims}, not {tuple(axis.name for axis in axes)}"
        raise InputError(Problem(text, name), where)
    if given.dtype.kind == "O":
        with suppress(TypeError, ValueError):
            given = given.astype(float)
    if given.dtype.kind not in "biuf" or np.isinf(given.values).any():
        raise InputError(Problem("must hold finite numbers, or NaN where it is left free", name), where)
    given = given.expand_dims({axis.name: axis for axis in axes if axis.name not in given.dims})
    values = given.transpose(*(axis.name for axis in axes)).values.astype(float)
    for nth, axis in enumerate(axes):
        blank = np.full((*values.shape[:nth], 1, *values.shape[nth + 1 :]), np.nan)
        values = np.append(values, blank, nth).take(positions_in_part(given, axis, where), nth)
    return values


def positions_in_part(given: xr.DataArray, axis: pd.Index, where: str) -> np.ndarray:
    """Return the position in `given` of each label of the axis, or -1 where it is missing.

    If one is missing, a label that the axis lacks is refused as a likely typo.
    """
    name, labels = str(given.name), _own_labels(given, axis, where)
    if not labels.is_unique or len(labels) != given.sizes[axis.name]:
        raise InputError(Problem(f"needs a label for each {axis.name}, and each only once", name), where)
    position = labels.get_indexer(axis)
    if (position < 0).any() and len(strange := labels[~labels.isin(axis)]):
        text = f"the case has no {axis.name} '{strange[0]}'{did_you_mean(strange[0], axis)}"
        raise InputError(Problem(text, name), where)
    return position


def _own_labels(given: xr.DataArray, axis: pd.Index, where: str) -> pd.Index:
    """Return the labels of `given` along an axis. If it has none, use the axis's if the lengths agree."""
    labels = given.indexes.get(axis.name, axis if given.sizes[axis.name] == len(axis) else axis[:0])
    return axis_of(labels, where).labels if axis.name == "time" and len(labels) else labels


def price_vector(market: Market, given: Any) -> np.ndarray:
    """Prices from a result, a Dataset, an array of energy prices or one number. Other rows default to 0."""
    prices = _as_dataset(market, given)
    others = [_prices_of_rows(market, block, prices) for block in market.rows]
    return market.vector(aligned(prices, "energy_price", market.zone, market.time), others) / market.megawatts


def prices_within_bounds(market: Market, given: Any) -> np.ndarray:
    """Return the `price_vector`, and refuse it unless it lies within the market's `price_bounds`."""
    vector, where = price_vector(market, given), arrays.source(given) if isinstance(given, xr.Dataset) else ""
    is_outside = ~np.isclose(
        vector, np.clip(vector, *market.price_bounds), rtol=PRICE_TOLERANCE, atol=PRICE_TOLERANCE
    )
    for block, at in market.constraint_rows:
        if is_outside[at].any():
            text = "must not pass its penalty, and only that of an equation may be below 0"
            raise InputError(Problem(text, block.price_name), where)
    if is_outside.any():
        text = "prices must lie between the floor and the cap, and a price-taker's at its observed price"
        raise InputError(text, where)
    return vector


def unknown_prices(market: Market, given: Any) -> list[InputError]:
    """Return an error for each variable that is none of the market's prices. A result may hold others."""
    if not isinstance(given, xr.Dataset) or "chp_kind" in given.attrs:
        return []
    known = ["energy_price", "reserve_price", *(block.price_name for block in market.rows)]
    return [unknown("price", name, known) for name in given.data_vars if name not in known]


def starting_from(market: Market, request: Request, given: Any) -> Request:
    """Return the request, set to start from a user's prices, and on a grid from the limits that they list."""
    lines, result = market.lines, given if isinstance(given, xr.Dataset) else None
    if given is None:
        return request
    limits = limits_in(lines.grid, result) if lines else Limits.none()
    return replace(request, start=price_vector(market, given), start_limits=limits)


def _as_dataset(market: Market, given: Any) -> xr.Dataset:
    if isinstance(given, xr.Dataset):
        is_for_all_zones = "energy_price" in given and "zone" not in (*given.dims, *given.coords)
        return given.assign(_as_dataset(market, given["energy_price"])) if is_for_all_zones else given
    if not isinstance(given, xr.DataArray) or _is_one_number(given, market.time):
        try:
            given = over(np.asarray(given, dtype=float), market.zone, market.time)
        except (TypeError, ValueError):
            shape = market.net_demand.shape
            raise InputError(f"prices must be a result, or numbers that fit (zone, time) = {shape}") from None
    if "zone" not in given.dims:
        given = given.drop_vars("zone", errors="ignore").expand_dims(zone=market.zone)
    return given.to_dataset(name="energy_price")


def _is_one_number(given: xr.DataArray, *axes: pd.Index) -> bool:
    """Whether a price holds for all labels of the axes. One that was selected from a series does not."""
    return not given.ndim and not any(axis.name in given.coords for axis in axes)


def _aligned_prices(prices: xr.Dataset, name: str, *axes: pd.Index) -> np.ndarray:
    if _is_one_number(prices[name], *axes):
        return np.full([len(axis) for axis in axes], aligned(prices, name))
    return aligned(prices, name, *axes)


def _prices_of_rows(market: Market, rows: PricedRows, prices: xr.Dataset) -> np.ndarray:
    if rows.price_name in prices:
        given = _aligned_prices(prices, rows.price_name, *rows.axes)
        if rows.row_of is None:
            return given
        if not np.allclose(given, rows.repeated(given), rtol=PRICE_TOLERANCE, atol=PRICE_TOLERANCE):
            text = "must be the same in all the steps of a day, or of a total"
            raise InputError(Problem(text, rows.price_name), arrays.source(prices))
        return np.where(rows.row_of == np.arange(given.size).reshape(given.shape), given, 0.0)
    if rows.kind != "reserve" or "reserve_price" not in prices:
        return np.zeros(rows.side.shape)
    # A zone's reserve price is the sum of those of the requirements that it counts towards.
    counts = market.counts_towards[market.reserves].reshape(-1, len(market.requirement))
    by_zone = _aligned_prices(prices, "reserve_price", market.reserve_names, market.zone, market.time)
    by_zone = by_zone.reshape(len(counts), -1)
    requirement = np.linalg.lstsq(counts * 1.0, by_zone)[0].clip(0)
    if not np.allclose(counts @ requirement, by_zone):
        text = "reserve_price does not fit the requirements; give requirement_price"
        raise InputError(text, arrays.source(prices))
    return requirement
