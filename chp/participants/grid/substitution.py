"""Solve with a sparse LU for many right-hand sides at once.

SuperLU takes the sides one after another. Here they lie side by side in each row, so that a pass over the
factors serves them all, which is over ten times as fast on a large grid.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from chp.solver.compiled import Kernel, tiny

# Entries of the factors times sides, below which SuperLU is done within a fraction of a millisecond.
_WORTH_LOADING = 200_000


class Triangle(NamedTuple):
    """A triangular matrix's entries off the diagonal, by row, with the unknown that each multiplies."""

    starts: np.ndarray
    unknowns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sp.sparray, column_of_unknown: np.ndarray) -> "Triangle":
        rows = sp.csr_array(matrix)
        return cls(rows.indptr.astype(np.int64), np.argsort(column_of_unknown)[rows.indices], rows.data)


class Factors:
    """`lu` is SuperLU's factorisation."""

    def __init__(self, lu: Any) -> None:
        self._lu, self._pivots = lu, lu.U.diagonal()
        self._lower, self._upper = (
            Triangle.of(sp.tril(lu.L, -1), lu.perm_c),
            Triangle.of(sp.triu(lu.U, 1), lu.perm_c),
        )
        self._row_order, self._column_order = (np.argsort(order) for order in (lu.perm_r, lu.perm_c))

    def solve(self, sides: np.ndarray) -> np.ndarray:
        if (work := self._lu.nnz * sides.shape[1]) < _WORTH_LOADING:
            return self._lu.solve(sides)
        sides, x = np.ascontiguousarray(sides, float), np.empty(sides.shape)
        _substitute(
            work, self._lower, self._upper, self._pivots, self._row_order, self._column_order, sides, x
        )
        return x


@Kernel.called("power flow", 0, 0)
def _substitute(
    lower: Triangle,
    upper: Triangle,
    pivots: np.ndarray,
    row: np.ndarray,
    unknown: np.ndarray,
    sides: np.ndarray,
    x: np.ndarray,
) -> None:
    """Substitute forward and then back, into `x`. Pivot i solves equation `row[i]` for `unknown[i]`."""
    count = sides.shape[1]
    for i in range(len(pivots)):
        own, given = x[unknown[i]], sides[row[i]]
        for side in range(count):
            own[side] = given[side]
        _eliminate(lower, i, x, own)
    for i in range(len(pivots) - 1, -1, -1):
        own = x[unknown[i]]
        _eliminate(upper, i, x, own)
        for side in range(count):
            own[side] /= pivots[i]


@tiny
def _eliminate(triangle: Triangle, i: int, x: np.ndarray, own: np.ndarray) -> None:
    for entry in range(triangle.starts[i], triangle.starts[i + 1]):
        factor, known = triangle.values[entry], x[triangle.unknowns[entry]]
        for side in range(len(own)):
            own[side] -= factor * known[side]
