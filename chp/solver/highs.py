"""The one module that talks to highspy: a model that stays alive and restarts from its basis.

`threads` is never set. HiGHS fixes it at a process's first solve and refuses to run if it changes.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from chp.errors import SolverError
from chp.solver.budget import Budget
from chp.solver.program import Program

_STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kInterrupt: "interrupted",
    highspy.HighsModelStatus.kObjectiveTarget: "target",
    highspy.HighsModelStatus.kSolutionLimit: "node_limit",
}
# What to try, from a cold start, after a failure or a verdict that presolve may have got wrong.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "off"},
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"presolve": "off", "simplex_scale_strategy": 4, "simplex_strategy": 4},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7, "simplex_scale_strategy": 2},
    # A solution with values of 1e10 cannot be held to the tolerances above.
    {"primal_feasibility_tolerance": 1e-4, "dual_feasibility_tolerance": 1e-7},
)


@dataclass(frozen=True)
class Solution:
    """`x` is empty if no feasible point was found. `row_dual` is the objective's slope in each side."""

    status: str
    x: np.ndarray
    row_dual: np.ndarray
    objective: float
    bound: float
    nodes: int

    @property
    def found(self) -> bool:
        return self.objective < np.inf

    def require(self, what: str) -> "Solution":
        if self.status != "optimal":
            raise SolverError(f"HiGHS did not solve {what}: {self.status}")
        return self


class LiveModel:
    def __init__(self, program: Program, **options: Any) -> None:
        self._highs: Any = highspy.Highs()
        self._integer = bool(program.integer.any())
        self.set_options(output_flag=False, **options)
        matrix = program.matrix
        self._check(
            self._highs.passModel(
                matrix.shape[1],
                matrix.shape[0],
                matrix.nnz,
                int(highspy.MatrixFormat.kRowwise),
                int(highspy.ObjSense.kMinimize),
                program.offset,
                program.cost,
                program.lower,
                program.upper,
                program.row_lower,
                program.row_upper,
                matrix.indptr.astype(np.int32),
                matrix.indices.astype(np.int32),
                matrix.data,
                program.integer.astype(np.int32),
            )
        )

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._check(self._highs.setOptionValue(name, value))

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        self._check(self._highs.changeColsBounds(*_listed(columns, lower, upper)))

    def set_row_bounds(self, rows: np.ndarray, lower: Any, upper: Any) -> None:
        self._check(self._highs.changeRowsBounds(*_listed(rows, lower, upper)))

    def set_costs(self, columns: np.ndarray, cost: Any) -> None:
        self._check(self._highs.changeColsCost(*_listed(columns, cost)))

    def add_rows(self, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        self._check(self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data))

    def delete_rows(self, rows: np.ndarray) -> None:
        self._check(self._highs.deleteRows(*_listed(rows)))

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        """Offer a first solution to a MILP."""
        self._check(self._highs.setSolution(*_listed(columns, x)))

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        """With `may_fail`, infeasibility is an expected answer and is not examined again."""
        status = self._run(budget)
        for options in _RETRIES:
            if status not in ("failed", "infeasible", "unbounded") or (may_fail and status != "failed"):
                break
            status = self.solve_afresh(budget, **options).status
        return self._solution(status)

    def solve_afresh(self, budget: Budget | None = None, **options: Any) -> Solution:
        """Solve without the basis, under options that last for this solve only."""
        before = {name: self._highs.getOptionValue(name)[1] for name in options}
        self._highs.clearSolver()
        self.set_options(**options)
        try:
            return self._solution(self._run(budget))
        finally:
            self.set_options(**before)

    def _run(self, budget: Budget | None) -> str:
        highs = self._highs
        # An LP's clock runs on from one solve to the next; a MILP's starts anew.
        so_far = 0.0 if self._integer else highs.getRunTime()
        self.set_options(time_limit=so_far + budget.remaining if budget else np.inf)

        if not self._integer:
            # Far more pivots than any solve needs: past them it is cycling, and is tried afresh.
            self.set_options(
                simplex_iteration_limit=min(2**31 - 1, 10_000 + 20 * (highs.getNumRow() + highs.getNumCol()))
            )

        def poll(event: Any) -> None:
            event.interrupt(budget is not None and bool(budget.spent))

        hooks = [highs.cbMipInterrupt] if self._integer else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        hooks = hooks if budget else []
        for hook in hooks:
            hook.subscribe(poll)
        try:
            highs.run()
        finally:
            for hook in hooks:
                hook.unsubscribe(poll)
        status = _STATUS.get(highs.getModelStatus(), "failed")
        return budget.spent if budget and status == "interrupted" else status

    def _solution(self, status: str) -> Solution:
        info, none = self._highs.getInfo(), np.zeros(0)
        feasible = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
        bound = info.mip_dual_bound if self._integer else -np.inf
        nodes = max(0, info.mip_node_count)
        if status != "optimal" and not (self._integer and feasible):
            return Solution(status, none, none, np.inf, bound, nodes)
        found, objective = self._highs.getSolution(), info.objective_function_value
        if self._integer:
            return Solution(status, np.array(found.col_value), none, objective, bound, nodes)
        return Solution(status, np.array(found.col_value), np.array(found.row_dual), objective, objective, 0)

    @staticmethod
    def _check(status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model; its numbers may span too wide a range")


def _listed(positions: np.ndarray, *values: Any) -> tuple[Any, ...]:
    spread = (np.full(len(positions), each, dtype=float) for each in values)
    return len(positions), positions.astype(np.int32), *spread
