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
        else {entry if isinstance(entry, str) else repr(entry): entry for entry in listed}
    )
    options: dict[str, Any] = {"tol": tol, "time_limit": time_limit, "oracle": oracle}
    for entry in entries.values():
        pricing_options(options | {"method": entry})

    def measure(method: str | Method, hull: float) -> dict[str, Any]:
        prices = price(case, method=method, **options)
        return {
            "status": prices.attrs["status"],
            "iterations": prices.sizes["iteration"],
            "seconds": prices.attrs["solve_seconds"],
            "oracle_seconds": float(prices["log_oracle_seconds"][-1]),
            "master_seconds": float(prices["log_master_seconds"][-1]),
            "gap": prices.attrs["gap"],
            "error": below(prices.attrs["lower_bound"], hull),
            "volatility": prices.attrs["volatility"],
            "log": prices[[name for name in prices.data_vars if str(name).startswith("log_")]].drop_attrs(),
        }

    return run_each(case, entries, measure, "dual_method", progress)
