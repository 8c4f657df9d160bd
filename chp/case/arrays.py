"""Plain numpy views of a valid case, and problems located in them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.parents import Parents
from chp.case.schema import FIELDS, STEP_TOLERANCE
from chp.errors import Problem, unknown

# Only this many bad tranches are listed, since one wrong column of a book can affect thousands.
_TRANCHES_NAMED = 5


def compact(case: xr.Dataset, name: str) -> np.ndarray:
    """Return a field with one axis for each of its dimensions, of length 1 where the case leaves it out."""
    field = FIELDS[name]
    if name not in case.variables:
        shape = [1 if dim in field.optional else case.sizes.get(dim, 0) for dim in field.dims]
        return np.full(shape, np.nan if field.default is None else field.default)
    variable = case.variables[name]
    return variable.values.reshape([variable.sizes.get(dim, 1) for dim in field.dims])


def values(case: xr.Dataset, name: str) -> np.ndarray:
    """Return a field spread over all its dimensions (read-only)."""
    return np.broadcast_to(compact(case, name), [case.sizes.get(dim, 0) for dim in FIELDS[name].dims])


def labels(case: xr.Dataset, dim: str) -> pd.Index:
    """Return the labels along a dimension; none if the case lacks it."""
    return case.indexes[dim] if dim in case.indexes else pd.RangeIndex(case.sizes.get(dim, 0), name=dim)


def positions(case: xr.Dataset, name: str) -> np.ndarray:
    """Return the position of the zone, step or order that each member names; -1 if there is none such."""
    given, dim = values(case, name), FIELDS[name].refers
    if dim == "time":
        return labels(case, dim).get_indexer(given)
    known = {str(label): position for position, label in enumerate(labels(case, dim))}
    which, distinct = pd.factorize(given, use_na_sentinel=False)
    return np.array([known.get(str(label), -1) for label in distinct], dtype=np.int64)[which]


def hours(case: xr.Dataset, name: str = "weight") -> np.ndarray:
    """Return the hours that each step counts for."""
    weight = values(case, name)
    return np.where(np.isnan(weight), float(compact(case, "step_hours")), weight)


def in_steps(case: xr.Dataset, hours: Any, less: Any = 0.0) -> np.ndarray:
    """Return `hours` minus `less` in steps, snapped to a whole number if within rounding error of one."""
    step = float(compact(case, "step_hours"))
    with np.errstate(invalid="ignore"):
        steps = (np.asarray(hours, float) - less) / step
        return np.where(np.abs(steps - steps.round()) <= STEP_TOLERANCE * hours / step, steps.round(), steps)


def format_version(case: xr.Dataset) -> int:
    """Return the oldest format that holds this case."""
    since = [FIELDS[str(name)].since for name in case.variables if name in FIELDS]
    # Format 2 has `order_parent`, but with one parent for each block.
    return max([*since, 3 if (Parents.of(case).counts() > 1).any() else 1])


def local_time(data: xr.Dataset) -> pd.Index:
    """Return the time labels of a case or a result, in its time zone if it has one."""
    time = labels(data, "time")
    if isinstance(time, pd.DatetimeIndex) and data.attrs.get("timezone"):
        return time.tz_localize("UTC").tz_convert(data.attrs["timezone"])
    return time


def source(case: xr.Dataset) -> str:
    """Return the file that a case came from, for messages."""
    return str(case.encoding.get("source", ""))


def locate(
    case: xr.Dataset,
    name: str,
    bad: Any,
    text: str | Callable[[tuple[int, ...]], str],
    dims: Sequence[str] | None = None,
) -> Iterator[Problem]:
    """Yield one problem for each member where `bad` holds, placed at its first bad value."""
    dims = FIELDS[name].dims if dims is None else dims
    if not np.any(bad):
        return
    if not dims:
        yield Problem(text if isinstance(text, str) else text(()), name)
        return
    along = [local_time(case) if dim == "time" else labels(case, dim) for dim in dims]
    members = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))
    named = members[:_TRANCHES_NAMED] if dims[0] == "tranche" else members
    for member in named:
        hits = np.argwhere(np.atleast_1d(bad[member]))
        index = (int(member), *map(int, hits[0]))[: len(dims)]
        where: dict[str, Any] = {
            dim: axis[position]
            for dim, axis, position, length in zip(dims, along, index, bad.shape, strict=True)
            if length == len(axis)
        }
        more = f" (and {len(hits) - 1} more)" if len(hits) > 1 else ""
        if member == named[-1] != members[-1]:
            more = f", and the same in {len(members) - len(named):,} more tranches"
        yield Problem((text if isinstance(text, str) else text(index)) + more, name, where)


def chosen_zones(zones: pd.Index, chosen: Any) -> np.ndarray:
    """Return the positions of one zone or of several. None means all."""
    names = [str(zone) for zone in zones]
    listed = names if chosen is None else [str(zone) for zone in np.atleast_1d(chosen)]
    if unknown_names := [name for name in listed if name not in names]:
        raise unknown("zone", unknown_names[0], names)
    return np.array([names.index(name) for name in listed], int)
