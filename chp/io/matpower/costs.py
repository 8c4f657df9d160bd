"""The rows of MATPOWER's `gencost`, as cost fields of a case."""

from typing import Any

import numpy as np

from chp.errors import InputError
from chp.io import curves

_PIECEWISE, _POLYNOMIAL = 1, 2
_FIRST_COEFFICIENT = 4  # the columns before are the model, the costs of a start and a stop, and a count


def cost_fields(row: np.ndarray, low: float, high: float, typical: float) -> dict[str, Any]:
    """Convert a row of `gencost` to the cost fields of a generator that runs from `low` to `high` MW.

    A quadratic cost becomes a curve, and its coefficient is returned too, as `square`.
    """
    model, count = row[0], row[_FIRST_COEFFICIENT - 1]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"MODEL must be 1 (piecewise linear) or 2 (polynomial), not {model:g}")
    needed = count * (2 if model == _PIECEWISE else 1)
    if count % 1 or not 0 <= needed <= len(row) - _FIRST_COEFFICIENT:
        raise InputError(
            f"NCOST is {count:g}, which does not fit the {len(row) - _FIRST_COEFFICIENT} values after it"
        )
    values = row[_FIRST_COEFFICIENT : _FIRST_COEFFICIENT + int(needed)]
    if not np.isfinite(values).all():
        raise InputError("its costs ($/h) must be finite numbers")
    if model == _PIECEWISE:
        return _piecewise(values[::2], values[1::2], low, high)
    constant, linear, square, *higher = np.pad(values[::-1], (0, 3))
    if any(higher) or square < 0:
        raise InputError(
            "the cost ($/h) must be linear, or a quadratic that is convex, as in MATPOWER's DC model"
        )
    fields = {"no_load_cost": constant, "marginal_cost": linear}
    if square > 0 and low <= high:
        power = curves.quadratic_points(low, high, square, linear, typical)
        fields |= {"curve_power": power, "curve_cost": square * power**2, "square": square}
    return fields


def _piecewise(power: np.ndarray, cost: np.ndarray, low: float, high: float) -> dict[str, Any]:
    """Return the upper envelope of the segments' lines, which MATPOWER charges even for non-convex points."""
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise InputError("a piecewise-linear cost needs two or more points, with rising outputs (MW)")
    slope = np.diff(cost) / np.diff(power)
    at_zero, outputs = cost[:-1] - slope * power[:-1], [low]
    line = np.lexsort([slope, at_zero + slope * low])[-1]
    while len(steeper := np.flatnonzero(slope > slope[line])):
        crossing = (at_zero[line] - at_zero[steeper]) / (slope[steeper] - slope[line])
        line = steeper[crossing.argmin()]
        outputs.append(crossing.min())
    power = np.unique(np.clip([*outputs, high], low, max(low, high)))
    return {"curve_power": power, "curve_cost": (at_zero + slope * power[:, None]).max(axis=1)}
