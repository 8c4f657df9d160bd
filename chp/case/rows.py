"""Read the keywords and tables that `make_case` and `edit` are given, as rows of named fields."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import pandas as pd

from chp.case.cells import Rows, is_list, items_of
from chp.case.parents import SEPARATOR
from chp.case.schema import ATTRIBUTES, FIELDS, NUMBERED, TABLES, columns
from chp.errors import InputError, Problem, did_you_mean

# Lists of pairs that stand for two fields.
PAIRS = {"curve": ("curve_power", "curve_cost"), "start_types": ("start_type_hours", "start_type_cost")}


def unknown_keywords(parts: Iterable[str]) -> Iterator[Problem]:
    keywords = ["demand", "reserve", *TABLES.values(), *columns(""), *ATTRIBUTES]
    for word in parts:
        if word not in keywords:
            yield Problem(f"'{word}' is not a table or a setting{did_you_mean(word, keywords)}")


@cache
def field_names(dim: str) -> Mapping[str, str]:
    """Map each key that a row of this table may have to the name of its field."""
    return {key: field.name for column, field in columns(dim).items() for key in (column, field.name)}


def is_own(key: object) -> bool:
    """Whether this is a column of the user's own, which a case keeps and the model ignores."""
    return str(key).startswith("x_")


def table_rows(
    dim: str, table: Any, problems: list[Problem], after: int = 0
) -> Mapping[Any, Mapping[str, Any]]:
    """Return a table as a dict of rows, with the keys as given. A DataFrame's empty cells are left out.

    Rows that need no names, and have none, get the numbers `after` this one.
    """
    if dim in NUMBERED and isinstance(table, list | tuple):
        table = dict(enumerate(table, after + 1))
    elif dim in NUMBERED and isinstance(table, pd.DataFrame) and _has_no_names(dim, table):
        table = table.set_axis(range(after + 1, after + 1 + len(table)))
    if isinstance(table, pd.DataFrame):
        return _frame_rows(dim, table, problems)
    if dim in ("zone", "reserve") and isinstance(table, list | tuple):
        return {name: {} for name in table}
    if not isinstance(table, Mapping) or not all(isinstance(row, Mapping) for row in table.values()):
        raise InputError(f"{TABLES[dim]} must be a DataFrame, or a dict with a dict for each {dim}")
    return table


def _has_no_names(dim: str, frame: pd.DataFrame) -> bool:
    is_count = frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.has_duplicates
    return is_count and not {"name", dim} & set(frame.columns)


def _frame_rows(dim: str, frame: pd.DataFrame, problems: list[Problem]) -> Rows:
    for key in ("name", dim):
        frame = frame.set_index(key) if key in frame.columns else frame
    for label in frame.index[frame.index.duplicated()].unique():
        problems.append(Problem("the label appears more than once", where={dim: label}))
    by_key = {key: items_of(column) for key, column in frame.items()}
    return {
        label: {key: cells[at] for key, cells in by_key.items() if pd.isna(cells[at]) is not True}
        for at, label in enumerate(frame.index)
    }


def by_field(dim: str, member: Any, row: Mapping[str, Any], problems: list[Problem]) -> dict[str, Any]:
    """Return a row by field name, with its pairs split and without the user's own columns."""
    names, fields = field_names(dim), dict[str, Any]()
    for key, value in row.items():
        if names.get(key) == "order_parent" and is_list(value):
            fields[names[key]] = f"{SEPARATOR} ".join(map(str, value))
        elif key in names:
            fields[names[key]] = value
        elif key in PAIRS and dim == "generator":
            if value is None:
                fields |= dict.fromkeys(PAIRS[key])
            elif is_list(value) and all(is_list(pair) and len(pair) == 2 for pair in value):
                fields |= {name: [pair[side] for pair in value] for side, name in enumerate(PAIRS[key])}
            else:
                problems.append(Problem("must be a list of pairs", key, {dim: member}))
        elif not is_own(key) or dim == "zone":
            problems.append(Problem(f"not a field{did_you_mean(key, names)}", str(key), {dim: member}))
    return fields


def spell_out(row: dict[str, Any], name: str, unnamed: Iterable[Any]) -> None:
    """Turn one of the `LISTS` (a name, a list or a dict) into a dict, false for the `unnamed` members."""
    listed: Any = row.get(name)
    if isinstance(listed, str) or is_list(listed):
        listed = dict.fromkeys([listed] if isinstance(listed, str) else listed, True)
    if isinstance(listed, Mapping):
        named = {label: False if counts is None else counts for label, counts in listed.items()}
        row[name] = dict.fromkeys(unnamed, False) | named


def names_products(tables: Mapping[str, Rows]) -> bool:
    """Whether any row has a field by reserve product, which implies the usual three if none are given."""
    keys = {
        (dim, key)
        for dim, rows in tables.items()
        for row in rows.values()
        for key in row
        if row[key] is not None
    }
    return any("reserve" in FIELDS[name].dims for dim, key in keys if (name := field_names(dim).get(key)))
