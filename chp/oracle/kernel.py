"""The exact dynamic programme for (3.4).

Each unit is first solved without its ramps, where steps are independent. Only if that schedule
breaks a ramp, or a ramp cuts its paid reserve, are its runs carried forward as concave functions of output.

`u` holds the units, `g` is one of them and `t` a step. `w[product, t]` is what a MW earns.
"""

import numpy as np

from chp.model.units import Units
from chp.oracle.compiled import entry, inner
from chp.oracle.concave import TOUCH
from chp.oracle.ramped import STAGE, dispatch_with_ramps, runs_with_ramps
from chp.oracle.switching import (
    BEFORE,
    BEGAN,
    BY_LAG,
    DOWN,
    ENERGY,
    FIRST_START,
    NEVER,
    NON_SPINNING,
    START,
    STOP,
    UP,
    at_least,
    begin,
    best_start,
    ends,
    trace,
)


@entry
def best_responses(
    u: Units, worth: np.ndarray, on: np.ndarray, quantity: np.ndarray, cost: np.ndarray
) -> None:
    """Fill in each unit's best schedule. Its cost is infinite if it has none."""
    units, steps, segments = u.width.shape
    f = np.empty((STAGE + 2 * steps + 2, (segments + 4) * (steps + 1), 3))
    value, path = np.empty((4, steps + 2)), np.empty((3, steps + 2), np.int64)
    runs, peaks = np.empty((steps + 2, 4), np.int64), np.empty(steps + 2)
    w, plan, outputs, keys = np.zeros((4, steps)), np.empty((4, steps)), np.empty((4, steps)), np.empty(steps)
    for g in range(units):
        for product in range(worth.shape[1]):
            unpaid = (product == UP and u.reserve_up_max[g] == 0) or (
                product == DOWN and u.reserve_down_max[g] == 0
            )
            for t in range(steps):
                w[product, t] = 0.0 if unpaid else worth[u.zone[g], product, t]
        begin(u, g, value, path)
        _runs_without_ramps(u, g, w, value, path, outputs, keys)
        feasible = trace(u, g, value, path, on[g])
        for t in range(steps):
            first, last = ends(u.initial_on[g], on[g], t)
            plan[ENERGY, t] = outputs[first + 2 * last, t] if on[g, t] else 0.0
        if feasible and not _hold_reserve(u, g, w, on[g], plan):
            runs_with_ramps(u, g, w, value, path, f, runs, peaks)
            feasible = trace(u, g, value, path, on[g])
            dispatch_with_ramps(u, g, w, on[g], f, plan)
            _hold_reserve(u, g, w, on[g], plan)
        for product in range(worth.shape[1]):
            for t in range(steps):
                quantity[g, product, t] = plan[product, t]
        cost[g] = _cost(u, g, on[g], plan, value) if feasible else np.inf


