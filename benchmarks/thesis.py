"""The thesis's studies of chapter 3, on the synthetic `belgium`. python benchmarks/thesis.py [STUDY ...]"""

from time import perf_counter

import numpy as np
import xarray as xr
from common import OUT, run, show

import chp
from chp.methods import LevelEuclidean
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.oracle.fleet import Oracle
from chp.results.user_input import price_vector

TOL = 5e-4
BELGIUM = chp.read("belgium")


def iterations(case: xr.Dataset, *methods: object) -> dict[str, object]:
    """Iterations to 5e-4 for each method, or the gap left after 1,000."""
    counts = {}
    for method in methods:
        prices = chp.price(case, method=method, tol=TOL, iteration_limit=1000)
        label = method if isinstance(method, str) else f"{method.alpha}"
        counts[label] = prices.sizes["iteration"] if prices.status == "optimal" else f"gap {prices.gap:.0e}"
    return counts


def tolerance() -> None:
    """Figure 3.7: the mean and largest distance from exact prices (EUR/MWh) at each gap."""
    exact = chp.price(BELGIUM).energy_price
    for method in ("level-euclidean", "level"):
        for tol in (1e-2, 1e-3, TOL, 1e-6):
            off = abs(chp.price(BELGIUM, method=method, tol=tol).energy_price - exact)
            show(f"{method} {tol:g}", {"mean": float(off.mean()), "largest": float(off.max())})


def alpha() -> None:
    """Figure 3.8: iterations of level-euclidean by alpha."""
    for hours in (2, 5, 24, 72):
        show(
            f"{hours} hours",
            iterations(
                chp.window(BELGIUM, hours=hours), *(LevelEuclidean(alpha=a) for a in (0.1, 0.2, 0.5, 0.8))
            ),
        )


def methods() -> None:
    """Figures 3.9 and 3.13, and table 3.1: every method, for at most 15 seconds."""
    table = chp.benchmark.methods(BELGIUM, time_limit=15)
    print(table.drop_dims("iteration").to_dataframe().to_string())
    OUT.mkdir(exist_ok=True)
    chp.benchmark.plot(table, OUT / "methods.png")


def horizon() -> None:
    """Figure 3.10: iterations by horizon."""
    for hours in (2, 5, 24, 48):
        show(
            f"{hours} hours",
            iterations(chp.window(BELGIUM, hours=hours), "level", "level-euclidean", "accpm", "kelley"),
        )


def fleet() -> None:
    """Figure 3.11: iterations over 24 hours by fleet size, with demand in proportion."""
    day = chp.window(BELGIUM, hours=24)
    for count in (5, 10, 62):
        part = day.isel(generator=np.linspace(0, 61, count).round().astype(int))
        part["demand"] = part.demand * part.power_max.sum() / day.power_max.sum()
        show(f"{count} units", iterations(part, "level", "level-euclidean", "accpm"))


def shape() -> None:
    """Figure 3.12: iterations over 72 hours by the shape of demand."""
    demand, mean = BELGIUM.demand, BELGIUM.demand.mean()
    for name, changed in {"flatter": mean + (demand - mean) / 2, "lower": 0.8 * demand}.items():
        show(name, iterations(BELGIUM.assign(demand=changed), "level", "level-euclidean", "accpm"))


def volatility() -> None:
    """Figure 3.13: the standard deviation of the iterates (EUR/MWh) over 24 hours."""
    for method in ("level", "level-euclidean", "accpm", "kelley"):
        show(
            method,
            {
                "volatility": chp.price(
                    chp.window(BELGIUM, hours=24), method=method, tol=TOL, iteration_limit=1000
                ).volatility
            },
        )


def cores() -> None:
    """Table 4.1: seconds for one call of the MILP oracle on 24 hours of the synthetic `europe`."""
    market = Market(case := chp.window(chp.read("europe"), hours=24))
    prices = price_vector(market, chp.price(case))
    for scheduler in ("synchronous", "threads", "processes"):
        with connected(scheduler) as client:
            oracle = Oracle(market, "milp", scheduler=client)
            oracle.respond(prices)
            began = perf_counter()
            for factor in (0.9, 0.95, 1.05, 1.1):
                oracle.respond(prices * factor)
            show(scheduler, {"seconds": (perf_counter() - began) / 4})


def setup() -> None:
    """The default against the thesis's own set-up, both to 5e-4."""
    ours = chp.price(BELGIUM, tol=TOL)
    theirs = chp.price(BELGIUM, method="level-euclidean", oracle="milp", tol=TOL)
    assert ours.status == theirs.status == "optimal"
    show(
        "belgium",
        {
            "default": ours.solve_seconds,
            "thesis": theirs.solve_seconds,
            "ratio": theirs.solve_seconds / ours.solve_seconds,
        },
    )


def formulations() -> None:
    """Chapter 2: the standard formulations on the first 24 hours."""
    print(chp.benchmark.formulations(chp.window(BELGIUM, hours=24), time_limit=10).to_dataframe().to_string())


if __name__ == "__main__":
    run(tolerance, alpha, methods, horizon, fleet, shape, volatility, cores, setup, formulations)
