"""Which members an edit adds, changes and removes, and why it may not."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.parents import Parents
from chp.case.schema import FIELDS, Field, columns
from chp.errors import Problem, did_you_mean, first_few

_NAMED = 5  # members with one fault; the others are counted


@dataclass(frozen=True)
class Members:
    """One table while it is edited. Removed members stay to the end, so that no position shifts."""

    dim: str
    labels: pd.Index  # the case's own, then the new ones
    known: int  # how many are the case's own
    given: np.ndarray  # the position of each row of the edit
    kept: np.ndarray  # false for those that are removed


def members_of(
    case: xr.Dataset, dim: str, given: pd.Index, removed: Sequence[Any] | None, problems: list[Problem]
) -> Members:
    """Locate the labels that an edit gives and removes among the case's. `removed=None` removes all."""
    existing = arrays.labels(case, dim)
    at = _positions(existing, given)
    new = given[at < 0]
    at[at < 0] = len(existing) + np.arange(len(new))
    labels = _joined(existing, new)
    kept = np.ones(len(labels), bool)
    if removed is None:
        kept[: len(existing)] = False
    else:
        removed_at = _positions(existing, as_labels(removed))
        kept[removed_at[removed_at >= 0]] = False
        problems += _unknown(dim, as_labels(removed)[removed_at < 0], existing)
    for label in labels[at[pd.Index(at).duplicated()]][:_NAMED]:
        problems.append(Problem("the label appears more than once", where={dim: label}))
    for label in labels[at[~kept[at]]][:_NAMED]:
        problems.append(Problem("is both removed and given values; do one or the other", where={dim: label}))
    return Members(dim, labels, len(existing), at, kept)


def as_labels(labels: Any) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def _positions(existing: pd.Index, labels: pd.Index) -> np.ndarray:
    """Find each label, or -1. Labels are compared as text, since a file may have turned 7 into '7'."""
    if existing.dtype.kind in "iu" and labels.dtype.kind in "iu":
        return existing.get_indexer(labels)
    return existing.astype(str).get_indexer(labels.astype(str))


def _joined(existing: pd.Index, new: pd.Index) -> pd.Index:
    if not len(existing) or not len(new):
        return new if len(new) else existing
    if existing.dtype.kind in "iu" and new.dtype.kind in "iu":
        return existing.append(new)
    # A file cannot hold numbers and text in one list of labels.
    return existing.astype(str).append(new.astype(str))


def _unknown(dim: str, labels: pd.Index, existing: pd.Index) -> Iterator[Problem]:
    for label in labels[:_NAMED]:
        hint = _similar(label, existing) or (f"; it has {_listed(existing)}" if len(existing) else "")
        yield Problem(f"cannot be removed, as the case has no such {dim}{hint}", where={dim: label})
    if len(labels) > _NAMED:
        yield Problem(f"the case has no {dim} {_listed(labels[_NAMED:])} to remove either")


def _similar(label: Any, existing: pd.Index) -> str:
    return did_you_mean(label, existing) if existing.dtype.kind not in "iu" else ""


def _listed(labels: pd.Index) -> str:
    return first_few((f"'{label}'" for label in labels), _NAMED)


def missing_values(draft: xr.Dataset, members: Members) -> Iterator[Problem]:
    """Yield a problem for each member of the edit that has no value at all for a required field."""
    rows = members.given[members.kept[members.given]]
    for field in columns(members.dim).values():
        if field.default is None and field.refers != "time" and len(rows):
            values = arrays.compact(draft, field.name)[rows].reshape(len(rows), -1)
            blank = pd.isna(values) | (values == "" if field.kind is str else False)
            yield from missing(field, members, rows[blank.all(axis=1)])


def missing(field: Field, members: Members, rows: np.ndarray) -> Iterator[Problem]:
    """Say that the members at these positions lack a required field."""
    dim, unit = members.dim, f" ({field.unit})" if field.unit else ""
    for count, row in enumerate(rows[:_NAMED] if dim == "tranche" else rows, 1):
        label = members.labels[row]
        if row < members.known:
            text = f"is required{unit}, so it cannot be blank or None"
        else:
            # A slip in a known member's name makes a new member.
            hint = _similar(label, members.labels[: members.known]) if count <= _NAMED else ""
            text = f"is missing{unit}, and a new {dim} needs it{hint}"
        if dim == "tranche" and count == _NAMED < len(rows):
            text += f", and the same in {len(rows) - _NAMED:,} more tranches"
        yield Problem(text, field.name, {dim: label})


def still_used(draft: xr.Dataset, tables: Mapping[str, Members]) -> Iterator[Problem]:
    """Yield a problem for each removed zone, fuel, link or order that a remaining member refers to."""
    for dim, members in tables.items():
        if members.kept.all():
            continue
        for field in FIELDS.values():
            if field.name not in draft.variables or dim not in (field.refers, *field.dims[1:]):
                continue
            if dim == "reserve" and field.table != "requirement":  # limits and offers go with their product
                continue
            user, used = _references(draft, field)
            stays = tables[field.table].kept[user] if field.table in tables else True
            user, used = (side[stays & ~members.kept[used]] for side in (user, used))
            removed = np.unique(used)
            for position in removed[:_NAMED]:
                users = _listed(arrays.labels(draft, field.table)[user[used == position]])
                text = f"cannot be removed while it is in the {field.name} of {field.table} {users}"
                hint = f"change that field, or remove the {field.table} too"
                yield Problem(f"{text}; {hint}", where={dim: members.labels[position]})
            if len(removed) > _NAMED:
                yield Problem(f"{field.name} also names {dim} {_listed(members.labels[removed[_NAMED:]])}")


def _references(draft: xr.Dataset, field: Field) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the members that use another table's in this field, and of those used."""
    if field.name == "order_parent":
        links = Parents.of(draft)
        return links.child[links.parent >= 0], links.parent[links.parent >= 0]
    if field.refers:
        used = arrays.positions(draft, field.name)
        return np.flatnonzero(used >= 0), used[used >= 0]
    values = np.atleast_3d(arrays.compact(draft, field.name)).astype(float)
    if field.name == "fuel_price":  # a price in a zone is no use of it
        uses = np.zeros(values.shape, bool)
    elif field.name == "requirement_zones":  # one over all zones names none in particular
        uses = (values > 0) & ~values.all(axis=1, keepdims=True)
    else:
        uses = ~np.isnan(values) & (values != field.default)
    user, used = np.nonzero(uses.any(axis=2))
    return user, used