@inner
def _best_step(
    width: np.ndarray,
    slope: np.ndarray,
    w: np.ndarray,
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
    if bottom > top + TOUCH * (1 + abs(top)):
        return low, NEVER
    x, gain = low, w[ENERGY, t] * low + w[UP, t] * min(up_max, ceiling - low)
    up_shrinks, down_is_full, edge = ceiling - up_max, low + down_max, low
    for k in range(width.shape[1]):
        edge = min(edge + width[t, k], top)
        while x < edge:
            margin, until = w[ENERGY, t] - slope[t, k], edge
            if x >= up_shrinks:
                margin -= w[UP, t]
            else:
                until = min(until, up_shrinks)
            if x < down_is_full:
                margin += w[DOWN, t]
                until = min(until, down_is_full)
            if x < bottom:
                until = min(until, bottom)
            elif margin <= 0:
                return x, gain
            x, gain = until, gain + margin * (until - x)
        if x >= top:
            break
    return x, gain


@inner
def _runs_without_ramps(
    u: Units,
    g: int,
    w: np.ndarray,
    value: np.ndarray,
    path: np.ndarray,
    outputs: np.ndarray,
    keys: np.ndarray,
) -> None:
    """A run earns a difference of running sums, so only the best start that may stop by now matters.

    `outputs[first + 2 * last, t]` is the best output of a step by its place in a run, and
    `keys[s]` the profit of a run from s less the running sum.
    """
    steps, width, slope = len(keys), u.width[g], u.slope[g]
    up_max, down_max, min_up = u.reserve_up_max[g], u.reserve_down_max[g], u.min_up[g]
    cold = u.type_lag[g, -1]
    start_floor, stop_floor = at_least(u.startup_floor[g]), at_least(u.shutdown_floor[g])
    running, best, best_from = 0.0, 0.0 if u.initial_on[g] else NEVER, BEFORE
    since = free_from = 0
    for t in range(steps):
        best_start(value, path, t, free_from, u.min_down[g], cold, u.startup_cost[g, t])
        free_from = t + 1 if u.must_on[g, t] else free_from
        value[STOP, t + 1] = NEVER
        if not u.may_on[g, t]:
            running, best, since = 0.0, NEVER, t + 1
            continue
        low, high = u.power_min[g, t], u.power_max[g, t]
        fixed = u.base_cost[g, t] + w[NON_SPINNING, t] * u.non_spinning[g, t]
        start, stop = min(high, u.startup_limit[g]), min(high, u.shutdown_limit[g])
        stop_top = min(high, u.shutdown_power_limit[g])
        unit = (low, up_max, down_max)
        middle = first = last = only = _best_step(width, slope, w, t, unit, low, high, high)
        if start < high or start_floor > low:
            first = only = _best_step(width, slope, w, t, unit, start_floor, start, start)
        if stop_top < high or stop_floor > low:
            last = _best_step(width, slope, w, t, unit, stop_floor, stop_top, stop)
            if min_up == 1:
                bottom, top = max(start_floor, stop_floor), min(start, stop_top)
                only = _best_step(width, slope, w, t, unit, bottom, top, min(start, stop))
        outputs[0, t], outputs[1, t], outputs[2, t], outputs[3, t] = middle[0], first[0], last[0], only[0]

        ripe = t + 1 - max(min_up, 2)
        if ripe >= since and keys[ripe] > best:
            best, best_from = keys[ripe], ripe
        if t + 1 < steps:
            profit, began = best + running + last[1], best_from
            if min_up == 1 and value[START, t] + only[1] > profit:
                profit, began = value[START, t] + only[1], t
            value[STOP, t + 1], path[BEGAN, t + 1] = profit - fixed - u.shutdown_cost[g, t + 1], began
        keys[t] = value[START, t] + first[1] - middle[1] - running
        running += middle[1] - fixed
    for s in range(since, steps):
        if keys[s] > best:
            best, best_from = keys[s], s
    value[STOP, steps], path[BEGAN, steps] = best + running, best_from


@inner
def _hold_reserve(u: Units, g: int, w: np.ndarray, on: np.ndarray, plan: np.ndarray) -> bool:
    """Add all the reserve that the outputs leave room for. False if a ramp is broken or cuts paid reserve."""
    unhindered = True
    for t in range(len(on)):
        plan[UP, t] = plan[DOWN, t] = 0.0
        plan[NON_SPINNING, t] = 0.0 if on[t] else u.non_spinning[g, t]
        if not on[t]:
            continue
        first, last = ends(u.initial_on[g], on, t)
        x, before = plan[ENERGY, t], plan[ENERGY, t - 1] if t else u.initial_power[g]
        ceiling = min(
            u.power_max[g, t],
            u.startup_limit[g] if first else np.inf,
            u.shutdown_limit[g] if last else np.inf,
        )
        up, down = min(u.reserve_up_max[g], ceiling - x), min(u.reserve_down_max[g], x - u.power_min[g, t])
        if not first and before < np.inf:
            rise, fall, slack = before + u.ramp_up[g] - x, x + u.ramp_down[g] - before, TOUCH * (1 + abs(x))
            unhindered &= rise + slack >= (up if w[UP, t] > 0 else 0.0)
            unhindered &= fall + slack >= (down if w[DOWN, t] > 0 else 0.0)
            up, down = min(up, rise), min(down, fall)
        plan[UP, t], plan[DOWN, t] = max(up, 0.0), max(down, 0.0)
    return unhindered


@inner
def _cost(u: Units, g: int, on: np.ndarray, plan: np.ndarray, value: np.ndarray) -> float:
    cost, was_on, stopped = 0.0, u.initial_on[g], BEFORE
    for t in range(len(on)):
        if on[t]:
            cost += u.base_cost[g, t]
            rest = plan[ENERGY, t] - u.power_min[g, t]
            for k in range(u.width.shape[2]):
                if rest <= 0:
                    break
                filled = min(rest, u.width[g, t, k])
                cost, rest = cost + filled * u.slope[g, t, k], rest - filled
            if not was_on:
                cost += u.startup_cost[g, t]
                cost += value[FIRST_START, t] if stopped == BEFORE else value[BY_LAG, t - stopped]
        elif was_on:
            cost, stopped = cost + u.shutdown_cost[g, t], t
        was_on = on[t]
    return cost
