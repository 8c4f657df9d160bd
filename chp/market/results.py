"""The layout that all results share."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp import __version__
from chp.case import arrays
from chp.case.fingerprint import fingerprint
from chp.case.schema import ATTRIBUTES, FORMAT_VERSION, RESERVES, TABLES
from chp.errors import InputError, Problem
from chp.model.algebra import over
from chp.model.extensions import ConvexParticipant
from chp.model.market import Market
from chp.model.participants.base import Solved

_UNITS = {
    "currency/MWh": ("_price", "water_value"),
    "MWh": ("storage_level", "fuel_use"),
    "MW": (
        "power",
        "_held",
        "_flow",
        "_position",
        "charge",
        "spill",
        "spilled",
        "shed",
        "_short",
        "_accepted",
        "_supply",
    ),
}
# What a result repeats from its case, so that it can be analysed alone.
CONTEXT = ("demand", "observed_price", "generator_zone", "technology", "step_weight")
# Below this share of the market's size, an imbalance is the solver's rounding.
_NOISE = 1e-11


def reserve_axis(market: Market) -> pd.Index:
    return pd.Index([RESERVES[each] for each in market.reserves], name="reserve")


def quantities(
    market: Market, solved: Solved, on: np.ndarray, sold: np.ndarray, unserved: np.ndarray
) -> xr.Dataset:
    """Who does what. `on` and `sold` are the units', and `unserved` (MW) is laid out like prices."""
    zone, time, generator = market.zone, market.time, market.generator
    found: dict[str, Any] = {}
    for participant in market.participants:
        found |= participant.quantities(solved)
    everyone = np.zeros((len(generator), market.products, len(time)))
    everyone[market.unit_at] = sold
    if len(market.convex_at):
        everyone[market.convex_at, 0] = found["power"].values
    commitment = np.zeros(everyone[:, 0].shape, on.dtype)
    commitment[market.unit_at] = on
    # A generator whose commitment decides nothing is on when it has something to do.
    busy = market.fleet.must_on | (np.abs(everyone) > 1e-9).any(axis=1)
    decided = ~market.indifferent & np.isin(np.arange(len(generator)), market.unit_at)
    found["commitment"] = over(np.where(decided[:, None], commitment, busy), generator, time)
    found["power"] = over(everyone[:, 0] + 0.0, generator, time)

    unserved = np.where(np.abs(unserved) > _NOISE * np.abs(market.net_demand).max(), unserved, 0.0)
    energy, reserve = market.split(unserved)
    taker = market.price_taker[:, None]
    found["shed"], found["spilled"] = (
        over(np.where(taker, 0, sign * energy).clip(0) + 0.0, zone, time) for sign in (1, -1)
    )
    if taker.any():
        found["external_supply"] = over(energy * taker, zone, time)
    if len(market.requirement):
        held = everyone[:, 1 + market.reserves].transpose(1, 0, 2).clip(0)
        found["reserve_held"] = over(held, reserve_axis(market), generator, time)
        found["reserve_short"] = over(reserve.clip(0), market.requirement, time)
    result = xr.Dataset({name: each.copy() for name, each in found.items()})
    if len(zone) > 1:
        exports = sum(each.net_export(result) for each in market.participants)
        result["net_position"] = over(exports + 0.0, zone, time).copy()
    return result


def fuel_use(
    market: Market, generator: np.ndarray, on: np.ndarray, power: np.ndarray, weight: np.ndarray
) -> dict[str, xr.DataArray]:
    """The fuel that these weighted schedules burn."""
    if not market.fuels.choices:
        return {}
    started = np.diff(on * 1.0, prepend=market.fleet.initial_on[generator, None]).clip(0)
    burnt = np.zeros((len(market.generator), market.fuels.count, len(market.time)))
    np.add.at(
        burnt,
        generator,
        market.fuels.use(generator, on, started, power, market.hours) * weight[:, None, None],
    )
    return {"fuel_use": over(burnt, market.generator, arrays.labels(market.case, "fuel"), market.time).copy()}


def price_variables(market: Market, prices: np.ndarray, solved: Solved) -> dict[str, xr.DataArray]:
    energy, requirement = market.split(prices + 0.0)
    found = {"energy_price": over(energy, market.zone, market.time)}
    if len(market.requirement):
        by_zone = market.counts[market.reserves] @ requirement
        found["reserve_price"] = over(by_zone, reserve_axis(market), market.zone, market.time)
        found["requirement_price"] = over(requirement, market.requirement, market.time)
    for participant in market.participants:
        found |= participant.shadow_prices(solved, energy * market.hours)
    return {name: each.copy() for name, each in found.items()}


def merged(*parts: xr.Dataset) -> xr.Dataset:
    return xr.merge(parts, join="exact", compat="no_conflicts")


