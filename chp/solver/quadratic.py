"""Convex QPs: large ones by Clarabel, within a limit, and small dense ones by least squares."""

import clarabel
import numpy as np
import scipy.sparse as sp

from chp.solver.budget import Budget
from chp.solver.program import Program

ITERATIONS = 100


def nearest(
    program: Program, curvature: np.ndarray, budget: Budget, *, sharp: bool = False
) -> np.ndarray | None:
    """Return the feasible x with the least sum of curvature * x**2, or None if the solver fails.

    The sum is flat at its minimum, so x itself is accurate only with `sharp`, which tightens the gap.
    """
    matrix = sp.vstack([program.matrix, sp.eye_array(len(curvature))], format="csr")
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])
    # Rows of equal length: the thesis's QP failed on the spread of its coefficients.
    length = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    length[length == 0] = 1
    matrix, lower, upper = sp.csr_array(matrix / length[:, None]), lower / length, upper / length
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.time_limit = False, ITERATIONS, budget.remaining
    settings.direct_solve_method = "qdldl"
    if sharp:
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-13
    solver = clarabel.DefaultSolver(
        sp.diags(curvature, format="csc"),
        np.zeros(len(curvature)),
        sp.csc_matrix(sp.vstack([matrix[equal], matrix[above], -matrix[below]])),
        np.concatenate([upper[equal], upper[above], -lower[below]]),
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))],
        settings,
    )
    solver.set_termination_callback(lambda _: bool(budget.spent))
    solution = solver.solve()
    solved = solution.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return np.array(solution.x) if solved else None


def shortest_mix(points: np.ndarray) -> np.ndarray:
    """Return weights, not normalised, that mix the rows of `points` into the shortest vector."""
    from scipy.optimize import nnls  # it takes longer to import than a small case takes to price

    matrix = np.vstack([points.T, np.ones(len(points))])
    return nnls(matrix, np.append(np.zeros(points.shape[1]), 1.0), maxiter=100 * len(points))[0]
