"""What callers may ask of any solver of a `Program`.

The solvers are `LiveModel`, `ReducedModel`, `LazyModel`, and a grid's `SecureModel`.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from chp.solver.budget import Budget
from chp.solver.highs import Solution


class Solver(Protocol):
    """Columns and rows are always the program's own, whatever the solver has made of it."""

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        """With `may_fail`, an infeasible program is expected, so the solver does not try again."""

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        """Only within the program's own bounds."""

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        """Give a MILP a start."""

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        """Of the optimal solutions, the one of least second `cost`. The solver is used up."""

    def set_options(self, **options: Any) -> None: ...

    def obey(self, options: Mapping[str, Any]) -> None:
        """Take a user's options for HiGHS."""

    def option(self, name: str) -> Any: ...
