"""An LP without its fixed columns.

HiGHS's presolve would find them too, but takes several times as long, and cannot be interrupted.
"""

from dataclasses import replace

import numpy as np

from chp.solver.highs import Solution
from chp.solver.program import Program


class Reduced:
    """`program` has the `free` columns of the `whole`, and the rows that these leave open or broken."""

    def __init__(self, whole: Program) -> None:
        self.free = whole.lower != whole.upper
        # HiGHS does not solve a model without columns.
        self.free[:1] = True
        self._fixed = np.where(self.free, 0.0, whole.lower)
        matrix, activity = whole.matrix[:, self.free], whole.matrix @ self._fixed
        lower, upper = whole.row_lower - activity, whole.row_upper - activity
        self._rows = (np.diff(matrix.indptr) > 0) | (lower > 0) | (upper < 0)
        self.program = Program(
            cost=whole.cost[self.free],
            lower=whole.lower[self.free],
            upper=whole.upper[self.free],
            integer=whole.integer[self.free],
            matrix=matrix[self._rows],
            row_lower=lower[self._rows],
            row_upper=upper[self._rows],
            offset=whole.offset + float(whole.cost @ self._fixed),
        )

    def in_whole(self, found: Solution) -> Solution:
        """An optimal solution of `program` as one of the whole LP."""
        x, row_dual = self._fixed.copy(), np.zeros(len(self._rows))
        x[self.free], row_dual[self._rows] = found.x, found.row_dual
        return replace(found, x=x, row_dual=row_dual)
