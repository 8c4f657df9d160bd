"""One step of a run whose ramps bind.

The run is a concave function V: its best profit so far, given its output b in the step before. The new
output x lies within a ramp of b. At a price of 0 or more the unit holds all the reserve that it can:

    up   = min(cap, ceiling - x, b + ramp_up - x)
    down = min(cap, x - minimum, x - b + ramp_down)

For a given x only one of the first two terms can bind. If it is the headroom, reserve is a concave
function of b plus a linear one of x. If it is the cap, reserve is a concave function of the move x - b.
So x has up to three regions, and in each the new function is exactly: V plus the terms in b, convolved
with the terms in the move, plus the step's own margin in x.
"""

from typing import NamedTuple

import numpy as np

from chp.oracle.concave import X, add, convolve, copy, kinked, peak, put
from chp.oracle.records import JOINED, MARGIN, MOVED, RESERVE, WITH_RESERVE, Record
from chp.solver.compiled import inner, tiny


class Limits(NamedTuple):
    """Of one step, by its place in the run."""

    ramp_up: float
    ramp_down: float
    minimum: float
    bottom: float  # the least output, which a start or a stop may put above the minimum
    top: float  # the most output
    ceiling: float  # the most output plus upward reserve


@tiny
def limits_of(unit: Record, given: Record, unbound: bool, first: bool, last: bool) -> Limits:
    """For the `first` or `last` step of a run, or neither. No ramp leads into an `unbound` one."""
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
    """With the output held to a range in which its cost is convex."""
    up, down, minimum, own_bottom, own_top, ceiling = limits
    return Limits(up, down, minimum, max(own_bottom, lowest), min(own_top, top), ceiling)


@inner
def write_margin(f: np.ndarray, given: Record, segments: np.ndarray, now: Record) -> int:
    """What energy earns above all costs in a step, into the slot `MARGIN`. Returns its pieces."""
    x, n = given.power_min, 0
    y = now.energy_worth * x - given.base_cost - now.offline_worth * given.non_spinning
    for k in range(len(segments)):
        width, margin = segments[k].width, now.energy_worth - segments[k].slope
        if width > 0:
            put(f, MARGIN, n, x, y, margin)
            x, y, n = x + width, y + width * margin, n + 1
    put(f, MARGIN, n, given.power_max, y, 0.0)
    return n


@inner
def advance(
    f: np.ndarray, slot: int, n: int, margin_pieces: int, unit: Record, now: Record, limits: Limits, out: int
) -> int:
    """Carry the run in `slot` through a step, into `out`, which may be the same. Returns its pieces."""
    up_capped_until = limits.ceiling - unit.reserve_up_max if now.up_worth > 0 else -np.inf
    down_capped_from = limits.minimum + unit.reserve_down_max if now.down_worth > 0 else np.inf
    x = max(limits.bottom, limits.minimum, f[slot, 0, X] - limits.ramp_down)
    end, pieces = min(limits.top, f[slot, n, X] + limits.ramp_up), 0
    while True:
        up_capped, down_capped = x < up_capped_until, x >= down_capped_from
        until = min(end, up_capped_until if up_capped else end, end if down_capped else down_capped_from)
        # The regions are joined in a slot of their own, unless there is only one.
        target = out if pieces == 0 and until >= end else JOINED
        up_by_move, down_by_move = now.up_worth * up_capped, now.down_worth * down_capped
        up_by_before, down_by_before = now.up_worth - up_by_move, now.down_worth - down_by_move

        source, m = slot, n
        if up_by_before > 0 or down_by_before > 0:
            # Upward reserve rises with the output before, and downward reserve falls with it.
            up = up_by_before, limits.ceiling, limits.ramp_up
            down = down_by_before, -limits.minimum, limits.ramp_down
            m = kinked(f, f[slot, 0, X], f[slot, n, X], up, down, RESERVE)
            source, m = WITH_RESERVE, add(f, RESERVE, m, slot, n, 0.0, -np.inf, np.inf, WITH_RESERVE, 0)
        # With the move, it is the other way round.
        up = up_by_move, unit.reserve_up_max, limits.ramp_up
        down = down_by_move, unit.reserve_down_max, limits.ramp_down
        move_pieces = kinked(f, -limits.ramp_down, limits.ramp_up, down, up, RESERVE)
        m = convolve(f, source, m, RESERVE, move_pieces, MOVED)
        pieces = add(
            f, MOVED, m, MARGIN, margin_pieces, down_by_before - up_by_before, x, until, target, pieces
        )
        if until >= end or pieces < 0:
            break
        x = until
    pieces = min(pieces, peak(f, target, pieces, now.later_worth))
    if target != out:
        copy(f, target, pieces, out)
    return pieces


@inner
def note_peaks(f: np.ndarray, slot: int, n: int, now: Record) -> None:
    """The best output before a step, as it counts for either reserve or not: all that `way_back` needs."""
    now.peak = f[slot, peak(f, slot, n, 0.0), X]
    now.peak_for_up = f[slot, peak(f, slot, n, now.up_worth), X]
    now.peak_for_down = f[slot, peak(f, slot, n, -now.down_worth), X]
    now.peak_for_both = f[slot, peak(f, slot, n, now.up_worth - now.down_worth), X]


@inner
def way_back(unit: Record, now: Record, limits: Limits) -> float:
    """The best output in the step before, given the output in this one."""
    # A higher output before adds upward reserve until the first, and costs downward reserve from the second.
    adds_until = min(now.power + unit.reserve_up_max, limits.ceiling) - limits.ramp_up
    costs_from = max(now.power - unit.reserve_down_max, limits.minimum) + limits.ramp_down
    between = now.peak if adds_until <= costs_from else now.peak_for_both
    before = min(max(between, min(adds_until, costs_from)), max(adds_until, costs_from))
    before = min(max(before, now.peak_for_down), now.peak_for_up)
    return min(max(before, now.power - limits.ramp_up), now.power + limits.ramp_down)
