"""`edit`: write the given values over a copy of a case, and validate that."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays, limits, long_tranches
from chp.case.cells import (
    Cell,
    Rows,
    cells_by_field,
    default_of,
    filled,
    position_count,
    series_in,
    series_indexes,
)
from chp.case.editing import shapes
from chp.case.editing.book import BookEdit, book_edit, tranche_times, tranche_variables
from chp.case.editing.members import Members, missing_values, still_used
from chp.case.editing.own_columns import own_variables
from chp.case.editing.tables import TableEdit, table_edits, without_own_index
from chp.case.horizon import Horizon, Times, horizon
from chp.case.rows import unknown_keywords
from chp.case.schema import ATTRIBUTES, FIELDS, IMPLIED_ZONE, POSITIONS, columns
from chp.case.validate import member_of, validate
from chp.errors import InputError, Problem


def edit(case: xr.Dataset, **parts: Any) -> xr.Dataset:
    """Return a new, validated case: this one, changed with the keywords of `make_case`.

    In a table, a new member is added, a known one's given fields change, and `None` removes it. A dict by
    zone, fuel or product changes only the entries that it has. A field, setting or attribute given as `None`
    goes back to its default, and a table given as `None` is removed. All that is not named stays as it is.
    Tranches and terms without a name are added. To change the steps, use `window` or `resample`.

    >>> from chp import make_case
    >>> case = make_case(demand=[30, 80], generators={"A": {"power_max": 100}})
    >>> edit(case, generators={"A": None, "B": {"power_max": 90}}).generator.values.tolist()
    ['B']
    """
    case = validate(case)
    problems = list(_keyword_problems(parts))
    tables = table_edits(case, parts, problems)
    book = book_edit(case, parts.get("tranches", []), problems)
    edits: dict[str, TableEdit | BookEdit] = {**tables, "tranche": book}
    members = {dim: table.members for dim, table in edits.items()}
    coords = {str(dim): index for dim, index in case.indexes.items()}
    coords |= {dim: table.labels for dim, table in members.items() if len(table.labels)}
    limits.check_case_sizes({dim: len(index) for dim, index in coords.items()})

    rows = {dim: table.rows for dim, table in tables.items()}
    settings = {name: without_own_index(case, parts[name]) for name in columns("") if name in parts}
    steps = _steps(case, rows, settings, book)
    cells = cells_by_field(rows, settings, coords, steps, problems)
    draft = shapes.enlarged(case, members, cells).copy(deep=True)
    draft.attrs = _attributes(case, parts)

    variables = _variables(draft, cells)
    for table in edits.values():
        variables |= own_variables(case, table.members, table.own, problems)
    counts = _complete(case, draft, variables, book, steps, problems)
    draft = _with_implied_zones(draft.assign(variables), members)
    if "step_hours" in settings and settings["step_hours"] is None:
        draft = draft.drop_vars("step_hours")  # its default depends on the time labels

    told = set(map(member_of, problems))
    lacking = (problem for table in members.values() for problem in missing_values(draft, table))
    problems += [problem for problem in lacking if member_of(problem) not in told]
    # Members in use stay, or validation would report each use a second time.
    if not (in_use := list(still_used(draft, members))):
        draft = shapes.trimmed(shapes.without_removed(draft, members), case, cells)
    draft.encoding = dict(case.encoding)
    try:
        return long_tranches.spread(validate(draft, known=problems + in_use), counts[book.members.kept])
    except InputError as error:
        raise InputError(error.problems) from None  # the fault is not in the case's file


def _keyword_problems(parts: Mapping[str, Any]) -> Iterator[Problem]:
    if "time" in parts:
        text = "an edit keeps the steps; cut them with chp.window, or change their length with chp.resample"
        yield Problem(text, "time")
    yield from unknown_keywords(word for word in parts if word != "time")


def _attributes(case: xr.Dataset, parts: Mapping[str, Any]) -> dict[Any, Any]:
    given = {name: parts[name] for name in ATTRIBUTES if name in parts}
    return {name: value for name, value in (case.attrs | given).items() if name not in given or value}


def _steps(case: xr.Dataset, rows: dict[str, Rows], settings: dict[str, Any], book: BookEdit) -> Horizon:
    """Return the case's steps, ready for any series or tranche of the edit that has intervals."""
    given = [settings, *(row for table in rows.values() for row in table.values())]
    indexes = series_indexes(
        series for row in given for name, value in row.items() for series in series_in(FIELDS[name], value)
    )
    time, of_book = arrays.local_time(case), pd.Index(book.times.dropna().unique())
    if not indexes and not len(of_book):
        return Horizon(time)
    weighted = not np.isnan(arrays.compact(case, "weight")).all()
    timezone = case.attrs.get("timezone", "")
    steps = horizon(Times(time, "time", indexes, of_book, float(case["step_hours"]), weighted, timezone))
    return steps if steps.labels.equals(time) else Horizon(time)


def _variables(draft: xr.Dataset, cells: dict[str, list[Cell]]) -> dict[str, xr.Variable]:
    """Return the fields that the cells change."""
    sizes: dict[Any, int] = {dim: position_count(cells, dim) for dim in POSITIONS}
    sizes |= draft.sizes
    variables = {}
    for name, given in cells.items():
        field = FIELDS[name]
        if not all(sizes.get(dim) for dim in field.dims):
            continue  # there is nothing to take back to its default, such as a heat rate without fuels
        old = draft.variables.get(name, xr.Variable((), default_of(field)))
        variables[name] = filled(field, given, sizes, old)
    return variables


def _complete(
    case: xr.Dataset,
    draft: xr.Dataset,
    variables: dict[str, xr.Variable],
    book: BookEdit,
    steps: Horizon,
    problems: list[Problem],
) -> np.ndarray:
    """Add the tranches and what intervals imply to the variables. Return each tranche's count of steps."""
    for name in ("step_hours", "storage_initial_level", "storage_cyclic"):  # intervals depend on these
        if name in draft.variables:
            variables.setdefault(name, draft.variables[name])
    counts, timed = np.ones(len(book.members.labels), int), book.timed()
    counts[book.times.dropna().index] = steps.complete(
        variables, timed if len(timed) else timed[[]], problems
    )
    if len(book.members.given):
        placed, timezone = variables.get("tranche_time"), str(draft.attrs.get("timezone", ""))
        variables["tranche_time"] = tranche_times(case, book, placed, timezone, problems)
        variables |= tranche_variables(draft, book, problems)
    return counts


def _with_implied_zones(draft: xr.Dataset, members: Mapping[str, Members]) -> xr.Dataset:
    """Where one zone remains, put every member that names none in it."""
    zones = members["zone"].labels[members["zone"].kept]
    if len(zones) != 1:
        return draft
    for name in sorted(IMPLIED_ZONE):
        dim = FIELDS[name].table
        if dim in members and len(members[dim].given):
            named = arrays.compact(draft, name).astype(object)
            named[pd.isna(named) | (named == "")] = str(zones[0])
            draft = draft.assign({name: (dim, named, draft[name].attrs if name in draft else None)})
    return draft
