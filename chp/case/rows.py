"""Read the keywords and tables that `make_case` and `edit` are given, as rows of named fields."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import pandas as pd

from chp.case.cells import Rows, is_list, items_of
from chp.case.schema import ATTRIBUTES, TABLES, columns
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


def table_rows(dim: str, table: Any, problems: list[Problem]) -> Mapping[Any, Mapping[str, Any]]:
    """Return a table as a dict of rows, with the keys as given. A DataFrame's empty cells are left out."""
    if isinstance(table, pd.DataFrame):
        return _frame_rows(dim, table, problems)
    if dim == "zone" and isinstance(table, list | tuple):
        return {zone: {} for zone in table}
    if not isinstance(table, Mapping) or not all(isinstance(row, Mapping) for row in table.values()):
        raise InputError(f"{TABLES[dim]} must be a DataFrame, or a dict with a dict for each {dim}")
    return table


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
    names, fields = field_names(dim), {}
    for key, value in row.items():
        if key in names:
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


def spell_out_zones(requirement: dict[str, Any], unnamed: Iterable[Any]) -> None:
    """Turn a requirement's zones (a name, a list or a dict) into a dict, false for the `unnamed` zones."""
    listed: Any = requirement.get("requirement_zones")
    if isinstance(listed, str) or is_list(listed):
        listed = dict.fromkeys([listed] if isinstance(listed, str) else listed, True)
    if isinstance(listed, Mapping):
        named = {zone: False if counts is None else counts for zone, counts in listed.items()}
        requirement["requirement_zones"] = dict.fromkeys(unnamed, False) | named
