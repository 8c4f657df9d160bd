"""The tranches that `make_case` is given. There may be a million, so they are taken column by column."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.rows import field_names, is_own
from chp.case.schema import FIELDS, Field
from chp.errors import InputError, Problem, did_you_mean


def tranche_frame(table: Any, problems: list[Problem]) -> pd.DataFrame:
    """Return the tranches with the fields' names as columns. Tranches without a name are numbered from 1."""
    if isinstance(table, Mapping) and all(isinstance(row, Mapping) for row in table.values()):
        table = pd.DataFrame(list(table.values()), list(table))
    elif isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        table = pd.DataFrame(list(table))
    elif not isinstance(table, pd.DataFrame):
        raise InputError("tranches must be a DataFrame, a list of dicts, or a dict with a dict for each")
    if key := next((key for key in ("name", "tranche") if key in table.columns), None):
        table = table.set_index(key)
    elif table.index.equals(pd.RangeIndex(len(table))) or table.index.has_duplicates:
        table = table.set_axis(np.arange(1, len(table) + 1))
    names = field_names("tranche")
    unknown = unknown_columns(table, problems)
    return table.drop(columns=unknown).rename(columns=names).rename_axis("tranche")


def unknown_columns(table: pd.DataFrame, problems: list[Problem]) -> list[Any]:
    """Return the columns that are neither fields nor the user's own, and add a problem for each."""
    names = field_names("tranche")
    unknown = [key for key in table.columns if key not in names and not is_own(key)]
    problems += [
        Problem(f"not a field of the tranches{did_you_mean(key, names)}", str(key)) for key in unknown
    ]
    return unknown


def zones_in(tranches: pd.DataFrame) -> list[Any]:
    return list(tranches["tranche_zone"].dropna().unique()) if "tranche_zone" in tranches else []


def steps_in(tranches: pd.DataFrame) -> pd.Index | None:
    """Return the distinct times, sorted if they are numbers or dates. Gaps in whole numbers are filled."""
    if "tranche_time" not in tranches:
        return None
    steps = pd.Index(tranches["tranche_time"].dropna().unique())
    if not len(steps):
        return None
    if steps.dtype.kind in "iu" and int(steps.max()) - int(steps.min()) < 2 * len(steps) + 100:
        return pd.Index(np.arange(steps.min(), steps.max() + 1))
    return steps.sort_values() if steps.dtype.kind in "iufMm" else steps


def tranche_variables(tranches: pd.DataFrame, problems: list[Problem]) -> dict[str, xr.Variable]:
    return {
        str(name): xr.Variable(
            "tranche", column_values(FIELDS[name], column, problems) if name in FIELDS else column.to_numpy()
        )
        for name, column in tranches.items()
    }


def column_values(field: Field, column: pd.Series, problems: list[Problem]) -> np.ndarray:
    if field.kind is not float:
        # As objects, dates without a zone are local times.
        return column.to_numpy(None if column.dtype.kind in "ium" else object)
    numbers = pd.to_numeric(column, errors="coerce")
    for label, value in column[numbers.isna() & column.notna()].head().items():
        problems.append(
            Problem(f"must be a number ({field.unit}), not {value!r:.40}", field.name, {"tranche": label})
        )
    numbers = numbers if field.default is None else numbers.fillna(field.default)
    return numbers.to_numpy(None if numbers.dtype == np.float32 else float, na_value=np.nan)
