"""Solve with a sparse LU for many right-hand sides at once.

SuperLU takes the sides one after another. Here they lie side by side in each row, so that a pass over the
factors serves them all, which is over ten times as fast on a large grid.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from chp.solver.compiled import Kernel

# Entries of the factors times sides, below which SuperLU is done within a fraction of a millisecond.
_WORTH_LOADING = 200_000


class Triangle(NamedTuple):
    """The entries of a triangular matrix that are off its diagonal, by row."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sp.sparray) -> "Triangle":
        rows = sp.csr_array(matrix)
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)


class Factors:
    """`lu` is SuperLU's factorisation."""

    def __init__(self, lu: Any) -> None:
        self._lu, self._pivots = lu, lu.U.diagonal()
        self._lower, self._upper = Triangle.of(sp.tril(lu.L, -1)), Triangle.of(sp.triu(lu.U, 1))
        self._row_order = np.argsort(lu.perm_r)

    def solve(self, sides: np.ndarray) -> np.ndarray:
        if (work := self._lu.nnz * sides.shape[1]) < _WORTH_LOADING:
            return self._lu.solve(sides)
        x = np.ascontiguousarray(sides[self._row_order], float)
        _substitute(work, self._lower, self._upper, self._pivots, x)
        return x[self._lu.perm_c]


@Kernel.called("power flow", 0, 0)
def _substitute(lower: Triangle, upper: Triangle, pivots: np.ndarray, x: np.ndarray) -> None:
    """Forward and then back, in place."""
    count, sides = x.shape
    for i in range(count):
        own = x[i]
        for entry in range(lower.starts[i], lower.starts[i + 1]):
            factor, known = lower.values[entry], x[lower.columns[entry]]
            for side in range(sides):
                own[side] -= factor * known[side]
    for i in range(count - 1, -1, -1):
        own = x[i]
        for entry in range(upper.starts[i], upper.starts[i + 1]):
            factor, known = upper.values[entry], x[upper.columns[entry]]
            for side in range(sides):
                own[side] -= factor * known[side]
        for side in range(sides):
            own[side] /= pivots[i]
