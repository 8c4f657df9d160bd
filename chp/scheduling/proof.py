"""Raise the bound above the hull value, by MILPs over ever more commitments.

A schedule costs the hull value plus its uplifts. So one that changes a commitment costs at least the hull
value plus that commitment's regret, and below that cost only the commitments of less regret can differ. So
a MILP with just those open proves a bound for all schedules, up to that cost. The last MILP has all that
could lower the cost, and ends at the exact optimum.
"""

from typing import Any, NamedTuple

import numpy as np

from chp.model.commitment_program import CommitmentProgram
from chp.scheduling.goal import SMALL
from chp.scheduling.outcome import CAUTIOUS_OPTIONS
from chp.scheduling.oversized_units import with_oversized_units_capped
from chp.scheduling.standing import Standing
from chp.solver.budget import Budget
from chp.solver.highs import WITHOUT_HEURISTICS, Solution
from chp.solver.program import Program

_ABSOLUTE_GAP = 1e-7  # in the model's unit of money


class Attempt(NamedTuple):
    """One MILP, over the `open` commitments. Its bound is valid only up to `reach`, in currency."""

    open: np.ndarray
    reach: float
    is_last: bool


class Proof:
    """The sequence of MILPs that raises the bound.

    `regret` is the profit that a unit loses by departing from the `nearest` commitment, by (unit, time).
    """

    def __init__(
        self, model: CommitmentProgram, hull_value: float, nearest: np.ndarray, regret: np.ndarray
    ) -> None:
        self._model, self._hull_value, self._nearest, self._regret = model, hull_value, nearest, regret
        self._ranked = np.sort(regret[np.isfinite(regret)])
        self._count = SMALL + int(np.count_nonzero(regret == 0))
        self._options: dict[str, Any] = {}
        self._program: Program | None = None

    def next_attempt(self, standing: Standing, gap: float) -> Attempt:
        most_regret = standing.cost - self._hull_value
        if self._count >= len(self._ranked) or self._ranked[self._count] >= most_regret:
            is_open = np.isfinite(self._regret) & (self._regret <= most_regret)
            if standing.best.found:
                is_open |= self._model.commitment(standing.best.x) != self._nearest
            return Attempt(is_open, np.inf, is_last=True)
        needed = standing.cost - 0.99 * gap * abs(standing.cost) if standing.best.found else np.inf
        reach = min(self._hull_value + self._ranked[self._count], needed)
        return Attempt(self._hull_value + self._regret < reach, reach, is_last=False)

    def solve(
        self, attempt: Attempt, standing: Standing, gap: float, budget: Budget
    ) -> tuple[Solution, float]:
        """Return the MILP's best solution, and the bound that it proves for all schedules."""
        model = self._model
        self._program = self._program or with_oversized_units_capped(model, standing.best, budget)
        program = model.fixed(self._nearest, attempt.open, self._program)
        if attempt.is_last or not standing.best.found:
            found = self._seek_schedule(program, standing, gap if attempt.is_last else 1.0, budget)
        else:
            found = model.solver(program, reduced=True, mip_rel_gap=0.0, **WITHOUT_HEURISTICS).solve(budget)
        return found, min(model.currency(found.bound), attempt.reach)

    def _seek_schedule(self, program: Program, standing: Standing, gap: float, budget: Budget) -> Solution:
        """Start from the best schedule so far, and stop at one that meets the gap."""
        good_enough = standing.bound / (1 - gap * np.sign(standing.bound)) if gap < 1 else np.inf
        live = self._model.solver(
            program,
            reduced=not self._options,
            mip_rel_gap=0.99 * gap,
            mip_abs_gap=_ABSOLUTE_GAP,
            objective_target=good_enough / self._model.money,
            **self._options,
        )
        if standing.best.found:
            live.suggest(np.arange(len(standing.best.x)), standing.best.x)
        return live.solve(budget)

    def move_on(self, attempt: Attempt, found: Solution, *, is_cheaper: bool, is_met: bool) -> bool:
        """Prepare the next attempt, given whether the gap `is_met`. Return False if none is left to try."""
        if not attempt.is_last:
            is_too_hard = found.status == "work_limit" and self._model.currency(found.bound) < attempt.reach
            self._count = len(self._ranked) if is_too_hard else 2 * self._count
        elif not is_met and (found.status != "target" or not is_cheaper):
            if self._options:
                return False
            # The gap can only be open if the solver's tolerances have misled it.
            self._options = CAUTIOUS_OPTIONS
        return True
