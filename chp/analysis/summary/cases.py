"""The summary of a case: what it holds, its demand, and its fleet or its book."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.summary.blocks import ALARM, Block, Lines, Table, steps
from chp.case import arrays
from chp.case.doubts import warnings_of
from chp.case.schema import TABLES
from chp.case.validate import validate
from chp.errors import counted

_ROWS = 12


def sizes(data: xr.Dataset) -> str:
    counts = [counted(data.sizes[dim], dim, name) for dim, name in TABLES.items() if data.sizes.get(dim)]
    return ", ".join([f"{data.sizes['time']} x {float(data['step_hours']):g} h", *counts])


def case(data: xr.Dataset, full: bool) -> Iterator[Block]:
    data, most = validate(data), None if full else _ROWS
    name, time, demand = data.attrs.get("name"), steps(data), arrays.values(data, "demand").sum(axis=0)
    lines = [f"{name}: {sizes(data)}" if name else sizes(data)]
    if data["time"].dtype.kind == "M":
        lines.append(
            f"The steps begin from {time[0]} to {time[-1]} {data.attrs.get('timezone', '')}".rstrip() + "."
        )
    if demand.any():
        energy = demand @ arrays.hours(data)
        lines.append(
            f"Demand is {energy:,.0f} MWh in all, and from {demand.min():,.6g} to {demand.max():,.6g} MW."
        )
    warnings = warnings_of(data)
    lines += [data.attrs.get("note", ""), *(ALARM + warning for warning in warnings[:most])]
    if most and len(warnings) > most:
        lines.append(f"... and {counted(len(warnings) - most, 'more warning')}; --verbose prints all.")
    yield Lines(lines)
    if data.sizes.get("generator"):
        yield Table("The fleet", _fleet(data), 0, most)
    if data.sizes.get("tranche"):
        yield Table("The book's offers (MWh)", _book(data), 0, most)


def _fleet(case: xr.Dataset) -> pd.DataFrame:
    """Return the generators' number and capacity by technology, or by name if they have none."""
    technology = arrays.values(case, "technology")
    capacity = pd.Series(arrays.values(case, "power_max").max(axis=1), arrays.labels(case, "generator"))
    groups = np.where(technology == "", "(no technology)", technology) if (technology != "").any() else None
    table = (
        capacity.to_frame("MW")
        if groups is None
        else capacity.groupby(groups).agg(generators="size", MW="sum")
    )
    return table.sort_values("MW", ascending=False, kind="stable")


def _book(case: xr.Dataset) -> pd.DataFrame:
    energy = (
        arrays.values(case, "tranche_quantity") * arrays.hours(case)[arrays.positions(case, "tranche_time")]
    )
    keys = [arrays.values(case, f"tranche_{name}") for name in ("zone", "side")]
    return pd.Series(energy).groupby(keys).sum().unstack(fill_value=0.0)
