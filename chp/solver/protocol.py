"""What callers may ask of any solver of a `Program`.

The solvers are `LiveModel`, `ReducedModel`, `LazyModel`, and a grid's `SecureModel`.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from chp.solver.budget import Budget
from chp.solver.highs import Solution


class Solver(Protocol):
    """A solver that numbers columns and rows as the program does, however it transforms that inside."""

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        """Solve the program. With `may_fail`, infeasibility is expected, and is not double-checked."""

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        """Change the bounds of some columns. They must stay within the program's own bounds."""

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        """Give a MILP a start."""

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        """Return the optimal solution of least secondary `cost`. This uses up the solver."""

    def set_options(self, **options: Any) -> None: ...

    def obey(self, options: Mapping[str, Any]) -> None:
        """Take a user's options for HiGHS."""

    def option(self, name: str) -> Any: ...
