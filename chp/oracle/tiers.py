"""What a unit earns from the room that it has for reserve, in one direction and one step.

It fills the room with its products in order of their margin, each up to its limit. Product j then ends at
`until` MW, and with `weight` the fall in margin from it to the next, room h earns

    the sum over j of weight * min(h, until)

So each of these *tiers* behaves as one capped product would. A step's tiers are in one array: the upward
ones, from `unit.first_down` the downward ones, and from `unit.first_offline` those held while off.
"""

import numpy as np

from chp.oracle.records import Record
from chp.solver.compiled import tiny


@tiny
def write_tiers(
    offers: np.ndarray, worth: np.ndarray, first: int, end: int, most: float, tiers: np.ndarray
) -> float:
    """Sort one direction's `offers` by their `worth`, within `most` MW in all. Returns the best margin."""
    for k in range(first, end):
        margin, j = worth[offers[k].product], k
        while j > first and tiers[j - 1].weight < margin:
            tiers[j].weight, tiers[j].offer = tiers[j - 1].weight, tiers[j - 1].offer
            j -= 1
        tiers[j].weight, tiers[j].offer = margin, k
    best, until = max(tiers[first].weight, 0.0) if end > first else 0.0, 0.0
    for j in range(first, end):
        # A product that just breaks even is held too, so that requirements at a price of 0 are met.
        margin = tiers[j].weight
        until = min(until + offers[tiers[j].offer].most, most) if margin >= 0 else until
        tiers[j].until = until
        tiers[j].weight = max(margin, 0.0) - (max(tiers[j + 1].weight, 0.0) if j + 1 < end else 0.0)
    return best


@tiny
def earned(tiers: np.ndarray, first: int, end: int, room: float) -> float:
    total = 0.0
    for j in range(first, end):
        total += tiers[j].weight * min(room, tiers[j].until)
    return total


@tiny
def held_and_paid(tiers: np.ndarray, first: int, end: int, room: float) -> tuple[float, float]:
    """Return the MW of this room that the unit holds as reserve, and how many of them earn anything."""
    held = paid = 0.0
    for j in range(first, end):
        held = min(room, tiers[j].until)
        paid = held if tiers[j].weight > 0 else paid
    return held, paid


@tiny
def share_out(
    offers: np.ndarray, tiers: np.ndarray, first: int, end: int, held: float, out: np.ndarray
) -> None:
    """Write the MW of each product into `out`."""
    below = 0.0
    for j in range(first, end):
        reached = min(held, tiers[j].until)
        out[offers[tiers[j].offer].product], below = reached - below, reached


@tiny
def margins_at(
    unit: Record, tiers: np.ndarray, minimum: float, ceiling: float, x: float
) -> tuple[float, float, float]:
    """Return what one more MW of output x loses in upward reserve and gains in downward reserve.

    Those are the weights of the tiers that the room does not fill. The third value is the output up to which
    they hold.
    """
    up = down = 0.0
    until = np.inf
    for j in range(unit.first_down):
        if x >= ceiling - tiers[j].until:
            up += tiers[j].weight
        elif tiers[j].weight > 0:
            until = min(until, ceiling - tiers[j].until)
    for j in range(unit.first_down, unit.first_offline):
        if x < minimum + tiers[j].until and tiers[j].weight > 0:
            down, until = down + tiers[j].weight, min(until, minimum + tiers[j].until)
    return up, down, until
