"""The exact dynamic programme for a unit's profit problem (3.4), after Frangioni and Gentile (2006).

An outer recursion chooses starts and stops (`switching.py`), given what each run between them can earn.
Each unit is first solved without its ramps, where that is simple (`unramped.py`). Only if the schedule
breaks a ramp, or a ramp cuts its paid reserve, is it solved again with them (`ramped.py`).

In all these files `g` is one of the `units` and `t` a step. `worth[product, t]` is what a MW earns,
and `plan[product, t]` the MW that the unit sells.
"""

import numpy as np

from chp.model.units import Units
from chp.oracle.compiled import entry, inner
from chp.oracle.concave import TOUCH
from chp.oracle.ramped import FIRST_STEP_SLOT, Ramped, dispatch_with_ramps, runs_with_ramps
from chp.oracle.switching import (
    BEFORE,
    DOWN_RESERVE,
    ENERGY,
    OFFLINE_RESERVE,
    UP_RESERVE,
    Switching,
    begin,
    ends,
    trace,
)
from chp.oracle.unramped import Unramped, dispatch_without_ramps, runs_without_ramps


def workspace(steps: int, segments: int) -> tuple[Switching, Unramped, Ramped]:
    """The arrays that the kernel works in, which serve one unit after another."""

    def reals() -> np.ndarray:
        return np.empty(steps + 2)

    def counts() -> np.ndarray:
        return np.empty(steps + 2, np.int64)

    functions = np.empty((FIRST_STEP_SLOT + 2 * steps + 2, (segments + 4) * (steps + 1), 3))
    return (
        Switching(reals(), counts(), reals(), counts(), counts(), reals(), reals()),
        Unramped(np.empty((2, 2, steps)), np.empty(steps)),
        Ramped(functions, counts(), counts(), counts(), counts(), counts(), reals()),
    )


@entry
def best_responses(
    units: Units,
    zone_worth: np.ndarray,
    state: Switching,
    unramped: Unramped,
    ramped: Ramped,
    on: np.ndarray,
    quantity: np.ndarray,
    cost: np.ndarray,
) -> None:
    """Fill in `on`, `quantity` and `cost` of each unit's best schedule. No schedule is an infinite cost."""
    products, steps = zone_worth.shape[1:]
    worth, plan = np.zeros((4, steps)), np.empty((4, steps))
    for g in range(len(cost)):
        _own_worth(units, g, zone_worth[units.zone[g]], worth)
        begin(units, g, state)
        runs_without_ramps(units, g, worth, state, unramped)
        feasible = trace(units, g, state, on[g])
        dispatch_without_ramps(units.initial_on[g], on[g], unramped, plan[ENERGY])
        if feasible and not _hold_reserve(units, g, worth, on[g], plan):
            runs_with_ramps(units, g, worth, state, ramped)
            feasible = trace(units, g, state, on[g])
            dispatch_with_ramps(units, g, worth, on[g], ramped, plan[ENERGY])
            _hold_reserve(units, g, worth, on[g], plan)
        for product in range(products):
            for t in range(steps):
                quantity[g, product, t] = plan[product, t]
        cost[g] = _cost(units, g, on[g], plan, state) if feasible else np.inf


@inner
def _own_worth(units: Units, g: int, in_zone: np.ndarray, worth: np.ndarray) -> None:
    """The zone's worth, but 0 for a reserve that the unit cannot hold."""
    for product in range(len(in_zone)):
        unpaid = (product == UP_RESERVE and units.reserve_up_max[g] == 0) or (
            product == DOWN_RESERVE and units.reserve_down_max[g] == 0
        )
        for t in range(in_zone.shape[1]):
            worth[product, t] = 0.0 if unpaid else in_zone[product, t]


@inner
def _hold_reserve(units: Units, g: int, worth: np.ndarray, on: np.ndarray, plan: np.ndarray) -> bool:
    """Add all the reserve that the outputs leave room for. False if a ramp is broken or cuts paid reserve."""
    unhindered = True
    for t in range(len(on)):
        plan[UP_RESERVE, t] = plan[DOWN_RESERVE, t] = 0.0
        plan[OFFLINE_RESERVE, t] = 0.0 if on[t] else units.non_spinning[g, t]
        if not on[t]:
            continue
        first, last = ends(units.initial_on[g], on, t)
        x, before = plan[ENERGY, t], plan[ENERGY, t - 1] if t else units.initial_power[g]
        ceiling = min(
            units.power_max[g, t],
            units.startup_limit[g] if first else np.inf,
            units.shutdown_limit[g] if last else np.inf,
        )
        up, down = (
            min(units.reserve_up_max[g], ceiling - x),
            min(units.reserve_down_max[g], x - units.power_min[g, t]),
        )
        if not first and before < np.inf:
            rise, fall, slack = (
                before + units.ramp_up[g] - x,
                x + units.ramp_down[g] - before,
                TOUCH * (1 + abs(x)),
            )
            unhindered &= rise + slack >= (up if worth[UP_RESERVE, t] > 0 else 0.0)
            unhindered &= fall + slack >= (down if worth[DOWN_RESERVE, t] > 0 else 0.0)
            up, down = min(up, rise), min(down, fall)
        plan[UP_RESERVE, t], plan[DOWN_RESERVE, t] = max(up, 0.0), max(down, 0.0)
    return unhindered


@inner
def _cost(units: Units, g: int, on: np.ndarray, plan: np.ndarray, state: Switching) -> float:
    """What a schedule costs in all."""
    cost, was_on, stopped = 0.0, units.initial_on[g], BEFORE
    for t in range(len(on)):
        if on[t]:
            cost += units.base_cost[g, t]
            rest = plan[ENERGY, t] - units.power_min[g, t]
            for k in range(units.width.shape[2]):
                if rest <= 0:
                    break
                filled = min(rest, units.width[g, t, k])
                cost, rest = cost + filled * units.slope[g, t, k], rest - filled
            if not was_on:
                cost += units.startup_cost[g, t]
                cost += (
                    state.cost_of_first_start[t] if stopped == BEFORE else state.cost_by_time_off[t - stopped]
                )
        elif was_on:
            cost, stopped = cost + units.shutdown_cost[g, t], t
        was_on = on[t]
    return cost
