"""Checks a schedule row by row in plain arithmetic, and costs it again.

It shares no code with the model on purpose, so that a slip there cannot hide itself here.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from chp.case.schema import RESERVES
from chp.errors import Problem
from chp.verification.rows.book import BookCheck
from chp.verification.rows.generators import generator_faults
from chp.verification.rows.lines import limit_faults
from chp.verification.rows.reading import Reading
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


def reserves_of(result: xr.Dataset, name: str, dim: str) -> np.ndarray:
    """Reserve as (member, up/down/non-spinning, time), with zeros for those not in use."""
    if name not in result:
        return np.zeros((result.sizes.get(dim, 0), len(RESERVES), result.sizes["time"]))
    return (
        result[name].reindex(reserve=list(RESERVES), fill_value=0.0).transpose(dim, "reserve", "time").values
    )


def schedule_faults(
    case: xr.Dataset, schedule: xr.Dataset, supply: Mapping[str, np.ndarray] | None = None
) -> tuple[list[Problem], float]:
    """The rows that a schedule breaks, and its cost. `supply` is as for a `System`."""
    on, power = schedule["commitment"].values, schedule["power"].values
    reserve = reserves_of(schedule, "reserve_held", "generator")
    faults, cost = generator_faults(case, np.arange(len(on)), on > 0.5, power, reserve)
    for name in ("commitment", "order_accepted"):
        if name in schedule and not np.isin(schedule[name].values, (0, 1)).all():
            faults.append(Problem("must be 0 or 1", name))
    system = System(case, schedule, supply or {})
    faults += system.faults()
    return faults, float(cost.sum() + system.cost)
