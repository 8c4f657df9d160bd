"""The quadratic costs of PyPSA's generators, as curves on top of their linear ones."""

import numpy as np
import xarray as xr

from chp.case import limits
from chp.io import curves
from chp.io.pypsa.bounds import Fields
from chp.io.pypsa.components import Components


def quadratic_coefficients(components: Components, generators: int) -> np.ndarray:
    """Return the quadratic cost by (generator, time), for MW at the bus. Generators added by chp have 0."""
    square = (
        components.series("Generator", "marginal_cost_quadratic")
        / components.series("Generator", "sign") ** 2
    )
    return np.pad(square, [(0, generators - len(square)), (0, 0)])


def quadratic_curves(fields: Fields, square: np.ndarray, load: float) -> tuple[dict[str, xr.Variable], str]:
    """Return piecewise-linear curves for the quadratic costs, and a note on the approximation.

    Each generator's breakpoints are chosen for the step in which its cost is most curved.
    """
    if not len(curved := np.flatnonzero((square > 0).any(axis=1))):
        return {}, ""
    points = [np.zeros(0)] * len(square)
    for at in curved:
        low, high = np.nan_to_num([fields["power_min"][at].min(), fields["power_max"][at].max()])
        quadratic, linear = np.broadcast_arrays(
            square[at], np.abs(np.nan_to_num(fields["marginal_cost"][at]))
        )
        ratio = (linear[quadratic > 0] / quadratic[quadratic > 0]).min()
        points[at] = curves.quadratic_points(low, high, 1.0, ratio, load / len(square))
    power = curves.padded(points)
    limits.check_sizes({}, power.size * square.shape[1])
    cost = xr.Variable(("generator", "point", "time"), power[..., None] ** 2 * square[:, None])
    variables = {
        "curve_power": xr.Variable(("generator", "point"), power),
        "curve_cost": cost.isel(time=0) if square.shape[1] == 1 else cost,
    }
    return variables, curves.quadratic_note(len(curved), power.shape[1])
