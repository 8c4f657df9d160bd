"""Type a case in Python, from dicts or DataFrames."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import limits, long_tranches, tranche_table
from chp.case.decimals import is_narrow, widened
from chp.case.decoding import decoded_variable
from chp.case.horizon import Horizon, Times, horizon
from chp.case.schema import ATTRIBUTES, FIELDS, IMPLIED_ZONE, POSITIONS, TABLES, Field, columns
from chp.case.steps import states_ends
from chp.case.unit_conversion import in_schema_unit
from chp.case.validate import validate
from chp.errors import InputError, Problem, did_you_mean

Rows = dict[Any, dict[str, Any]]
Cell = tuple[dict[str, int], Any]  # positions by dimension, and the number or series that goes there

# Lists of pairs that stand for two fields.
PAIRS = {"curve": ("curve_power", "curve_cost"), "start_types": ("start_type_hours", "start_type_cost")}


def make_case(*, demand: Any = None, reserve: Any = None, time: Any = None, **parts: Any) -> xr.Dataset:
    """Build and validate a case.

    `demand` is a number, a series, or a dict or DataFrame of series by zone. `reserve` is short for
    one upward requirement over all zones. `time` labels the steps (default: the index of `demand`,
    or 1, 2, ...). The other keywords are tables (`generators`, `zones`, `links`, ...), settings
    (`step_hours`, `price_cap`, ...) and attributes (`name`, `timezone`, ...).

    A table is a DataFrame or a dict of dicts, with a row for each member. A cell holds one value, a
    list over time, or a dict by zone or fuel. `curve` takes (MW, cost per hour) pairs and
    `start_types` (hours offline, cost) pairs. An order book's `tranches` may also be a list of dicts,
    and then there need be no `demand`. A pandas Interval or Period, in a series' index or as a
    tranche's time, lasts until its end, over as many steps as that takes.

    >>> make_case(demand=[30, 80], generators={"A": {"power_max": 100, "marginal_cost": 20}}).sizes["time"]
    2
    """
    return assemble(demand, reserve, time, parts)


def assemble(
    demand: Any,
    reserve: Any,
    time: Any,
    parts: Mapping[str, Any],
    source: object = "",
    known: Sequence[Problem] = (),
) -> xr.Dataset:
    """`make_case` for a reader, which names its file and brings the problems it has found."""
    problems = [*known, *_unknown_keywords(parts)]
    given = {dim: parts[name] for dim, name in TABLES.items() if parts.get(name) is not None}
    tranches = tranche_table.tranche_frame(given.pop("tranche", []), problems)
    tables = {dim: _rows(dim, table, problems) for dim, table in given.items()}
    if len(tranches):
        demand = _demand_of_book(tables, demand, tranche_table.zones_in(tranches))
    _add_demand(tables, demand, problems)
    _add_reserve(tables, reserve)
    settings = {name: parts[name] for name in columns("") if parts.get(name) is not None}
    coords = {dim: pd.Index(list(rows), tupleize_cols=False) for dim, rows in tables.items() if rows}
    steps = horizon(_times(time, tables, settings, tranches, str(parts.get("timezone") or ""), source))
    coords["time"] = steps.labels
    # Before the series are copied, which takes as much room as the fields do.
    members = max((len(rows) for rows in tables.values()), default=1)
    limits.check_sizes({}, len(steps.labels) * members, source)

    variables = _variables(_cells_by_field(tables, settings, coords, steps, problems), coords, source)
    for dim in given.keys() & coords.keys() - {"zone"}:
        variables |= _own_columns(dim, given[dim], coords[dim])
    if len(tranches):
        variables |= tranche_table.tranche_variables(tranches, problems)
        coords["tranche"] = tranches.index
    counts = steps.complete(variables, tranches, problems)
    attrs = {name: parts[name] for name in ATTRIBUTES if parts.get(name)}
    return long_tranches.spread(validate(xr.Dataset(variables, coords, attrs), source, problems), counts)


def _unknown_keywords(parts: Mapping[str, Any]) -> Iterator[Problem]:
    keywords = [*TABLES.values(), *columns(""), *ATTRIBUTES]
    for word in parts:
        if word not in keywords:
            yield Problem(f"'{word}' is not a table or a setting{did_you_mean(word, keywords)}")


def _cells_by_field(
    tables: dict[str, Rows],
    settings: dict[str, Any],
    coords: dict[str, pd.Index],
    steps: Horizon,
    problems: list[Problem],
) -> dict[str, list[Cell]]:
    cells = {
        name: list(_cells(FIELDS[name], value, {}, coords, steps, problems))
        for name, value in settings.items()
    }
    for dim, rows in tables.items():
        for position, row in enumerate(rows.values()):
            for name, value in row.items():
                found = _cells(FIELDS[name], value, {dim: position}, coords, steps, problems)
                cells.setdefault(name, []).extend(found)
    return cells


def _variables(
    cells: dict[str, list[Cell]], coords: dict[str, pd.Index], source: object
) -> dict[str, xr.Variable]:
    sizes = {dim: len(index) for dim, index in coords.items()}
    for dim in POSITIONS:
        sizes[dim] = 1 + max((at.get(dim, -1) for each in cells.values() for at, _ in each), default=-1)
    return {name: _fill(FIELDS[name], given, sizes, coords, source) for name, given in cells.items() if given}


def _rows(dim: str, table: Any, problems: list[Problem]) -> Rows:
    """A table as {member: {field name: value}}, without its blanks."""
    if isinstance(table, pd.DataFrame):
        table = _frame_rows(dim, table, problems)
    elif dim == "zone" and isinstance(table, list | tuple):
        table = {zone: {} for zone in table}
    if not isinstance(table, Mapping) or not all(isinstance(row, Mapping) for row in table.values()):
        raise InputError(f"{TABLES[dim]} must be a DataFrame, or a dict with a dict for each {dim}")
    names = {key: field.name for column, field in columns(dim).items() for key in (column, field.name)}
    rows: Rows = {}
    for member, row in table.items():
        rows[member] = {}
        for key, value in row.items():
            if value is None:
                continue
            if key in names:
                rows[member][names[key]] = value
            elif key in PAIRS and dim == "generator":
                if _is_list(value) and all(_is_list(pair) and len(pair) == 2 for pair in value):
                    rows[member] |= {name: [pair[i] for pair in value] for i, name in enumerate(PAIRS[key])}
                else:
                    problems.append(Problem("must be a list of pairs", key, {dim: member}))
            elif not str(key).startswith("x_") or dim == "zone":
                problems.append(Problem(f"not a field{did_you_mean(key, names)}", str(key), {dim: member}))
    return rows


def _own_columns(dim: str, table: Any, members: pd.Index) -> dict[str, xr.Variable]:
    """The columns that begin with x_, which a case keeps and the model ignores."""
    if not isinstance(frame := table, pd.DataFrame):
        frame = pd.DataFrame(
            [{k: v for k, v in row.items() if str(k).startswith("x_")} for row in table.values()]
        )
    own = {
        str(key): column
        for key, column in frame.items()
        if str(key).startswith("x_") and len(frame) == len(members)
    }
    return {
        key: xr.Variable(dim, (each if each.dtype.kind in "biuf" else each.fillna("")).to_numpy())
        for key, each in own.items()
    }


def _frame_rows(dim: str, frame: pd.DataFrame, problems: list[Problem]) -> Rows:
    for key in ("name", dim):
        frame = frame.set_index(key) if key in frame.columns else frame
    for label in frame.index[frame.index.duplicated()].unique():
        problems.append(Problem("the label appears more than once", where={dim: label}))
    by_key = {key: _items(column) for key, column in frame.items()}
    return {
        label: {key: cells[at] for key, cells in by_key.items() if pd.isna(cells[at]) is not True}
        for at, label in enumerate(frame.index)
    }


def _demand_of_book(tables: dict[str, Rows], demand: Any, named: list[Any]) -> Any:
    """A book needs no demand. Without that or a table of zones, the zones are those that anything names."""
    if isinstance(demand, pd.DataFrame | Mapping):
        return demand
    if not tables.get("zone"):
        rows = (row for table in tables.values() for row in table.values())
        named = named + [zone for row in rows for name, zone in row.items() if FIELDS[name].refers == "zone"]
        tables["zone"] = {zone: {} for zone in named or ["system"]}
    if demand is None or (np.ndim(demand) == 0 and demand == 0):
        for row in tables["zone"].values():
            row.setdefault("demand", 0.0)
        return None
    return demand


def _add_demand(tables: dict[str, Rows], demand: Any, problems: list[Problem]) -> None:
    zones = tables.setdefault("zone", {})
    if isinstance(demand, pd.DataFrame | Mapping):
        zones = tables["zone"] = {zone: {} for zone in demand} | zones
        for zone, series in demand.items():
            zones[zone]["demand"] = series
    elif demand is not None:
        named = {row.get("generator_zone") for row in tables.get("generator", {}).values()} - {None}
        if len(zones) > 1:
            problems.append(Problem("must be given by zone in a case with several (MW)", "demand"))
        zone = next(iter(zones), named.pop() if len(named) == 1 else "system")
        zones.setdefault(zone, {})["demand"] = demand
    if any("demand" in row for row in zones.values()):
        for row in zones.values():
            row.setdefault("demand", 0.0)


def _add_reserve(tables: dict[str, Rows], reserve: Any) -> None:
    """The shorthand for one requirement, and those for the zones of each: a name or a list of them."""
    if reserve is not None:
        tables.setdefault("requirement", {})["reserve"] = {"requirement_quantity": reserve}
    for row in tables.get("requirement", {}).values():
        listed: Any = row.get("requirement_zones")
        if isinstance(listed, str) or _is_list(listed):
            listed = dict.fromkeys([listed] if isinstance(listed, str) else listed, True)
        if isinstance(listed, Mapping):
            row["requirement_zones"] = {**dict.fromkeys(tables["zone"], False), **listed}


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | pd.Series | pd.Index) or getattr(value, "ndim", 0) > 0


def _times(
    time: Any,
    tables: dict[str, Rows],
    settings: dict[str, Any],
    tranches: pd.DataFrame,
    timezone: str,
    source: object,
) -> Times:
    """The horizon is the labels given, or else those of demand, of another series or of the tranches."""
    demand = [{"demand": row["demand"]} for row in tables["zone"].values() if "demand" in row]
    rows = [
        *demand,
        *tables["zone"].values(),
        settings,
        *(row for table in tables.values() for row in table.values()),
    ]
    series = [
        found for row in rows for name, value in row.items() for found in _series_in(FIELDS[name], value)
    ]
    lengths = [len(labels) for labels in (time, *series) if _is_list(labels)]
    limits.check_sizes({"time": max(lengths, default=1)}, 0, source)
    indexes = list(
        {id(found.index): found.index for found in series if isinstance(found, pd.Series)}.values()
    )
    of_book = tranche_table.steps_in(tranches)
    if time is not None:
        first, origin = time.to_index() if isinstance(time, xr.DataArray) else pd.Index(time), "time"
    elif series and isinstance(series[0], pd.Series):
        first, origin = series[0].index, "series"
    elif of_book is not None and (not series or len(of_book) == len(series[0]) or states_ends(of_book)):
        first, origin = of_book, "tranches"
    else:
        first, origin = pd.Index(np.arange(len(series[0]) if series else 1) + 1), "series"
    hours = _plain(FIELDS["step_hours"], settings.get("step_hours"), [])
    step_hours = float(hours) if _is_number(hours) and 0 < hours < 1e6 else 0.0
    named = pd.Index([]) if of_book is None else of_book
    return Times(first, origin, indexes, named, step_hours, "weight" in settings, timezone)


def _series_in(field: Field, value: Any) -> Iterator[Any]:
    """The lists over time in a cell. A curve's list runs over its points."""
    if "time" not in field.dims:
        return
    if isinstance(value, Mapping):
        for inner in value.values():
            yield from _series_in(field, inner)
    elif _is_list(value) and "point" not in field.dims:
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
        value = _plain(field, value, problems)
    open_dims = [dim for dim in field.dims if dim not in at]
    dim = open_dims[0] if open_dims else ""
    if isinstance(value, Mapping) and dim in TABLES:
        members = coords.get(dim, pd.Index([]))
        for label, inner in value.items():
            if label in members:
                yield from _cells(field, inner, {**at, dim: members.get_loc(label)}, coords, steps, problems)
            else:
                fault(f"unknown {dim} '{label}'{did_you_mean(label, members)}")
    elif dim in POSITIONS:
        for position, inner in enumerate(_items(value) if _is_list(value) else [value]):
            yield from _cells(field, inner, {**at, dim: position}, coords, steps, problems)
    elif dim == "fuel":
        fault("must be a dict by fuel")
    elif _is_list(value) and "time" in open_dims:
        series = np.array([np.nan if item is None else item for item in _items(value)], dtype=object)
        if series.ndim > 1 or not all(map(_is_number, series)):
            fault(f"must hold numbers ({field.unit})")
            return
        index = value.index if isinstance(value, pd.Series) else None
        try:
            yield at, steps.on_steps(field, at.get(field.table, 0), index, series.astype(float))
        except ValueError as misfit:
            fault(str(misfit))
    elif _is_number(value) or (field.kind is str and isinstance(value, str | bytes)):
        yield at, value
    else:
        wanted = {bool: "true or false", str: "text"}.get(field.kind, f"a number ({field.unit})")
        fault(f"must be {wanted}, not {value!r:.40}")


