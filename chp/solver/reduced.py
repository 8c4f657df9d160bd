"""An LP without its fixed columns.

HiGHS's presolve would find them too, but takes several times as long, and cannot be interrupted.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program

_TIGHTENING_PASSES = 3


class _RowsAsBounds(NamedTuple):
    """Rows with one free column, which give it a lower bound (`side` 1) or an upper one (-1)."""

    row: np.ndarray
    column: np.ndarray
    coefficient: np.ndarray
    side: np.ndarray


def _with_rows_as_bounds(program: Program, kept: np.ndarray | slice) -> tuple[Program, _RowsAsBounds]:
    """Turn each row that has one free column into bounds on it, unless these would cross."""
    is_free, matrix = program.lower < program.upper, program.matrix
    count = (matrix != 0) @ (1.0 * is_free)
    count[kept] = 0
    single = np.flatnonzero((count == 1) & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper)))
    entries = matrix[single].tocoo()
    of_free_column = is_free[entries.col] & (entries.data != 0)
    row, column, coefficient = (
        single[entries.row[of_free_column]],
        entries.col[of_free_column],
        entries.data[of_free_column],
    )
    rest = (matrix @ np.where(is_free, 0.0, program.lower))[row]
    ends = np.sort(
        [(side[row] - rest) / coefficient for side in (program.row_lower, program.row_upper)], axis=0
    )
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, column, ends[0])
    np.minimum.at(upper, column, ends[1])
    # The solver is left to judge such rows, within its own tolerances.
    stays = (lower > upper) | (program.integer & ((lower != lower.round()) | (upper != upper.round())))
    lower[stays], upper[stays] = program.lower[stays], program.upper[stays]
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[row[~stays[column]]], row_upper[row[~stays[column]]] = -np.inf, np.inf
    binds = (ends == [lower[column], upper[column]]) & (
        ends != [program.lower[column], program.upper[column]]
    )
    end, at = np.nonzero(binds)
    first = np.unique(2 * column[at] + end, return_index=True)[1]
    return (
        replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper),
        _RowsAsBounds(row[at[first]], column[at[first]], coefficient[at[first]], 1 - 2 * end[first]),
    )


class Reduced:
    """A smaller `program`, with the `free` columns of the `whole` and the `rows` that still matter.

    Those are the rows with a finite side that have a free column or are violated. The rows at `kept` stay in
    any case, and `row_at` tells where each row of the whole went. If it is `tightened`, rows that are left
    with one column become its bounds, which then must not be changed.
    """

    def __init__(
        self, whole: Program, kept: np.ndarray | slice = slice(0), *, tightened: bool = False
    ) -> None:
        self._whole, self._as_bounds = whole, list[_RowsAsBounds]()
        for _ in range(_TIGHTENING_PASSES if tightened else 0):
            whole, as_bounds = _with_rows_as_bounds(whole, kept)
            self._as_bounds.append(as_bounds)
        self.free = whole.lower != whole.upper
        # HiGHS does not solve a model without columns.
        self.free[:1] = True
        self._fixed = np.where(self.free, 0.0, whole.lower)
        matrix, activity = whole.matrix[:, self.free], whole.matrix @ self._fixed
        lower, upper = whole.row_lower - activity, whole.row_upper - activity
        self.rows = (np.diff(matrix.indptr) > 0) | (lower > 0) | (upper < 0)
        self.rows &= np.isfinite(lower) | np.isfinite(upper)
        self.rows[kept] = True
        self.row_at = np.cumsum(self.rows) - 1
        self.program = Program(
            cost=whole.cost[self.free],
            lower=whole.lower[self.free],
            upper=whole.upper[self.free],
            integer=whole.integer[self.free],
            matrix=matrix[self.rows],
            row_lower=lower[self.rows],
            row_upper=upper[self.rows],
            offset=whole.offset + float(whole.cost @ self._fixed),
        )

    def of_free(self, columns: np.ndarray, *values: Any) -> tuple[np.ndarray, ...]:
        """Drop the fixed ones of these columns, and return the others' places in `program` and values."""
        is_free = self.free[columns]
        kept = (np.broadcast_to(value, columns.shape)[is_free] for value in values)
        return (np.cumsum(self.free) - 1)[columns[is_free]], *kept

    def in_whole(self, found: Solution) -> Solution:
        """Expand a solution of `program` to one of the whole."""
        x, row_dual = self._fixed.copy(), np.zeros(len(self.rows))
        x[self.free] = found.x
        if self.program.integer.any():
            return replace(found, x=x)
        row_dual[self.rows] = found.row_dual
        # A row that became a bound takes over that bound's multiplier.
        for row, column, coefficient, side in reversed(self._as_bounds):
            reduced_cost = (self._whole.cost - row_dual @ self._whole.matrix)[column]
            np.add.at(row_dual, row, reduced_cost * (reduced_cost * side > 0) / coefficient)
        return replace(found, x=x, row_dual=row_dual)


class ReducedModel:
    """A `Solver` of a program's free columns, which answers in terms of the whole."""

    def __init__(self, whole: Program, **options: Any) -> None:
        self._reduced = Reduced(whole, tightened=True)
        self._live = live = LiveModel(self._reduced.program, **options)
        self.set_options, self.obey, self.option = live.set_options, live.obey, live.option
        self.column_count = len(self._reduced.program.cost)

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        self._live.set_bounds(*self._reduced.of_free(columns, lower, upper))

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        self._live.suggest(*self._reduced.of_free(columns, x))

    def start_from(self, earlier: "ReducedModel") -> None:
        """Begin with the basis of a solved model of the same whole, in which other columns were fixed."""
        theirs, ours = earlier._reduced, self._reduced
        columns, rows = np.zeros(len(ours.free), bool), np.ones(len(ours.rows), bool)
        columns[theirs.free], rows[theirs.rows] = earlier._live.basis()
        self._live.set_basis(columns[ours.free], rows[ours.rows])

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        self._found = solution = self._live.solve(budget, may_fail=may_fail)
        return self._reduced.in_whole(solution) if solution.found else solution

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        second = self._live.among_optima(self._found, cost[self._reduced.free], budget)
        return replace(optimum, x=self._reduced.in_whole(second).x)
