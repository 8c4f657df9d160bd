"""UnitCommitment.jl's grids, with every outage. python benchmarks/grids.py [STUDY ...]"""

import time
import warnings
from typing import Any

import pandas as pd
import xarray as xr
from common import DATA, in_new_process, lp_seconds, run, show

import chp

FOLDER = DATA / "ucjl"
# The LP relaxation is stopped at this many times our time.
PATIENCE = 12


def _known() -> pd.DataFrame:
    return pd.read_csv(FOLDER / "hull_values.csv", index_col="case")


def _read(name: str) -> xr.Dataset:
    warnings.simplefilter("ignore", chp.InputWarning)
    return chp.read(FOLDER / f"{name}.json.gz")


def _priced(name: str, value: float | None, time_limit: float | None = None) -> dict[str, Any]:
    prices = chp.price(_read(name), time_limit=time_limit)
    figures = {
        "status": prices.status,
        "seconds": prices.solve_seconds,
        "iterations": prices.sizes["iteration"],
    }
    figures["limits"] = prices.sizes.get("limit", 0)
    if value is None:
        return figures | {"bounds": f"{prices.lower_bound:,.2f} to {prices.upper_bound:,.2f}"}
    return figures | {"error": abs(prices.lower_bound / value - 1)}


def _verified(name: str) -> dict[str, Any]:
    case = _read(name)
    prices, began = chp.price(case), time.perf_counter()
    return {"verified": bool(chp.verify(case, prices)), "seconds": time.perf_counter() - began}


def _committed(name: str, best: float) -> dict[str, Any]:
    schedule = chp.commit(case := _read(name), time_limit=60)
    return {
        "status": schedule.status,
        "seconds": schedule.solve_seconds,
        "% above its bound": 100 * schedule.gap,
        "% above the best known": 100 * (schedule.cost / best - 1),
        "verified": bool(chp.verify(case, schedule)),
    }


def prices() -> None:
    """Each case in a new process, against its known hull value."""
    for name, value in _known().hull_value.items():
        show(name, in_new_process(_priced, name, value))


def verification() -> None:
    """Each case's prices through chp.verify."""
    for name in _known().index:
        show(name, in_new_process(_verified, name))


def relaxation() -> None:
    """Against HiGHS on our LP relaxation, with the same lazy limits and without the time to build it."""
    for name in (
        "matpower/case1354pegase",
        "matpower/case1888rte",
        "matpower/case2383wp",
        "matpower/case6515rte",
    ):
        case = _read(name)
        ours = chp.price(case).solve_seconds
        theirs, finished = lp_seconds(case, PATIENCE * ours)
        show(name, {"seconds": ours, "LP finished": finished, "times as fast": theirs / ours})


def schedules() -> None:
    """chp commit --time-limit 60 on the grids of over a thousand buses."""
    for name, best in _known().best_schedule.filter(regex=r"case\d{4}").items():
        show(name, in_new_process(_committed, name, best))


def scarcity() -> None:
    """With so much more demand that load is shed at the peak."""
    for name in ("matpower/case1354pegase", "matpower/case1888rte"):
        case = _read(name)
        more = 1.02 * case.power_max.sum("generator").max()
        scarce = case.assign(demand=case.demand * float(more / case.demand.sum("zone").max()))
        usual, prices = chp.price(case), chp.price(scarce, time_limit=300)
        figures = {"status": prices.status, "iterations": prices.sizes["iteration"]}
        figures |= {"MWh shed": float(prices.shed.sum()), "highest price": float(prices.energy_price.max())}
        figures |= {
            "seconds": prices.solve_seconds,
            "times as long": prices.solve_seconds / usual.solve_seconds,
        }
        show(name, figures)


def early_stop() -> None:
    """The seconds from the last iteration to the result, at an iteration limit."""
    for name, limit in (("matpower/case6515rte", 14), ("matpower/case9241pegase", 10)):
        prices = chp.price(_read(name), iteration_limit=limit)
        searching = float(prices.log_seconds[-1])
        show(
            name, {"status": prices.status, "searching": searching, "after": prices.solve_seconds - searching}
        )


def largest() -> None:
    """case9241pegase, for ten minutes at most."""
    show("case9241pegase", in_new_process(_priced, "matpower/case9241pegase", None, 600))


if __name__ == "__main__":
    run(prices, verification, relaxation, schedules, scarcity, early_stop, largest)
