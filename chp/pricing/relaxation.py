"""Solve the LP relaxation of the commitment model, for the rules that take their prices from it.

Only the priced rows link the units, and at prices near the optimal ones most units have just one best
solution. So a large LP is solved by *sifting*:

1. Solve each unit's own LP at the hull prices, and a little above and below them. The variables that differ
   between these solutions are free, and all the units' others are fixed.
2. Solve the whole LP over what is free, and then each unit's own LP at the prices that this gives.
3. Where a unit does better on its own, free the variables that it would change, and go back to step 2.

At the end no unit does better, so the prices and the units' own multipliers prove the whole LP's optimum.
"""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from chp.errors import InputError, SolverError
from chp.hull.moderation import moderated_duals
from chp.hull.request import Request
from chp.hull.solving import solve_hull
from chp.model.algebra import groups
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.model.rough_prices import typical_price
from chp.oracle.fanout import FanOut
from chp.scheduling.outcome import require_solution
from chp.solver.budget import Budget
from chp.solver.highs import DEVEX, LiveModel, Solution
from chp.solver.program import Program
from chp.solver.reduced import ReducedModel

# With fewer unit-steps than this, or on a grid, solving the whole LP is as fast as sifting.
_LEAST_TO_SIFT = 10_000
_HULL_TOL = 1e-4
# The units are first asked within this share of a typical price from the hull's. Where the LP's prices lie
# further out, the radius grows by this factor, up to so many times between two of its solves.
_FIRST_RADIUS, _GROWTH, _GROWTHS = 0.015, 5, 3
# Units are solved side by side in LPs of about this many variables.
_COLUMNS_AT_ONCE = 2500
# A unit does better if it saves this share of the money that its variables move.
_LEAST_GAIN_SHARE = 1e-11
_SAME_VALUE = 1e-9
# An LP that has grown by more than this factor is solved sooner from cold, with presolve.
_LITTLE_GROWTH = 1.01


def solve_relaxation(model: CommitmentProgram, request: Request, rule: str) -> Solution:
    program = model.program.relaxed()
    # Sifting pays where a unit's steps are tied together.
    units = model.market.units
    is_large = model.on_at[units.ramped() | (units.min_up > 1) | (units.min_down > 1)].size >= _LEAST_TO_SIFT
    found = _Sifting(model, request).solve() if is_large and not model.grid else None
    found = found or model.solver(program).solve(request.budget)
    return moderated_duals(model, program, require_solution(model, found, f"the LP of the {rule} rule"))


def practical_size(market: Market) -> int:
    """Return the number of unit-steps past which the relaxation takes minutes."""
    return 20_000 if market.lines else 100_000


class _Answer(NamedTuple):
    """The units' own optima at some prices, as a solution and multipliers of the whole LP."""

    x: np.ndarray
    row_dual: np.ndarray


class _OwnProblems:
    """The LPs of some units, side by side, which have these `rows` and `columns` of the whole."""

    def __init__(self, whole: Program, rows: np.ndarray, columns: np.ndarray) -> None:
        self.rows, self.columns = rows, columns
        self._live = LiveModel(
            whole.part(rows, columns), presolve="off", dual_feasibility_tolerance=1e-9, **DEVEX
        )

    def respond(self, worth: np.ndarray, budget: Budget) -> Solution:
        self._live.set_costs(np.arange(len(self.columns)), -worth[self.columns])
        return self._live.solve(budget)


