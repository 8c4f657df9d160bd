"""Checks a schedule row by row in plain arithmetic, and costs it again.

It shares no code with the model on purpose, so that a slip there cannot hide itself here.
"""

import numpy as np
import xarray as xr

from chp.errors import Problem
from chp.verification.rows.book import BookCheck
from chp.verification.rows.generators import generator_faults
from chp.verification.rows.lines import limit_faults
from chp.verification.rows.reading import Reading, reserves_of
from chp.verification.rows.system import CHECKED_TABLES, System

__all__ = [
    "CHECKED_TABLES",
    "BookCheck",
    "Reading",
    "System",
    "generator_faults",
    "limit_faults",
    "reserves_of",
    "schedule_faults",
]


def schedule_faults(
    case: xr.Dataset, schedule: xr.Dataset, supply: np.ndarray | None = None
) -> tuple[list[Problem], float]:
    """Return the constraints that a schedule breaks, and its cost. `supply` is `of_others` of `System`."""
    on, power = schedule["commitment"].values, schedule["power"].values
    reserve = reserves_of(case, schedule)
    faults, cost = generator_faults(case, np.arange(len(on)), on > 0.5, power, reserve)
    for name in ("commitment", "order_accepted"):
        if name in schedule and not np.isin(schedule[name].values, (0, 1)).all():
            faults.append(Problem("must be 0 or 1", name))
    system = System(case, schedule, supply)
    faults += system.faults()
    return faults, float(cost.sum() + system.cost)
