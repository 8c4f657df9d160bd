"""Upper bounds on what a unit can still earn, from its margins without ramps.

The programme with ramps already knows one feasible schedule. A run whose profit so far, plus this bound,
falls short of that schedule's need not be followed. The bounds take the cheapest start type, and ignore
the limits of a run's first and last step. With `earned` the sum of the margins before step t:

- `if_it_stops` is `earned` plus the most profit from t on, if t is the unit's first step off.
- `if_it_may_stop` is the same for a unit that is on before t and free to stop from then on.
- `if_it_may_start` is the most profit from t on for a unit that is off and free to start.

So a run that is on from step s is bounded by one of the first two, less `earned` at s.
"""

import numpy as np

from chp.oracle.records import NEVER, Record
from chp.oracle.switching import best_start
from chp.solver.compiled import inner, tiny


@inner
def look_ahead(unit: Record, data: np.ndarray, state: np.ndarray) -> None:
    steps, end = len(data), state[len(data)]
    state[0].earned = 0.0
    for t in range(steps):
        state[t + 1].earned = state[t].earned + state[t].margin
    end.if_it_stops, end.if_it_may_stop, end.if_it_may_start = end.earned, end.earned, 0.0
    for t in range(steps - 1, -1, -1):
        now, given, after = state[t], data[t], state[t + 1]
        stopping = staying_off = starting = going_on = NEVER
        if not given.must_on:
            stopping = now.earned - given.shutdown_cost + state[min(t + unit.min_down, steps)].if_it_may_start
            staying_off = after.if_it_may_start
        if given.may_on:
            run = state[min(t + unit.min_up, steps)].if_it_may_stop - now.earned
            starting, going_on = run - given.startup_cost - unit.cheapest_type_cost, after.if_it_may_stop
        now.if_it_stops, now.if_it_may_stop = stopping, max(stopping, going_on)
        now.if_it_may_start = max(staying_off, starting)


@inner
def bound_later_worth(unit: Record, data: np.ndarray, segments: np.ndarray, state: np.ndarray) -> None:
    """Set `later_worth`: the most that one more MW of output in a step can earn in the steps after it.

    It lets the next step reach a MW higher, with upward reserve or with output. A MW that has lost more than
    this so far never pays, so a run's function ends before it. Where prices are low, that leaves one point.
    """
    state[len(data) - 1].later_worth = 0.0
    for t in range(len(data) - 1, 0, -1):
        now, most = state[t], state[t].up_worth
        for k in range(len(segments[t])):
            if segments[t, k].width > 0:
                most = max(most, now.energy_worth + now.down_worth - segments[t, k].slope + now.later_worth)
        # No price is too high for a MW without which the next step's least output is out of reach.
        may_be_needed = data[t - 1].power_min + unit.ramp_up < max(data[t].power_min, unit.shutdown_floor)
        state[t - 1].later_worth = np.inf if may_be_needed else most


@tiny
def promising_start(
    unit: Record, data: np.ndarray, state: np.ndarray, t: int, may_be_off_from: int, wanted: float
) -> tuple[float, int]:
    """Return the profit up to a start in t (`NEVER` if it cannot reach `wanted`) and its earliest stop."""
    best_start(unit, data, state, t, may_be_off_from)
    profit, earliest_stop = state[t].profit_to_start, min(t + unit.min_up, len(data))
    can_reach = profit - state[t].earned + state[earliest_stop].if_it_may_stop >= wanted
    return profit if data[t].may_on and can_reach else NEVER, earliest_stop
