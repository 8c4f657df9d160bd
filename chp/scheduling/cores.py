"""Cores: the commitment model with nearly everything held as it is in a known schedule.

A schedule costs the hull value plus everyone's lost profit at the hull prices. So in a good one, only what is
near the margin at those prices differs from its owner's best plan. A core leaves open some commitments, and
the outputs, flows and levels that are nearest to the margin. It is a MILP of a few hundred integers that
still admits the known schedule. Its bound holds for that core only.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import binary_dilation

from chp.hull.solution import Hull
from chp.model.algebra import groups, membership
from chp.model.commitment_program import CommitmentProgram
from chp.participants.grid.live import GridSolution
from chp.participants.grid.secure import without_flows
from chp.scheduling.regret import Preferences
from chp.solver.budget import Budget
from chp.solver.highs import WITHOUT_HEURISTICS, Solution
from chp.solver.program import Affine, Program
from chp.solver.reduced import ReducedModel

# A unit's output is open for this many steps around an open commitment, so that it can ramp.
_RAMPING_STEPS = 2
# In the program's units: a smaller reduced cost is 0, and a smaller difference between two solutions is none.
_MARGIN_NOISE, _VALUE_NOISE = 1e-7, 1e-6
# By how much a unit may seem to beat its best profit through rounding.
_PROFIT_SLACK, _PROFIT_SLACK_SHARE = 1e-6, 1e-9
# In place of no bound, in multiples of the load. Rounding in a price could make a profit unbounded.
_FAR = 1e3
# In the program's money, in which a price is about 30. Greater penalties would only stall HiGHS.
_MOST_PENALTY = 3e4
_LEAST_SAVING_SHARE = 1e-4  # of the uplift
# Strong branching and cuts below the root take most of a core's time, and find no better schedules.
_OPTIONS: dict[str, Any] = WITHOUT_HEURISTICS | {
    "mip_rel_gap": 1e-3,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}


class Neighbourhood(NamedTuple):
    open: np.ndarray  # the commitments that may change, by (unit, time)
    width: int  # how many columns that are off the margin may move, in each step near those
    tied: np.ndarray | bool = False  # those that must equal the commitment of the step before


class Profits:
    """Each unit's profit at some prices as a function of a solution, and the most that it can be."""

    def __init__(self, model: CommitmentProgram, prices: np.ndarray) -> None:
        self.best = best = Preferences(model.market, prices)
        steps = model.on_at.shape[1]
        rows = (best.known[:, None] * steps + np.arange(steps)).ravel()
        summing = membership(np.arange(len(best.known)).repeat(steps), len(best.known))
        worth = [*best.terms.worth(best.worth).transpose(1, 0, 2), -np.ones((len(best.known), steps))]
        priced = list(zip(worth, [*model.amounts, model.unit_cost], strict=True))
        self.of = Affine(
            sp.csr_array(sum((summing * price.ravel()) @ amount.matrix[rows] for price, amount in priced)),
            np.sum([(price * amount.const[best.known]).sum(axis=1) for price, amount in priced], axis=0),
        )
        self._money = model.money

    def limiting(self, program: Program, units: np.ndarray) -> Program:
        """Add the rows `profit <= best profit` for the marked units, so that no LP lies below the hull."""
        at = np.flatnonzero(units[self.best.known])
        most = (self.best.profit - self.of.const)[at] / self._money
        most += _PROFIT_SLACK + _PROFIT_SLACK_SHARE * np.abs(most)
        return program.with_rows(self.of.matrix[at] / self._money, np.full(len(at), -np.inf), most)