def _plain(field: Field, value: Any, problems: list[Problem]) -> Any:
    """A value that carries a unit or a narrow type of its own, as numbers in the field's unit."""
    if isinstance(value, xr.DataArray):
        variable = decoded_variable(field.name, value.variable)
        return in_schema_unit(field, variable, problems, "").values.tolist()
    if isinstance(value, timedelta | np.timedelta64) and field.unit == "h":
        return pd.Timedelta(value) / pd.Timedelta(hours=1)
    return float(widened(np.asarray(value))) if isinstance(value, np.floating) else value


def _items(values: Any) -> list[Any]:
    """The items of a list or an array, with a float32 as the decimal that it stands for."""
    if isinstance(values, list | tuple):
        if {np.float32, np.float16}.isdisjoint(map(type, values)):
            return list(values)
        return [
            float(widened(np.asarray(each))) if isinstance(each, np.floating) else each for each in values
        ]
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
        return np.where(np.ma.getmaskarray(values), np.nan, widened(values.data)).tolist()
    if is_narrow((array := np.asarray(values)).dtype):
        return widened(array).tolist()
    return list(values)


def _is_number(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) < 1e300
    return isinstance(value, float) or (
        isinstance(value, np.bool_ | Real) and not isinstance(value, np.timedelta64)
    )


def _fill(
    field: Field, cells: list[Cell], sizes: dict[str, int], coords: dict[str, pd.Index], source: object
) -> xr.Variable:
    used = {dim for at, _ in cells for dim in at}
    if any(isinstance(value, np.ndarray) for _, value in cells):
        used.add("time")
    dims = [dim for dim in field.dims if dim not in field.optional or dim in used]
    shape = [sizes.get(dim, 0) for dim in dims]
    limits.check_sizes({}, prod(shape), source)
    default = np.nan if field.default is None else field.default
    if field.name in IMPLIED_ZONE and sizes.get("zone") == 1:
        default = coords["zone"][0]
    array = np.full(shape, default, dtype=object if field.kind is str else float)
    for at, value in cells:
        array[tuple(at.get(dim, slice(None)) for dim in dims)] = value
    return xr.Variable(dims, array)
