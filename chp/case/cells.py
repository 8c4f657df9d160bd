"""Turn the values that `make_case` and `edit` are given into the variables of a case."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import limits
from chp.case.decimals import is_narrow, widened
from chp.case.decoding import decoded_variable
from chp.case.horizon import Horizon
from chp.case.schema import FIELDS, POSITIONS, TABLES, Field
from chp.case.unit_conversion import in_schema_unit
from chp.errors import Problem, did_you_mean

Rows = dict[Any, dict[str, Any]]  # by member (its label or its position), then by field name
Cell = tuple[dict[str, int], Any]  # positions by dimension, and the number or series that goes there


def cells_by_field(
    tables: dict[str, Rows],
    settings: dict[str, Any],
    coords: dict[str, pd.Index],
    steps: Horizon,
    problems: list[Problem],
) -> dict[str, list[Cell]]:
    """Take the settings and the rows apart into cells. The rows are keyed by their members' positions."""
    cells = {
        name: list(_cells(FIELDS[name], value, {}, coords, steps, problems))
        for name, value in settings.items()
    }
    for dim, rows in tables.items():
        for position, row in rows.items():
            for name, value in row.items():
                of_value = _cells(FIELDS[name], value, {dim: position}, coords, steps, problems)
                cells.setdefault(name, []).extend(of_value)
    return cells


def position_count(cells: dict[str, list[Cell]], dim: str) -> int:
    """Count the points or start types that the longest list among the cells has."""
    return 1 + max((at.get(dim, -1) for given in cells.values() for at, _ in given), default=-1)


def series_indexes(series: Iterable[Any]) -> list[pd.Index]:
    """Return the distinct indexes of those series that have one."""
    return list(
        {id(values.index): values.index for values in series if isinstance(values, pd.Series)}.values()
    )


def series_in(field: Field, value: Any) -> Iterator[Any]:
    """Yield the lists over time in a value. A curve's list runs over its points, so it is not one."""
    if "time" not in field.dims:
        return
    if isinstance(value, Mapping):
        for inner in value.values():
            yield from series_in(field, inner)
    elif is_list(value) and "point" not in field.dims:
        yield value


def _cells(
    field: Field,
    value: Any,
    at: dict[str, int],
    coords: dict[str, pd.Index],
    steps: Horizon,
    problems: list[Problem],
) -> Iterator[Cell]:
    """Take a value apart: a dict runs along a named dimension, a list along positions or time."""

    def fault(text: str) -> None:
        problems.append(Problem(text, field.name, {d: coords[d][i] for d, i in at.items() if d in coords}))

    if type(value) not in (float, int, list, str):
        value = in_plain_numbers(field, value, problems)
    open_dims = [dim for dim in field.dims if dim not in at]
    dim = open_dims[0] if open_dims else ""
    if value is None:
        yield at, default_of(field)
    elif isinstance(value, Mapping) and dim in TABLES:
        members = coords.get(dim, pd.Index([]))
        for label, inner in value.items():
            if label in members:
                yield from _cells(field, inner, {**at, dim: members.get_loc(label)}, coords, steps, problems)
            else:
                fault(f"unknown {dim} '{label}'{did_you_mean(label, members)}")
    elif dim in POSITIONS:
        yield at, np.nan  # the padding, which also clears a longer list that an edit replaces
        for position, inner in enumerate(items_of(value) if is_list(value) else [value]):
            yield from _cells(field, inner, {**at, dim: position}, coords, steps, problems)
    elif dim == "fuel":
        fault("must be a dict by fuel")
    elif is_list(value) and "time" in open_dims:
        if type(value) is np.ndarray and value.dtype == float:  # a year of them is slow to check one by one
            series, are_numbers = value, value.ndim <= 1
        else:
            series = np.array([np.nan if item is None else item for item in items_of(value)], dtype=object)
            are_numbers = series.ndim <= 1 and all(map(is_real, series))
        if not are_numbers:
            fault(f"must hold numbers ({field.unit})")
            return
        index = value.index if isinstance(value, pd.Series) else None
        try:
            yield at, steps.on_steps(field, at.get(field.table, 0), index, series.astype(float))
        except ValueError as misfit:
            fault(str(misfit))
    elif is_real(value) or (field.kind is str and isinstance(value, str | bytes)):
        yield at, value
    else:
        wanted = {bool: "true or false", str: "text"}.get(field.kind, f"a number ({field.unit})")
        fault(f"must be {wanted}, not {value!r:.40}")


def in_plain_numbers(field: Field, value: Any, problems: list[Problem]) -> Any:
    """Convert a value that has its own unit or a narrow type to numbers in the field's unit."""
    if isinstance(value, xr.DataArray):
        variable = decoded_variable(field.name, value.variable)
        return in_schema_unit(field, variable, problems, "").values.tolist()
    if isinstance(value, timedelta | np.timedelta64) and field.unit == "h":
        return pd.Timedelta(value) / pd.Timedelta(hours=1)
    return float(widened(np.asarray(value))) if isinstance(value, np.floating) else value


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | pd.Series | pd.Index) or getattr(value, "ndim", 0) > 0


def items_of(values: Any) -> list[Any]:
    """Return the items of a list or an array, with a float32 as the decimal that it stands for."""
    if isinstance(values, list | tuple):
        if {np.float32, np.float16}.isdisjoint(map(type, values)):
            return list(values)
        return [
            float(widened(np.asarray(item))) if isinstance(item, np.floating) else item for item in values
        ]
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
        return np.where(np.ma.getmaskarray(values), np.nan, widened(values.data)).tolist()
    if is_narrow((array := np.asarray(values)).dtype):
        return widened(array).tolist()
    return list(values)


def is_real(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) < 1e300
    return isinstance(value, float) or (
        isinstance(value, np.bool_ | Real) and not isinstance(value, np.timedelta64)
    )


def default_of(field: Field) -> Any:
    """Return the field's default. A required field has a blank, which validation refuses."""
    if field.default is not None:
        return field.default
    return "" if field.kind is str else np.nan


def filled(
    field: Field, cells: list[Cell], sizes: Mapping[Any, int], others: xr.Variable, source: object = ""
) -> xr.Variable:
    """Build a field's variable from its cells, with the values of `others` wherever there is no cell."""
    used = dims_given(cells) | set(others.dims)
    shape = {dim: sizes.get(dim, 0) for dim in field.dims if dim not in field.optional or dim in used}
    limits.check_sizes({}, prod(shape.values()), source)
    array = others.set_dims(shape).values.astype(object if field.kind is str else float)
    for at, value in cells:
        array[tuple(at.get(dim, slice(None)) for dim in shape)] = value
    return xr.Variable(list(shape), array, others.attrs)


def dims_given(cells: list[Cell]) -> set[str]:
    """Return the dimensions along which the cells give separate values."""
    has_series = any(isinstance(value, np.ndarray) for _, value in cells)
    return {dim for at, _ in cells for dim in at} | ({"time"} if has_series else set())
