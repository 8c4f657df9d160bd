"""Four rules on RTS-GMLC, with its grid and reserves, day by day. python benchmarks/study.py [STUDY ...]

The year takes about an hour. It leaves benchmarks/out/study-year.nc, from which `picture` draws.
"""

import time
from typing import Any

import xarray as xr
from common import DATA, OUT, in_new_process, run, show

import chp
from chp.analysis.statistics.rule_table import days_cut_short

RULES = ["convex-hull", "fixed-commitment", "relaxed", "average-incremental-cost"]


def _measure(name: str, start: str | None, days: int | None) -> dict[str, Any]:
    case = chp.window(chp.read(DATA / "rts-gmlc"), start, None if days is None else 24 * days)
    began = time.perf_counter()
    study = chp.compare_days(case, rules=RULES, progress=True)
    seconds = time.perf_counter() - began
    OUT.mkdir(exist_ok=True)
    chp.write(study, OUT / f"study-{name}.nc")
    in_july = study.indexes["day"].str.startswith("2020-07")
    return {
        "status": study.attrs["status"],
        "days with every rule priced": study.chp.totals().days,
        "stages cut short": len(days_cut_short(study)),
        "seconds": round(seconds),
        "seconds a day": seconds / study.sizes["day"],
        "of those, in the search for schedules": float(study.schedule_seconds.mean()),
        "the same, on July's days": float(study.schedule_seconds.sel(day=in_july).mean()),
        "median gap (%)": 100 * float(study.schedule_gap.median()),
        "largest gap (%)": 100 * float(study.schedule_gap.max()),
    }


def july() -> None:
    """31 days."""
    show("July", in_new_process(_measure, "july", "2020-07-01", 31))


def year() -> None:
    """366 days."""
    show("2020", in_new_process(_measure, "year", None, None))


def picture() -> None:
    """The year's findings, and benchmarks/out/study.png."""
    from matplotlib.figure import Figure

    study: xr.Dataset = chp.read(OUT / "study-year.nc")
    print(study.chp.totals().to_dataframe().T.round(2).to_string())
    print(study.chp.profits("technology", against="fixed-commitment").to_pandas().T.round().to_string())
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    study.chp.plot_bill("fixed-commitment", ax=above).set_xlabel("")
    study.chp.plot_make_whole(ax=below).get_legend().remove()
    figure.savefig(OUT / "study.png", dpi=90)


if __name__ == "__main__":
    run(july, year, picture)
