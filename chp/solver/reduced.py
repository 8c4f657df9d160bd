"""An LP without its fixed columns.

HiGHS's presolve would find them too, but takes several times as long, and cannot be interrupted.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program


class Reduced:
    """`program` has the `free` columns of the `whole`, and the rows that these leave open or broken.

    The rows at `kept` stay in any case, and `row_at` tells where each row of the whole went.
    """

    def __init__(self, whole: Program, kept: np.ndarray | slice = slice(0)) -> None:
        self.free = whole.lower != whole.upper
        # HiGHS does not solve a model without columns.
        self.free[:1] = True
        self._fixed = np.where(self.free, 0.0, whole.lower)
        matrix, activity = whole.matrix[:, self.free], whole.matrix @ self._fixed
        lower, upper = whole.row_lower - activity, whole.row_upper - activity
        self._rows = (np.diff(matrix.indptr) > 0) | (lower > 0) | (upper < 0)
        self._rows[kept] = True
        self.row_at = np.cumsum(self._rows) - 1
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

    def of_free(self, columns: np.ndarray, *values: Any) -> tuple[np.ndarray, ...]:
        """The places in `program` of those of the whole's columns that it has, and their values."""
        is_free = self.free[columns]
        kept = (np.broadcast_to(each, columns.shape)[is_free] for each in values)
        return (np.cumsum(self.free) - 1)[columns[is_free]], *kept

    def in_whole(self, found: Solution) -> Solution:
        """A solution of `program` as one of the whole."""
        x, row_dual = self._fixed.copy(), np.zeros(len(self._rows))
        x[self.free] = found.x
        if self.program.integer.any():
            return replace(found, x=x)
        row_dual[self._rows] = found.row_dual
        return replace(found, x=x, row_dual=row_dual)


class ReducedModel:
    """A `Solver` of a program's free columns, which answers in terms of the whole."""

    def __init__(self, whole: Program, **options: Any) -> None:
        self._reduced = Reduced(whole)
        self._live = live = LiveModel(self._reduced.program, **options)
        self.set_options, self.obey, self.option = live.set_options, live.obey, live.option

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        self._live.set_bounds(*self._reduced.of_free(columns, lower, upper))

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        self._live.suggest(*self._reduced.of_free(columns, x))

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        self._found = found = self._live.solve(budget, may_fail=may_fail)
        return self._reduced.in_whole(found) if found.found else found

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        second = self._live.among_optima(self._found, cost[self._reduced.free], budget)
        return replace(optimum, x=self._reduced.in_whole(second).x)
