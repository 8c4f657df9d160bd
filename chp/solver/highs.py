"""The one module that talks to highspy: a model that stays alive and restarts from its basis.

Every run goes through `LiveModel._run`, which judges its outcome. A run that failed has no solution and
proves no bound, whatever HiGHS has left in its fields.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from chp.errors import InputError, SolverError, Stopped, did_you_mean
from chp.solver.aside import run_aside
from chp.solver.budget import Budget, overtime
from chp.solver.program import MULTIPLIER_NOISE, Program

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
# The statuses with which a MILP's solution and bound mean something.
_SOUND = ("optimal", "time_limit", "interrupted", "target", "node_limit", "work_limit")
# HiGHS cannot be stopped while it looks for the analytic centre, which may take minutes.
_DEFAULTS = {"output_flag": False, "mip_find_analytic_centre": False}
# For a small MILP with a good start. Sub-MIPs would keep it at its root, and its work could not be counted.
WITHOUT_HEURISTICS: dict[str, Any] = {
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
    "mip_allow_restart": False,
    "parallel": "off",
}
# Dual simplex's edge weights, approximate and exact. The first suit an LP with many rows and few pivots.
DEVEX: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
STEEPEST_EDGE: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 2}
# An LP with fewer entries than this ends within moments, and is not worth a callback in each pivot.
# Off the main thread a callback costs far more, since it waits for whoever is running Python.
_BRIEF, _BRIEF_OFF_MAIN_THREAD = 20_000, 300_000
_LARGEST_DUAL = 2.0**18
# The share of what an LP spends that it may fail to save; and how often and how much its costs then grow.
_OVERLOOKED_SHARE, _RESCALINGS, _RESCALING = 1e-10, 3, 1024
# What to try, from a cold start, after a failure or a verdict that presolve may have got wrong.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "off"},
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"presolve": "off", "simplex_scale_strategy": 4, "simplex_strategy": 4},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7, "simplex_scale_strategy": 2},
    # A solution with values of 1e10 cannot be held to the tolerances above.
    {"primal_feasibility_tolerance": 1e-4, "dual_feasibility_tolerance": 1e-7},
)

_DUAL_NOISE_SHARE = 1e-14  # of the largest row dual
# The work of a run, in passes over its matrix: to begin with, and each time that a MILP asks whether to stop,
# in its early nodes and in later ones. Its pivots are only known at the end, and count if they come to more.
_PASSES_TO_BEGIN, _PASSES_EARLY, _PASSES_LATER, _PASSES_PER_PIVOT = 60, 4, 1, 0.1
_EARLY_NODES = 30


@dataclass(frozen=True)
class Solution:
    """The outcome of a solve.

    `x` is empty if no feasible point was found. `row_dual` is the objective's slope in each row's side.
    """

    status: str
    x: np.ndarray
    row_dual: np.ndarray
    objective: float
    bound: float
    nodes: int

    @property
    def found(self) -> bool:
        return self.objective < np.inf

    @property
    def stopped(self) -> bool:
        return self.status in ("time_limit", "interrupted", "work_limit")

    def require(self, what: str) -> "Solution":
        if self.stopped:
            raise Stopped(self.status, what)
        if self.status != "optimal":
            raise SolverError(f"HiGHS did not solve {what}: {self.status}")
        return self

    @staticmethod
    def none(status: str, bound: float = -np.inf, nodes: int = 0) -> "Solution":
        return Solution(status, np.zeros(0), np.zeros(0), np.inf, bound, nodes)


class LiveModel:
    """A HiGHS model that is changed in place and restarts from its basis. `options` are HiGHS's own.

    HiGHS's tolerances are absolute, so it overlooks costs that are small in the program's unit of money.
    With `checks_duals`, an LP whose reduced costs still promise a saving is solved on in a smaller unit.
    """

    def __init__(self, program: Program, *, checks_duals: bool = True, **options: Any) -> None:
        self._highs: Any = highspy.Highs()
        self._checks_duals = checks_duals
        self._integer = bool(program.integer.any())
        self._users_options: Mapping[str, Any] = {}
        self._cost_unit = 1.0
        self.set_options(**_DEFAULTS | options)
        self._pass(program)

    def _pass(self, program: Program) -> None:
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
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise SolverError(f"this version of HiGHS refuses the option {name}={value!r}")

    def obey(self, options: Mapping[str, Any]) -> None:
        """Set a user's options, which nothing here overrides. One that cannot be obeyed is refused."""
        known = [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]
        for name, value in options.items():
            if self._highs.getOptionType(str(name))[0] == highspy.HighsStatus.kError:
                raise InputError(f"solver_options: HiGHS has no option '{name}'{did_you_mean(name, known)}")
            if name == "solve_relaxation" and value not in (False, "false", "off"):
                raise InputError("solver_options: solve_relaxation gives no schedule; see the relaxed rule")
            try:
                is_whole = isinstance(value, Real) and float(value).is_integer()
                wants_whole = type(self.option(name)) is int
                self.set_options(**{name: int(value) if is_whole and wants_whole else value})
            except (SolverError, TypeError):
                example = self.option(name)
                text = (
                    f"solver_options: HiGHS does not take {value!r} for {name}, whose default is {example!r}"
                )
                raise InputError(text) from None
        self._users_options = {name: self.option(name) for name in options}

    def option(self, name: str) -> Any:
        return self._highs.getOptionValue(name)[1]

    @property
    def pivots(self) -> int:
        """The number of simplex iterations in the last run."""
        return int(self._highs.getInfo().simplex_iteration_count)

    @property
    def row_count(self) -> int:
        return int(self._highs.getNumRow())

    @property
    def entry_count(self) -> int:
        return int(self._highs.getNumNz())

    def basic_columns(self) -> np.ndarray:
        """Return the basic columns of the LP just solved. Deleting one would lose the basis."""
        return np.flatnonzero(self.basis()[0])

    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the columns and the rows that are basic in the LP just solved."""
        columns, rows = np.zeros(self._highs.getNumCol(), bool), np.zeros(self.row_count, bool)
        status, variables = self._highs.getBasicVariables()
        if status == highspy.HighsStatus.kOk:
            columns[variables[variables >= 0]], rows[-1 - variables[variables < 0]] = True, True
        return columns, rows

    def set_basis(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """Start the next solve with these basic. HiGHS mends a set that is no basis."""
        basis, statuses = highspy.HighsBasis(), highspy.HighsBasisStatus
        basis.col_status, basis.row_status = (
            [statuses.kBasic if is_basic else statuses.kNonbasic for is_basic in flags.tolist()]
            for flags in (columns, rows)
        )
        basis.alien = True
        self._check(self._highs.setBasis(basis))

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        self._check(self._highs.changeColsBounds(*_listed(columns, lower, upper)))

    def set_row_bounds(self, rows: np.ndarray, lower: Any, upper: Any) -> None:
        self._check(self._highs.changeRowsBounds(*_listed(rows, lower, upper)))

    def set_costs(self, columns: np.ndarray, cost: Any) -> None:
        self._check(self._highs.changeColsCost(*_listed(columns, np.divide(cost, self._cost_unit))))

    def expect_duals_up_to(self, largest: float, sharpness: float = 1.0) -> None:
        """Rescale the costs to suit duals up to `largest`. A `sharpness` above 1 makes their unit finer.

        HiGHS gives up on an LP whose duals dwarf its tolerances, so it gets the costs in a larger unit.
        """
        unit = max(1.0, 16.0 ** np.ceil(np.log2(max(largest, 1) / _LARGEST_DUAL) / 4)) / sharpness
        if unit > self._cost_unit or (16 if sharpness == 1 else 1) * unit < self._cost_unit:
            self._set_cost_unit(unit)

    def _set_cost_unit(self, unit: float) -> None:
        lp = self._highs.getLp()
        cost, offset = np.array(lp.col_cost_) * self._cost_unit, lp.offset_ * self._cost_unit
        self._cost_unit = unit
        self.set_costs(np.arange(len(cost)), cost)
        self._check(self._highs.changeObjectiveOffset(offset / unit))

    def add_rows(self, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        self._check(self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data))

    def add_columns(self, entries: sp.csr_array, cost: Any, upper: Any) -> None:
        """Add columns bounded by 0 and `upper`. Each row of `entries` holds one column's coefficients."""
        count, _, *values = _listed(np.arange(entries.shape[0]), np.divide(cost, self._cost_unit), 0.0, upper)
        starts, rows = entries.indptr.astype(np.int32), entries.indices.astype(np.int32)
        self._check(self._highs.addCols(count, *values, entries.nnz, starts, rows, entries.data))

    def delete_columns(self, columns: np.ndarray) -> None:
        self._check(self._highs.deleteCols(*_listed(columns)))

    def delete_rows(self, rows: np.ndarray) -> None:
        self._check(self._highs.deleteRows(*_listed(rows)))

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        """Offer a first solution to a MILP."""
        self._check(self._highs.setSolution(*_listed(columns, x)))

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        """Solve within a budget, or else on overtime.

        A run that fails, or ends infeasible or unbounded, is tried again from cold under other options, at
        last with looser tolerances. With `may_fail`, only a failure is tried again.
        """
        budget = budget or overtime()
        status = self._run(budget)
        for options in _RETRIES:
            if status not in ("failed", "infeasible", "unbounded") or (may_fail and status != "failed"):
                break
            if not options.keys() & self._users_options.keys():
                status = self._run_afresh(budget, options)
        solution = self._solution(status)
        is_checked = self._checks_duals and not self._integer and status == "optimal"
        return self._without_overlooked_savings(solution, budget) if is_checked else solution

    def _without_overlooked_savings(self, found: Solution, budget: Budget) -> Solution:
        """Solve an LP again, in ever smaller units of money, until its duals prove it optimal."""
        for _ in range(_RESCALINGS):
            if not self._may_overlook_a_saving(found.x):
                break
            unit = self._cost_unit
            self._set_cost_unit(unit / _RESCALING)
            if (status := self._run(budget)) != "optimal":
                self._set_cost_unit(unit)
                return self._solution(self._run(budget) if status == "failed" else status)
            found = self._solution(status)
        return found

    def _may_overlook_a_saving(self, x: np.ndarray) -> bool:
        """Whether the reduced costs of the wrong sign are more than rounding in what the solution spends."""
        info = self._highs.getInfo()
        saving = info.sum_dual_infeasibilities * max(np.abs(x).max(initial=0), 1)
        if saving <= _OVERLOOKED_SHARE * abs(info.objective_function_value):
            return False
        cost = np.abs(self._highs.getLp().col_cost_)
        largest_dual = np.abs(self._highs.getSolution().row_dual).max(initial=0)
        is_rounding = info.max_dual_infeasibility <= _DUAL_NOISE_SHARE * largest_dual
        return bool(saving > _OVERLOOKED_SHARE * (cost @ np.abs(x)) and not is_rounding)

    def solve_within(self, far: float, budget: Budget | None = None) -> Solution:
        """Solve once with infinite column bounds set to `far`, to show which way an LP is unbounded."""
        lp = self._highs.getLp()
        lower, upper, columns = np.array(lp.col_lower_), np.array(lp.col_upper_), np.arange(lp.num_col_)
        self.set_bounds(columns, np.nan_to_num(lower, neginf=-far), np.nan_to_num(upper, posinf=far))
        try:
            return self.solve(budget)
        finally:
            self.set_bounds(columns, lower, upper)

    def keep_optimal(self) -> None:
        """Restrict the LP just solved to its optimal solutions, and clear the objective.

        They are those that keep each row and bound with a multiplier tight.
        """
        solution = self._highs.getSolution()
        for multiplier, value, hold in (
            (solution.col_dual, solution.col_value, self.set_bounds),
            (solution.row_dual, solution.row_value, self.set_row_bounds),
        ):
            tight = np.flatnonzero(np.abs(multiplier) > MULTIPLIER_NOISE)
            hold(tight, np.array(value)[tight], np.array(value)[tight])
        self.set_costs(np.arange(self._highs.getNumCol()), 0.0)

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        """Return the optimum of the LP just solved that has the least `cost`. This uses up the model."""
        self.keep_optimal()
        self.set_costs(np.arange(len(cost)), cost)
        second = self._solution(self._run(budget))
        return replace(optimum, x=second.x) if second.status == "optimal" else optimum

    def _run_afresh(self, budget: Budget, options: dict[str, Any]) -> str:
        """Run without the basis, under options that last for this run only."""
        before = {name: self.option(name) for name in options}
        self._highs.clearSolver()
        self.set_options(**options)
        try:
            return self._run(budget)
        finally:
            self.set_options(**before)

    def _run(self, budget: Budget) -> str:
        """Run HiGHS once, and return the status."""
        if budget.interrupted:
            self._highs.clearSolver()
            return "interrupted"
        self._set_limits(budget)
        self._passes, self._entries = 0.0, self.entry_count
        self._count_passes(budget, _PASSES_TO_BEGIN)
        most = _BRIEF if threading.current_thread() is threading.main_thread() else _BRIEF_OFF_MAIN_THREAD
        is_brief = not self._integer and self._entries < most and not self._users_options
        outcome = (
            self._highs.run() if is_brief else run_aside(lambda: self._run_polling(budget), budget.abort)
        )
        if self._integer and budget.meter:
            self._count_passes(budget, max(0.0, _PASSES_PER_PIVOT * self.pivots - self._passes))
        if outcome == highspy.HighsStatus.kError:
            return "failed"
        status = _STATUS.get(self._highs.getModelStatus(), "failed")
        if status == "interrupted":
            return budget.spent or ("work_limit" if budget.meter else status)
        return status

    def _count_passes(self, budget: Budget, passes: float, bound: float = -np.inf) -> None:
        if budget.meter:
            self._passes += passes
            budget.meter.spend(passes * self._entries, bound)

    def _set_limits(self, budget: Budget) -> None:
        highs = self._highs
        # An LP's clock runs on from one solve to the next; a MILP's starts anew.
        so_far = 0.0 if self._integer else highs.getRunTime()
        seconds = min(budget.remaining, self._users_options.get("time_limit", np.inf))
        self.set_options(time_limit=so_far + seconds)
        if not self._integer and "simplex_iteration_limit" not in self._users_options:
            # Far more pivots than any solve needs: past them it is cycling, and is tried afresh.
            pivots = 10_000 + 20 * (highs.getNumRow() + highs.getNumCol())
            self.set_options(simplex_iteration_limit=min(2**31 - 1, pivots))

    def _run_polling(self, budget: Budget) -> highspy.HighsStatus:
        def poll(event: Any) -> None:
            if meter and self._integer:
                passes = _PASSES_EARLY if event.data_out.mip_node_count < _EARLY_NODES else _PASSES_LATER
                self._count_passes(budget, passes, event.data_out.mip_dual_bound)
            event.interrupt(bool(budget.spent or (meter and meter.is_spent)))

        highs, meter = self._highs, budget.meter
        hooks = [highs.cbMipInterrupt] if self._integer else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        for hook in hooks:
            hook.subscribe(poll)
        try:
            # HiGHS keeps the threads of its first run, and fails if another number is asked for.
            if "threads" in self._users_options:
                highs.resetGlobalScheduler(True)
            return highs.run()
        finally:
            if "threads" in self._users_options:
                highs.resetGlobalScheduler(True)
            for hook in hooks:
                hook.unsubscribe(poll)

    def _solution(self, status: str) -> Solution:
        info = self._highs.getInfo()
        if status != "optimal" and not (self._integer and status in _SOUND and info.valid):
            return Solution.none(status)
        objective, nodes = info.objective_function_value * self._cost_unit, max(0, info.mip_node_count)
        if not self._integer:
            solution = self._highs.getSolution()
            return Solution(
                status,
                np.array(solution.col_value),
                np.array(solution.row_dual) * self._cost_unit,
                objective,
                objective,
                0,
            )
        if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
            if status == "optimal":
                return Solution.none("failed")
            return Solution.none(status, info.mip_dual_bound, nodes)
        x = np.array(self._highs.getSolution().col_value)
        return Solution(status, x, np.zeros(0), objective, info.mip_dual_bound, nodes)

    @staticmethod
    def _check(status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model; its numbers may span too wide a range")


def is_feasible(program: Program, what: str) -> bool:
    solution = LiveModel(replace(program, cost=np.zeros(len(program.cost)))).solve()
    if solution.found:
        return True
    if solution.status == "infeasible":
        return False
    return solution.require(what).found


def _listed(positions: np.ndarray, *values: Any) -> tuple[Any, ...]:
    spread = (np.full(len(positions), value, dtype=float) for value in values)
    return len(positions), positions.astype(np.int32), *spread
