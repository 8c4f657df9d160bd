"""Run formulations or methods one after another on a case, and lay their figures out as one table."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from chp import __version__
from chp.errors import InputError, SolverError
from chp.pricing.pricing import price
from chp.results.layout import with_plain_labels
from chp.solver.budget import Budget

Entry = TypeVar("Entry")


def run_each(
    case: xr.Dataset,
    entries: Mapping[str, Entry],
    measure: Callable[[Entry, float], dict[str, Any]],
    dim: str,
    progress: bool,
) -> xr.Dataset:
    """Measure each entry against the hull value, and return a table with a row for each.

    An entry that cannot run says why in `note`.
    """
    if not entries:
        raise InputError(f"there is no {dim} to compare")
    rows: dict[str, dict[str, Any]] = {}
    with Budget().running() as budget:
        hull = _hull_value(case)
        for name, entry in (bar := tqdm(entries.items(), unit="run", disable=not progress)):
            bar.set_description(name)
            try:
                rows[name] = measure(entry, hull) | {"note": ""}
            except (InputError, SolverError) as error:
                rows[name] = {"status": getattr(error, "status", "refused"), "note": str(error)}
            if budget.interrupted:
                rows[name]["status"] = "interrupted"
                break
    return _table(case, rows, dim, hull)


def _hull_value(case: xr.Dataset) -> float:
    """Return the case's hull value. This also loads the kernel, so that the first entry is not charged."""
    reference = price(case)
    if reference.attrs["status"] == "interrupted":
        raise KeyboardInterrupt
    if reference.attrs["status"] != "optimal":
        raise SolverError(f"the hull value to compare with was not reached: {reference.attrs['status']}")
    return reference.attrs["lower_bound"]


def _table(case: xr.Dataset, rows: dict[str, dict[str, Any]], dim: str, hull: float) -> xr.Dataset:
    logs = {name: row.pop("log") for name, row in rows.items() if "log" in row}
    table = pd.DataFrame(list(rows.values()))
    result = xr.Dataset(
        {
            name: (dim, column.to_numpy(object if name in ("status", "note") else float))
            for name, column in table.items()
        },
        {dim: np.array(list(rows), object)},
    )
    if logs:
        log = xr.concat(logs.values(), pd.Index(list(logs), name=dim), join="outer")
        result = result.assign(log.reindex({dim: result[dim]}).data_vars)
    named = {"name": case.attrs["name"]} if "name" in case.attrs else {}
    status = "interrupted" if "interrupted" in table["status"].to_numpy() else "optimal"
    return with_plain_labels(result).assign_attrs(
        named,
        chp_kind="benchmark",
        chp_format=1,
        chp_version=__version__,
        hull_value=hull,
        status=status,
    )


def below(value: float, hull: float) -> float:
    """Return how far a value lies below the hull value, relatively."""
    return max(0.0, hull - value) / (abs(hull) or 1.0)
