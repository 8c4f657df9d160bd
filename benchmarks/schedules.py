"""Schedules and their uplift at hull prices. python benchmarks/schedules.py [STUDY ...]"""

import time
import warnings
from typing import Any

import xarray as xr
from common import DATA, in_new_process, pglib, pglib_names, real_europe, run, show

import chp

EUROPE = "Europe, 24 hours"
GERMANY = "scigrid-de-committable.nc"
RULES = ["fixed-commitment", "convex-hull", "relaxed"]


def _ferc_days() -> list[str]:
    return [path.name for path in sorted((DATA / "uplift").glob("ferc-*.json"))]


def _case(name: str) -> xr.Dataset:
    warnings.simplefilter("ignore", chp.InputWarning)
    if name == EUROPE:
        return real_europe("2016-09-19", 24)
    return chp.read(DATA / "uplift" / name) if "/" not in name else pglib(name)


def _committed(name: str, options: dict[str, Any]) -> dict[str, Any]:
    schedule = chp.commit(case := _case(name), **options)
    hull = chp.price(case).lower_bound
    return {
        "status": schedule.status,
        "cost": f"{schedule.cost:,.0f}",
        "uplift": f"{schedule.cost - hull:,.1f}",
        "bound above hull": f"{schedule.lower_bound - hull:,.1f}",
        "% above hull": 100 * (schedule.cost / hull - 1),
        "MW shed or spilled": float(schedule.shed.sum() + schedule.spilled.sum()),
        "seconds": schedule.solve_seconds,
        "verified": bool(chp.verify(case, schedule)),
    }


def _compared(name: str, rules: list[str] | None) -> dict[str, Any]:
    case, began = _case(name), time.perf_counter()
    result = chp.compare(case, rules=rules)
    figures = {"status": result.attrs["status"], "seconds": time.perf_counter() - began}
    for rule in rules or ["convex-hull"]:
        of_rule = result.sel(rule=rule)
        figures[rule] = f"mean price {of_rule.energy_price.mean():.2f}, uplift {of_rule.total_uplift:,.0f}"
    return figures | {"in doubt": f"{result.uplift_in_doubt.max():,.0f}"}


def default() -> None:
    """`commit` as it comes, but asked for 1% on rts_gmlc, where 0.1% is below the true uplift."""
    for name in [*pglib_names("ca", "ferc", "rts_gmlc"), EUROPE]:
        options = {"gap": 1e-2 if name.startswith("rts") else None, "time_limit": 60}
        show(name, in_new_process(_committed, name, options))


def compared() -> None:
    """`compare` as it comes, on the days of Stevens, Papavasiliou and Smeers (2024)."""
    for name in _ferc_days():
        show(name, in_new_process(_compared, name, None))


def paper() -> None:
    """The same days under the paper's three rules."""
    for name in _ferc_days():
        show(name, in_new_process(_compared, name, RULES))


def minute() -> None:
    """The same days, asked for a gap of 1e-6 within a minute."""
    for name in _ferc_days():
        show(name, in_new_process(_committed, name, {"gap": 1e-6, "time_limit": 60}))


def congested() -> None:
    """A German grid in which large units cannot export their minimum output."""
    for seconds in (20, 60):
        show(f"{seconds} s", in_new_process(_committed, GERMANY, {"time_limit": seconds}))


def plain() -> None:
    """The search beside HiGHS on the plain MILP, both asked for a gap of 1e-6."""
    for name in [*pglib_names("rts_gmlc"), EUROPE]:
        for seconds in (5, 60):
            for solver in (None, "highs"):
                options = {"gap": 1e-6, "time_limit": seconds, "solver": solver}
                show(f"{name} {seconds} s {solver or 'search'}", in_new_process(_committed, name, options))


if __name__ == "__main__":
    run(default, compared, paper, minute, congested, plain)