def with_context(result: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """Add what analysis needs from the case."""
    given = {
        name: case[name].variable.copy() for name in CONTEXT if name in case and case[name].notnull().any()
    }
    result = result.assign(given).assign_coords(
        {dim: case[dim] for dim in ("zone", "time", "generator") if dim in case.sizes}
    )
    return result.assign(step_weight=("time", arrays.hours(case), {"units": "h"}))


def finish(market: Market, result: xr.Dataset, kind: str, **attrs: Any) -> xr.Dataset:
    """Add the context, the units, and the marks that tie a result to its case."""
    case = market.case
    result = with_context(result, case)
    for name, variable in result.variables.items():
        for unit, endings in _UNITS.items():
            if str(name).endswith(endings):
                variable.attrs["units"] = unit
    result.attrs = {
        "chp_kind": kind,
        "chp_format": FORMAT_VERSION,
        "chp_version": __version__,
        "case_digest": fingerprint(case),
        **{name: case.attrs[name] for name in ATTRIBUTES if name in case.attrs},
        **attrs,
    }
    if market.extensions:
        result.attrs["extensions"] = _describe_extensions(market)
    return result


def _describe_extensions(market: Market) -> str:
    return "; ".join(
        each.name
        if isinstance(each, ConvexParticipant)
        else f"constraint on {', '.join(map(str, each.generators))}"
        for each in market.extensions
    )


def require_own(market: Market, result: xr.Dataset) -> None:
    """Refuse a result that was computed for another case, or with other extensions."""
    where = arrays.source(result)
    if result.attrs.get("case_digest") != fingerprint(market.case):
        name = f" ('{result.attrs['name']}')" if "name" in result.attrs else ""
        raise InputError(
            f"this result belongs to another case{name}, or the case has been changed since", where
        )
    if (used := result.attrs.get("extensions", "")) != _describe_extensions(market):
        raise InputError(
            f"this result was computed with other extensions ({used or 'none'}); pass the same", where
        )


def foreign_axes(market: Market, result: xr.Dataset) -> list[str]:
    """The dimensions along which a result no longer has its case's labels, in their order."""
    dims = [dim for dim in ("time", *TABLES) if dim in result.sizes or dim in ("zone", "time", "generator")]
    return [dim for dim in dims if list(arrays.labels(result, dim)) != list(arrays.labels(market.case, dim))]


def patched_rows(*results: xr.Dataset | None) -> np.ndarray | None:
    """The flow-based rows that the intuitive patch changed in the first result that has any."""
    return next((each["patched"].values for each in results if each is not None and "patched" in each), None)


def aligned(data: xr.Dataset, name: str, *axes: pd.Index) -> np.ndarray:
    """A variable from the user, in the order of these axes, which it must cover with finite numbers."""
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
        own = given.indexes.get(axis.name, axis if given.sizes[axis.name] == len(axis) else axis[:0])
        own = own.tz_convert(None) if getattr(own, "tz", None) else own
        if not own.is_unique or (position := own.get_indexer(axis)).min(initial=0) < 0:
            raise InputError(Problem(f"must have each {axis.name} of the case once", name), where)
        given = given.isel({axis.name: position})
    values = given.transpose(*dims).values
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(Problem("must hold finite numbers", name), where)
    return values.astype(float)


def price_vector(market: Market, given: Any) -> np.ndarray:
    """Prices from a result, a Dataset, an array of energy prices or one number. Reserve defaults to 0."""
    requirement = np.zeros(market.required.shape)
    if isinstance(given, xr.DataArray):
        spread = (
            given
            if "zone" in given.dims
            else given.drop_vars("zone", errors="ignore").expand_dims(zone=market.zone)
        )
        given = spread.to_dataset(name="energy_price")
    if not isinstance(given, xr.Dataset):
        try:
            energy = over(np.asarray(given, dtype=float), market.zone, market.time)
        except (TypeError, ValueError):
            shape = market.net_demand.shape
            raise InputError(f"prices must be a result, or numbers that fit (zone, time) = {shape}") from None
        given = energy.to_dataset(name="energy_price")
    if len(market.requirement) and "requirement_price" in given:
        requirement = aligned(given, "requirement_price", market.requirement, market.time)
    elif len(market.requirement) and "reserve_price" in given:
        by_zone = aligned(given, "reserve_price", reserve_axis(market), market.zone, market.time)
        counts = market.counts[market.reserves].reshape(-1, len(market.requirement))
        requirement = np.linalg.lstsq(counts * 1.0, by_zone.reshape(len(counts), -1))[0].clip(0)
        if not np.allclose(counts @ requirement, by_zone.reshape(len(counts), -1)):
            raise InputError(
                "reserve_price does not fit the requirements; give requirement_price", arrays.source(given)
            )
    return market.join(aligned(given, "energy_price", market.zone, market.time), requirement)
