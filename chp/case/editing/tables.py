"""Read the tables of an edit, other than the tranches, with `demand` and `reserve` put into them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.cells import Rows, is_real
from chp.case.editing.members import Members, as_labels, members_of
from chp.case.editing.own_columns import Columns
from chp.case.rows import by_field, is_own, names_products, spell_out, table_rows
from chp.case.schema import FIELDS, LISTS, NUMBERED, RESERVES, TABLES
from chp.errors import InputError, Problem


@dataclass
class TableEdit:
    """An edit of one table. `rows` are by member position and field name, and `own` has the `x_` columns."""

    members: Members
    rows: Rows
    own: Columns


@dataclass
class _Words:
    """A table as the user gave it. `removed` is None if the whole table goes."""

    rows: Rows = field(default_factory=dict)
    removed: list[Any] | None = field(default_factory=list)


def table_edits(case: xr.Dataset, parts: Mapping[str, Any], problems: list[Problem]) -> dict[str, TableEdit]:
    """Return what the edit does to each table that it touches, and to the zones in any case."""
    words = {
        dim: _words(case, dim, parts[name], problems)
        for dim, name in TABLES.items()
        if name in parts and dim != "tranche"
    }
    zones = words.setdefault("zone", _Words())
    if "demand" in parts:
        _add_demand(case, zones, parts["demand"], problems)
    if "reserve" in parts:
        _add_reserve(case, words.setdefault("requirement", _Words()), parts["reserve"])
    has_products = case.sizes.get("reserve") or "reserve" in words
    if not has_products and names_products({dim: table.rows for dim, table in words.items()}):
        words["reserve"] = _Words({name: {} for name in RESERVES})
    edits = {dim: _table_edit(case, dim, table, problems) for dim, table in words.items()}
    _complete_zones(edits["zone"])
    if "requirement" in edits:
        for name in LISTS:
            dim = FIELDS[name].dims[1]
            labels = edits[dim].members.labels if dim in edits else arrays.labels(case, dim)
            _complete_lists(edits["requirement"], name, labels)
    return edits


def _words(case: xr.Dataset, dim: str, table: Any, problems: list[Problem]) -> _Words:
    if table is None:
        return _Words(removed=None)
    removed = []
    if isinstance(table, Mapping):
        removed = [member for member, row in table.items() if row is None]
        table = {member: row for member, row in table.items() if row is not None}
    numbers = pd.to_numeric(arrays.labels(case, dim), errors="coerce").dropna() if dim in NUMBERED else ()
    try:
        rows = table_rows(dim, table, problems, after=int(max(numbers, default=0)))
    except InputError as error:
        problems += error.problems
        rows = {}
    return _Words({member: dict(row) for member, row in rows.items()}, removed)


def _add_demand(case: xr.Dataset, zones: _Words, demand: Any, problems: list[Problem]) -> None:
    if isinstance(demand, xr.DataArray) and "zone" in demand.dims:
        demand = {zone: demand.sel(zone=zone) for zone in demand.get_index("zone")}
    if not isinstance(demand, pd.DataFrame | Mapping):
        members = members_of(case, "zone", as_labels(zones.rows), zones.removed, [])
        if members.kept.sum() > 1 and not (demand is None or (is_real(demand) and demand == 0)):
            problems.append(Problem("must be given by zone in a case with several (MW)", "demand"))
            return
        demand = dict.fromkeys(members.labels[members.kept], demand)
    # As in `make_case`, new zones come in the order of the demand.
    rows = {zone: zones.rows.pop(zone, {}) | {"demand": series} for zone, series in demand.items()}
    zones.rows = rows | zones.rows


def _add_reserve(case: xr.Dataset, requirements: _Words, reserve: Any) -> None:
    if reserve is not None:
        requirements.rows.setdefault("reserve", {})["requirement_quantity"] = reserve
    elif requirements.removed is not None and case.sizes.get("requirement"):
        requirements.removed.append("reserve")


def _table_edit(case: xr.Dataset, dim: str, words: _Words, problems: list[Problem]) -> TableEdit:
    members = members_of(case, dim, as_labels(words.rows), words.removed, problems)
    rows, own_cells = {}, dict[str, dict[int, Any]]()
    for position, label, row in zip(
        members.given, members.labels[members.given], words.rows.values(), strict=True
    ):
        rows[position] = by_field(dim, label, without_own_index(case, row), problems)
        for key in filter(is_own, row):
            own_cells.setdefault(key, {})[position] = row[key]
    return TableEdit(
        members, rows, [(key, pd.Series(cells, dtype=object)) for key, cells in own_cells.items()]
    )


def without_own_index(case: xr.Dataset, value: Any) -> Any:
    """Drop the index of any series that is indexed by the case's own time labels.

    Those labels are in UTC, and would otherwise be read as local time.
    """
    if isinstance(value, Mapping):
        return {key: without_own_index(case, inner) for key, inner in value.items()}
    if isinstance(value, pd.Series) and value.index.equals(arrays.labels(case, "time")):
        return value.reset_index(drop=True)
    return value


def _complete_zones(zones: TableEdit) -> None:
    """Set demand to 0 in new zones that are given none and where it is None, as in `make_case`."""
    for position, row in zones.rows.items():
        if row.get("demand") is None and ("demand" in row or position >= zones.members.known):
            row["demand"] = 0.0


def _complete_lists(requirements: TableEdit, name: str, labels: pd.Index) -> None:
    """Turn each requirement's list of zones or products into a dict of true and false.

    A list replaces the whole set. In an existing requirement, a dict changes only the entries that it has.
    """
    for position, row in requirements.rows.items():
        merges = position < requirements.members.known and isinstance(row.get(name), Mapping)
        spell_out(row, name, () if merges else labels)
