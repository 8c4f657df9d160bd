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
    """Outputs from `low` to `high` for the cost `square` x^2 + `linear` x, where x may be about `typical`.

    A chord of width w is at most `square` w^2 / 4 too high. Each is as wide as the cost at its inner end
    allows, so the error is a share of the cost however small the output is beside the generator's size.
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
    who = f"{generators:,} generator{'s' * (generators > 1)}"
    how = f"curves of up to {points:,} points, which are at most {QUADRATIC_SHARE:.3%} too high"
    return f"The quadratic costs of {who} became {how}."


def costs_at(curve: Curve, outputs: np.ndarray) -> np.ndarray:
    """The curve's cost at some outputs. Its first and last segments run on without end."""
    power, cost = curve
    if len(power) < 2:
        return np.full(len(outputs), cost.sum())
    segment = np.searchsorted(power[1:-1], outputs, "right")
    return cost[segment] + (np.diff(cost) / np.diff(power))[segment] * (outputs - power[segment])


def between(curve: Curve, low: float, high: float) -> Curve:
    """The curve cut back, or carried on, to these limits."""
    outputs = np.unique([low, high, *curve[0][(curve[0] > low) & (curve[0] < high)]])
    return outputs, costs_at(curve, outputs)


def side_by_side(curves: Sequence[Curve]) -> Curve:
    """A curve for each step, on the points of them all. The costs are by (point, step)."""
    outputs = np.unique(np.concatenate([power for power, _ in curves]))
    return outputs, np.column_stack([costs_at(curve, outputs) for curve in curves])


def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Stack the members' points, or costs, with blanks after the shorter ones."""
    stacked = np.full((len(rows), max(map(len, rows)), *max(row.shape[1:] for row in rows)), np.nan)
    for member, row in enumerate(rows):
        if len(row):
            stacked[member, : len(row)] = row
    return stacked
