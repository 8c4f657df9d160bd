"""Fit the dimensions of an edited case to what it now holds, as `make_case` would have made them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.cells import Cell, default_of, dims_given, position_count
from chp.case.editing.members import Members
from chp.case.padding import resized, with_members
from chp.case.schema import FIELDS, POSITIONS, columns

# If one of these fields is the same in all zones, a new zone gets that value too. If not, it gets this one.
_OVER_ALL_ZONES = {"fuel_price": np.nan, "requirement_zones": False}


def enlarged(case: xr.Dataset, tables: Mapping[str, Members], cells: dict[str, list[Cell]]) -> xr.Dataset:
    """Return the case with room for the new members and for the longest lists."""
    for dim, members in tables.items():
        if len(members.labels) > members.known:
            case = _with_required_fields(with_members(case, dim, members.labels), dim)
            case = _into_new_zones(case, members.known) if dim == "zone" else case
    for dim in POSITIONS:
        if (size := position_count(cells, dim)) > case.sizes.get(dim, 0):
            case = resized(case, dim, size)
    return case


def _with_required_fields(case: xr.Dataset, dim: str) -> xr.Dataset:
    """Give a new table its required fields as blanks, so that one left out is reported by member."""
    blanks = {
        field.name: (dim, np.full(case.sizes[dim], default_of(field)))
        for field in columns(dim).values()
        if field.default is None and field.name not in case
    }
    return case.assign(blanks)


def _into_new_zones(case: xr.Dataset, known: int) -> xr.Dataset:
    for name, otherwise in _OVER_ALL_ZONES.items():
        if name in case and "zone" in case[name].dims:
            values = case[name].values.copy()
            is_uniform = (values[:, :known] == values[:, :1]).all(tuple(range(1, values.ndim)), keepdims=True)
            values[:, known:] = np.where(is_uniform, values[:, :1], otherwise)
            case = case.assign({name: case.variables[name].copy(data=values)})
    return case


def without_removed(draft: xr.Dataset, tables: Mapping[str, Members]) -> xr.Dataset:
    """Drop the removed members, and the tables that are left with none."""
    for dim, members in tables.items():
        if not members.kept.all():
            draft = draft.isel({dim: members.kept}) if members.kept.any() else draft.drop_dims(dim)
    return draft


def trimmed(draft: xr.Dataset, before: xr.Dataset, cells: Mapping[str, list[Cell]]) -> xr.Dataset:
    """Drop the padding, the optional dimensions and the newer fields that the edit has made needless."""
    for dim in POSITIONS:
        if dim in draft.sizes and (size := _longest_list(draft, dim)) < _longest_list(before, dim):
            draft = resized(draft, dim, size)
    for name, field in FIELDS.items():
        if name not in draft.variables:
            continue
        for dim in field.optional:
            is_needless = _varies(before, name, dim) and not _varies(draft, name, dim)
            if is_needless and dim not in dims_given(cells.get(name, [])):
                draft = draft.assign({name: draft.variables[name].isel({dim: 0})})
        # Such a field would keep the case in the newer format.
        if (
            field.is_addition
            and _is_default(draft, name)
            and (name in cells or not _is_default(before, name))
        ):
            draft = draft.drop_vars(name)
    return draft


def _longest_list(case: xr.Dataset, dim: str) -> int:
    lists = (case.variables[name] for name, field in FIELDS.items() if dim in field.dims and name in case)
    used = (np.nonzero(~np.isnan(variable.values))[1] for variable in lists)
    return 1 + max((int(positions.max(initial=-1)) for positions in used), default=-1)


def _varies(case: xr.Dataset, name: str, dim: str) -> bool:
    if name not in case.variables or dim not in (variable := case.variables[name]).dims:
        return False
    values = variable.values
    first = values.take([0], variable.get_axis_num(dim))
    return not ((values == first) | (pd.isna(values) & pd.isna(first))).all()


def _is_default(case: xr.Dataset, name: str) -> bool:
    values, field = arrays.compact(case, name), FIELDS[name]
    return bool(np.all(pd.isna(values) if field.allows_blank else values == field.default))
