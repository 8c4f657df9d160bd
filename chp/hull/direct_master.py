"""The master as (A.9) has it: prices are variables, and cuts are rows.

This is the form for the thesis's own methods, and for other objectives over the optimal prices.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chp.errors import SolverError
from chp.hull.cuts import Cuts
from chp.hull.intervals import covering
from chp.hull.master import OPTIONS, TOLERANCE, Master, Trial, without_rounding
from chp.model.algebra import membership
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program

_PRICE_SLACK_SHARE = 1e-7  # of the master's unit of money, by which fixed prices may move if it is infeasible


class DirectMaster(Master):
    """The LP (A.9). `with_cuts` mirrors HiGHS's model but for the box: its own rows, and then the cuts."""

    _declares_extra_profit = True

    def _hand_to_solver(self) -> None:
        self.live, self.with_cuts = LiveModel(self.program, **OPTIONS), self.program
        self._model_rows = len(self.program.row_lower)
        self._extra_columns = sp.csr_array(membership(self.extra_at.ravel(), len(self.program.cost)).T)

    def sharpen(self) -> None:
        self.live.set_options(dual_feasibility_tolerance=TOLERANCE / 10)

    def _tell_solver_of(self, cuts: Cuts, rows: sp.csr_array, sides: np.ndarray) -> None:
        rows = rows + covering(cuts.start, cuts.end, np.arange(self.extra_at.size)) @ self._extra_columns
        self.live.add_rows(rows, sides, np.full(len(sides), np.inf))
        self.with_cuts = self.with_cuts.with_rows(rows, sides, np.inf)

    def _take_from_solver(self, dropped: np.ndarray) -> None:
        self.live.delete_rows(self._model_rows + dropped)
        lp = self.with_cuts
        kept = np.delete(np.arange(len(self.with_cuts.row_lower)), self._model_rows + dropped)
        self.with_cuts = replace(
            lp, matrix=lp.matrix[kept], row_lower=lp.row_lower[kept], row_upper=lp.row_upper[kept]
        )

    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget | None = None) -> Trial | None:
        self.live.set_bounds(self.price_at, lower / self.scaling.money, upper / self.scaling.money)
        solution = self.live.solve(budget)
        return None if solution.status == "infeasible" else self._trial(solution.require("the master"))

    def solve_at(self, prices: np.ndarray) -> Trial:
        """Solve at fixed prices, at which every profit is known to be bounded but for rounding."""
        rounding = _PRICE_SLACK_SHARE * self.scaling.money
        return _required(self.solve(prices, prices) or self.solve(prices - rounding, prices + rounding))

    def solve_anywhere(self) -> Trial:
        return _required(self.solve(*self.market.price_bounds))

    def lean(self, direction: np.ndarray) -> None:
        """Perturb the objective, so that ties between prices go to the least `direction @ prices`."""
        self.live.set_costs(self.price_at, self.program.cost[self.price_at] + 1000 * TOLERANCE * direction)

    def hold_tight(self, optimum: Trial, allowance: float) -> None:
        """Keep each row and bound so near binding that it costs at most `allowance` of the optimum.

        No cut may have been dropped since the optimum. From then on the master serves `minimise` only.
        """
        lp, x, allowance = self.with_cuts, optimum.x, allowance / self.scaling.currency
        multipliers = np.zeros(len(lp.row_lower))
        known = np.concatenate([optimum.row_dual, optimum.weight * self._most_weight(optimum.cuts.block)])
        multipliers[: len(known)] = known
        with np.errstate(divide="ignore"):
            slack = allowance / np.abs(multipliers)
            shift = allowance / np.abs(self._reduced_costs(multipliers))
        side, rows, columns = _sides(lp), np.arange(len(slack)), np.arange(len(x))
        self.live.set_row_bounds(
            rows, np.maximum(lp.row_lower, side - slack), np.minimum(lp.row_upper, side + slack)
        )
        self.live.set_bounds(columns, np.maximum(lp.lower, x - shift), np.minimum(lp.upper, x + shift))

    def minimise(self, direction: np.ndarray, budget: Budget) -> Trial | None:
        """Return the trial that minimises `direction @ prices` after `hold_tight`, or None if none."""
        cost = np.zeros(len(self.program.cost))
        cost[self.price_at] = direction / (np.abs(direction).max() or 1.0)
        self.live.set_costs(np.arange(len(cost)), cost)
        solution = self.live.solve(budget)
        return self._trial(solution.require("the master")) if solution.found or solution.stopped else None

    def _reduced_costs(self, multipliers: np.ndarray) -> np.ndarray:
        return without_rounding(self.program.cost - multipliers @ self.with_cuts.matrix, self.program.cost)

    def _trial(self, solution: Solution) -> Trial:
        x, scaling, rows = solution.x, self.scaling, self._model_rows
        multipliers = np.concatenate([solution.row_dual[:rows], solution.row_dual[rows:].clip(0)])
        reduced, slack = self._reduced_costs(multipliers), self.with_cuts.matrix @ x - _sides(self.with_cuts)
        self._note_slack(slack[rows:])
        value = self._constant - float(self.program.cost @ x) * scaling.currency
        left_to_gain = self._worth_of_residuals(x, reduced) + float(multipliers @ slack)
        return Trial(
            prices=np.clip(x[self.price_at] * scaling.money, *self.market.price_bounds) + 0.0,
            value=value,
            gradient=-reduced[self.price_at] * scaling.megawatts,
            upper_bound=value + left_to_gain * scaling.currency,
            extra_profit=x[self.extra_at] * scaling.block_size[:, None] * scaling.money,
            x=x,
            row_dual=multipliers[:rows],
            base=self.units.base,
            cuts=self.cuts,
            weight=multipliers[rows:] / self._most_weight(self.cuts.block),
        )

    def _worth_of_residuals(self, x: np.ndarray, reduced: np.ndarray) -> float:
        """Return the most that the reduced costs could still gain anywhere in Q.

        By weak duality, adding that to the value gives a valid upper bound.
        """
        program = self.program
        room = np.where(reduced > 0, x - program.lower, program.upper - x)
        open_ended = np.isinf(room)
        if (np.abs(reduced) > 100 * TOLERANCE * (1 + np.abs(program.cost)))[open_ended].any():
            return np.inf
        return float(np.abs(reduced[~open_ended]) @ room[~open_ended])


def _sides(program: Program) -> np.ndarray:
    """The finite side of each row."""
    return np.where(np.isfinite(program.row_lower), program.row_lower, program.row_upper)


def _required(trial: Trial | None) -> Trial:
    if trial is None:
        raise SolverError("HiGHS did not solve the master")
    return trial
