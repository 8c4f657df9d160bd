"""The kernel's outer recursion, over starts and stops.

A *run* is an unbroken spell on. The best schedule up to a stop is the best up to some start, plus the
profit of the run between them. The best up to a start is the best up to some earlier stop, less the
start's cost, which depends on the time offline. This file holds the second half of that, and the way back.

A stop is named by its first step off, and one at the end of the horizon ends on. For the way back, a stop
keeps its `run_start` and a start its `previous_stop`. Profits are net of what non-spinning reserve would
have earned, so a step off is worth 0.
"""

import numpy as np

from chp.oracle.records import BEFORE, NEVER, Record
from chp.solver.compiled import inner, tiny


@tiny
def best_start(unit: Record, data: np.ndarray, state: np.ndarray, t: int, may_be_off_from: int) -> None:
    """Set the best profit up to a start in step t, and the stop that precedes it.

    Starts get dearer with time offline. So only the `best_stop` so far needs a look, and those after it
    that are more recent than the coldest start type.
    """
    best, chosen = -data[t].first_type_cost if may_be_off_from == 0 else NEVER, BEFORE
    latest = t - unit.min_down
    if latest >= may_be_off_from:
        stop = state[t - 1].best_stop if latest > may_be_off_from else latest
        stop = state[t].best_stop = (
            latest if state[latest].profit_to_stop > state[stop].profit_to_stop else stop
        )
        while stop <= latest:
            profit = state[stop].profit_to_stop - data[t - stop].type_cost
            if profit > best:
                best, chosen = profit, stop
            stop = max(stop, t - unit.coldest_lag) + 1
    state[t].profit_to_start, state[t].previous_stop = best - data[t].startup_cost, chosen


@inner
def trace(unit: Record, data: np.ndarray, state: np.ndarray) -> tuple[bool, bool]:
    """Backtrack from the best ending and write the commitment.

    Return whether there is a feasible one, and whether it differs from the one in `state` before.
    """
    t = len(data)
    best, stop = 0.0 if unit.may_stay_off else NEVER, BEFORE
    while t > 0 and not data[t - 1].must_on:
        t -= 1
    for last_stop in range(t, len(data) + 1):
        if state[last_stop].profit_to_stop > best:
            best, stop = state[last_stop].profit_to_stop, last_stop
    if best == NEVER:
        return False, False
    changed = False
    for t in range(len(data) - 1, -1, -1):
        if stop != BEFORE and t < state[stop].run_start:
            stop = state[state[stop].run_start].previous_stop
        changed |= state[t].on != (t < stop)
        state[t].on = t < stop
    return True, changed


@tiny
def ends(unit: Record, state: np.ndarray, t: int) -> tuple[bool, bool]:
    """Whether a step on is the first of its run, and whether it is the last before a stop."""
    return not (state[t - 1].on if t else unit.initial_on), t + 2 < len(state) and not state[t + 1].on
