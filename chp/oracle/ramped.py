"""The profit of a unit's runs when its ramps bind.

Each run that is still open is a concave function: the best profit so far, given the present output x.
One step further, each x may come from any output within one ramp of it, which splits the function at
its peak and pulls the halves apart; then that step's own profit is added. A run that lies wholly
below another is dropped, so few stay open.

At a price of 0 or more the best upward reserve is `min(ceiling, before + ramp_up) - x` and the best
downward reserve `x - max(minimum, before - ramp_down)`: a concave term in the output before, and a
linear one in x. So reserve keeps the recursion exact.
"""

from typing import NamedTuple

import numpy as np

from chp.model.units import Units
from chp.oracle.compiled import inner
from chp.oracle.concave import X, Y, add, lies_below, peak, put, widen_by_ramps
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

# Slots of `functions`: four for interim results, then one for each step's profit, then one for each run.
RESERVE, WITH_RESERVE, WIDENED, CLOSING, FIRST_STEP_SLOT = range(5)


class Ramped(NamedTuple):
    """The concave functions, and the open runs. All but the first two fields are by run."""

    functions: np.ndarray  # [slot, breakpoint], as `concave.py` describes
    step_pieces: np.ndarray  # by step: the pieces of its profit
    slot: np.ndarray
    pieces: np.ndarray
    start: np.ndarray
    earliest_stop: np.ndarray
    best_profit: np.ndarray


@inner
def runs_with_ramps(units: Units, g: int, worth: np.ndarray, state: Switching, runs: Ramped) -> None:
    """Fill in the best profit up to each start and each stop."""
    f, steps, no_ramp = runs.functions, worth.shape[1], _ramp_that_never_binds(units, g)
    ramp_up, ramp_down = min(units.ramp_up[g], no_ramp), min(units.ramp_down[g], no_ramp)
    output_known = units.initial_power[g] < np.inf
    for i in range(len(runs.slot)):
        runs.slot[i] = FIRST_STEP_SLOT + steps + i
    count = may_be_off_from = 0
    if units.initial_on[g]:
        count = _open(runs, 0, units.initial_power[g] if output_known else 0.0, 0.0, BEFORE, 0)
    for t in range(steps):
        best_start(
            state, t, may_be_off_from, units.min_down[g], units.type_lag[g, -1], units.startup_cost[g, t]
        )
        may_be_off_from = t + 1 if units.must_on[g, t] else may_be_off_from
        state.profit_to_stop[t + 1] = NEVER
        if not units.may_on[g, t]:
            count = 0
            continue
        high = units.power_max[g, t]
        fixed = units.base_cost[g, t] + worth[OFFLINE_RESERVE, t] * units.non_spinning[g, t]
        own = runs.step_pieces[t] = _step_profit(
            f, worth, t, units.width[g], units.slope[g], units.power_min[g, t], high, fixed
        )
        if state.profit_to_start[t] > NEVER:
            count = _open(runs, count, 0.0, state.profit_to_start[t], t, t + units.min_up[g])
        for i in range(count):
            slot, n, starting = runs.slot[i], runs.pieces[i], runs.start[i] == t
            ceiling = min(high, units.startup_limit[g]) if starting else high
            bottom = at_least(units.startup_floor[g]) if starting else -np.inf
            unbound = starting or (t == 0 and not output_known)
            ramps = (no_ramp, no_ramp) if unbound else (ramp_up, ramp_down)

            # The run stops after this step.
            if runs.earliest_stop[i] <= t + 1 < steps and not units.must_on[g, t + 1]:
                least = max(bottom, at_least(units.shutdown_floor[g]))
                most = min(ceiling, units.shutdown_power_limit[g])
                limits = (least, most, min(ceiling, units.shutdown_limit[g]))
                m, _ = _advance(f, worth, t, own, slot, n, ramps, limits, CLOSING)
                profit = _highest(f, CLOSING, m) - units.shutdown_cost[g, t + 1]
                if profit > state.profit_to_stop[t + 1]:
                    state.profit_to_stop[t + 1], state.run_start[t + 1] = profit, runs.start[i]

            # Or it goes on.
            n, _ = _advance(f, worth, t, own, slot, n, ramps, (bottom, ceiling, ceiling), slot)
            runs.pieces[i], runs.best_profit[i] = n, _highest(f, slot, n)
            if t + 1 == steps and runs.best_profit[i] > state.profit_to_stop[steps]:
                state.profit_to_stop[steps], state.run_start[steps] = runs.best_profit[i], runs.start[i]
        count = _drop_dominated(runs, count, t + 2, steps)


