"""Costs that can be read but are probably not what was meant."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from chp.case.schema import TABLES
from chp.errors import Problem
from chp.io.tables import units
from chp.io.tables.blocks import Block
from chp.io.tables.grid import Table


def blanks(case: xr.Dataset, blocks: Sequence[Block], tables: Mapping[str, Table]) -> Iterator[Problem]:
    """Yield a notice if a cost column is partly blank. A blank is read as 0, but was probably forgotten."""
    column = blocks[0]  # a table of members is read first, and only its filled cells are in the block
    field, table = column.field, column.table
    is_cost = units.is_money(field.unit) and field.default == 0
    if not is_cost or table is not tables.get(TABLES.get(field.table, "")) or not len(column.rows):
        return
    blank = _may_need(case, field.name, len(table.rows))
    for block in blocks:
        blank[block.index[field.table]] = False
    if len(rows := np.flatnonzero(blank)):
        more = f", as were {len(rows) - 1:,} more" if len(rows) > 1 else ""
        what = f"is blank among filled cells and was read as 0 {field.unit}{more}; fill it in, if only with 0"
        member = case[field.table].values.tolist()[rows[0]]
        yield Problem(
            f"{what} ({table.place(rows[0], column.columns[0])})", field.name, {field.table: member}
        )


def _may_need(case: xr.Dataset, name: str, count: int) -> np.ndarray:
    """Mark the members that can have this cost and do not get it from a fuel, a curve or start types."""
    elsewhere = {
        "marginal_cost": ("heat_rate", "curve_power"),
        "no_load_cost": ("no_load_heat", "curve_power"),
        "startup_cost": ("startup_heat", "start_type_cost"),
    }
    needy = np.ones(count, bool)
    for other in elsewhere.get(name, ()):
        if other in case:
            needy &= ~(case[other].transpose("generator", ...).values > 0).any(axis=1)
    if name in ("no_load_cost", "startup_cost", "shutdown_cost"):
        needy &= case["committable"].values
    return needy
