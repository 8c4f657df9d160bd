"""Lazy rows: those that rarely bind, and so are left out until a solution breaks them."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from chp.solver.budget import Budget, overtime
from chp.solver.highs import Solution
from chp.solver.program import Program
from chp.solver.protocol import Solver

Answer = TypeVar("Answer")
Rows = TypeVar("Rows", bound=Sized)
# A row that is missed by less than this share of its terms holds.
_ROW_MISS_SHARE = 1e-10


def solve_lazily(
    solve: Callable[[], Answer], broken: Callable[[Answer], Rows | None], add: Callable[[Rows], object]
) -> Answer:
    """Solve, add the rows that the answer breaks, and repeat until it breaks none.

    `broken` returns None for an answer that is final as it is, such as one that a time limit cut short.
    """
    while rows := broken(answer := solve()):
        add(rows)
    return answer


class LazyModel:
    """A `Solver` that withholds the rows in `left_out` from an inner solver until they are violated.

    It removes those from the caller's set, so that the next solver of that model starts with them.
    """

    def __init__(self, program: Program, left_out: set[int], solver_of: Callable[[Program], Solver]) -> None:
        self._program, self._left_out, self._solver_of = program, left_out, solver_of
        self._settings: list[Callable[[Solver], object]] = []
        self._add([])

    def _add(self, rows: list[int]) -> None:
        """Rebuild the inner solver with these rows enforced too.

        A row that is left out gets infinite sides, so every row keeps its place and has a multiplier.
        """
        self._left_out.difference_update(rows)
        self._waiting = np.array(sorted(self._left_out), int)
        lower, upper = self._program.row_lower.copy(), self._program.row_upper.copy()
        lower[self._waiting], upper[self._waiting] = -np.inf, np.inf
        self._solver = self._solver_of(replace(self._program, row_lower=lower, row_upper=upper))
        for setting in self._settings:
            setting(self._solver)

    def _broken(self, solution: Solution) -> list[int]:
        """Return the left-out rows that a solution violates.

        Without its lazy rows the program may be unbounded, which HiGHS can report as infeasible. Then all of
        them are returned.
        """
        if not solution.found:
            return self._waiting.tolist() if solution.status in ("unbounded", "infeasible") else []
        program, rows = self._program, self._waiting
        activity, size = program.matrix[rows] @ solution.x, 1 + abs(program.matrix[rows]) @ np.abs(solution.x)
        miss = np.maximum(program.row_lower[rows] - activity, activity - program.row_upper[rows])
        return rows[miss > _ROW_MISS_SHARE * size].tolist()

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        budget = budget or overtime()
        solution = solve_lazily(
            lambda: self._solver.solve(budget, may_fail=may_fail),
            lambda answer: None if answer.stopped else self._broken(answer),
            self._add,
        )
        if solution.stopped and self._broken(solution):
            return Solution.none(solution.status, solution.bound)
        return solution

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        def second() -> Solution:
            first = self._solver.solve(budget)
            return self._solver.among_optima(first, cost, budget) if first.status == "optimal" else optimum

        return replace(optimum, x=solve_lazily(second, self._broken, self._add).x)

    def _set(self, setting: Callable[[Solver], object]) -> None:
        self._settings.append(setting)
        setting(self._solver)

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        self._set(lambda solver: solver.set_bounds(columns, lower, upper))

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        self._set(lambda solver: solver.suggest(columns, x))

    def set_options(self, **options: Any) -> None:
        self._set(lambda solver: solver.set_options(**options))

    def obey(self, options: Mapping[str, Any]) -> None:
        self._set(lambda solver: solver.obey(options))

    def option(self, name: str) -> Any:
        return self._solver.option(name)
