"""Solve the commitment model on a grid: solve, screen the flows, add the limits that they break, and repeat.

The program has the flows and the voltage law, but no limits. Here its flows give way to shift factors
(`live.py`), and are worked out again for each solution.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import Limits
from chp.participants.grid.live import GridModel, GridSolution, RowUnits, Slacks
from chp.solver.budget import Budget, overtime
from chp.solver.highs import Solution
from chp.solver.lazy import solve_lazily
from chp.solver.program import Program
from chp.solver.reduced import Reduced

# The broken limits of one step that the first round adds. Each further round may add twice as many.
_FIRST_LIMITS = 8


@dataclass
class Watchlist:
    """What the solves of one model have needed so far, and so what the next one starts with."""

    limits: Limits = field(default_factory=Limits.none)
    slacks: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def add(self, found: GridSolution) -> None:
        """Add the binding limits and the used slacks of a solution."""
        self.limits = (self.limits + found.limits.binding()).distinct()
        self.slacks = np.union1d(self.slacks, np.flatnonzero(found.slack > 0))


class _Screened(NamedTuple):
    solution: Solution
    to_add: Limits


class SecureModel:
    """A `Solver` of the program with all limits, whose costs are in units of `money`.

    In a `single_round`, a MILP is solved once, with the limits and the slack columns of the watchlist.
    That gives a good commitment sooner, but no bound, and flows that may break other limits at no cost.
    """

    def __init__(
        self,
        grid: Grid,
        program: Program,
        money: float,
        watchlist: Watchlist,
        *,
        single_round: bool = False,
        tightened: bool = False,
        **options: Any,
    ) -> None:
        self.grid, self.program, self.watchlist = grid, program, watchlist
        self._single_round = bool(program.integer.any()) and single_round
        self._slack_at = np.stack([program.columns[name] for name in ("shed", "spilled")])
        self._suggested: tuple[np.ndarray, ...] = ()
        bus_rows, closed, on_flows = (
            program.rows["energy_balance"],
            program.lower[self._slack_at],
            terms_of_flows(program),
        )
        kept = np.append(bus_rows, np.flatnonzero(np.diff(on_flows.indptr)))
        self._reduced = reduced = Reduced(
            without_flows(program).with_bounds(self._slack_at, closed, closed), kept, tightened=tightened
        )
        on_flows = on_flows[np.flatnonzero(np.diff(reduced.row_at, prepend=-1))]
        scale, slacks = RowUnits(np.ones(len(grid.hours)), money), self._slacks(money)
        self.live = GridModel(
            grid, reduced.program, reduced.row_at[bus_rows], slacks, scale, on_flows, **options
        )
        self.live.watch(watchlist.limits)
        self._open_first_slacks()

    def _slacks(self, money: float) -> Slacks:
        program, at, direction = self.program, self._slack_at, np.array([1.0, -1.0])
        price = program.cost[at] * money / self.grid.hours * direction[:, None, None]
        return Slacks(direction, price, program.upper[at] - program.lower[at])

    def _open_first_slacks(self) -> None:
        """Add the watchlist's slack columns, and those of buses that can shed without limit.

        A MILP has no prices to tell which are needed, so it gets them all, except in a single round.
        """
        live, most = self.live, self.live.slacks.most
        live.open(self.watchlist.slacks[most.ravel()[self.watchlist.slacks] > 0])
        live.open(np.flatnonzero(np.isinf(most[0]) & (most > 0)))
        if self.program.integer.any() and not self._single_round:
            live.open_all()

    def set_options(self, **options: Any) -> None:
        self.live.set_options(**options)

    def obey(self, options: Mapping[str, Any]) -> None:
        self.live.highs.obey(options)

    def option(self, name: str) -> Any:
        return self.live.highs.option(name)

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        """Suggest a start. Only integer columns are passed on, since the solver has others for the rest."""
        is_whole = self.program.integer[columns]
        self._suggested = self._reduced.of_free(columns[is_whole], x[is_whole])

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        """Set columns' bounds, but not those of shedding and spilling, which are added only when needed."""
        self.live.set_bounds(*self._reduced.of_free(columns, lower, upper))

    def solve(self, budget: Budget | None = None, *, may_fail: bool = False) -> Solution:
        budget = budget or overtime()
        if self._single_round:
            solution = self._solve_once(budget)
            return replace(self._reduced.in_whole(solution) if solution.found else solution, bound=-np.inf)
        solution = self._until_secure(lambda: self._solve_once(budget))
        if isinstance(solution, GridSolution):
            self.watchlist.limits = self.live.limits
            self.watchlist.add(solution)
        return solution

    def _solve_once(self, budget: Budget) -> Solution:
        """Solve with the watched limits only.

        With limits left out, the LP may be unbounded. Then return flows far out along the ray, which show the
        limits to add.
        """
        if self._suggested:
            self.live.suggest(*self._suggested)
        solution = self.live.solve(budget, opening=not self._single_round)
        if solution.status in ("unbounded", "infeasible") and not self._single_round:
            far = self.live.solve_within(self.grid.far_beyond_limits, budget)
            return replace(far, status=solution.status) if far.found else solution
        return solution

    def _until_secure(self, solve: Callable[[], Solution]) -> Solution:
        grid, most = self.grid, (_FIRST_LIMITS * 2**rounds for rounds in count())

        def screened() -> _Screened:
            if not isinstance(solution := solve(), GridSolution):
                return _Screened(solution, Limits.none())
            flows = grid.flows(solution.injection)
            screening = grid.screen(flows)
            missing = grid.unwatched_violations(screening, flows, self.live.limits, next(most))
            if len(missing) and not solution.stopped:
                return _Screened(solution, missing)
            if solution.status in ("unbounded", "infeasible") and not len(missing):
                return _Screened(Solution.none("unbounded"), missing)
            return _Screened(self._in_whole(solution, flows, grid.overloads(screening)), Limits.none())

        return solve_lazily(screened, lambda answer: answer.to_add, self.live.watch).solution

    def _in_whole(self, solution: GridSolution, flows: np.ndarray, overloads: np.ndarray) -> Solution:
        program, whole = self.program, self._reduced.in_whole(solution)
        whole.x[self._slack_at] += solution.slack
        whole.x[program.columns["line_flow"]] = flows
        if (at := program.columns.get("line_overload")) is not None:
            whole.x[at[at >= 0]] = overloads[at >= 0]
        return replace(whole, objective=float(program.cost @ whole.x + program.offset))

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        """Return the optimal solution that minimises a second `cost`. The model cannot be used again."""
        self.live.highs.keep_optimal()
        self.live.may_overload = False
        self.live.set_costs(np.arange(len(self._reduced.program.cost)), cost[self._reduced.free])
        second = self._until_secure(lambda: self.live.solve(budget, opening=False))
        return replace(optimum, x=second.x) if second.status == "optimal" else optimum


def terms_of_flows(program: Program) -> sp.csr_array:
    """Return the flows' terms in rows other than the grid's own, such as an interface's.

    The matrix is by row, and by (line, time) flattened.
    """
    is_other = np.ones(len(program.row_lower))
    grid_rows = np.append(program.rows["energy_balance"], program.rows.get("voltage_law", -1))
    is_other[grid_rows[grid_rows >= 0]] = 0
    terms = sp.csr_array(program.matrix[:, program.columns["line_flow"].ravel()] * is_other[:, None])
    terms.eliminate_zeros()
    return terms


def without_flows(program: Program) -> Program:
    """Return the program with all flows and overloads fixed at 0, and without the voltage law."""
    columns = np.append(program.columns["line_flow"], program.columns.get("line_overload", -1))
    cycles = np.ravel(program.rows.get("voltage_law", -1))
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    lower[cycles[cycles >= 0]], upper[cycles[cycles >= 0]] = -np.inf, np.inf
    return replace(program.with_bounds(columns[columns >= 0], 0, 0), row_lower=lower, row_upper=upper)
