"""Solve the commitment model on a grid: solve, screen the flows, add the limits that they break, and repeat.

The program has the flows and the voltage law, but no limits. Here its flows give way to shift factors
(`live.py`), and are worked out again for each solution.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import Limits
from chp.participants.grid.live import GridModel, GridSolution, RowUnits, Slacks
from chp.solver.budget import Budget, overtime
from chp.solver.highs import Solution
from chp.solver.program import Program
from chp.solver.reduced import Reduced

# The broken limits of one step that the first round adds. Each further round may add twice as many.
_FIRST_LIMITS = 8


@dataclass
class Watchlist:
    """What the solves of one model have needed so far, and so what the next one starts with."""

    limits: Limits = field(default_factory=Limits.none)
    slacks: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


class SecureModel:
    """It stands in for a `LiveModel` of the program with all limits, whose costs are in units of `money`.

    In a `single_round`, a MILP is solved once, with the limits and the slack columns of the watchlist.
    That gives a good commitment sooner, but no bound, and flows that may break other limits.
    """

    def __init__(
        self,
        grid: Grid,
        program: Program,
        money: float,
        watchlist: Watchlist,
        *,
        single_round: bool = False,
        **options: Any,
    ) -> None:
        self.grid, self.program, self.watchlist = grid, program, watchlist
        self._single_round = bool(program.integer.any()) and single_round
        self._slack_at = np.stack([program.columns[name] for name in ("shed", "spilled")])
        self._suggested: tuple[np.ndarray, np.ndarray] | None = None
        bus_rows = program.rows["energy_balance"]
        closed = program.lower[self._slack_at]
        self._reduced = Reduced(
            without_flows(program).with_bounds(self._slack_at, closed, closed), kept=bus_rows.ravel()
        )
        scale = RowUnits(np.ones(len(grid.hours)), money)
        self.live = GridModel(
            grid, self._reduced.program, self._reduced.row_at[bus_rows], self._slacks(money), scale, **options
        )
        self.live.watch(watchlist.limits)
        self._open_first_slacks()

    def _slacks(self, money: float) -> Slacks:
        program, at, direction = self.program, self._slack_at, np.array([1.0, -1.0])
        price = program.cost[at] * money / self.grid.hours * direction[:, None, None]
        return Slacks(direction, price, program.upper[at] - program.lower[at])

    def _open_first_slacks(self) -> None:
        """A MILP has no prices to tell which are needed."""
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
        """Only the whole numbers, since the solver has other columns for the rest."""
        wanted = (self._reduced.free & self.program.integer)[columns]
        self._suggested = (np.cumsum(self._reduced.free) - 1)[columns[wanted]], x[wanted]

    def solve(self, budget: Budget | None = None) -> Solution:
        budget = budget or overtime()
        found = self._until_secure(lambda: self._solve_once(budget))
        if isinstance(found, GridSolution):
            used = np.flatnonzero(found.slack > 0)
            self.watchlist.limits = self.live.limits
            self.watchlist.slacks = np.union1d(self.watchlist.slacks, used)
        return replace(found, bound=-np.inf) if self._single_round else found

    def _solve_once(self, budget: Budget) -> Solution:
        """With limits left out, the cost may fall without end. Flows far out that way show which to add."""
        if self._suggested:
            self.live.suggest(*self._suggested)
        found = self.live.solve(budget, opening=not self._single_round)
        if found.status in ("unbounded", "infeasible") and not self._single_round:
            far = self.live.solve_within(self.grid.far_beyond_limits, budget)
            return replace(far, status=found.status) if far.found else found
        return found

    def _until_secure(self, solve: Callable[[], Solution]) -> Solution:
        grid, most = self.grid, _FIRST_LIMITS
        while isinstance(found := solve(), GridSolution):
            flows = grid.flows(found.injection)
            screening = grid.screen(flows)
            missing = grid.unwatched_violations(screening, flows, self.live.limits, most)
            if found.status in ("unbounded", "infeasible") and not len(missing):
                return Solution.none("unbounded")
            if not len(missing) or found.stopped or self._single_round:
                return self._in_whole(found, flows, grid.overloads(screening))
            self.live.watch(missing)
            most *= 2
        return found

    def _in_whole(self, found: GridSolution, flows: np.ndarray, overloads: np.ndarray) -> Solution:
        program, whole = self.program, self._reduced.in_whole(found)
        whole.x[self._slack_at] += found.slack
        whole.x[program.columns["line_flow"]] = flows
        if (at := program.columns.get("line_overload")) is not None:
            whole.x[at[at >= 0]] = overloads[at >= 0]
        return replace(whole, objective=float(program.cost @ whole.x + program.offset))

    def among_optima(self, optimum: Solution, cost: np.ndarray, budget: Budget) -> Solution:
        """Of the optimal solutions, the one of least second `cost`. The model is used up."""
        self.live.highs.keep_optimal()
        self.live.may_overload = False
        self.live.set_costs(np.arange(len(self._reduced.program.cost)), cost[self._reduced.free])
        second = self._until_secure(lambda: self.live.solve(budget, opening=False))
        return replace(optimum, x=second.x) if second.status == "optimal" else optimum


def without_flows(program: Program) -> Program:
    """The program with no flow and no overload on any line, and without the voltage law."""
    columns = np.append(program.columns["line_flow"], program.columns.get("line_overload", -1))
    cycles = np.ravel(program.rows.get("voltage_law", -1))
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    lower[cycles[cycles >= 0]], upper[cycles[cycles >= 0]] = -np.inf, np.inf
    return replace(program.with_bounds(columns[columns >= 0], 0, 0), row_lower=lower, row_upper=upper)
