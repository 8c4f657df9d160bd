"""One step of a run whose ramps bind.

The run is a concave function V: its best profit so far, given its output b in the step before. The new
output x lies within a ramp of b. In each tier of reserve (`tiers.py`) the unit holds all that it can:

    up   = min(until, ceiling - x, b + ramp_up - x)
    down = min(until, x - minimum, x - b + ramp_down)

For a given x only one of the first two terms can bind. If it is the headroom, the tier is a concave
function of b plus a linear one of x. If it is `until`, the tier is a concave function of the move x - b.
So each tier splits x into two regions, and in each region the new function is exactly: V plus the terms in b,
convolved with the terms in the move, plus the step's own margin in x.
"""

from typing import NamedTuple

import numpy as np

from chp.oracle.concave import X, add, best_split, convolve, copy, kinked, peak, put
from chp.oracle.records import JOINED, MARGIN, MOVED, RESERVE, WITH_RESERVE, Record
from chp.oracle.tiers import margins_at
from chp.solver.compiled import inner, tiny


class Limits(NamedTuple):
    """The limits on output and ramps in one step, which depend on its place in the run."""

    ramp_up: float
    ramp_down: float
    minimum: float
    bottom: float  # the least output, which a start or a stop may put above the minimum
    top: float  # the most output
    ceiling: float  # the most output plus upward reserve


@tiny
def limits_of(unit: Record, given: Record, unbound: bool, first: bool, last: bool) -> Limits:
    """Return the limits of a step, which may be a run's `first` or `last`. If `unbound`, no ramp applies."""
    bottom, top, ceiling = given.power_min, given.power_max, given.power_max
    if first:
        bottom, top = max(bottom, unit.startup_floor), min(top, unit.startup_limit)
        ceiling = top
    if last:
        bottom, top = max(bottom, unit.shutdown_floor), min(top, unit.shutdown_power_limit)
        ceiling = min(ceiling, unit.shutdown_limit)
    up, down = (unit.no_ramp, unit.no_ramp) if unbound else (unit.ramp_up, unit.ramp_down)
    return Limits(up, down, given.power_min, bottom, top, ceiling)


@tiny
def within_range(limits: Limits, lowest: float, top: float) -> Limits:
    """Return the limits with the output held to a range in which its cost is convex."""
    up, down, minimum, own_bottom, own_top, ceiling = limits
    return Limits(up, down, minimum, max(own_bottom, lowest), min(own_top, top), ceiling)


@inner
def write_margin(f: np.ndarray, given: Record, segments: np.ndarray, now: Record) -> int:
    """Write a step's energy revenue less all costs, by output, into the slot `MARGIN`. Return its pieces."""
    x, n = given.power_min, 0
    y = now.energy_worth * x - given.base_cost - now.offline_profit
    for k in range(len(segments)):
        width, margin = segments[k].width, now.energy_worth - segments[k].slope
        if width > 0:
            put(f, MARGIN, n, x, y, margin)
            x, y, n = x + width, y + width * margin, n + 1
    put(f, MARGIN, n, given.power_max, y, 0.0)
    return n


@tiny
def _write_moves(
    f: np.ndarray, unit: Record, tiers: np.ndarray, limits: Limits, x: float, only_full: bool
) -> int:
    """Write what reserve earns, by the size of a move to output x, into `RESERVE`. Return its pieces.

    With `only_full`, count only the tiers that the room at x would fill.
    """
    move, n = -limits.ramp_down, 0
    while True:
        y, slope, following = 0.0, 0.0, limits.ramp_up
        for j in range(unit.first_down):
            weight, until = tiers[j].weight, tiers[j].until
            if weight > 0 and not (only_full and x >= limits.ceiling - until):
                most = until if only_full else min(until, limits.ceiling - x)
                y += weight * min(most, limits.ramp_up - move)
                if move >= limits.ramp_up - most:
                    slope -= weight
                else:
                    following = min(following, limits.ramp_up - most)
        for j in range(unit.first_down, unit.first_offline):
            weight, until = tiers[j].weight, tiers[j].until
            if weight > 0 and not (only_full and x < limits.minimum + until):
                most = until if only_full else min(until, x - limits.minimum)
                y += weight * min(most, limits.ramp_down + move)
                if move < most - limits.ramp_down:
                    slope, following = slope + weight, min(following, most - limits.ramp_down)
        put(f, RESERVE, n, move, y, slope)
        if move >= limits.ramp_up:
            return n
        move, n = following, n + 1


@inner
def advance(
    f: np.ndarray,
    slot: int,
    n: int,
    margin_pieces: int,
    unit: Record,
    now: Record,
    tiers: np.ndarray,
    limits: Limits,
    out: int,
) -> int:
    """Carry the run in `slot` through a step, into `out`, which may be the same. Returns its pieces."""
    x = max(limits.bottom, limits.minimum, f[slot, 0, X] - limits.ramp_down)
    end, pieces = min(limits.top, f[slot, n, X] + limits.ramp_up), 0
    while True:
        up_by_before, down_by_before, until = margins_at(unit, tiers, limits.minimum, limits.ceiling, x)
        until = min(until, end)
        # The regions are joined in a slot of their own, unless there is only one.
        target = out if pieces == 0 and until >= end else JOINED
        source, m = slot, n
        if up_by_before > 0 or down_by_before > 0:
            # Upward reserve rises with the output before, and downward reserve falls with it.
            up = up_by_before, limits.ceiling, limits.ramp_up
            down = down_by_before, -limits.minimum, limits.ramp_down
            m = kinked(f, f[slot, 0, X], f[slot, n, X], up, down, RESERVE)
            source, m = WITH_RESERVE, add(f, RESERVE, m, slot, n, 0.0, -np.inf, np.inf, WITH_RESERVE, 0)
        m = convolve(f, source, m, RESERVE, _write_moves(f, unit, tiers, limits, x, True), MOVED)
        pieces = add(
            f, MOVED, m, MARGIN, margin_pieces, down_by_before - up_by_before, x, until, target, pieces
        )
        if until >= end or pieces < 0:
            break
        x = until
    # Outputs past this peak have lost more than later steps can make up for (`outlook.py`).
    pieces = min(pieces, peak(f, target, pieces, now.later_worth))
    if target != out:
        copy(f, target, pieces, out)
    return pieces


@inner
def way_back(
    f: np.ndarray, slot: int, n: int, unit: Record, tiers: np.ndarray, limits: Limits, x: float
) -> float:
    """Return the best output in the step before, whose function is in `slot`, given output x in this one."""
    if n == 0:
        return f[slot, 0, X]
    return best_split(f, slot, n, RESERVE, _write_moves(f, unit, tiers, limits, x, False), x)
