"""Check a result against the rows that exist only in linopy, and so not in `chp.verification`.

Those are a user's extensions, and any kind of participant that has no independent check yet.
"""

from typing import Any

import numpy as np
import xarray as xr

from chp.errors import Problem
from chp.model.market import Market
from chp.oracle.milp import added_costs
from chp.participants.custom import Custom
from chp.verification.rows import CHECKED_TABLES, reserves_of, schedule_faults


def participant_faults(market: Market, result: xr.Dataset) -> tuple[Any, float, list[Problem]]:
    """The supply by (zone, time), the cost and the faults of the participants with rows of their own only."""
    supply, cost, faults = 0.0, 0.0, []
    for each in market.participants:
        if isinstance(each, Custom) or (each.table and each.table not in CHECKED_TABLES):
            own, x = each.own_program, each.plan(result)
            supply, cost = supply + own.injection(x), cost + float(own.cost(x))
            if not own.program.violation(x) <= 1e-6:
                name = each.name if isinstance(each, Custom) else each.kind
                faults.append(Problem("breaks its own rows", where={"participant": name}))
    return supply, cost, faults


def constraint_faults(
    market: Market, generator: np.ndarray, on: np.ndarray, power: np.ndarray, reserve: np.ndarray
) -> tuple[list[Problem], np.ndarray]:
    """Of schedules, one generator's in each row: those that break a `UnitConstraint`, and its costs."""
    cost = added_costs(market, generator, on, np.concatenate([power[:, None], reserve], axis=1), check=True)
    names = market.generator[generator[np.isnan(cost).any(axis=1)]].unique()
    faults = [Problem("breaks a UnitConstraint", where={"generator": name}) for name in names]
    return faults, np.nan_to_num(cost)


def all_faults(market: Market, schedule: xr.Dataset) -> tuple[list[Problem], float]:
    """The rows that a schedule breaks, the extensions' included, and its cost."""
    supply, own_cost, own_faults = participant_faults(market, schedule)
    faults, cost = schedule_faults(market.case, schedule, supply)
    on, power = schedule["commitment"].values, schedule["power"].values
    reserve = reserves_of(schedule, "reserve_held", "generator")
    broken, added_cost = constraint_faults(market, np.arange(len(on)), on, power, reserve)
    return own_faults + faults + broken, cost + own_cost + float(added_cost.sum())