class _Sifting:
    """The sifting loop. `unit_of` has each column's unit, or -1. Only `is_free` columns are in the LP."""

    def __init__(self, model: CommitmentProgram, request: Request) -> None:
        self.model, self.request, self.program = model, request, model.program.relaxed()
        unit_of_row, self.unit_of = self._find_units()
        size = np.bincount(self.unit_of[self.unit_of >= 0])
        group = np.append(np.unique(np.cumsum(size) // _COLUMNS_AT_ONCE, return_inverse=True)[1], -1)
        rows, columns = (groups(group[unit] + 1, group.max() + 2)[1:] for unit in (unit_of_row, self.unit_of))
        self.problems = [_OwnProblems(self.program, *part) for part in zip(rows, columns, strict=True)]
        self._fanout = FanOut(
            self.problems, "synchronous" if request.scheduler == "synchronous" else "threads"
        )
        self._priced = self.program.matrix[model.price_rows]
        self.is_free = self.unit_of < 0

    def _find_units(self) -> list[np.ndarray]:
        """Return the unit of each row and column. Units that a user's rows tie together count as one."""
        matrix = self.program.matrix
        (rows, columns), entries = matrix.shape, np.diff(matrix.indptr)
        is_own = ~np.isin(np.arange(rows), self.model.price_rows)
        links = sp.csr_array(
            (
                np.ones(entries @ is_own, np.int8),
                rows + matrix.indices[is_own.repeat(entries)],
                np.cumsum(np.concatenate([[0], entries * is_own, np.zeros(columns, int)])),
            ),
            shape=(rows + columns, rows + columns),
        )
        parts, part = sp.csgraph.connected_components(links, directed=False)
        has_unit = np.bincount(part[rows + self.model.on_at.ravel()], minlength=parts) > 0
        return np.split(np.where(has_unit, np.cumsum(has_unit) - 1, -1)[part], [rows])

    def solve(self) -> Solution | None:
        """Return the LP's optimum, or None if the hull or a part has none: the whole LP must tell why."""
        try:
            centre, radius = self._rough_duals()
        except (InputError, SolverError):
            return None
        if not (first := self._answer(centre)):
            return None
        for duals in (centre + radius, centre - radius):
            if answer := self._answer(duals):
                self.is_free |= np.abs(answer.x - first.x) > _SAME_VALUE
        earlier: ReducedModel | None = None
        while True:
            fixed = np.flatnonzero(~self.is_free)
            restricted = self.program.with_bounds(fixed, first.x[fixed], first.x[fixed])
            solver = ReducedModel(restricted, **DEVEX)
            if earlier and solver.column_count < _LITTLE_GROWTH * earlier.column_count:
                solver.start_from(earlier)
            earlier = solver
            if (found := solver.solve(self.request.budget, may_fail=True)).status != "optimal":
                return None
            duals, has_grown = found.row_dual[self.model.price_rows], False
            # Too little freedom drives a price far out, where nearly every unit would ask for more.
            for tries in count(1):
                near = duals.clip(centre - radius, centre + radius)
                if not (answer := self._answer(near)):
                    return None
                has_grown |= self._free_what_gains(found.x, answer.x, near)
                is_reached, radius = (near == duals).all(), np.where(near == duals, radius, _GROWTH * radius)
                if is_reached and not has_grown:
                    return self._with_own_duals(found, answer)
                if is_reached or (has_grown and tries >= _GROWTHS):
                    break

    def _rough_duals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the hull prices as multipliers of the priced rows, and a small step in each."""
        model, market = self.model, self.model.market
        request = Request(budget=self.request.budget, tol=_HULL_TOL, scheduler=self.request.scheduler)
        hull = solve_hull(request.oracle_for(market), request)
        step = _FIRST_RADIUS * typical_price(market, hull.prices)
        return market.worth(hull.prices) / model.money, step * market.weight / model.money

    def _answer(self, duals: np.ndarray) -> _Answer | None:
        answer = _Answer(np.zeros(len(self.program.cost)), np.zeros(len(self.program.row_lower)))
        solutions = self._fanout.respond(duals @ self._priced - self.program.cost, self.request.budget)
        for problem, found in zip(self.problems, solutions, strict=True):
            if found.status != "optimal":
                return None
            answer.x[problem.columns], answer.row_dual[problem.rows] = found.x, found.row_dual
        return answer

    def _free_what_gains(self, x: np.ndarray, own_best: np.ndarray, duals: np.ndarray) -> bool:
        """Free the columns that units would change to do better alone. Return whether any was freed."""
        cost, unit = self.program.cost - duals @ self._priced, self.unit_of + 1
        gain, size = (np.bincount(unit, terms) for terms in (cost * (x - own_best), np.abs(cost * own_best)))
        gains = (gain > _LEAST_GAIN_SHARE * size)[unit]
        wanted = gains & ~self.is_free & (np.abs(x - own_best) > _SAME_VALUE)
        self.is_free |= wanted
        return bool(wanted.any())

    def _with_own_duals(self, found: Solution, answer: _Answer) -> Solution:
        row_dual, rows = found.row_dual.copy(), np.concatenate([problem.rows for problem in self.problems])
        row_dual[rows] = answer.row_dual[rows]
        return replace(found, row_dual=row_dual)
