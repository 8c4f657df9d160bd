"""The feasible point of an LP that is closest to a target, exact to rounding.

An interior-point solver comes within about 1e-6 of it, which is enough to tell which limits it meets. With
those as equations, one linear system gives the point itself.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chp.solver.budget import Budget
from chp.solver.program import Program
from chp.solver.quadratic import nearest
from chp.solver.reduced import Reduced

# Shares of the size of a row's terms: a limit this near is met, and one that is passed by less is kept.
_MET_SHARE, _KEPT_SHARE = 1e-10, 1e-14
_NARROWEST_RANGE, _FEASIBLE_SHARE = 1e-9, 1e-8
# It makes the linear system regular, and the refinements take its effect out again.
_REGULARISATION, _REFINEMENTS = 1e-9, 8
_MOST_ROUNDS = 20


def closest(
    program: Program, start: np.ndarray, target: np.ndarray, weight: np.ndarray, budget: Budget
) -> np.ndarray:
    """Return the feasible x with the least sum of weight * (x - target)**2.

    `start` is feasible but for a solver's tolerance. It is returned if the solver fails or time runs out.
    """
    steps = program.around(start)
    lower, upper = _holding_zero(steps.lower, steps.upper)
    row_lower, row_upper = _holding_zero(steps.row_lower, steps.row_upper)
    steps = replace(steps, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    reduced = Reduced(steps, tightened=True)
    free, small = reduced.free, reduced.program
    distance = np.where(weight > 0, start - target, 0)[free]
    if not (distance * (small.lower < small.upper)).any():
        return start

    # Columns are stretched so that each weight is 1, and all are of the size of 1.
    curvature, small = 1.0 * (weight[free] > 0), small.around(-distance)
    stretch = _column_scales(small.matrix, np.sqrt(weight[free] / weight[free].max()))
    stretch = stretch / np.abs(distance * stretch).max()
    stretched = replace(
        small,
        matrix=sp.csr_array(small.matrix / stretch),
        lower=small.lower * stretch,
        upper=small.upper * stretch,
    )
    for sharp in (True, False):
        if (rough := nearest(stretched, curvature, budget, sharp=sharp)) is not None:
            refined = _exact(stretched, curvature, rough) / stretch
            if small.violation(refined) <= _FEASIBLE_SHARE:
                x = start.copy()
                x[free] += refined - distance
                return x.clip(np.minimum(program.lower, start), np.maximum(program.upper, start))
    return start


def _column_scales(matrix: sp.csr_array, given: np.ndarray) -> np.ndarray:
    """Return the `given` scales, and for each 0 the scale that makes its column as large as its neighbours.

    A block's multiplier, for one, is a price times the block's MW, and would otherwise dwarf the prices.
    Scales spread from the given columns through the rows. A column that they never reach gets 1.
    """
    scales, entries = given.copy(), abs(matrix)
    while entries.nnz and not scales.all():
        row_size = (entries * _inverse(scales)).max(axis=1).toarray().ravel()
        share_of_row = (entries * _inverse(row_size)[:, None]).max(axis=0).toarray().ravel()
        if not (is_reached := (scales == 0) & (share_of_row > 0)).any():
            break
        scales[is_reached] = share_of_row[is_reached]
    return np.where(scales > 0, scales, 1.0)


def _inverse(sizes: np.ndarray) -> np.ndarray:
    """Return 1 / size, and 0 where the size is 0."""
    return np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)


def _holding_zero(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Widen the limits on a step to include 0. A range that is only rounding is fixed at 0."""
    is_open = upper - lower > _NARROWEST_RANGE
    return np.where(is_open, lower.clip(max=0), 0), np.where(is_open, upper.clip(min=0), 0)


def _exact(program: Program, curvature: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Refine a rough solution: solve with its active limits as equations, and add any that this breaks."""
    matrix = sp.vstack([program.matrix, sp.eye_array(len(rough))], format="csr")
    lower, upper = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
    activity, size = matrix @ rough, abs(matrix) @ (1 + np.abs(rough))
    side = np.where(activity - lower < upper - activity, lower, upper)
    is_met = (np.abs(activity - side) <= _MET_SHARE * size) | (lower == upper)
    for _ in range(_MOST_ROUNDS):
        x = _least_on_plane(matrix[is_met], side[is_met], curvature, rough)
        activity = matrix @ x
        is_broken = np.maximum(lower - activity, activity - upper) > _KEPT_SHARE * size
        if not is_broken.any():
            return x
        if not (is_broken & ~is_met).any():
            break
        side = np.where(is_broken & ~is_met, np.where(activity < lower, lower, upper), side)
        is_met |= is_broken
    return rough


def _least_on_plane(
    matrix: sp.csr_array, side: np.ndarray, curvature: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Minimise the sum of curvature * x**2 with matrix @ x = side. What that leaves open stays near x."""
    length = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    matrix, side = sp.csr_array(matrix / length[:, None]), side / length
    system = sp.block_array([[sp.diags_array(curvature), matrix.T], [matrix, None]], format="csc")
    shift = _REGULARISATION * np.append(np.ones(len(x)), -np.ones(len(side)))
    factors = sp.linalg.splu(sp.csc_array(system + sp.diags_array(shift)))
    solution, wanted = np.append(x, 0 * side), np.append(0 * x, side)
    for _ in range(_REFINEMENTS):
        solution += factors.solve(wanted - system @ solution)
    return solution[: len(x)]
