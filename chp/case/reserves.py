"""A case's reserve products, and the requirements that each counts towards.

Without a table of reserves there are three products, one for each direction and named after it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.schema import FIELDS, RESERVES
from chp.errors import Problem, did_you_mean

UP, DOWN, NON_SPINNING = range(len(RESERVES))


def names(case: xr.Dataset) -> pd.Index:
    return case.indexes["reserve"] if case.sizes.get("reserve") else pd.Index(RESERVES, name="reserve")


def directions(case: xr.Dataset) -> np.ndarray:
    """Return the direction of each product: `UP`, `DOWN` or `NON_SPINNING`."""
    if not case.sizes.get("reserve"):
        return np.arange(len(RESERVES))
    return pd.Index(RESERVES).get_indexer(arrays.values(case, "reserve_direction"))


def by_product(case: xr.Dataset, name: str) -> np.ndarray:
    """Return a field along `reserve`, spread over all its dimensions; its default if the case lacks it."""
    sizes = {**case.sizes, "reserve": len(names(case))}
    given = arrays.compact(case, name) if name in case.variables else FIELDS[name].default
    return np.broadcast_to(given, [sizes.get(dim, 0) for dim in FIELDS[name].dims])


def counts_towards(case: xr.Dataset) -> np.ndarray:
    """Return, by (reserve, zone, requirement), whether a product in a zone counts towards a requirement."""
    listed = by_product(case, "requirement_reserves")
    word = arrays.values(case, "requirement_reserve")[:, None]
    is_named = word == names(case).astype(str).to_numpy(object)
    of_direction = word == np.array(RESERVES, object)[directions(case)]
    counts = np.where(is_named.any(axis=1, keepdims=True), is_named, of_direction)
    counts = np.where(listed.any(axis=1, keepdims=True), listed, counts)
    return counts.T[:, None] & arrays.values(case, "requirement_zones").T


def with_directions(case: xr.Dataset) -> xr.Dataset:
    """Fill in the blank `reserve_direction` of each product that is named after a direction."""
    if "reserve_direction" not in case:
        return case
    given, name = case["reserve_direction"], names(case).astype(str).to_numpy(object)
    is_implied = (given.values == "") & np.isin(name, RESERVES)
    return case.assign(reserve_direction=given.copy(data=np.where(is_implied, name, given.values)))


def requirement_problems(case: xr.Dataset) -> Iterator[Problem]:
    word = arrays.compact(case, "requirement_reserve")
    is_listed = by_product(case, "requirement_reserves").any(axis=1)
    known = list(dict.fromkeys([*map(str, names(case)), *(RESERVES[way] for way in directions(case))]))
    yield from arrays.locate(
        case,
        "requirement_reserve",
        ~np.isin(word, known) & ~is_listed,
        lambda at: f"'{word[at]}' is not one of {', '.join(known)}{did_you_mean(word[at], known)}",
    )
    is_twice = is_listed & (word != FIELDS["requirement_reserve"].default)
    yield from arrays.locate(
        case, "requirement_reserve", is_twice, "is given beside requirement_reserves; keep one"
    )
    empty = ~arrays.compact(case, "requirement_zones").any(axis=1)
    yield from arrays.locate(case, "requirement_zones", empty, "names no zone", ["requirement"])
