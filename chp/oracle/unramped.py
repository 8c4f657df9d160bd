"""The profit of a unit's runs when its ramps are ignored.

Then each step has its own best output, which depends only on whether it is the first or the last of
its run. A run earns a difference of two running sums, so the best start for each stop is one maximum
that is kept up as the steps go by, and the whole takes time in proportion to the horizon, for given
start types. A start's `start_value` is the profit of a run from there, less the running sum.
"""

import numpy as np

from chp.oracle.concave import TOUCH
from chp.oracle.records import BEFORE, NEVER, Record, Workspace
from chp.oracle.switching import best_start, ends
from chp.oracle.tiers import earned, margins_at
from chp.solver.compiled import inner, tiny


@inner
def write_margins(unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace) -> bool:
    """Set the most that each step earns in mid-run, or 0 in an outage. Return False if nothing pays."""
    earns = False
    for t in range(len(data)):
        now, given, tiers = work.state[t], data[t], work.tiers[t]
        now.output_middle, margin = _best_step(unit, given, segments[t], now, tiers, -np.inf, np.inf, np.inf)
        now.margin = margin if given.may_on else 0.0
        earns |= now.margin > 0 or given.startup_cost < 0 or given.shutdown_cost < 0
    return earns


@inner
def runs_without_ramps(unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace) -> None:
    """Fill in the best profit up to each start and each stop."""
    state, steps, running_sum = work.state, len(data), 0.0
    best, best_from = 0.0 if unit.initial_on else NEVER, BEFORE
    available_from = may_be_off_from = 0
    for t in range(steps):
        now, given, after = state[t], data[t], state[t + 1]
        best_start(unit, data, state, t, may_be_off_from)
        may_be_off_from = t + 1 if given.must_on else may_be_off_from
        after.profit_to_stop = NEVER
        if not given.may_on:
            running_sum, best, available_from = 0.0, NEVER, t + 1
            continue
        as_first, as_last, as_only = _margins_at_ends(unit, given, segments[t], now, work.tiers[t])

        # The best run that stops after this step.
        long_enough = t + 1 - max(unit.min_up, 2)
        if long_enough >= available_from and state[long_enough].start_value > best:
            best, best_from = state[long_enough].start_value, long_enough
        if t + 1 < steps:
            profit, began = best + running_sum + as_last, best_from
            if now.profit_to_start + as_only > profit:
                profit, began = now.profit_to_start + as_only, t
            after.profit_to_stop, after.run_start = profit - data[t + 1].shutdown_cost, began
        running_sum += now.margin
        now.start_value = now.profit_to_start + as_first - running_sum

    # A run that reaches the end of the horizon may be of any length.
    for t in range(available_from, steps):
        if state[t].start_value > best:
            best, best_from = state[t].start_value, t
    state[steps].profit_to_stop, state[steps].run_start = best + running_sum, best_from


@inner
def dispatch_without_ramps(unit: Record, state: np.ndarray) -> None:
    for t in range(len(state) - 1):
        now, (first, last) = state[t], ends(unit, state, t)
        if last:
            now.power = (now.output_only if first else now.output_last) if now.on else 0.0
        else:
            now.power = (now.output_first if first else now.output_middle) if now.on else 0.0


@tiny
def _margins_at_ends(
    unit: Record, given: Record, segments: np.ndarray, now: Record, tiers: np.ndarray
) -> tuple[float, float, float]:
    """Return what a step earns as the first of its run, as the last, and as the only one."""
    now.output_first = now.output_last = now.output_middle
    as_first = as_last = now.margin
    if unit.startup_limit < given.power_max or unit.startup_floor > given.power_min:
        bottom, top = unit.startup_floor, unit.startup_limit
        now.output_first, as_first = _best_step(unit, given, segments, now, tiers, bottom, top, top)
    if unit.shutdown_power_limit < given.power_max or unit.shutdown_floor > given.power_min:
        bottom, top, ceiling = unit.shutdown_floor, unit.shutdown_power_limit, unit.shutdown_limit
        now.output_last, as_last = _best_step(unit, given, segments, now, tiers, bottom, top, ceiling)
    if unit.min_up > 1:
        return as_first, as_last, NEVER
    bottom = max(unit.startup_floor, unit.shutdown_floor)
    top = min(unit.startup_limit, unit.shutdown_power_limit)
    ceiling = min(unit.startup_limit, unit.shutdown_limit)
    now.output_only, as_only = _best_step(unit, given, segments, now, tiers, bottom, top, ceiling)
    return as_first, as_last, as_only


@inner
def _best_step(
    unit: Record,
    given: Record,
    segments: np.ndarray,
    now: Record,
    tiers: np.ndarray,
    bottom: float,
    top: float,
    ceiling: float,
) -> tuple[float, float]:
    """Return the best output from `bottom` to `top`, and its profit. Upward reserve ends at `ceiling`."""
    low, top, ceiling = given.power_min, min(top, given.power_max), min(ceiling, given.power_max)
    if max(bottom, low) > top + TOUCH * (1 + abs(top)):
        return low, NEVER
    x, gain = low, now.energy_worth * low + earned(tiers, 0, unit.first_down, ceiling - low)
    gain -= given.base_cost + now.offline_profit
    best_x, best, edge = x, gain, low
    for k in range(len(segments)):
        if x >= top:
            break
        edge = min(edge + segments[k].width, top)
        while x < edge:
            up, down, until = margins_at(unit, tiers, low, ceiling, x)
            margin, until = now.energy_worth - segments[k].slope - up + down, min(until, edge)
            is_forced = x < bottom
            if is_forced:
                until = min(until, bottom)
            elif margin <= 0 and unit.is_convex:
                return x, gain
            x, gain = until, gain + margin * (until - x)
            if is_forced or unit.is_convex or gain > best:
                best_x, best = x, gain
    return best_x, best
