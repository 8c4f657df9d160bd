"""Dual methods side by side (thesis 3.5)."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from chp.hull.methods import METHODS
from chp.hull.search import Method
from chp.pricing.pricing import price
from chp.studies.parts import pricing_options
from chp.studies.side_by_side import below, run_each


def methods(
    case: xr.Dataset,
    which: Sequence[str | Method] | Mapping[str, str | Method] | None = None,
    *,
    tol: float = 5e-4,
    time_limit: float | None = 30.0,
    oracle: str = "dp",
    progress: bool = False,
) -> xr.Dataset:
    """Run each method (default: all) to `tol`, into a Dataset over `dual_method` and `iteration`.

    `which` lists names or method objects, or maps labels to them. `error` is how far the lower bound
    ended below the hull value, and `volatility` the standard deviation of the iterates, averaged over
    zones and steps. The `log_` variables give the bounds by iteration and by second.
    """
    listed = list(METHODS) if which is None else which
    entries = (
        dict(listed)
        if isinstance(listed, Mapping)
        else {each if isinstance(each, str) else repr(each): each for each in listed}
    )
    options: dict[str, Any] = {"tol": tol, "time_limit": time_limit, "oracle": oracle}
    for each in entries.values():
        pricing_options(options | {"method": each})

    def measure(method: str | Method, hull: float) -> dict[str, Any]:
        found = price(case, method=method, **options)
        return {
            "status": found.attrs["status"],
            "iterations": found.sizes["iteration"],
            "seconds": found.attrs["solve_seconds"],
            "oracle_seconds": float(found["log_oracle_seconds"][-1]),
            "master_seconds": float(found["log_master_seconds"][-1]),
            "gap": found.attrs["gap"],
            "error": below(found.attrs["lower_bound"], hull),
            "volatility": found.attrs["volatility"],
            "log": found[[name for name in found.data_vars if str(name).startswith("log_")]].drop_attrs(),
        }

    return run_each(case, entries, measure, "dual_method", progress)
