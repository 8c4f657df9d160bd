"""Tranches that last several steps. Each becomes a tranche in every step, and all of those have one share."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays, limits
from chp.case.doubts import Trace
from chp.case.intervals import pieces
from chp.case.padding import with_members
from chp.case.validate import validate
from chp.errors import InputError, Problem


def _unheld(case: xr.Dataset, counts: np.ndarray) -> Iterator[Problem]:
    """Yield a problem for each divisible tranche of a complex order that lasts several steps.

    A complex order has a share for each step, so its longer tranches must be all or nothing.
    """
    is_complex = np.append(arrays.compact(case, "order_kind") == "complex", False)
    divisible = (arrays.compact(case, "tranche_min_ratio") < 1) & (
        arrays.compact(case, "tranche_quantity") > 0
    )
    unheld = (counts > 1) & is_complex[arrays.positions(case, "tranche_order")] & divisible

    def describe(at: tuple[int, ...]) -> str:
        return (
            f"the tranche lasts {counts[at]} steps, but in a complex order each step has its own share; "
            "give a tranche for each step, set its min_ratio to 1, or make the order a block"
        )

    yield from arrays.locate(case, "tranche_order", unheld, describe)


def spread(case: xr.Dataset, counts: np.ndarray, trace: Trace | None = None) -> xr.Dataset:
    """Spread the tranches of a valid case from their first step over `counts` steps.

    The given tranches keep their labels and positions, and their further steps follow them all. A free one
    becomes a block that may be accepted in any share. `trace` adds the place in its file to a problem.
    """
    if not (counts > 1).any():
        return case
    if problems := list(_unheld(case, counts)):
        raise InputError(map(trace, problems) if trace else problems)
    limits.check_sizes({"tranche": int(counts.sum())}, 0, arrays.source(case))
    blocks = _as_blocks(case, np.flatnonzero((counts > 1) & (arrays.compact(case, "tranche_order") == "")))
    row, within = pieces(counts - 1)
    given = np.arange(len(counts))
    source, shift = np.concatenate([given, row]), np.concatenate([0 * given, within + 1])
    labels = case.indexes["tranche"]
    if labels.dtype.kind in "iu":
        names: Any = np.concatenate([labels, labels.max() + 1 + np.arange(len(row))])
    else:
        wanted = (f"{name} ({step + 2})" for name, step in zip(labels[row], within, strict=True))
        names = np.array([*map(str, labels), *_unused(wanted, labels)], object)
    time = case["time"].values[arrays.positions(case, "tranche_time")[source] + shift]
    longer = blocks.isel(tranche=source).assign_coords(tranche=names).assign(tranche_time=("tranche", time))
    longer.encoding = case.encoding
    return validate(longer)


def _as_blocks(case: xr.Dataset, free: np.ndarray) -> xr.Dataset:
    """Return the case with a block for each of these free tranches."""
    if not len(free):
        return case
    orders = [str(label) for label in arrays.labels(case, "order")]
    names = _unused((f"tranche {label}" for label in case.indexes["tranche"][free]), orders)
    case = with_members(case, "order", pd.Index([*orders, *names]))
    for name, value in (("order_kind", "block"), ("order_min_ratio", 0.0)):
        column = np.concatenate([arrays.compact(case, name)[: len(orders)], np.full(len(names), value)])
        case = case.assign({name: ("order", column)})
    order = case["tranche_order"].values.astype(object)
    order[free] = names
    return case.assign(tranche_order=case["tranche_order"].copy(data=order))


def _unused(wanted: Iterable[str], given: Iterable[Any]) -> list[str]:
    """Return the wanted names, each with a number after it if it is taken."""
    taken, names = {str(label).casefold() for label in given}, []
    for name in wanted:
        if name.casefold() in taken:
            numbered = (f"{name} #{number}" for number in count(2))
            name = next(other for other in numbered if other.casefold() not in taken)
        taken.add(name.casefold())
        names.append(name)
    return names
