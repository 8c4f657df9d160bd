"""The values that one table gives to one field, and the arrays made of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, isnan, nan, prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import intervals, limits
from chp.case.schema import IMPLIED_ZONE, POSITIONS, Field
from chp.errors import Problem
from chp.io.tables import cells
from chp.io.tables.cells import Cell
from chp.io.tables.grid import Table, abridged

Labels = Mapping[str, Sequence[Any]]  # as they are shown in messages


@dataclass
class Block:
    """The cells that one table gives to one field, as arrays with an entry for each cell.

    `rows` and `columns` locate it in the table, and `index` along each of the field's dimensions.
    """

    field: Field
    table: Table
    rows: np.ndarray
    columns: np.ndarray
    index: dict[str, np.ndarray]
    mark: str  # the decimal mark
    counts: np.ndarray | None = None  # the steps that each cell lasts, where some last more than one

    def place(self, at: int) -> str:
        return self.table.place(self.rows[at], self.columns[at])

    def problem(self, what: str, at: int, labels: Labels) -> Problem:
        position = {dim: int(self.index[dim][at]) for dim in self.field.dims if dim in self.index}
        return Problem(f"{what} ({self.place(at)})", self.field.name, _where(position, labels))

    def find(self, position: Mapping[str, int]) -> int | None:
        """Return the first cell that covers this position in the field, or None."""
        few_cells_each = self.field.table not in position or len(self.index) == 1
        matches = np.arange(len(self.rows)) if few_cells_each else self._by_member
        if isinstance(matches, dict):
            matches = matches.get(position[self.field.table], np.arange(0))
        for dim in self.index.keys() & position.keys():
            after = position[dim] - self.index[dim][matches]
            reach = self.counts[matches] if dim == "time" and self.counts is not None else 1
            matches = matches[(after >= 0) & (after < reach)]
        return int(matches[0]) if len(matches) else None

    @cached_property
    def _by_member(self) -> Any:
        members = self.index[self.field.table]
        return pd.Series(members).groupby(members).indices

    def by_step(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Expand cells that last several steps. Return each value's cell and its position by dimension."""
        if self.counts is None:
            return np.arange(len(self.rows)), self.index
        cell, within = intervals.pieces(self.counts)
        index = {dim: positions[cell] for dim, positions in self.index.items()}
        return cell, index | {"time": index["time"] + within}

    def cells(self) -> list[Cell]:
        columns = self.table.columns
        return [columns[c][r] for r, c in zip(self.rows.tolist(), self.columns.tolist(), strict=True)]

    def stated_units(self) -> Iterator[tuple[str, str]]:
        """Yield each unit or currency that stands beside a number, with the place of its first cell."""
        raw = self.cells()
        first = {cells.unit_of(cell): cell for cell in reversed(dict.fromkeys(raw))}
        in_order = sorted((raw.index(cell), unit) for unit, cell in first.items() if unit)
        return ((unit, self.place(at)) for at, unit in in_order)

    def values(self, blank: Any, labels: Labels, problems: list[Problem]) -> np.ndarray:
        field, raw = self.field, self.cells()
        parsed, faults = {}, {}
        for cell in set(raw):
            try:
                parsed[cell] = self._parse(cell, blank)
            except ValueError as error:
                parsed[cell], faults[cell] = blank, str(error)
        by_member = defaultdict(list)
        members = self.index.get(field.table if field.table != "tranche" else "", np.zeros(len(raw)))
        if faults:
            for at, cell in enumerate(raw):
                if cell in faults:
                    by_member[members[at]].append(self.problem(faults[cell], at, labels))
        for member_problems in by_member.values():
            problems += abridged(member_problems)
        return np.array([parsed[cell] for cell in raw], object if field.kind is str else float)

    def _parse(self, cell: Cell, blank: Any) -> Any:
        field = self.field
        if field.kind is str:
            return cells.text(cell)
        if cell == "":
            if field.default is None or ("time" in self.index and not field.allows_blank):
                raise ValueError(_blank(field))
            return blank
        if field.kind is bool:
            return cells.truth(cell)
        if field.allows_blank and isnan(field.default) and str(cell).casefold() in cells.NO_VALUE:
            return nan
        return cells.number(cell, self.mark, field.unit)


def _blank(field: Field) -> str:
    wanted = {bool: "true or false", str: "a name"}.get(field.kind, f"a number ({field.unit})")
    return f"is blank, and needs {wanted}"


