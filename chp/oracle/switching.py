"""The kernel's outer recursion, over starts and stops.

`value[STOP, e]` is the best profit up to a stop whose first step off is e, and `value[STOP, T]`
that of ending the horizon on. `value[START, s]` is the best up to a start at s, less its cost.
Profits are net of what non-spinning reserve would have earned, so a step off is worth 0.
"""

import numpy as np

from chp.model.units import Units
from chp.oracle.compiled import inner

ENERGY, UP, DOWN, NON_SPINNING = range(4)
# Rows of `value`. The last two hold the start type's cost by steps offline, and for a first start by step.
STOP, START, BY_LAG, FIRST_START = range(4)
# Rows of `path`: where the run that ends in a stop began, the stop before a start, the best stop so far.
BEGAN, STOPPED, BEST_STOP = range(3)
BEFORE = -1  # since before the horizon
NEVER = -np.inf


@inner
def begin(u: Units, g: int, value: np.ndarray, path: np.ndarray) -> None:
    value[STOP, 0], path[BEGAN, 0] = -u.shutdown_cost[g, 0] if u.initial_on[g] else NEVER, BEFORE
    for s in range(u.start_types[g]):
        for i in range(u.type_lag[g, s], value.shape[1]):
            value[BY_LAG, i] = u.type_cost[g, s]
        for i in range(u.type_first_step[g, s], value.shape[1]):
            value[FIRST_START, i] = np.inf if u.initial_on[g] else u.type_cost[g, s]


@inner
def best_start(
    value: np.ndarray, path: np.ndarray, t: int, free_from: int, min_down: int, cold: int, cost: float
) -> None:
    """The unit may have been off from `free_from`. Stops `cold` or more steps ago all cost the same."""
    best, stop = -value[FIRST_START, t] if free_from == 0 else NEVER, BEFORE
    latest = t - min_down
    if latest >= free_from:
        earlier = path[BEST_STOP, t - 1] if latest > free_from else latest
        earlier = path[BEST_STOP, t] = latest if value[STOP, latest] > value[STOP, earlier] else earlier
        if value[STOP, earlier] - value[BY_LAG, t - earlier] > best:
            best, stop = value[STOP, earlier] - value[BY_LAG, t - earlier], earlier
        for e in range(max(earlier, t - cold) + 1, latest + 1):
            if value[STOP, e] - value[BY_LAG, t - e] > best:
                best, stop = value[STOP, e] - value[BY_LAG, t - e], e
    value[START, t], path[STOPPED, t] = best - cost, stop


@inner
def trace(u: Units, g: int, value: np.ndarray, path: np.ndarray, on: np.ndarray) -> bool:
    """Walk back from the best ending and write the commitment. False if there is none."""
    steps, free_from = len(on), 0
    for t in range(steps):
        on[t] = False
        free_from = t + 1 if u.must_on[g, t] else free_from
    best, stop = 0.0 if free_from == 0 and not u.initial_on[g] else NEVER, BEFORE
    for e in range(free_from, steps + 1):
        if value[STOP, e] > best:
            best, stop = value[STOP, e], e
    while stop != BEFORE:
        start = path[BEGAN, stop]
        for t in range(max(start, 0), stop):
            on[t] = True
        stop = BEFORE if start == BEFORE else path[STOPPED, start]
    return best > NEVER


@inner
def ends(initial_on: bool, on: np.ndarray, t: int) -> tuple[bool, bool]:
    """Whether a step on is the first of its run, and whether it is the last before a stop."""
    return not (on[t - 1] if t else initial_on), t + 1 < len(on) and not on[t + 1]


@inner
def at_least(floor: float) -> float:
    """A floor of 0 is none: a generator that cannot switch may run below 0."""
    return floor if floor > 0 else -np.inf