@inner
def dispatch_with_ramps(
    units: Units, g: int, worth: np.ndarray, on: np.ndarray, runs: Ramped, power: np.ndarray
) -> None:
    """Go through the chosen runs again, then back from each one's end to the best output in reach."""
    f, no_ramp, n = runs.functions, _ramp_that_never_binds(units, g), 0
    ramp_up, ramp_down = min(units.ramp_up[g], no_ramp), min(units.ramp_down[g], no_ramp)
    for t in range(len(on)):
        power[t] = 0.0
        if not on[t]:
            continue
        first, last = ends(units.initial_on[g], on, t)
        unbound = first or (t == 0 and units.initial_power[g] == np.inf)
        if first or t == 0:
            n = 0
            put(f, CLOSING, 0, 0.0 if unbound else units.initial_power[g], 0.0, 0.0)
        top = ceiling = min(units.power_max[g, t], units.startup_limit[g] if first else np.inf)
        bottom = at_least(max(units.startup_floor[g] * first, units.shutdown_floor[g] * last))
        if last:
            top, ceiling = min(top, units.shutdown_power_limit[g]), min(top, units.shutdown_limit[g])
        ramps = (no_ramp, no_ramp) if unbound else (ramp_up, ramp_down)
        n, best_before = _advance(
            f, worth, t, runs.step_pieces[t], CLOSING, n, ramps, (bottom, top, ceiling), CLOSING
        )
        power[t] = f[CLOSING, peak(f, CLOSING, n), X]
        if t and not first:
            power[t - 1] = best_before
    for t in range(len(on) - 1, 0, -1):
        if on[t] and on[t - 1]:
            power[t - 1] = min(max(power[t - 1], power[t] - ramp_up), power[t] + ramp_down)


@inner
def _open(runs: Ramped, count: int, output: float, profit: float, start: int, earliest_stop: int) -> int:
    """Add a run whose function is one point. Returns the new count."""
    put(runs.functions, runs.slot[count], 0, output, profit, 0.0)
    runs.pieces[count], runs.start[count], runs.earliest_stop[count] = 0, start, earliest_stop
    return count + 1


@inner
def _highest(f: np.ndarray, slot: int, n: int) -> float:
    return f[slot, peak(f, slot, n), Y] if n >= 0 else NEVER


@inner
def _step_profit(
    f: np.ndarray,
    worth: np.ndarray,
    t: int,
    width: np.ndarray,
    slope: np.ndarray,
    low: float,
    high: float,
    fixed: float,
) -> int:
    """Write the part of a step's profit that depends on its own output. Returns its pieces."""
    rate = worth[ENERGY, t] - worth[UP_RESERVE, t] + worth[DOWN_RESERVE, t]
    x, y, n = low, rate * low - fixed, 0
    for k in range(width.shape[1]):
        if width[t, k] > 0:
            put(f, FIRST_STEP_SLOT + t, n, x, y, rate - slope[t, k])
            x, y, n = x + width[t, k], y + width[t, k] * (rate - slope[t, k]), n + 1
    put(f, FIRST_STEP_SLOT + t, n, high, y, 0.0)
    return n


@inner
def _advance(
    f: np.ndarray,
    worth: np.ndarray,
    t: int,
    step_pieces: int,
    slot: int,
    n: int,
    ramps: tuple[float, float],
    limits: tuple[float, float, float],
    out: int,
) -> tuple[int, float]:
    """Carry the run in `slot` through step t. Returns its pieces, and the best output in the step before.

    `limits` are the least and the most output, and the most output plus upward reserve.
    """
    (up, down), (bottom, top, ceiling) = ramps, limits
    if worth[UP_RESERVE, t] > 0 or worth[DOWN_RESERVE, t] > 0:
        low, x, right, m = f[FIRST_STEP_SLOT + t, 0, X], f[slot, 0, X], f[slot, n, X], 0
        up_ends, down_begins = ceiling - up, low + down
        while True:
            y = worth[UP_RESERVE, t] * min(ceiling, x + up) - worth[DOWN_RESERVE, t] * max(low, x - down)
            put(
                f,
                RESERVE,
                m,
                x,
                y,
                worth[UP_RESERVE, t] * (x < up_ends) - worth[DOWN_RESERVE, t] * (x >= down_begins),
            )
            if x >= right:
                break
            x = min(right, up_ends if x < up_ends else right, down_begins if x < down_begins else right)
            m += 1
        slot, n = WITH_RESERVE, add(f, RESERVE, m, slot, n, -np.inf, np.inf, WITH_RESERVE)
    summit = peak(f, slot, n)
    best_before = f[slot, summit, X]
    n = widen_by_ramps(f, slot, n, summit, down, up, WIDENED)
    return add(f, WIDENED, n, FIRST_STEP_SLOT + t, step_pieces, bottom, top, out), best_before


@inner
def _ramp_that_never_binds(units: Units, g: int) -> float:
    """It is finite, so that functions keep finite breakpoints."""
    reach = abs(units.initial_power[g]) if units.initial_power[g] < np.inf else 0.0
    for t in range(units.power_max.shape[1]):
        reach = max(reach, abs(units.power_min[g, t]), abs(units.power_max[g, t]))
    return 2 * reach


@inner
def _drop_dominated(runs: Ramped, count: int, next_stop: int, steps: int) -> int:
    """Drop each run that lies wholly below another which may stop at least as early. Returns the count."""
    f, _, slot, pieces, start, earliest_stop, best_profit = runs
    for i in range(count - 1, -1, -1):
        waits_until = max(earliest_stop[i], next_stop)
        for j in range(count if best_profit[i] > NEVER else 0):
            if (
                j != i
                and best_profit[j] >= best_profit[i]
                and min(earliest_stop[j], steps) <= waits_until
                and lies_below(f, slot[i], pieces[i], slot[j], pieces[j])
            ):
                best_profit[i] = NEVER
                break
    kept = 0
    for i in range(count):
        if best_profit[i] > NEVER:
            # Slots are swapped, so that a dropped run's is free for the next.
            slot[kept], slot[i] = slot[i], slot[kept]
            pieces[kept], start[kept], earliest_stop[kept] = pieces[i], start[i], earliest_stop[i]
            kept += 1
    return kept
