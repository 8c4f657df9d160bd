"""How time and memory grow, as figures and a plot. python benchmarks/scale.py [STUDY ...]"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import OUT, in_new_process, pglib, pglib_names, run, show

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
    """The ferc case's 48 hours several times over, each hour's demand moved by up to 2%."""
    case, rng = pglib(FERC), np.random.default_rng(0)
    long = case.isel(time=np.tile(np.arange(48), copies)).assign_coords(time=np.arange(48 * copies) + 1)
    return long.assign(demand=long.demand * rng.uniform(0.98, 1.02, long.demand.shape))


def finer(step_hours: float, name: str = FERC) -> xr.Dataset:
    """A case's first day in shorter steps, with demand interpolated."""
    day = chp.window(pglib(name), hours=24)
    fine = chp.resample(day, step_hours)
    middles = (np.arange(fine.sizes["time"]) + 0.5) * step_hours
    return fine.assign(demand=fine.demand.copy(data=[np.interp(middles, np.arange(24) + 0.5, day.demand[0])]))


def _measure(make: Any, *arguments: Any) -> dict[str, Any]:
    prices = chp.price(make(*arguments), time_limit=600)
    return {
        "units": prices.sizes["generator"],
        "steps": prices.sizes["time"],
        "status": prices.status,
        "iterations": prices.sizes["iteration"],
        "seconds": prices.solve_seconds,
        "oracle seconds": float(prices.log_oracle_seconds[-1]),
        "reserve prices at the cap": int((prices.requirement_price >= prices.price_cap).sum()),
    }


def _series(name: str, make: Any, sizes: list[float]) -> None:
    """Measure each size, and keep the figures for the plot."""
    rows = []
    for size in sizes:
        rows.append(in_new_process(_measure, make, size))
        show(name, rows[-1])
    OUT.mkdir(exist_ok=True)
    pd.DataFrame(rows).to_csv(OUT / f"scale-{name}.csv")


def units() -> None:
    """More units over 48 hours."""
    _series("units", more_units, [1, 3, 11])


def hours() -> None:
    """One fleet over more hours."""
    _series("hours", more_hours, [1, 3, 10])


def steps() -> None:
    """One fleet over a day in shorter steps."""
    _series("steps", finer, [1, 1 / 2, 1 / 4, 1 / 12])


def short_steps() -> None:
    """Each ferc day in quarter-hours and in five minutes. The ramps then leave reserve scarce."""
    for name in pglib_names("ferc"):
        quarters, fives = (in_new_process(_measure, finer, hours, name) for hours in (1 / 4, 1 / 12))
        show(name, quarters)
        show("", fives | {"times as long": fives["seconds"] / quarters["seconds"]})


def plot() -> None:
    """The last figures of the three studies, as benchmarks/out/scale.png."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = {
        "units": ("units", "Units, over 48 hours"),
        "hours": ("steps", "Hours, with 935 units"),
        "steps": ("steps", "Steps in one day, with 935 units"),
    }
    for ax, (name, (column, label)) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        table = pd.read_csv(OUT / f"scale-{name}.csv")
        size, seconds = table[column], table["seconds"]
        ax.loglog(size, seconds, "o-", label="In all")
        ax.loglog(size, table["oracle seconds"], "s-", label="In the oracle")
        ax.loglog(size, seconds[0] * size / size[0], ":", color="grey", label="In proportion to size")
        for point in zip(size, seconds, strict=True):
            ax.annotate(f"{point[1]:.3g} s", point, xytext=(0, 7), textcoords="offset points", ha="center")
        ax.set_xticks(size, [f"{count:,}" for count in size])
        ax.set_xticks([], minor=True)
        ax.set_xlabel(label)
        ax.margins(0.12)
    figure.axes[0].set_ylabel("Seconds")
    figure.axes[0].yaxis.set_major_formatter("{x:g}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(OUT / "scale.png", dpi=90)


if __name__ == "__main__":
    run(units, hours, steps, short_steps, plot)
