"""The kernel for a unit whose ramps bind: each open run is a concave function of its present output x.

At a price of 0 or more the best upward reserve is `min(ceiling, before + ramp_up) - x` and the best
downward reserve `x - max(minimum, before - ramp_down)`: a concave term in the output before, and a
linear one in x. So reserve keeps the recursion exact.
"""

import numpy as np

from chp.model.units import Units
from chp.oracle.compiled import inner
from chp.oracle.concave import X, Y, add, lies_below, peak, put, spread
from chp.oracle.switching import (
    BEFORE,
    BEGAN,
    DOWN,
    ENERGY,
    NEVER,
    NON_SPINNING,
    START,
    STOP,
    UP,
    at_least,
    best_start,
    ends,
)

# Slots of `f`: scratch, then one for each step's profit, then one for each run.
LINK, LINKED, SPREAD, CLOSED, STAGE = range(5)
# Columns of `runs`. A run may stop from step MAY_STOP on.
SLOT, PIECES, FIRST, MAY_STOP = range(4)


@inner
def _stage(
    f: np.ndarray,
    w: np.ndarray,
    t: int,
    width: np.ndarray,
    slope: np.ndarray,
    low: float,
    high: float,
    fixed: float,
) -> None:
    """A step's profit in its own output. Its count of pieces is kept in the slot's last row."""
    rate = w[ENERGY, t] - w[UP, t] + w[DOWN, t]
    x, y, n = low, rate * low - fixed, 0
    for k in range(width.shape[1]):
        if width[t, k] > 0:
            put(f, STAGE + t, n, x, y, rate - slope[t, k])
            x, y, n = x + width[t, k], y + width[t, k] * (rate - slope[t, k]), n + 1
    put(f, STAGE + t, n, high, y, 0.0)
    f[STAGE + t, -1, X] = n


@inner
def _step(
    f: np.ndarray,
    w: np.ndarray,
    t: int,
    a: int,
    n: int,
    up: float,
    down: float,
    bottom: float,
    top: float,
    ceiling: float,
    out: int,
) -> tuple[int, float]:
    """Carry the run in slot `a` through step t. Also returns the output before that it likes best."""
    if w[UP, t] > 0 or w[DOWN, t] > 0:
        left, right, low = f[a, 0, X], f[a, n, X], f[STAGE + t, 0, X]
        up_ends, down_begins = ceiling - up, low + down
        x, m = left, 0
        while True:
            y = w[UP, t] * min(ceiling, x + up) - w[DOWN, t] * max(low, x - down)
            put(f, LINK, m, x, y, w[UP, t] * (x < up_ends) - w[DOWN, t] * (x >= down_begins))
            if x >= right:
                break
            x, m = (
                min(right, up_ends if x < up_ends else right, down_begins if x < down_begins else right),
                m + 1,
            )
        a, n = LINKED, add(f, LINK, m, a, n, -np.inf, np.inf, LINKED)
    best = peak(f, a, n)
    liked = f[a, best, X]
    n = spread(f, a, n, best, down, up, SPREAD)
    return add(f, SPREAD, n, STAGE + t, int(f[STAGE + t, -1, X]), bottom, top, out), liked


@inner
def _reach(u: Units, g: int) -> float:
    """A finite ramp that can never bind."""
    reach = abs(u.initial_power[g]) if u.initial_power[g] < np.inf else 0.0
    for t in range(u.power_max.shape[1]):
        reach = max(reach, abs(u.power_min[g, t]), abs(u.power_max[g, t]))
    return 2 * reach


