"""The profit of a unit's runs when its ramps are ignored.

Then each step has its own best output, which depends only on whether it is the first or the last of
its run. A run earns a difference of two running sums, so the best start for each stop is one maximum
that is kept up as the steps go by, and the whole takes time in proportion to the horizon.
"""

from typing import NamedTuple

import numpy as np

from chp.model.units import Units
from chp.oracle.compiled import inner
from chp.oracle.concave import TOUCH
from chp.oracle.switching import (
    BEFORE,
    DOWN_RESERVE,
    ENERGY,
    NEVER,
    OFFLINE_RESERVE,
    UP_RESERVE,
    Switching,
    at_least,
    best_start,
    ends,
)


class Unramped(NamedTuple):
    output: np.ndarray  # [first, last, t]: the best output of a step, by its place in a run
    start_value: np.ndarray  # by start: the profit of a run from there, less the running sum


@inner
def runs_without_ramps(units: Units, g: int, worth: np.ndarray, state: Switching, unramped: Unramped) -> None:
    """Fill in the best profit up to each start and each stop."""
    output, start_value = unramped
    steps, width, slope = len(start_value), units.width[g], units.slope[g]
    up_max, down_max, min_up = units.reserve_up_max[g], units.reserve_down_max[g], units.min_up[g]
    start_floor, stop_floor = at_least(units.startup_floor[g]), at_least(units.shutdown_floor[g])
    running_sum, best, best_from = 0.0, 0.0 if units.initial_on[g] else NEVER, BEFORE
    available_from = may_be_off_from = 0
    for t in range(steps):
        best_start(
            state, t, may_be_off_from, units.min_down[g], units.type_lag[g, -1], units.startup_cost[g, t]
        )
        may_be_off_from = t + 1 if units.must_on[g, t] else may_be_off_from
        state.profit_to_stop[t + 1] = NEVER
        if not units.may_on[g, t]:
            running_sum, best, available_from = 0.0, NEVER, t + 1
            continue

        # Output and margin of this step in the middle of a run, as its first, its last, and its only one.
        low, high = units.power_min[g, t], units.power_max[g, t]
        start, stop = min(high, units.startup_limit[g]), min(high, units.shutdown_limit[g])
        stop_top, unit = min(high, units.shutdown_power_limit[g]), (low, up_max, down_max)
        middle = first = last = only = _best_step(width, slope, worth, t, unit, low, high, high)
        if start < high or start_floor > low:
            first = only = _best_step(width, slope, worth, t, unit, start_floor, start, start)
        if stop_top < high or stop_floor > low:
            last = _best_step(width, slope, worth, t, unit, stop_floor, stop_top, stop)
            if min_up == 1:
                bottom, top = max(start_floor, stop_floor), min(start, stop_top)
                only = _best_step(width, slope, worth, t, unit, bottom, top, min(start, stop))
        output[0, 0, t], output[1, 0, t] = middle[0], first[0]
        output[0, 1, t], output[1, 1, t] = last[0], only[0]

        # The best run that stops after this step.
        long_enough = t + 1 - max(min_up, 2)
        if long_enough >= available_from and start_value[long_enough] > best:
            best, best_from = start_value[long_enough], long_enough
        fixed = units.base_cost[g, t] + worth[OFFLINE_RESERVE, t] * units.non_spinning[g, t]
        if t + 1 < steps:
            profit, began = best + running_sum + last[1], best_from
            if min_up == 1 and state.profit_to_start[t] + only[1] > profit:
                profit, began = state.profit_to_start[t] + only[1], t
            state.profit_to_stop[t + 1] = profit - fixed - units.shutdown_cost[g, t + 1]
            state.run_start[t + 1] = began
        start_value[t] = state.profit_to_start[t] + first[1] - middle[1] - running_sum
        running_sum += middle[1] - fixed

    # A run that reaches the end of the horizon may be of any length.
    for t in range(available_from, steps):
        if start_value[t] > best:
            best, best_from = start_value[t], t
    state.profit_to_stop[steps], state.run_start[steps] = best + running_sum, best_from


@inner
def dispatch_without_ramps(initial_on: bool, on: np.ndarray, unramped: Unramped, power: np.ndarray) -> None:
    for t in range(len(on)):
        first, last = ends(initial_on, on, t)
        power[t] = unramped.output[int(first), int(last), t] if on[t] else 0.0


@inner
def _best_step(
    width: np.ndarray,
    slope: np.ndarray,
    worth: np.ndarray,
    t: int,
    unit: tuple[float, float, float],
    bottom: float,
    top: float,
    ceiling: float,
) -> tuple[float, float]:
    """The best output from `bottom` to `top`, and its revenue less its cost above minimum.

    `unit` is its minimum and its most reserve up and down. Upward reserve ends at `ceiling`.
    """
    low, up_max, down_max = unit
    if max(bottom, low) > top + TOUCH * (1 + abs(top)):
        return low, NEVER
    x, gain = low, worth[ENERGY, t] * low + worth[UP_RESERVE, t] * min(up_max, ceiling - low)
    up_shrinks, down_is_full, edge = ceiling - up_max, low + down_max, low
    for k in range(width.shape[1]):
        edge = min(edge + width[t, k], top)
        while x < edge:
            margin, until = worth[ENERGY, t] - slope[t, k], edge
            if x >= up_shrinks:
                margin -= worth[UP_RESERVE, t]
            else:
                until = min(until, up_shrinks)
            if x < down_is_full:
                margin += worth[DOWN_RESERVE, t]
                until = min(until, down_is_full)
            if x < bottom:
                until = min(until, bottom)
            elif margin <= 0:
                return x, gain
            x, gain = until, gain + margin * (until - x)
        if x >= top:
            break
    return x, gain
