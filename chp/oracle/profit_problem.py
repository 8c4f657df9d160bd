"""One profit problem (3.4) as a live LP or MILP, in which only the objective ever changes."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from chp.errors import InputError, SolverError
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel
from chp.solver.program import Program

# A tiny MILP would spend its time in presolve and heuristics.
_MILP: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_LP: dict[str, Any] = {
    "presolve": "off",
    "dual_feasibility_tolerance": 1e-10,
    "primal_feasibility_tolerance": 1e-9,
}
# The largest objective coefficient is scaled to this, so that tolerances are relative.
_LARGEST_COEFFICIENT = 1e3
# How far a whole number may be from whole, a rounded plan from its rows, and any plan from its rows.
_WHOLE, _ROUNDED_ROW_MISS, _ROW_MISS = 1e-11, 1e-10, 1e-7


class UnboundedProfit(InputError):
    """At some prices, someone can earn without limit."""


class ProfitProblem:
    """Maximises revenue less cost, where the cost is the objective of `program`.

    `terms` are by (column, price), and `who` names the owner in messages.
    """

    def __init__(self, program: Program, terms: sp.csr_array, who: str) -> None:
        self.program, self.terms, self.who = program, terms, who
        self._live: dict[bool, LiveModel] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_live": {}}

    def best_plan(self, worth: np.ndarray, budget: Budget) -> np.ndarray:
        """Return the most profitable plan.

        The LP is tried first, since its answer is often integral, or can be rounded at no loss.
        """
        budget.check(f"the profit problem of {self.who}")
        program, loss = self.program, self.program.cost - self.terms @ worth
        loss *= _LARGEST_COEFFICIENT / (np.abs(loss).max() or 1.0)
        x = self._solve(loss, budget, integer=False)
        if np.abs(x - x.round())[program.integer].max(initial=0) > _WHOLE:
            rounded = self._rounded(x)
            is_as_good = loss @ (rounded - x) <= 0 and program.violation(rounded) <= _ROUNDED_ROW_MISS
            x = rounded if is_as_good else self._by_milp(loss, budget)
        x[program.integer] = x[program.integer].round()
        if program.integer.any() and program.violation(x) > _ROW_MISS:
            raise SolverError(f"HiGHS returned a plan that breaks the rows of {self.who}")
        return x

    def _solve(self, loss: np.ndarray, budget: Budget, *, integer: bool) -> np.ndarray:
        if integer not in self._live:
            program, options = (self.program, _MILP) if integer else (self.program.relaxed(), _LP)
            self._live[integer] = LiveModel(program, **options)
        self._live[integer].set_costs(np.arange(len(loss)), loss)
        solution = self._live[integer].solve(budget)
        # Every problem is known to have a plan, but HiGHS does not always tell the two outcomes apart.
        if solution.status == "unbounded" or (solution.status == "infeasible" and not self._live.get(True)):
            raise UnboundedProfit(f"at some prices {self.who} could earn an unbounded profit; give it limits")
        return solution.require(f"the profit problem of {self.who}").x

    def _rounded(self, x: np.ndarray) -> np.ndarray:
        """Round each fraction up, or else down if that alone would break a row."""
        program = self.program
        fractions = np.flatnonzero(program.integer & (np.abs(x - x.round()) > _WHOLE))
        entries = program.matrix[:, fractions].tocoo()
        raised = (program.matrix @ x)[entries.row] + entries.data * (np.ceil(x) - x)[fractions[entries.col]]
        miss = np.maximum(program.row_lower[entries.row] - raised, raised - program.row_upper[entries.row])
        rounded = np.where(program.integer, x.round(), x)
        rounded[fractions] = np.ceil(x[fractions])
        rounded[np.unique(fractions[entries.col[miss > _ROW_MISS]])] -= 1
        return rounded

    def _by_milp(self, loss: np.ndarray, budget: Budget) -> np.ndarray:
        """Solve the MILP, and then the LP with its integers fixed, to be rid of the MILP's tolerances."""
        integer, relaxed = np.flatnonzero(self.program.integer), self._live[False]
        chosen = self._solve(loss, budget, integer=True)[integer].round()
        relaxed.set_bounds(integer, chosen, chosen)
        try:
            return self._solve(loss, budget, integer=False)
        finally:
            relaxed.set_bounds(integer, self.program.lower[integer], self.program.upper[integer])
