"""Schedules within 60 seconds. python benchmarks/schedules.py [STUDY ...]"""

from typing import Any

from common import in_new_process, pglib, pglib_names, real_europe, run, show

import chp

EUROPE = "Europe, 24 hours"


def _measure(name: str, solver: str | None) -> dict[str, Any]:
    case = real_europe("2016-09-19", 24) if name == EUROPE else pglib(name)
    gap = 1e-2 if name.startswith("rts") else 1e-3
    schedule = chp.commit(case, gap=gap, time_limit=60, solver=solver)
    above = 100 * (schedule.cost / chp.price(case).lower_bound - 1)
    return {
        "status": schedule.status,
        "% above hull": above,
        "seconds": schedule.solve_seconds,
        "verified": bool(chp.verify(case, schedule)),
    }


def search() -> None:
    """chp's search, asked for 0.1% (1% on rts_gmlc)."""
    for name in [*pglib_names("ca", "ferc", "rts_gmlc"), EUROPE]:
        show(name, in_new_process(_measure, name, None))


def plain() -> None:
    """HiGHS on the plain MILP with the same gap and limit, on the first case of each family."""
    for name in [*(pglib_names(family)[0] for family in ("ca", "ferc", "rts_gmlc")), EUROPE]:
        show(name, in_new_process(_measure, name, "highs"))


if __name__ == "__main__":
    run(search, plain)
