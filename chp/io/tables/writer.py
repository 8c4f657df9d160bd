"""From a case to tables that a person can edit."""

import json
import re
from collections.abc import Hashable, Iterator
from math import nan
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.schema import ATTRIBUTES, FIELDS, NUMBERED, POSITIONS, TABLES, Field
from chp.errors import InputError, Problem
from chp.io.tables import names, settings, totals, workbook
from chp.io.tables.keys import value_words
from chp.io.tables.members import fits_column
from chp.io.tables.time.dates import SERIAL_DATES

# Written even at their defaults, so that a template shows them.
_ALWAYS = (
    *("step_hours", "price_floor", "price_cap", "price_taker", "marginal_cost", "fuel_co2"),
    *("constraint_per", "term_coefficient"),
)


def sheets(case: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the tables for a workbook. Its dates have no offset, so if an hour repeats all are in UTC."""
    frames, time = tables(case), arrays.local_time(case)
    if not isinstance(time, pd.DatetimeIndex) or _tells_its_instants(time):
        return frames
    return {
        name: frame.assign(time=pd.to_datetime(frame["time"], utc=True)).rename(
            columns={"time": "time (UTC)"}
        )
        if "time" in frame
        else frame
        for name, frame in frames.items()
    }


def _tells_its_instants(time: pd.DatetimeIndex) -> bool:
    """Whether the local times are unambiguous without their offsets."""
    return time.tz is None or not time.tz_localize(None).tz_localize(time.tz, ambiguous="NaT").hasnans


def tables(case: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the tables of a valid case. Fields that are at their default throughout are left out."""
    if problems := list(_unwritable(case)):
        raise InputError(problems)
    labels = {dim: _labels(case, dim) for dim in names.DIMENSIONS if case.sizes.get(dim)}
    about = {dim: _about_labels(case, dim) for dim in labels if dim not in POSITIONS}
    single: dict[str, Any] = {"chp_format": case.attrs["chp_format"], **dict(_attributes(case))}
    columns: dict[str, dict[str, Any]] = {dim: {dim: labels[dim]} for dim in TABLES if dim in labels}
    for dim in NUMBERED:
        # Another table could not tell unnamed rows apart.
        has_series = any(dim in variable.dims and variable.ndim > 1 for variable in case.variables.values())
        if np.array_equal(labels.get(dim, [0]), np.arange(1, case.sizes.get(dim, 0) + 1)) and not has_series:
            columns[dim], about[dim] = {}, {}
    field_tables = {}
    for field, variable, about[field.name] in _variables(case):
        if not variable.size or not (about[field.name] or _says_something(field, variable)):
            continue
        if not variable.dims:
            single[field.name] = variable.values.item()
        elif field.refers == "time":
            columns[field.table]["time"] = np.array(labels["time"], object)[
                arrays.positions(case, field.name)
            ]
        elif variable.dims == (field.table,):
            columns[field.table][field.column] = _cells(field, variable.values)
        else:
            steady = _steady(field, variable)
            if steady.any():
                columns[field.table][field.column] = _cells(field, variable.values[:, 0], ~steady)
            field_tables[field.name] = _frame(field, variable, labels, ~steady)
    single |= {f"{settings.ABOUT}{name}": _json(name, notes) for name, notes in about.items() if notes}
    return {
        names.SETTINGS: pd.DataFrame(list(single.items()), columns=settings.HEADER, dtype=object),
        **{TABLES[dim]: pd.DataFrame(by_column, dtype=object) for dim, by_column in columns.items()},
        **field_tables,
    }


def _type(values: np.ndarray) -> str:
    if values.dtype.kind in "OUT":
        return "text" if all(isinstance(value, str) for value in values.ravel().tolist()) else "mixed"
    return str(values.dtype)


def _unwritable(case: xr.Dataset) -> Iterator[Problem]:
    for name, variable in case.variables.items():
        foreign = [dim for dim in variable.dims if dim not in names.DIMENSIONS]
        kind = _type(variable.values)
        if name in FIELDS or (not variable.size and name in names.DIMENSIONS):
            continue
        if foreign or name in POSITIONS:
            why = f"labels of their own for the dimension '{foreign[0] if foreign else name}'"
        elif not variable.size:
            why = "a variable without values"
        elif kind not in settings.TYPES or (name in case.dims and kind == "bool"):
            why = f"values of {kind} type"
        elif name == "time" and variable.dtype.kind == "M" and not _plain_dates(case.indexes["time"]):
            why = "nanoseconds, or years outside 1700 to 2250"
        else:
            continue
        yield Problem(f"tables cannot hold {why}; drop it or write a .nc file", str(name))


def _plain_dates(time: Any) -> bool:
    return not time.nanosecond.any() and time.year.min() > 1700 and time.year.max() < 2250


def _labels(case: xr.Dataset, dim: str) -> list[Any]:
    if dim in POSITIONS:
        return list(range(1, case.sizes[dim] + 1))
    index = arrays.local_time(case) if dim == "time" else case.indexes[dim]
    if isinstance(index, pd.DatetimeIndex) and dim != "time":
        return [str(label) for label in index]
    return index.tolist()


def _about_labels(case: xr.Dataset, dim: str) -> dict[str, Any]:
    values = case[dim].values
    kind = _type(values)
    # Labels whose type is stated are read as they stand, so that a member called Total is kept.
    usual = kind == "text" and (dim == "zone" or not any(map(totals.mentions_total, values)))
    if dim == "time":
        counted = kind == "int64" and (np.diff(values) == 1).all() and 0 <= values[0] < SERIAL_DATES.start
        usual = counted or values.dtype.kind == "M"
    return ({} if usual else {"type": kind}) | ({"attrs": case[dim].attrs} if case[dim].attrs else {})


def _attributes(case: xr.Dataset) -> Iterator[tuple[str, str]]:
    for name, value in case.attrs.items():
        if name in ATTRIBUTES and isinstance(value, str) and value:
            yield name, value
        elif name not in ("chp_kind", "chp_format"):
            yield f"{settings.ATTRIBUTE}{name}", _json(name, value)


def _json(name: Hashable, value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.generic | np.ndarray) and item.dtype.kind in "biufU":
            return item.tolist()
        raise InputError(Problem(f"tables cannot hold an attribute of type {type(item).__name__}", str(name)))

    return json.dumps(value, default=plain, ensure_ascii=False)


def _variables(case: xr.Dataset) -> Iterator[tuple[Field, xr.Variable, dict[str, Any]]]:
    """Yield each variable with its field and its notes for the settings. A user's own is named x_name."""
    for name, field in FIELDS.items():
        if name in case.variables:
            variable = case.variables[name]
            attrs = {key: value for key, value in variable.attrs.items() if key != "units" or not field.unit}
            yield field, variable, {"attrs": attrs} if attrs else {}
    taken: set[str] = set()
    for original, variable in case.variables.items():
        if original in FIELDS or original in case.dims:
            continue
        name = names.key("x_" + re.sub(r"\W", "_", str(original).removeprefix("x_"), flags=re.ASCII))
        while name in taken or len(name) > workbook.TITLE:
            name = f"{name[: workbook.TITLE - 8].rstrip('_')}_{len(taken)}{name[-1]}"
        taken.add(name)
        notes = {
            "name": original if original != name else "",
            "coordinate": original in case.coords,
            "attrs": variable.attrs,
        }
        about = {"type": _type(variable.values), "dims": variable.dims}
        values = variable.values.astype(str) if variable.dtype.kind == "M" else variable.values
        field = Field(name, tuple(map(str, variable.dims)), (), "", nan, "")
        yield field, xr.Variable(variable.dims, values), about | {k: v for k, v in notes.items() if v}


def _at_default(field: Field, values: np.ndarray) -> np.ndarray:
    if field.default is None or field.name not in FIELDS:
        return np.zeros(values.shape, bool)
    return pd.isna(values) if field.default != field.default else values == field.default


def _says_something(field: Field, variable: xr.Variable) -> bool:
    # A dimension that no other field has, or that this one may lack, is worth keeping too.
    shaped = any(dim in field.optional or dim in POSITIONS for dim in variable.dims)
    return shaped or field.name in _ALWAYS or not _at_default(field, variable.values).all()


def _cells(field: Field, values: np.ndarray, elsewhere: np.ndarray | bool = False) -> np.ndarray:
    blank = _at_default(field, values) & field.allows_blank
    return np.where(blank | elsewhere, None, values.astype(object))  # type: ignore[call-overload]


def _steady(field: Field, variable: xr.Variable) -> np.ndarray:
    """Mark the members whose series is constant, and so is written as one cell in the members' table."""
    if variable.dims == (field.table, "time") and field.name in FIELDS and fits_column(field):
        values = variable.values
        steady = ((values == values[:, :1]) | (pd.isna(values) & pd.isna(values[:, :1]))).all(axis=1)
        if not steady.all() and field.name != "demand":
            return steady
    return np.zeros(variable.shape[0], bool)


def _frame(
    field: Field, variable: xr.Variable, labels: dict[str, list[Any]], keep: np.ndarray
) -> pd.DataFrame:
    """Build a field's own table, with time running down. It is wide if the labels can serve as headers."""
    dims = list(map(str, variable.dims))
    used = ~_at_default(field, variable.values).reshape(len(keep), -1).all(axis=1)
    if field.table:  # one member at least, or the table would have no values
        keep = keep & used if (keep & used).any() else np.arange(len(keep)) == keep.argmax()
    along = {dim: np.array(labels[dim], object) for dim in dims}
    along[dims[0]] = along[dims[0]][keep]
    variable = variable.isel({dims[0]: keep})
    named = [dim for dim in dims if dim != "time"]
    across = named[-1] if len(dims) > 1 else ""
    reserved = {*names.DIMENSIONS, *names.TIME_WORDS, "name", *value_words(field)}
    if across and (
        len(along[across]) > workbook.COLUMNS - len(dims)
        or any(names.word(str(label)) in reserved for label in along[across])
    ):
        across = ""
    down = sorted((dim for dim in dims if dim != across), key=lambda dim: dim != "time")
    grid = np.meshgrid(*(along[dim] for dim in down), indexing="ij")
    values = _cells(field, variable.transpose(*down, ...).values).reshape(grid[0].size, -1)
    header = [*down, *(along[across] if across else ["value"])]
    return pd.DataFrame(np.column_stack([*map(np.ravel, grid), values]), columns=header, dtype=object)
