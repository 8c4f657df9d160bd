"""Check a result against the rows of a user's extensions, which exist only as linopy."""

from typing import Any

import numpy as np
import xarray as xr

from chp.errors import Problem
from chp.market.rowcheck import reserves_of, schedule_faults
from chp.model.formulation import Formulation
from chp.model.highs import LiveModel
from chp.model.market import Market
from chp.model.participants.custom import Custom
from chp.oracle.milp import unit_programs


def participant_faults(market: Market, result: xr.Dataset) -> tuple[Any, float, list[Problem]]:
    """Users' participants have no rows but the user's own."""
    supply, cost, faults = 0.0, 0.0, []
    for each in market.participants:
        if isinstance(each, Custom):
            x = each.plan(result)
            supply, cost = supply + each.injection(x), cost + float(each.cost(x))
            if not each.program.violation(x) <= 1e-6:
                faults.append(Problem("breaks its own rows", where={"participant": each.name}))
    return supply, cost, faults


def constraint_faults(
    market: Market, generator: np.ndarray, on: np.ndarray, power: np.ndarray, reserve: np.ndarray
) -> list[Problem]:
    sold, faults = np.concatenate([power[:, None], reserve], axis=1)[:, : market.products], []
    for each in unit_programs(market, np.flatnonzero(market.constrained[market.unit_at]), Formulation()):
        for rows in np.array([np.flatnonzero(generator == unit) for unit in market.unit_at[each.which]]).T:
            held = each.program.requiring(each.on, on[rows].round()).requiring(
                each.quantity, sold[rows], 1e-6
            )
            if not LiveModel(held).solve().found:
                faults.append(
                    Problem(
                        "breaks a UnitConstraint", where={"generator": market.generator[generator[rows[0]]]}
                    )
                )
    return faults


def all_faults(market: Market, schedule: xr.Dataset) -> tuple[list[Problem], float]:
    """The rows that a schedule breaks, the extensions' included, and its cost."""
    supply, own_cost, own_faults = participant_faults(market, schedule)
    faults, cost = schedule_faults(market.case, schedule, supply)
    on, power = schedule["commitment"].values, schedule["power"].values
    reserve = reserves_of(schedule, "reserve_held", "generator")
    return own_faults + faults + constraint_faults(
        market, np.arange(len(on)), on, power, reserve
    ), cost + own_cost
