"""The MILP oracle: the commitment model's own rows, cut into one live model for each unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from chp.case.arrays import source
from chp.errors import InputError, Problem
from chp.model.algebra import groups, strict
from chp.model.commitment import add_units, new_model, quantities_of_units
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.market import Market
from chp.model.matrices import affine_of, program_of
from chp.model.plans import Plans
from chp.oracle.profit_problem import ProfitProblem
from chp.solver.budget import Budget, overtime
from chp.solver.highs import LiveModel, is_feasible
from chp.solver.program import Affine, only_columns

# Steps of units built at once; it bounds linopy's memory.
_AT_ONCE = 25_000

_SCHEDULE_SLACK = 1e-6


@dataclass(frozen=True)
class UnitProgram:
    """The profit problem of one unit, or of several that a user's rows tie together."""

    which: np.ndarray
    problem: ProfitProblem
    on: Affine
    quantity: Affine
    cost: Affine
    added_cost: Affine  # the part of `cost` that users' rules have returned

    def respond(self, worth: np.ndarray, budget: Budget) -> Plans:
        x = self.problem.best_plan(worth, budget)
        return Plans(self.which, self.on(x) > 0.5, self.quantity(x), self.cost(x))

    @property
    def has_added_cost(self) -> bool:
        return bool(self.added_cost.matrix.nnz or self.added_cost.const.any())

    def least_added_cost(self, on: np.ndarray, sold: np.ndarray) -> np.ndarray | None:
        """Return the cost that users' rules add to a schedule, by (unit, time). None if it breaks them."""
        held = replace(self.problem.program.requiring(self.on, on), cost=self.added_cost.matrix.sum(axis=0))
        # A solver's schedule may be off by its tolerance. Allowing that from the start would shave the cost.
        for slack in (0.0, _SCHEDULE_SLACK):
            solution = LiveModel(held.requiring(self.quantity, sold, slack), mip_rel_gap=0.0).solve()
            if solution.status != "infeasible":
                return self.added_cost(solution.require("a UnitConstraint").x)
        return None


@dataclass(frozen=True)
class MilpBatch:
    programs: list[UnitProgram]

    def respond(self, worth: np.ndarray, budget: Budget) -> Plans:
        return Plans.join([program.respond(worth, budget) for program in self.programs])


def unit_programs(market: Market, which: np.ndarray, formulation: UnitFormulation) -> list[UnitProgram]:
    """Build the profit problems of these units. Those under users' constraints are built together."""
    constrained = market.constrained[market.unit_at[which]]
    plain = which[~constrained]
    batches = [which[constrained], *np.array_split(plain, 1 + len(plain) * len(market.time) // _AT_ONCE)]
    programs, budget = [], overtime()
    for group in filter(len, batches):
        budget.check("a unit's profit problem")
        programs += _split(market, group, formulation)
    stuck = [
        program.which
        for program in programs
        if market.constrained[market.unit_at[program.which[0]]]
        and not is_feasible(program.problem.program, "a UnitConstraint")
    ]
    if stuck:
        text = "no schedule meets its UnitConstraint"
        names = (" + ".join(map(str, market.unit_names[units])) for units in stuck)
        raise InputError([Problem(text, where={"generator": name}) for name in names], source(market.case))
    return programs


def added_costs(
    market: Market, generator: np.ndarray, on: np.ndarray, sold: np.ndarray, *, check: bool = False
) -> np.ndarray:
    """Return what `UnitConstraint`s add to the cost of some schedules, by (schedule, time).

    Each row is a schedule of some `generator`. The cost is NaN in one that breaks a constraint, but a
    constraint without a cost is only looked at with `check`.
    """
    cost = np.zeros(on.shape)
    for tied in unit_programs(market, np.flatnonzero(market.constrained[market.unit_at]), Formulation()):
        if not check and not tied.has_added_cost:
            continue
        # The n-th schedules of tied units go together.
        rows_of_units = [np.flatnonzero(generator == unit) for unit in market.unit_at[tied.which]]
        for rows in zip(*rows_of_units, strict=False):
            added = tied.least_added_cost(on[list(rows)].round(), sold[list(rows)])
            cost[list(rows)] = np.nan if added is None else added
    return cost


def _split(market: Market, which: np.ndarray, formulation: UnitFormulation) -> list[UnitProgram]:
    """Build the units as one vectorised model, and cut it where no row joins two parts."""
    whole = _build(market, which, formulation)
    return [_cut_out(whole, *part) for part in _independent_parts(whole)]


def _build(market: Market, which: np.ndarray, formulation: UnitFormulation) -> UnitProgram:
    with strict():
        model = new_model(market, formulation)
        terms = add_units(model, market, market.units, which, formulation)
    program = program_of(model)
    sold = [affine_of(term, program) for term in (terms.power, *terms.reserves)]
    by_product = Affine(
        sp.vstack([product.matrix for product in sold], "csr"), np.stack([product.const for product in sold])
    )
    unit_first = np.arange(by_product.const.size).reshape(by_product.const.shape).transpose(1, 0, 2)
    quantity = Affine(by_product.matrix[unit_first.ravel()], by_product.const.transpose(1, 0, 2))
    on, cost = affine_of(terms.commitment, program), affine_of(terms.cost, program)
    added_cost = Affine(sp.csr_array(cost.matrix.shape), np.zeros(cost.const.shape))
    if terms.added_cost is not None:
        added_cost = affine_of(terms.added_cost, program)
    own_terms = market.fleet_terms.take(market.unit_at[which])
    in_rows = sum(
        affine_of(expression, program).matrix.T @ own_terms.of_quantity(at)
        for at, expression in enumerate(quantities_of_units(market, terms))
        if expression is not None
    )
    problem = ProfitProblem(replace(program, cost=cost.matrix.sum(axis=0)), sp.csr_array(in_rows), "a unit")
    return UnitProgram(which, problem, on, quantity, cost, added_cost)


def _by_unit(terms: Affine) -> Affine:
    """Sum an expression over all but its first axis, which is the unit."""
    count = len(terms.const)
    summing = sp.kron(sp.eye_array(count), np.ones((1, terms.const[0].size)), format="csr")
    return Affine(sp.csr_array(summing @ terms.matrix), terms.const.reshape(count, -1).sum(axis=1))


def _independent_parts(whole: UnitProgram) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return the units, rows and columns of each connected component of the model."""
    terms = (whole.cost, whole.on, whole.quantity)
    used_by_unit = sum(_by_unit(Affine(abs(term.matrix), term.const)).matrix for term in terms)
    uses = sp.vstack([used_by_unit, abs(whole.problem.program.matrix)])
    count, part = sp.csgraph.connected_components(
        sp.block_array([[None, uses], [uses.T, None]]), directed=False
    )
    unit_part, row_part, column_part = np.split(part, [len(whole.which), uses.shape[0]])
    units, rows, columns = (groups(part_of, count) for part_of in (unit_part, row_part, column_part))
    return ((units[part], rows[part], columns[part]) for part in np.unique(unit_part))


def _cut_out(whole: UnitProgram, units: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> UnitProgram:
    """Return these units, rows and columns as a program of their own."""

    def part(full: Affine) -> Affine:
        entries = np.arange(full.const[0].size) + full.const[0].size * units[:, None]
        return Affine(only_columns(full.matrix[entries.ravel()], columns), full.const[units])

    problem = ProfitProblem(whole.problem.program.part(rows, columns), whole.problem.terms[columns], "a unit")
    return UnitProgram(
        whole.which[units], problem, *map(part, (whole.on, whole.quantity, whole.cost, whole.added_cost))
    )