@inner
def runs_with_ramps(
    u: Units,
    g: int,
    w: np.ndarray,
    value: np.ndarray,
    path: np.ndarray,
    f: np.ndarray,
    runs: np.ndarray,
    peaks: np.ndarray,
) -> None:
    steps, free = w.shape[1], _reach(u, g)
    up, down, known = min(u.ramp_up[g], free), min(u.ramp_down[g], free), u.initial_power[g] < np.inf
    for i in range(len(runs)):
        runs[i, SLOT] = STAGE + steps + i
    count = free_from = 0
    if u.initial_on[g]:
        put(f, runs[0, SLOT], 0, u.initial_power[g] if known else 0.0, 0.0, 0.0)
        runs[0, PIECES], runs[0, FIRST], runs[0, MAY_STOP], count = 0, BEFORE, 0, 1
    for t in range(steps):
        best_start(value, path, t, free_from, u.min_down[g], u.type_lag[g, -1], u.startup_cost[g, t])
        free_from = t + 1 if u.must_on[g, t] else free_from
        value[STOP, t + 1] = NEVER
        if not u.may_on[g, t]:
            count = 0
            continue
        high, fixed = u.power_max[g, t], u.base_cost[g, t] + w[NON_SPINNING, t] * u.non_spinning[g, t]
        _stage(f, w, t, u.width[g], u.slope[g], u.power_min[g, t], high, fixed)
        if value[START, t] > NEVER:
            put(f, runs[count, SLOT], 0, 0.0, value[START, t], 0.0)
            runs[count, PIECES], runs[count, FIRST], runs[count, MAY_STOP] = 0, t, t + u.min_up[g]
            count += 1
        for i in range(count):
            slot, n, starting = runs[i, SLOT], runs[i, PIECES], runs[i, FIRST] == t
            ceiling = min(high, u.startup_limit[g]) if starting else high
            bottom = at_least(u.startup_floor[g]) if starting else -np.inf
            rise, fall = (free, free) if starting or (t == 0 and not known) else (up, down)
            if runs[i, MAY_STOP] <= t + 1 < steps and not u.must_on[g, t + 1]:
                top, stop = min(ceiling, u.shutdown_power_limit[g]), min(ceiling, u.shutdown_limit[g])
                least = max(bottom, at_least(u.shutdown_floor[g]))
                m, _ = _step(f, w, t, slot, n, rise, fall, least, top, stop, CLOSED)
                profit = f[CLOSED, peak(f, CLOSED, m), Y] - u.shutdown_cost[g, t + 1] if m >= 0 else NEVER
                if profit > value[STOP, t + 1]:
                    value[STOP, t + 1], path[BEGAN, t + 1] = profit, runs[i, FIRST]
            n = runs[i, PIECES] = _step(f, w, t, slot, n, rise, fall, bottom, ceiling, ceiling, slot)[0]
            peaks[i] = f[slot, peak(f, slot, n), Y] if n >= 0 else NEVER
            if t + 1 == steps and peaks[i] > value[STOP, steps]:
                value[STOP, steps], path[BEGAN, steps] = peaks[i], runs[i, FIRST]
        count = _drop_dominated(f, runs, peaks, count, t + 2, steps)


@inner
def _drop_dominated(
    f: np.ndarray, runs: np.ndarray, peaks: np.ndarray, count: int, next_stop: int, steps: int
) -> int:
    """Drop each run that lies wholly below another which may stop at least as early."""
    for i in range(count - 1, -1, -1):
        waits = max(runs[i, MAY_STOP], next_stop)
        for j in range(count if peaks[i] > NEVER else 0):
            no_later = min(runs[j, MAY_STOP], steps) <= waits
            if (
                j != i
                and peaks[j] >= peaks[i]
                and no_later
                and lies_below(f, runs[i, SLOT], runs[i, PIECES], runs[j, SLOT], runs[j, PIECES])
            ):
                peaks[i] = NEVER
                break
    kept = 0
    for i in range(count):
        if peaks[i] > NEVER:
            for column in range(runs.shape[1]):
                runs[kept, column], runs[i, column] = runs[i, column], runs[kept, column]
            kept += 1
    return kept


@inner
def dispatch_with_ramps(
    u: Units, g: int, w: np.ndarray, on: np.ndarray, f: np.ndarray, plan: np.ndarray
) -> None:
    """Go through the chosen runs again, then back from each one's end to the best output in reach."""
    steps, free = len(on), _reach(u, g)
    up, down, n = min(u.ramp_up[g], free), min(u.ramp_down[g], free), 0
    for t in range(steps):
        plan[ENERGY, t] = 0.0
        if not on[t]:
            continue
        first, last = ends(u.initial_on[g], on, t)
        loose = first or (t == 0 and u.initial_power[g] == np.inf)
        if first or t == 0:
            n = 0
            put(f, CLOSED, 0, 0.0 if loose else u.initial_power[g], 0.0, 0.0)
        top = ceiling = min(u.power_max[g, t], u.startup_limit[g] if first else np.inf)
        bottom = at_least(max(u.startup_floor[g] * first, u.shutdown_floor[g] * last))
        if last:
            top, ceiling = min(top, u.shutdown_power_limit[g]), min(top, u.shutdown_limit[g])
        n, liked = _step(
            f, w, t, CLOSED, n, free if loose else up, free if loose else down, bottom, top, ceiling, CLOSED
        )
        plan[ENERGY, t] = f[CLOSED, peak(f, CLOSED, n), X]
        if t and not first:
            plan[ENERGY, t - 1] = liked
    for t in range(steps - 1, 0, -1):
        if on[t] and on[t - 1]:
            plan[ENERGY, t - 1] = min(max(plan[ENERGY, t - 1], plan[ENERGY, t] - up), plan[ENERGY, t] + down)
