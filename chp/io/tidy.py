"""Results as tidy tables: one for each set of dimensions, with a row for each combination of labels."""

import re
from collections.abc import Hashable
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import limits
from chp.errors import InputError
from chp.io.atomic import replacing
from chp.io.tables import folder, names, workbook
from chp.io.tables.cells import text

Groups = dict[tuple[Hashable, ...], list[Hashable]]  # variables by their dimensions


def save_workbook(result: xr.Dataset, path: Path) -> None:
    """Write a sheet for each table. Excel's dates have no zone, so a column gives their offset from UTC."""
    tables = _tables(result)
    for table in tables.values():
        for name in [name for name, kind in table.dtypes.items() if isinstance(kind, pd.DatetimeTZDtype)]:
            offset = table[name].dt.tz_localize(None) - table[name].dt.tz_convert(None)
            table["hours_ahead_of_utc"] = offset / pd.Timedelta(hours=1)
    workbook.save(tables, path)


def save_folder(result: xr.Dataset, path: Path) -> None:
    folder.save(_tables(result), path, exported(path).__contains__)


def save_main_table(result: xr.Dataset, path: Path) -> None:
    """Write one table as CSV: the prices if there are any, else the settlement, else the dispatch."""
    groups = _groups(result)
    if not groups:
        raise InputError("the result has no variables", path)

    def rank(dims: tuple[Hashable, ...]) -> tuple[bool, ...]:
        has = "energy_price" in groups[dims], "participant" in dims, "power" in groups[dims]
        data = any(name in result.data_vars for name in groups[dims])
        return data, *has, {"generator", "time"} <= set(dims), bool(dims)

    dims = max(groups, key=rank)
    with replacing(path) as scratch:
        scratch.write_bytes(folder.to_csv(_table(result, dims, groups[dims])))


def _groups(result: xr.Dataset) -> Groups:
    groups: Groups = {}
    for name in (*result.data_vars, *(name for name in result.coords if name not in result.dims)):
        variable_dims = result.variables[name].dims
        dims = next((dims for dims in groups if set(dims) == set(variable_dims)), variable_dims)
        groups.setdefault(dims, []).append(name)
    return groups


def _tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    for dims, variables in _groups(result).items():
        name = names.key(re.sub(r"\W", "_", "_".join(map(str, ("by", *dims))))) if dims else "totals"
        if len(name) > workbook.TITLE or name in tables:
            name = f"{name[: workbook.TITLE - 4]}_{len(tables) + 1}"
        tables[name] = _table(result, dims, variables)
    about = {"chp_format": 1, **result.attrs, "tables": " ".join(tables)}
    for variable_name, variable in result.variables.items():
        if "units" in variable.attrs:
            about[f"units:{variable_name}"] = variable.attrs["units"]
    rows = [(name, _scalar(value)) for name, value in about.items()]
    return tables | {names.ATTRIBUTES: pd.DataFrame(rows, columns=["attribute", "value"], dtype=object)}


def _scalar(value: object) -> object:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return value if isinstance(value, str | int | float | None) else str(value)


def _table(result: xr.Dataset, dims: tuple[Hashable, ...], variables: list[Hashable]) -> pd.DataFrame:
    sizes = {dim: result.sizes[dim] for dim in dims}
    limits.check_sizes({}, prod(sizes.values()) * (len(dims) + len(variables)))
    described = sorted(variables, key=lambda name: name in result.data_vars)  # coordinates first
    table = pd.DataFrame({name: _column(result, name, sizes) for name in (*dims, *described)})
    table = table.dropna(how="all", subset=variables) if len(dims) > 1 else table
    # A table may be passed on alone, so each says if the result is unfinished.
    status = str(result.attrs.get("status", "optimal"))
    return table if status in ("optimal", "given") or "status" in table else table.assign(status=status)


def _column(result: xr.Dataset, name: Hashable, sizes: dict[Hashable, int]) -> Any:
    """Return a variable broadcast to `sizes` and flattened. Steps are in local time.

    Other times become dates if they are all at midnight.
    """
    values = result[name].variable.to_base_variable().set_dims(sizes).values.ravel()
    if values.dtype.kind != "M":
        return values
    times = pd.DatetimeIndex(values)
    if name in ("time", "limit_time", "tranche_time"):
        zone = result.attrs.get("timezone")
        return times.tz_localize("UTC").tz_convert(zone) if zone else times
    return times.date if (times.dropna() == times.dropna().normalize()).all() else times


def exported(path: Path) -> set[str]:
    """Return the names of the tables that an earlier export to this folder lists in its attributes table."""
    file = dict(folder.files(path)).get(names.ATTRIBUTES)
    try:
        rows = zip(*folder.read_table(names.ATTRIBUTES, file).columns, strict=True) if file else ()
        return {name for row in rows if row[0] == "tables" for name in text(row[-1]).split()}
    except InputError:
        return set()
