"""The kernel's outer recursion, over starts and stops.

A *run* is an unbroken spell on. The best schedule up to a stop is the best up to some start, plus the
profit of the run between them. The best up to a start is the best up to some earlier stop, less the
start's cost, which depends on the time offline. This file holds the second half of that, and the way back.

Profits are net of what non-spinning reserve would have earned, so a step off is worth 0.
"""

from typing import NamedTuple

import numpy as np

from chp.model.units import Units
from chp.oracle.compiled import inner

ENERGY, UP_RESERVE, DOWN_RESERVE, OFFLINE_RESERVE = range(4)  # the products
BEFORE = -1  # as a step: since before the horizon
NEVER = -np.inf  # as a profit: no schedule gets there


class Switching(NamedTuple):
    """The recursion's state for one unit. A stop is named by its first step off, and stop T ends on."""

    profit_to_stop: np.ndarray  # by stop
    run_start: np.ndarray  # by stop: where the run that it ends began
    profit_to_start: np.ndarray  # by start, less that start's cost
    previous_stop: np.ndarray  # by start
    best_stop: np.ndarray  # by step: the most profitable stop that is long enough ago to start again
    cost_by_time_off: np.ndarray  # of the start type, by steps offline
    cost_of_first_start: np.ndarray  # the same by step, for a unit off since before the horizon


@inner
def begin(units: Units, g: int, state: Switching) -> None:
    """Set the state up for unit g."""
    state.profit_to_stop[0] = -units.shutdown_cost[g, 0] if units.initial_on[g] else NEVER
    state.run_start[0] = BEFORE
    for kind in range(units.start_types[g]):
        cost = units.type_cost[g, kind]
        for steps_off in range(units.type_lag[g, kind], len(state.cost_by_time_off)):
            state.cost_by_time_off[steps_off] = cost
        for t in range(units.type_first_step[g, kind], len(state.cost_of_first_start)):
            state.cost_of_first_start[t] = np.inf if units.initial_on[g] else cost


@inner
def best_start(state: Switching, t: int, may_be_off_from: int, min_down: int, cold: int, cost: float) -> None:
    """The best way to a start in step t, for a unit that may have been off from `may_be_off_from`.

    Starts get dearer with time offline, so only the best stop so far, and those after it that are
    less than `cold` steps ago, need a look.
    """
    profit, type_cost = state.profit_to_stop, state.cost_by_time_off
    best, chosen = -state.cost_of_first_start[t] if may_be_off_from == 0 else NEVER, BEFORE
    latest = t - min_down
    if latest >= may_be_off_from:
        richest = state.best_stop[t - 1] if latest > may_be_off_from else latest
        richest = state.best_stop[t] = latest if profit[latest] > profit[richest] else richest
        if profit[richest] - type_cost[t - richest] > best:
            best, chosen = profit[richest] - type_cost[t - richest], richest
        for stop in range(max(richest, t - cold) + 1, latest + 1):
            if profit[stop] - type_cost[t - stop] > best:
                best, chosen = profit[stop] - type_cost[t - stop], stop
    state.profit_to_start[t], state.previous_stop[t] = best - cost, chosen


@inner
def trace(units: Units, g: int, state: Switching, on: np.ndarray) -> bool:
    """Walk back from the best ending and write the commitment. False if there is none."""
    steps, may_be_off_from = len(on), 0
    for t in range(steps):
        on[t] = False
        may_be_off_from = t + 1 if units.must_on[g, t] else may_be_off_from
    best, stop = 0.0 if may_be_off_from == 0 and not units.initial_on[g] else NEVER, BEFORE
    for last_stop in range(may_be_off_from, steps + 1):
        if state.profit_to_stop[last_stop] > best:
            best, stop = state.profit_to_stop[last_stop], last_stop
    while stop != BEFORE:
        start = state.run_start[stop]
        for t in range(max(start, 0), stop):
            on[t] = True
        stop = BEFORE if start == BEFORE else state.previous_stop[start]
    return best > NEVER


@inner
def ends(initial_on: bool, on: np.ndarray, t: int) -> tuple[bool, bool]:
    """Whether a step on is the first of its run, and whether it is the last before a stop."""
    return not (on[t - 1] if t else initial_on), t + 1 < len(on) and not on[t + 1]


@inner
def at_least(floor: float) -> float:
    """A floor of 0 is none: a generator that cannot switch may run below 0."""
    return floor if floor > 0 else -np.inf