class Cores:
    """Builds and solves the cores around known schedules.

    `on` is the commitment at which the margins are taken. The arrays kept here run over the program's
    columns.
    """

    def __init__(self, model: CommitmentProgram, hull: Hull, on: np.ndarray, budget: Budget) -> None:
        self._model, self._on, self._hull_value = model, on, hull.lower_bound
        self.profits = Profits(model, hull.prices)
        self._unit, self._step = model.places_along("generator"), model.places_along("time")
        self._of_a_unit = (self._unit >= 0) & (self._step >= 0)
        self._always_open = self._imbalances_and_flows()
        self._find_margins(hull.prices, budget)

    def _imbalances_and_flows(self) -> np.ndarray:
        model, is_marked = self._model, np.zeros(len(self._unit), bool)
        slacks = [name for block in model.market.rows for name in block.slacks]
        for name in ("shed", "spilled", "line_flow", "line_overload", *slacks):
            at = model.program.columns.get(name, np.array(-1))
            is_marked[at[at >= 0]] = True
        return is_marked

    def _find_margins(self, prices: np.ndarray, budget: Budget) -> None:
        """Solve everyone's dispatch at the prices. A column's margin is its reduced cost there."""
        program = self._alone_at(prices)
        found = ReducedModel(program, checks_duals=False).solve(budget, may_fail=True)
        is_free = program.lower < program.upper
        # Each column's value there, and its place among those of its step by margin. 0 is on the margin.
        self._wanted, self._rank = program.lower, np.zeros(len(is_free), int)
        if not found.found:
            return
        # A row with one free column is just a bound, so its multiplier is part of that column's margin.
        is_bound = (program.matrix != 0) @ (1.0 * is_free) <= 1
        margin = np.abs(program.cost - (found.row_dual * ~is_bound) @ program.matrix)
        off_margin = np.flatnonzero(is_free & (margin > _MARGIN_NOISE) & ~self._in_steps(~self._on))
        off_margin = off_margin[np.argsort(margin[off_margin], kind="stable")]
        self._wanted, steps = found.x, self._on.shape[1]
        for step, in_step in enumerate(groups(self._step[off_margin] + 1), -1):
            # Columns that have no step, such as a book's, get as many places as all steps together.
            self._rank[off_margin[in_step]] = 1 + np.arange(len(in_step)) // (steps if step < 0 else 1)

    def _alone_at(self, prices: np.ndarray) -> Program:
        """Return the LP at the commitment `on`, with the priced rows moved into the objective."""
        model = self._model
        program = model.with_commitment_fixed(self._on).relaxed()
        program = (without_flows(program) if model.grid else program).with_bounds(self._always_open, 0, 0)
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[model.price_rows], upper[model.price_rows] = -np.inf, np.inf
        far = _FAR * model.market.scales.load
        return replace(
            program,
            cost=program.cost - model.market.worth(prices) / model.money @ program.matrix[model.price_rows],
            lower=np.nan_to_num(program.lower, neginf=-far),
            upper=np.nan_to_num(program.upper, posinf=far),
            row_lower=lower,
            row_upper=upper,
        )

    def _in_steps(self, marked: np.ndarray) -> np.ndarray:
        """Mark the columns that belong to a marked (unit, time)."""
        return self._of_a_unit & marked[self._unit, self._step]

    def solve(
        self, model: CommitmentProgram, known: Solution, neighbourhood: Neighbourhood, budget: Budget
    ) -> Solution:
        """Return a core's best solution, if it is cheaper than `known`. Each thread has its own `model`."""
        if isinstance(known, GridSolution):
            model.watchlist.add(known)
        core = self._around(known.x, neighbourhood)
        live = model.solver(core, reduced=True, single_round=True, **_OPTIONS)
        live.suggest(np.arange(len(core.cost)), known.x)
        found, uplift = live.solve(budget, may_fail=True), core.cost @ known.x + core.offset
        is_cheaper = found.objective < uplift - _LEAST_SAVING_SHARE * abs(uplift)
        return found if is_cheaper else Solution.none(found.status, nodes=found.nodes)

    def _around(self, x: np.ndarray, neighbourhood: Neighbourhood) -> Program:
        """Return the core around `x`. Its objective is the uplift, so that a relative gap is meaningful."""
        model, program, on = self._model, self._model.program, self._model.commitment(x)
        units = np.asarray(neighbourhood.open.any(axis=1))
        near = binary_dilation(neighbourhood.open, np.ones((1, 2 * _RAMPING_STEPS + 1), bool))
        width = np.append(near.any(axis=0), True)[self._step] * neighbourhood.width
        is_open = (self._rank <= width) | (np.abs(x - self._wanted) > _VALUE_NOISE)
        is_open &= ~self._in_steps(~on) & ~(self._of_a_unit & program.integer)
        is_open |= self._always_open | self._in_steps(near)
        # A start's type depends on the last stop, which may be long before.
        is_open |= self._of_a_unit & program.integer & units[self._unit]
        is_open[model.on_at] = neighbourhood.open
        held = np.where(program.integer, x.round(), x)[~is_open]
        program = _with_ties(program.with_bounds(~is_open, held, held), model.on_at, neighbourhood)
        offset = program.offset - self._hull_value / model.money
        cost = np.where(self._always_open, program.cost.clip(max=_MOST_PENALTY), program.cost)
        return self.profits.limiting(replace(program, cost=cost, offset=offset), units)


def _with_ties(program: Program, on_at: np.ndarray, neighbourhood: Neighbourhood) -> Program:
    unit, step = np.nonzero(neighbourhood.open & neighbourhood.tied)
    now, before = (membership(on_at[unit, step - back], len(program.cost)).T for back in (0, 1))
    return program.with_rows(sp.csr_array(now - before), np.zeros(len(unit)), 0.0) if len(unit) else program
