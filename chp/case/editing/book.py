"""Edit the tranches. There may be a million, so they are taken column by column."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.cells import default_of
from chp.case.decimals import widened
from chp.case.editing.members import Members, as_labels, members_of, missing
from chp.case.editing.own_columns import Columns
from chp.case.rows import field_names, is_own
from chp.case.schema import FIELDS
from chp.case.time_labels import time_axis
from chp.case.tranche_table import column_values, unknown_columns
from chp.case.validate import as_steps
from chp.errors import Problem

_TIME = FIELDS["tranche_time"]


@dataclass
class BookEdit:
    """An edit of the tranches: its cells of `tranche_time`, of the other fields and of `x_` columns."""

    members: Members
    fields: Columns
    times: pd.Series
    own: Columns

    def timed(self) -> pd.DataFrame:
        """Return the tranches that are given a time, as `make_case` has its own."""
        times = self.times.dropna()
        return times.set_axis(self.members.labels[times.index]).to_frame(_TIME.name)


def book_edit(case: xr.Dataset, table: Any, problems: list[Problem]) -> BookEdit:
    """Read the tranches of an edit. Those without a name are new, and are numbered after the case's."""
    removed: list[Any] | None = None if table is None else []
    labels = None
    if isinstance(table, Mapping):
        removed = [label for label, row in table.items() if row is None]
        labels = as_labels(label for label, row in table.items() if row is not None)
        table = [row for row in table.values() if row is not None]
    if isinstance(table, pd.DataFrame):
        frame, labels = _named(table)
        is_given = frame.notna()
    else:
        rows = _rows(table, problems)
        frame = pd.DataFrame(rows, dtype=object)
        if labels is None or not rows:
            frame, labels = _named(frame)
        is_given = pd.DataFrame([dict.fromkeys(row, True) for row in rows]).notna()
    labels = _next_numbers(case, len(frame)) if labels is None else labels
    members = members_of(case, "tranche", labels, removed, problems)

    names, unknown = field_names("tranche"), unknown_columns(frame, problems)
    given = [
        (names.get(key, key), column.set_axis(members.given)[is_given[key].to_numpy()])
        for key, column in frame.drop(columns=unknown).items()
    ]
    times = [cells for name, cells in given if name == _TIME.name]
    return BookEdit(
        members,
        [(name, cells) for name, cells in given if name in FIELDS and name != _TIME.name],
        pd.concat(times) if times else pd.Series([], np.zeros(0, int), object),
        [(name, cells) for name, cells in given if is_own(name)],
    )


def _rows(table: Any, problems: list[Problem]) -> list[Mapping]:
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        return list(table)
    if table is not None:
        text = "tranches must be a DataFrame, a list of dicts, or a dict with a dict or None for each"
        problems.append(Problem(text))
    return []


def _named(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index | None]:
    """Return the frame without its column of names, and those names: None if its index only counts rows."""
    if key := next((key for key in ("name", "tranche") if key in frame.columns), None):
        return frame.drop(columns=key), pd.Index(frame[key].infer_objects())
    counts_rows = frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.has_duplicates
    return frame, None if counts_rows and frame.index.name not in ("name", "tranche") else frame.index


def _next_numbers(case: xr.Dataset, size: int) -> pd.Index:
    existing = arrays.labels(case, "tranche")
    if existing.dtype.kind in "iu":
        return pd.Index(np.arange(size) + 1 + (existing.max() if len(existing) else 0))
    taken = set(existing.astype(str)) if size else set()
    return as_labels(
        islice((number for number in count(len(existing) + 1) if str(number) not in taken), size)
    )


def tranche_variables(draft: xr.Dataset, book: BookEdit, problems: list[Problem]) -> dict[str, xr.Variable]:
    """Return the fields that change, except the time."""
    variables: dict[str, xr.Variable] = {}
    for name, cells in book.fields:
        field = FIELDS[name]
        old = variables.get(name, draft.variables.get(name))
        dtype = object if field.kind is str else float
        values = np.full(draft.sizes["tranche"], default_of(field) if old is None else old.values, dtype)
        named = cells.infer_objects().set_axis(book.members.labels[cells.index])
        given = column_values(field, named, problems)
        values[cells.index] = given if field.kind is str else widened(given)
        values[cells.index[cells.isna()]] = default_of(field)
        variables[name] = xr.Variable("tranche", values, None if old is None else old.attrs)
    return variables


def tranche_times(
    case: xr.Dataset, book: BookEdit, placed: xr.Variable | None, timezone: str, problems: list[Problem]
) -> xr.Variable:
    """Return every tranche's step. `placed` has those of the given times, if intervals have settled them."""
    members, time, timed = book.members, time_axis(case), book.timed()
    steps = np.full(len(members.labels), -1)
    steps[: members.known] = arrays.positions(case, _TIME.name)
    if placed is None:
        placed = xr.Variable("tranche", column_values(_TIME, timed[_TIME.name], problems))
    given = xr.Dataset({_TIME.name: placed}, {"tranche": timed.index.rename("tranche")})
    labels = as_steps(given, _TIME, time._replace(timezone=timezone), problems).values
    rows, positions = book.times.dropna().index.to_numpy(), time.labels.get_indexer(labels)
    steps[book.times.index] = -1
    steps[rows] = positions
    if len(time.labels) > 1:
        problems += missing(_TIME, members, np.flatnonzero((steps < 0) & members.kept))
    return xr.Variable("tranche", time.labels.to_numpy()[steps.clip(0)])
