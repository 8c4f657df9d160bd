"""The thesis's chapter 4 on public data. python benchmarks/real_europe.py [STUDY ...]"""

import pandas as pd
import xarray as xr
from common import OUT, lp_seconds, real_europe, run, show

import chp

WEEKS = {"September": "2016-09-17", "December": "2016-12-10"}
ZONES = ["BE", "DE", "FR", "NL"]


def _figures(prices: xr.Dataset) -> dict[str, object]:
    return {"status": prices.status, "iterations": prices.sizes["iteration"], "seconds": prices.solve_seconds}


def speed() -> None:
    """Each of the 14 days, and 72 hours from the start of each week, all with reserve."""
    for first in WEEKS.values():
        for day in pd.date_range(first, periods=7).strftime("%Y-%m-%d"):
            show(day, _figures(chp.price(real_europe(day, 24))))
        show(f"{first}, 72 hours", _figures(chp.price(real_europe(first, 72))))


def quarter_hours() -> None:
    """Each of the 14 days in quarter-hours, against the LP relaxation, stopped at 3 times our time."""
    for first in WEEKS.values():
        for day in pd.date_range(first, periods=7).strftime("%Y-%m-%d"):
            prices = chp.price(case := chp.resample(real_europe(day, 24), 0.25))
            theirs, finished = lp_seconds(case, 3 * prices.solve_seconds)
            against = {"LP": theirs, "LP finished": finished, "chp / LP": prices.solve_seconds / theirs}
            show(day, _figures(prices) | against)


def fit() -> None:
    """Figure 4.6: hull, economic-dispatch and observed prices."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 8), layout="constrained")
    for column, (week, first) in zip(figure.subplots(4, 2, sharex="col").T, WEEKS.items(), strict=True):
        days = pd.date_range(first, periods=7).strftime("%Y-%m-%d")
        by_rule = {}
        # Windows of 72 hours, as in the thesis. They overlap, so that their edges can be left out.
        windows = [
            (real_europe(days[begin], 72), keep)
            for begin, keep in ((0, slice(0, 60)), (2, slice(12, 60)), (4, slice(12, 72)))
        ]
        for rule in ("convex-hull", "economic-dispatch"):
            parts = [chp.price(case, rule, tol=1e-7).isel(time=keep) for case, keep in windows]
            assert all(part.status == "optimal" for part in parts)
            names = ["energy_price", "observed_price", "step_weight"]
            by_rule[rule] = xr.concat([part[names] for part in parts], "time").sel(zone=ZONES)
        for ax, zone in zip(column, ZONES, strict=True):
            figures = {}
            ax.plot(
                by_rule["convex-hull"].observed_price.sel(zone=zone),
                color="black",
                linewidth=1,
                label="observed",
            )
            for rule, prices in by_rule.items():
                errors = prices.chp.errors().sel(zone=zone)
                figures |= {
                    f"{rule} MAE": float(errors.mean_absolute_error),
                    f"{rule} r": float(errors.correlation),
                }
                ax.plot(prices.energy_price.sel(zone=zone), linewidth=1, label=rule)
            ax.set(title=f"{zone}, {week}", ylabel="EUR/MWh")
            show(f"{week} {zone}", figures)
        column[-1].set_xlabel(f"hours from {first}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / "europe.png", dpi=90)


def euclidean() -> None:
    """The thesis's own method on 72 hours with reserve, where its QP failed, to its tolerance of 5e-4."""
    prices = chp.price(real_europe(WEEKS["September"], 72), method="level-euclidean", tol=5e-4)
    show("level-euclidean", _figures(prices) | {"QP fallbacks": prices.qp_fallbacks})


if __name__ == "__main__":
    run(speed, quarter_hours, fit, euclidean)
