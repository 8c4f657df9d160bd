"""Cells of a series whose intervals share a step."""

from dataclasses import replace

import numpy as np

from chp.errors import InputError, Problem
from chp.io.tables.blocks import Block
from chp.io.tables.cells import is_empty
from chp.io.tables.grid import SHOWN


def resolved(block: Block) -> Block:
    """Refuse two values for one step, and drop blank cells that overlap another cell.

    So the columns of a wide table may have intervals of different lengths.
    """
    if block.counts is None:
        return block
    # Each member's steps follow those of the member before, so that one sort finds every overlap.
    starts = np.zeros(len(block.rows), np.int64)
    for dim in sorted(block.index, key=lambda dim: dim == "time"):
        reach = block.index[dim] + (block.counts if dim == "time" else 1)
        starts = starts * int(reach.max()) + block.index[dim]
    stops = starts + block.counts
    order = np.lexsort((-stops, starts))
    if not len(_overlapping(order, starts, stops)):
        return block
    blank = np.array([is_empty(cell) for cell in block.cells()])
    filled, blanks = order[~blank[order]], order[blank[order]]
    if len(clashes := _overlapping(filled, starts, stops)):
        raise InputError([_clash(block, at, filled, starts, stops) for at in _one_per_row(block, clashes)])
    filled_before = np.searchsorted(stops[filled], starts[blanks], "right")
    alone = blanks[filled_before == np.searchsorted(starts[filled], stops[blanks])]
    kept = np.union1d(filled, np.setdiff1d(alone, _overlapping(alone, starts, stops)))
    index = {dim: positions[kept] for dim, positions in block.index.items()}
    return replace(
        block, rows=block.rows[kept], columns=block.columns[kept], index=index, counts=block.counts[kept]
    )


def _overlapping(order: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return the cells that start before an earlier one ends. `order` sorts them by start."""
    return order[1:][starts[order][1:] < np.maximum.accumulate(stops[order])[:-1]]


def _one_per_row(block: Block, cells: np.ndarray) -> np.ndarray:
    return cells[np.unique(block.rows[cells], return_index=True)[1]][:SHOWN]


def _clash(block: Block, at: int, filled: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Problem:
    other = next(
        cell for cell in filled[(starts[filled] <= starts[at]) & (stops[filled] > starts[at])] if cell != at
    )
    unit = f" ({block.field.unit})" if block.field.unit else ""
    what = f"the interval overlaps that of {block.place(other).removeprefix(block.table.title + ', ')}"
    return Problem(f"{what}; give one value{unit} for each time ({block.place(at)})", block.field.name)
