"""Type a case in Python, from dicts or DataFrames."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import limits, long_tranches, tranche_table
from chp.case.cells import (
    Cell,
    Rows,
    cells_by_field,
    default_of,
    filled,
    in_plain_numbers,
    is_list,
    is_real,
    position_count,
    series_in,
    series_indexes,
)
from chp.case.horizon import Times, horizon
from chp.case.rows import by_field, is_own, names_products, spell_out, table_rows, unknown_keywords
from chp.case.schema import ATTRIBUTES, FIELDS, IMPLIED_ZONE, LISTS, POSITIONS, RESERVES, TABLES, columns
from chp.case.steps import states_ends
from chp.case.validate import validate
from chp.errors import Problem


def make_case(*, demand: Any = None, reserve: Any = None, time: Any = None, **parts: Any) -> xr.Dataset:
    """Build and validate a case.

    `demand` is a number, a series, or a dict or DataFrame of series by zone. `reserve` is short for
    one upward requirement over all zones. `time` labels the steps (default: the index of `demand`,
    or 1, 2, ...). The other keywords are tables (`generators`, `zones`, `links`, ...), settings
    (`step_hours`, `price_cap`, ...) and attributes (`name`, `timezone`, ...).

    A table is a DataFrame or a dict of dicts, with a row for each member. A cell holds one value, a
    list over time, or a dict by zone, fuel or reserve product. `curve` takes (MW, cost per hour) pairs and
    `start_types` (hours offline, cost) pairs. `terms` and `tranches` may also be lists of dicts. With
    tranches there need be no `demand`. A pandas Interval or Period, in a series' index or as a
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
    """Build a case as `make_case` does, for a reader with a `source` file and `known` problems."""
    problems = [*known, *unknown_keywords(parts)]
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

    placed = {dim: dict(enumerate(rows.values())) for dim, rows in tables.items()}
    variables = _variables(cells_by_field(placed, settings, coords, steps, problems), coords, source)
    for dim in given.keys() & coords.keys() - {"zone"}:
        variables |= _own_columns(dim, given[dim], coords[dim])
    if len(tranches):
        variables |= tranche_table.tranche_variables(tranches, problems)
        coords["tranche"] = tranches.index
    counts = steps.complete(variables, tranches, problems)
    attrs = {name: parts[name] for name in ATTRIBUTES if parts.get(name)}
    return long_tranches.spread(validate(xr.Dataset(variables, coords, attrs), source, problems), counts)


def _rows(dim: str, table: Any, problems: list[Problem]) -> Rows:
    """Return a table as {member: {field name: value}}, without its blanks."""
    return {
        member: by_field(dim, member, {key: cell for key, cell in row.items() if cell is not None}, problems)
        for member, row in table_rows(dim, table, problems).items()
    }


def _variables(
    cells: dict[str, list[Cell]], coords: dict[str, pd.Index], source: object
) -> dict[str, xr.Variable]:
    sizes = {dim: len(index) for dim, index in coords.items()}
    sizes |= {dim: position_count(cells, dim) for dim in POSITIONS}
    variables = {}
    for name, given in cells.items():
        is_implied = name in IMPLIED_ZONE and sizes.get("zone") == 1
        default = str(coords["zone"][0]) if is_implied else default_of(FIELDS[name])
        if given and all(sizes[dim] for dim in POSITIONS if dim in FIELDS[name].dims):
            variables[name] = filled(FIELDS[name], given, sizes, xr.Variable((), default), source)
    return variables


def _own_columns(dim: str, table: Any, members: pd.Index) -> dict[str, xr.Variable]:
    """Return the columns that begin with x_, which a case keeps and the model ignores."""
    if not isinstance(frame := table, pd.DataFrame):
        rows = table_rows(dim, table, []).values()
        frame = pd.DataFrame([{key: row[key] for key in filter(is_own, row)} for row in rows])
    return {
        str(key): xr.Variable(dim, (column if column.dtype.kind in "biuf" else column.fillna("")).to_numpy())
        for key, column in frame.items()
        if is_own(key) and len(frame) == len(members)
    }


def _demand_of_book(tables: dict[str, Rows], demand: Any, named: list[Any]) -> Any:
    """Fill in the zones of a case with an order book, and return the demand still to be added.

    A book needs no demand. Without demand by zone or a table of zones, the zones are those that the tranches
    (`named`) and the other tables refer to.
    """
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
    """Add the requirement that `reserve` is short for, and give every requirement its lists as dicts."""
    if not tables.get("reserve") and names_products(tables):
        tables["reserve"] = {name: {} for name in RESERVES}
    if reserve is not None:
        tables.setdefault("requirement", {})["reserve"] = {"requirement_quantity": reserve}
    for row in tables.get("requirement", {}).values():
        for name in LISTS:
            spell_out(row, name, tables.get(FIELDS[name].dims[1], ()))


def _times(
    time: Any,
    tables: dict[str, Rows],
    settings: dict[str, Any],
    tranches: pd.DataFrame,
    timezone: str,
    source: object,
) -> Times:
    """Collect all that the input says about time.

    The horizon is the labels given, or else those of demand, of another series or of the tranches.
    """
    demand = [{"demand": row["demand"]} for row in tables["zone"].values() if "demand" in row]
    rows = [
        *demand,
        *tables["zone"].values(),
        settings,
        *(row for table in tables.values() for row in table.values()),
    ]
    series = [
        over_time
        for row in rows
        for name, value in row.items()
        for over_time in series_in(FIELDS[name], value)
    ]
    lengths = [len(labels) for labels in (time, *series) if is_list(labels)]
    limits.check_sizes({"time": max(lengths, default=1)}, 0, source)
    of_book = tranche_table.steps_in(tranches)
    if time is not None:
        first, origin = time.to_index() if isinstance(time, xr.DataArray) else pd.Index(time), "time"
    elif series and isinstance(series[0], pd.Series):
        first, origin = series[0].index, "series"
    elif of_book is not None and (not series or len(of_book) == len(series[0]) or states_ends(of_book)):
        first, origin = of_book, "tranches"
    else:
        first, origin = pd.Index(np.arange(len(series[0]) if series else 1) + 1), "series"
    hours = in_plain_numbers(FIELDS["step_hours"], settings.get("step_hours"), [])
    step_hours = float(hours) if is_real(hours) and 0 < hours < 1e6 else 0.0
    named = pd.Index([]) if of_book is None else of_book
    return Times(first, origin, series_indexes(series), named, step_hours, "weight" in settings, timezone)