def _where(position: Mapping[str, int], labels: Labels) -> dict[str, Any]:
    return {dim: at + 1 if dim in POSITIONS else labels[dim][at] for dim, at in position.items()}


def fill(
    blocks: Sequence[Block], sizes: Mapping[str, int], labels: Labels, problems: list[Problem]
) -> xr.Variable:
    """Build a field's array from its blocks, with its default wherever none gives a value."""
    field = blocks[0].field
    dims = _dims(blocks)
    shape = [sizes.get(dim, 0) for dim in dims]
    default = field.default
    if default is None:
        default = nan if field.kind is float else ""
    if field.name in IMPLIED_ZONE and sizes.get("zone") == 1:
        default = labels["zone"][0]
    array = np.full(shape, default, object if field.kind is str else float)
    given = np.zeros(shape, bool)
    for block in blocks:
        axes = [dims.index(dim) for dim in block.index]
        target, seen = (np.moveaxis(whole, axes, range(len(axes))) for whole in (array, given))
        cell, positions = block.by_step()
        index, blank = tuple(positions.values()), default
        if field.name == "requirement_zones":  # to list some zones is to leave out the others
            array[block.index["requirement"]] = blank = False
        values = block.values(blank, labels, problems)
        if block.counts is not None:
            within = positions["time"] - block.index["time"][cell]
            values = intervals.spread(field.name, values[cell], block.counts[cell], within)
        if not index:
            target[...] = values[0]
            seen[...] = True
            continue
        twice = np.flatnonzero(seen[index].any(axis=tuple(range(1, len(dims) - len(axes) + 1))))
        members = positions.get(field.table, np.zeros(len(values)))[twice]
        for at in twice[np.unique(members, return_index=True)[1]]:
            what = f"is given in {blocks[0].table.title} too; leave it blank there or leave it out here"
            problems.append(block.problem(what, cell[at], labels))
        target[index] = values.reshape(-1, *[1] * (len(dims) - len(axes)))
        seen[index] = True
    problems += _gaps(field, dims, given, labels, blocks[-1].table.title)
    return xr.Variable(dims, array)


def loosen_level_bounds(variables: dict[str, xr.Variable], blocks: Mapping[str, Sequence[Block]]) -> None:
    """Where a storage level's bound spans several steps, enforce it at the last and loosen it before."""
    for name in intervals.LEVEL_BOUNDS:
        for block in blocks.get(name, ()):
            if block.counts is not None:
                cell, index = block.by_step()
                first = block.index["time"][cell]
                goes_on = index["time"] < first + block.counts[cell] - 1
                begins = np.full(variables[name].shape, -1)
                begins[index["storage"], index["time"]] = np.where(goes_on, first, -1)
                intervals.loosen_level_bounds(variables, name, begins)


def _dims(blocks: Sequence[Block]) -> list[str]:
    field = blocks[0].field
    return [dim for dim in field.dims if dim not in field.optional or any(dim in b.index for b in blocks)]


def check_sizes(fields: Sequence[Sequence[Block]], sizes: Mapping[Any, int]) -> None:
    """Refuse arrays above the size limits: a few rows of a long table can span an array of any size."""
    limits.check_sizes(sizes, sum(prod(sizes.get(dim, 0) for dim in _dims(blocks)) for blocks in fields))


def _gaps(field: Field, dims: list[str], given: np.ndarray, labels: Labels, title: str) -> Iterator[Problem]:
    """Yield a problem for each member whose series lacks some steps.

    They would otherwise take the field's default, which for a capacity is no limit.
    """
    sparse = field.name == "branch_ram" or (field.allows_blank and field.default != inf)
    if "time" not in dims or sparse or not field.table or field.name.startswith("x_"):
        return
    missing = ~given & given.any(axis=-1, keepdims=True)
    for member in np.flatnonzero(missing.any(axis=tuple(range(1, len(dims))))):
        hits = np.argwhere(missing[member])
        position = dict(zip(dims, map(int, (member, *hits[0])), strict=True))
        more = f", nor for {len(hits) - 1:,} more" if len(hits) > 1 else ""
        unit = f" ({field.unit})" if field.unit else ""
        yield Problem(f"{title} has no value{unit} for this step{more}", field.name, _where(position, labels))
