"""Cost curves for the readers of other tools' files: through given points, or close to a quadratic."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

Curve = tuple[np.ndarray, np.ndarray]  # rising MW, and the cost per hour at each

# A curve lies above its quadratic by at most this share of the cost, at any output that matters.
QUADRATIC_SHARE = 5e-5
# Outputs below this share of a generator's typical one do not matter.
_SMALL_OUTPUT_SHARE = 1e-3
_MOST_POINTS = 2000


def quadratic_points(low: float, high: float, square: float, linear: float, typical: float) -> np.ndarray:
    """Return breakpoints from `low` to `high` for a piecewise linear fit of `square` x^2 + `linear` x.

    `typical` is the expected size of the output x. A chord of width w is at most `square` w^2 / 4 too high.
    Each is as wide as the cost at its end nearer to 0 allows, so the error is a share of the cost however
    small the output is beside the generator's size.
    """
    reach, ratio = max(abs(low), abs(high)), abs(linear) / square
    x = max(QUADRATIC_SHARE * ratio, _SMALL_OUTPUT_SHARE * min(typical or reach, reach))
    outputs = [0.0]
    while 0 < x < reach and len(outputs) < _MOST_POINTS:
        outputs.append(x)
        x += 2 * sqrt(QUADRATIC_SHARE * x * (x + ratio))
    both_ways = np.append(outputs, np.negative(outputs))
    return np.unique([low, high, *both_ways[(both_ways > low) & (both_ways < high)]]) + 0.0


def quadratic_note(generators: int, points: int) -> str:
    who = f"{generators:,} generators" if generators > 1 else f"{generators} generator"
    how = f"curves of up to {points:,} points, which are at most {QUADRATIC_SHARE:.3%} too high"
    return f"The quadratic costs of {who} became {how}."


def costs_at(curve: Curve, outputs: np.ndarray) -> np.ndarray:
    """Interpolate the curve's cost at `outputs`, extrapolating along its first and last segments."""
    power, cost = curve
    if len(power) < 2:
        return np.full(len(outputs), cost.sum())
    segment = np.searchsorted(power[1:-1], outputs, "right")
    return cost[segment] + (np.diff(cost) / np.diff(power))[segment] * (outputs - power[segment])


def between(curve: Curve, low: float, high: float) -> Curve:
    """Return the curve trimmed or extended to run from `low` to `high`."""
    outputs = np.unique([low, high, *curve[0][(curve[0] > low) & (curve[0] < high)]])
    return outputs, costs_at(curve, outputs)


def side_by_side(curves: Sequence[Curve]) -> Curve:
    """Put the curves of all steps on the union of their breakpoints. The costs are by (point, step)."""
    outputs = np.unique(np.concatenate([power for power, _ in curves]))
    return outputs, np.column_stack([costs_at(curve, outputs) for curve in curves])


def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Stack the members' points, or costs, padding the shorter rows with NaN."""
    stacked = np.full((len(rows), max(map(len, rows)), *max(row.shape[1:] for row in rows)), np.nan)
    for member, row in enumerate(rows):
        if len(row):
            stacked[member, : len(row)] = row
    return stacked
