"""The profit problem of the convex participants, solved as one LP of their primal rows."""

from collections.abc import Sequence

import numpy as np

from chp.model.participant import OwnProgram, Participant
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel


class ConvexResponse:
    """`injection` (by zone and time) and `cost` are functions of a plan that `solve` returns."""

    def __init__(self, participants: Sequence[Participant]) -> None:
        _, self.program, self.injection, self.cost = OwnProgram.of(participants)
        self._live = LiveModel(self.program.relaxed(), primal_feasibility_tolerance=1e-10)

    def solve(self, worth: np.ndarray, budget: Budget | None = None) -> np.ndarray | None:
        """Their best plan at these prices times hours; None if their profit is unbounded."""
        loss = self.cost.matrix.toarray()[0] - worth.ravel() @ self.injection.matrix
        self._live.set_costs(np.arange(len(loss)), loss * 1e3 / (np.abs(loss).max() or 1.0))
        solution = self._live.solve(budget)
        if solution.status in ("unbounded", "infeasible"):
            return None
        return solution.require("a best response").x
