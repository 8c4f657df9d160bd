"""Whether a result that comes back from a user belongs to a market."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.case.fingerprint import fingerprint
from chp.case.schema import TABLES
from chp.errors import InputError
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.results.layout import describe_extensions

# In a case without these tables, an extension may have dimensions of their names.
_NEWER = ("reserve", "constraint", "term")


def require_own(market: Market, result: xr.Dataset) -> None:
    """Refuse a result that was computed for another case, or with other extensions."""
    require_of_case(market.case, market.extensions, result)


def require_of_case(case: xr.Dataset, extensions: Sequence[Extension], result: xr.Dataset) -> None:
    where = arrays.source(result)
    if result.attrs.get("case_digest") != fingerprint(case):
        if result.attrs.get("chp_kind") in ("days", "scenarios"):
            raise InputError(
                "this result joins several runs; give that of one chp price or chp commit", where
            )
        name = f" ('{result.attrs['name']}')" if "name" in result.attrs else ""
        raise InputError(
            f"this result belongs to another case{name}, or the case has been changed since; "
            "if it was made with --from, --hours or --step-hours, give the same again",
            where,
        )
    if (used := result.attrs.get("extensions", "")) != describe_extensions(extensions):
        text = f"this result was computed with the extensions {used}; in Python, pass the same as extensions="
        raise InputError(text if used else "this result was computed without extensions; pass none", where)


def require_whole(market: Market, result: xr.Dataset) -> None:
    """Refuse a result that is not the market's own, or that has been cut or reordered."""
    require_own(market, result)
    if dims := foreign_axes(market, result):
        text = f"its {dims[0]} labels are not the case's; give the whole result"
        raise InputError(text, arrays.source(result))


def foreign_axes(market: Market, result: xr.Dataset) -> list[str]:
    """Return the dimensions along which a result's labels, or their order, differ from the case's."""
    dims = [dim for dim in ("time", *TABLES) if dim in result.sizes or dim in ("zone", "time", "generator")]
    expected = {
        dim: arrays.labels(market.case, dim) for dim in dims if dim in market.case.sizes or dim not in _NEWER
    }
    if "reserve" in dims and len(market.reserves):
        expected["reserve"] = market.reserve_names
    return [dim for dim, labels in expected.items() if list(arrays.labels(result, dim)) != list(labels)]


def patched_rows(*results: xr.Dataset | None) -> np.ndarray | None:
    """The flow-based rows that the intuitive patch changed in the first result that has any."""
    for result in results:
        if result is not None and "patched" in result:
            return result["patched"].values
    return None
