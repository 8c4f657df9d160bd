"""Join the parts of a long job into one Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from chp import __version__
from chp.case.schema import ATTRIBUTES
from chp.errors import SolverError
from chp.results import layout
from chp.results.limit_tables import joined_limits
from chp.studies.parts import Part, status_of

_LABELS = ("zone_carrier", "generator_zone", "technology", "link_from", "link_to", "line_from", "line_to")
_OF_ONE_DAY = ("tranche", "order")


def first_steps(result: xr.Dataset, count: int) -> xr.Dataset:
    """A result cut short, without the limits, tranches and orders of the steps that it loses."""
    result = result.isel(time=slice(count))
    for dim in ("limit", "tranche"):
        if f"{dim}_time" in result:
            result = result.isel({dim: np.isin(result[f"{dim}_time"], result["time"])})
    if "order" in result.dims:
        result = result.isel(order=result.indexes["order"].astype(str).isin(result["tranche_order"].values))
    return result


def within_day(part: Part, length: int) -> Part:
    """The first steps, numbered from 1 so that days can be stacked."""
    if isinstance(part, str):
        return part
    day = first_steps(part, length)
    return day.assign(date_time=day["time"].variable.to_base_variable()).assign_coords(
        time=np.arange(1, length + 1)
    )


def _series(parts: list[Part], apart: tuple[str, ...]) -> list[xr.Dataset]:
    """The parts that have a result, without what has no common shape."""
    found = [
        part.drop_dims(["plan", "iteration", "limit", *apart], errors="ignore")
        for part in parts
        if not isinstance(part, str)
    ]
    if not found:
        raise SolverError("nothing was priced: " + "; ".join(dict.fromkeys(map(str, parts))))
    return found


def stacked(parts: list[Part], axis: pd.Index, rule: str) -> xr.Dataset:
    """Independent parts side by side, along a new dimension."""
    found = _series(parts, _OF_ONE_DAY if axis.name == "day" else ())
    text = xr.Dataset()
    for part in found:
        text = text.combine_first(part[[name for name in _LABELS if name in part]])
    numbers = [part.drop_vars(text.data_vars, errors="ignore") for part in found]
    whole = xr.concat(
        numbers, axis[[not isinstance(part, str) for part in parts]], data_vars="all", join="outer"
    )
    whole = (
        whole.reindex({axis.name: axis})
        .assign(text)
        .set_coords([name for name in ("date_time",) if name in whole])
    )
    blanks = {name: each.fillna("") for name, each in whole.items() if each.dtype == object}
    return _finished(
        _with_books(whole, parts) if axis.name == "day" else whole.assign(blanks),
        parts,
        axis,
        "scenarios",
        rule,
    )


def joined(case: xr.Dataset, parts: list[Part], axis: pd.Index, rule: str) -> xr.Dataset:
    """Consecutive days, one after the other along time."""
    found = [layout.without_context(part) for part in _series(parts, _OF_ONE_DAY)]
    whole = xr.concat(found, "time", data_vars="minimal", coords="minimal", compat="override", join="outer")
    whole = layout.with_context(whole.reindex(time=case["time"]), case)
    return _finished(_with_books(whole, parts), parts, axis, "days", rule)


def _with_books(whole: xr.Dataset, days: list[Part]) -> xr.Dataset:
    """Each tranche and order belongs to one day, so they follow each other."""
    for dim in _OF_ONE_DAY:
        own = [day for day in days if not isinstance(day, str) and day.sizes.get(dim)]
        if tables := [day[[name for name, each in day.items() if each.dims == (dim,)]] for day in own]:
            whole = whole.assign(xr.concat(tables, dim))
    return whole


def _finished(whole: xr.Dataset, parts: list[Part], axis: pd.Index, kind: str, rule: str) -> xr.Dataset:
    status = np.array([status_of(part) for part in parts], object)
    whole = whole.assign_coords({axis.name: axis}).assign(
        status=(axis.name, status),
        error=(axis.name, np.array([part if isinstance(part, str) else "" for part in parts], object)),
    )
    for name in ("lower_bound", "upper_bound", "solve_seconds"):
        whole[name] = (
            axis.name,
            [np.nan if isinstance(part, str) else part.attrs.get(name, np.nan) for part in parts],
        )
    results = {label: part for label, part in zip(axis, parts, strict=True) if not isinstance(part, str)}
    whole = whole.assign(joined_limits(results, str(axis.name)))
    own = [part.attrs for part in results.values()]
    whole.attrs = {
        name: own[0][name]
        for name in (
            *ATTRIBUTES,
            "extensions",
            "milp_units",
            "has_buyers",
            "case_file",
            "price_floor",
            "price_cap",
        )
        if name in own[0] and all(each.get(name) == own[0][name] for each in own)
    }
    overall = next((each for each in status if each != "optimal"), "optimal")
    if warnings := dict.fromkeys(line for each in own for line in each.get("warnings", "").splitlines()):
        whole.attrs["warnings"] = "\n".join(warnings)
    return whole.assign_attrs(
        chp_kind=kind,
        chp_format=max(each["chp_format"] for each in own),
        chp_version=__version__,
        rule=rule,
        status=overall,
    )
