"""Time and memory at ten times the size. python benchmarks/scale.py [STUDY ...]"""

from typing import Any

import numpy as np
import xarray as xr
from common import in_new_process, pglib, run, show

import chp

FERC = "ferc/2015-01-01_hw"


def more_units(copies: int) -> xr.Dataset:
    """The ferc fleet several times over, each unit's costs moved by up to 5%, with demand to match."""
    case, rng = pglib(FERC), np.random.default_rng(0)
    large = case.isel(generator=np.tile(np.arange(case.sizes["generator"]), copies))
    large = large.assign_coords(generator=np.arange(large.sizes["generator"]))
    for name in ("curve_cost", "start_type_cost"):
        large[name] = large[name] * xr.DataArray(
            rng.uniform(0.95, 1.05, large.sizes["generator"]), dims="generator"
        )
    return large.assign(demand=case.demand * copies, requirement_quantity=case.requirement_quantity * copies)


def more_hours(copies: int) -> xr.Dataset:
    """Its 48 hours several times over, each hour's demand moved by up to 2%."""
    case, rng = pglib(FERC), np.random.default_rng(0)
    long = case.isel(time=np.tile(np.arange(48), copies)).assign_coords(time=np.arange(48 * copies) + 1)
    return long.assign(demand=long.demand * rng.uniform(0.98, 1.02, long.demand.shape))


def finer(step_hours: float) -> xr.Dataset:
    """Its first day in shorter steps, with demand interpolated."""
    day = chp.window(pglib(FERC), hours=24)
    fine = chp.resample(day, step_hours)
    middles = (np.arange(fine.sizes["time"]) + 0.5) * step_hours
    return fine.assign(demand=fine.demand.copy(data=[np.interp(middles, np.arange(24) + 0.5, day.demand[0])]))


def _measure(make: Any, size: float) -> dict[str, Any]:
    prices = chp.price(make(size), time_limit=300)
    calls = np.diff(prices.log_oracle_seconds)
    return {
        **{"units": prices.sizes["generator"], "steps": prices.sizes["time"], "status": prices.status},
        **{
            "iterations": prices.sizes["iteration"],
            "seconds": prices.solve_seconds,
            "oracle call": float(np.median(calls)),
        },
    }


def units() -> None:
    """More units over 48 hours."""
    for copies in (1, 3, 11):
        show(f"{copies} fleets", in_new_process(_measure, more_units, copies))


def steps() -> None:
    """One fleet over more steps."""
    for copies in (3, 10):
        show(f"{48 * copies} hours", in_new_process(_measure, more_hours, copies))
    show("96 quarter-hours", in_new_process(_measure, finer, 0.25))


if __name__ == "__main__":
    run(units, steps)
